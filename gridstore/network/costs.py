"""The cost tables, tied to units and batteries."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np

from gridstore.aliases import Label
from gridstore.errors import GridstoreWarning, InputError
from gridstore.network.grid import Grid
from gridstore.network.left_out import listed
from gridstore.network.stores import Store
from gridstore.network.tables import Table
from gridstore.network.timeline import Timeline
from gridstore.network.units import Units

_PRICED_TABLES = ("gen", "sgen", "ext_grid", "load", "storage", "dcline")
_COEFFICIENT_COLUMNS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
# Rounding may have moved a slope by this share of itself.
_SLOPE_ROUNDING = 1e-3
# Between rounded points that lie close together, a slope can be further off, while the cost hardly is.
_SHORT_SLOPE_ROUNDING, _COST_ROUNDING = 1e-2, 1e-4
# Around a slope of 0, the noise of floating point is left, as a share of the steepest slope.
_SLOPE_NOISE = 1e-9
_MIN_WIDTH_MW, _MAX_WIDTH_MW = 1e-9, 1e9


@dataclass(frozen=True)
class Cost:
    """Cost per hour of one element's P or Q: c0 + c1·x + c2·x², plus the highest of some lines.

    Attributes:
        power: "p" or "q".
        column: The element's position, counted through the units and then the batteries.
        polynomial: (step × 3), the coefficients c0, c1 and c2.
        lines: A row of (value at 0, slope) for each segment of a piecewise cost.
    """

    table: str
    label: Label
    power: str
    column: int
    polynomial: np.ndarray
    lines: np.ndarray

    def per_hour(self, x: np.ndarray) -> np.ndarray:
        """The cost at each step, for that step's P in MW or Q in Mvar."""
        c0, c1, c2 = self.polynomial.T
        at_zero, slope = self.lines[:, :1], self.lines[:, 1:]
        curve = (at_zero + slope * x).max(axis=0) if len(self.lines) else 0.0
        return np.asarray(c0 + c1 * x + c2 * x**2 + curve)


class _CostList:
    """Collects the costs of the elements that are in the model, and refuses a second cost of one kind on any."""

    def __init__(self, grid: Grid, units: Units, stores: tuple[Store, ...]) -> None:
        self.costs: list[Cost] = []
        self._tables = grid.tables
        self._claimed_by: dict[tuple[str, int, str], str] = {}
        self._column_of: dict[tuple[str, int], int] = {}
        # A DC line's cost is on the power at its from end.
        for unit in np.flatnonzero(np.isin(units.part, ("", "from"))).tolist():
            self._column_of[str(units.table[unit]), int(units.row[unit])] = unit
        for column, store in enumerate(stores, start=len(units.row)):
            self._column_of["storage", store.row] = column

    def claim(self, source: str, table: str, row: int, kind: str) -> None:
        """Note that the cost row named `source` gives the element its "p" cost, its "q" cost or its "polynomial"."""
        first = self._claimed_by.setdefault((table, row, kind), source)
        if first != source:
            raise InputError(f"{self._tables[table].label(row)} has two costs, {first} and {source}. Keep one.")

    def add(self, source: str, table: str, row: int, power: str, polynomial: np.ndarray, lines: np.ndarray) -> None:
        self.claim(source, table, row, power)
        if (table, row) in self._column_of:
            label = self._tables[table].index[[row]].tolist()[0]  # as a Python value, not a NumPy one
            self.costs.append(Cost(table, label, power, self._column_of[table, row], polynomial, lines))


def read_costs(grid: Grid, timeline: Timeline, units: Units, stores: tuple[Store, ...]) -> tuple[Cost, ...]:
    """The costs in `poly_cost` and `pwl_cost`. If there are none, each MWh generated costs 1, as in pandapower."""
    found = _CostList(grid, units, stores)
    steps = len(timeline.times)
    _add_polynomials(found, grid, timeline)
    _add_curves(found, grid, steps)
    cost_tables = grid.tables["poly_cost"], grid.tables["pwl_cost"]
    leftovers = [name for costs in cost_tables for name in _leftover_rows(grid, costs)]
    has_costs = len(leftovers) < sum(map(len, cost_tables))
    if not has_costs:
        _add_default_costs(found, units, steps)
    if leftovers:
        _warn_of_leftovers(leftovers, has_costs)
    return tuple(found.costs)


