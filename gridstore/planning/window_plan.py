"""A window's plan on its forecast, also where the forecast has no solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from gridstore.errors import InfeasibleError, SolverError
from gridstore.network.case import Case
from gridstore.opf.components import mark_scale
from gridstore.opf.model import ReusedModel, SolverChoice
from gridstore.opf.operation import Operation
from gridstore.opf.state import State, read_state

# What a MWh of violation costs, in units of the dearest price. The grid comes before a battery's end level.
END_LEVEL_PENALTY = 20
BALANCE_PENALTY = 1000


class WindowPlan(NamedTuple):
    """`state` is None if there is no plan. `within_limits` is False if no plan kept every limit of the forecast."""

    state: State | None
    within_limits: bool
    direction_gap: float = 0.0


def has_ramps(case: Case) -> bool:
    return bool(np.isfinite(case.units.ramp_mw_per_h).any())


def dearest_price_per_mwh(case: Case, base_mw: float) -> float:
    """About the steepest slope of any cost, which a penalty has to outweigh."""
    prices = [np.nan_to_num(case.units.reduction_cost_per_mwh).max(initial=0)]
    for cost in case.costs:
        _, linear, quadratic = np.abs(cost.polynomial).max(axis=0)
        prices.append(linear + 2 * quadratic * base_mw + np.abs(cost.lines[:, 1]).max(initial=0))
    for store in case.stores:
        battery = store.battery
        prices.append(abs(battery.charge_cost_per_mwh) + abs(battery.discharge_cost_per_mwh))
        prices.append(abs(battery.terminal_price_per_mwh or 0))
    return float(max(prices)) or 1.0


class _ElasticModel(ReusedModel):
    """The operation in which the power balances and the batteries' end levels may be missed, at a high price."""

    def _build(self, case: Case) -> Operation:
        operation = super()._build(case)
        model = operation.block
        weighted_rows: list[tuple[ConstraintData, float]] = []
        for rows in operation.balance.values():
            for hours, step_rows in zip(case.step_h.tolist(), rows, strict=True):
                weighted_rows += [(row, BALANCE_PENALTY * hours) for row in step_rows]
        for store in operation.stores:
            if store.component("end_level") is not None:
                weighted_rows.append((store.end_level, END_LEVEL_PENALTY))

        model.miss = pyo.Var(range(len(weighted_rows)), ["above", "below"], bounds=(0, None), initialize=0.0)
        mark_scale(model, model.miss, self.base_mw)
        penalties = []
        for at, (row, weight) in enumerate(weighted_rows):
            above, below = model.miss[at, "above"], model.miss[at, "below"]
            left, right = row.expr.args
            row.set_value(left - above + below == right)
            penalties.append(weight * (above + below))
        model.dearest_price_per_mwh = pyo.Param(initialize=1.0, mutable=True)
        model.objective.expr = model.cost + model.dearest_price_per_mwh * pyo.quicksum(penalties)
        return operation

    def _load(self, case: Case) -> None:
        super()._load(case)
        self.operation.block.dearest_price_per_mwh = dearest_price_per_mwh(case, self.base_mw)


class WindowPlanner:
    """Plans window after window. A forecast is only a guess, so one that has no solution does not end the run."""

    def __init__(self, choice: SolverChoice, base_mw: float) -> None:
        self._strict = ReusedModel(choice, base_mw)
        self._elastic = _ElasticModel(choice, base_mw)

    def plan(self, case: Case) -> WindowPlan:
        if not case.stores and not has_ramps(case):
            return WindowPlan(None, within_limits=True)
        for model in (self._strict, self._elastic):
            try:
                direction_gap = model.optimise(case)
            except (InfeasibleError, SolverError):
                # A solver that cannot run at all fails again on the actual values, and is reported there.
                continue
            return WindowPlan(read_state(model.operation, model.session), model is self._strict, direction_gap)
        return WindowPlan(None, within_limits=False)
