"""A whole run_opf call against opf-potpourri, and against Ipopt alone on a hand-built CasADi model."""

from __future__ import annotations

import argparse
import json
import logging
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import casadi_baseline
import pandapower as pp
from against_runopp import whole_call
from reference import RATINGS, reference_day, timed

INSTALL = """opf-potpourri and its solver are not dependencies of gridstore. Give them an environment of their own:
    python -m venv peer
    peer/bin/pip install opf-potpourri==0.8.1 pyomo-pounce
    python benchmarks/against_peers.py --peer-python peer/bin/python"""
PROBE = "import importlib.metadata as m, sysconfig; print(m.version('opf-potpourri'), sysconfig.get_path('scripts'))"


def peer_environment(python: str, folder: Path) -> dict[str, str]:
    """Environment variables under which opf-potpourri finds an `ipopt`. Prints what that is."""
    try:
        probe = subprocess.run([python, "-c", PROBE], capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        sys.exit(f"{python} does not run, or has no opf-potpourri.\n{INSTALL}")
    version, scripts = probe.stdout.strip().split(" ", 1)
    path = os.pathsep.join([scripts, *os.get_exec_path()])
    ipopt = shutil.which("ipopt", path=path)
    solver = ipopt or shutil.which("pounce", path=path)
    if not solver:
        sys.exit(f"Found neither ipopt nor pounce.\n{INSTALL}")
    if not ipopt:
        (folder / "ipopt").symlink_to(Path(solver).resolve())
        path = os.pathsep.join([str(folder), path])
    banner = subprocess.run([solver, "-v"], capture_output=True, text=True, check=True).stdout.strip()
    print(f"opf-potpourri {version} solves with {banner}{'' if ipopt else ', under the name ipopt'}")
    return os.environ | {"PATH": path}


def run_potpourri(
    python: str, environment: dict[str, str], folder: Path, net: Any, profiles: dict[tuple[str, str], Any]
) -> dict[str, float]:
    day, answer = folder / "day.json", folder / "answer.json"
    series = {".".join(key): frame.to_numpy().tolist() for key, frame in profiles.items()}
    day.write_text(json.dumps({"net": pp.to_json(net)} | series))
    command = [python, str(Path(__file__).with_name("potpourri_day.py")), str(day), str(answer)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"opf-potpourri failed:\n{done.stdout}{done.stderr}")
    return dict(json.loads(answer.read_text()))


def require_same_cost(peer: str, cost: float, ours: float, tolerance: float) -> None:
    if not abs(cost - ours) <= tolerance * abs(ours):
        sys.exit(f"FAILED: {peer} costs {cost:,.2f} and run_opf {ours:,.2f}, over {tolerance:g} apart relatively.")


def compare(name: str, python: str, environment: dict[str, str], folder: Path) -> None:
    day = reference_day(name)
    solve_by_hand = casadi_baseline.build(*day)
    our_runs, hand_runs = [], []
    # Taking turns lets a slow spell of the machine hit every side.
    for turn in range(5):
        seconds, cost = timed(partial(whole_call, *day))
        our_runs.append(seconds)
        if turn % 2 == 0:
            seconds, hand_cost = timed(solve_by_hand)
            hand_runs.append(seconds)
            require_same_cost(f"{name} by hand", hand_cost, cost, 1e-5)
        if turn == 2:
            peer = run_potpourri(python, environment, folder, *day)
            require_same_cost(f"{name} in opf-potpourri", peer["cost"], cost, 1e-3)

    ours_s, hand_s = statistics.median(our_runs), statistics.median(hand_runs)
    peer_s = peer["build_s"] + peer["solve_s"]
    for label, seconds, value in (
        ("run_opf, net to all frames (median of 5)", ours_s, cost),
        (f"opf-potpourri, build {peer['build_s']:.1f} s + solve {peer['solve_s']:.1f} s", peer_s, peer["cost"]),
        ("hand-built CasADi, solve alone (median of 3)", hand_s, hand_cost),
    ):
        print(f"{name}: {label:<45}{seconds:7.2f} s   cost {value:,.2f}")
    print(f"{name}: {peer_s / ours_s:.1f} times faster than opf-potpourri (target: at least 10)")
    target = "target: at most 1.5" if name == "case118" else "no target"
    print(f"{name}: {ours_s / hand_s:.2f} times the hand-built solve ({target})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", metavar="PATH", default=sys.executable, help="a Python with opf-potpourri")
    parser.add_argument("--case", choices=list(RATINGS), help="only this day (default: both)")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    # Ipopt's BLAS is loaded later and reads this; more threads only slow down problems of this size.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with tempfile.TemporaryDirectory() as folder:
        environment = peer_environment(arguments.peer_python, Path(folder))
        for name in [arguments.case] if arguments.case else RATINGS:
            compare(name, arguments.peer_python, environment, Path(folder))


if __name__ == "__main__":
    main()
