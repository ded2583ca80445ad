"""Maps one farm's values to standard normal scores without daily or seasonal pattern, and back.

    g(value) = mean(t) + spread(t) · h⁻¹(score)

g and h are normal-score transforms. Taking the patterns out of g(value), and not out of the value itself, keeps
the bounds and the mass on them. The mean and the spread are linear in harmonics of the day and of the year and, if
there is a forecast, in a broken line of it.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from gridstore.errors import InputError
from gridstore.wind.times import DAY

YEAR_DAYS = 365.2425
FORECAST_KNOTS = (-0.8, 0.0, 0.8)


class NormalScores:
    """A sample's quantiles against the normal's, with straight tails beyond the sample."""

    def __init__(self, sample: np.ndarray) -> None:
        sample = sample[~np.isnan(sample)]
        reach = -ndtri(0.5 / len(sample))
        scores = np.linspace(-reach, reach, 401)
        values = np.quantile(sample, ndtr(scores), method="hazen")
        inner = np.interp([1 - reach, reach - 1], scores, values)
        self._scores = np.r_[-reach - 10, scores, reach + 10]
        self._values = np.r_[values[0] - 10 * (inner[0] - values[0]), values, values[-1] + 10 * (values[-1] - inner[1])]
        # A value that many readings share, such as a calm, takes the score in the middle of its probability.
        self._levels, first, ties = np.unique(self._values, return_index=True, return_counts=True)
        middle = ndtri((ndtr(self._scores[first]) + ndtr(self._scores[first + ties - 1])) / 2)
        self._level_scores = np.where(ties > 1, middle, self._scores[first])

    def to_scores(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self._levels, self._level_scores)

    def to_values(self, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, self._scores, self._values)


class Transform:
    """The whole map for one farm. `forecast` is None throughout, or aligned to `times` throughout."""

    def __init__(
        self, values: np.ndarray, times: pd.DatetimeIndex, forecast: np.ndarray | None, step: pd.Timedelta, name: str
    ) -> None:
        used = ~np.isnan(values)
        values, times, forecast = values[used], times[used], None if forecast is None else forecast[used]
        # Harmonics fitted to part of a cycle swing wildly in the rest of it.
        times_of_day = len(np.unique(times.asi8 % DAY.value // (2 * 3600 * 10**9)))
        self.daily_harmonics = min(2, (times_of_day - 1) // 2) if times_of_day >= min(12, DAY // step) > 0 else 0
        years = round(len(times) * (step / DAY) / YEAR_DAYS)
        self.yearly_harmonics = int(np.clip(years, 1, 3)) if times.month.nunique() >= 11 else 0

        self._of_value = NormalScores(values)
        self._of_forecast = None if forecast is None else NormalScores(forecast)
        terms = self._terms(times, forecast)
        scores = self._of_value.to_scores(values)
        self._mean = np.linalg.lstsq(terms, scores, rcond=None)[0]
        deviation = np.abs(scores - terms @ self._mean)
        if deviation.mean() < 1e-6:
            cause = "the time of day" if forecast is None else "its forecast"
            raise InputError(f"{name} follows exactly from {cause}, which leaves no uncertainty to model.")
        self._spread = np.linalg.lstsq(terms, deviation, rcond=None)[0]
        self._least_spread = 0.2 * deviation.mean()
        mean, spread = self._pattern(times, forecast)
        self._of_anomaly = NormalScores((scores - mean) / spread)

    def to_scores(self, values: np.ndarray, times: pd.DatetimeIndex, forecast: np.ndarray | None) -> np.ndarray:
        mean, spread = self._pattern(times, forecast)
        # A reading far outside the record must not drag every path to the bound for days.
        return np.clip(self._of_anomaly.to_scores((self._of_value.to_scores(values) - mean) / spread), -5, 5)

    def to_values(self, scores: np.ndarray, times: pd.DatetimeIndex, forecast: np.ndarray | None) -> np.ndarray:
        """Values for scores of time × path."""
        mean, spread = self._pattern(times, forecast)
        return self._of_value.to_values(mean[:, None] + spread[:, None] * self._of_anomaly.to_values(scores))

    def _pattern(self, times: pd.DatetimeIndex, forecast: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        terms = self._terms(times, forecast)
        return terms @ self._mean, np.maximum(terms @ self._spread, self._least_spread)

    def _terms(self, times: pd.DatetimeIndex, forecast: np.ndarray | None) -> np.ndarray:
        days = times.asi8 / DAY.value  # in UTC, as the sun ignores clock changes
        daily = _harmonics(days, self.daily_harmonics)
        yearly = _harmonics(days / YEAR_DAYS, self.yearly_harmonics)
        # The products let the daily cycle be stronger in summer than in winter.
        terms = [np.ones(len(days)), *daily, *yearly, *(day * year for day in daily for year in yearly[:2])]
        if self._of_forecast is not None and forecast is not None:
            level = self._of_forecast.to_scores(forecast)
            terms += [level, *(np.maximum(level - knot, 0) for knot in FORECAST_KNOTS)]
        return np.column_stack(terms)


def _harmonics(cycles: np.ndarray, count: int) -> list[np.ndarray]:
    return [wave(2 * np.pi * k * cycles) for k in range(1, count + 1) for wave in (np.cos, np.sin)]
