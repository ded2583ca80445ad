"""A battery as a Pyomo block."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridstore.storage.balance import add_balance, coefficients
from gridstore.storage.battery import Battery


@dataclass(frozen=True)
class Ratings:
    """Variables that stand for `max_p_mw` and `max_e_mwh`, which become their upper limits.

    The battery keeps its proportions: the discharging limit and the converter scale with the power,
    and the minimum, starting and target levels with the energy.
    """

    p_mw: Any
    e_mwh: Any


@dataclass(frozen=True)
class StepLimits:
    """Limits on power and level at each step, within the battery's own."""

    min_p_mw: np.ndarray
    max_p_mw: np.ndarray
    min_e_mwh: np.ndarray
    max_e_mwh: np.ndarray

    @classmethod
    def of(cls, battery: Battery, steps: int) -> StepLimits:
        return cls(*(np.full(steps, x) for x in (*battery.p_range_mw, battery.min_e_mwh, battery.max_e_mwh)))


def add_battery(
    block: Any,
    battery: Battery,
    step_h: np.ndarray,
    *,
    ratings: Ratings | None = None,
    limits: StepLimits | None = None,
    reactive: bool = False,
) -> None:
    """Fill an empty block with a battery over steps 0, 1, … of the given lengths.

    It gets `charge_mw`, `discharge_mw`, `p_mw` (their difference) and `e_mwh` (the level after) by step,
    `start_mwh`, the expression `cost`, and with `reactive` also `q_mvar`. Charging and discharging at once
    is still possible: `add_switch` rules it out, at the price of binary variables.
    """
    step_h = np.asarray(step_h, dtype=float)
    block.steps = pyo.Set(initialize=range(len(step_h)))
    _add_variables(block, battery, step_h, limits or StepLimits.of(battery, len(step_h)), ratings)
    add_balance(block, battery, step_h)
    _add_power_limit(block, battery, ratings)
    if ratings is not None:
        _add_level_limits(block, battery, ratings)
    if reactive:
        _add_converter(block, battery, ratings)
    throughput = (
        battery.cycling_cost(hours * block.charge_mw[t], hours * block.discharge_mw[t])
        for t, hours in enumerate(step_h.tolist())
        if battery.charge_cost_per_mwh or battery.discharge_cost_per_mwh
    )
    block.cost = pyo.Expression(expr=pyo.quicksum(throughput) + _add_ends(block, battery, ratings))


def add_switch(block: Any, steps: Iterable[int] | None = None) -> None:
    """charge ≤ limit · charging and discharge ≤ limit · (1 − charging), with `charging` binary.

    It applies to all steps, or to the given ones; a later call can add more.
    """
    if block.component("charging") is None:
        block.charging = pyo.Var(block.steps, within=pyo.Binary, dense=False)
        block.switch = pyo.ConstraintList()
    for t in block.steps if steps is None else steps:
        if t not in block.charging:
            charge, discharge = block.charge_mw[t], block.discharge_mw[t]
            block.switch.add(charge <= charge.ub * block.charging[t])
            block.switch.add(discharge <= discharge.ub * (1 - block.charging[t]))


def _add_variables(
    block: Any, battery: Battery, step_h: np.ndarray, limits: StepLimits, ratings: Ratings | None
) -> None:
    def variable(low: np.ndarray, high: np.ndarray, start: float) -> Any:
        bounds = dict(enumerate(zip(low.tolist(), high.tolist(), strict=True)))
        return pyo.Var(block.steps, bounds=bounds, initialize=dict(enumerate(np.clip(start, low, high).tolist())))

    # No step can move more than the whole capacity, which bounds a battery that has no power rating.
    _, stored, drained = coefficients(battery, step_h)
    most_in = np.clip(limits.max_p_mw, 0, battery.max_e_mwh / stored)
    most_out = np.clip(-limits.min_p_mw, 0, battery.max_e_mwh / drained)
    least_in, least_out = np.maximum(limits.min_p_mw, 0), np.maximum(-limits.max_p_mw, 0)
    block.charge_mw = variable(least_in, np.maximum(most_in, least_in), 0.0)
    block.discharge_mw = variable(least_out, np.maximum(most_out, least_out), 0.0)
    block.p_mw = pyo.Expression(block.steps, rule=lambda b, t: b.charge_mw[t] - b.discharge_mw[t])
    start_mwh = battery.min_e_mwh if battery.soc_percent is None else battery.level_mwh(battery.soc_percent)
    lowest = limits.min_e_mwh if ratings is None else np.zeros(len(step_h))
    block.e_mwh = variable(lowest, limits.max_e_mwh, start_mwh)
    block.start_mwh = pyo.Var(initialize=start_mwh)


