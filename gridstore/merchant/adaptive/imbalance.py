"""The expected price of a surplus or of a shortage, given the day-ahead price."""

from __future__ import annotations

import numpy as np

from gridstore.merchant.adaptive.record import Record
from gridstore.merchant.adaptive.regression import TINY, Errors, known_mean, ridge

LEVEL_DAYS = 7  # the price level is the mean over this many days
PRIOR_DAYS = 30.0
LEAST_SIZE_SHARE = 0.1  # of the mean price and premium, so that a week of prices near 0 has a size too
WIND_SCALE = 3.0  # makes the wind per unit vary about as much as the other predictor


class ImbalanceForecast:
    """A regression of an imbalance price's premium over the day-ahead price, fitted to the days up to `today`.

    premium = a + b · (price − its level) + c · (the wind forecast − its mean) + what is left of the latest error

    It stays within the premiums that have been seen, and is 0 until there are some.
    """

    def __init__(self, record: Record, column: str, today: int) -> None:
        self._record, self._column = record, column
        days = record.recent_days(today + 1)
        prices, wind = record.tables["price"][days], record.tables["wind_forecast_mw"][days]
        premiums = record.tables[column][days] - prices
        known = np.isfinite(premiums)
        self._mean_wind = known_mean(wind)
        self._intercept = self._per_price = self._per_wind = self._lowest = self._highest = 0.0
        self._errors = Errors.of(np.zeros(0), record.slot_h)
        if not known.any():
            return
        self._lowest, self._highest = premiums[known].min(), premiums[known].max()

        # The fit is in units of the prices of the time, so that a dear month does not outweigh the rest.
        mean_size = np.abs(prices[known]).mean() + np.abs(premiums[known]).mean()
        least_size = LEAST_SIZE_SHARE * mean_size + TINY
        levels, sizes = _trailing_mean(prices), _trailing_mean(np.abs(prices)) + least_size
        y = premiums / sizes
        x = np.dstack([np.ones_like(y), (prices - levels) / sizes, WIND_SCALE * np.nan_to_num(wind - self._mean_wind)])
        weights = ridge(x, y, np.array([y[known].mean(), 0.0, 0.0]), PRIOR_DAYS)
        self._errors = Errors.of(y - x @ weights, record.slot_h)

        last_day = np.flatnonzero(known.any(axis=1))[-1]
        level, size = levels.item(last_day), sizes.item(last_day)
        self._intercept = weights[0] * size - weights[1] * level
        self._per_price = weights[1]
        self._per_wind = weights[2] * WIND_SCALE * size

    def _usual_premiums(self, cells: int | np.ndarray, prices: float | np.ndarray) -> np.ndarray:
        wind = self._record.tables["wind_forecast_mw"].take(cells) - self._mean_wind
        by_wind = self._per_wind * np.where(np.isnan(wind), 0.0, wind)
        return np.asarray(self._intercept + self._per_price * prices + by_wind)

    def expected(self, cells: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """The imbalance price in some cells, at these day-ahead prices. The two arrays are broadcast together."""
        record = self._record
        premiums = self._usual_premiums(cells, prices)
        origin = record.latest[self._column]
        if origin >= 0:
            price = record.tables["price"].item(origin)
            error = record.tables[self._column].item(origin) - price - self._usual_premiums(origin, price)
            premiums = premiums + self._errors.expected(error, np.maximum(cells - origin, 0))
        return np.asarray(prices + np.minimum(np.maximum(premiums, self._lowest), self._highest))


def _trailing_mean(table: np.ndarray) -> np.ndarray:
    """For each day, the mean of what is known of it and the days just before, as a column."""
    window = np.ones(LEVEL_DAYS)
    sums = np.convolve(np.nansum(table, axis=1), window)
    counts = np.convolve(np.isfinite(table).sum(axis=1), window)
    return np.asarray(sums / np.maximum(counts, 1))[: len(table), None]
