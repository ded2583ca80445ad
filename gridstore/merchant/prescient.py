"""The policy that knows the future."""

from __future__ import annotations

import numpy as np

from gridstore.merchant.foresight import ForesightModel, Schedule, Terms
from gridstore.merchant.market import Clock, Market
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.settlement import Settlement
from gridstore.merchant.stretches import best_schedule


class Prescient(Policy):
    """The optimum with the whole future known, which is the upper bound on what a policy can earn.

    It optimises the bids and the dispatch over the whole market at once, under any settlement. It alone obeys a
    battery's "cyclic" or "target" end level, so it bounds the other policies when the end level is "free".
    `Bound` sees to that. If the end level cannot be reached, the backtest raises `InfeasibleError`.
    """

    sees_future = True

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, settlement, clock)
        self._schedule: Schedule | None = None

    def bid(self, now: Moment, steps: range) -> np.ndarray:
        return self._best_schedule(now).bid_mw[steps.start : steps.stop]

    def dispatch(self, now: Moment) -> tuple[float, float]:
        schedule = self._best_schedule(now)
        return schedule.p_mw.item(now.step), schedule.wind_mw.item(now.step)

    def _best_schedule(self, now: Moment) -> Schedule:
        # The market is first seen at a bid or a dispatch, so the schedule is made then.
        if self._schedule is None:
            columns = ("wind_mw", "price", self.settlement.surplus_column, self.settlement.shortage_column)
            market = Market(self.clock, {column: now[column] for column in columns})
            self._schedule = best_schedule(ForesightModel(self.plant, Terms.of(market, self.settlement)))
        return self._schedule
