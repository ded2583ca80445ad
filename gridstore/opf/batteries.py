"""A case's batteries as storage blocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from gridstore.network.case import Case
from gridstore.opf.components import mark_scale
from gridstore.storage import Ratings, add_battery


def battery_base_mw(size_mw: float, base_mw: float) -> float:
    """The scale of a battery's numbers and tolerances, so that a small one is not lost in a large grid."""
    return min(100 * size_mw, base_mw) if size_mw else base_mw


def add_batteries(block: Any, case: Case, base_mw: float, ratings: Mapping[Any, Ratings] | None = None) -> Any:
    """Declare and return `block.storage[index]`, a storage block for each controllable storage row."""
    block.storage = pyo.Block([store.label for store in case.stores])
    for store in case.stores:
        own = block.storage[store.label]
        sized = (ratings or {}).get(store.label)
        add_battery(
            own,
            store.battery,
            case.step_h,
            ratings=sized,
            limits=store.limits,
            reactive=case.settings.reactive,
        )
        for component in list(own.component_objects((pyo.Var, pyo.Constraint))):
            typical = battery_base_mw(store.size_mw, base_mw)
            if component.local_name == "converter_limit":
                typical = min(store.battery.sn_mva or typical, typical) ** 2
            mark_scale(own, component, typical)
    return block.storage


def hold_schedule(stores: Sequence[Any], state: Any, first_column: int) -> None:
    """Fix storage blocks to a solved state, whose columns from `first_column` on are the batteries'."""
    for at, store in enumerate(stores):
        store.start_mwh.fix(float(state.e_mwh[0, at]))
        for t in store.steps:
            p_mw, q_mvar = float(state.p_mw[t, first_column + at]), float(state.q_mvar[t, first_column + at])
            held = {
                "charge_mw": max(p_mw, 0.0),
                "discharge_mw": max(-p_mw, 0.0),
                "e_mwh": float(state.e_mwh[t + 1, at]),
            }
            for name, value in (held | {"q_mvar": q_mvar}).items():
                if (variable := store.component(name)) is not None:
                    variable[t].fix(value, skip_validation=True)
        # They held when the state was solved; left on, rounding alone could break them.
        for constraint in store.component_objects(pyo.Constraint):
            constraint.deactivate()
