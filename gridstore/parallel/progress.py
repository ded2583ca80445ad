"""A progress bar that is safe to show before workers are forked."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")


def progress_bar(items: Iterable[Item], total: int, description: str, show: bool | None) -> Iterable[Item]:
    """None shows a bar on a terminal or in a notebook, once the work has taken a second."""
    from tqdm.auto import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # no helper thread, which would rule out forking the workers

    disable = None if show is None else not show
    return Bar(items, description, total, leave=False, disable=disable, delay=0 if show else 1)
