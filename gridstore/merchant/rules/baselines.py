"""The three simple strategies that decision rules are measured against. None curtails by choice."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridstore.errors import InputError
from gridstore.merchant.market import Clock
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.rules.outlook import ScenarioPolicy, day_ahead
from gridstore.merchant.settlement import OnePrice, Settlement


@dataclass(eq=False)
class BidForecast(Policy):
    """Bids `wind_forecast_mw`, and leaves the battery idle."""

    settlement: Settlement = OnePrice()  # noqa: RUF009 (it is frozen)

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, day_ahead(settlement), clock)

    def bid(self, now: Moment, steps: range) -> Any:
        return now["wind_forecast_mw"][steps]


class OptimalQuantile(ScenarioPolicy):
    """Bids the wind's quantile at E[price − down] / E[up − down], and leaves the battery idle.

    Where that is not between 0 and 1, as under one price, it bids nothing or all that the connection carries.
    """

    def bid(self, now: Moment, steps: range) -> Any:
        day, periods = self._day(now, steps)
        names = "price", self.settlement.surplus_column, self.settlement.shortage_column
        price, down, up = (day.series[name] @ day.probabilities for name in names)
        bid_mw = np.where(price > down, self.plant.grid_mw, 0.0)
        for t in np.flatnonzero((down < price) & (price <= up)):
            level = (price[t] - down[t]) / (up[t] - down[t])
            order = np.argsort(wind_mw := day.series["wind_mw"][t])
            bid_mw[t] = wind_mw[order[np.argmax(np.cumsum(day.probabilities[order]) >= level - 1e-9)]]
        return bid_mw[periods]


class FilterControl(Policy):
    """Bids as another policy does, and has the battery make up the wind's deviation from the bid."""

    def __init__(self, bidder: Policy) -> None:
        if not isinstance(bidder, Policy):
            raise InputError(f"bidder must be a policy, such as BidForecast(), not {bidder!r}.")
        self.bidder, self.settlement = bidder, bidder.settlement

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, day_ahead(settlement), clock)
        self.bidder = copy.copy(self.bidder)
        self.bidder.start(plant, settlement, clock)

    def bid(self, now: Moment, steps: range) -> Any:
        return self.bidder.bid(now, steps)

    def dispatch(self, now: Moment) -> tuple[float, float]:
        return now["wind_mw"][now.step] - now.bid_mw[now.step], self.plant.wind_mw
