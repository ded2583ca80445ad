"""Limits on node voltages and on branches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridstore.errors import InputError
from gridstore.network.grid import Grid
from gridstore.network.tables import Table
from gridstore.network.timeline import Timeline
from gridstore.network.units import controllable
from gridstore.timeseries.axis import format_time

HIGHEST_VM_PU = 2.0  # as in pandapower; with no ceiling at all, least losses would have no optimum
_SAME_VOLTAGE_PU = 1e-9


class Side(NamedTuple):
    """Where an element meets a bus: at which of its branches, and at which end of that."""

    winding: int
    end: int


# The sides of each kind of branch element, by the names that pandapower's columns use.
SIDES = {
    "line": {"from": Side(0, 0), "to": Side(0, 1)},
    "impedance": {"from": Side(0, 0), "to": Side(0, 1)},
    "switch": {"from": Side(0, 0), "to": Side(0, 1)},
    "trafo": {"hv": Side(0, 0), "lv": Side(0, 1)},
    "trafo3w": {"hv": Side(0, 0), "mv": Side(1, 1), "lv": Side(2, 1)},
}


@dataclass(frozen=True)
class VoltageLimits:
    """(step × node) bounds, and the element that pins each pinned node, as (table, row)."""

    min_pu: np.ndarray
    max_pu: np.ndarray
    pinned_by: dict[int, tuple[str, int]]


@dataclass(frozen=True)
class BranchLimits:
    """Limits on the flow through each branch and on the angle across it.

    Attributes:
        rating_mva: (step × branch × end), the flow at 100 % loading; NaN where there is no rating.
        max_mva: The limit, in the same shape; infinite where there is none.
        on_current: By branch, whether it is the current that is limited. The MVA are then those at 1 pu.
        min_angle_rad: (step × branch), the lowest angle of the first end less that of the second.
        max_angle_rad: The highest such angle.
    """

    rating_mva: np.ndarray
    max_mva: np.ndarray
    on_current: np.ndarray
    min_angle_rad: np.ndarray
    max_angle_rad: np.ndarray


def read_voltage_limits(grid: Grid, timeline: Timeline) -> VoltageLimits:
    """Each node's tightest band, or the voltage that an element holds it at."""
    low, high = _voltage_bands(grid, timeline)
    pinned_by = _pin_voltages(grid, timeline, low, high)
    if (low > high).any():
        t, node = np.argwhere(low > high)[0]
        raise InputError(
            f"bus {grid.labels[node]}: with its gens and the buses switched to it, min_vm_pu is {low[t, node]:g} "
            f"and max_vm_pu is {high[t, node]:g} at {format_time(timeline.times[t])}, which leaves no voltage."
        )
    return VoltageLimits(low, high, pinned_by)


