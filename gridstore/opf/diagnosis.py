"""Why a model has no solution: which limits would have to give way, when, and by how much.

A constraint can be named as the cause only if `_limits` lists its rows and `_ADVICE` has an entry for its kind.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from gridstore.aliases import Label
from gridstore.errors import InfeasibleError
from gridstore.network.operating_limits import HIGHEST_VM_PU
from gridstore.opf.operation import Operation
from gridstore.solvers.elastic import least_violation
from gridstore.timeseries.axis import format_time

MAX_LIMITS_SHOWN = 8

# What an excess of 1 pu, or of 1 rad, costs. Unmet load is dear, so that the limit behind it is what shows.
POWER_LIMIT_WEIGHT = 1.0
VOLTAGE_WEIGHT = 10.0
BALANCE_WEIGHT = 200.0
# Dearer than unmet load, or the battery would be blamed for every shortfall.
BATTERY_LEVEL_WEIGHT = 3 * BALANCE_WEIGHT
USER_CONSTRAINT_WEIGHT = 0.5 * POWER_LIMIT_WEIGHT

# A smaller excess is the solver's rounding: in pu and rad, and in the row's own units for the other two.
TOLERANCE_PU = 1e-6
LOADING_TOLERANCE = 1e-5
USER_CONSTRAINT_TOLERANCE = 1e-5

_ADVICE = {
    "loading": "raise the branch's rating or max_loading_percent",
    "shortfall": "add generation, or allow load shedding with shed_cost_per_mwh",
    "surplus": "lower min_p_mw, or make fixed generation controllable",
    "voltage": "widen min_vm_pu and max_vm_pu, or add reactive support",
    "reactive": "widen min_q_mvar and max_q_mvar, or add reactive support",
    "angle": "widen min_angle_degree and max_angle_degree",
    "ramp": "raise ramp_mw_per_h",
    "level": "relax the battery's levels or its terminal condition",
    "constraint": "relax the constraint that you added",
}


class _Violation(NamedTuple):
    """An excess as the user reads it. `kind` is a key of `_ADVICE`."""

    kind: str
    amount: float
    unit: str
    words: str


@dataclass(frozen=True)
class _Limit:
    """A row, or a variable's bounds, that may give way at a cost of `weight` for each unit of excess."""

    item: ConstraintData | VarData
    weight: float
    step: int | None
    element: str
    index: Label
    describe: Callable[[float], _Violation]
    tolerance: float


def _beyond(kind: str, unit: str, subject: str, excess: float, *, to_unit: float = 1.0) -> _Violation:
    amount = abs(excess) * to_unit
    side = "above" if excess > 0 else "below"
    return _Violation(kind, amount, unit, f"{subject} would be {amount:.4g} {unit} {side} what is allowed")


def _imbalance(power: str, excess: float) -> _Violation:
    side = "surplus" if excess > 0 else "shortfall"
    kind = side if power == "p" else "reactive"
    unit = "MW" if power == "p" else "Mvar"
    return _Violation(kind, abs(excess), unit, f"a {side} of {abs(excess):.4g} {unit}")


def _overload(max_mva: float, is_squared: bool, excess: float) -> _Violation:
    share = math.sqrt(1 + abs(excess)) if is_squared else 1 + abs(excess)
    amount = (share - 1) * max_mva
    words = f"would carry {share * 100:.4g} % of its limit, a shortfall of {amount:.4g} MVA of capacity"
    return _Violation("loading", amount, "MVA", words)


def _limits(operation: Operation) -> Iterator[_Limit]:
    """Every limit of the operation that may give way."""
    yield from _power_balances(operation)
    yield from _flow_limits(operation)
    yield from _angle_limits(operation)
    yield from _ramp_limits(operation)
    yield from _battery_levels(operation)
    if operation.case.settings.reactive:
        yield from _voltage_limits(operation.block)
        yield from _reactive_limits(operation)


def _power_balances(operation: Operation) -> Iterator[_Limit]:
    pu_per_mw = 1 / operation.base_mw
    tolerance_mw = TOLERANCE_PU * operation.base_mw
    for power in operation.balance:
        describe = partial(_imbalance, power)
        for (bus, t), row in operation.block.component(f"balance_{power}").items():
            yield _Limit(row, BALANCE_WEIGHT * pu_per_mw, t, "bus", bus, describe, tolerance_mw)


