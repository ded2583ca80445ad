"""The model of a grid whose batteries have target powers, from which they may deviate.

It has no energy balance. The caller turns the batteries' levels into limits on their powers, so without ramps the
steps are independent of each other.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridstore.digest import digest
from gridstore.network.case import Case
from gridstore.network.stores import Store
from gridstore.opf.batteries import battery_base_mw
from gridstore.opf.components import declare_in_mw, mark_scale, parameters, set_bounds, variables
from gridstore.opf.model import SolverChoice, build_model
from gridstore.opf.operation import Operation, structure
from gridstore.opf.state import State, read_state
from gridstore.planning.window_plan import dearest_price_per_mwh
from gridstore.solvers import Session
from gridstore.solvers.compile import paused_gc
from gridstore.storage import StepLimits

DEVIATION_PENALTY = 10  # the price of a MWh of deviation, in units of the dearest price
SHEDDING_WEIGHT = 1000  # the MW of deviation that are worth a MW of load

Goal = Literal["cost and deviation", "deviation", "cost"]


class Targets(NamedTuple):
    """The batteries' target powers and their limits (step × battery), and the load that the plan sheds (by step)."""

    p_mw: np.ndarray
    min_p_mw: np.ndarray
    max_p_mw: np.ndarray
    shed_mw: np.ndarray


class Departure(NamedTuple):
    """In one step: the sum of the batteries' distances from their targets, and the load shed beyond the plan's."""

    deviation_mw: float
    extra_shed_mw: float


def shed_mw(case: Case, state: State) -> np.ndarray:
    """The load that is shed in each step."""
    sheddable = np.flatnonzero(case.units.sheddable)
    return np.asarray((case.units.p_max_mw[:, sheddable] - state.p_mw[:, sheddable]).sum(axis=1))


def departure(state: State, state_shed_mw: float, targets: Targets) -> Departure:
    """How far a state of one step is from the plan."""
    unit_count = state.p_mw.shape[1] - targets.p_mw.shape[1]
    deviation_mw = np.abs(state.p_mw[:, unit_count:] - targets.p_mw).sum()
    return Departure(float(deviation_mw), max(float(state_shed_mw - targets.shed_mw[0]), 0.0))


def without_end_condition(store: Store, soc_percent: float) -> Store:
    battery = replace(
        store.battery, soc_percent=soc_percent, terminal="free", terminal_soc_percent=None, terminal_price_per_mwh=None
    )
    return replace(store, battery=battery)


def deviation_base_mw(stores: tuple[Store, ...], base_mw: float) -> float:
    """The scale of a deviation and its tolerance, which is the smallest battery's."""
    return min((battery_base_mw(store.size_mw, base_mw) for store in stores), default=base_mw)


