"""Running the later windows of a rolling horizon ahead of time, on the workers.

A window starts where the last one ended, which is not known yet. But a battery forgets its level whenever it runs
full or empty, so a run from a guess soon falls in with the true one. Its windows count only from there on.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from gridstore.errors import GridstoreError
from gridstore.network.case import Case
from gridstore.opf.state import State
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.parallel.pool import Pool
from gridstore.parallel.runner import Answer, Runner
from gridstore.planning.deviation import deviation_base_mw
from gridstore.planning.long.ties import TiedPowers
from gridstore.planning.windows import Window, kept_state

PART_WINDOWS = 14
LEAD_IN_WINDOWS = 1  # run before a part, for the guess to wear off
FEWEST_PARTS = 6
SAME_START_PU = 3e-7  # below what the physics check allows


class Operator(Protocol):
    def run(self, window: Window, earlier: list[State]) -> NamedArrays:
        """A window's packed solution. Of the `earlier` windows, only the first and the last count."""


@dataclass(frozen=True)
class _PartJob:
    new_operator: Callable[[], Operator]
    first: State

    def __call__(self) -> Callable[[Sequence[Window]], Answer]:
        return partial(_run_part, self.new_operator(), self.first)


def _run_part(operator: Operator, first: State, windows: Sequence[Window]) -> NamedArrays:
    """Each window's arrays, with the levels and powers that it started from, under the name "start/array"."""
    found: NamedArrays = {}
    before = first  # the guess
    for window in windows:
        try:
            arrays = operator.run(window, [first, before])
        except GridstoreError:
            break  # if the guess is not to blame, the true run meets the same error
        arrays |= {"from_e_mwh": before.e_mwh[-1], "from_p_mw": before.p_mw[-1]}
        found |= {f"{window.start}/{name}": array for name, array in arrays.items()}
        before = kept_state(arrays, window)
    return found


class RunAhead:
    """An operator that takes a window from the workers if it started where the true run stands, and else solves it."""

    def __init__(
        self, new_operator: Callable[[], Operator], whole: Case, windows: list[Window], runner: Runner
    ) -> None:
        self._new_operator, self._windows, self._runner = new_operator, windows, runner
        self._operator = new_operator()
        self._ramped = TiedPowers.of(whole).ramped
        self._level_rounding_mwh = SAME_START_PU * deviation_base_mw(whole.stores, whole.base_mw)
        self._power_rounding_mw = SAME_START_PU * whole.base_mw
        self._ahead: dict[int, NamedArrays] = {}

    def run_parts(self, first: State) -> None:
        """Run all windows after the `first`, if there are enough of them and more than one worker."""
        # The pool starts its other processes during the first two tasks, so those are short.
        cuts = [1, 2, *range(3, len(self._windows), PART_WINDOWS), len(self._windows)]
        parts = [self._windows[max(start - LEAD_IN_WINDOWS, 1) : stop] for start, stop in pairwise(cuts)]
        with Pool(_PartJob(self._new_operator, first), self._runner.workers) as pool:
            if len(parts) < FEWEST_PARTS or pool.is_alone:
                return
            answers = self._runner.run(pool, parts, range(len(parts)), "parts", "part")
        # Backwards, so that a part's last windows replace the lead-in of the next.
        for answer in reversed(answers):
            assert not isinstance(answer, GridstoreError)
            for key, array in answer.items():
                start, name = key.split("/")
                self._ahead.setdefault(int(start), {})[name] = array

    def run(self, window: Window, earlier: list[State]) -> NamedArrays:
        arrays = self._ahead.pop(window.start, None)
        if arrays is not None:
            level_error_mwh = np.abs(arrays.pop("from_e_mwh") - earlier[-1].e_mwh[-1])
            power_error_mw = np.abs(arrays.pop("from_p_mw") - earlier[-1].p_mw[-1])[self._ramped]
            has_same_levels = (level_error_mwh <= self._level_rounding_mwh).all()
            if has_same_levels and (power_error_mw <= self._power_rounding_mw).all():
                return arrays
        return self._operator.run(window, earlier)
