"""The constraints that do not depend on the power flow equations. `operation.py` says how to add one."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo

from gridstore.network.case import Case
from gridstore.opf.components import Relation, declare, declare_in_mw, mark_lazy
from gridstore.opf.variables import POWER_NAMES, Variables


def add_power_balance(
    block: pyo.Block, case: Case, variables: Variables, outflows: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """supply − what leaves through the network = demand, at each node

    Returns the rows (step × node) for each power in `outflows`. Their multipliers are the nodal prices.
    """
    injections_at = _injections_by_node(case, variables)
    balances = {}
    for power, outflow in outflows.items():
        injected = variables.power[power]
        demand = variables.parameters[f"demand_{POWER_NAMES[power]}"]
        rows = {}
        for node, label in enumerate(case.grid.labels):
            for t in variables.steps:
                supply = sum(sign * injected[t, column] for column, sign in injections_at[node])
                rows[label, t] = supply - outflow[t, node] == demand[t, node]
        balance = declare_in_mw(block, f"balance_{power}", rows, variables.base_mw)
        balances[power] = np.fromiter(balance.values(), dtype=object).reshape(-1, len(variables.steps)).T
    return balances


def _injections_by_node(case: Case, variables: Variables) -> list[list[tuple[int, float]]]:
    """For each node, its columns of `variables.power`, each with the sign that turns its power into supply."""
    injections_at: list[list[tuple[int, float]]] = [[] for _ in case.grid.labels]
    for unit in variables.modelled_units.tolist():
        injections_at[case.units.node[unit]].append((unit, float(case.units.sign[unit])))
    for column, store in enumerate(case.stores, len(variables.unit_keys)):
        injections_at[store.node].append((column, -1.0))
    return injections_at


def add_angle_limits(block: pyo.Block, case: Case, variables: Variables) -> None:
    """min_angle ≤ θ_from − θ_to ≤ max_angle"""
    va = variables.va
    low, high = case.branch.min_angle_rad, case.branch.max_angle_rad
    limited = np.isfinite(low) | np.isfinite(high)
    rows = {}
    for branch, t in np.argwhere(limited.T).tolist():
        from_node, to_node = case.grid.branches.node[branch]
        rows[branch, t] = (float(low[t, branch]), va[t, from_node] - va[t, to_node], float(high[t, branch]))
    mark_lazy(block, declare(block, "angle_limit", rows))


def ramp_rows(p: np.ndarray, ramp_mw_per_h: np.ndarray, step_h: np.ndarray) -> dict[tuple[int, int], Relation]:
    """|P[t] − P[t−1]| ≤ ramp · the time between the two steps' starts, by (unit, t) of (step × unit) arrays"""
    rows = {}
    max_change_mw = ramp_mw_per_h[1:] * step_h[:-1, None]
    for unit, t in np.argwhere(np.isfinite(max_change_mw).T).tolist():
        limit_mw = max_change_mw[t, unit]
        rows[unit, t + 1] = (-limit_mw, p[t + 1, unit] - p[t, unit], limit_mw)
    return rows


def add_ramp_limits(block: pyo.Block, case: Case, variables: Variables) -> None:
    """The rows of `ramp_rows`. The first step has one only if the case says what came before it."""
    p, keys = variables.power["p"], variables.unit_keys
    ramp_mw_per_h = case.units.ramp_mw_per_h
    rows = {(*keys[unit], t): row for (unit, t), row in ramp_rows(p, ramp_mw_per_h, case.step_h).items()}
    if case.before is not None:
        p_before = variables.parameters["p_before_mw"][0]
        max_first_change_mw = ramp_mw_per_h[0] * case.before.step_h
        for unit in np.flatnonzero(np.isfinite(max_first_change_mw)).tolist():
            limit_mw = max_first_change_mw[unit]
            rows[*keys[unit], 0] = (-limit_mw, p[0, unit] - p_before[unit], limit_mw)
    declare_in_mw(block, "ramp_limit", rows, variables.base_mw)


def add_converter_limits(block: pyo.Block, case: Case, variables: Variables) -> None:
    """P² + Q² ≤ sn_mva², for wind farms"""
    p, q, keys = variables.power["p"], variables.power["q"], variables.unit_keys
    rows = {}
    for unit, sn_mva in enumerate(case.units.converter_mva.tolist()):
        if 0 < sn_mva < np.inf:
            for t in variables.steps:
                rows[*keys[unit], t] = (p[t, unit] / sn_mva) ** 2 + (q[t, unit] / sn_mva) ** 2 <= 1
    declare(block, "converter_limit", rows)


def add_shedding_power_factor(block: pyo.Block, case: Case, variables: Variables) -> None:
    """Q = P · demanded Q / demanded P, so that a load that is shed keeps its power factor"""
    p, q, keys = variables.power["p"], variables.power["q"], variables.unit_keys
    mvar_per_mw = variables.parameters["shed_mvar_per_mw"]
    unshed_mvar = variables.parameters["unshed_mvar"]
    rows = {}
    for at, unit in enumerate(np.flatnonzero(case.units.sheddable)):
        for t in variables.steps:
            rows[*keys[unit], t] = q[t, unit] - mvar_per_mw[t, at] * p[t, unit] == unshed_mvar[t, at]
    declare_in_mw(block, "shed_power_factor", rows, variables.base_mw)
