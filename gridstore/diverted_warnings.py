"""Taking warnings aside, to show them in another way or to keep them for a report."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TextIO


def diverted_warnings(take: Callable[[str, type[Warning]], bool]) -> AbstractContextManager[None]:
    """Inside, `take` gets each warning's text and kind. Unless it returns True, the warning is shown as usual."""
    return diverted_warning_objects(lambda warning: take(str(warning), type(warning)))


@contextmanager
def diverted_warning_objects(take: Callable[[Warning], bool]) -> Iterator[None]:
    """The same for a `take` that needs the warning itself."""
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
            if not take(message if isinstance(message, Warning) else category(message)):
                show(message, category, filename, lineno, file, line)

        warnings.showwarning = take_or_show
        yield
