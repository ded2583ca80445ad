"""The bound: the best that a plant could do if it knew the future."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridstore.merchant.market import Clock, Market
from gridstore.merchant.model import PlantModel, solved
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.settlement import Settlement, SinglePrice
from gridstore.solvers.compile import paused_gc


def _add_trade(model: Any, plant: Plant, settlement: Settlement, market: Market) -> Iterator[Any]:
    """export − bid = surplus − shortage over each settlement period. Yields the revenue's terms, per hour."""
    clock, steps = market.clock, model.battery.steps
    if isinstance(settlement, SinglePrice):
        yield from (price * model.export_mw[t] for t, price in enumerate(market["price"].tolist()))
        return
    surplus_price, shortage_price = settlement.deviation_prices(market)
    bidding, settling = settlement.bid_periods(clock), settlement.imbalance_periods(clock)
    offered = {int(bidding[t]) for _, days in settlement.gates(clock) for t in days}
    model.bid_mw = pyo.Var(
        range(bidding[-1] + 1), bounds=lambda _, k: (-plant.import_mw, plant.grid_mw) if k in offered else (0, 0)
    )
    periods, counts = range(settling[-1] + 1), np.bincount(settling)
    model.surplus_mw = pyo.Var(periods, within=pyo.NonNegativeReals)
    model.shortage_mw = pyo.Var(periods, within=pyo.NonNegativeReals)
    deviations: list[list[Any]] = [[] for _ in periods]
    for t in steps:
        deviations[settling[t]].append(model.export_mw[t] - model.bid_mw[int(bidding[t])])
    model.imbalance = pyo.Constraint(
        periods, rule=lambda m, k: sum(deviations[k]) == int(counts[k]) * (m.surplus_mw[k] - m.shortage_mw[k])
    )
    for variable, groups, prices in (
        (model.bid_mw, bidding, settlement.contract_price(market)),
        (model.surplus_mw, settling, surplus_price),
        (model.shortage_mw, settling, -shortage_price),
    ):
        yield from (price * variable[k] for k, price in enumerate(np.bincount(groups, prices).tolist()))


class Prescient(Policy):
    """Optimises bids and dispatch over the whole market at once, under any settlement.

    It alone obeys the battery's hard end condition, so it bounds other policies when that is "free".
    """

    sees_future = True

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, settlement, clock)
        self._plan: list[tuple[float, float]] = []

    def _optimise(self, now: Moment) -> None:
        plant, settlement, clock = self.plant, self.settlement, self.clock
        market = Market(
            clock, {name: now[name] for name in ("price", settlement.surplus_column, settlement.shortage_column)}
        )
        problem = PlantModel(plant, np.full(len(clock), clock.step_h))
        model = problem.model
        with paused_gc():
            revenue = clock.step_h * pyo.quicksum(_add_trade(model, plant, settlement, market)) - model.battery.cost
            model.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
            problem.load(now["wind_mw"], plant.start_mwh)
            self._plan = list(zip(*(powers.tolist() for powers in problem.solve()), strict=True))
        if model.component("bid_mw") is not None:
            self._bid_mw = solved(model.bid_mw)[settlement.bid_periods(clock)]

    def bid(self, now: Moment, steps: range) -> Any:
        if not self._plan:
            self._optimise(now)
        return self._bid_mw[steps.start : steps.stop]

    def dispatch(self, now: Moment) -> tuple[float, float]:
        if not self._plan:
            self._optimise(now)
        return self._plan[now.step]
