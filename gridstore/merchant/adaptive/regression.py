"""The two estimates that all the forecasts share: a robust ridge regression, and how long its errors last."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

HALF_LIFE_DAYS = 45.0  # a day that is this old counts half
REWEIGHTINGS = 5
FADING_H = 24.0  # this far ahead, an error has faded twice as fast as its first hour suggests
TINY = 1e-9


def ridge(x: np.ndarray, y: np.ndarray, prior: np.ndarray, prior_days: float, outlier: float = math.inf) -> np.ndarray:
    """The w that minimises Σ recency · (y − x·w)² + prior_days · the errors' variance · |w − prior|².

    `y` is day × slot, oldest day first, and `x` is day × slot × predictor. Samples with a NaN are left out. As the
    penalty shrinks with the errors, a predictor that is exact soon gets all the weight. An error of more than
    `outlier` times the mean error counts linearly, as in Huber's loss.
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
        limit = outlier * (np.abs(errors).mean() + TINY)
        weights = recency / np.maximum(np.abs(errors) / limit, 1)
        variance = weights @ errors**2 / weights.sum()
        weighted = x.T * weights
        gram = weighted @ x
        penalty = prior_days * variance + TINY * (1 + gram.diagonal())
        change = np.linalg.solve(gram + np.diag(penalty), weighted @ unexplained)
        errors = unexplained - x @ change
    return np.asarray(prior + change)


def known_mean(values: np.ndarray) -> float:
    """The mean of the values that are not NaN, or 0 if there are none."""
    return float(np.nansum(values) / max(np.isfinite(values).sum(), 1))


@dataclass(frozen=True)
class Errors:
    """A forecast's past errors, slot by slot, and the share of an error that outlasts an hour."""

    past: np.ndarray
    slot_h: float
    persistence: float

    @classmethod
    def of(cls, errors: np.ndarray, slot_h: float) -> Errors:
        """Measure the persistence over an hour, since prices may be hourly though the slots are shorter."""
        past = errors[np.isfinite(errors)]
        if not past.size:
            return cls(np.zeros(1), slot_h, 0.0)
        lag = max(round(1 / slot_h), 1)
        correlation = past[lag:] @ past[:-lag] / (past @ past + TINY)
        return cls(past, slot_h, max(float(correlation), 0.0) ** (1 / (lag * slot_h)))

    def expected(self, latest: float | np.ndarray, leads: np.ndarray) -> np.ndarray:
        """What is left of the latest error so many slots later."""
        leads_h = leads * self.slot_h
        return np.asarray(latest * self.persistence ** (leads_h * (1 + leads_h / FADING_H)))

    def paths(self, latest: float | np.ndarray, leads: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Scenario × lead: the expected error, plus what that missed after some past moments, less the median miss.

        `origins` are those moments, as a column of shares of the past from 0 to below 1.
        """
        starts = (origins * len(self.past)).astype(int)
        missed = self.past.take(starts + leads, mode="wrap") - self.expected(self.past[starts], leads)
        ranked = np.sort(missed, axis=0)
        median = (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2  # np.median is five times slower
        return np.asarray(self.expected(latest, leads) + missed - median)
