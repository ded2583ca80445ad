"""The path that a price or the wind is expected to follow, from a published forecast and the days before."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import uniform_filter1d

from gridstore.merchant.forecast import ridge_regression

SHORT_MEMORY_DAYS = 1.0
LONG_MEMORY_DAYS = 10.0
WARM_UP_DAYS = 2  # a record's first days have too few before them to be fitted on
RIDGE_DAYS = 0.5  # the shrinkage counts for as much as this many days of history
REWEIGHTINGS = 5
SMALL_ERROR_SHARE = 0.2  # errors below this share of the mean one count as squares, or the weights would explode
MIN_ERROR = 1e-9  # for a column that never varies
# A battery trades on the path's shape more than on its height. So the fit is to each value less this share of the
# one so many hours before.
SHAPE_SHARE, SHAPE_LAG_H = 0.5, 3


@dataclass(frozen=True)
class Record:
    """A column up to the present step, and its forecast, if any, as far as that is published."""

    values: np.ndarray
    forecast: np.ndarray | None
    step_h: float

    @property
    def steps_per_day(self) -> int:
        return max(round(24 / self.step_h), 1)

    @property
    def steps_per_hour(self) -> int:
        return max(round(1 / self.step_h), 1)

    def usual(self, values: np.ndarray, memory_days: float, steps: int) -> np.ndarray:
        """For each of `steps` steps, a fading mean of the known values at that time on the days before."""
        period = self.steps_per_day
        # Days are counted back from the last value. The first is made whole with the values of a day later.
        padding = -len(values) % period
        days = np.concatenate([values[period - padding : period], values]).reshape(-1, period)
        means = _fading_weights(len(days), memory_days) @ days
        # The first day stands for itself, and the latest means hold for all days to come.
        rows = np.arange(-1, (padding + steps) // period).clip(0, len(days) - 1)
        return np.asarray(means[rows].ravel()[padding : padding + steps])

    def daily_mean(self, values: np.ndarray) -> np.ndarray:
        """At each step, the mean over the day that ends with it."""
        period = self.steps_per_day
        return np.asarray(uniform_filter1d(values, period, origin=(period - 1) // 2))

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        """At each step, the mean over the hour around it."""
        steps_each_side = self.steps_per_hour // 2
        return np.asarray(uniform_filter1d(values, 2 * steps_each_side + 1, mode="nearest"))


@dataclass(frozen=True)
class Baseline:
    """The usual value at the time of day, plus a weighted sum of other guesses' departures from it.

    A step's guesses use only the forecast and what happened a day or more earlier. What happened since is left
    to the model of the deviations.
    """

    weights: np.ndarray

    @classmethod
    def fit(cls, record: Record) -> Baseline:
        """Least absolute errors, by reweighted ridge regressions, so that a few spikes do not set the weights."""
        usual, departures = _guesses(record, len(record.values))
        fitted = slice(WARM_UP_DAYS * record.steps_per_day, None)
        x, y = departures[:, fitted], (record.values - usual)[fitted]
        lag = max(round(SHAPE_LAG_H / record.step_h), 1)
        x = x[:, lag:] - SHAPE_SHARE * x[:, :-lag]
        y = y[lag:] - SHAPE_SHARE * y[:-lag]
        shrinkage = RIDGE_DAYS * record.steps_per_day / len(y)
        small_error = SMALL_ERROR_SHARE * np.abs(y).mean() + MIN_ERROR
        weights = np.zeros(len(x))
        for _ in range(REWEIGHTINGS):
            # An error's square, divided by its last size, stands in for its size.
            divisors = np.sqrt(np.maximum(np.abs(y - weights @ x), small_error))
            weights = ridge_regression((x / divisors).T, y / divisors, shrinkage)
        return cls(weights)

    def path(self, record: Record, steps: int) -> np.ndarray:
        """The baseline at each of `steps` steps from the record's first, which may reach beyond its end."""
        usual, departures = _guesses(record, steps)
        return np.asarray(usual + self.weights @ departures)


@lru_cache(maxsize=4)
def _fading_weights(days: int, memory_days: float) -> np.ndarray:
    """Row d has the weights of a fading mean over the days up to d."""
    age = np.subtract.outer(np.arange(days), np.arange(days))
    weights = np.tril(np.exp(-np.abs(age) / memory_days))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _guesses(record: Record, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The usual value at each step, and the departures from it as guess × step."""
    usual = record.usual(record.values, LONG_MEMORY_DAYS, steps)
    recent = record.usual(record.values, SHORT_MEMORY_DAYS, steps)
    departures = [recent - usual, record.daily_mean(recent - usual), record.smoothed(usual) - usual]
    if record.forecast is not None:
        usual_forecast = record.usual(record.forecast, LONG_MEMORY_DAYS, steps)
        recent_forecast = record.usual(record.forecast, SHORT_MEMORY_DAYS, steps)
        forecast = np.concatenate([record.forecast[:steps], usual_forecast[len(record.forecast) :]])
        departures += [
            forecast - usual,
            record.smoothed(forecast) - forecast,
            usual_forecast - usual,
            recent_forecast - usual_forecast,
            record.daily_mean(recent_forecast - usual_forecast),
            record.daily_mean(forecast - usual),
        ]
    return usual, np.array(departures)
