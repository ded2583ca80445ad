"""Rolling re-optimisation: a plan on simple forecasts values the stored energy, and each price is held against that."""

from __future__ import annotations

from numbers import Real

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from gridstore.errors import InputError
from gridstore.merchant.forecast import Forecaster, spread
from gridstore.merchant.market import Clock, read_market
from gridstore.merchant.model import PlantModel
from gridstore.merchant.plant import Plant, require_plant, with_free_end_level
from gridstore.merchant.policy import Moment, Policy, require_single_price
from gridstore.merchant.settlement import Settlement
from gridstore.storage import coefficients

BLOCK_LENGTHS_H = (1, 1, 2, 2, 3, 3, 4, 4, 4, 12, 12, 24)
MIN_HISTORY_H = 2 * sum(BLOCK_LENGTHS_H)
# Each block is planned in parts with these shares of its length, for its cheaper and its dearer steps. A mean price
# alone would hide the swings that make a reserve worth keeping.
PART_SHARES = np.array([0.75, 0.25])
REPLAN_CAPACITY_SHARE = 0.25  # once the level has moved this far, its value is worked out anew
LEVEL_MARGIN_SHARE = 1e-3  # of the usable capacity, or of an hour's full export if that is less


class Reoptimise(Policy):
    """Sells from the battery when the price beats the value of stored energy, and charges when it falls short.

    That value is the dual of the energy balance in a plan for the next three days, which is renewed as the market
    goes on. The policy makes no bids, so it runs under `SinglePrice` alone. Make one with `fit`.
    """

    def __init__(self, wind: Forecaster, price: Forecaster, step_h: float) -> None:
        self._wind_forecaster = wind
        self._price_forecaster = price
        self._step_h = step_h

    @classmethod
    def fit(cls, plant: Plant, history: pd.DataFrame, *, every_h: float = 1.0) -> Reoptimise:
        """Learn to forecast the wind and the price from a history.

        Args:
            plant: The plant, whose rating the history's wind is checked against.
            history: At least six days of `wind_mw` and `price`, at the market's step. `wind_forecast_mw` and
                `price_forecast` are used if it has them, and the market then needs them too.
            every_h: The hours between two plans, at most 24. The plan is also renewed whenever the level has moved
                by a quarter of the capacity.

        Returns:
            The fitted policy.

        Raises:
            InputError: `plant` is not a `Plant`, or `every_h` is outside its range. The history is too short, lacks
                a column, or has a gap or wind outside 0 to the farm's rating.
        """
        if not (isinstance(every_h, Real) and 0 < float(every_h) <= 24):
            raise InputError(f"every_h is {every_h!r}, but must be above 0 and at most 24.")
        require_plant(plant)
        data = read_market(history, plant.wind_mw, name="The history", optional=("wind_forecast_mw", "price_forecast"))
        step_h = data.clock.step_h
        history_h = len(data.clock) * step_h
        if history_h < MIN_HISTORY_H - 1e-6:
            raise InputError(f"The history covers {history_h:g} h, but the forecasts need at least {MIN_HISTORY_H} h.")
        # The first block begins when the next plan is due.
        edges = np.cumsum([max(round(hours / step_h), 1) for hours in (every_h, *BLOCK_LENGTHS_H)])
        wind = Forecaster.fit(data, "wind_mw", "wind_forecast_mw", edges)
        price = Forecaster.fit(data, "price", "price_forecast", edges)
        return cls(wind, price, step_h)

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        """Prepare for a backtest.

        Args:
            plant: The plant to run.
            settlement: How the plant is paid in this run.
            clock: The times of the market's steps.

        Raises:
            InputError: The settlement is not `SinglePrice`, or the market's step differs from the history's.
        """
        require_single_price("Reoptimise", settlement, clock, self._step_h)
        super().start(plant, settlement, clock)
        edges = self._price_forecaster.edges
        self._steps_between_plans = int(edges[0])
        block_h = np.diff(edges) * clock.step_h
        self._valuation = _StorageValuation(plant, np.outer(block_h, PART_SHARES).ravel())
        self._planned_from_mwh = 0.0
        self._charge_below_price = 0.0
        self._discharge_above_price = 0.0

    def dispatch(self, now: Moment) -> tuple[float, float]:
        """Renew the plan if it is due, then hold the present price against the value of stored energy.

        Args:
            now: What is known as the step begins.

        Returns:
            The battery's power (positive charges) and the wind to use, both in MW.

        Raises:
            InputError: The market lacks a forecast that the history had.
            SolverError: HiGHS stops without an optimum.
        """
        plant = self.plant
        plan_is_due = plant.battery.max_e_mwh > 0 and now.step % self._steps_between_plans == 0
        if plan_is_due or abs(now.e_mwh - self._planned_from_mwh) > REPLAN_CAPACITY_SHARE * plant.battery.max_e_mwh:
            self._replan(now)
        price = now["price"].item(now.step)
        wind_mw = now["wind_mw"].item(now.step)
        used_mw = wind_mw if price >= 0 else 0.0
        if price < self._charge_below_price:
            return wind_mw + plant.import_mw, used_mw
        # Wind that would be curtailed is free, so store it unless even free energy is not worth storing.
        excess_mw = max(wind_mw - plant.grid_mw, 0.0) if price >= 0 else wind_mw
        charge_mw = excess_mw if self._charge_below_price >= 0 else 0.0
        if price > self._discharge_above_price and not charge_mw:
            return -plant.grid_mw, used_mw
        return charge_mw, used_mw

    def _replan(self, now: Moment) -> None:
        """Value the stored energy on new forecasts, and set the prices at which charging and discharging pay."""
        battery, edges = self.plant.battery, self._price_forecaster.edges
        _, stored_per_mwh, drained_per_mwh = coefficients(battery, 1.0)
        block_wind_mw = self._forecast(self._wind_forecaster, now, "wind_mw")
        block_prices = self._forecast(self._price_forecaster, now, "price")
        part_prices = spread(block_prices, now["price"], np.diff(edges), PART_SHARES, self.clock)
        # What is left after the last block is taken to be sold at that block's price.
        end_value_per_mwh = max(block_prices[-1] - battery.discharge_cost_per_mwh, 0.0) / drained_per_mwh

        block_middles = now.step + (edges[:-1] + edges[1:]) / 2
        after_market = block_middles > len(self.clock)
        if after_market.any():
            # Nothing is earned after the market ends, so trading there must gain nothing.
            end_value_per_mwh = (battery.terminal_price_per_mwh or 0.0) if battery.terminal == "value" else 0.0
            block_wind_mw[after_market] = 0.0
            part_prices[after_market] = end_value_per_mwh

        part_wind_mw = block_wind_mw.clip(0, self.plant.wind_mw).repeat(len(PART_SHARES))
        value_per_mwh = self._valuation.value_per_mwh(now.e_mwh, part_wind_mw, part_prices.ravel(), end_value_per_mwh)
        self._charge_below_price = value_per_mwh * stored_per_mwh - battery.charge_cost_per_mwh
        self._discharge_above_price = value_per_mwh * drained_per_mwh + battery.discharge_cost_per_mwh
        self._planned_from_mwh = now.e_mwh

    def _forecast(self, forecaster: Forecaster, now: Moment, column: str) -> np.ndarray:
        published_values = now[forecaster.published] if forecaster.published else np.empty(0)
        return forecaster(now[column], published_values, self.clock)


