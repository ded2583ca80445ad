"""Processes, executors, clusters and checkpoints."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from nets import reference_day, reference_scenarios, two_buses

import gridstore as gs
from gridstore.opf.model import ReusedModel
from gridstore.parallel.pool import Pool
from gridstore.planning import stochastic
from gridstore.sizing import search

TESTS = Path(__file__).parents[1]
SIZING = {"cost_per_mw_year": 2e4, "cost_per_mwh_year": 2e4, "method": "decomposed"}


def small(count=6, seed=0):
    net = two_buses()
    net.poly_cost["cp2_eur_per_mw2"] = 5.0
    gs.create_bes(net, 1, 2, 4, eta_charge=0.9)
    loads = pd.DataFrame(np.random.default_rng(seed).uniform(0, 5, (4, count)))
    return net, None, gs.ScenarioSet({("load", "p_mw", 0): loads})


def script(folder, text):
    """Start a script that has no main guard."""
    (folder / "script.py").write_text(f"import sys\nsys.path.insert(0, {str(TESTS)!r})\n{text}")
    return subprocess.Popen([sys.executable, "script.py"], cwd=folder, stdout=subprocess.PIPE, text=True)


@pytest.fixture
def solves(monkeypatch):
    """Counts the scenarios solved in this process, and interrupts once there are `solves.limit`."""
    real = ReusedModel.optimise

    def counted(self, case):
        if counted.count == counted.limit:
            raise KeyboardInterrupt
        counted.count += 1
        return real(self, case)

    counted.count, counted.limit = 0, None
    monkeypatch.setattr(ReusedModel, "optimise", counted)
    return counted


def test_an_executor_gives_the_same_results():
    with ThreadPoolExecutor(2) as executor:
        costs = gs.run_scenarios(*small(), workers=executor).costs
    assert costs.tolist() == pytest.approx(gs.run_scenarios(*small(), workers=1).costs.tolist(), rel=1e-8)


@pytest.mark.parametrize(
    ("study", "figure"),
    [
        (gs.run_scenarios, "expected_cost"),
        (gs.run_stochastic_opf, "value_of_perfect_information"),
        (lambda *given, **more: gs.size_bes(*given, **SIZING, **more).evaluate(small(30)[2], workers=1), "annual_cost"),
        (lambda *given, **more: gs.size_bes(*given, **SIZING, **more), "annual_cost"),
    ],
)
@pytest.mark.conformance
def test_an_interrupted_run_resumes_without_redoing_anything(study, figure, solves, tmp_path):
    whole = getattr(study(*small(), workers=1), figure)
    needed, solves.count, solves.limit = solves.count, 0, solves.count * 2 // 3
    with pytest.raises(KeyboardInterrupt):
        getattr(study(*small(), workers=1, checkpoint=tmp_path), figure)
    solves.limit = None
    assert getattr(study(*small(), workers=1, checkpoint=tmp_path), figure) == pytest.approx(whole, rel=1e-7)
    assert solves.count == needed


def test_a_checkpoint_from_other_inputs_is_refused_and_a_damaged_entry_is_solved_again(solves, tmp_path):
    costs = gs.run_scenarios(*small(), workers=1, checkpoint=tmp_path).costs
    next(tmp_path.glob("*.npz")).write_bytes(b"PK half a file")
    assert np.allclose(gs.run_scenarios(*small(), workers=1, checkpoint=tmp_path).costs, costs)
    assert solves.count == 6 + 1
    changed = small()
    changed[0].line["length_km"] = 2.0
    for inputs, options in ((changed, {}), (small(seed=1), {}), (small(), {"formulation": "dc"})):
        with pytest.raises(gs.InputError, match="made from other inputs"):
            gs.run_scenarios(*inputs, checkpoint=tmp_path, **options)


@pytest.mark.conformance
@pytest.mark.parametrize("threads", ["", "threading.Thread(target=time.sleep, args=(99,), daemon=True).start()"])
def test_a_script_without_a_main_guard_survives_a_killed_worker(threads, tmp_path):
    """With another thread running, as in a notebook, the workers are spawned and not forked."""
    process = script(
        tmp_path,
        f"""
import json, multiprocessing, os, threading, time
from nets import *
from gridstore.parallel import pool as workers
{threads}
real, answers, killed = workers.Pool.map, [], []
def killing(self, tasks):
    for answer in real(self, tasks):
        if self._ready and not killed:
            killed.extend(multiprocessing.active_children())
            os.kill(killed[0].pid, 9)
        # Go slowly until there has been a worker to kill.
        time.sleep(0 if killed else 0.5)
        yield answer
