"""Keeping units without limits at one bus from passing power round between them at no cost.

Any amount of such power is as good as any other, so a solver drifts, and may take that for a cost without a floor.
Where one unit can stand in for the others at the same price, they rest during the solve. The optimum is the same.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from gridstore.network.case import Case
from gridstore.opf.operation import Operation

# The tables whose units take the power of a bus in pandapower's power flow, lowest first. Equals share it equally.
_RANKS = {"p": {"ext_grid": 0}, "q": {"gen": 0, "dcline": 0, "ext_grid": 1}}
_OTHER_RANK = 2


class _Supplier(NamedTuple):
    """A power in one step, with the sign that turns it into supply. With no `rank`, it never stands in for others."""

    variable: VarData
    sign: float
    rank: int | None


@contextmanager
def without_circulation(
    model: pyo.Block, operations: Collection[Operation], added: Sequence[ConstraintData] = ()
) -> Iterator[None]:
    """Within it, each unit that another can stand in for is held as near to 0 as its limits allow.

    A power that the user has fixed, or has used in the objective or in a row of `added`, is left alone.
    """
    groups = [group for operation in operations for group in _interchangeable(operation)]
    in_use = _variables_in_use(model, operations, added) if groups else set()
    resting: list[tuple[VarData, tuple[float | None, float | None]]] = []
    teams = []
    for group in groups:
        suppliers = [each for each in group if not each.variable.fixed and id(each.variable) not in in_use]
        team = _stand_ins(suppliers)
        if not team:
            continue
        teams.append(team)
        for variable, _, _ in suppliers:
            if variable is not team[0].variable and None in variable.bounds:
                resting.append((variable, variable.bounds))
                low, high = variable.bounds
                nearest = float(np.clip(0.0, -np.inf if low is None else low, high))
                variable.bounds = nearest, nearest
    try:
        yield
    finally:
        for variable, bounds in resting:
            variable.bounds = bounds
    for team in teams:
        share = sum(sign * variable.value for variable, sign, _ in team) / len(team)
        for variable, sign, _ in team:
            variable.set_value(sign * share)


def _stand_ins(suppliers: Sequence[_Supplier]) -> list[_Supplier]:
    """Those of the lowest rank that have no limit either way."""
    unlimited = [each for each in suppliers if each.rank is not None and each.variable.bounds == (None, None)]
    lowest = min((each.rank for each in unlimited if each.rank is not None), default=None)
    return [each for each in unlimited if each.rank == lowest]


def _interchangeable(operation: Operation) -> Iterator[list[_Supplier]]:
    """Groups of powers that lack a limit and have the same node, step and price."""
    case = operation.case
    units, batteries = case.units, len(case.stores)
    nodes = np.concatenate([units.node, [store.node for store in case.stores]]).astype(int)
    signs = np.concatenate([units.sign, -np.ones(batteries)])
    for power, items in operation.variables.power.items():
        ranks = [_RANKS[power].get(table, _OTHER_RANK) for table in units.table.tolist()] + [None] * batteries
        prices = signs * _prices(case, power)
        candidate = _lacks_limit(case, power) & ~np.isnan(prices).any(axis=0)
        has_company = np.bincount(nodes[candidate], minlength=len(case.grid.labels))[nodes] > 1
        groups: dict[tuple[int, int, float], list[_Supplier]] = {}
        for column in np.flatnonzero(candidate & has_company).tolist():
            for t, price in enumerate(prices[:, column].tolist()):
                supplier = _Supplier(items[t, column], float(signs[column]), ranks[column])
                groups.setdefault((nodes[column], t, price), []).append(supplier)
        yield from (group for group in groups.values() if len(group) > 1)


def _lacks_limit(case: Case, power: str) -> np.ndarray:
    """By injection, whether its power lacks a limit in some step, and is tied to nothing but its node's balance."""
    units = case.units
    untied = ~(units.converter_mva > 0) & ~units.sheddable
    if power == "p":
        untied &= (units.table != "dcline") & np.isinf(units.ramp_mw_per_h).all(axis=0)
        untied &= np.isnan(units.reduction_cost_per_mwh)
        width = units.p_max_mw - units.p_min_mw
        of_batteries = [False] * len(case.stores)
    else:
        width = units.q_max_mvar - units.q_min_mvar
        # Scenarios may share a battery, so it rests only if no stand-in has limits that may differ between them.
        same_limits = not any(column.startswith(("min_q", "max_q")) for _, column in case.profiles)
        ranges_mvar = [store.battery.q_range_mvar for store in case.stores]
        of_batteries = [same_limits and low <= 0 <= high and high - low == np.inf for low, high in ranges_mvar]
    return np.concatenate([untied & np.isinf(width).any(axis=0), np.array(of_batteries, dtype=bool)])


def _prices(case: Case, power: str) -> np.ndarray:
    """The slope of each (step × injection) cost, or NaN where that is not a straight line."""
    prices = np.zeros((len(case.times), len(case.units.row) + len(case.stores)))
    for cost in case.costs:
        if cost.power == power:
            _, c1, c2 = cost.polynomial.T
            prices[:, cost.column] = np.nan if len(cost.lines) or c2.any() else c1
    return prices


def _variables_in_use(model: pyo.Block, operations: Collection[Operation], added: Sequence[ConstraintData]) -> set[int]:
    """The ids of the variables in the added rows, and in the objective other than through the operating cost."""
    seen = {id(operation.block.cost) for operation in operations}
    objectives = model.component_data_objects(pyo.Objective, active=True)
    waiting = [part.expr for part in (*objectives, *added)]
    found = set()
    while waiting:
        node = waiting.pop()
        if isinstance(node, VarData):
            found.add(id(node))
        elif id(node) not in seen and hasattr(node, "args"):
            seen.add(id(node))
            waiting.extend(node.args)
    return found
