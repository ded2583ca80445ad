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
FORECAST_KNOTS = (-0.8, 0.0, 0.8)  # the forecast's scores at which the broken line bends
QUANTILE_COUNT = 401
TAIL_LENGTH = 10  # in scores, beyond each end of the sample
MAX_SCORE = 5  # a reading far outside the record must not drag every path to the bound for days
MIN_SPREAD_SHARE = 0.2  # of the mean spread, as the regression could otherwise reach zero
MAX_DAILY_HARMONICS = 2
MAX_YEARLY_HARMONICS = 3
MIN_MONTHS_FOR_YEARLY_PATTERN = 11
DAY_SLOT = pd.Timedelta(hours=2)


class NormalScores:
    """A sample's quantiles against the normal's, with straight tails beyond the sample."""

    def __init__(self, sample: np.ndarray) -> None:
        sample = sample[~np.isnan(sample)]
        last_score = -ndtri(0.5 / len(sample))
        scores = np.linspace(-last_score, last_score, QUANTILE_COUNT)
        values = np.quantile(sample, ndtr(scores), method="hazen")

        # Each tail carries on at the slope of the sample's outermost unit of score.
        inner_low, inner_high = np.interp([1 - last_score, last_score - 1], scores, values)
        lowest = values[0] - TAIL_LENGTH * (inner_low - values[0])
        highest = values[-1] + TAIL_LENGTH * (values[-1] - inner_high)
        self._scores = np.r_[-last_score - TAIL_LENGTH, scores, last_score + TAIL_LENGTH]
        self._values = np.r_[lowest, values, highest]

        # A value that many readings share, such as a calm, takes the score in the middle of its probability.
        self._distinct_values, first, ties = np.unique(self._values, return_index=True, return_counts=True)
        lowest_probability = ndtr(self._scores[first])
        highest_probability = ndtr(self._scores[first + ties - 1])
        middle = ndtri((lowest_probability + highest_probability) / 2)
        self._distinct_scores = np.where(ties > 1, middle, self._scores[first])

    def to_scores(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self._distinct_values, self._distinct_scores)

    def to_values(self, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, self._scores, self._values)


class ScoreTransform:
    """The whole map for one farm. `forecast` is None throughout, or aligned to `times` throughout."""

    def __init__(
        self, values: np.ndarray, times: pd.DatetimeIndex, forecast: np.ndarray | None, step: pd.Timedelta, name: str
    ) -> None:
        used = ~np.isnan(values)
        values, times = values[used], times[used]
        if forecast is not None:
            forecast = forecast[used]
        # Harmonics fitted to part of a cycle swing wildly in the rest of it.
        self.daily_harmonics = _daily_harmonic_count(times, step)
        self.yearly_harmonics = _yearly_harmonic_count(times, step)

        self._value_map = NormalScores(values)
        self._forecast_map = None if forecast is None else NormalScores(forecast)
        regressors = self._regressors(times, forecast)
        scores = self._value_map.to_scores(values)
        self._mean_coefficients = np.linalg.lstsq(regressors, scores, rcond=None)[0]
        deviation = np.abs(scores - regressors @ self._mean_coefficients)
        if deviation.mean() < 1e-6:
            cause = "the time of day" if forecast is None else "its forecast"
            raise InputError(f"{name} follows exactly from {cause}, which leaves no uncertainty to model.")
        self._spread_coefficients = np.linalg.lstsq(regressors, deviation, rcond=None)[0]
        self._min_spread = MIN_SPREAD_SHARE * deviation.mean()
        mean, spread = self._mean_and_spread(times, forecast)
        self._anomaly_map = NormalScores((scores - mean) / spread)

    def to_scores(self, values: np.ndarray, times: pd.DatetimeIndex, forecast: np.ndarray | None) -> np.ndarray:
        mean, spread = self._mean_and_spread(times, forecast)
        anomaly = (self._value_map.to_scores(values) - mean) / spread
        return np.clip(self._anomaly_map.to_scores(anomaly), -MAX_SCORE, MAX_SCORE)

    def to_values(self, scores: np.ndarray, times: pd.DatetimeIndex, forecast: np.ndarray | None) -> np.ndarray:
        """Values for scores of time × path."""
        mean, spread = self._mean_and_spread(times, forecast)
        anomaly = self._anomaly_map.to_values(scores)
        return self._value_map.to_values(mean[:, None] + spread[:, None] * anomaly)

    def _mean_and_spread(self, times: pd.DatetimeIndex, forecast: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        regressors = self._regressors(times, forecast)
        mean = regressors @ self._mean_coefficients
        spread = np.maximum(regressors @ self._spread_coefficients, self._min_spread)
        return mean, spread

    def _regressors(self, times: pd.DatetimeIndex, forecast: np.ndarray | None) -> np.ndarray:
        days = times.asi8 / DAY.value  # in UTC, as the sun ignores clock changes
        daily = _harmonics(days, self.daily_harmonics)
        yearly = _harmonics(days / YEAR_DAYS, self.yearly_harmonics)
        # The products let the daily cycle be stronger in summer than in winter.
        products = [daily_wave * yearly_wave for daily_wave in daily for yearly_wave in yearly[:2]]
        regressors = [np.ones(len(days)), *daily, *yearly, *products]
        if self._forecast_map is not None and forecast is not None:
            forecast_scores = self._forecast_map.to_scores(forecast)
            regressors.append(forecast_scores)
            regressors += [np.maximum(forecast_scores - knot, 0) for knot in FORECAST_KNOTS]
        return np.column_stack(regressors)


def _daily_harmonic_count(times: pd.DatetimeIndex, step: pd.Timedelta) -> int:
    """Zero unless the times cover the whole day, judged in slots of two hours, or of a step if that is longer."""
    slots_with_data = len(np.unique(times.asi8 % DAY.value // DAY_SLOT.value))
    slots_per_day = DAY // max(DAY_SLOT, step)
    if slots_per_day == 0 or slots_with_data < slots_per_day:
        return 0
    return min(MAX_DAILY_HARMONICS, (slots_with_data - 1) // 2)


def _yearly_harmonic_count(times: pd.DatetimeIndex, step: pd.Timedelta) -> int:
    """One for each year's worth of values, and zero unless they cover nearly all months."""
    if times.month.nunique() < MIN_MONTHS_FOR_YEARLY_PATTERN:
        return 0
    years = round(len(times) * (step / DAY) / YEAR_DAYS)
    return int(np.clip(years, 1, MAX_YEARLY_HARMONICS))


def _harmonics(cycles: np.ndarray, count: int) -> list[np.ndarray]:
    """The cosine and the sine of each of the first `count` harmonics."""
    return [wave(2 * np.pi * k * cycles) for k in range(1, count + 1) for wave in (np.cos, np.sin)]