workers.Pool.map, workers.WORTH_SPAWNING_S = killing, 0
costs = gs.run_scenarios(*reference_day(), reference_scenarios(100), workers=2).costs
print(json.dumps([type(killed[0]).__name__, costs.tolist()]))
""",
    )
    kind, costs = json.loads(process.communicate(timeout=300)[0])
    assert kind == ("LokyProcess" if threads or sys.platform != "linux" else "ForkProcess")
    assert costs == pytest.approx(
        gs.run_scenarios(*reference_day(), reference_scenarios(100), workers=1).costs.tolist(), rel=1e-8
    )


@pytest.mark.conformance
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_the_command_resumes_after_it_is_stopped(stop, tmp_path):
    text = (gs.case_path("ieee14") / "study.toml").read_text().replace('file = "', f'file = "{gs.case_path("ieee14")}/')
    text = text.replace('"opf", "scenarios", "two_stage", "sizing"', '"scenarios"').replace("keep = 10", "keep = 80")
    (tmp_path / "study.toml").write_text(text.replace("count = 10_000", "count = 80"))
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\nfrom gridstore.cli import app\n"
    start += "from gridstore.opf.model import ReusedModel as R\nreal = R.optimise\n"
    start += "R.optimise = lambda *a: (print('solving', flush=True), real(*a))[1]\n"
    command = start + "app(['run', 'study.toml', '--out', 'out', '--workers', '1'])"
    process = script(tmp_path, command)
    for _ in range(10):
        assert process.stdout.readline() == "solving\n"
    process.send_signal(stop)
    process.communicate(timeout=60)
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    finished = len(list(tmp_path.glob("out/.checkpoint/scenarios/[!.]*.npz")))
    assert 9 <= finished < 80
    assert script(tmp_path, command).communicate(timeout=300)[0].count("solving") == 80 - finished
    assert gs.load_results(tmp_path / "out").tables["scenarios_scenarios"].cost.count() == 80


@pytest.mark.conformance
def test_a_dask_cluster_loses_no_result_with_a_killed_worker(tmp_path):
    from distributed import Client, LocalCluster
    from typer.testing import CliRunner

    from gridstore.cli import app

    day, scenarios, killed = reference_day(), reference_scenarios(40), []
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def kill_midway():
            deadline = time.monotonic() + 200
            while (done := len(list(tmp_path.glob("*.npz")))) < 5 and time.monotonic() < deadline:
                time.sleep(0.01)
            os.kill(victim, signal.SIGKILL)
            killed.append(done)

        with ThreadPoolExecutor(1) as side:
            side.submit(kill_midway)
            costs = gs.run_scenarios(*day, scenarios, workers=client, checkpoint=tmp_path).costs
        plan = gs.size_bes(*small(), workers=client, **SIZING)
        assert not any(client.run(lambda: "pandapower" in sys.modules).values())
        done = CliRunner().invoke(
            app, ["run", str(TESTS / "study/version_1"), "--scheduler", cluster.scheduler_address]
        )
    with pytest.warns(gs.GridstoreWarning, match="local processes take over"):
        assert plan.annual_saving > 0
    assert 5 <= killed[0] < 40
    assert costs.tolist() == pytest.approx(gs.run_scenarios(*day, scenarios, workers=1).costs.tolist(), rel=1e-8)
    assert plan.annual_cost == pytest.approx(gs.size_bes(*small(), workers=1, **SIZING).annual_cost, rel=1e-6)
    assert done.exit_code == 0


def test_a_rolling_run_resumes(solves, tmp_path):
    net, _, scenarios = small()
    profiles = {("load", "p_mw"): pd.DataFrame(scenarios.array(("load", "p_mw", 0)).ravel())}
    whole = gs.run_rolling_opf(net, profiles, window_h=4, lookahead_h=2).cost
    solves.count, solves.limit = 0, 4
    with pytest.raises(KeyboardInterrupt):
        gs.run_rolling_opf(net, profiles, window_h=4, lookahead_h=2, checkpoint=tmp_path)
    solves.limit = None
    assert gs.run_rolling_opf(net, profiles, window_h=4, lookahead_h=2, checkpoint=tmp_path).cost == pytest.approx(
        whole
    )
    assert solves.count == 6


def test_the_caller_hears_once_of_a_runaway_voltage_that_was_solved_elsewhere(solves, tmp_path):
    net, _, scenarios = small()
    net.ext_grid["controllable"] = True
    for _ in ("solved here", "read from the checkpoint"):
        with pytest.warns(gs.GridstoreWarning, match="has no voltage limit") as heard:
            gs.run_scenarios(net, None, scenarios, workers=1, checkpoint=tmp_path)
        assert len(heard) == 1
    assert solves.count == 6
    with pytest.warns(gs.GridstoreWarning, match="has no voltage limit"):
        gs.run_rolling_opf(net, {("load", "p_mw"): pd.DataFrame([4.0, 5.0])}, window_h=1)


@pytest.mark.parametrize("midway", [False, True])
def test_local_processes_take_over_from_a_closed_executor(midway, monkeypatch):
    expected, executor, real = gs.run_scenarios(*small(), workers=1).costs, ThreadPoolExecutor(1), ReusedModel.optimise

    def closing(self, case):
        executor.shutdown(wait=False, cancel_futures=True)
        return real(self, case)

    monkeypatch.setattr(ReusedModel, "optimise", closing)
    if not midway:
        executor.shutdown()
    with pytest.warns(gs.GridstoreWarning, match="local processes take over"):
        assert np.allclose(gs.run_scenarios(*small(), workers=executor).costs, expected)


def test_a_fault_of_the_task_itself_is_not_swallowed():
    with (
        ThreadPoolExecutor(1) as executor,
        Pool(partial(partial, float), executor) as pool,
        pytest.warns(gs.GridstoreWarning),
        pytest.raises(ValueError, match="a word"),
    ):
        list(pool.map(["1", "a word"]))


@pytest.mark.conformance
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_highs_and_workers_run_within_the_callers_own_threads_and_forks(tmp_path):
    """A fault here would hang, so it runs in a process that can be timed out."""
    process = script(
        tmp_path,
        """
