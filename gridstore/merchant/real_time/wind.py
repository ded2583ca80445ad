"""The wind model: a baseline, and a deviation from it that fades."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridstore.merchant.real_time.baseline import WARM_UP_DAYS, Baseline, Record

FADING_LEAD_H = 12.0  # the fading is measured over this time
SPREAD_QUANTILES = np.linspace(0.025, 0.975, 20)
MIN_SQUARES = 1e-12  # MW², for wind that never deviates


@dataclass(frozen=True)
class WindModel:
    """A fitted model of the wind.

    Attributes:
        baseline: The path around which the wind moves.
        persistence: The share of a deviation that outlasts a step.
        spread_mw: Some equally likely deviations.
    """

    baseline: Baseline
    persistence: float
    spread_mw: np.ndarray

    @classmethod
    def fit(cls, record: Record) -> WindModel:
        baseline = Baseline.fit(record)
        deviations_mw = record.values - baseline.path(record, len(record.values))
        deviations_mw = deviations_mw[WARM_UP_DAYS * record.steps_per_day :]
        lag = max(round(FADING_LEAD_H / record.step_h), 1)
        correlation = deviations_mw[lag:] @ deviations_mw[:-lag] / (deviations_mw @ deviations_mw + MIN_SQUARES)
        persistence = max(float(correlation), 0.0) ** (1 / lag)
        return cls(baseline, persistence, np.quantile(deviations_mw, SPREAD_QUANTILES))

    def expected_mw(self, record: Record, steps: int) -> np.ndarray:
        """The wind from the record's last step on. It may lie outside 0 to the rating."""
        present = len(record.values) - 1
        baseline_mw = self.baseline.path(record, present + steps)[present:]
        deviation_mw = record.values[-1] - baseline_mw[0]
        return np.asarray(baseline_mw + deviation_mw * self.persistence ** np.arange(steps))

    def errors_mw(self, lead_steps: np.ndarray) -> np.ndarray:
        """Lead × some equally likely errors of the expected wind. They grow as the present deviation fades."""
        unknown_share = np.sqrt(1 - self.persistence ** (2 * lead_steps))
        return np.outer(unknown_share, self.spread_mw)