def _leftover_rows(grid: Grid, costs: Table) -> list[str]:
    """The names of the cost rows whose element is gone."""
    tables, elements = costs.objects("et"), costs.objects("element")
    gone = np.flatnonzero(_element_rows(grid, costs) < 0).tolist()
    return [f"{costs.label(row)} (for {tables[row]} {int(elements[row])})" for row in gone]


def _warn_of_leftovers(leftovers: list[str], has_costs: bool) -> None:
    without_costs = "" if has_costs else " No other cost is given, so each MWh generated costs 1."
    warnings.warn(
        f"The net has no element for {listed(leftovers)}, so the model leaves that cost out.{without_costs} "
        "Drop the row, or correct its `et` and `element`.",
        GridstoreWarning,
        stacklevel=2,
    )


def _add_polynomials(found: _CostList, grid: Grid, timeline: Timeline) -> None:
    poly_cost = grid.tables["poly_cost"]
    leftover = _element_rows(grid, poly_cost) < 0
    coefficients = {}  # (step × cost row × degree), for "p" and "q"
    for power, columns in _COEFFICIENT_COLUMNS.items():
        for column in columns:
            poly_cost.require(column, ~np.isinf(poly_cost.numbers(column)), "finite")
        coefficients[power] = np.stack([timeline.read("poly_cost", column, 0.0) for column in columns], axis=-1)
    price_in_table = ~np.isnan(poly_cost.numbers("cp1_eur_per_mw"))
    poly_cost.require("cp1_eur_per_mw", price_in_table | _has_price_profile(timeline) | leftover, "a number")

    for cost_row, table, row in _priced_elements(grid, poly_cost):
        source = poly_cost.label(cost_row)
        found.claim(source, table, row, "polynomial")
        for power in coefficients:
            polynomial = coefficients[power][:, cost_row]
            if polynomial.any():
                found.add(source, table, row, power, polynomial, lines=np.zeros((0, 2)))


def _add_curves(found: _CostList, grid: Grid, steps: int) -> None:
    pwl_cost = grid.tables["pwl_cost"]
    powers = pwl_cost.objects("power_type")
    pwl_cost.require("power_type", np.isin(powers, ["p", "q"]), "'p' or 'q'")
    for cost_row, table, row in _priced_elements(grid, pwl_cost):
        lines = _segment_lines(pwl_cost, cost_row)
        found.add(pwl_cost.label(cost_row), table, row, powers[cost_row], polynomial=np.zeros((steps, 3)), lines=lines)


def _add_default_costs(found: _CostList, units: Units, steps: int) -> None:
    for unit in np.flatnonzero(units.dispatched & (units.sign > 0)):
        one_per_mwh = np.tile([0.0, 1.0, 0.0], (steps, 1))
        found.add("", str(units.table[unit]), int(units.row[unit]), "p", one_per_mwh, lines=np.zeros((0, 2)))


def _has_price_profile(timeline: Timeline) -> np.ndarray:
    """For each row of `poly_cost`, whether a profile gives its `cp1_eur_per_mw`."""
    has_profile = np.zeros(len(timeline.tables["poly_cost"]), dtype=bool)
    if ("poly_cost", "cp1_eur_per_mw") in timeline.given:
        rows, _ = timeline.given["poly_cost", "cp1_eur_per_mw"]
        has_profile[rows] = True
    return has_profile


def _priced_elements(grid: Grid, costs: Table) -> Iterator[tuple[int, str, int]]:
    """(cost row, the element's table, the element's row) for each row of a cost table whose element exists."""
    element_tables = costs.objects("et")
    for cost_row, row in enumerate(_element_rows(grid, costs).tolist()):
        if row >= 0:
            yield cost_row, element_tables[cost_row], row


