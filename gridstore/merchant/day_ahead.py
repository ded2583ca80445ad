"""Day-ahead bids from a daily MILP, and a controller that keeps to them (Das, Grapperon, Sørensen and Hansen)."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridstore.errors import InfeasibleError, InputError
from gridstore.merchant.market import Clock
from gridstore.merchant.model import PlantModel
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.settlement import OnePrice, Settlement, TwoPrice
from gridstore.timeseries.axis import when

MISS_PRICE_PER_MWH = 1e6  # the paper's: the goal is missed only when it cannot be reached


class DayAhead(Policy):
    """Bids the best schedule for tomorrow's forecasts, then uses the battery to deliver what it sold.

    The market needs `wind_forecast_mw` and `price_forecast`. Each day's plan may end at any level, unless one
    of the `end_` arguments is given; the plant battery's own `terminal` plays no part in it.

    Args:
        optimise: False bids the wind forecast, so that the battery only balances.
        curtail: False is the paper's way, which offers and delivers all wind at any price.
        end_soc_percent: A soft goal for the level at the end of each day.
        end_value_per_mwh: What each MWh left at the end of a day is worth to the plan.
    """

    settlement: Settlement = TwoPrice()

    def __init__(
        self,
        *,
        optimise: bool = True,
        curtail: bool = True,
        end_soc_percent: float | None = None,
        end_value_per_mwh: float | None = None,
    ) -> None:
        ends = {"end_soc_percent": end_soc_percent, "end_value_per_mwh": end_value_per_mwh}
        given = {name: value for name, value in ends.items() if value is not None}
        for name, value in given.items():
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise InputError(f"{name} is {value!r}, but must be a finite number, or left out.")
            if not optimise:
                raise InputError(f"{name} shapes the daily plan, but optimise=False makes none.")
        if len(given) > 1:
            raise InputError("Give end_soc_percent or end_value_per_mwh, not both.")
        if not 0 <= (end_soc_percent or 0) <= 100:
            raise InputError(f"end_soc_percent is {end_soc_percent}, but must be between 0 and 100.")
        self.optimise, self.curtail = optimise, curtail
        self.end_soc_percent, self.end_value_per_mwh = end_soc_percent, end_value_per_mwh

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        if not isinstance(settlement, OnePrice | TwoPrice):
            raise InputError(f"DayAhead needs a day-ahead market, TwoPrice() or OnePrice(), not {settlement!r}.")
        super().start(plant, settlement, clock)
        self._planned_plant = self._with_daily_end(plant)
        self._bid_periods = settlement.bid_periods(clock)
        self._opens_window = (np.diff(settlement.imbalance_periods(clock), prepend=-1) > 0).tolist()
        self._problems: dict[tuple[int, ...], PlantModel] = {}
        self._owed_mw = 0.0

    def _with_daily_end(self, plant: Plant) -> Plant:
        terminal, price = "free" if self.end_value_per_mwh is None else "value", self.end_value_per_mwh
        if self.end_soc_percent is not None:
            terminal, price = "soft_target", MISS_PRICE_PER_MWH
        try:
            return plant.with_battery(
                terminal=terminal, terminal_soc_percent=self.end_soc_percent, terminal_price_per_mwh=price
            )
        except InputError as error:
            raise InputError(str(error).replace("terminal_soc_percent", "end_soc_percent")) from None

    def bid(self, now: Moment, steps: range) -> Any:
        counts, (wind_mw,) = self._by_period(steps, now["wind_forecast_mw"])
        if not (self.optimise or self.curtail):
            return np.repeat(wind_mw, counts)
        _, (prices,) = self._by_period(steps, now["price_forecast"])
        if not self.optimise:
            return np.repeat(wind_mw * (prices >= 0), counts)
        problem = self._problem(counts)
        problem.load(wind_mw, self._estimate_mwh(now, steps.start))
        for t, (price, forecast_mw) in enumerate(zip(prices.tolist(), wind_mw.tolist(), strict=True)):
            problem.model.price[t] = price
            problem.model.wind_mw[t].lower = 0.0 if self.curtail else forecast_mw
        try:
            p_mw, used_mw = problem.solve()
        except InfeasibleError:
            if self.curtail:
                raise
            raise InfeasibleError(
                f"On the day from {when(self.clock.times[steps.start])}, wind_forecast_mw is more than the "
                "connection and the battery can take. Use curtail=True."
            ) from None
        return np.repeat(used_mw - p_mw, counts)

    def _by_period(self, steps: range, *series: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """How many of the steps fall in each bidding period, and the mean of each series there."""
        span = slice(steps.start, steps.stop)
        periods = self._bid_periods[span] - self._bid_periods[steps.start]
        counts = np.bincount(periods)
        return counts, [np.bincount(periods, values[span]) / counts for values in series]

    def _problem(self, counts: np.ndarray) -> PlantModel:
        """Maximise Σ price · export · hours − the battery's cost, which has the end level's penalty or value.

        Days of one length share a model, so that HiGHS gets only the new numbers.
        """
        key = tuple(counts.tolist())
        if key not in self._problems:
            hours = counts * self.clock.step_h
            problem = self._problems[key] = PlantModel(self._planned_plant, hours)
            model = problem.model
            model.price = pyo.Param(model.battery.steps, initialize=0.0, mutable=True)
            spot = pyo.quicksum(h * model.price[t] * model.export_mw[t] for t, h in enumerate(hours.tolist()))
            model.revenue = pyo.Objective(expr=spot - model.battery.cost, sense=pyo.maximize)
        return self._problems[key]

    def _estimate_mwh(self, now: Moment, midnight: int) -> float:
        """The level at midnight, if from the present level the battery covers the gap between forecast and bids."""
        e_mwh = now.e_mwh
        counts, means = self._by_period(range(now.step, midnight), now["wind_forecast_mw"], now.bid_mw)
        for hours, wind_mw, bid_mw in np.column_stack([counts * self.clock.step_h, *means]).tolist():
            e_mwh = self.plant.follow(e_mwh, wind_mw, wind_mw - bid_mw, wind_mw, hours)[2]
        return e_mwh

    def dispatch(self, now: Moment) -> tuple[float, float]:
        """Eq. (14): p = wind − bid + (the energy delivered beyond the bid in this settlement period) / step."""
        step = now.step
        if self._opens_window[step]:
            self._owed_mw = 0.0
        else:
            self._owed_mw += now.bid_mw.item(step - 1) - now.export_mw.item(step - 1)
        wind_mw, target_mw = now["wind_mw"].item(step), now.bid_mw.item(step) + self._owed_mw
        p_mw = wind_mw - target_mw
        if self.curtail and p_mw > 0 and self._surplus_price(now) < 0:
            p_mw = self.plant.follow(now.e_mwh, wind_mw, p_mw, wind_mw, self.clock.step_h)[0]
            return p_mw, target_mw + p_mw
        return p_mw, wind_mw

    def _surplus_price(self, now: Moment) -> float:
        """The day-ahead price stands in for an imbalance price that is not yet published."""
        prices = now[self.settlement.surplus_column]
        return float((prices if len(prices) > now.step else now["price"])[now.step])
