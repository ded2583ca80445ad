"""The energy balance, once as Pyomo constraints and once as a simulation step.

e[t] = kept · e[t−1] + stored · charge[t] − drained · discharge[t]
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridstore.storage.battery import Battery


def coefficients(battery: Battery, step_h: Any) -> tuple[Any, Any, Any]:
    """(kept, stored, drained): the share of the level that outlasts a step, and MWh per MW each way."""
    kept = (1 - battery.leakage_percent_per_h / 100) ** step_h
    return kept, battery.eta_charge * step_h, step_h / battery.eta_discharge


def add_balance(block: Any, battery: Battery, step_h: np.ndarray) -> None:
    """Tie `e_mwh` to `start_mwh`, `charge_mw` and `discharge_mw`."""
    kept, stored, drained = (part.tolist() for part in coefficients(battery, step_h))

    def rule(b: Any, t: int) -> Any:
        before = b.e_mwh[t - 1] if t else b.start_mwh
        return b.e_mwh[t] == kept[t] * before + stored[t] * b.charge_mw[t] - drained[t] * b.discharge_mw[t]

    block.balance = pyo.Constraint(block.steps, rule=rule)


def step(battery: Battery, e_mwh: Any, p_mw: Any, step_h: Any) -> tuple[Any, Any]:
    """Follow a request for `p_mw` as far as the battery can; return the power and the level after.

    Takes numbers or arrays. Leakage alone can take the level below its minimum.
    """
    kept, stored, drained = coefficients(battery, step_h)
    low_mw, high_mw = battery.p_range_mw
    # The built-ins are ten times quicker on single numbers, and a year's backtest is a loop over those.
    single = isinstance(e_mwh, float) and isinstance(p_mw, float) and isinstance(step_h, float)
    least, most = (min, max) if single else (np.minimum, np.maximum)
    left_mwh = kept * e_mwh
    charge_mw = most(least(least(p_mw, high_mw), (battery.max_e_mwh - left_mwh) / stored), 0.0)
    discharge_mw = most(least(least(-p_mw, -low_mw), (left_mwh - battery.min_e_mwh) / drained), 0.0)
    return charge_mw - discharge_mw, left_mwh + stored * charge_mw - drained * discharge_mw