def _element_rows(grid: Grid, costs: Table) -> np.ndarray:
    """The position of each cost row's element in its table, or -1 if it is gone."""
    element_tables = costs.objects("et")
    costs.require("et", np.isin(element_tables, _PRICED_TABLES), f"one of {_PRICED_TABLES}")
    rows = np.zeros(len(costs), dtype=int)
    for table in set(element_tables):
        in_table = element_tables == table
        rows[in_table] = grid.tables[table].index.get_indexer(costs.objects("element")[in_table])
    is_index = rows >= 0
    for row in np.flatnonzero(~is_index):
        element = costs.objects("element")[row]
        is_index[row] = isinstance(element, Real) and float(element).is_integer()
    costs.require("element", is_index, "an index in the table that its `et` names")
    return rows


def _segment_lines(costs: Table, row: int) -> np.ndarray:
    """(value at 0, slope) of each segment. The curve is the integral of its slopes from 0, plus `cp0_eur`."""
    points = costs.objects("points")[row]
    try:
        start, end, slope = np.array(points, dtype=float).reshape(len(points), 3).T
    except (TypeError, ValueError):
        start = end = slope = np.zeros(0)
    # The end segments are extended, so their outer ends may be infinite.
    breakpoints, next_starts = end[:-1], start[1:]
    finite = np.isfinite(np.concatenate([slope, breakpoints, next_starts])).all()
    if not len(slope) or not finite:
        raise InputError(f"{costs.label(row)}: points is {points!r}, but must be a list of [from, to, slope].")
    if not (start <= end).all() or not np.allclose(breakpoints, next_starts):
        raise InputError(f"{costs.label(row)}: each segment in points must start where the one before ends.")

    cp0_eur = costs.numbers("cp0_eur", 0.0)[row]
    if (np.diff(slope) < 0).any():
        hull_slope = _hull_slopes(start, end, slope, cp0_eur)
        if hull_slope is None:
            raise InputError(f"{costs.label(row)}: the curve is not convex, as its slopes {slope.tolist()} fall.")
        # A curve that does not reach 0 MW keeps its cost at its nearer end.
        nearest_mw = np.clip(0.0, start[0], end[-1])
        cp0_eur += (slope - hull_slope)[np.searchsorted(breakpoints, 0.0)] * nearest_mw
        slope = hull_slope
    return np.column_stack([_values_at_zero(breakpoints, slope) + cp0_eur, slope])


def _values_at_zero(breakpoints: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Of each segment's line. Neighbouring lines meet at their breakpoint, and the curve passes through 0."""
    at_zero = np.concatenate([[0.0], np.cumsum(-np.diff(slope) * breakpoints)])
    return at_zero - at_zero[np.searchsorted(breakpoints, 0.0)]


def _hull_slopes(start: np.ndarray, end: np.ndarray, slope: np.ndarray, cp0_eur: float) -> np.ndarray | None:
    """The slopes of the highest convex curve under the given one, or None if they differ by more than rounding."""
    from scipy.optimize import isotonic_regression

    width_mw = np.clip(end - start, _MIN_WIDTH_MW, _MAX_WIDTH_MW)
    hull_slope = isotonic_regression(slope, weights=width_mw).x
    slope_error = np.abs(slope - hull_slope) - _SLOPE_NOISE * np.abs(slope).max()
    if (slope_error <= _SLOPE_ROUNDING * np.abs(slope)).all():
        return hull_slope

    breakpoints = end[:-1]
    cost = cp0_eur + _values_at_zero(breakpoints, slope)[:-1] + slope[:-1] * breakpoints
    above_hull = np.cumsum((slope - hull_slope) * width_mw)[:-1].round(9)
    slopes_are_close = (slope_error <= _SHORT_SLOPE_ROUNDING * np.abs(slope)).all()
    costs_are_close = (above_hull <= _COST_ROUNDING * np.abs(cost)).all()
    return hull_slope if slopes_are_close and costs_are_close else None
