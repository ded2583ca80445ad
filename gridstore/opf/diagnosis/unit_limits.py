"""The limits of ext_grids, generators, loads and DC lines, as the diagnosis lists them."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from functools import partial

import numpy as np
from pyomo.core.base.var import VarData

from gridstore.network.case import Case
from gridstore.network.dclines import is_reversed
from gridstore.network.units import controllable
from gridstore.opf.diagnosis import limit as words
from gridstore.opf.diagnosis.limit import Describe, Limit, Stage
from gridstore.opf.diagnosis.scope import (
    LOADING_TOLERANCE,
    POWER_WEIGHT,
    Scope,
    bound_of,
    column_of,
    own_limit,
    sides_of,
)
from gridstore.solvers.elastic import Side

# Dearer than a branch or a ramp that keeps other units from helping, unless all units together cannot do it.
SLACK_POWER_WEIGHT = 2 * POWER_WEIGHT
UNIT_POWER_WEIGHT = 1.5 * SLACK_POWER_WEIGHT
INADEQUACY_DISCOUNT = 0.2

RampEdges = Mapping[tuple[int, int], VarData]
"""By (step, unit), a variable whose bounds keep the unit within its ramp of a step outside the model."""


def _unit_sides(scope: Scope, power: str, low: np.ndarray, high: np.ndarray) -> Iterator[tuple[int, int, Side, bool]]:
    """Each bound on a unit's P or Q, with its unit and step, and whether the user set it in the model."""
    units, variables = scope.case.units, scope.operation.variables
    for unit in variables.modelled_units.tolist():
        for t, variable in enumerate(variables.power[power][:, unit]):
            # One without a limit may be resting while another unit stands in for it (`circulation.py`).
            if np.isinf(high[t, unit] - low[t, unit]) and not variable.fixed and variable.lb == variable.ub:
                continue
            for side in sides_of(variable):
                is_own = bound_of(side) != (high if side.sign > 0 else low)[t, unit]
                if is_own or (units.dispatched[unit] and not units.sheddable[unit]):
                    yield unit, t, side, is_own


def active_powers(scope: Scope, inadequate: Collection[str]) -> Iterator[Limit]:
    """`inadequate` has the kinds of `imbalances_mw` that some step has."""
    units, is_slack = scope.case.units, scope.is_slack()
    fixed_gens = controllable(scope.case.grid, "gen").fixed
    reversed_lines = is_reversed(scope.case.grid.tables["dcline"])
    for unit, t, side, is_own in _unit_sides(scope, "p", units.p_min_mw, units.p_max_mw):
        table, row = units.table[unit], units.row[unit]
        kind = "shortfall" if side.sign * units.sign[unit] > 0 else "surplus"
        column, stage, weight = column_of(side, "p_mw"), Stage.EQUIPMENT, UNIT_POWER_WEIGHT
        describe: Describe = words.active_power
        # A minimum can be lowered to 0, but a generator does not become a load.
        reach_mw = math.inf if side.sign > 0 else float(units.p_min_mw[t, unit])
        if is_own:
            yield own_limit(side, scope.unit_mw, t)
            continue
        if table == "dcline":
            counts_as_given = (units.part[unit] == "from") != reversed_lines[row]
            column = column_of(side if counts_as_given else side._replace(sign=-side.sign), "p_mw")
            kind, stage, weight, reach_mw, describe = (
                "loading",
                Stage.GRID,
                POWER_WEIGHT,
                math.inf,
                words.sent_power,
            )
        elif is_slack[unit]:
            stage, weight, reach_mw = Stage.GRID, SLACK_POWER_WEIGHT, math.inf
        elif reach_mw <= 0 or table == "xward" or (side.sign > 0 and _is_given(scope.case, unit)):
            continue
        elif kind in inadequate and table == "gen":
            stage = Stage.GRID
        if kind in inadequate:
            weight *= INADEQUACY_DISCOUNT
        if table == "gen" and row in fixed_gens:
            column = "p_mw"
        numbers = weight / scope.unit_mw, scope.tolerance_mw, reach_mw
        yield Limit(side, kind, scope.unit(unit), column, t, stage, *numbers, describe, int(units.node[unit]))


