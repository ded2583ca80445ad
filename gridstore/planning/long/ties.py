"""What ties the steps of a horizon together, and where the horizon is cut."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridstore import limits
from gridstore.network.case import Case
from gridstore.opf.model import model_bytes
from gridstore.opf.state import State

LONGEST_SINGLE_MODEL_STEPS = 336
# A window has about this much model, as Ipopt is quickest per step there, and a whole number of the shortest ones.
WINDOW_BYTES = 36e6
SHORTEST_WINDOW_STEPS = 24
LONGEST_WINDOW_STEPS = 168


def is_long(case: Case) -> bool:
    """Whether the case is solved in windows: when that is quicker, or one model would not fit in memory."""
    steps = len(case.times)
    is_too_large = model_bytes(case) > limits.MODEL_BYTES
    return steps > LONGEST_SINGLE_MODEL_STEPS or (is_too_large and steps > 2 * SHORTEST_WINDOW_STEPS)


def windows(case: Case) -> list[range]:
    """The steps of each window."""
    steps = len(case.times)
    fitting = WINDOW_BYTES / model_bytes(case) * steps
    length = SHORTEST_WINDOW_STEPS * max(round(fitting / SHORTEST_WINDOW_STEPS), 1)
    length = min(length, LONGEST_WINDOW_STEPS)
    # A remainder of less than half a window joins the last one.
    cuts = range(length, steps - length // 2 + 1, length)
    return [range(start, stop) for start, stop in pairwise([0, *cuts, steps])]


@dataclass(frozen=True)
class TiedPowers:
    """The powers that tie steps together, as the columns of a (step × power) array.

    They are each battery's P, the Q of the batteries at the positions `reactive`, and the P of the units `ramped`.
    """

    first_battery: int
    reactive: np.ndarray
    ramped: np.ndarray

    @classmethod
    def of(cls, case: Case) -> TiedPowers:
        units = case.units
        has_q = [case.settings.reactive and any(store.battery.q_range_mvar) for store in case.stores]
        has_ramp = np.isfinite(units.ramp_mw_per_h).any(axis=0)
        return cls(len(units.row), np.flatnonzero(has_q), np.flatnonzero(has_ramp))

    def in_state(self, state: State) -> np.ndarray:
        battery_q_mvar = state.q_mvar[:, self.first_battery + self.reactive]
        return np.hstack([state.p_mw[:, self.first_battery :], battery_q_mvar, state.p_mw[:, self.ramped]])


def ramp_ranges_mw(case: Case, tied: TiedPowers, steps: range, powers: np.ndarray | None) -> np.ndarray:
    """The lowest and highest power of the ramped units in a window's first and last step (2 × 2 × unit).

    Each side of a cut may stray half the ramp limit from the middle of the two tied `powers` there, if there are any.
    """
    count = len(tied.ramped)
    ranges_mw = np.stack([np.full((2, count), -np.inf), np.full((2, count), np.inf)])
    for end, cut in enumerate((steps.start, steps.stop)):
        if count and powers is not None and 0 < cut < len(case.times):
            middle_mw = powers[cut - 1 : cut + 1, -count:].mean(axis=0)
            half_mw = case.units.ramp_mw_per_h[cut, tied.ramped] * case.step_h[cut - 1] / 2
            ranges_mw[:, end] = middle_mw - half_mw, middle_mw + half_mw
    return ranges_mw
