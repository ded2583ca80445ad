"""The model's variables and expressions under the names of the results, for users' own constraints."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gridstore.aliases import Expression
from gridstore.network.operating_limits import SIDES
from gridstore.opf.operation import Operation
from gridstore.opf.variables import POWER_NAMES

_POWER_UNITS = {"p": "mw", "q": "mvar"}


class ModelColumn(NamedTuple):
    """The rows of a table that are in the model, and their (step × row) variables or expressions."""

    rows: np.ndarray
    items: np.ndarray


def expressions_of(table: str, operation: Operation) -> dict[str, Callable[[], ModelColumn]]:
    """A function for each of the table's columns, so that only a column that is asked for is built."""
    if table == "bus":
        return {"vm_pu": partial(_voltage_magnitudes, operation), "va_degree": partial(_voltage_angles, operation)}
    columns: dict[str, Callable[[], ModelColumn]] = {}
    for power in operation.variables.power:
        unit = _POWER_UNITS[power]
        if table in SIDES:
            for side in SIDES[table]:
                columns[f"{power}_{side}_{unit}"] = partial(_flows, operation, table, side, power)
        elif table == "dcline":
            for end in ("from", "to"):
                columns[f"{power}_{end}_{unit}"] = partial(_powers, operation, table, end, power)
        elif table in ("ext_grid", "gen", "sgen", "load", "storage"):
            columns[POWER_NAMES[power]] = partial(_powers, operation, table, "", power)
    if table == "storage":
        for name in ("e_mwh", "charge_mw", "discharge_mw"):
            columns[name] = partial(_battery_variables, operation, name)
    return columns


def _tabulate(operation: Operation, rows: np.ndarray, item: Callable[[int, int], Expression]) -> ModelColumn:
    """Call `item` with each step and each position in `rows`."""
    items = np.empty((len(operation.case.times), len(rows)), dtype=object)
    for t, at in np.ndindex(items.shape):
        items[t, at] = item(t, at)
    return ModelColumn(rows.astype(int), items)


def _active_buses(operation: Operation) -> tuple[np.ndarray, np.ndarray]:
    """Their rows in the table, and their nodes."""
    grid = operation.case.grid
    rows = np.flatnonzero(grid.active["bus"])
    return rows, grid.node_at["bus", "bus"][rows]


def _voltage_magnitudes(operation: Operation) -> ModelColumn:
    rows, nodes = _active_buses(operation)
    return ModelColumn(rows, operation.variables.vm[:, nodes])


def _voltage_angles(operation: Operation) -> ModelColumn:
    rows, nodes = _active_buses(operation)
    va_rad = operation.variables.va
    return _tabulate(operation, rows, lambda t, at: 180 / np.pi * va_rad[t, nodes[at]])


def _flows(operation: Operation, table: str, side: str, power: str) -> ModelColumn:
    grid = operation.case.grid
    vm, va = operation.variables.vm, operation.variables.va
    winding, end = SIDES[table][side]
    branches = np.flatnonzero((grid.branches.table == table) & (grid.branches.winding == winding))

    def flow(t: int, at: int) -> Expression:
        p, q = operation.formulation.end_flow(grid, branches[at], end, vm[t], va[t])
        return p if power == "p" else q

    return _tabulate(operation, grid.branches.row[branches], flow)


def _powers(operation: Operation, table: str, part: str, power: str) -> ModelColumn:
    units, stores = operation.case.units, operation.case.stores
    injections = units.of(table, part)
    rows = units.row[injections]
    if table == "storage":
        # Rows that follow set points are units. The controllable ones are batteries, which come after all units.
        injections = np.concatenate([injections, len(units.row) + np.arange(len(stores))])
        rows = np.concatenate([rows, [store.row for store in stores]])
    return ModelColumn(rows.astype(int), operation.variables.power[power][:, injections])


def _battery_variables(operation: Operation, name: str) -> ModelColumn:
    rows = np.array([store.row for store in operation.case.stores])
    return _tabulate(operation, rows, lambda t, at: operation.stores[at].component(name)[t])
