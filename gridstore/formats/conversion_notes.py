"""What a reader has to tell about a file: its own remarks, and those that a pandapower converter logs."""

from __future__ import annotations

import logging
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gridstore.errors import GridstoreWarning, InputError

_NAMES_SHOWN = 8
_LOGGED_SHOWN = 5
_LOGGED_CHARACTERS = 300


def listed(names: Iterable[object]) -> str:
    """The first few names, and the number of the others."""
    distinct = list(dict.fromkeys(str(name) for name in names))
    shown = ", ".join(distinct[:_NAMES_SHOWN])
    return shown if len(distinct) <= _NAMES_SHOWN else f"{shown} and {len(distinct) - _NAMES_SHOWN:,} more"


def refuse(fault: str, names: Iterable[object], advice: str = "") -> None:
    """Raise an `InputError` if any element has the fault."""
    if text := listed(names):
        raise InputError(f"{fault}: {text}. {advice}".rstrip())


class Notes:
    """Remarks on one file. They become warnings only once the file has been read without an error."""

    def __init__(self, path: Path) -> None:
        self._file_name = path.name
        self._remarks: list[str] = []

    def add(self, remark: str) -> None:
        self._remarks.append(remark)

    def about(self, names: Iterable[object], remark: str) -> None:
        """Add the remark, followed by the elements that it concerns, if there are any."""
        if text := listed(names):
            self.add(f"{remark}: {text}.")

    def warn(self) -> None:
        """To be called by a reader itself, so that the warnings point at the caller of `read_network`."""
        for remark in self._remarks:
            warnings.warn(f"{self._file_name}: {remark}", GridstoreWarning, stacklevel=4)


class _ProblemLog(logging.Handler):
    """Keeps the problems that this thread logs."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.problems: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        problem = " ".join(record.getMessage().split())[:_LOGGED_CHARACTERS]
        if record.thread == self._thread and problem not in self.problems:
            self.problems.append(problem)


@contextmanager
def pandapower_converter(notes: Notes, subject: str = "it") -> Iterator[None]:
    """Inside, what pandapower logs goes to the notes and not to the console, and a crash becomes an `InputError`."""
    log = _ProblemLog()
    # The converters name their loggers after their classes, so only the root logger hears all of them.
    logging.getLogger().addHandler(log)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern the converters' use of pandas, not the file
            yield
    except Exception as error:  # the converters raise whatever pandas runs into
        logged = "".join(f" It logged: {problem}" for problem in log.problems[:_LOGGED_SHOWN])
        raise InputError(f"pandapower cannot convert {subject} ({type(error).__name__}: {error}).{logged}") from error
    finally:
        logging.getLogger().removeHandler(log)
    if log.problems:
        more = len(log.problems) - _LOGGED_SHOWN
        rest = f" | and {more:,} more" if more > 0 else ""
        notes.add(f"pandapower's converter reports: {' | '.join(log.problems[:_LOGGED_SHOWN])}{rest}")
