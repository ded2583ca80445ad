"""A battery as a Pyomo block."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Expression
from gridstore.storage.balance import add_balance, coefficients
from gridstore.storage.battery import Battery


@dataclass(frozen=True)
class Ratings:
    """Variables that stand for `max_p_mw` and `max_e_mwh`, which become their upper limits.

    The battery keeps its proportions: the discharging limit and the converter scale with the power,
    and the minimum, starting and target levels with the energy.
    """

    p_mw: Expression
    e_mwh: Expression


@dataclass(frozen=True)
class StepLimits:
    """Limits on power and level at each step, within the battery's own."""

    min_p_mw: np.ndarray
    max_p_mw: np.ndarray
    min_e_mwh: np.ndarray
    max_e_mwh: np.ndarray

    @classmethod
    def of(cls, battery: Battery, steps: int) -> StepLimits:
        """The battery's own limits, at every step."""
        low_mw, high_mw = battery.p_range_mw
        return cls(
            min_p_mw=np.full(steps, low_mw),
            max_p_mw=np.full(steps, high_mw),
            min_e_mwh=np.full(steps, battery.min_e_mwh),
            max_e_mwh=np.full(steps, battery.max_e_mwh),
        )


def add_battery(
    block: pyo.Block,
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
    cycling_cost = _cycling_cost(block, battery, step_h)
    _add_start_level(block, battery, ratings)
    terminal_cost = _add_end_condition(block, battery, ratings)
    block.cost = pyo.Expression(expr=cycling_cost + terminal_cost)


def add_switch(block: pyo.Block, steps: Iterable[int] | None = None) -> None:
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
    block: pyo.Block, battery: Battery, step_h: np.ndarray, limits: StepLimits, ratings: Ratings | None
) -> None:
    """The powers and levels with their bounds, and p = charge − discharge."""

    def variable(low: np.ndarray, high: np.ndarray, start: float) -> pyo.Var:
        bounds = zip(low.tolist(), high.tolist(), strict=True)
        starts = np.clip(start, low, high).tolist()
        return pyo.Var(block.steps, bounds=dict(enumerate(bounds)), initialize=dict(enumerate(starts)))

    # No step can move more than the whole capacity, which bounds a battery that has no power rating.
    _, stored, drained = coefficients(battery, step_h)
    max_charge_mw = np.clip(limits.max_p_mw, 0, battery.max_e_mwh / stored)
    max_discharge_mw = np.clip(-limits.min_p_mw, 0, battery.max_e_mwh / drained)
    min_charge_mw = np.maximum(limits.min_p_mw, 0)
    min_discharge_mw = np.maximum(-limits.max_p_mw, 0)
    block.charge_mw = variable(min_charge_mw, np.maximum(max_charge_mw, min_charge_mw), 0.0)
    block.discharge_mw = variable(min_discharge_mw, np.maximum(max_discharge_mw, min_discharge_mw), 0.0)
    block.p_mw = pyo.Expression(block.steps, rule=lambda b, t: b.charge_mw[t] - b.discharge_mw[t])

    start_mwh = battery.min_e_mwh if battery.soc_percent is None else battery.level_mwh(battery.soc_percent)
    # With variable ratings the lowest level is a constraint, as it moves with the capacity.
    lowest_mwh = limits.min_e_mwh if ratings is None else np.zeros(len(step_h))
    block.e_mwh = variable(lowest_mwh, limits.max_e_mwh, start_mwh)
    block.start_mwh = pyo.Var(initialize=start_mwh)


def _add_power_limit(block: pyo.Block, battery: Battery, ratings: Ratings | None) -> None:
    """charge / its rating + discharge / its rating ≤ 1: the tightest linear limit that either-or allows."""
    low_mw, high_mw = battery.p_range_mw
    finite_limits_mw = [limit for limit in (high_mw, -low_mw) if 0 < limit < np.inf]
    # With one fixed limit, the variable's bound says it all.
    needed = len(finite_limits_mw) >= (2 if ratings is None else 1)
    if not needed:
        return
    # Stated in MW, so that a generous upper rating does not shrink the row into the solver's tolerance.
    larger_mw = max(finite_limits_mw)
    charge_weight = larger_mw / high_mw if high_mw else 0.0
    discharge_weight = larger_mw / -low_mw if low_mw else 0.0
    share = _power_share(battery, ratings)

    def rule(b: pyo.Block, t: int) -> Expression:
        return charge_weight * b.charge_mw[t] + discharge_weight * b.discharge_mw[t] <= larger_mw * share

    block.power_limit = pyo.Constraint(block.steps, rule=rule)


