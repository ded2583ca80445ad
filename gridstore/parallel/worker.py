"""What runs inside a worker, and how messages get there and back."""

from __future__ import annotations

import os
import pickle
import signal
import tempfile
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

# A message holds tasks or answers, which may be anything that pickles. It travels as itself or as its file's path.
Message: TypeAlias = list[Any]
Parcel: TypeAlias = Message | Path
TaskFunction: TypeAlias = Callable[[Any], object]

KEPT_JOBS = 2  # each holds a compiled model
_this_thread = threading.local()


def _functions() -> OrderedDict[str, TaskFunction]:
    """This thread's functions by job; a model must not be shared between threads."""
    return vars(_this_thread).setdefault("functions", OrderedDict())


def wrap(message: Message, folder: str | None) -> Parcel:
    """Put a message in a file, if there is a folder with room for it, so that only its path goes down the pipe.

    A process pool waits for ever on a long message that a worker's death cut short. A path is sent whole or not at all.
    """
    if folder:
        with suppress(OSError), tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            pickle.dump(message, file)
            file.flush()
            return Path(file.name)
    return message


def unwrap(parcel: Parcel) -> Message:
    if not isinstance(parcel, Path):
        return parcel
    message: Message = pickle.loads(parcel.read_bytes())
    parcel.unlink()
    return message


def run_tasks(job_id: str, parcel: Parcel, folder: str | None) -> Parcel:
    """Answer the tasks that follow the pickled job in the parcel. With none, it only gets the job ready."""
    pickled_job, *tasks = unwrap(parcel)
    functions = _functions()
    if job_id not in functions:
        job = pickle.loads(pickled_job)
        functions[job_id] = job()
        while len(functions) > KEPT_JOBS:
            functions.popitem(last=False)
    return wrap([functions[job_id](task) for task in tasks], folder)


def start_process(parent_pid: int) -> None:
    """In a fresh process of ours: leave Ctrl-C to the caller, and do not outlive it."""

    def exit_with_parent() -> None:
        while os.getppid() == parent_pid:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # on Windows a process keeps its dead parent's id
        threading.Thread(target=exit_with_parent, daemon=True).start()


def start_fork(job_id: str, function: TaskFunction, parent_pid: int) -> None:
    """In a fresh fork: take over the caller's function, with its model."""
    _functions()[job_id] = function
    start_process(parent_pid)
