"""The cost of a solved state, from plain numbers. `objective.py` states the same cost for the solver."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gridstore.network.case import Case
from gridstore.opf.state import State


def step_costs(case: Case, state: State) -> dict[str, np.ndarray]:
    """The cost of each step, by kind."""
    totals: dict[str, np.ndarray] = {}
    for costs_of in (_cost_curves, _curtailment_and_shedding, _batteries):
        for kind, by_step in costs_of(case, state):
            totals[kind] = totals.get(kind, 0.0) + by_step
    return totals


def grid_step_costs(case: Case, state: State) -> np.ndarray:
    """The cost of each step, without the batteries' own costs of cycling and of their last level."""
    parts = [*_cost_curves(case, state), *_curtailment_and_shedding(case, state)]
    return sum((by_step for _, by_step in parts), start=np.zeros(len(case.times)))


def _cost_curves(case: Case, state: State) -> Iterator[tuple[str, np.ndarray]]:
    for cost in case.costs:
        if cost.power == "p" or case.settings.reactive:
            powers = state.p_mw if cost.power == "p" else state.q_mvar
            yield cost.table, case.step_h * cost.per_hour(powers[:, cost.column])


def _curtailment_and_shedding(case: Case, state: State) -> Iterator[tuple[str, np.ndarray]]:
    units = case.units
    for kind, table in (("curtailment", "sgen"), ("shedding", "load")):
        priced = np.flatnonzero((units.table == table) & (units.reduction_cost_per_mwh > 0))
        if priced.size:
            lost_mw = units.p_max_mw[:, priced] - state.p_mw[:, priced]
            yield kind, case.step_h * (lost_mw @ units.reduction_cost_per_mwh[priced])
    if case.settings.shed_cost_per_mwh:
        # Loads that are cut off from every source are not in the model, but count as shed.
        yield "shedding", case.step_h * case.unserved_mw.sum(axis=1) * case.settings.shed_cost_per_mwh


def _batteries(case: Case, state: State) -> Iterator[tuple[str, np.ndarray]]:
    for at, store in enumerate(case.stores):
        drawn_mwh = case.step_h * state.p_mw[:, len(case.units.row) + at]
        yield "battery_cycling", store.battery.cycling_cost(np.maximum(drawn_mwh, 0), np.maximum(-drawn_mwh, 0))
        terminal = np.zeros(len(case.times))
        terminal[-1] = store.battery.terminal_cost(state.e_mwh[-1, at])
        yield "battery_terminal", terminal
