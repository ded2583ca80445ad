"""Workers that die at the worst moment."""

import subprocess
import sys
import tempfile
from concurrent.futures import Future, ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import pytest

import gridstore as gs
from gridstore.parallel.pool import Pool

JOB = """
import os, pathlib, struct, time
from multiprocessing.connection import Connection

def die():
    pathlib.Path("died").touch()
    os.kill(os.getpid(), 9)

def send_what_fits(self, message):
    '''A pipe takes 4,096 bytes whole or not at all; a death can tear anything longer.'''
    whole = struct.pack("!i", len(message)) + bytes(message)
    self._send(whole[:4096])
    die()

def task(caller, moment, data):
    if os.getpid() == caller:
        time.sleep(0 if os.path.exists("died") else 0.1)
    elif not os.path.exists("died"):
        if moment == "working":
            time.sleep(0.3)
            die()
        Connection._send_bytes = send_what_fits
    return data[::-1]
"""
SCRIPT = """
import multiprocessing, os, sys, threading, time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from gridstore.parallel import pool as workers
from job import task

kind, moment = sys.argv[1:]
workers.WORTH_FORKING_S = workers.WORTH_SPAWNING_S = 0
if kind == "spawned":
    threading.Thread(target=time.sleep, args=(999,), daemon=True).start()
given = ProcessPoolExecutor(1, multiprocessing.get_context("fork")) if kind == "given" else 2
tasks = [os.urandom(100_000) for _ in range(200)]
with workers.Pool(partial(partial, task, os.getpid(), moment), given) as pool:
    assert sorted(pool.map(tasks)) == [(k, data[::-1]) for k, data in enumerate(tasks)]
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.parametrize("moment", ["working", "answering"])
@pytest.mark.parametrize("kind", ["forked", "spawned", "given"])
def test_no_death_hangs_the_run_or_loses_an_answer(kind, moment, tmp_path, monkeypatch):
    """A fault here would hang, so it runs in a process that can be timed out."""
    (tmp_path / "job.py").write_text(JOB)
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    subprocess.run([sys.executable, "-c", SCRIPT, kind, moment], cwd=tmp_path, timeout=60, check=True)
    assert (tmp_path / "died").exists()
    assert not list((tmp_path / "scratch").iterdir())


def test_a_task_handed_over_just_as_the_executor_breaks_is_run_again():
    class Forgotten(Future):
        """Gives up in the end, so that a fault fails the test and does not hang it."""

        looks = 0

        def done(self):
            self.looks += 1
            return self.looks > 3 and self.cancel()

    class Breaking:
        _broken = "a worker died"

        def submit(self, *_):
            return Forgotten()

    with Pool(partial(partial, float), Breaking()) as pool, pytest.warns(gs.GridstoreWarning, match="a worker died"):
        assert list(pool.map(["1"])) == [(0, 1.0)]


@pytest.mark.filterwarnings("error:.*local processes take over")
def test_workers_do_without_a_temporary_folder(tmp_path, monkeypatch):
    with ProcessPoolExecutor(1, get_context("spawn")) as executor, Pool(partial(partial, float), executor) as pool:
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
        assert sorted(pool.map(["1", "2"])) == [(0, 1.0), (1, 2.0)]
