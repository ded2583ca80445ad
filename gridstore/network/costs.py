"""The cost tables, tied to units and batteries."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridstore.errors import InputError
from gridstore.network.grid import Grid
from gridstore.network.stores import Store
from gridstore.network.tables import Table
from gridstore.network.timeline import Timeline
from gridstore.network.units import Units

PRICED = ("gen", "sgen", "ext_grid", "load", "storage", "dcline")
_COLUMNS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}


@dataclass(frozen=True)
class Cost:
    """Cost per hour of one element's P or Q: c0 + c1·x + c2·x², plus the highest of some lines.

    `polynomial` is (step × 3) and `lines` has rows of (value at 0, slope). `column` counts through the
    units and then the batteries.
    """

    table: str
    label: Any
    power: str
    column: int
    polynomial: np.ndarray
    lines: np.ndarray

    def per_hour(self, x: np.ndarray) -> np.ndarray:
        c0, c1, c2 = self.polynomial.T
        curve = (self.lines[:, :1] + self.lines[:, 1:] * x).max(axis=0) if len(self.lines) else 0.0
        return np.asarray(c0 + c1 * x + c2 * x**2 + curve)


def _elements(grid: Grid, costs: Table) -> Iterator[tuple[int, str, int]]:
    """(cost row, table, element row)"""
    kinds = costs.objects("et")
    costs.require("et", np.isin(kinds, PRICED), f"one of {PRICED}")
    rows = np.zeros(len(costs), dtype=int)
    for table in set(kinds):
        rows[kinds == table] = grid.tables[table].index.get_indexer(costs.objects("element")[kinds == table])
    costs.require("element", rows >= 0, "an index in the table that its `et` names")
    return zip(range(len(costs)), kinds.tolist(), rows.tolist(), strict=True)


def _lines(costs: Table, row: int) -> np.ndarray:
    """The curve is the integral of its slopes from 0, with the end segments extended."""
    points = costs.objects("points")[row]
    try:
        start, end, slope = np.array(points, dtype=float).reshape(len(points), 3).T
    except (TypeError, ValueError):
        start = end = slope = np.zeros(0)
    if not len(slope) or not np.isfinite(np.r_[slope, end[:-1], start[1:]]).all():
        raise InputError(f"{costs.label(row)}: points is {points!r}, but must be a list of [from, to, slope].")
    if not (start <= end).all() or not np.allclose(end[:-1], start[1:]):
        raise InputError(f"{costs.label(row)}: each segment in points must start where the one before ends.")
    if (np.diff(slope) < -1e-9 * np.abs(slope).max()).any():
        raise InputError(f"{costs.label(row)}: the curve is not convex, as its slopes {slope.tolist()} fall.")
    at_zero = np.r_[0.0, np.cumsum(-np.diff(slope) * end[:-1])]
    return np.c_[at_zero - at_zero.max() + costs.numbers("cp0_eur", 0.0)[row], slope]


def read_costs(grid: Grid, timeline: Timeline, units: Units, stores: tuple[Store, ...]) -> tuple[Cost, ...]:
    poly, pwl = grid.tables["poly_cost"], grid.tables["pwl_cost"]
    steps, no_lines = len(timeline.times), np.zeros((0, 2))
    priced = np.flatnonzero(np.isin(units.part, ("", "from")))
    column_of = {(str(units.table[u]), int(units.row[u])): int(u) for u in priced}
    column_of |= {("storage", store.row): at for at, store in enumerate(stores, len(units.row))}
    owner: dict[tuple[str, int, str], str] = {}
    costs = []

    def claim(source: str, table: str, row: int, what: str) -> None:
        if owner.setdefault((table, row, what), source) != source:
            element = grid.tables[table].label(row)
            raise InputError(f"{element} has two costs, {owner[table, row, what]} and {source}. Keep one.")

    def add(source: str, table: str, row: int, power: str, polynomial: np.ndarray, lines: np.ndarray) -> None:
        claim(source, table, row, power)
        if (table, row) in column_of:
            label = grid.tables[table].index[[row]].tolist()[0]
            costs.append(Cost(table, label, power, column_of[table, row], polynomial, lines))

    terms = {}
    for power, columns in _COLUMNS.items():
        for column in columns:
            poly.require(column, ~np.isinf(poly.numbers(column)), "finite")
        terms[power] = np.stack([timeline.read("poly_cost", column, 0.0) for column in columns], axis=-1)
    poly.require("cp1_eur_per_mw", ~np.isnan(poly.numbers("cp1_eur_per_mw")) | _profiled(timeline), "a number")
    for at, table, row in _elements(grid, poly):
        claim(poly.label(at), table, row, "polynomial")
        for power in _COLUMNS:
            if terms[power][:, at].any():
                add(poly.label(at), table, row, power, terms[power][:, at], no_lines)
    pwl.require("power_type", np.isin(pwl.objects("power_type"), list(_COLUMNS)), "'p' or 'q'")
    for at, table, row in _elements(grid, pwl):
        add(pwl.label(at), table, row, pwl.objects("power_type")[at], np.zeros((steps, 3)), _lines(pwl, at))
    if not len(poly) and not len(pwl):
        for unit in np.flatnonzero(units.dispatched & (units.sign > 0)):
            add(
                "",
                str(units.table[unit]),
                int(units.row[unit]),
                "p",
                np.tile([0.0, 1, 0], (steps, 1)),
                no_lines,
            )
    return tuple(costs)


def _profiled(timeline: Timeline) -> np.ndarray:
    rows, _ = timeline.given.get(("poly_cost", "cp1_eur_per_mw"), (np.zeros(0), None))
    return np.isin(np.arange(len(timeline.tables["poly_cost"])), rows)
