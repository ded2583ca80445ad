"""The wind model: a baseline, and a deviation from it that fades."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridstore.merchant.real_time.baseline import WARM_UP_DAYS, Baseline, Record

RANKS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # of the equally likely winds that stand for all
FADING_LEAD_H = 4.0  # the fading is measured over this time


@dataclass(frozen=True)
class WindModel:
    """A fitted model of the wind.

    Attributes:
        baseline: The path around which the wind moves.
        persistence: The share of a deviation that outlasts a step.
        deviations_mw: The deviations at `RANKS`.
    """

    baseline: Baseline
    persistence: float
    deviations_mw: np.ndarray

    @classmethod
    def fit(cls, record: Record) -> WindModel:
        baseline = Baseline.fit(record)
        deviations_mw = record.values - baseline.path(record, len(record.values))
        deviations_mw = deviations_mw[WARM_UP_DAYS * record.steps_per_day :]
        lag = max(round(FADING_LEAD_H / record.step_h), 1)
        correlation = deviations_mw[lag:] @ deviations_mw[:-lag] / (deviations_mw @ deviations_mw + 1e-12)
        return cls(baseline, max(float(correlation), 0.0) ** (1 / lag), np.quantile(deviations_mw, RANKS))

    def winds_mw(self, record: Record, steps: int) -> np.ndarray:
        """Equally likely winds as step × rank, from the record's last step on. They may lie outside the rating."""
        present = len(record.values) - 1
        baseline_mw = self.baseline.path(record, present + steps)[present:]
        remaining = self.persistence ** np.arange(steps)
        expected_mw = baseline_mw + remaining * (record.values[-1] - baseline_mw[0])
        return np.asarray(expected_mw[:, None] + np.outer(np.sqrt(1 - remaining**2), self.deviations_mw))
