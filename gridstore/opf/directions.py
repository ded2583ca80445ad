"""Solving so that no battery charges and discharges in the same step, and no DC line sends both ways.

The smooth model, called relaxed here, allows both at once, and uses that to burn energy when energy is worth
less than nothing. Such steps are then held to one direction and the model is solved again. A DC line's two
directions count as charging and discharging.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData

from gridstore.aliases import Expression
from gridstore.opf.batteries import battery_base_mw
from gridstore.opf.components import Pair
from gridstore.solvers import Outcome, Session, Status
from gridstore.solvers.either_or import choose_sides

SIMULTANEOUS_TOLERANCE_PU = 1e-8  # the most that may be charged and discharged at once, on the battery's base power
COST_TOLERANCE = 1e-7  # a saving below this share of the relaxed cost is not worth another solve
MAX_MIXED_INTEGER_SOLVES = 2


def _pairs(stores: Sequence[pyo.Block]) -> list[Pair]:
    return [(store.charge_mw[t], store.discharge_mw[t]) for store in stores for t in store.steps]


def _powers_mw(pairs: Sequence[Pair]) -> np.ndarray:
    """A row of charging and a row of discharging powers, with a column for each pair."""
    return np.array([(charge.value, discharge.value) for charge, discharge in pairs]).reshape(-1, 2).T


def _tolerances_mw(pairs: Sequence[Pair], base_mw: float) -> np.ndarray:
    sizes_mw = [max(charge.ub or 0, discharge.ub or 0) for charge, discharge in pairs]
    return SIMULTANEOUS_TOLERANCE_PU * np.array([battery_base_mw(size_mw, base_mw) for size_mw in sizes_mw])


class Directions:
    """Holds steps of batteries and DC lines to one direction, by setting the other direction's upper bound to 0.

    Attributes:
        gap: After `solve`, the most that a better choice of directions could save.
    """

    def __init__(self, session: Session, pairs: Sequence[Pair], base_mw: float) -> None:
        self._session = session
        self._pairs = pairs
        self._tolerance_mw = _tolerances_mw(self._pairs, base_mw)
        self._was_simultaneous = np.zeros(len(self._pairs), dtype=bool)
        # Each variable that is held at 0, with the upper bound that it had.
        self._blocked: list[tuple[VarData, Expression]] = []
        self.gap = 0.0

    @property
    def held(self) -> bool:
        """Whether any step is now held to one direction."""
        return bool(self._blocked)

    def solve(self) -> Outcome:
        """Leave in the model the best solution found in which every step has one direction."""
        relaxed = self._session.solve()
        if not relaxed.optimal or not self._simultaneous_pairs().size:
            return relaxed
        net_directions = self._hold_until_one_way(relaxed, charging=None)
        best = self._try_other_directions(net_directions, relaxed.objective)
        self.gap = max(best.objective - relaxed.objective, 0.0)
        return best

    def release(self) -> None:
        """Give every variable its own upper bound back."""
        while self._blocked:
            variable, upper = self._blocked.pop()
            variable.upper = upper

    def _block(self, variable: VarData) -> None:
        self._blocked.append((variable, variable.upper))
        variable.upper = 0.0

    def _simultaneous_pairs(self) -> np.ndarray:
        return np.flatnonzero(_powers_mw(self._pairs).min(axis=0) > self._tolerance_mw)

    def _hold_until_one_way(self, outcome: Outcome, charging: np.ndarray | None) -> Outcome:
        """Hold each step that goes both ways to its direction in `charging`, or to its net one, until none is left."""
        while outcome.optimal:
            simultaneous = self._simultaneous_pairs()
            if not simultaneous.size:
                break
            self._was_simultaneous[simultaneous] = True
            charge_mw, discharge_mw = _powers_mw(self._pairs)
            should_charge = charge_mw >= discharge_mw if charging is None else charging
            for at in simultaneous:
                charge, discharge = self._pairs[at]
                if charge.fixed or discharge.fixed or charge.ub == 0 or discharge.ub == 0:
                    return Outcome(Status.FAILED, f"{charge.name} and {discharge.name} are both held above 0")
                self._block(discharge if should_charge[at] else charge)
            outcome = self._session.solve()
        return outcome

    def _try_other_directions(self, best: Outcome, relaxed_cost: float) -> Outcome:
        """Net directions miss schedules that alternate on purpose; a mixed-integer solve finds those."""
        if any(variable.ub is None for pair in self._pairs for variable in pair):
            return best  # a binary cannot switch off a variable without a limit
        cost_margin = COST_TOLERANCE * abs(relaxed_cost) + self._tolerance_mw.max()
        blocked_in_best = [variable for variable, _ in self._blocked]
        latest = best
        tried: list[np.ndarray] = []
        for _ in range(MAX_MIXED_INTEGER_SOLVES):
            if best.optimal and best.objective <= relaxed_cost + cost_margin:
                break
            self.release()
            charging = choose_sides(self._session.model, self._pairs, self._was_simultaneous)
            if charging is None or any(np.array_equal(charging, earlier) for earlier in tried):
                break
            tried.append(charging)
            latest = self._hold_until_one_way(self._session.solve(), charging)
            if not latest.optimal or (best.optimal and latest.objective > best.objective - cost_margin):
                break
            best = latest
            blocked_in_best = [variable for variable, _ in self._blocked]

        self.release()
        for variable in blocked_in_best:
            self._block(variable)
        if best.optimal and latest is not best:
            # The model holds the values of a later and worse try.
            return self._hold_until_one_way(self._session.solve(), charging=None)
        return best


def is_simultaneous(stores: Sequence[pyo.Block], base_mw: float) -> np.ndarray:
    """For each battery's steps in turn, whether it now charges and discharges at once."""
    pairs = _pairs(stores)
    return np.asarray(_powers_mw(pairs).min(axis=0) > _tolerances_mw(pairs, base_mw))


@contextmanager
def one_direction_at_a_time(
    session: Session, stores: Sequence[pyo.Block], base_mw: float, dcline_pairs: Sequence[Pair] = ()
) -> Iterator[Directions]:
    """Directions that are released on leaving, so that the model is as it was."""
    # A battery that follows a given schedule has no direction to choose.
    battery_pairs = [
        (charge, discharge) for charge, discharge in _pairs(stores) if not (charge.fixed and discharge.fixed)
    ]
    directions = Directions(session, [*battery_pairs, *dcline_pairs], base_mw)
    try:
        yield directions
    finally:
        directions.release()
