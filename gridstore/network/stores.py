"""Controllable storage rows as batteries."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.network.elements import BATTERY_COLUMNS
from gridstore.network.grid import Grid
from gridstore.network.timeline import Timeline
from gridstore.network.units import controllable
from gridstore.storage import Battery, StepLimits


@dataclass(frozen=True)
class Store:
    """A battery at a node."""

    row: int
    label: Any
    node: int
    battery: Battery
    limits: StepLimits

    @property
    def size_mw(self) -> float:
        """The larger power rating, or the capacity over an hour if that is less."""
        return min(max(map(abs, self.battery.p_range_mw)), self.battery.max_e_mwh)


def read_stores(grid: Grid, timeline: Timeline) -> tuple[Store, ...]:
    table, rows = grid.tables["storage"], controllable(grid, "storage")[0]
    p_low, p_high = timeline.limits("storage", "p_mw", rows)
    e_low, e_high = timeline.limits("storage", "e_mwh", rows)
    stores = []
    for at, row in enumerate(rows.tolist()):
        cells = {column: table.objects(column)[row] for column in BATTERY_COLUMNS}
        # In a pandapower table an empty limit means none, where Battery would take Q as 0.
        given = {"soc_percent": None, "min_q_mvar": -np.inf, "max_q_mvar": np.inf, "max_e_mwh": np.nan}
        given |= {column: cell for column, cell in cells.items() if not pd.isna(cell)}
        given |= {"min_p_mw": min(p_low[:, at].min(), 0), "max_p_mw": max(p_high[:, at].max(), 0)}
        try:
            battery = Battery(**given)  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"{table.label(row)}: {error}") from None
        one, levels = rows[[at]], (e_low[:, [at]], e_high[:, [at]])
        timeline.require("storage", "max_e_mwh", one, levels[1], levels[1] <= battery.max_e_mwh, "within the table's")
        lowest = np.where(np.isinf(levels[0]), 0.0, levels[0])
        timeline.require("storage", "min_e_mwh", one, lowest, lowest >= battery.min_e_mwh, "within the table's")
        low, high = battery.p_range_mw
        for column, forced, way in (("min_p_mw", p_low[:, [at]], 1), ("max_p_mw", p_high[:, [at]], -1)):
            timeline.require(
                "storage", column, one, forced, way * forced <= (battery.sn_mva or np.inf), "within sn_mva"
            )
        limits = StepLimits(np.maximum(p_low[:, at], low), np.minimum(p_high[:, at], high), lowest[:, 0], e_high[:, at])
        stores.append(Store(row, table.index.tolist()[row], int(grid.node_at["storage", "bus"][row]), battery, limits))
    return tuple(stores)
