"""Progress, as a bar that is safe to show before workers are forked, or as plain lines for a log."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

SECONDS_BETWEEN_LINES = 5.0


class _Lines:
    """Writes a line only after some seconds without one, so that a short run stays quiet."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._began = self._last_line = time.monotonic()

    def follow(self, items: Iterable[Item], total: int, description: str) -> Iterator[Item]:
        for done, item in enumerate(items, 1):
            yield item
            now = time.monotonic()
            if now - self._last_line >= SECONDS_BETWEEN_LINES:
                self._last_line = now
                self._write(f"[{now - self._began:.0f} s] {_stage.get()}{description} ({done:,} of {total:,})")


_lines: ContextVar[_Lines | None] = ContextVar("lines", default=None)
_stage: ContextVar[str] = ContextVar("stage", default="")


@contextmanager
def progress_as_lines(write: Callable[[str], None]) -> Iterator[None]:
    """Inside, progress goes to `write` as plain lines, in place of bars."""
    token = _lines.set(_Lines(write))
    try:
        yield
    finally:
        _lines.reset(token)


@contextmanager
def progress_stage(name: str) -> Iterator[None]:
    """Inside, progress says that it belongs to this stage of a longer run."""
    token = _stage.set(f"{name}: ")
    try:
        yield
    finally:
        _stage.reset(token)


def progress_bar(items: Iterable[Item], total: int, description: str, show: bool | None) -> Iterable[Item]:
    """None shows a bar on a terminal or in a notebook, once the work has taken a second."""
    if show is not False and (lines := _lines.get()):
        return lines.follow(items, total, description)

    from tqdm.auto import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # no helper thread, which would rule out forking the workers

    disable = None if show is None else not show
    return Bar(items, _stage.get() + description, total, leave=False, disable=disable, delay=0 if show else 1)
