"""Rolling re-optimisation: a plan on simple forecasts values the stored energy, and each price is held against that."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from gridstore.errors import InputError
from gridstore.merchant.forecast import Forecaster, spread
from gridstore.merchant.market import Clock, read_market
from gridstore.merchant.model import PlantModel
from gridstore.merchant.plant import Plant, open_ended, require_plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.settlement import Settlement, SinglePrice
from gridstore.storage import coefficients

BLOCKS_H = (1, 1, 2, 2, 3, 3, 4, 4, 4, 12, 12, 24)
MIN_HISTORY_H = 2 * sum(BLOCKS_H)
# Each block is planned as parts of these lengths, for its cheaper and its dearer steps. A mean price alone
# would hide the swings that make a reserve worth keeping.
PARTS = np.array([0.75, 0.25])
STALE_SHARE = 0.25  # of the capacity: once the level has moved this far, its value is worked out anew


class Reoptimise(Policy):
    """Sells from the store when the price beats the value of stored energy, and charges when it falls short.

    That value is the dual of the energy balance in a plan for the next three days. Make one with `fit`.
    """

    def __init__(self, wind: Forecaster, price: Forecaster, step_h: float) -> None:
        self._wind, self._price, self._step_h = wind, price, step_h

    @classmethod
    def fit(cls, plant: Plant, history: pd.DataFrame, *, every_h: float = 1.0) -> Reoptimise:
        """Learn the forecasts from a history with the market's step. The plan is renewed every `every_h` hours.

        `wind_forecast_mw` and `price_forecast` are used if the history has them; the market then needs them too.
        """
        if not (isinstance(every_h, Real) and 0 < float(every_h) <= 24):
            raise InputError(f"every_h is {every_h!r}, but must be above 0 and at most 24.")
        require_plant(plant)
        data = read_market(history, plant.wind_mw, name="The history", optional=("wind_forecast_mw", "price_forecast"))
        step_h = data.clock.step_h
        if (span_h := len(data.clock) * step_h) < MIN_HISTORY_H - 1e-6:
            raise InputError(f"The history covers {span_h:g} h, but the forecasts need at least {MIN_HISTORY_H} h.")
        edges = np.cumsum([max(round(hours / step_h), 1) for hours in (every_h, *BLOCKS_H)])
        wind = Forecaster.fit(data, "wind_mw", "wind_forecast_mw", edges)
        return cls(wind, Forecaster.fit(data, "price", "price_forecast", edges), step_h)

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        if not isinstance(settlement, SinglePrice):
            raise InputError(f"Reoptimise makes no bids, so it needs SinglePrice(), not {settlement!r}.")
        if not math.isclose(clock.step_h, self._step_h):
            raise InputError(f"The market has steps of {clock.step_h:g} h, but the history had {self._step_h:g} h.")
        super().start(plant, settlement, clock)
        self._plan = _Plan(plant, np.outer(np.diff(self._price.edges) * clock.step_h, PARTS).ravel())
        self._valued_mwh = self._buy_below = self._sell_above = 0.0

    def _revalue(self, now: Moment) -> None:
        battery, edges = self.plant.battery, self._price.edges
        wind_mw, price = (
            forecast(now[column], now[forecast.published] if forecast.published else np.empty(0), self.clock)
            for forecast, column in ((self._wind, "wind_mw"), (self._price, "price"))
        )
        _, stored, drained = coefficients(battery, 1.0)
        end_value = max(price[-1] - battery.discharge_cost_per_mwh, 0.0) / drained
        price = spread(price, now["price"], np.diff(edges), PARTS, self.clock)
        if (beyond := now.step + (edges[:-1] + edges[1:]) / 2 > len(self.clock)).any():
            # Nothing is earned after the market ends, so trading there must gain nothing.
            end_value = (battery.terminal_price_per_mwh or 0.0) if battery.terminal == "value" else 0.0
            wind_mw[beyond], price[beyond] = 0.0, end_value
        wind_mw = wind_mw.clip(0, self.plant.wind_mw).repeat(len(PARTS))
        value = self._plan.value(now.e_mwh, wind_mw, price.ravel(), end_value)
        self._buy_below = value * stored - battery.charge_cost_per_mwh
        self._sell_above = value * drained + battery.discharge_cost_per_mwh
        self._valued_mwh = now.e_mwh

    def dispatch(self, now: Moment) -> tuple[float, float]:
        plant = self.plant
        if now.step % self._price.edges[0] == 0 or (
            abs(now.e_mwh - self._valued_mwh) > STALE_SHARE * plant.battery.max_e_mwh
        ):
            self._revalue(now)
        price, wind_mw = now["price"].item(now.step), now["wind_mw"].item(now.step)
        used_mw = wind_mw if price >= 0 else 0.0
        if price < self._buy_below:
            return wind_mw + plant.import_mw, used_mw
        # Wind that would be curtailed is free to store.
        spare_mw = (max(wind_mw - plant.grid_mw, 0.0) if price >= 0 else wind_mw) * (self._buy_below >= 0)
        if price > self._sell_above and not spare_mw:
            return -plant.grid_mw, used_mw
        return spare_mw, used_mw


class _Plan:
    """One linear programme that HiGHS keeps; each solve changes only its prices, wind and starting level.

    It gives a value and is never carried out, so it needs no binary switch, which would leave it without duals.
    """

    def __init__(self, plant: Plant, block_h: np.ndarray) -> None:
        self._problem = PlantModel(open_ended(plant), block_h)
        model = self._problem.model
        battery = model.battery
        model.price = pyo.Param(battery.steps, mutable=True, initialize=0.0)
        model.end_value = pyo.Param(mutable=True, initialize=0.0)
        sales = sum(hours * model.price[t] * model.export_mw[t] for t, hours in enumerate(block_h.tolist()))
        model.cost = pyo.Objective(expr=battery.cost - sales - model.end_value * battery.e_mwh[battery.steps.last()])

    def value(self, e_mwh: float, wind_mw: np.ndarray, price: np.ndarray, end_value: float) -> float:
        """What one more MWh in the store adds to the plan's revenue."""
        model, battery = self._problem.model, self._problem.plant.battery
        # At an empty or full store the dual is not unique, so ask just inside.
        margin_mwh = 1e-3 * min(battery.max_e_mwh - battery.min_e_mwh, self._problem.plant.grid_mw)
        self._problem.load(wind_mw, min(max(e_mwh, battery.min_e_mwh + margin_mwh), battery.max_e_mwh - margin_mwh))
        model.price.store_values(dict(enumerate(price.tolist())), check=False)
        model.end_value.value = float(end_value)
        self._problem.optimum()
        return -float(self._problem.session.duals([model.battery.balance[0]])[0])