def _add_power_limit(block: Any, battery: Battery, ratings: Ratings | None) -> None:
    """charge / its rating + discharge / its rating ≤ 1: the tightest linear limit that either-or allows."""
    low_mw, high_mw = battery.p_range_mw
    limits_mw = [limit for limit in (high_mw, -low_mw) if 0 < limit < np.inf]
    if len(limits_mw) == 2 or (ratings is not None and limits_mw):
        # Stated in MW, so that a generous upper rating does not shrink the row into the solver's tolerance.
        most_mw, share = max(limits_mw), _power_share(battery, ratings)
        per_in, per_out = (most_mw / limit if limit else 0.0 for limit in (high_mw, -low_mw))
        block.power_limit = pyo.Constraint(
            block.steps, rule=lambda b, t: per_in * b.charge_mw[t] + per_out * b.discharge_mw[t] <= most_mw * share
        )


def _power_share(battery: Battery, ratings: Ratings | None) -> Any:
    return 1.0 if ratings is None else ratings.p_mw / battery.max_p_mw


def _add_level_limits(block: Any, battery: Battery, ratings: Ratings) -> None:
    """minimum share · capacity ≤ e ≤ capacity"""
    block.level_limit = pyo.Constraint(block.steps, rule=lambda b, t: b.e_mwh[t] <= ratings.e_mwh)
    if battery.min_e_mwh:
        floor_mwh = battery.min_e_mwh / battery.max_e_mwh * ratings.e_mwh
        block.level_floor = pyo.Constraint(block.steps, rule=lambda b, t: b.e_mwh[t] >= floor_mwh)


def _add_converter(block: Any, battery: Battery, ratings: Ratings | None) -> None:
    """Q within its limits, and P² + Q² ≤ S²."""
    low, high = battery.q_range_mvar
    size = _power_share(battery, ratings)
    bounds = (low, high) if ratings is None else (min(low, 0), max(high, 0))
    block.q_mvar = pyo.Var(block.steps, bounds=bounds, initialize=min(max(0.0, low), high))
    if low == high == 0:
        return
    if ratings is not None:
        if np.isfinite(low):
            block.q_floor = pyo.Constraint(block.steps, rule=lambda b, t: b.q_mvar[t] >= low * size)
        if np.isfinite(high):
            block.q_limit = pyo.Constraint(block.steps, rule=lambda b, t: b.q_mvar[t] <= high * size)
    if battery.sn_mva:
        block.converter_limit = pyo.Constraint(
            block.steps, rule=lambda b, t: b.p_mw[t] ** 2 + b.q_mvar[t] ** 2 <= (battery.sn_mva * size) ** 2
        )


def _add_ends(block: Any, battery: Battery, ratings: Ratings | None) -> Any:
    """Set the starting level and the end condition; return the end condition's cost."""

    def level_mwh(percent: float) -> Any:
        return battery.level_mwh(percent) if ratings is None else percent / 100 * ratings.e_mwh

    if battery.soc_percent is not None and ratings is None:
        block.start_mwh.fix(level_mwh(battery.soc_percent))
    elif battery.soc_percent is not None:
        block.start_level = pyo.Constraint(expr=block.start_mwh == level_mwh(battery.soc_percent))

    end_mwh = block.e_mwh[block.steps.last()]
    target_mwh = level_mwh(battery.terminal_soc_percent or 0.0)
    price = battery.terminal_price_per_mwh or 0.0
    if battery.terminal in ("cyclic", "target"):
        goal_mwh = block.start_mwh if battery.terminal == "cyclic" else target_mwh
        block.end_level = pyo.Constraint(expr=end_mwh - goal_mwh == 0)
    elif battery.terminal == "soft_target":
        block.miss_mwh = pyo.Var(["above", "below"], within=pyo.NonNegativeReals, initialize=0.0)
        block.miss = pyo.Constraint(expr=end_mwh - target_mwh == block.miss_mwh["above"] - block.miss_mwh["below"])
        return price * (block.miss_mwh["above"] + block.miss_mwh["below"])
    return -price * end_mwh
