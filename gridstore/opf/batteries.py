"""A case's batteries as storage blocks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from gridstore.network.case import Case
from gridstore.opf.components import mark_scale
from gridstore.storage import Ratings, add_battery

_DIMENSIONLESS = ("power_limit", "converter_limit")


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
            if component.local_name not in _DIMENSIONLESS:
                mark_scale(own, component, base_mw)
    return block.storage
