"""What stored energy and ramps are worth at the cuts of a long horizon, which no window can see by itself.

A window between fixed levels has the right operation, but where a battery sets the price it can have any price. So
such a window is solved once more with its ends free, at what they are worth to the whole horizon.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridstore.network.case import Case
from gridstore.storage.balance import coefficients

PRICE_TOLERANCE_SHARE = 0.02  # of a step's price, or of the typical one if that is higher


class EndPrices(NamedTuple):
    """What a window pays for each battery's level and each ramped unit's power, at its start and end (2 × each)."""

    per_mwh: np.ndarray
    per_mw: np.ndarray


@dataclass(frozen=True)
class TiePrices:
    """The schedule model's multipliers.

    Attributes:
        slopes: Of each step's cost in the tied powers (step × power).
        per_stored_mwh: What a MWh more in a battery during a step would save (step × battery).
        per_ramp_mw: The multiplier of the ramp into a step (step + 1 × unit).
    """

    slopes: np.ndarray
    per_stored_mwh: np.ndarray
    per_ramp_mw: np.ndarray

    def mispriced_steps(self, window_slopes: np.ndarray, typical_slope: float) -> np.ndarray:
        """By step, whether the windows' own slopes disagree with these."""
        tolerance = PRICE_TOLERANCE_SHARE * np.maximum(np.abs(self.slopes), typical_slope)
        return np.asarray((np.abs(window_slopes - self.slopes) > tolerance).any(axis=1))

    def at_ends(self, case: Case, steps: range) -> EndPrices:
        first_step_h = float(case.step_h[steps.start])
        kept = np.array([coefficients(store.battery, first_step_h)[0] for store in case.stores])
        per_mwh = [kept * self.per_stored_mwh[steps.start], -self.per_stored_mwh[steps.stop - 1]]
        per_mw = [-self.per_ramp_mw[steps.start], self.per_ramp_mw[steps.stop]]
        return EndPrices(np.array(per_mwh), np.array(per_mw))
