"""The model of a plant that knows all the wind and prices of a market, or of a stretch of one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Expression, SolverOptions
from gridstore.merchant.market import Market
from gridstore.merchant.model import PlantModel, solved_values
from gridstore.merchant.plant import Plant
from gridstore.merchant.settlement import Settlement, SinglePrice
from gridstore.solvers.compile import paused_gc


class Schedule(NamedTuple):
    """The bid, the battery's power and the wind to use at each step."""

    bid_mw: np.ndarray
    p_mw: np.ndarray
    wind_mw: np.ndarray


class Terms(NamedTuple):
    """What each step offers: its wind, its prices, its periods, and whether a bid can be made for it."""

    step_h: np.ndarray
    wind_mw: np.ndarray
    contract_price: np.ndarray
    surplus_price: np.ndarray
    shortage_price: np.ndarray
    bid_period: np.ndarray
    imbalance_period: np.ndarray
    has_gate: np.ndarray
    makes_bids: bool

    @classmethod
    def of(cls, market: Market, settlement: Settlement) -> Terms:
        clock = market.clock
        has_gate = np.zeros(len(clock), dtype=bool)
        for _, steps in settlement.gates(clock):
            has_gate[steps.start : steps.stop] = True
        surplus_price, shortage_price = settlement.deviation_prices(market)
        return cls(
            step_h=np.full(len(clock), clock.step_h),
            wind_mw=market["wind_mw"],
            contract_price=settlement.contract_price(market),
            surplus_price=surplus_price,
            shortage_price=shortage_price,
            bid_period=settlement.bid_periods(clock),
            imbalance_period=settlement.imbalance_periods(clock),
            has_gate=has_gate,
            makes_bids=not isinstance(settlement, SinglePrice),
        )

    def within(self, steps: slice) -> Terms:
        """The terms of some steps, with their periods counted from 0 again."""
        part = Terms._make(field[steps] if isinstance(field, np.ndarray) else field for field in self)
        return part._replace(
            bid_period=part.bid_period - part.bid_period[0],
            imbalance_period=part.imbalance_period - part.imbalance_period[0],
        )


class ForesightModel(PlantModel):
    """Maximise step length · Σ the revenue per hour − the battery's cost.

    Attributes:
        terms: The wind and the prices.
        draining_charge: The level and the price of `charge_for_draining`, if that was called.
    """

    def __init__(self, plant: Plant, terms: Terms, options: SolverOptions | None = None) -> None:
        super().__init__(plant, terms.step_h, options)
        self.terms = terms
        self.draining_charge: tuple[float, float] | None = None
        model = self.model
        with paused_gc():
            if terms.makes_bids:
                _add_bids(model, plant, terms)
                _add_imbalances(model, terms)
                revenues_per_h = _settled_revenues(model, terms)
            else:
                revenues_per_h = _export_revenues(model, terms)
            revenue = terms.step_h.item(0) * pyo.quicksum(revenues_per_h) - model.battery.cost
            model.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
            self.load(terms.wind_mw, plant.start_mwh)

    @property
    def end_mwh(self) -> Expression:
        """The variable of the last level."""
        battery = self.model.battery
        return battery.e_mwh[battery.steps.last()]

    def add_to_revenue(self, amount: Expression) -> None:
        self.model.revenue.set_value(self.model.revenue.expr + amount)

    def charge_for_draining(self, level_mwh: float, price_per_mwh: float) -> None:
        """Take price · drained off the revenue, with drained ≥ 0 and drained ≥ the level − the last level."""
        self.draining_charge = level_mwh, price_per_mwh
        model = self.model
        model.drained_mwh = pyo.Var(within=pyo.NonNegativeReals)
        model.draining = pyo.Constraint(expr=model.drained_mwh >= level_mwh - self.end_mwh)
        self.add_to_revenue(-price_per_mwh * model.drained_mwh)

    def _likely_overlaps(self) -> set[int]:
        """Where buying is paid for. Switching only the steps that overlap would move the loop on, one solve each."""
        terms = self.terms
        prices = terms.contract_price.clip(terms.surplus_price, terms.shortage_price)
        return set(np.flatnonzero(prices < 0).tolist()) if self.plant.grid_charging else set()

    def schedule(self) -> Schedule:
        """The last optimum."""
        p_mw, wind_mw = self.powers_mw()
        if not self.terms.makes_bids:
            return Schedule(np.zeros(len(p_mw)), p_mw, wind_mw)
        return Schedule(solved_values(self.model.bid_mw)[self.terms.bid_period], p_mw, wind_mw)


def _add_bids(model: pyo.ConcreteModel, plant: Plant, terms: Terms) -> None:
    """−import limit ≤ bid ≤ the connection's limit in each bidding period, and bid = 0 in one that has no gate."""
    open_periods = set(terms.bid_period[terms.has_gate].tolist())

    def bounds_mw(_: pyo.ConcreteModel, period: int) -> tuple[float, float]:
        return (-plant.import_mw, plant.grid_mw) if period in open_periods else (0, 0)

    model.bid_mw = pyo.Var(range(terms.bid_period[-1] + 1), bounds=bounds_mw)


def _add_imbalances(model: pyo.ConcreteModel, terms: Terms) -> None:
    """Σ (export − bid) = number of steps · (surplus − shortage), over the steps of each settlement period."""
    periods = range(terms.imbalance_period[-1] + 1)
    model.surplus_mw = pyo.Var(periods, within=pyo.NonNegativeReals)
    model.shortage_mw = pyo.Var(periods, within=pyo.NonNegativeReals)
    deviations_mw: list[list[Expression]] = [[] for _ in periods]
    for t in model.battery.steps:
        deviations_mw[terms.imbalance_period[t]].append(model.export_mw[t] - model.bid_mw[int(terms.bid_period[t])])

    def imbalance(m: pyo.ConcreteModel, period: int) -> Expression:
        by_step = deviations_mw[period]
        return sum(by_step) == len(by_step) * (m.surplus_mw[period] - m.shortage_mw[period])

    model.imbalance = pyo.Constraint(periods, rule=imbalance)


def _export_revenues(model: pyo.ConcreteModel, terms: Terms) -> Iterator[Expression]:
    """price · export at each step."""
    return (price * model.export_mw[t] for t, price in enumerate(terms.contract_price.tolist()))


def _settled_revenues(model: pyo.ConcreteModel, terms: Terms) -> Iterator[Expression]:
    """contract price · bid + surplus price · surplus − shortage price · shortage, as a term for each variable."""
    for power_mw, periods, prices in (
        (model.bid_mw, terms.bid_period, terms.contract_price),
        (model.surplus_mw, terms.imbalance_period, terms.surplus_price),
        (model.shortage_mw, terms.imbalance_period, -terms.shortage_price),
    ):
        # A power holds for all steps of its period, so it earns the sum of their prices.
        price_sums = np.bincount(periods, prices).tolist()
        for period, price_sum in enumerate(price_sums):
            yield price_sum * power_mw[period]
