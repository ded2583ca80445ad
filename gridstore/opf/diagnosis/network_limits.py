"""The limits on flows, angles and voltages, as the diagnosis lists them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from gridstore.network.case import Case
from gridstore.network.operating_limits import HIGHEST_VM_PU
from gridstore.network.units import controllable
from gridstore.opf.diagnosis import limit as words
from gridstore.opf.diagnosis.limit import Limit, Stage
from gridstore.opf.diagnosis.scope import (
    LOADING_TOLERANCE,
    POWER_WEIGHT,
    TOLERANCE_PU,
    VOLTAGE_WEIGHT,
    Scope,
    bound_of,
    column_of,
    own_limit,
    sides_of,
)

VOLTAGE_REACH_PU = 0.05
ANGLE_REACH_RAD = math.radians(30)


def flows(scope: Scope) -> Iterator[Limit]:
    limits, is_squared = scope.case.branch, scope.case.settings.reactive
    # An AC row is the loading squared, which rises twice as fast, and both ends of a branch have one.
    excess_per_overload = 4 if is_squared else 1
    for (branch, end, t), row in scope.operation.block.flow_limit.items():
        max_mva = float(limits.max_mva[t, branch, end])
        weight = POWER_WEIGHT * min(max_mva / scope.unit_mw, 1) / excess_per_overload
        describe = partial(words.loading, max_mva, float(limits.rating_mva[t, branch, end]), is_squared)
        numbers = weight, LOADING_TOLERANCE, math.inf
        for side in sides_of(row):
            yield Limit(side, "loading", scope.branch(branch), "max_loading_percent", t, Stage.GRID, *numbers, describe)


def angles(scope: Scope) -> Iterator[Limit]:
    numbers = VOLTAGE_WEIGHT, TOLERANCE_PU, ANGLE_REACH_RAD
    for (branch, t), row in scope.operation.block.angle_limit.items():
        for side in sides_of(row):
            column = column_of(side, "angle_degree")
            yield Limit(side, "angle", scope.branch(branch), column, t, Stage.GRID, *numbers, words.angle)


def held_angles(scope: Scope) -> Iterator[Limit]:
    """An angle that is alone in its island has no price, and so is never named."""
    grid = scope.case.grid
    numbers = POWER_WEIGHT, TOLERANCE_PU, ANGLE_REACH_RAD
    for table, row in grid.references:
        node = int(grid.node_at[table, "bus"][row])
        for t, va_rad in enumerate(scope.operation.variables.va[:, node]):
            for side in sides_of(va_rad):
                yield Limit(
                    side, "angle", scope.element(table, row), "va_degree", t, Stage.NEVER, *numbers, words.angle
                )


def voltages(scope: Scope) -> Iterator[Limit]:
    case, units = scope.case, scope.case.units
    slack_nodes = set(units.node[scope.is_slack()].tolist())
    numbers = VOLTAGE_WEIGHT, TOLERANCE_PU, VOLTAGE_REACH_PU
    owners = _BandOwners(case)
    for node, variables in enumerate(scope.operation.variables.vm.T):
        # A slack sets the voltage of its bus, so a fault shows at the other buses and in its own Q.
        stage = Stage.NEVER if node in slack_nodes or node in case.voltage.pinned_by else Stage.GRID
        for t, vm_pu in enumerate(variables):
            for side in sides_of(vm_pu):
                bound = (case.voltage.max_pu if side.sign > 0 else case.voltage.min_pu)[t, node]
                if bound_of(side) != bound:
                    yield own_limit(side, scope.unit_mw, t)
                elif node in case.voltage.pinned_by:
                    holder = scope.element(*case.voltage.pinned_by[node])
                    yield Limit(side, "voltage", holder, "vm_pu", t, stage, *numbers, words.voltage, node)
                elif 0 < bound < HIGHEST_VM_PU:
                    column = column_of(side, "vm_pu")
                    owner = scope.element(*owners.of(node, column))
                    side = side._replace(furthest=HIGHEST_VM_PU if side.sign > 0 else 0.0)
                    yield Limit(side, "voltage", owner, column, t, stage, *numbers, words.voltage, node)


class _BandOwners:
    """Which of the buses and controllable gens of a node has the tightest voltage limit in its table."""

    def __init__(self, case: Case) -> None:
        grid = case.grid
        self._tightest: dict[tuple[int, str], tuple[float, str, int]] = {}
        for table, rows in (("bus", np.flatnonzero(grid.active["bus"])), ("gen", controllable(grid, "gen").chosen)):
            nodes = grid.node_at[table, "bus"].tolist()
            for column, sign in (("max_vm_pu", 1), ("min_vm_pu", -1)):
                room = (sign * grid.tables[table].numbers(column, sign * np.inf)).tolist()
                for row in rows.tolist():
                    key = nodes[row], column
                    if key not in self._tightest or room[row] < self._tightest[key][0]:
                        self._tightest[key] = room[row], table, row

    def of(self, node: int, column: str) -> tuple[str, int]:
        _, table, row = self._tightest[node, column]
        return table, row