def _flow_limits(operation: Operation) -> Iterator[_Limit]:
    case = operation.case
    pu_per_mw = 1 / operation.base_mw
    # An AC row is the loading squared, which rises twice as fast, and both ends of a branch have one.
    is_squared = case.settings.reactive
    excess_per_overload = 4 if is_squared else 1
    for (branch, end, t), row in operation.block.flow_limit.items():
        max_mva = case.branch.max_mva[t, branch, end]
        weight = POWER_LIMIT_WEIGHT * max_mva * pu_per_mw / excess_per_overload
        table, index = case.grid.branch_element(branch)
        yield _Limit(row, weight, t, table, index, partial(_overload, max_mva, is_squared), LOADING_TOLERANCE)


def _angle_limits(operation: Operation) -> Iterator[_Limit]:
    describe = partial(_beyond, "angle", "degrees", "the angle", to_unit=180 / math.pi)
    for (branch, t), row in operation.block.angle_limit.items():
        table, index = operation.case.grid.branch_element(branch)
        yield _Limit(row, VOLTAGE_WEIGHT, t, table, index, describe, TOLERANCE_PU)


def _ramp_limits(operation: Operation) -> Iterator[_Limit]:
    pu_per_mw = 1 / operation.base_mw
    tolerance_mw = TOLERANCE_PU * operation.base_mw
    describe = partial(_beyond, "ramp", "MW", "the change of power")
    for (table, index, t), row in operation.block.ramp_limit.items():
        yield _Limit(row, POWER_LIMIT_WEIGHT * pu_per_mw, t, table, index, describe, tolerance_mw)


def _battery_levels(operation: Operation) -> Iterator[_Limit]:
    case = operation.case
    pu_per_mw = 1 / operation.base_mw
    weight = BATTERY_LEVEL_WEIGHT * pu_per_mw / case.step_h.min()
    tolerance_mwh = TOLERANCE_PU * operation.base_mw
    describe = partial(_beyond, "level", "MWh", "the level")
    for store, block in zip(case.stores, operation.stores, strict=True):
        for t, level in block.e_mwh.items():
            yield _Limit(level, weight, t, "storage", store.label, describe, tolerance_mwh)
        if block.component("end_level") is not None:
            yield _Limit(block.end_level, weight, block.steps.last(), "storage", store.label, describe, tolerance_mwh)


def _voltage_limits(block: pyo.Block) -> Iterator[_Limit]:
    describe = partial(_beyond, "voltage", "pu", "the voltage")
    for (bus, t), vm_pu in block.vm_pu.items():
        if vm_pu.lb > 0 or vm_pu.ub < HIGHEST_VM_PU:
            yield _Limit(vm_pu, VOLTAGE_WEIGHT, t, "bus", bus, describe, TOLERANCE_PU)


def _reactive_limits(operation: Operation) -> Iterator[_Limit]:
    pu_per_mvar = 1 / operation.base_mw
    tolerance_mvar = TOLERANCE_PU * operation.base_mw
    describe = partial(_beyond, "reactive", "Mvar", "Q")
    for (table, index, t), q_mvar in operation.block.q_mvar.items():
        if q_mvar.lb != q_mvar.ub:
            yield _Limit(q_mvar, POWER_LIMIT_WEIGHT * pu_per_mvar, t, table, index, describe, tolerance_mvar)


def _user_limit(row: ConstraintData, base_mw: float) -> _Limit:
    describe = partial(_beyond, "constraint", "units", "it")
    weight = USER_CONSTRAINT_WEIGHT / base_mw
    return _Limit(row, weight, None, "constraint", row.name, describe, USER_CONSTRAINT_TOLERANCE)


