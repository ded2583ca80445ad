"""Why a model has no solution: which limits would have to give way, when, and by how much."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InfeasibleError
from gridstore.opf.operation import Operation
from gridstore.solvers.elastic import least_violation
from gridstore.timeseries.axis import when

SHOWN = 8
# What a unit of scaled excess costs. Unmet load is dearest, so that the limit behind it is what shows.
LIMIT, VOLTAGE, BALANCE = 1.0, 10.0, 200.0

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


@dataclass(frozen=True)
class _Limit:
    """`describe` turns the solver's excess into (limit, amount, unit, words)."""

    item: Any
    weight: float
    step: int | None
    element: str
    index: Any
    describe: Callable[[float], tuple[str, float, str, str]]
    noise: float


def _beyond(limit: str, unit: str, subject: str, factor: float = 1.0) -> Callable[[float], Any]:
    def describe(excess: float) -> tuple[str, float, str, str]:
        amount, side = abs(excess) * factor, "above" if excess > 0 else "below"
        return limit, amount, unit, f"{subject} would be {amount:.4g} {unit} {side} what is allowed"

    return describe


def _imbalance(power: str) -> Callable[[float], Any]:
    def describe(excess: float) -> tuple[str, float, str, str]:
        kind, unit = "surplus" if excess > 0 else "shortfall", "MW" if power == "p" else "Mvar"
        return (
            kind if power == "p" else "reactive",
            abs(excess),
            unit,
            f"a {kind} of {abs(excess):.4g} {unit}",
        )

    return describe


def _overload(max_mva: float, squared: bool) -> Callable[[float], Any]:
    def describe(excess: float) -> tuple[str, float, str, str]:
        share = math.sqrt(1 + abs(excess)) if squared else 1 + abs(excess)
        amount = (share - 1) * max_mva
        words = f"would carry {share * 100:.4g} % of its limit, a shortfall of {amount:.4g} MVA of capacity"
        return "loading", amount, "MVA", words

    return describe


def _limits(operation: Operation) -> Iterator[_Limit]:
    case, block, base_mw = operation.case, operation.block, operation.base_mw
    grid, per_mw, noise_mw = case.grid, 1 / base_mw, 1e-6 * base_mw
    for power in operation.powers:
        for (bus, t), row in block.component(f"balance_{power}").items():
            yield _Limit(row, BALANCE * per_mw, t, "bus", bus, _imbalance(power), noise_mw)
    for (branch, end, t), row in block.flow_limit.items():
        max_mva, squared = case.branch.max_mva[t, branch, end], case.settings.reactive
        weight = LIMIT * max_mva * per_mw / (4 if squared else 1)
        yield _Limit(row, weight, t, *grid.branch_element(branch), _overload(max_mva, squared), 1e-5)
    angle = _beyond("angle", "degrees", "the angle", 180 / math.pi)
    for (branch, t), row in block.angle_limit.items():
        yield _Limit(row, VOLTAGE, t, *grid.branch_element(branch), angle, 1e-6)
    for (table, index, t), row in block.ramp_limit.items():
        yield _Limit(row, LIMIT * per_mw, t, table, index, _beyond("ramp", "MW", "the change of power"), noise_mw)
    level = _beyond("level", "MWh", "the level")
    for store, own in zip(case.stores, operation.stores, strict=True):
        ends = [(own.steps.last(), own.end_level)] if own.component("end_level") is not None else []
        for t, item in (*own.e_mwh.items(), *ends):
            # Dearer than unmet load, or the battery would be blamed for every shortfall.
            yield _Limit(item, 3 * BALANCE * per_mw / case.step_h.min(), t, "storage", store.label, level, noise_mw)
    if not case.settings.reactive:
        return
    for (bus, t), variable in block.vm_pu.items():
        if variable.lb > 0 or variable.ub < 2:
            yield _Limit(variable, VOLTAGE, t, "bus", bus, _beyond("voltage", "pu", "the voltage"), 1e-6)
    for (table, index, t), variable in block.q_mvar.items():
        if variable.lb != variable.ub:
            yield _Limit(variable, LIMIT * per_mw, t, table, index, _beyond("reactive", "Mvar", "Q"), noise_mw)