def _voltage_bands(grid: Grid, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """The (step × node) range that all the buses and controllable gens of a node allow."""
    shape = len(timeline.times), len(grid.labels)
    low, high = np.zeros(shape), np.full(shape, HIGHEST_VM_PU)
    for table, rows in (("bus", np.flatnonzero(grid.active["bus"])), ("gen", controllable(grid, "gen").chosen)):
        nodes = grid.node_at[table, "bus"][rows]
        own_low, own_high = timeline.limits(table, "vm_pu", rows)
        np.maximum.at(low.T, nodes, own_low.T)
        np.minimum.at(high.T, nodes, own_high.T)
    return low, high


def _pin_voltages(grid: Grid, timeline: Timeline, low: np.ndarray, high: np.ndarray) -> dict[int, tuple[str, int]]:
    """Write each held voltage into both `low` and `high`. Returns the first element that holds each node."""
    pinned_by: dict[int, tuple[str, int]] = {}
    for table, column, rows in (
        ("ext_grid", "bus", controllable(grid, "ext_grid").fixed),
        ("gen", "bus", controllable(grid, "gen").fixed),
        ("xward", "source", np.flatnonzero(grid.active["xward"])),
    ):
        vm_pu = timeline.read(table, "vm_pu", None, rows)
        timeline.require(table, "vm_pu", rows, vm_pu, vm_pu > 0, "above 0")
        for row, held_pu in zip(rows.tolist(), vm_pu.T, strict=True):
            node = int(grid.node_at[table, column][row])
            if node not in pinned_by:
                pinned_by[node] = table, row
            elif not np.allclose(low[:, node], held_pu, rtol=0, atol=_SAME_VOLTAGE_PU):
                first_table, first_row = pinned_by[node]
                raise InputError(
                    f"{grid.tables[first_table].label(first_row)} and {grid.tables[table].label(row)} hold "
                    f"bus {grid.labels[node]} at different vm_pu."
                )
            low[:, node] = high[:, node] = held_pu
    return pinned_by


def read_branch_limits(grid: Grid, timeline: Timeline, branch_limit: str | None) -> BranchLimits:
    """`branch_limit` is "current" or "mva" for all branches, or None to follow each one's column of that name."""
    branches = grid.branches
    shape = len(timeline.times), len(branches.row)
    rating_mva = np.full((*shape, 2), np.nan)
    max_loading = np.full((*shape, 2), np.nan)
    on_current = np.ones(len(branches.row), dtype=bool)
    min_angle_rad, max_angle_rad = np.full(shape, -np.inf), np.full(shape, np.inf)
    for table, sides in SIDES.items():
        elements = grid.tables[table]
        if not len(elements):
            continue
        rated_by_power = table in ("trafo", "trafo3w") and grid.options.trafo_loading == "power"
        limits_current = _limits_current(elements, branch_limit, default="mva" if rated_by_power else "current")
        of_table = branches.table == table
        for side, (winding, end) in sides.items():
            at = np.flatnonzero(of_table & (branches.winding == winding))
            rows = branches.row[at]
            bus_kv = grid.vn_kv[branches.node[at, end]]
            on_current[at] = limits_current[rows]
            rating_mva[:, at, end] = _rating_mva(timeline, table, side, rows, bus_kv)
            if table in ("trafo", "trafo3w"):
                # The rated current is that at the winding's own rated voltage, which may not be the bus's.
                winding_kv = elements.numbers(f"vn_{side}_kv")[rows]
                rating_mva[:, at, end] *= np.where(on_current[at], bus_kv / winding_kv, 1.0)
            max_loading[:, at, end] = _max_loading_percent(timeline, table, rows) / 100
        if table != "trafo3w":
            angle_limits_degree = timeline.limits(table, "angle_degree", branches.row[of_table])
            min_angle_rad[:, of_table], max_angle_rad[:, of_table] = np.radians(angle_limits_degree)
    # A rating or a loading that is 0 or empty means no limit.
    rating_mva[~(rating_mva > 0)] = np.nan
    max_mva = max_loading * rating_mva
    max_mva[~(max_mva > 0)] = np.inf
    return BranchLimits(rating_mva, max_mva, on_current, min_angle_rad, max_angle_rad)


def _limits_current(elements: Table, branch_limit: str | None, default: str) -> np.ndarray:
    """For each row, whether its limit is on current rather than on apparent power."""
    if branch_limit:
        return np.full(len(elements), branch_limit == "current")
    kinds = np.array([cell if isinstance(cell, str) else default for cell in elements.objects("branch_limit")])
    elements.require("branch_limit", np.isin(kinds, ("current", "mva")), "'current' or 'mva'")
    return kinds == "current"


def _rating_mva(timeline: Timeline, table: str, side: str, rows: np.ndarray, bus_kv: np.ndarray) -> np.ndarray:
    """The flow at which pandapower reports 100 % loading, with the bus at 1 pu."""

    def read(column: str, default: float) -> np.ndarray:
        values = timeline.read(table, column, default, rows)
        timeline.require(table, column, rows, values, ~(values < 0), "at least 0")
        return values

    def fixed(column: str) -> np.ndarray:
        return timeline.tables[table].numbers(column)[rows]

    if table == "line":
        return np.asarray(read("max_i_ka", np.nan) * read("df", 1.0) * fixed("parallel") * np.sqrt(3) * bus_kv)
    if table == "switch":
        return np.asarray(fixed("in_ka") * np.sqrt(3) * bus_kv)
    if table == "trafo":
        return np.asarray(read("df", 1.0) * fixed("sn_mva") * fixed("parallel"))
    return fixed("sn_mva" if table == "impedance" else f"sn_{side}_mva")


def _max_loading_percent(timeline: Timeline, table: str, rows: np.ndarray) -> np.ndarray:
    percent = timeline.read(table, "max_loading_percent", np.nan, rows)
    timeline.require(table, "max_loading_percent", rows, percent, ~(percent < 0), "at least 0")
    _check_rating_profiles(timeline, table, rows, percent)
    return percent


def _check_rating_profiles(timeline: Timeline, table: str, rows: np.ndarray, percent: np.ndarray) -> None:
    """In a table a rating of 0 means no limit, which is the opposite of what a 0 in a profile would intend."""
    for column in ("max_loading_percent", "max_i_ka", "df"):
        if (table, column) not in timeline.given:
            continue
        profile_rows, values = timeline.given[table, column]
        timeline.require(table, column, profile_rows, values, values != 0, "above 0: a profile cannot open a branch")
        valid = (percent > 0) | ~np.isin(rows, profile_rows)
        timeline.require(table, "max_loading_percent", rows, percent, valid, f"set for {column} to limit anything")
