"""The best that a plant could do if it knew the future."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Expression
from gridstore.merchant.market import Clock, Market
from gridstore.merchant.model import PlantModel, solved_values
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.settlement import Settlement, SinglePrice
from gridstore.solvers.compile import paused_gc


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
            self._schedule = ForesightModel(self.plant, self.settlement, market).solve()
        return self._schedule


class Schedule(NamedTuple):
    """The bid, the battery's power and the wind to use at each step of a market."""

    bid_mw: np.ndarray
    p_mw: np.ndarray
    wind_mw: np.ndarray


class ForesightModel:
    """Maximise step length · Σ the revenue per hour − the battery's cost, over a whole market."""

    def __init__(self, plant: Plant, settlement: Settlement, market: Market) -> None:
        clock = market.clock
        self._bid_periods = None if isinstance(settlement, SinglePrice) else settlement.bid_periods(clock)
        self._problem = PlantModel(plant, np.full(len(clock), clock.step_h))
        model = self._problem.model
        with paused_gc():
            if self._bid_periods is None:
                revenues_per_h = _export_revenues(model, market)
            else:
                _add_bids(model, plant, settlement, clock)
                _add_imbalances(model, settlement, clock)
                revenues_per_h = _settled_revenues(model, settlement, market)
            revenue = clock.step_h * pyo.quicksum(revenues_per_h) - model.battery.cost
            model.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
            self._problem.load(market["wind_mw"], plant.start_mwh)

    def charge_for_draining(self, price_per_mwh: float) -> None:
        """Take price · drained off the objective, with drained ≥ 0 and drained ≥ the first level − the last."""
        model = self._problem.model
        battery = model.battery
        model.drained_mwh = pyo.Var(within=pyo.NonNegativeReals)
        end_mwh = battery.e_mwh[battery.steps.last()]
        model.draining = pyo.Constraint(expr=model.drained_mwh >= self._problem.plant.start_mwh - end_mwh)
        model.revenue.set_value(model.revenue.expr - price_per_mwh * model.drained_mwh)

    def solve(self) -> Schedule:
        with paused_gc():
            p_mw, wind_mw = self._problem.solve()
        if self._bid_periods is None:
            return Schedule(np.zeros(len(p_mw)), p_mw, wind_mw)
        return Schedule(solved_values(self._problem.model.bid_mw)[self._bid_periods], p_mw, wind_mw)


def _add_bids(model: pyo.ConcreteModel, plant: Plant, settlement: Settlement, clock: Clock) -> None:
    """−import limit ≤ bid ≤ the connection's limit in each bidding period, and bid = 0 in one that has no gate."""
    periods = settlement.bid_periods(clock)
    open_periods = {int(periods[t]) for _, steps in settlement.gates(clock) for t in steps}

    def bounds_mw(_: pyo.ConcreteModel, period: int) -> tuple[float, float]:
        return (-plant.import_mw, plant.grid_mw) if period in open_periods else (0, 0)

    model.bid_mw = pyo.Var(range(periods[-1] + 1), bounds=bounds_mw)


def _add_imbalances(model: pyo.ConcreteModel, settlement: Settlement, clock: Clock) -> None:
    """Σ (export − bid) = number of steps · (surplus − shortage), over the steps of each settlement period."""
    bid_period = settlement.bid_periods(clock)
    imbalance_period = settlement.imbalance_periods(clock)
    periods = range(imbalance_period[-1] + 1)
    model.surplus_mw = pyo.Var(periods, within=pyo.NonNegativeReals)
    model.shortage_mw = pyo.Var(periods, within=pyo.NonNegativeReals)
    deviations_mw: list[list[Expression]] = [[] for _ in periods]
    for t in model.battery.steps:
        deviations_mw[imbalance_period[t]].append(model.export_mw[t] - model.bid_mw[int(bid_period[t])])

    def imbalance(m: pyo.ConcreteModel, period: int) -> Expression:
        by_step = deviations_mw[period]
        return sum(by_step) == len(by_step) * (m.surplus_mw[period] - m.shortage_mw[period])

    model.imbalance = pyo.Constraint(periods, rule=imbalance)


def _export_revenues(model: pyo.ConcreteModel, market: Market) -> Iterator[Expression]:
    """price · export at each step."""
    return (price * model.export_mw[t] for t, price in enumerate(market["price"].tolist()))


def _settled_revenues(model: pyo.ConcreteModel, settlement: Settlement, market: Market) -> Iterator[Expression]:
    """contract price · bid + surplus price · surplus − shortage price · shortage, as a term for each variable."""
    surplus_price, shortage_price = settlement.deviation_prices(market)
    bid_periods = settlement.bid_periods(market.clock)
    imbalance_periods = settlement.imbalance_periods(market.clock)
    for power_mw, periods, prices in (
        (model.bid_mw, bid_periods, settlement.contract_price(market)),
        (model.surplus_mw, imbalance_periods, surplus_price),
        (model.shortage_mw, imbalance_periods, -shortage_price),
    ):
        # A power holds for all steps of its period, so it earns the sum of their prices.
        price_sums = np.bincount(periods, prices).tolist()
        for period, price_sum in enumerate(price_sums):
            yield price_sum * power_mw[period]
