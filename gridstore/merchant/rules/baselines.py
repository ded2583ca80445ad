"""The three simple strategies that decision rules are measured against. None curtails by choice."""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridstore.errors import InputError
from gridstore.merchant.market import Clock
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.rules.day_scenarios import require_day_ahead
from gridstore.merchant.rules.scenario_policy import ONE_PRICE, ScenarioPolicy
from gridstore.merchant.settlement import Settlement

PROBABILITY_TOLERANCE = 1e-9  # rounding can leave a sum of probabilities just short of the quantile


@dataclass(eq=False)
class BidForecast(Policy):
    """Bids the market's `wind_forecast_mw`, and leaves the battery idle.

    Attributes:
        settlement: `OnePrice()`, which is the default, or `TwoPrice()`.
    """

    settlement: Settlement = ONE_PRICE

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, require_day_ahead(settlement), clock)

    def bid(self, now: Moment, steps: range) -> np.ndarray:
        return now["wind_forecast_mw"][steps]


class OptimalQuantile(ScenarioPolicy):
    """Bids the quantile of the wind that balances the costs of a surplus and a shortage, and leaves the battery idle.

    The quantile is at `E[price − down_price] / E[up_price − down_price]`, where E is the mean over the scenarios.
    Where that is not between 0 and 1, as under one price, the bid is nothing or all that the connection carries.
    Make the policy from scenarios, or from a market's history with `fit`.

    Attributes:
        scenarios: A scenario set with `wind_mw`, `price` and the settlement's imbalance prices, on the market's
            times. After `fit`, it holds the past forecast errors from which each day's set is made.
        settlement: `OnePrice()`, which is the default, or `TwoPrice()`.

    Raises:
        InputError: If `scenarios` is not a scenario set, or the settlement has no day-ahead bids.
    """

    def bid(self, now: Moment, steps: range) -> np.ndarray:
        day = self._day_scenarios(now, steps)
        price = day.series["price"] @ day.probabilities
        down = day.down_price @ day.probabilities
        up = day.up_price @ day.probabilities
        bid_mw = np.where(price > down, self.plant.grid_mw, 0.0)
        for t in np.flatnonzero((down < price) & (price <= up)):
            share = (price[t] - down[t]) / (up[t] - down[t])
            bid_mw[t] = _quantile(day.series["wind_mw"][t], day.probabilities, share)
        return bid_mw[self._periods_of_day(steps)]


def _quantile(values: np.ndarray, probabilities: np.ndarray, share: float) -> float:
    """The least of the values at which the cumulative probability reaches `share`."""
    order = np.argsort(values)
    reached = np.cumsum(probabilities[order]) >= share - PROBABILITY_TOLERANCE
    return values[order][np.argmax(reached)]


class FilterControl(Policy):
    """Bids as another policy does, and has the battery make up the wind's deviation from the bid.

    Args:
        bidder: The policy that makes the bids, such as `BidForecast()`.

    Attributes:
        bidder: That policy.
        settlement: The bidder's settlement. A backtest needs `OnePrice()` or `TwoPrice()`.

    Raises:
        InputError: If `bidder` is not a policy.
    """

    def __init__(self, bidder: Policy) -> None:
        if not isinstance(bidder, Policy):
            raise InputError(f"bidder must be a policy, such as BidForecast(), not {bidder!r}.")
        self.bidder = bidder
        self.settlement = bidder.settlement

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, require_day_ahead(settlement), clock)
        self.bidder = copy.copy(self.bidder)  # a backtest must leave the caller's policy as it was
        self.bidder.start(plant, settlement, clock)

    def bid(self, now: Moment, steps: range) -> ArrayLike:
        return self.bidder.bid(now, steps)

    def dispatch(self, now: Moment) -> tuple[float, float]:
        surplus_mw = now["wind_mw"][now.step] - now.bid_mw[now.step]
        return surplus_mw, self.plant.wind_mw
