"""Running many tasks of one job on processes, an executor or a Dask cluster.

A job is a picklable recipe for a function. Each worker makes that function once and keeps it, with whatever
model it has compiled; after that only the tasks' arguments and answers matter.
"""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
import time
import uuid
import warnings
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from gridstore.errors import GridstoreError, GridstoreWarning, InputError, SolverError

Job = Callable[[], Callable[[Any], Any]]

# Less work than this is done before another process could join in.
WORTH_FORKING_S, WORTH_SPAWNING_S = 0.5, 4.0
RESTARTS = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_worker = threading.local()


def _functions() -> OrderedDict[str, Callable[[Any], Any]]:
    """This thread's functions by job; a model must not be shared between threads."""
    return vars(_worker).setdefault("functions", OrderedDict())


def _wrap(message: list[Any], folder: str | None) -> list[Any] | Path:
    """Put a message in a file, if there is a folder with room for it, so that only its path goes down the pipe.

    A process pool waits for ever on a long message that a worker's death cut short. A path is sent whole or not at all.
    """
    if folder:
        with suppress(OSError), tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            pickle.dump(message, file)
            file.flush()
            return Path(file.name)
    return message


def _unwrap(parcel: list[Any] | Path) -> list[Any]:
    if not isinstance(parcel, Path):
        return parcel
    message: list[Any] = pickle.loads(parcel.read_bytes())
    parcel.unlink()
    return message


def _run(token: str, parcel: list[Any] | Path, folder: str | None) -> list[Any] | Path:
    """In a worker. With no arguments it only gets the job ready."""
    job, *arguments = _unwrap(parcel)
    functions = _functions()
    if token not in functions:
        functions[token] = pickle.loads(job)()
        while len(functions) > 2:
            functions.popitem(last=False)
    return _wrap([functions[token](argument) for argument in arguments], folder)


def _may_fork() -> bool:
    """A fork inherits the imports and the compiled model, but is safe only on Linux and with no other thread."""
    return sys.platform == "linux" and threading.active_count() == 1


def _serve(parent: int) -> None:
    """In a fresh process of ours: leave Ctrl-C to the caller, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # on Windows a process keeps its dead parent's id
        threading.Thread(target=watch, daemon=True).start()


def _adopt(token: str, function: Callable[[Any], Any], parent: int) -> None:
    """In a fresh fork: take over the caller's model."""
    _functions()[token] = function
    _serve(parent)