def reactive_powers(scope: Scope) -> Iterator[Limit]:
    units, is_slack = scope.case.units, scope.is_slack()
    numbers = POWER_WEIGHT / scope.unit_mw, scope.tolerance_mw, math.inf
    for unit, t, side, is_own in _unit_sides(scope, "q", units.q_min_mvar, units.q_max_mvar):
        table, node = units.table[unit], int(units.node[unit])
        if is_own:
            yield own_limit(side, scope.unit_mw, t)
            continue
        if table == "load":
            continue
        column = column_of(side, "q_mvar")
        describe: Describe = partial(words.quantity, "Q", "Mvar")
        if table == "dcline":
            column = column_of(side._replace(sign=-side.sign), f"q_{units.part[unit]}_mvar")
            describe = words.converter_reactive_power
        has_range = units.q_min_mvar[t, unit] < units.q_max_mvar[t, unit]
        regulates = is_slack[unit] or (table == "gen" and (has_range or node in scope.case.voltage.pinned_by))
        stage = Stage.GRID if regulates else Stage.NEVER
        yield Limit(side, "reactive", scope.unit(unit), column, t, stage, *numbers, describe, node)


def converters(scope: Scope) -> Iterator[Limit]:
    """A row is (S / sn_mva)², and has to give way only if the limits on P or Q force more."""
    unit_of = {key: unit for unit, key in enumerate(scope.operation.variables.unit_keys)}
    for (table, index, t), row in scope.operation.block.converter_limit.items():
        unit = unit_of[table, index]
        sn_mva = float(scope.case.units.converter_mva[unit])
        numbers = POWER_WEIGHT * sn_mva / scope.unit_mw / 2, LOADING_TOLERANCE, math.inf
        describe = partial(words.apparent_power, sn_mva)
        yield Limit(Side(row, 1), "loading", scope.unit(unit), "sn_mva", t, Stage.EQUIPMENT, *numbers, describe)


def ramps(scope: Scope, edges: RampEdges) -> Iterator[Limit]:
    unit_of = {key: unit for unit, key in enumerate(scope.operation.variables.unit_keys)}
    rows = [(t, unit_of[table, index], row) for (table, index, t), row in scope.operation.block.ramp_limit.items()]
    numbers = POWER_WEIGHT / scope.unit_mw, scope.tolerance_mw, math.inf
    for t, unit, item in [*rows, *((t, unit, edge) for (t, unit), edge in edges.items())]:
        for side in sides_of(item):
            yield Limit(side, "ramp", scope.unit(unit), "ramp_mw_per_h", t, Stage.GRID, *numbers, words.ramp)


def _is_given(case: Case, unit: int) -> bool:
    """Whether the unit's largest power is no choice: the wind that blows, what a load can take, or a condenser's 0."""
    units = case.units
    is_wind = not np.isnan(units.reduction_cost_per_mwh[unit])
    return bool(units.table[unit] == "load" or is_wind or not units.p_max_mw[:, unit].any())


def imbalances_mw(case: Case) -> dict[str, np.ndarray]:
    """By step, the "shortfall" and the "surplus" that would remain with all units and batteries at one bus."""
    units = case.units
    counts = units.table != "dcline"
    ends_mw = (units.sign * np.stack([units.p_min_mw, units.p_max_mw]))[:, :, counts]
    most_mw = ends_mw.max(axis=0).sum(axis=1) - sum(store.limits.min_p_mw for store in case.stores)
    least_mw = ends_mw.min(axis=0).sum(axis=1) - sum(store.limits.max_p_mw for store in case.stores)
    return {"shortfall": np.maximum(-most_mw, 0), "surplus": np.maximum(least_mw, 0)}