def _power_share(battery: Battery, ratings: Ratings | None) -> Expression:
    """The share of `max_p_mw` that is built."""
    return 1.0 if ratings is None else ratings.p_mw / battery.max_p_mw


def _add_level_limits(block: pyo.Block, battery: Battery, ratings: Ratings) -> None:
    """minimum share · capacity ≤ e ≤ capacity"""
    block.level_limit = pyo.Constraint(block.steps, rule=lambda b, t: b.e_mwh[t] <= ratings.e_mwh)
    if battery.min_e_mwh:
        floor_mwh = battery.min_e_mwh / battery.max_e_mwh * ratings.e_mwh
        block.level_floor = pyo.Constraint(block.steps, rule=lambda b, t: b.e_mwh[t] >= floor_mwh)


def _add_converter(block: pyo.Block, battery: Battery, ratings: Ratings | None) -> None:
    """min_q ≤ Q ≤ max_q and P² + Q² ≤ S², with each limit scaled by the share of the power that is built."""
    low, high = battery.q_range_mvar
    share = _power_share(battery, ratings)
    bounds = (low, high) if ratings is None else (min(low, 0), max(high, 0))
    block.q_mvar = pyo.Var(block.steps, bounds=bounds, initialize=min(max(0.0, low), high))
    if low == high == 0:
        return
    if ratings is not None:
        if np.isfinite(low):
            block.q_floor = pyo.Constraint(block.steps, rule=lambda b, t: b.q_mvar[t] >= low * share)
        if np.isfinite(high):
            block.q_limit = pyo.Constraint(block.steps, rule=lambda b, t: b.q_mvar[t] <= high * share)
    if battery.sn_mva:
        block.converter_limit = pyo.Constraint(
            block.steps, rule=lambda b, t: b.p_mw[t] ** 2 + b.q_mvar[t] ** 2 <= (battery.sn_mva * share) ** 2
        )


def _cycling_cost(block: pyo.Block, battery: Battery, step_h: np.ndarray) -> Expression:
    """Σ hours · (charge cost · charge + discharge cost · discharge)"""
    if not (battery.charge_cost_per_mwh or battery.discharge_cost_per_mwh):
        return 0
    return pyo.quicksum(
        battery.cycling_cost(hours * block.charge_mw[t], hours * block.discharge_mw[t])
        for t, hours in enumerate(step_h.tolist())
    )


def _level_mwh(battery: Battery, ratings: Ratings | None, percent: float) -> Expression:
    return battery.level_mwh(percent) if ratings is None else percent / 100 * ratings.e_mwh


def _add_start_level(block: pyo.Block, battery: Battery, ratings: Ratings | None) -> None:
    """start = soc_percent / 100 · capacity, unless the schedule may choose it."""
    if battery.soc_percent is None:
        return
    start_mwh = _level_mwh(battery, ratings, battery.soc_percent)
    if ratings is None:
        block.start_mwh.fix(start_mwh)
    else:
        block.start_level = pyo.Constraint(expr=block.start_mwh == start_mwh)


def _add_end_condition(block: pyo.Block, battery: Battery, ratings: Ratings | None) -> Expression:
    """Add the condition on the last level, and return its cost.

    cyclic: end = start
    target: end = target
    soft_target: end − target = above − below, at a cost of price · (above + below)
    value: a cost of −price · end
    """
    end_mwh = block.e_mwh[block.steps.last()]
    target_mwh = _level_mwh(battery, ratings, battery.terminal_soc_percent or 0.0)
    price = battery.terminal_price_per_mwh or 0.0
    if battery.terminal in ("cyclic", "target"):
        goal_mwh = block.start_mwh if battery.terminal == "cyclic" else target_mwh
        block.end_level = pyo.Constraint(expr=end_mwh - goal_mwh == 0)
    elif battery.terminal == "soft_target":
        block.miss_mwh = pyo.Var(["above", "below"], within=pyo.NonNegativeReals, initialize=0.0)
        block.miss = pyo.Constraint(expr=end_mwh - target_mwh == block.miss_mwh["above"] - block.miss_mwh["below"])
        return price * (block.miss_mwh["above"] + block.miss_mwh["below"])
    return -price * end_mwh
