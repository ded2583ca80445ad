"""What a policy is, and what it gets to see."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridstore.merchant.market import Clock, Market
from gridstore.merchant.plant import Plant
from gridstore.merchant.settlement import Settlement, SinglePrice


class Moment:
    """What is known at one step. `now[column]` is that market column from step 0 to the last known step.

    The backtest moves one such object along, so keep values from it and not the object.

    Attributes:
        step: The position of the present step.
        e_mwh: The battery's level as the step begins.
        bid_mw: What has been sold for each step; 0 where no bid has been made yet.
        export_mw: What was delivered at each step; 0 from the present step on.
    """

    __slots__ = ("_market", "_until", "bid_mw", "e_mwh", "export_mw", "step")

    def __init__(
        self, market: Market, until: Mapping[str, list[int]], bid_mw: np.ndarray, export_mw: np.ndarray
    ) -> None:
        self._market, self._until, self.step, self.e_mwh = market, until, 0, 0.0
        self.bid_mw, self.export_mw = bid_mw.view(), export_mw.view()
        self.bid_mw.flags.writeable = self.export_mw.flags.writeable = False

    def __getitem__(self, column: str) -> np.ndarray:
        return self._market[column][: self._until[column][self.step]]

    def __contains__(self, column: str) -> bool:
        return column in self._until


class Policy:
    """Subclass it, and write `dispatch`; under a settlement with bids, write `bid` too.

    As it stands, it bids the wind forecast (nothing without one), sells all wind, and leaves the battery idle.

    Attributes:
        settlement: The settlement that `backtest` uses unless it is given another.
        sees_future: True only for a bound, which is shown the whole market.
    """

    settlement: Settlement = SinglePrice()
    sees_future = False

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        """Called before each backtest, on a shallow copy of the policy. Set up what changes during one."""
        self.plant, self.settlement, self.clock = plant, settlement, clock

    def bid(self, now: Moment, steps: range) -> Any:
        """The MW to sell in each of the steps. The backtest averages them over each bidding period."""
        if "wind_forecast_mw" in now and len(forecast_mw := now["wind_forecast_mw"]) >= steps.stop:
            return forecast_mw[steps.start : steps.stop]
        return 0.0

    def dispatch(self, now: Moment) -> tuple[float, float]:
        """The battery's power (positive charges) and the wind to use, in MW. The backtest applies all limits."""
        return 0.0, self.plant.wind_mw
