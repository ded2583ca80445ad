"""The two estimates that all the forecasts share: a robust ridge regression, and how long its errors last."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

HALF_LIFE_DAYS = 45.0  # a day that is this old counts half
RIDGE = 4.0  # the prior's weight, in days of data with errors of size 1
OUTLIER_ERRORS = 2.0  # an error beyond this many mean errors counts linearly, as in Huber's loss
REWEIGHTINGS = 3
TINY = 1e-9


def ridge(x: np.ndarray, y: np.ndarray, prior: np.ndarray, *, robust: bool = True) -> np.ndarray:
    """The w that minimises Σ weight · (y − x·w)² + RIDGE · the errors' variance · |w − prior|².

    `y` is day × slot, oldest day first, and `x` is day × slot × predictor. Samples with a NaN are left out. As the
    penalty shrinks with the errors, a predictor that is exact gets all the weight after a day or two.
    """
    days, slots = y.shape
    complete = np.isfinite(y + x.sum(axis=2))
    if not complete.any():
        return prior
    age_days = np.arange(days)[::-1].repeat(slots)[complete.ravel()]
    recency = 0.5 ** (age_days / HALF_LIFE_DAYS) / slots
    x, y = x[complete], y[complete]
    unexplained = errors = y - x @ prior
    for _ in range(REWEIGHTINGS):
        weights = recency
        if robust:
            limit = OUTLIER_ERRORS * np.abs(errors).mean() + TINY
            weights = recency * limit / np.maximum(np.abs(errors), limit)
        variance = weights @ errors**2 / weights.sum()
        weighted = x.T * weights
        gram = weighted @ x
        penalty = RIDGE * variance + TINY * (1 + gram.diagonal())
        change = np.linalg.solve(gram + np.diag(penalty), weighted @ unexplained)
        errors = unexplained - x @ change
    return np.asarray(prior + change)


@dataclass(frozen=True)
class Errors:
    """A forecast's past errors, slot by slot, and the share of an error that outlasts a slot."""

    past: np.ndarray
    persistence: float

    @classmethod
    def of(cls, errors: np.ndarray, slot_h: float) -> Errors:
        """Measure the persistence over an hour, since prices may be hourly though the slots are shorter."""
        past = errors[np.isfinite(errors)]
        if not past.size:
            return cls(np.zeros(1), 0.0)
        lag = max(round(1 / slot_h), 1)
        correlation = past[lag:] @ past[:-lag] / (past @ past + TINY)
        return cls(past, max(float(correlation), 0.0) ** (1 / lag))

    def expected(self, latest: float | np.ndarray, leads: np.ndarray) -> np.ndarray:
        """What is left of the latest error so many slots later."""
        return np.asarray(latest * self.persistence**leads)

    def surprises(self, leads: np.ndarray, count: int) -> np.ndarray:
        """Scenario × lead: what `expected` missed from evenly spread moments of the past, less the mean of that."""
        origins = np.arange(count)[:, None] * len(self.past) // count
        missed = self.past.take(origins + leads, mode="wrap") - self.expected(self.past[origins], leads)
        return np.asarray(missed - missed.mean(axis=0))