import json, multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from nets import *
from gridstore.parallel import pool as workers
workers.WORTH_FORKING_S = workers.WORTH_SPAWNING_S = 0
net = one_bus()
gs.create_bes(net, 0, 1, 2, eta_charge=0.8)
frame = pd.DataFrame(np.random.default_rng(0).uniform(-60, 20, (12, 12)))
scenarios = gs.ScenarioSet({("poly_cost", "cp1_eur_per_mw", 0): frame})
def cost(workers):
    options = {"formulation": "dc", "solver": "highs", "solver_options": {"threads": 2}}
    return gs.run_scenarios(net, None, scenarios, workers=workers, **options).expected_cost
costs, fork = [cost(1)], multiprocessing.get_context("fork")
with ProcessPoolExecutor(2, fork) as executor:
    costs.append(cost(executor))
with fork.Pool(1) as pool:
    costs.append(pool.apply(cost, [2]))
with ThreadPoolExecutor(3) as executor:
    costs.append(cost(executor))
print(json.dumps(costs))
""",
    )
    try:
        first, *others = json.loads(process.communicate(timeout=200)[0])
    finally:
        process.kill()
    assert others == pytest.approx([first] * 3)


@pytest.mark.conformance
@pytest.mark.skipif(sys.platform != "linux", reason="Linux alone is known to pass orphans on")
def test_spawned_workers_do_not_outlive_a_killed_caller(tmp_path):
    process = script(
        tmp_path,
        """
import functools, os, threading, time
from gridstore.parallel import pool as workers
threading.Thread(target=time.sleep, args=(999,), daemon=True).start()
workers.WORTH_SPAWNING_S = 0
with workers.Pool(functools.partial(functools.partial, time.sleep), 2) as pool:
    for _ in pool.map([0.1] * 9999):
        if pool._ready:
            os.kill(os.getpid(), 9)
""",
    )
    # The workers hold the output open for as long as they live.
    assert process.communicate(timeout=50)[0] == ""
    assert process.returncode == -signal.SIGKILL


@pytest.mark.parametrize(
    ("module", "study"),
    [(stochastic, gs.run_stochastic_opf), (search, partial(gs.size_bes, **SIZING | {"method": "single"}))],
)
def test_a_finished_model_of_all_scenarios_is_not_solved_again(module, study, monkeypatch, tmp_path):
    first = study(*small(), workers=1, checkpoint=tmp_path, cvar_weight=0)
    monkeypatch.delattr(module, "JointModel")
    assert repr(study(*small(), workers=1, checkpoint=tmp_path, cvar_weight=0.0)) == repr(first)


def test_a_checkpoint_needs_a_folder_of_its_own(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    gs.run_scenarios(*small(2), checkpoint="~/progress")
    assert len(list(tmp_path.glob("progress/*.npz"))) == 2
    for folder, message in ((tmp_path, "holds other files"), (True, "must be the path")):
        with pytest.raises(gs.InputError, match=message):
            gs.run_scenarios(*small(2), checkpoint=folder)


def test_a_checkpoint_that_cannot_be_written_does_not_stop_the_run(tmp_path):
    plan = gs.size_bes(*small(), workers=1, checkpoint=tmp_path / "progress", **SIZING)
    shutil.rmtree(tmp_path / "progress")
    with pytest.warns(gs.GridstoreWarning, match="Going on without the checkpoint") as heard:
        assert plan.annual_saving > 0
    assert len(heard) == 1
