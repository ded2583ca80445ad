"""Taking warnings aside, to show them in another way or to keep them for a report."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO


@contextmanager
def diverted_warnings(take: Callable[[str, type[Warning]], bool]) -> Iterator[None]:
    """Inside, `take` gets each warning's text and kind. Unless it returns True, the warning is shown as usual."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def take_or_show(
            message: Warning | str,
            category: type[Warning],
            filename: str,
            lineno: int,
            file: TextIO | None = None,
            line: str | None = None,
        ) -> None:
            if not take(str(message), category):
                show(message, category, filename, lineno, file, line)

        warnings.showwarning = take_or_show
        yield
