"""The policy itself: when it learns, plans and acts."""

from __future__ import annotations

import math
from typing import Self

import numpy as np
import pandas as pd

from gridstore.merchant.adaptive.decisions import best_dispatch, best_exports_mw, newsvendor_bids_mw, wind_to_use_mw
from gridstore.merchant.adaptive.forecasts import Forecasts
from gridstore.merchant.adaptive.record import History, Stages
from gridstore.merchant.adaptive.valuation import Valuation
from gridstore.merchant.battery_terms import usable_power_mw
from gridstore.merchant.market import TIME_TOLERANCE, Clock
from gridstore.merchant.plant import Plant, require_plant
from gridstore.merchant.policy import Moment, Policy, require_day_ahead_market
from gridstore.merchant.settlement import OnePrice, Settlement, TwoPrice

BID_SCENARIOS = 32
DISPATCH_SCENARIOS = 16
REPLAN_H = 2.0
DAYS_BEYOND_BIDS = 1  # how far a plan looks past the last day that is sold


class AdaptiveDayAhead(Policy):
    """Bids on scenarios from its own forecasts, then plans the battery again as prices clear and the wind arrives.

    Make one with `fit`, or with no arguments if there is no history. Either way it refits its forecasts at every
    gate. It uses the market's `price_forecast` and `wind_forecast_mw` as far as they have proved right, and needs
    neither. The settlement is `TwoPrice()` unless the backtest is given another `TwoPrice` or a `OnePrice`.
    """

    settlement: Settlement = TwoPrice()

    def __init__(self) -> None:
        self._history: History | None = None

    @classmethod
    def fit(cls, plant: Plant, history: pd.DataFrame) -> Self:
        """Make a policy that has learnt from the time before the backtest.

        Args:
            plant: The plant whose wind the history has. The policy can run with any battery.
            history: A market frame of any length, step and time zone, of which the last 120 days are used. It needs
                `wind_mw` and `price`. The policy also learns from the forecasts and the imbalance prices that it has.

        Returns:
            The policy.

        Raises:
            InputError: `plant` is not a `Plant`. The history lacks `wind_mw` or `price`, has a gap in one of them or
                in a forecast, or has wind outside 0 to the farm's rating.
        """
        require_plant(plant)
        History(history, plant.wind_mw).read()
        policy = cls()
        policy._history = History(history.copy(), plant.wind_mw)
        return policy

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        """Prepare for a backtest. Any part of the history from the market's start on is left out, with a warning.

        Args:
            plant: The plant to run.
            settlement: How the plant is paid in this run.
            clock: The times of the market's steps.

        Raises:
            InputError: The settlement is neither `OnePrice` nor `TwoPrice`. The history has a gap in one of the
                settlement's imbalance prices. Only one of the history and the market has plain hours for times.
        """
        settlement = require_day_ahead_market("AdaptiveDayAhead", settlement)
        super().start(plant, settlement, clock)
        self._stages = Stages(clock, settlement.bid_h)
        self._forecasts = Forecasts(plant, settlement, clock, self._stages, self._history)
        self._has_battery = any(usable_power_mw(plant))
        periods = settlement.imbalance_periods(clock)
        self._period_starts = np.searchsorted(periods, periods).tolist()
        self._period_stops = np.searchsorted(periods, periods, side="right").tolist()
        self._stages_per_plan = math.ceil(REPLAN_H / self._stages.slot_h - TIME_TOLERANCE)
        self._sold_stop = 0
        self._prices_planned_on = 0
        self._curves: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def bid(self, now: Moment, steps: range) -> np.ndarray:
        """Refit the forecasts, and bid a quantile of the scenarios' best exports, or under one price their mean.

        Args:
            now: What is known as the gate closes.
            steps: The positions of the day's steps.

        Returns:
            The power to sell in each of the steps, in MW.
        """
        of_step = self._stages.of_step
        self._sold_stop = of_step[steps[-1]] + 1
        self._curves = {}
        self._forecasts.refit(now)
        outlook = self._forecasts.outlook(now, self._sold_stop, self._horizon(), BID_SCENARIOS)
        day = slice(of_step[steps[0]] - of_step[now.step], self._sold_stop - of_step[now.step])
        exports_mw = best_exports_mw(self.plant, outlook, now.e_mwh, day)
        if isinstance(self.settlement, OnePrice):
            # The best bid would be a bet at the connection's limit, whatever the plant can deliver.
            bid_mw = exports_mw.mean(axis=1)
        else:
            bid_mw = newsvendor_bids_mw(exports_mw, outlook, day)
        stage_of_day = of_step[steps.start : steps.stop] - of_step[steps[0]]
        return np.asarray(bid_mw[stage_of_day])

    def dispatch(self, now: Moment) -> tuple[float, float]:
        """Plan again if that is due, then weigh the expected imbalance prices against the worth of stored energy.

        Args:
            now: What is known as the step begins.

        Returns:
            The battery's power (positive charges) and the wind to use, both in MW.
        """
        prices = self._forecasts.present_prices(now)
        if not self._has_battery:
            return 0.0, wind_to_use_mw(self.plant, self._balancing_export_mw(now), prices)
        stage = self._stages.of_step[now.step]
        if stage not in self._curves or len(now["price"]) > self._prices_planned_on:
            self._plan(now, stage)
        rest_of_stage_h = float(self._stages.edges[stage + 1] - now.step) * self.clock.step_h
        wind_mw = now["wind_mw"].item(now.step)
        target_mw = self._balancing_export_mw(now)
        return best_dispatch(self.plant, now.e_mwh, wind_mw, target_mw, prices, rest_of_stage_h, self._curves[stage])

    def _plan(self, now: Moment, stage: int) -> None:
        """Value the stored energy after each stage until the next plan."""
        self._prices_planned_on = len(now["price"])
        stop = self._horizon()
        outlook = self._forecasts.outlook(now, self._sold_stop, stop, DISPATCH_SCENARIOS)
        valuation = Valuation(self.plant, outlook, now.e_mwh)
        count = min(self._stages_per_plan, stop - stage)
        self._curves = {stage + ahead: valuation.curve(ahead) for ahead in range(count)}

    def _horizon(self) -> int:
        """The stage before which a plan stops."""
        days = self._stages.day
        last_day = days[self._sold_stop - 1] + (DAYS_BEYOND_BIDS if self._has_battery else 0)
        return int(np.searchsorted(days, last_day, side="right"))

    def _balancing_export_mw(self, now: Moment) -> float:
        """The export that leaves no deviation, if it holds for the rest of the settlement period."""
        step, start = now.step, self._period_starts[now.step]
        if step == start:
            return now.bid_mw.item(step)
        shortfall_mw = float((now.bid_mw[start:step] - now.export_mw[start:step]).sum())
        return now.bid_mw.item(step) + shortfall_mw / (self._period_stops[step] - step)
