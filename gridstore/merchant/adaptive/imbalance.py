"""The expected price of a surplus or of a shortage, given the day-ahead price."""

from __future__ import annotations

import numpy as np

from gridstore.merchant.adaptive.record import Record
from gridstore.merchant.adaptive.regression import TINY, Errors, ridge

LEVEL_DAYS = 7


class ImbalanceForecast:
    """A regression of an imbalance price's premium over the day-ahead price, fitted to the days up to `today`.

    The premium depends on how far the price is from its mean over the last days. Part of the latest error lasts.
    """

    def __init__(self, record: Record, column: str, today: int) -> None:
        self._record, self._column = record, column
        days = record.recent_days(today + 1)
        prices = record.tables["price"][days]
        premiums = record.tables[column][days] - prices
        known = np.isfinite(premiums)
        self._intercept = self._slope = 0.0
        self._range = (0.0, 0.0)
        self._errors = Errors.of(np.zeros(0), record.slot_h)
        if not known.any():
            return
        # In units of the price level of the time, so that a dear month does not outweigh the rest.
        least = 0.1 * (np.abs(prices[known]).mean() + np.abs(premiums[known]).mean()) + TINY
        levels = _trailing_mean(prices)
        sizes = _trailing_mean(np.abs(prices)) + least
        y, departures = premiums / sizes, (prices - levels) / sizes
        x = np.dstack([np.ones_like(y), departures])
        weights = ridge(x, y, np.array([y[known].mean(), 0.0]), robust=False)
        last = np.flatnonzero(known.any(axis=1))[-1]
        self._slope = weights[1]
        self._intercept = weights[0] * sizes.item(last) - weights[1] * levels.item(last)
        self._range = (premiums[known].min(), premiums[known].max())
        self._errors = Errors.of(y - x @ weights, record.slot_h)

    def expected(self, cells: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """The imbalance price in some cells, at these day-ahead prices. The two arrays are broadcast together."""
        record = self._record
        premiums = self._intercept + self._slope * prices
        origin = record.latest[self._column]
        if origin >= 0:
            price = record.tables["price"].item(origin)
            error = record.tables[self._column].item(origin) - price - self._intercept - self._slope * price
            premiums = premiums + self._errors.expected(error, np.maximum(cells - origin, 0))
        return np.asarray(prices + np.minimum(np.maximum(premiums, self._range[0]), self._range[1]))


def _trailing_mean(table: np.ndarray) -> np.ndarray:
    """For each day, the mean of what is known of it and the days just before, as a column."""
    window = np.ones(LEVEL_DAYS)
    sums = np.convolve(np.nansum(table, axis=1), window)
    counts = np.convolve(np.isfinite(table).sum(axis=1), window)
    return np.asarray(sums / np.maximum(counts, 1))[: len(table), None]
