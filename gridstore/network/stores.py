"""Controllable storage rows as batteries."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.errors import InputError
from gridstore.network.elements import BATTERY_COLUMNS
from gridstore.network.grid import Grid
from gridstore.network.tables import Table
from gridstore.network.timeline import Timeline
from gridstore.network.units import controllable
from gridstore.storage import Battery, StepLimits


@dataclass(frozen=True)
class Store:
    """A battery at a node, with its position (`row`) and its index (`label`) in `net.storage`."""

    row: int
    label: Label
    node: int
    battery: Battery
    limits: StepLimits

    @property
    def size_mw(self) -> float:
        """The larger power rating, or the capacity over an hour if that is less."""
        low_mw, high_mw = self.battery.p_range_mw
        return min(max(abs(low_mw), abs(high_mw)), self.battery.max_e_mwh)


def read_stores(grid: Grid, timeline: Timeline) -> tuple[Store, ...]:
    """The batteries that are controllable, in service and supplied."""
    table = grid.tables["storage"]
    rows = controllable(grid, "storage").chosen
    min_p_mw, max_p_mw = timeline.limits("storage", "p_mw", rows)
    min_e_mwh, max_e_mwh = timeline.limits("storage", "e_mwh", rows)
    min_e_mwh = np.where(np.isinf(min_e_mwh), 0.0, min_e_mwh)
    stores = []
    for at, row in enumerate(rows.tolist()):
        limits = StepLimits(min_p_mw[:, at], max_p_mw[:, at], min_e_mwh[:, at], max_e_mwh[:, at])
        battery = _read_battery(table, row, limits)
        _check_step_limits(timeline, row, battery, limits)
        store = Store(
            row=row,
            label=table.index.tolist()[row],
            node=int(grid.node_at["storage", "bus"][row]),
            battery=battery,
            limits=_within_converter(limits, battery),
        )
        stores.append(store)
    return tuple(stores)


def _read_battery(table: Table, row: int, limits: StepLimits) -> Battery:
    """The row's battery, with the widest power limits that any step has."""
    # In a pandapower table an empty limit means none, where Battery would take Q as 0.
    cells: dict[str, Any] = {"soc_percent": None, "min_q_mvar": -np.inf, "max_q_mvar": np.inf, "max_e_mwh": np.nan}
    for column in BATTERY_COLUMNS:
        cell = table.objects(column)[row]
        if not pd.isna(cell):
            cells[column] = cell
    cells["min_p_mw"] = min(limits.min_p_mw.min(), 0)
    cells["max_p_mw"] = max(limits.max_p_mw.max(), 0)
    try:
        return Battery(**cells)
    except InputError as error:
        raise InputError(f"{table.label(row)}: {error}") from None


def _check_step_limits(timeline: Timeline, row: int, battery: Battery, limits: StepLimits) -> None:
    """No step may widen the range of levels, or force more power than the converter can carry."""

    def require(column: str, values: np.ndarray, holds: np.ndarray, rule: str) -> None:
        timeline.require("storage", column, np.array([row]), values[:, np.newaxis], holds[:, np.newaxis], rule)

    converter_mva = battery.sn_mva or np.inf
    require("max_e_mwh", limits.max_e_mwh, limits.max_e_mwh <= battery.max_e_mwh, "within the table's")
    require("min_e_mwh", limits.min_e_mwh, limits.min_e_mwh >= battery.min_e_mwh, "within the table's")
    require("min_p_mw", limits.min_p_mw, limits.min_p_mw <= converter_mva, "within sn_mva")
    require("max_p_mw", limits.max_p_mw, limits.max_p_mw >= -converter_mva, "within sn_mva")


def _within_converter(limits: StepLimits, battery: Battery) -> StepLimits:
    low_mw, high_mw = battery.p_range_mw
    return replace(limits, min_p_mw=np.maximum(limits.min_p_mw, low_mw), max_p_mw=np.minimum(limits.max_p_mw, high_mw))
