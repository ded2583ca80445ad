"""The model's variables and expressions under the names of the results, for users' own constraints."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gridstore.network.operating_limits import SIDES
from gridstore.opf.operation import NAMES, Operation

# (table rows, step × row expressions), made only when asked for
Maker = Callable[[], tuple[np.ndarray, np.ndarray]]


def _table(operation: Operation, rows: Any, item: Callable[[int, int], Any]) -> tuple[np.ndarray, np.ndarray]:
    items = np.empty((len(operation.steps), len(rows)), dtype=object)
    for t, at in np.ndindex(items.shape):
        items[t, at] = item(t, at)
    return np.array(rows, dtype=int), items


def _flows(operation: Operation, table: str, side: str, power: str) -> tuple[np.ndarray, np.ndarray]:
    grid, (winding, end) = operation.case.grid, SIDES[table][side]
    branches = np.flatnonzero((grid.branches.table == table) & (grid.branches.winding == winding))

    def flow(t: int, at: int) -> Any:
        return operation.formulation.end_flow(grid, branches[at], end, operation.vm[t], operation.va[t])[
            "pq".index(power)
        ]

    return _table(operation, grid.branches.row[branches], flow)


def _powers(operation: Operation, table: str, part: str, power: str) -> tuple[np.ndarray, np.ndarray]:
    units, stores = operation.case.units, operation.case.stores
    at = units.of(table, part)
    rows = units.row[at]
    if table == "storage":
        at, rows = (
            np.r_[at, len(units.row) + np.arange(len(stores))],
            np.r_[rows, [store.row for store in stores]],
        )
    return rows.astype(int), operation.power[power][:, at]


def expressions_of(table: str, operation: Operation) -> dict[str, Maker]:
    case = operation.case
    makers: dict[str, Maker] = {}
    if table == "bus":
        rows = np.flatnonzero(case.grid.active["bus"])
        nodes = case.grid.node_at["bus", "bus"][rows]
        return {
            "vm_pu": lambda: (rows, operation.vm[:, nodes]),
            "va_degree": lambda: _table(operation, rows, lambda t, at: 180 / np.pi * operation.va[t, nodes[at]]),
        }
    for power in operation.powers:
        unit = NAMES[power].split("_")[1]
        if table in SIDES:
            makers |= {
                f"{power}_{side}_{unit}": partial(_flows, operation, table, side, power) for side in SIDES[table]
            }
        elif table == "dcline":
            makers |= {
                f"{power}_{end}_{unit}": partial(_powers, operation, table, end, power) for end in ("from", "to")
            }
        elif table in ("ext_grid", "gen", "sgen", "load", "storage"):
            makers[NAMES[power]] = partial(_powers, operation, table, "", power)

    def stored(name: str) -> tuple[np.ndarray, np.ndarray]:
        return _table(operation, [s.row for s in case.stores], lambda t, at: operation.stores[at].component(name)[t])

    if table == "storage":
        makers |= {name: partial(stored, name) for name in ("e_mwh", "charge_mw", "discharge_mw")}
    return makers