def find_violations(
    model: pyo.Block, operations: Mapping[Label, Operation], added: Sequence[ConstraintData]
) -> pd.DataFrame | None:
    """The least violations, dearest first, or None if there is no solution even when the limits give way.

    `operations` are by scenario (None for the only one), and `added` are the user's own constraints.
    """
    # By the id of the item, so that a battery that the scenarios share is listed once.
    limits: dict[int, tuple[Label, _Limit]] = {}
    for scenario, operation in operations.items():
        for limit in _limits(operation):
            limits[id(limit.item)] = scenario, limit
    first_scenario = next(iter(operations))
    for row in added:
        limits[id(row)] = first_scenario, _user_limit(row, operations[first_scenario].base_mw)

    excesses = least_violation(model, [(limit.item, limit.weight) for _, limit in limits.values()])
    if excesses is None:
        return None

    rows = []
    for (scenario, limit), excess in zip(limits.values(), excesses.tolist(), strict=True):
        if abs(excess) > limit.tolerance:
            time = None if limit.step is None else operations[scenario].case.times[limit.step]
            kind, amount, unit, words = limit.describe(excess)
            penalty = abs(excess) * limit.weight
            rows.append((scenario, time, limit.element, limit.index, kind, amount, unit, words, penalty))
    identity = ["scenario", "time", "element", "index", "limit"]
    table = pd.DataFrame(rows, columns=[*identity, "amount", "unit", "words", "penalty"], dtype=object)
    table = table.astype({"amount": float, "penalty": float})
    return table.sort_values("penalty", ascending=False, kind="stable").drop_duplicates(identity)


def infeasible_error(violations: pd.DataFrame | None, operation: Operation, directions_held: bool) -> InfeasibleError:
    """The error for what `find_violations` found. `directions_held` says that a battery was kept to one direction."""
    lines = ["No operation within the limits was found."]
    if directions_held:
        lines.append("The model has one only if a battery charges and discharges at once, which no real one can.")
    if violations is None:
        lines.append("Relaxing the grid's limits does not help: check fixed variables and the batteries' power limits.")
        return InfeasibleError("\n".join(lines))

    lines.append("The least that would have to give way:")
    by_limit = list(violations.groupby(["element", "index", "limit"], sort=False))
    for (element, index, _), rows in by_limit[:MAX_LIMITS_SHOWN]:
        lines.append(f"  - {_summary(element, index, rows)}")
    if len(by_limit) > MAX_LIMITS_SHOWN:
        lines.append(f"  - and {len(by_limit) - MAX_LIMITS_SHOWN} more, in this error's `violations`")
    lines.append("What to try:")
    lines.extend(f"  - {advice}" for advice in _advice(violations, operation))

    hidden_columns = ["words", "penalty"]
    if violations.scenario.isna().all():
        hidden_columns.append("scenario")
    return InfeasibleError("\n".join(lines), violations.drop(columns=hidden_columns).reset_index(drop=True))


def _summary(element: str, index: Label, rows: pd.DataFrame) -> str:
    """One line on the violations of one limit, which come worst first."""
    worst = rows.iloc[0]
    text = f"{element} {index}"
    if worst.time is not None:
        text += f" at {format_time(worst.time)}"
    if worst.scenario is not None:
        text += f" in scenario {worst.scenario}"
    text += f": {worst.words}"
    times = sorted(set(rows.time.dropna()))
    if len(times) > 1:
        text += f" (worst of {len(times)} steps, from {format_time(times[0])} to {format_time(times[-1])})"
    return text


def _advice(violations: pd.DataFrame, operation: Operation) -> list[str]:
    """What to try, with the likeliest remedy first."""
    case = operation.case
    kinds = list(violations.limit.unique())
    advice = []
    fixed_powers = [variable for variable in operation.block.p_mw.values() if variable.fixed]
    if fixed_powers:
        advice.append(f"check the variables that you fixed, such as {fixed_powers[0].name}")
    if np.isin(kinds, ("voltage", "reactive")).any():
        # Reversed, so that each table is left with its first row. An xward cannot be made controllable.
        pinning_rows = {table: row for table, row in reversed(case.voltage.pinned_by.values()) if table != "xward"}
        for table, row in pinning_rows.items():
            element = case.grid.tables[table].label(row)
            advice.append(f"free the voltage that {element} pins, with net.{table}['controllable'] = True")
    advice.extend(_ADVICE[kind] for kind in kinds)
    if "loading" in kinds and "shortfall" not in kinds and case.settings.shed_cost_per_mwh is None:
        advice.append("allow load shedding with shed_cost_per_mwh")
    return advice
