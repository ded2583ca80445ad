"""Scenarios of the day-ahead price, from regressions on earlier days and on the given forecasts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from gridstore.merchant.adaptive.record import FORECAST_COLUMNS, Record
from gridstore.merchant.adaptive.regression import TINY, ridge

WEEK_DAYS = 7
LAG_DAYS = 2 * WEEK_DAYS
FEW_DAYS = 4
WEEKEND_SHARE = 2 / WEEK_DAYS
# A week's spread is raised by these shares of all remembered prices' spread and size, so that it is never near 0.
LEAST_SPREAD_SHARE, LEAST_SIZE_SHARE = 0.1, 0.01
EVENING_FADES_H = 5.0  # how long the last price of a day tells of the next day's
GIVEN_TRUST = 0.7  # the given price forecast's weight until there is evidence
PRIOR_DAYS = 10.0
OUTLIER = 2.0
OWN_PRIOR = (0.3, 0.6, 0.3, 0.3)  # the first four predictors' weights until there is evidence
WIND_SCALE = 3.0  # makes the wind per unit vary about as much as the other predictors
USUAL_WIND_PU = 0.27


class _Fit(NamedTuple):
    """A regression's weights, and its errors as day × slot in units of each day's spread."""

    weights: np.ndarray
    errors: np.ndarray


class PriceForecast:
    """Two regressions for a day's prices: a blind one on earlier prices, and one that also has the day's forecasts.

    Both explain (price − the day before's mean) / the last week's spread, with one set of weights for all slots.
    `first_unknown` is the first day whose prices have not cleared.
    """

    def __init__(self, record: Record, first_unknown: int) -> None:
        self._record, self._stop_day = record, first_unknown
        hours = np.arange(record.slots_per_day) * record.slot_h
        self._fading, self._daytime = np.exp(-hours / EVENING_FADES_H), np.sin(np.pi * hours / 24) ** 2
        days = record.recent_days(first_unknown)
        prices = record.tables["price"][days]
        known = prices[np.isfinite(prices)]
        if known.size:
            filled = _filled(prices)
        elif record.has_day("price_forecast", first_unknown):
            filled = _filled(record.tables["price_forecast"][first_unknown : first_unknown + 1])
        else:
            filled = np.ones((1, record.slots_per_day))  # any flat price above 0 leads to the same bids
        self._least_spread = LEAST_SPREAD_SHARE * filled.std() + LEAST_SIZE_SHARE * np.abs(filled).mean() + TINY
        padded = np.concatenate([filled[:1].repeat(LAG_DAYS, axis=0), filled])
        earlier = sliding_window_view(padded, LAG_DAYS, axis=0).transpose(0, 2, 1)
        self.last_days = earlier[-1]

        # A day can be learnt from only if the day before it is known.
        follows_known = np.isfinite(prices[:-1]).any(axis=1)
        samples = np.flatnonzero(follows_known) + 1
        level, spread, blind_x = self._own_predictors(earlier[samples], samples + days.start)
        given_x = self._given_predictors(earlier[samples], samples + days.start, level, spread)
        y = (prices[samples] - level) / spread

        prior = np.zeros(blind_x.shape[2])
        prior[: len(OWN_PRIOR)] = OWN_PRIOR
        self._blind = _fit(blind_x, y, prior)
        trust = GIVEN_TRUST if "price_forecast" in record.columns else 0.0
        given_prior = np.zeros(given_x.shape[2])
        given_prior[:2] = trust  # the given price forecast's shape and level
        prior = np.concatenate([(1 - trust) * self._blind.weights, given_prior])
        self._informed = _fit(np.dstack([blind_x, given_x]), y, prior)

    def _own_predictors(self, earlier: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The level, the spread and sample × slot × predictor, from sample × earlier day × slot."""
        record = self._record
        means = earlier.mean(axis=2, keepdims=True)
        level, week_level = means[:, -1], means[:, -WEEK_DAYS:].mean(axis=1)
        week_departures = earlier[:, -WEEK_DAYS:] - week_level[:, None]
        spread = np.abs(week_departures).mean(axis=(1, 2))[:, None] + self._least_spread
        shapes = (earlier - means) / spread[:, None]
        usual_shape = shapes.mean(axis=1)
        last_departure = shapes[:, -1, -1:] - usual_shape[:, -1:]
        fading, daytime = self._fading, self._daytime
        off, was_off = record.days_off[days], record.days_off[np.maximum(days - 1, 0)]
        weekend, was_weekend = off.sum(axis=1, keepdims=True), was_off.sum(axis=1, keepdims=True)
        predictors = [
            # The day before's shape, the usual one, the pull to the week's level, and how the day before ended.
            shapes[:, -1],
            usual_shape,
            (week_level - level) / spread,
            last_departure * fading,
            last_departure,
            (level - week_level) / spread * fading,
            # The shape of the last few days and of the same weekday, and the pull to the fortnight's level.
            shapes[:, -FEW_DAYS:].mean(axis=1) - usual_shape,
            (shapes[:, -WEEK_DAYS] + shapes[:, -2 * WEEK_DAYS]) / 2 - usual_shape,
            (means.mean(axis=1) - week_level) / spread,
            # How a weekend changes the level and the shape.
            weekend - was_weekend,
            off[:, 1:] - was_off[:, 1:],
            (weekend - WEEKEND_SHARE) * daytime,
            (was_weekend - WEEKEND_SHARE) * daytime,
            weekend * usual_shape,
            was_weekend * usual_shape,
        ]
        return level, spread, np.stack(np.broadcast_arrays(*predictors), axis=2)

    def _given_predictors(
        self, earlier: np.ndarray, days: np.ndarray, level: np.ndarray, spread: np.ndarray
    ) -> np.ndarray:
        """Sample × slot × predictor, from the forecasts that the market has. The first two add up to its price's."""
        record, before = self._record, np.maximum(days - 1, 0)
        predictors = [np.zeros_like(earlier[:, -1])] * 2
        if "price_forecast" in record.columns:
            table = record.tables["price_forecast"]
            given = (table[days] - level) / spread
            missed = np.nan_to_num((earlier[:, -1] - table[before]) / spread)
            predictors = [given - _day_mean(given), _day_mean(given)]
            predictors += [missed, _day_mean(missed), missed[:, -1:] * self._fading]
        if "wind_forecast_mw" in record.columns:
            table = record.tables["wind_forecast_mw"]
            wind, wind_before = (WIND_SCALE * (table[which] - USUAL_WIND_PU) for which in (days, before))
            mean, mean_before = _day_mean(wind), _day_mean(wind_before)
            predictors += [wind - mean, mean]
            predictors += [np.nan_to_num(wind_before - mean_before), np.nan_to_num(mean - mean_before)]
        return np.stack(np.broadcast_arrays(*predictors), axis=2)

    def scenarios(self, first_day: int, stop_day: int, count: int) -> np.ndarray:
        """Scenario × day × slot from the first day that has not cleared. Each adds the errors of some recent days."""
        record = self._record
        cleared_since = record.tables["price"][self._stop_day : first_day]
        last_days = _filled(np.concatenate([self.last_days, cleared_since])) if cleared_since.size else self.last_days
        paths = np.broadcast_to(last_days[-LAG_DAYS:], (count, *self.last_days.shape))
        for day in range(first_day, stop_day):
            earlier, days = paths[:, -LAG_DAYS:], np.full(count, day)
            level, spread, x = self._own_predictors(earlier, days)
            fit = self._blind
            if any(record.has_day(column, day) for column in FORECAST_COLUMNS):
                x = np.dstack([x, np.nan_to_num(self._given_predictors(earlier, days, level, spread))])
                fit = self._informed
            # Each scenario follows a run of consecutive past days, and the last one ends with the latest.
            error_days = np.arange(-count, 0) - (stop_day - 1 - day)
            errors = fit.errors.take(error_days, axis=0, mode="wrap")
            prices = level + spread * (x @ fit.weights + errors - errors.mean(axis=0))
            paths = np.concatenate([paths, prices[:, None]], axis=1)
        return paths[:, LAG_DAYS:]


def _fit(x: np.ndarray, y: np.ndarray, prior: np.ndarray) -> _Fit:
    weights = ridge(x, y, prior, PRIOR_DAYS, OUTLIER)
    errors = y - x @ weights
    errors = errors[np.isfinite(errors).any(axis=1)]
    return _Fit(weights, np.nan_to_num(errors) if len(errors) else np.zeros((1, y.shape[1])))


def _day_mean(table: np.ndarray) -> np.ndarray:
    """Each day's mean over its known slots, as a column. It is NaN for a day that has none."""
    counts = np.isfinite(table).sum(axis=1, keepdims=True)
    return np.asarray(np.nansum(table, axis=1, keepdims=True) / np.where(counts, counts, np.nan))


def _filled(table: np.ndarray) -> np.ndarray:
    """A gap takes the same slot of the nearest earlier day, or else of a later day, or else the mean."""
    filled = pd.DataFrame(table).ffill().bfill().to_numpy()
    return np.where(np.isnan(filled), np.nanmean(table), filled)
