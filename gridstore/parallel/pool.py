"""Running many tasks of one job on processes, an executor or a Dask cluster.

A job is a picklable recipe for a function. Each worker makes that function once and keeps it, with whatever
model it has compiled; after that only the tasks and their answers travel.
"""

from __future__ import annotations

import multiprocessing
import os
import pickle
import shutil
import sys
import tempfile
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, suppress
from typing import Generic, Self, TypeVar, cast

from gridstore.aliases import DaskClient, Workers
from gridstore.errors import GridstoreError, GridstoreWarning, InputError, SolverError
from gridstore.parallel.worker import Parcel, run_tasks, start_fork, start_process, unwrap, wrap

Task = TypeVar("Task")
Answer = TypeVar("Answer")

# Less work than this is done before another process could join in.
WORTH_FORKING_S = 0.5
WORTH_SPAWNING_S = 4.0
RESTARTS = 3
TASKS_PER_WORKER = 4  # handed to a user's executor or cluster at a time
ASSUMED_WORKERS = 64  # of an executor that does not tell
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _may_fork() -> bool:
    """A fork inherits the imports and the compiled model, but is safe only on Linux and with no other thread."""
    return sys.platform == "linux" and threading.active_count() == 1


def _cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


class Pool(Generic[Task, Answer]):
    """With processes of our own, the calling one works too, and the others join as they become ready."""

    def __init__(self, job: Callable[[], Callable[[Task], Answer]], workers: Workers = None) -> None:
        self._job = job
        self._job_id = uuid.uuid4().hex
        self._pickled_job = b""
        self._local_function: Callable[[Task], Answer] | None = None
        self._executor: Executor | None = None
        self._processes = 0  # of our own, the caller included; 0 with a user's executor or cluster
        self._starting: set[Future[Parcel]] = set()
        self._ready = 0
        self._most_running = 0
        self._restarts = 0
        self._shutdown = ExitStack()
        self._message_folder: tempfile.TemporaryDirectory[str] | None = None
        # Clients and executors are known by their methods, as not all of them share a base class.
        if hasattr(workers, "get_executor"):
            self._join_cluster(cast(DaskClient, workers))
        elif hasattr(workers, "submit"):
            self._executor = cast(Executor, workers)
            self._most_running = TASKS_PER_WORKER * getattr(workers, "_max_workers", ASSUMED_WORKERS)
        elif workers is None:
            self._processes = _cores()
        elif hasattr(workers, "__index__") and workers.__index__() >= 1:
            self._processes = int(workers.__index__())
        else:
            raise InputError(f"workers is {workers!r}, but must be a number from 1 up, an executor or a Dask client.")

    def _join_cluster(self, client: DaskClient) -> None:
        try:
            executor = client.get_executor(pure=False)
            threads = sum(client.nthreads().values())
        except Exception as error:
            self._recover(error)
            return
        self._executor = executor
        self._most_running = max(TASKS_PER_WORKER * threads, ASSUMED_WORKERS)
        if not threads:
            warnings.warn("The Dask cluster has no workers yet, so this waits for one.", GridstoreWarning, stacklevel=2)

    @property
    def is_alone(self) -> bool:
        """Whether the calling process is the only worker."""
        return self._processes == 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._shutdown.close()
        if self._message_folder:
            # A worker that we cannot stop may still write there, which would keep the folder from being removed.
            closed = f"{self._message_folder.name}-closed"
            with suppress(OSError):
                os.rename(self._message_folder.name, closed)
            shutil.rmtree(closed, ignore_errors=True)
            self._message_folder.cleanup()

    def map(self, tasks: Sequence[Task]) -> Generator[tuple[int, Answer]]:
        """(position, answer) of every task, as each finishes. A task whose worker dies is run again."""
        waiting = deque(range(len(tasks)))
        running: dict[Future[Parcel], int] = {}
        try:
            while waiting or running:
                try:
                    self._hand_out(tasks, waiting, running)
                    if self._processes and waiting:
                        yield self._work_here(tasks, waiting)
                    else:
                        # An executor that shuts down cancels its futures without waking those who wait.
                        wait(running, timeout=1, return_when=FIRST_COMPLETED)
                    for future in [future for future in running if future.done()]:
                        (answer,) = unwrap(future.result())
                        yield running.pop(future), answer
                    # Python 3.11 never fails a task that was submitted just as the pool broke.
                    if running and (cause := getattr(self._executor, "_broken", None)):
                        raise BrokenExecutor(cause)
                except Exception as error:
                    # Each kind of executor fails in its own way. If the task was at fault, it fails here too.
                    if isinstance(error, GridstoreError) or (self._processes and not isinstance(error, BrokenExecutor)):
                        raise
                    waiting.extend(running.values())
                    running.clear()
                    self._recover(error)
        finally:
            for future in running:
                future.cancel()

    def _submit(self, *tasks: Task) -> Future[Parcel]:
        assert self._executor is not None
        self._pickled_job = self._pickled_job or pickle.dumps(self._job)
        folder = self._folder()
        return self._executor.submit(run_tasks, self._job_id, wrap([self._pickled_job, *tasks], folder), folder)

    def _folder(self) -> str | None:
        """A private folder for messages to and from a process pool. Other executors may not share our disk."""
        import loky

        if isinstance(self._executor, ProcessPoolExecutor | loky.ProcessPoolExecutor):
            with suppress(OSError):
                if self._message_folder is None:
                    self._message_folder = tempfile.TemporaryDirectory("-gridstore", ignore_cleanup_errors=True)
                return self._message_folder.name
        return None

    def _hand_out(self, tasks: Sequence[Task], waiting: deque[int], running: dict[Future[Parcel], int]) -> None:
        """Other workers take tasks from the end of the queue, and this process from its start."""
        if self._processes:
            for future in [future for future in self._starting if future.done()]:
                self._starting.remove(future)
                unwrap(future.result())
                self._ready += 1
            # Two each, so that none idles while this process is busy with its own; fewer near the end.
            fair_share = (len(waiting) + len(running)) * self._ready // (self._ready + 1)
            self._most_running = min(2 * self._ready, fair_share)
        while waiting and len(running) < self._most_running:
            running[self._submit(tasks[waiting[-1]])] = waiting[-1]
            waiting.pop()

    def _work_here(self, tasks: Sequence[Task], waiting: deque[int]) -> tuple[int, Answer]:
        """Do the first task, and start the other processes if the rest will take long enough."""
        self._local_function = self._local_function or self._job()
        position = waiting[0]
        began = time.perf_counter()
        answer = self._local_function(tasks[position])
        remaining_s = (time.perf_counter() - began) * (len(waiting) - 1)
        worth_s = WORTH_FORKING_S if _may_fork() else WORTH_SPAWNING_S
        # A daemon, such as a worker of the caller's multiprocessing.Pool, may have no children.
        may_start = self._executor is None and self._processes > 1 and not multiprocessing.current_process().daemon
        if may_start and len(waiting) > 2 and remaining_s > worth_s:
            self._start_processes(min(self._processes, len(waiting)) - 1, self._local_function)
        waiting.popleft()
        return position, answer

    def _start_processes(self, count: int, function: Callable[[Task], Answer]) -> None:
        if _may_fork():
            context = multiprocessing.get_context("fork")
            self._executor = ProcessPoolExecutor(count, context, start_fork, (self._job_id, function, os.getpid()))
            self._shutdown.callback(self._executor.shutdown, cancel_futures=True)
        else:
            from loky import get_reusable_executor

            # Unlike multiprocessing's spawn, loky does not import the caller's script, so it needs no main guard.
            self._executor = get_reusable_executor(
                self._processes - 1, timeout=60, initializer=start_process, initargs=(os.getpid(),), env=_ONE_THREAD
            )
        with warnings.catch_warnings():
            # The threads that Python still counts are BLAS's, which prepare for a fork themselves.
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            self._starting = {self._submit() for _ in range(count)}

    def _recover(self, error: BaseException) -> None:
        """Go on in this process, which starts new workers if they are worth it."""
        self._shutdown.close()
        self._restarts += 1
        if self._restarts > RESTARTS:
            raise SolverError("Worker processes keep dying, perhaps for lack of memory. Use fewer workers.") from error
        if not self._processes:
            message = f"The executor or cluster is closed or broken, so local processes take over ({error!r})."
            warnings.warn(message, GridstoreWarning, stacklevel=2)
            self._processes = _cores()
        self._executor = None
        self._starting = set()
        self._ready = 0
