"""Day-ahead bids from a daily MILP, and a controller that keeps to them (Das, Grapperon, Sørensen and Hansen)."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
import pyomo.environ as pyo

from gridstore.errors import InfeasibleError, InputError
from gridstore.merchant.market import Clock
from gridstore.merchant.model import PlantModel
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment, Policy, known_surplus_price, require_day_ahead_market
from gridstore.merchant.settlement import Settlement, TwoPrice
from gridstore.storage.battery import Terminal
from gridstore.timeseries.axis import format_time

END_LEVEL_PENALTY_PER_MWH = 1e6  # the paper's: the goal is missed only when it cannot be reached


class DayAhead(Policy):
    """Bids the best schedule for tomorrow's forecasts, then uses the battery to deliver what it sold.

    The market needs `wind_forecast_mw` and `price_forecast`. The settlement is `TwoPrice()` unless the backtest is
    given another `TwoPrice` or a `OnePrice`. Each day's plan may end at any level, unless one of the `end_`
    arguments is given. The battery's own `terminal` plays no part in the plan.

    Args:
        optimise: Whether to plan each day. False bids the wind forecast, so that the battery only balances.
        curtail: Whether wind may be spilled. False is the paper's way, which offers and delivers all wind at any
            price.
        end_soc_percent: A soft goal for the level at the end of each day, in percent of the capacity. The plan
            counts each MWh by which it misses the goal at 10⁶.
        end_value_per_mwh: What each MWh left at the end of a day is worth to the plan.

    Attributes:
        optimise: As given.
        curtail: As given.
        end_soc_percent: As given.
        end_value_per_mwh: As given.

    Raises:
        InputError: Both `end_` arguments are given, or one is given with `optimise=False`. One is not a finite
            number, or `end_soc_percent` is outside 0 to 100.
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
        _check_daily_end(optimise, end_soc_percent, end_value_per_mwh)
        self.optimise = optimise
        self.curtail = curtail
        self.end_soc_percent = end_soc_percent
        self.end_value_per_mwh = end_value_per_mwh

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        """Prepare for a backtest.

        Args:
            plant: The plant to run.
            settlement: How the plant is paid in this run.
            clock: The times of the market's steps.

        Raises:
            InputError: The settlement is neither `OnePrice` nor `TwoPrice`, or the battery cannot be at
                `end_soc_percent`.
        """
        require_day_ahead_market("DayAhead", settlement)
        super().start(plant, settlement, clock)
        self._planned_plant = self._with_daily_end(plant)
        self._bid_periods = settlement.bid_periods(clock)
        period_changes = np.diff(settlement.imbalance_periods(clock), prepend=-1)
        self._starts_imbalance_period = (period_changes > 0).tolist()
        self._daily_models: dict[tuple[int, ...], PlantModel] = {}
        # The sum of bid − export over the steps so far of the present settlement period.
        self._shortfall_mw = 0.0

    def bid(self, now: Moment, steps: range) -> np.ndarray:
        """Bid the export of the day's best schedule, or with `optimise=False` the wind forecast.

        Args:
            now: What is known as the gate closes.
            steps: The positions of the day's steps.

        Returns:
            The power to sell in each of the steps, in MW.

        Raises:
            InputError: The market lacks a forecast.
            InfeasibleError: With `curtail=False`, the connection and the battery cannot take all forecast wind.
            SolverError: HiGHS stops without an optimum.
        """
        step_counts = self._steps_per_period(steps)
        bid_mw = wind_mw = self._mean_per_period(now["wind_forecast_mw"], steps)
        if self.optimise:
            prices = self._mean_per_period(now["price_forecast"], steps)
            bid_mw = self._best_export_mw(now, steps, wind_mw, prices)
        elif self.curtail:
            prices = self._mean_per_period(now["price_forecast"], steps)
            bid_mw = np.where(prices >= 0, wind_mw, 0.0)
        return np.repeat(bid_mw, step_counts)

    def dispatch(self, now: Moment) -> tuple[float, float]:
        """Have the battery keep the export at the bid, by the paper's equation (14).

        The battery's power is wind − bid + (the energy delivered beyond the bid so far in this settlement period)
        / step length. With `curtail`, a surplus that the battery cannot take is spilled if its price is negative.

        Args:
            now: What is known as the step begins.

        Returns:
            The battery's power (positive charges) and the wind to use, both in MW.
        """
        step = now.step
        if self._starts_imbalance_period[step]:
            self._shortfall_mw = 0.0
        else:
            self._shortfall_mw += now.bid_mw.item(step - 1) - now.export_mw.item(step - 1)
        wind_mw = now["wind_mw"].item(step)
        target_mw = now.bid_mw.item(step) + self._shortfall_mw
        p_mw = wind_mw - target_mw
        if self.curtail and p_mw > 0 and known_surplus_price(now, self.settlement) < 0:
            charge_mw, _, _ = self.plant.follow(now.e_mwh, wind_mw, p_mw, wind_mw, self.clock.step_h)
            return charge_mw, target_mw + charge_mw
        return p_mw, wind_mw

    def _with_daily_end(self, plant: Plant) -> Plant:
        """The plant with the end condition of a day's plan in place of its battery's own."""
        terminal: Terminal
        if self.end_soc_percent is not None:
            terminal = "soft_target"
        elif self.end_value_per_mwh is not None:
            terminal = "value"
        else:
            terminal = "free"
        price_per_mwh = END_LEVEL_PENALTY_PER_MWH if terminal == "soft_target" else self.end_value_per_mwh
        try:
            return plant.with_battery(
                terminal=terminal, terminal_soc_percent=self.end_soc_percent, terminal_price_per_mwh=price_per_mwh
            )
        except InputError as error:
            raise InputError(str(error).replace("terminal_soc_percent", "end_soc_percent")) from None

    def _periods_of(self, steps: range) -> np.ndarray:
        """Each of the steps' bidding period, counted from that of the first."""
        return np.asarray(self._bid_periods[steps.start : steps.stop] - self._bid_periods[steps.start])

    def _steps_per_period(self, steps: range) -> np.ndarray:
        return np.bincount(self._periods_of(steps))

    def _mean_per_period(self, series: np.ndarray, steps: range) -> np.ndarray:
        periods = self._periods_of(steps)
        return np.bincount(periods, series[steps.start : steps.stop]) / np.bincount(periods)

    def _best_export_mw(self, now: Moment, steps: range, wind_mw: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """The export in each bidding period of the day's best schedule, for the wind and prices forecast there."""
        problem = self._daily_model(self._steps_per_period(steps))
        problem.load(wind_mw, self._estimate_level_mwh(now, steps.start))
        for t, (price, forecast_mw) in enumerate(zip(prices.tolist(), wind_mw.tolist(), strict=True)):
            problem.model.price[t] = price
            problem.model.wind_mw[t].lower = 0.0 if self.curtail else forecast_mw
        try:
            p_mw, used_mw = problem.solve()
        except InfeasibleError:
            if self.curtail:
                raise
            raise InfeasibleError(
                f"On the day from {format_time(self.clock.times[steps.start])}, wind_forecast_mw is more than the "
                "connection and the battery can take. Use curtail=True."
            ) from None
        return used_mw - p_mw

    def _daily_model(self, step_counts: np.ndarray) -> PlantModel:
        """Days of one length share a model, so that HiGHS gets only the new numbers."""
        key = tuple(step_counts.tolist())
        if key not in self._daily_models:
            self._daily_models[key] = _build_daily_model(self._planned_plant, step_counts * self.clock.step_h)
        return self._daily_models[key]

    def _estimate_level_mwh(self, now: Moment, midnight_step: int) -> float:
        """The level at midnight, if from the present level the battery covers the gap between forecast and bids."""
        rest_of_day = range(now.step, midnight_step)
        lengths_h = self._steps_per_period(rest_of_day) * self.clock.step_h
        forecasts_mw = self._mean_per_period(now["wind_forecast_mw"], rest_of_day)
        bids_mw = self._mean_per_period(now.bid_mw, rest_of_day)
        e_mwh = now.e_mwh
        for length_h, wind_mw, bid_mw in zip(lengths_h.tolist(), forecasts_mw.tolist(), bids_mw.tolist(), strict=True):
            _, _, e_mwh = self.plant.follow(e_mwh, wind_mw, wind_mw - bid_mw, wind_mw, length_h)
        return e_mwh


def _check_daily_end(optimise: bool, end_soc_percent: float | None, end_value_per_mwh: float | None) -> None:
    ends = {"end_soc_percent": end_soc_percent, "end_value_per_mwh": end_value_per_mwh}
    given = {name: value for name, value in ends.items() if value is not None}
    for name, value in given.items():
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"{name} is {value!r}, but must be a finite number, or left out.")
        if not optimise:
            raise InputError(f"{name} shapes the daily plan, but optimise=False makes none.")
    if len(given) > 1:
        raise InputError("Give end_soc_percent or end_value_per_mwh, not both.")
    if end_soc_percent is not None and not 0 <= end_soc_percent <= 100:
        raise InputError(f"end_soc_percent is {end_soc_percent}, but must be between 0 and 100.")


def _build_daily_model(plant: Plant, period_h: np.ndarray) -> PlantModel:
    """Maximise Σ hours · price · export − the battery's cost, which has the end level's penalty or value."""
    problem = PlantModel(plant, period_h)
    model = problem.model
    model.price = pyo.Param(model.battery.steps, initialize=0.0, mutable=True)
    spot_revenue = pyo.quicksum(
        hours * model.price[t] * model.export_mw[t] for t, hours in enumerate(period_h.tolist())
    )
    model.revenue = pyo.Objective(expr=spot_revenue - model.battery.cost, sense=pyo.maximize)
    return problem