class DeviationModel:
    """Solves cases of one grid in turn for one goal, and rebuilds only when it must. `whole` is the whole horizon."""

    # All three exist from the first solve on.
    _operation: Operation
    _session: Session
    _target_mw: np.ndarray

    def __init__(self, choice: SolverChoice, whole: Case, goal: Goal) -> None:
        self._choice, self._goal = choice, goal
        self._base_mw = whole.base_mw
        self._stores = whole.stores
        self._structure = ""

    def solve(self, case: Case, targets: Targets, most: Departure | None = None) -> State | None:
        """The optimum that departs from the plan by at `most` so much, or None. Its levels mean nothing."""
        # The limits of each step come with the targets, so they need not tell one model from another.
        needed = digest(structure(replace(case, stores=())))
        stores = tuple(replace(store, limits=StepLimits.of(store.battery, len(case.times))) for store in self._stores)
        case = replace(case, stores=stores)
        if needed != self._structure:
            self._build(case)
            self._structure = needed
        self._load(case, targets, most)
        if not self._session.solve().optimal:
            return None
        return read_state(self._operation, self._session)

    @paused_gc()
    def _build(self, case: Case) -> None:
        stores = tuple(without_end_condition(store, _any_soc_percent(store)) for store in case.stores)
        self._operation = build_model(replace(case, stores=stores), self._base_mw)
        model = self._operation.block
        for store in self._operation.stores:
            store.balance.deactivate()
        self._add_deviation(case)
        steps = range(len(case.times))
        if self._goal == "cost and deviation":
            model.penalty_per_mwh = pyo.Param(initialize=1.0, mutable=True)
            deviation_mwh = pyo.quicksum(float(case.step_h[t]) * model.deviation_mw[t] for t in steps)
            model.objective.expr = model.cost + model.penalty_per_mwh * deviation_mwh
        else:
            self._add_extra_shedding(case)
        if self._goal == "deviation":
            terms = (model.deviation_mw[t] + SHEDDING_WEIGHT * model.extra_shed_mw[t] for t in steps)
            model.objective.expr = pyo.quicksum(terms)
        self._session = self._choice.open(model)

    def _add_deviation(self, case: Case) -> None:
        """P = target + above − below for each battery, and deviation = Σ (above + below)"""
        model = self._operation.block
        labels = [store.label for store in case.stores]
        steps = range(len(case.times))
        zeros = np.zeros((len(steps), len(labels)))
        self._target_mw = parameters(model, "target_mw", labels, zeros)
        above = variables(model, "above_mw", labels, zeros, zeros + np.inf, start=0.0)
        below = variables(model, "below_mw", labels, zeros, zeros + np.inf, start=0.0)
        model.deviation_mw = pyo.Var(steps, initialize=0.0)
        base_mw = deviation_base_mw(case.stores, self._base_mw)
        for component in (model.above_mw, model.below_mw, model.deviation_mw):
            mark_scale(model, component, base_mw)

        rows = {}
        for at, store in enumerate(self._operation.stores):
            for t in steps:
                rows[labels[at], t] = store.p_mw[t] - above[t, at] + below[t, at] == self._target_mw[t, at]
        declare_in_mw(model, "target", rows, base_mw)
        totals = {t: model.deviation_mw[t] - sum(above[t]) - sum(below[t]) == 0 for t in steps}
        declare_in_mw(model, "total_deviation", totals, base_mw)

    def _add_extra_shedding(self, case: Case) -> None:
        """Σ load served + extra shedding ≥ the load that must be served, with extra shedding ≥ 0"""
        model = self._operation.block
        steps = range(len(case.times))
        served_mw = self._operation.variables.power["p"][:, np.flatnonzero(case.units.sheddable)]
        model.to_serve_mw = pyo.Param(steps, initialize=0.0, mutable=True)
        model.extra_shed_mw = pyo.Var(steps, bounds=(0, None), initialize=0.0)
        mark_scale(model, model.extra_shed_mw, self._base_mw)
        rows = {t: sum(served_mw[t]) + model.extra_shed_mw[t] >= model.to_serve_mw[t] for t in steps}
        declare_in_mw(model, "served_load", rows, self._base_mw)

    def _load(self, case: Case, targets: Targets, most: Departure | None) -> None:
        operation = self._operation
        model = operation.block
        operation.load(case)
        for item, p_mw in zip(self._target_mw.flat, targets.p_mw.ravel().tolist(), strict=True):
            item.set_value(p_mw)
        for at, store in enumerate(operation.stores):
            low_mw, high_mw = targets.min_p_mw[:, at], targets.max_p_mw[:, at]
            set_bounds(_entries(store.charge_mw), np.maximum(low_mw, 0), np.maximum(high_mw, 0))
            set_bounds(_entries(store.discharge_mw), np.maximum(-high_mw, 0), np.maximum(-low_mw, 0))
        if self._goal == "cost and deviation":
            model.penalty_per_mwh = DEVIATION_PENALTY * dearest_price_per_mwh(case, self._base_mw)
        else:
            demand_mw = case.units.p_max_mw[:, case.units.sheddable].sum(axis=1)
            model.to_serve_mw.store_values(dict(enumerate((demand_mw - targets.shed_mw).tolist())))
        if most is not None:
            model.deviation_mw.setub(most.deviation_mw)
            model.extra_shed_mw.setub(most.extra_shed_mw)


def _any_soc_percent(store: Store) -> float:
    """A starting level that the battery accepts."""
    return 100.0 if np.isfinite(store.battery.max_e_mwh) else 0.0


def _entries(variable: pyo.Var) -> np.ndarray:
    return np.fromiter(variable.values(), dtype=object)