def find_violations(model: Any, operations: Mapping[Any, Operation], added: Sequence[Any]) -> pd.DataFrame | None:
    """The least violations, or None if the elastic model has no solution either.

    `operations` are by scenario (None for the only one), and `added` are the user's own constraints.
    """
    limits: dict[int, tuple[Any, _Limit]] = {}
    for scenario, operation in operations.items():
        limits |= {id(limit.item): (scenario, limit) for limit in _limits(operation)}
    base_mw = next(iter(operations.values())).base_mw
    for row in added:
        own = _Limit(
            row,
            0.5 * LIMIT / base_mw,
            None,
            "constraint",
            row.name,
            _beyond("constraint", "units", "it"),
            1e-5,
        )
        limits[id(row)] = next(iter(operations)), own
    excess = least_violation(model, [(limit.item, limit.weight) for _, limit in limits.values()])
    if excess is None:
        return None
    rows = []
    for (scenario, limit), amount in zip(limits.values(), excess.tolist(), strict=True):
        if abs(amount) > limit.noise:
            time = None if limit.step is None else operations[scenario].case.times[limit.step]
            rows.append(
                (
                    scenario,
                    time,
                    limit.element,
                    limit.index,
                    *limit.describe(amount),
                    abs(amount) * limit.weight,
                )
            )
    columns = ["scenario", "time", "element", "index", "limit", "amount", "unit", "words", "weight"]
    table = pd.DataFrame(rows, columns=columns, dtype=object).astype({"amount": float, "weight": float})
    return table.sort_values("weight", ascending=False, kind="stable").drop_duplicates(columns[:5])


def infeasible(table: pd.DataFrame | None, operation: Operation, loops_ruled_out: bool) -> InfeasibleError:
    lines = ["No operation within the limits was found."]
    if loops_ruled_out:
        lines.append("The model has one only if a battery charges and discharges at once, which no real one can.")
    if table is None:
        lines.append("Relaxing the grid's limits does not help: check fixed variables and the batteries' power limits.")
        return InfeasibleError("\n".join(lines))
    lines.append("The least that would have to give way:")
    groups = list(table.groupby(["element", "index", "limit"], sort=False))
    for (element, index, _), rows in groups[:SHOWN]:
        worst, times = rows.iloc[0], sorted(set(rows.time.dropna()))
        place = f"{element} {index}" + ("" if worst.time is None else f" at {when(worst.time)}")
        place += "" if worst.scenario is None else f" in scenario {worst.scenario}"
        span = f" (worst of {len(times)} steps, from {when(times[0])} to {when(times[-1])})" if len(times) > 1 else ""
        lines.append(f"  - {place}: {worst.words}{span}")
    if len(groups) > SHOWN:
        lines.append(f"  - and {len(groups) - SHOWN} more, in this error's `violations`")
    lines += ["What to try:", *(f"  - {advice}" for advice in _advice(table, operation))]
    kept = table.drop(columns=["words", "weight"] + ["scenario"] * bool(table.scenario.isna().all()))
    return InfeasibleError("\n".join(lines), kept.reset_index(drop=True))


def _advice(table: pd.DataFrame, operation: Operation) -> list[str]:
    case, kinds = operation.case, list(table.limit.unique())
    advice = [_ADVICE[kind] for kind in kinds]
    if np.isin(kinds, ("voltage", "reactive")).any():
        pins = {name: row for name, row in reversed(case.voltage.pinned_by.values()) if name != "xward"}
        advice[:0] = [
            f"free the voltage that {case.grid.tables[name].label(row)} pins, with net.{name}['controllable'] = True"
            for name, row in pins.items()
        ]
    if (held := next((v for v in operation.block.p_mw.values() if v.fixed), None)) is not None:
        advice.insert(0, f"check the variables that you fixed, such as {held.name}")
    if "loading" in kinds and "shortfall" not in kinds and case.settings.shed_cost_per_mwh is None:
        advice.append("allow load shedding with shed_cost_per_mwh")
    return advice
