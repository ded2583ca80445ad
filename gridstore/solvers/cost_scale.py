"""How the objective is scaled for Ipopt, and how closely it must be solved where its prices differ widely."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridstore.aliases import SolverOptions

# The objective is scaled so that its median slope is the target, unless the steepest is too many times that.
TARGET_SLOPE = 30
MAX_SLOPE_RATIO = 1e4
PENALTY_RATIO = 1e3  # a slope this many times another is a penalty, next to an ordinary price
NEGLIGIBLE_SLOPE = 1e-3  # in the model's own units: rounding or a tie-breaker, and no price
MAX_DRIFT = 100  # the steepest slope may change by this factor between solves before the scale is chosen again
# What may be left of distance from a bound · its multiplier, where ordinary prices have the target slope.
COMPLEMENTARITY = 1e-8
ACCEPTABLE_COMPLEMENTARITY = 1e-6


@dataclass(frozen=True)
class CostScale:
    """`factor` multiplies the objective. The slopes are those before it, in the scaled variables."""

    factor: float
    ordinary_slope: float
    steepest_slope: float

    @classmethod
    def of(cls, gradient: np.ndarray, x_scale: np.ndarray) -> CostScale:
        slopes = np.abs(gradient)
        has_slope = np.isfinite(slopes) & (slopes > 0)
        if not has_slope.any():
            return cls(TARGET_SLOPE, 1.0, 1.0)
        median, steepest = np.median(slopes[has_slope]), slopes[has_slope].max()
        factor = TARGET_SLOPE / max(median, steepest / MAX_SLOPE_RATIO)

        # A grid has more loads than generators, so the median itself may be a penalty.
        is_far_lower = (slopes < median / PENALTY_RATIO) & (slopes * x_scale > NEGLIGIBLE_SLOPE)
        ordinary = np.median(slopes[is_far_lower]) if is_far_lower.any() else median
        return cls(float(factor), float(ordinary), float(steepest))

    def is_near(self, other: CostScale) -> bool:
        return 1 / MAX_DRIFT <= self.steepest_slope / other.steepest_slope <= MAX_DRIFT

    def options(self) -> SolverOptions:
        """Keep Ipopt from rescaling by the steepest slope, and from stopping before ordinary prices have their say."""
        options = {
            "nlp_scaling_obj_target_gradient": self.steepest_slope * self.factor,
            "acceptable_compl_inf_tol": ACCEPTABLE_COMPLEMENTARITY,
        }
        if self.steepest_slope > PENALTY_RATIO * self.ordinary_slope:
            share_of_target = self.ordinary_slope * self.factor / TARGET_SLOPE
            if share_of_target < 1:
                options["compl_inf_tol"] = COMPLEMENTARITY * share_of_target
                options["acceptable_compl_inf_tol"] = ACCEPTABLE_COMPLEMENTARITY * share_of_target
        return options