class Pool:
    """`workers` is None (every core), a number of processes, an executor, or a Dask client.

    With processes of our own, the calling one works too, and the others join as they become ready.
    """

    def __init__(self, job: Job, workers: Any = None) -> None:
        self._job, self._token = job, uuid.uuid4().hex
        self._here: Callable[[Any], Any] | None = None
        self._executor: Any = None
        self._processes, self._restarts, self._ready = 0, 0, 0
        self._starting: set[Future[Any]] = set()
        self._packed, self._exits = b"", ExitStack()
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        if hasattr(workers, "get_executor"):
            self._join(workers)
        elif hasattr(workers, "submit"):
            self._executor, self._width = workers, 4 * getattr(workers, "_max_workers", 64)
        elif workers is None or (hasattr(workers, "__index__") and workers >= 1):
            self._processes = int(workers or _cores())
        else:
            raise InputError(f"workers is {workers!r}, but must be a number from 1 up, an executor or a Dask client.")

    def _join(self, client: Any) -> None:
        try:
            self._executor, threads = client.get_executor(pure=False), sum(client.nthreads().values())
        except Exception as error:
            self._recover(error)
            return
        self._width = max(4 * threads, 64)
        if not threads:
            warnings.warn("The Dask cluster has no workers yet, so this waits for one.", GridstoreWarning, stacklevel=2)

    def __enter__(self) -> Pool:
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()
        if self._scratch:
            self._scratch.cleanup()

    def map(self, arguments: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """(position, answer) of every task, as each finishes. A task whose worker dies is run again."""
        waiting, running = deque(range(len(arguments))), dict[Future[Any], int]()
        try:
            while waiting or running:
                try:
                    self._hand_out(arguments, waiting, running)
                    if self._processes and waiting:
                        yield self._work_here(arguments, waiting)
                    else:
                        # An executor that shuts down cancels its futures without waking those who wait.
                        wait(running, timeout=1, return_when=FIRST_COMPLETED)
                    for future in [future for future in running if future.done()]:
                        (answer,) = _unwrap(future.result())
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

    def _submit(self, *arguments: Any) -> Any:
        self._packed = self._packed or pickle.dumps(self._job)
        folder = self._folder()
        return self._executor.submit(_run, self._token, _wrap([self._packed, *arguments], folder), folder)

    def _folder(self) -> str | None:
        """A private folder for messages to and from a process pool. Other executors may not share our disk."""
        import loky

        if isinstance(self._executor, ProcessPoolExecutor | loky.ProcessPoolExecutor):
            with suppress(OSError):
                self._scratch = self._scratch or tempfile.TemporaryDirectory("-gridstore", ignore_cleanup_errors=True)
                return self._scratch.name
        return None

    def _hand_out(self, arguments: Sequence[Any], waiting: deque[int], running: dict[Future[Any], int]) -> None:
        if self._processes:
            for future in [future for future in self._starting if future.done()]:
                self._starting.remove(future)
                _unwrap(future.result())
                self._ready += 1
            # Two each, so that none idles while this process is busy with its own; fewer near the end.
            self._width = min(2 * self._ready, (len(waiting) + len(running)) * self._ready // (self._ready + 1))
        while waiting and len(running) < self._width:
            running[self._submit(arguments[waiting[-1]])] = waiting[-1]
            waiting.pop()

    def _work_here(self, arguments: Sequence[Any], waiting: deque[int]) -> tuple[int, Any]:
        self._here = self._here or self._job()
        position, began = waiting[0], time.perf_counter()
        answer = self._here(arguments[position])
        left_s = (time.perf_counter() - began) * (len(waiting) - 1)
        worth_s = WORTH_FORKING_S if _may_fork() else WORTH_SPAWNING_S
        # A daemon, such as a worker of the caller's multiprocessing.Pool, may have no children.
        may_start = self._executor is None and self._processes > 1 and not multiprocessing.current_process().daemon
        if may_start and len(waiting) > 2 and left_s > worth_s:
            self._start(min(self._processes, len(waiting)) - 1, self._here)
        waiting.popleft()
        return position, answer

    def _start(self, count: int, function: Callable[[Any], Any]) -> None:
        if _may_fork():
            context, inherited = multiprocessing.get_context("fork"), (self._token, function, os.getpid())
            self._executor = ProcessPoolExecutor(count, context, _adopt, inherited)
            self._exits.callback(self._executor.shutdown, cancel_futures=True)
        else:
            from loky import get_reusable_executor

            # Unlike multiprocessing's spawn, loky does not import the caller's script, so it needs no main guard.
            self._executor = get_reusable_executor(
                self._processes - 1, timeout=60, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
            )
        with warnings.catch_warnings():
            # The threads that Python still counts are BLAS's, which prepare for a fork themselves.
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            self._starting = {self._submit() for _ in range(count)}

    def _recover(self, error: BaseException) -> None:
        self._exits.close()
        self._restarts += 1
        if self._restarts > RESTARTS:
            raise SolverError("Worker processes keep dying, perhaps for lack of memory. Use fewer workers.") from error
        if not self._processes:
            message = f"The executor or cluster is closed or broken, so local processes take over ({error!r})."
            warnings.warn(message, GridstoreWarning, stacklevel=2)
            self._processes = _cores()
        self._executor, self._starting, self._ready = None, set(), 0


def _cores() -> int:
    from loky import cpu_count

    return int(cpu_count())
