"""The yardstick of every comparison: how a wind farm trades with no battery and no cleverness."""

from __future__ import annotations

import numpy as np

from gridstore.merchant.policy import Moment, Policy, known_surplus_price
from gridstore.merchant.settlement import Forward

PERSISTENCE_H = 2.0  # up to this far ahead, the recent wind tells more than yesterday's forecast


class PlainBidder(Policy):
    """Sells the wind that it expects unless the price is to be negative, and curtails when delivering loses money."""

    def bid(self, now: Moment, steps: range) -> np.ndarray:
        return np.where(self._expected_prices(now, steps) >= 0, self._expected_wind_mw(now, steps), 0.0)

    def dispatch(self, now: Moment) -> tuple[float, float]:
        if known_surplus_price(now, self.settlement) >= 0:
            return 0.0, self.plant.wind_mw
        return 0.0, max(now.bid_mw[now.step], 0.0)

    def _expected_prices(self, now: Moment, steps: range) -> np.ndarray:
        if isinstance(self.settlement, Forward):
            return np.full(len(steps), now["price"][-1])
        forecast = _published(now, "price_forecast", steps)
        return np.zeros(len(steps)) if forecast is None else forecast

    def _expected_wind_mw(self, now: Moment, steps: range) -> np.ndarray:
        """The forecast, or else the mean wind over as long a past as the bid reaches ahead."""
        recent_mw = now["wind_mw"][-(steps.stop - now.step) :]
        forecast_mw = _published(now, "wind_forecast_mw", steps)
        is_soon = len(recent_mw) and (steps[-1] - now.step) * self.clock.step_h <= PERSISTENCE_H
        if forecast_mw is not None and not is_soon:
            return forecast_mw
        return np.full(len(steps), recent_mw.mean() if len(recent_mw) else 0.0)


def _published(now: Moment, column: str, steps: range) -> np.ndarray | None:
    if column in now and len(now[column]) >= steps.stop:
        return now[column][steps.start : steps.stop]
    return None