class _StorageValuation:
    """Minimise the battery's cost − Σ hours · price · export − end value · the last level.

    HiGHS keeps this linear programme, and each solve changes only its prices, wind and starting level. It gives
    a value and is never carried out, so it needs no binary switch, which would leave it without duals.
    """

    def __init__(self, plant: Plant, part_h: np.ndarray) -> None:
        self._problem = PlantModel(with_free_end_level(plant), part_h)
        model = self._problem.model
        battery = model.battery
        model.price = pyo.Param(battery.steps, mutable=True, initialize=0.0)
        model.end_value = pyo.Param(mutable=True, initialize=0.0)
        sales = sum(hours * model.price[t] * model.export_mw[t] for t, hours in enumerate(part_h.tolist()))
        end_mwh = battery.e_mwh[battery.steps.last()]
        model.cost = pyo.Objective(expr=battery.cost - sales - model.end_value * end_mwh)

    def value_per_mwh(self, e_mwh: float, wind_mw: np.ndarray, prices: np.ndarray, end_value_per_mwh: float) -> float:
        """What one more MWh in the battery adds to the plan's revenue."""
        problem = self._problem
        model, battery = problem.model, problem.plant.battery
        # At an empty or full battery the dual is not unique, so ask just inside.
        margin_mwh = LEVEL_MARGIN_SHARE * min(battery.max_e_mwh - battery.min_e_mwh, problem.plant.grid_mw)
        start_mwh = min(max(e_mwh, battery.min_e_mwh + margin_mwh), battery.max_e_mwh - margin_mwh)
        problem.load(wind_mw, start_mwh)
        model.price.store_values(dict(enumerate(prices.tolist())), check=False)
        model.end_value.value = float(end_value_per_mwh)
        problem.optimum()
        (cost_per_mwh,) = problem.session.duals([model.battery.balance[0]])
        return -float(cost_per_mwh)
