"""Solving so that no battery charges and discharges in the same step.

The smooth model allows both at once, and uses that to burn energy when energy is worth less than nothing.
Such steps are then held to one direction and the model is solved again.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridstore.opf.batteries import battery_base_mw
from gridstore.solvers import Outcome, Session, Status
from gridstore.solvers.either_or import choose

LOOP = 1e-8  # the most that may go round, as a share of the base power
CLOSE = 1e-7  # a cost this close to the relaxed one, relatively, cannot be bettered
TANGENTS = 2


class Directions:
    """Holds steps of storage blocks to one direction, by closing the other's upper bound."""

    def __init__(self, session: Session, stores: Sequence[Any], base_mw: float) -> None:
        self._session = session
        self._pairs = [(store.charge_mw[t], store.discharge_mw[t]) for store in stores for t in store.steps]
        self._tolerance_mw = LOOP * np.array(
            [battery_base_mw(max(c.ub or 0, d.ub or 0), base_mw) for c, d in self._pairs]
        )
        self._looped = np.zeros(len(self._pairs), dtype=bool)
        self._closed: list[tuple[Any, Any]] = []
        self.gap = 0.0

    @property
    def held(self) -> bool:
        return bool(self._closed)

    def _powers_mw(self) -> np.ndarray:
        return np.array([(charge.value, discharge.value) for charge, discharge in self._pairs]).reshape(-1, 2).T

    def _loops(self) -> np.ndarray:
        return np.flatnonzero(self._powers_mw().min(axis=0) > self._tolerance_mw)

    def _close(self, variable: Any) -> None:
        self._closed.append((variable, variable.upper))
        variable.upper = 0.0

    def release(self) -> None:
        while self._closed:
            variable, upper = self._closed.pop()
            variable.upper = upper

    def _dive(self, outcome: Outcome, charging: np.ndarray | None) -> Outcome:
        """Hold each looping step to its direction in `charging`, or to its net one, until none loops."""
        while outcome.optimal and (loops := self._loops()).size:
            charge_mw, discharge_mw = self._powers_mw()
            way = charge_mw >= discharge_mw if charging is None else charging
            self._looped[loops] = True
            for at in loops:
                charge, discharge = self._pairs[at]
                if charge.fixed or discharge.fixed or charge.ub == 0 or discharge.ub == 0:
                    return Outcome(Status.FAILED, f"{charge.name} and {discharge.name} are both held above 0")
                self._close(discharge if way[at] else charge)
            outcome = self._session.solve()
        return outcome

    def solve(self) -> Outcome:
        """The best loop-free solution found. `gap` bounds what a better choice of directions could save."""
        relaxed = self._session.solve()
        if not relaxed.optimal or not self._loops().size:
            return relaxed
        margin = CLOSE * abs(relaxed.objective) + self._tolerance_mw.max()
        best = last = self._dive(relaxed, None)
        closed = [variable for variable, _ in self._closed]
        tried: list[np.ndarray] = []
        # Net directions miss schedules that alternate on purpose; a mixed-integer solve finds those.
        while len(tried) < TANGENTS and not (best.optimal and best.objective <= relaxed.objective + margin):
            self.release()
            charging = choose(self._session.model, self._pairs, self._looped)
            if charging is None or any(np.array_equal(charging, earlier) for earlier in tried):
                break
            tried.append(charging)
            last = self._dive(self._session.solve(), charging)
            if not last.optimal or (best.optimal and last.objective > best.objective - margin):
                break
            best, closed = last, [variable for variable, _ in self._closed]
        self.release()
        for variable in closed:
            self._close(variable)
        if best.optimal and last is not best:
            best = self._dive(self._session.solve(), None)
        self.gap = max(best.objective - relaxed.objective, 0.0)
        return best


@contextmanager
def one_way(session: Session, stores: Sequence[Any], base_mw: float) -> Iterator[Directions]:
    """Directions that are released on leaving, so that the model is as it was."""
    directions = Directions(session, stores, base_mw)
    try:
        yield directions
    finally:
        directions.release()
