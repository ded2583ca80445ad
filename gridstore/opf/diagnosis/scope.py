"""What the lists of limits share: the weights, the names of elements, and the sides of rows and variables."""

from __future__ import annotations

import math
from functools import cache, partial

import numpy as np
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from gridstore.opf.diagnosis import limit as words
from gridstore.opf.diagnosis.limit import Element, Limit, Stage
from gridstore.opf.operation import Operation
from gridstore.solvers.elastic import Side

# What an excess of 1 pu, or of 1 rad, costs.
POWER_WEIGHT = 1.0
VOLTAGE_WEIGHT = 10.0
OWN_WEIGHT = 0.5 * POWER_WEIGHT
# The power that counts as 1 pu is at least this share of the peak, or losses would outweigh voltages in a net of
# many small loads.
LEAST_SHARE_OF_PEAK = 1 / 30

TOLERANCE_PU = 1e-6
LOADING_TOLERANCE = 1e-5


class Scope:
    """One operation, with the names of its elements and the size of its powers.

    Attributes:
        unit_mw: The power that counts as 1 pu in the weights.
        tolerance_mw: A smaller excess of power is the solver's rounding.
        element: Gives the `Element` in a row of a table.
    """

    def __init__(self, operation: Operation) -> None:
        self.operation = operation
        self.case = case = operation.case
        units = case.units
        peak_mw = float(np.abs(units.p_max_mw[:, ~units.dispatched | units.sheddable]).sum(axis=1).max())
        self.unit_mw = max(operation.base_mw, LEAST_SHARE_OF_PEAK * peak_mw)
        self.tolerance_mw = TOLERANCE_PU * operation.base_mw
        self.element = cache(lambda table, row: Element.of(case.grid.tables[table], row))

    def bus(self, node: int) -> Element:
        """The node's first bus, or else the element that the node lies inside."""
        grid = self.case.grid
        rows = np.flatnonzero(grid.node_at["bus", "bus"] == node)
        if rows.size:
            return self.element("bus", rows[0])
        return Element("bus", grid.labels[node], "", str(grid.labels[node]))

    def branch(self, branch: int) -> Element:
        branches = self.case.grid.branches
        return self.element(branches.table[branch], branches.row[branch])

    def unit(self, unit: int) -> Element:
        return self.element(self.case.units.table[unit], self.case.units.row[unit])

    def is_slack(self) -> np.ndarray:
        """By unit, whether it is an ext_grid or a slack gen."""
        units = self.case.units
        slack_gens = np.flatnonzero(self.case.grid.tables["gen"].flags("slack", False))
        return np.asarray((units.table == "ext_grid") | ((units.table == "gen") & np.isin(units.row, slack_gens)))


def bound_of(side: Side) -> float | None:
    item = side.item
    if isinstance(item, VarData) and item.fixed:
        return float(item.value)
    bound = item.ub if side.sign > 0 else item.lb
    return None if bound is None or math.isinf(bound) else float(bound)


def sides_of(item: ConstraintData | VarData) -> list[Side]:
    """The sides on which a row or a variable is limited."""
    return [side for side in (Side(item, 1), Side(item, -1)) if bound_of(side) is not None]


def column_of(side: Side, quantity: str) -> str:
    return f"max_{quantity}" if side.sign > 0 else f"min_{quantity}"


def own_limit(side: Side, unit_mw: float, step: int | None = None) -> Limit:
    """A constraint that the user added, or a variable that the user fixed or bounded."""
    table = "variable" if isinstance(side.item, VarData) else "constraint"
    name = side.item.name
    describe = partial(words.against, "it", "units", "the limit that you gave it")
    numbers = OWN_WEIGHT / unit_mw, TOLERANCE_PU, math.inf
    return Limit(
        side, "constraint", Element(table, name, "", f"{table} {name}"), "", step, Stage.OWN, *numbers, describe
    )
