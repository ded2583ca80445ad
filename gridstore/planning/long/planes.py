"""What the rounds so far tell of each step's cost, as a function of the tied powers."""

from __future__ import annotations

import numpy as np


class StepPlanes:
    """cost of step ≥ height + slopes · tied powers, for each plane. They hold for batteries of any size.

    Attributes:
        steps: The step of each plane.
        heights: Each plane's cost at no power.
        slopes: (plane × power).
    """

    def __init__(self, power_count: int) -> None:
        self.steps = np.zeros(0, dtype=int)
        self.heights = np.zeros(0)
        self.slopes = np.zeros((0, power_count))

    def __len__(self) -> int:
        return len(self.steps)

    def _at(self, powers: np.ndarray) -> np.ndarray:
        return np.asarray(self.heights + (self.slopes * powers[self.steps]).sum(axis=1))

    def add(
        self, powers: np.ndarray, costs: np.ndarray, slopes: np.ndarray, base_mw: float, negligible_cost: float
    ) -> None:
        """Take in a solution's planes, one for each step, unless a step has such a plane already.

        An AC step's cost need not be convex, so a plane that passes above the solution is lowered to it.
        """
        above = self._at(powers) - costs[self.steps]
        self.heights = self.heights - np.where(above > negligible_cost, above, 0.0)

        same_slopes = np.abs(self.slopes - slopes[self.steps]).sum(axis=1) * base_mw <= negligible_cost
        is_new = np.ones(len(costs), dtype=bool)
        is_new[self.steps[same_slopes & (above > -negligible_cost)]] = False
        heights = costs - (slopes * powers).sum(axis=1)
        self.steps = np.append(self.steps, np.flatnonzero(is_new))
        self.heights = np.append(self.heights, heights[is_new])
        self.slopes = np.vstack([self.slopes, slopes[is_new]])
