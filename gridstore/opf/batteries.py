"""A case's batteries as storage blocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Label
from gridstore.network.case import Case
from gridstore.opf.components import mark_scale
from gridstore.opf.state import State
from gridstore.storage import Ratings, add_battery

MAX_BASE_PER_SIZE = 100  # a battery's base power is at most this many times its own power


def battery_base_mw(size_mw: float, base_mw: float) -> float:
    """The scale of a battery's numbers and tolerances, so that a small one is not lost in a large grid."""
    return min(MAX_BASE_PER_SIZE * size_mw, base_mw) if size_mw else base_mw


def add_batteries(
    block: pyo.Block, case: Case, base_mw: float, ratings: Mapping[Label, Ratings] | None = None
) -> pyo.Block:
    """Declare and return `block.storage[index]`, a storage block for each controllable storage row.

    `ratings` holds the size variables of the batteries that are being sized.
    """
    ratings = ratings or {}
    block.storage = pyo.Block([store.label for store in case.stores])
    for store in case.stores:
        battery_block = block.storage[store.label]
        add_battery(
            battery_block,
            store.battery,
            case.step_h,
            ratings=ratings.get(store.label),
            limits=store.limits,
            reactive=case.settings.reactive,
        )
        typical_mw = battery_base_mw(store.size_mw, base_mw)
        typical_mva = min(store.battery.sn_mva or typical_mw, typical_mw)
        for component in list(battery_block.component_objects((pyo.Var, pyo.Constraint))):
            is_squared = component.local_name == "converter_limit"
            mark_scale(battery_block, component, typical_mva**2 if is_squared else typical_mw)
    return block.storage


def by_step(stores: Sequence[pyo.Block], name: str, steps: int) -> np.ndarray:
    """One variable of each storage block, as (step × battery)."""
    items = [item for store in stores for item in store.component(name).values()]
    return np.fromiter(items, dtype=object).reshape(-1, steps).T


def hold_schedule(stores: Sequence[pyo.Block], state: State, first_column: int) -> None:
    """Fix storage blocks to a solved state, whose columns from `first_column` on are the batteries'."""
    for at, store in enumerate(stores):
        column = first_column + at
        store.start_mwh.fix(float(state.e_mwh[0, at]))
        for t in store.steps:
            p_mw = float(state.p_mw[t, column])
            held = {
                "charge_mw": max(p_mw, 0.0),
                "discharge_mw": max(-p_mw, 0.0),
                "e_mwh": float(state.e_mwh[t + 1, at]),
                "q_mvar": float(state.q_mvar[t, column]),
            }
            for name, value in held.items():
                variable = store.component(name)
                if variable is not None:  # a DC model has no q_mvar
                    variable[t].fix(value, skip_validation=True)
        # They held when the state was solved; left on, rounding alone could break them.
        for constraint in store.component_objects(pyo.Constraint):
            constraint.deactivate()
