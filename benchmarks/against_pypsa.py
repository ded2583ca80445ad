"""Sizing on a whole year with AC physics, against PyPSA's linear sizing of the same year. It needs Linux and PyPSA.

`python benchmarks/against_pypsa.py` runs the weak connection and 14 buses. Name jobs to run others: `118` can take
half an hour, `growth` compares ten times the hours, and `simbench` a year of quarter hours.
"""

from __future__ import annotations

import json
import resource
import subprocess
import sys
from functools import partial
from pathlib import Path

from reference import timed

import gridstore as gs

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import years

YEARS = {
    "weak": years.weak_connection,
    "14": lambda: years.meshed(years.pglib("case14_ieee")),
    "118": lambda: years.meshed(years.pglib("case118_ieee"), wind_mw=850, sites=(5, 68)),
    "tenth": lambda: years.meshed(years.pglib("case14_ieee"), hours=876, first=6552),
    "simbench": years.rural_feeder,
}
MOST_TIMES_PYPSA = {"weak": 2, "14": 2, "118": 1}


def measure_here(tool: str, name: str) -> dict[str, object]:
    if tool == "PyPSA":
        from pypsa_year import size_with_pypsa

        seconds, sizes = timed(partial(size_with_pypsa, *YEARS[name](), **years.COSTS))
    else:
        seconds, plan = timed(partial(gs.size_bes, *YEARS[name](), **years.COSTS, workers=2, progress=False))
        sizes = plan.sizes
    peak_kb = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return {"s": seconds, "gb": peak_kb / 1e6, "sizes": sizes.round(4).to_numpy().tolist()}


def seconds_of(tool: str, name: str) -> float:
    """Run one job in a fresh process, for its peak memory."""
    done = subprocess.run([sys.executable, __file__, "one", tool, name], check=True, stdout=subprocess.PIPE)
    found = json.loads(done.stdout.splitlines()[-1])
    print("  {}, {}: {s:.1f} s, {gb:.1f} GB, MW and MWh {sizes}".format(tool, name, **found), flush=True)
    return found["s"]


def compare(job: str) -> str:
    if job == "growth":
        ratio = seconds_of("gridstore", "14") / seconds_of("gridstore", "tenth")
        return f"Ten times the hours: {ratio:.1f} times the time; at most 13"
    if job == "simbench":
        ratio = seconds_of("gridstore", job) / seconds_of("gridstore", "14")
        return f"35,136 quarter hours: {ratio:.1f} times the 14-bus year; at most 5"
    ratio = seconds_of("gridstore", job) / seconds_of("PyPSA", job)
    return f"{job}: {ratio:.2f} times PyPSA's time; at most {MOST_TIMES_PYPSA[job]}"


if __name__ == "__main__":
    if sys.argv[1:2] == ["one"]:
        print(json.dumps(measure_here(*sys.argv[2:])))
    else:
        for job in sys.argv[1:] or ["weak", "14"]:
            print(compare(job), flush=True)
