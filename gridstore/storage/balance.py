"""The energy balance, once as Pyomo constraints and once as a simulation step.

e[t] = kept · e[t−1] + stored · charge[t] − drained · discharge[t]
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias, overload

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Expression
from gridstore.storage.battery import Battery

_Numbers: TypeAlias = float | np.ndarray


@overload
def coefficients(battery: Battery, step_h: float) -> tuple[float, float, float]: ...
@overload
def coefficients(battery: Battery, step_h: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def coefficients(battery: Battery, step_h: _Numbers) -> tuple[_Numbers, _Numbers, _Numbers]:
    """(kept, stored, drained): the share of the level that outlasts a step, and MWh per MW each way."""
    kept = (1 - battery.leakage_percent_per_h / 100) ** step_h
    return kept, battery.eta_charge * step_h, step_h / battery.eta_discharge


def add_balance(block: pyo.Block, battery: Battery, step_h: np.ndarray) -> None:
    """e[t] = kept · e[t−1] + stored · charge[t] − drained · discharge[t], with `start_mwh` before the first step."""
    kept, stored, drained = (part.tolist() for part in coefficients(battery, step_h))

    def rule(b: pyo.Block, t: int) -> Expression:
        before = b.e_mwh[t - 1] if t else b.start_mwh
        return b.e_mwh[t] == kept[t] * before + stored[t] * b.charge_mw[t] - drained[t] * b.discharge_mw[t]

    block.balance = pyo.Constraint(block.steps, rule=rule)


@overload
def step(battery: Battery, e_mwh: float, p_mw: float, step_h: float) -> tuple[float, float]: ...
@overload
def step(battery: Battery, e_mwh: np.ndarray, p_mw: _Numbers, step_h: _Numbers) -> tuple[np.ndarray, np.ndarray]: ...
@overload
def step(battery: Battery, e_mwh: float, p_mw: np.ndarray, step_h: _Numbers) -> tuple[np.ndarray, np.ndarray]: ...
def step(battery: Battery, e_mwh: _Numbers, p_mw: _Numbers, step_h: _Numbers) -> tuple[_Numbers, _Numbers]:
    """Follow a request for `p_mw` as far as the battery can; return the power and the level after.

    Takes numbers or arrays. Leakage alone can take the level below its minimum.
    """
    kept, stored, drained = coefficients(battery, step_h)
    low_mw, high_mw = battery.p_range_mw
    minimum: Callable[..., _Numbers]
    maximum: Callable[..., _Numbers]
    # The built-ins are ten times quicker on single numbers, and a year's backtest is a loop over those.
    if isinstance(e_mwh, float) and isinstance(p_mw, float) and isinstance(step_h, float):
        minimum, maximum = min, max
    else:
        minimum, maximum = np.minimum, np.maximum
    left_mwh = kept * e_mwh
    to_full_mw = (battery.max_e_mwh - left_mwh) / stored
    to_empty_mw = (left_mwh - battery.min_e_mwh) / drained
    charge_mw = maximum(minimum(minimum(p_mw, high_mw), to_full_mw), 0.0)
    discharge_mw = maximum(minimum(minimum(-p_mw, -low_mw), to_empty_mw), 0.0)
    return charge_mw - discharge_mw, left_mwh + stored * charge_mw - drained * discharge_mw
