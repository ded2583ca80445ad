"""Limits on node voltages and on branches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridstore.errors import InputError
from gridstore.network.grid import Grid
from gridstore.network.timeline import Timeline
from gridstore.network.units import controllable
from gridstore.timeseries.axis import when

HIGHEST_VM_PU = 2.0  # as in pandapower; with no ceiling at all, least losses would have no optimum

# The ends of a table's branches that face a bus: name → (winding, end).
SIDES = {
    "line": {"from": (0, 0), "to": (0, 1)},
    "impedance": {"from": (0, 0), "to": (0, 1)},
    "switch": {"from": (0, 0), "to": (0, 1)},
    "trafo": {"hv": (0, 0), "lv": (0, 1)},
    "trafo3w": {"hv": (0, 0), "mv": (1, 1), "lv": (2, 1)},
}


@dataclass(frozen=True)
class VoltageLimits:
    """(step × node) bounds, and the element that pins each pinned node, as (table, row)."""

    min_pu: np.ndarray
    max_pu: np.ndarray
    pinned_by: dict[int, tuple[str, int]]


@dataclass(frozen=True)
class BranchLimits:
    """`rating_mva` (step × branch × end) is 100 % loading, at 1 pu if on current; `max_mva` is the limit."""

    rating_mva: np.ndarray
    max_mva: np.ndarray
    on_current: np.ndarray
    min_angle_rad: np.ndarray
    max_angle_rad: np.ndarray


def read_voltage_limits(grid: Grid, timeline: Timeline) -> VoltageLimits:
    shape = len(timeline.times), len(grid.labels)
    low, high = np.zeros(shape), np.full(shape, HIGHEST_VM_PU)
    for table, rows in (("bus", np.flatnonzero(grid.active["bus"])), ("gen", controllable(grid, "gen")[0])):
        where = slice(None), grid.node_at[table, "bus"][rows]
        own_low, own_high = timeline.limits(table, "vm_pu", rows)
        np.maximum.at(low, where, own_low)  # type: ignore[arg-type]
        np.minimum.at(high, where, own_high)  # type: ignore[arg-type]

    pinned_by: dict[int, tuple[str, int]] = {}
    for table, column, rows in (
        ("ext_grid", "bus", controllable(grid, "ext_grid")[1]),
        ("gen", "bus", controllable(grid, "gen")[1]),
        ("xward", "source", np.flatnonzero(grid.active["xward"])),
    ):
        vm_pu = timeline.read(table, "vm_pu", None, rows)
        timeline.require(table, "vm_pu", rows, vm_pu, vm_pu > 0, "above 0")
        for row, pin in zip(rows.tolist(), vm_pu.T, strict=True):
            node = int(grid.node_at[table, column][row])
            other, other_row = pinned_by.setdefault(node, (table, row))
            if (other, other_row) != (table, row) and not np.allclose(low[:, node], pin, rtol=0, atol=1e-9):
                raise InputError(
                    f"{grid.tables[other].label(other_row)} and {grid.tables[table].label(row)} hold "
                    f"bus {grid.labels[node]} at different vm_pu."
                )
            low[:, node] = high[:, node] = pin
    if (low > high).any():
        t, node = np.argwhere(low > high)[0]
        raise InputError(
            f"bus {grid.labels[node]}: with its gens and the buses switched to it, min_vm_pu is {low[t, node]:g} "
            f"and max_vm_pu is {high[t, node]:g} at {when(timeline.times[t])}, which leaves no voltage."
        )
    return VoltageLimits(low, high, pinned_by)


def _rating_mva(grid: Grid, timeline: Timeline, table: str, side: str, rows: np.ndarray, kv: np.ndarray) -> np.ndarray:
    def read(column: str, default: float) -> np.ndarray:
        values = timeline.read(table, column, default, rows)
        timeline.require(table, column, rows, values, ~(values < 0), "at least 0")
        return values

    def fixed(column: str) -> np.ndarray:
        return grid.tables[table].numbers(column)[rows]

    if table == "line":
        return np.asarray(read("max_i_ka", np.nan) * read("df", 1.0) * fixed("parallel") * np.sqrt(3) * kv)
    if table == "switch":
        return np.asarray(fixed("in_ka") * np.sqrt(3) * kv)
    if table == "trafo":
        return np.asarray(read("df", 1.0) * fixed("sn_mva") * fixed("parallel"))
    return fixed("sn_mva" if table == "impedance" else f"sn_{side}_mva")


def _check_rating_profiles(timeline: Timeline, table: str, rows: np.ndarray, percent: np.ndarray) -> None:
    """In a table a rating of 0 means no limit, which is the opposite of what a 0 in a profile would intend."""
    for column in ("max_loading_percent", "max_i_ka", "df"):
        if (table, column) in timeline.given:
            given, values = timeline.given[table, column]
            timeline.require(table, column, given, values, values != 0, "above 0: a profile cannot open a branch")
            limited = (percent > 0) | ~np.isin(rows, given)
            timeline.require(
                table, "max_loading_percent", rows, percent, limited, f"set for {column} to limit anything"
            )


def read_branch_limits(grid: Grid, timeline: Timeline, branch_limit: str | None) -> BranchLimits:
    branches, steps = grid.branches, len(timeline.times)
    rating, share = np.full((2, steps, len(branches.row), 2), np.nan)
    on_current = np.ones(len(branches.row), dtype=bool)
    angles = np.full((steps, len(branches.row)), -np.inf), np.full((steps, len(branches.row)), np.inf)
    for table, sides in SIDES.items():
        source = grid.tables[table]
        if not len(source):
            continue
        kinds = [branch_limit or (k if isinstance(k, str) else "current") for k in source.objects("branch_limit")]
        source.require("branch_limit", np.isin(kinds, ("current", "mva")), "'current' or 'mva'")
        for side, (winding, end) in sides.items():
            at = np.flatnonzero((branches.table == table) & (branches.winding == winding))
            rows, kv = branches.row[at], grid.vn_kv[branches.node[at, end]]
            on_current[at] = np.array(kinds)[rows] == "current"
            rating[:, at, end] = _rating_mva(grid, timeline, table, side, rows, kv)
            if table.startswith("trafo"):
                # The rated current is that at the winding's own rated voltage, which may not be the bus's.
                rating[:, at, end] *= np.where(on_current[at], kv / source.numbers(f"vn_{side}_kv")[rows], 1.0)
            percent = timeline.read(table, "max_loading_percent", np.nan, rows)
            timeline.require(table, "max_loading_percent", rows, percent, ~(percent < 0), "at least 0")
            share[:, at, end] = percent / 100
            _check_rating_profiles(timeline, table, rows, percent)
        if table != "trafo3w":
            angles[0][:, at], angles[1][:, at] = np.radians(timeline.limits(table, "angle_degree", rows))
    rating[~(rating > 0)] = np.nan
    return BranchLimits(rating, np.where(share * rating > 0, share * rating, np.inf), on_current, *angles)
