"""Going on after a mistake in a study, so that the planner learns of all of them at once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from gridstore.errors import InputError

_BULLET = "\n  - "


class Problems:
    """The mistakes that have been found so far. `heading` has a place for their number."""

    def __init__(self, heading: str = "The study has {} problems:") -> None:
        self.heading = heading
        self.found: list[str] = []

    @contextmanager
    def collected(self) -> Iterator[None]:
        """An InputError ends the block, and is kept for later."""
        try:
            yield
        except InputError as error:
            heading, *listed = str(error).split(_BULLET)
            self.found += listed or [heading]

    def raise_any(self) -> None:
        distinct = list(dict.fromkeys(self.found))
        if len(distinct) == 1:
            raise InputError(distinct[0])
        if distinct:
            raise InputError(_BULLET.join([self.heading.format(len(distinct)), *distinct]))
