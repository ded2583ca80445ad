"""Every limit of an operation that the diagnosis can name, and how dear it is to pass.

A limit of the model that is not listed here always holds, and is never named.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cache, partial

import numpy as np
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from gridstore.network.case import Case
from gridstore.network.dclines import is_reversed
from gridstore.network.operating_limits import HIGHEST_VM_PU
from gridstore.network.units import controllable
from gridstore.opf.diagnosis import limit as words
from gridstore.opf.diagnosis.limit import Describe, Element, Limit, Stage
from gridstore.opf.operation import Operation
from gridstore.solvers.elastic import Side
from gridstore.storage import Battery

# What an excess of 1 pu, or of 1 rad, costs.
POWER_WEIGHT = 1.0
VOLTAGE_WEIGHT = 10.0
# A generator would otherwise leave its own band to keep many other buses in theirs.
GEN_VOLTAGE_WEIGHT = 3 * VOLTAGE_WEIGHT
# Dearer than a branch or a ramp that keeps other units from helping, unless all units together cannot do it.
SLACK_POWER_WEIGHT = 2 * POWER_WEIGHT
UNIT_POWER_WEIGHT = 1.5 * SLACK_POWER_WEIGHT
INADEQUACY_DISCOUNT = 0.2
# Dear, or the battery would be blamed for every shortfall.
END_LEVEL_WEIGHT = 200 * POWER_WEIGHT
LEVEL_WEIGHT = 1.5 * END_LEVEL_WEIGHT
OWN_WEIGHT = 0.5 * POWER_WEIGHT
# The power that counts as 1 pu is at least this share of the peak, or losses would outweigh voltages in a net of
# many small loads.
LEAST_SHARE_OF_PEAK = 1 / 30

TOLERANCE_PU = 1e-6
LOADING_TOLERANCE = 1e-5
VOLTAGE_REACH_PU = 0.05
ANGLE_REACH_RAD = math.radians(30)

RampEdges = Mapping[tuple[int, int], VarData]
"""By (step, unit), a variable whose bounds keep the unit within its ramp of a step outside the model."""


class Listing:
    """The limits of one operation.

    Attributes:
        unit_mw: The power that counts as 1 pu in the weights.
    """

    def __init__(self, operation: Operation) -> None:
        self._operation = operation
        self._case = case = operation.case
        units = case.units
        self._peak_mw = float(np.abs(units.p_max_mw[:, ~units.dispatched | units.sheddable]).sum(axis=1).max())
        self.unit_mw = max(operation.base_mw, LEAST_SHARE_OF_PEAK * self._peak_mw)
        self._tolerance_mw = TOLERANCE_PU * operation.base_mw
        self._element = cache(lambda table, row: Element.of(case.grid.tables[table], row))

    def limits(self, ramp_edges: RampEdges) -> Iterator[Limit]:
        yield from self._flows()
        yield from self._angles()
        yield from self._held_angles()
        yield from self._active_powers()
        yield from self._ramps(ramp_edges)
        yield from self._battery_levels()
        if self._case.settings.reactive:
            yield from self._voltages()
            yield from self._reactive_powers()
            yield from self._converters()

    def bus(self, node: int) -> Element:
        """The node's first bus, or else the element that the node lies inside."""
        grid = self._case.grid
        rows = np.flatnonzero(grid.node_at["bus", "bus"] == node)
        if rows.size:
            return self._element("bus", rows[0])
        return Element("bus", grid.labels[node], "", str(grid.labels[node]))

    def _branch(self, branch: int) -> Element:
        branches = self._case.grid.branches
        return self._element(branches.table[branch], branches.row[branch])

    def _unit(self, unit: int) -> Element:
        return self._element(self._case.units.table[unit], self._case.units.row[unit])

    def _flows(self) -> Iterator[Limit]:
        limits, is_squared = self._case.branch, self._case.settings.reactive
        # An AC row is the loading squared, which rises twice as fast, and both ends of a branch have one.
        excess_per_overload = 4 if is_squared else 1
        for (branch, end, t), row in self._operation.block.flow_limit.items():
            max_mva = float(limits.max_mva[t, branch, end])
            weight = POWER_WEIGHT * min(max_mva / self.unit_mw, 1) / excess_per_overload
            describe = partial(words.loading, max_mva, float(limits.rating_mva[t, branch, end]), is_squared)
            numbers = weight, LOADING_TOLERANCE, math.inf
            for side in sides_of(row):
                yield Limit(
                    side, "loading", self._branch(branch), "max_loading_percent", t, Stage.GRID, *numbers, describe
                )

    def _angles(self) -> Iterator[Limit]:
        numbers = VOLTAGE_WEIGHT, TOLERANCE_PU, ANGLE_REACH_RAD
        for (branch, t), row in self._operation.block.angle_limit.items():
            for side in sides_of(row):
                column = _column(side, "angle_degree")
                yield Limit(side, "angle", self._branch(branch), column, t, Stage.GRID, *numbers, words.angle)

    def _held_angles(self) -> Iterator[Limit]:
        """An angle that is alone in its island has no price, and so is never named."""
        grid = self._case.grid
        numbers = POWER_WEIGHT, TOLERANCE_PU, ANGLE_REACH_RAD
        for table, row in grid.references:
            node = int(grid.node_at[table, "bus"][row])
            for t, va_rad in enumerate(self._operation.variables.va[:, node]):
                for side in sides_of(va_rad):
                    yield Limit(
                        side, "angle", self._element(table, row), "va_degree", t, Stage.NEVER, *numbers, words.angle
                    )

    def _voltages(self) -> Iterator[Limit]:
        case, units = self._case, self._case.units
        slack_nodes = set(units.node[self._is_slack()].tolist())
        gen_nodes = set(units.node[units.table == "gen"].tolist())
        owners = _BandOwners(case)
        for node, variables in enumerate(self._operation.variables.vm.T):
            # A slack sets the voltage of its bus, so a fault shows at the other buses and in its own Q.
            stage = Stage.NEVER if node in slack_nodes or node in case.voltage.pinned_by else Stage.GRID
            numbers = GEN_VOLTAGE_WEIGHT if node in gen_nodes else VOLTAGE_WEIGHT, TOLERANCE_PU, VOLTAGE_REACH_PU
            for t, vm_pu in enumerate(variables):
                for side in sides_of(vm_pu):
                    bound = (case.voltage.max_pu if side.sign > 0 else case.voltage.min_pu)[t, node]
                    if _bound(side) != bound:
                        yield own_limit(side, self.unit_mw, t)
                    elif node in case.voltage.pinned_by:
                        holder = self._element(*case.voltage.pinned_by[node])
                        yield Limit(side, "voltage", holder, "vm_pu", t, stage, *numbers, words.voltage, node)
                    elif 0 < bound < HIGHEST_VM_PU:
                        column = _column(side, "vm_pu")
                        owner = self._element(*owners.of(node, column))
                        yield Limit(side, "voltage", owner, column, t, stage, *numbers, words.voltage, node)

    def _is_slack(self) -> np.ndarray:
        """By unit, whether it is an ext_grid or a slack gen."""
        units = self._case.units
        slack_gens = np.flatnonzero(self._case.grid.tables["gen"].flags("slack", False))
        return np.asarray((units.table == "ext_grid") | ((units.table == "gen") & np.isin(units.row, slack_gens)))

    def _unit_sides(self, power: str, low: np.ndarray, high: np.ndarray) -> Iterator[tuple[int, int, Side, bool]]:
        """Each bound on a unit's P or Q, with its unit and step, and whether the user set it in the model."""
        units, variables = self._case.units, self._operation.variables
        for unit in variables.modelled_units.tolist():
            for t, variable in enumerate(variables.power[power][:, unit]):
                for side in sides_of(variable):
                    is_own = _bound(side) != (high if side.sign > 0 else low)[t, unit]
                    if is_own or (units.dispatched[unit] and not units.sheddable[unit]):
                        yield unit, t, side, is_own

    def _active_powers(self) -> Iterator[Limit]:
        units, is_slack = self._case.units, self._is_slack()
        inadequate = _inadequacies(self._case)
        fixed_gens = controllable(self._case.grid, "gen").fixed
        reversed_lines = is_reversed(self._case.grid.tables["dcline"])
        for unit, t, side, is_own in self._unit_sides("p", units.p_min_mw, units.p_max_mw):
            table, row, bound = units.table[unit], units.row[unit], _bound(side)
            kind = "shortfall" if side.sign * units.sign[unit] > 0 else "surplus"
            column, stage, weight = _column(side, "p_mw"), Stage.EQUIPMENT, UNIT_POWER_WEIGHT
            describe: Describe = words.active_power
            # A minimum can be lowered to 0, but a generator does not become a load.
            reach_mw = math.inf if side.sign > 0 else bound
            if is_own:
                yield own_limit(side, self.unit_mw, t)
                continue
            if table == "dcline":
                counts_as_given = (units.part[unit] == "from") != reversed_lines[row]
                column = _column(side if counts_as_given else side._replace(sign=-side.sign), "p_mw")
                kind, stage, weight, reach_mw, describe = (
                    "loading",
                    Stage.GRID,
                    POWER_WEIGHT,
                    math.inf,
                    words.sent_power,
                )
            elif is_slack[unit]:
                stage, weight, reach_mw = Stage.GRID, SLACK_POWER_WEIGHT, math.inf
            elif reach_mw <= 0 or table == "xward" or (side.sign > 0 and _is_given(self._case, unit)):
                continue
            elif kind in inadequate and table == "gen":
                stage = Stage.GRID
            if kind in inadequate:
                weight *= INADEQUACY_DISCOUNT
            if table == "gen" and row in fixed_gens:
                column = "p_mw"
            numbers = weight / self.unit_mw, self._tolerance_mw, reach_mw
            yield Limit(side, kind, self._unit(unit), column, t, stage, *numbers, describe, int(units.node[unit]))

    def _reactive_powers(self) -> Iterator[Limit]:
        units, is_slack = self._case.units, self._is_slack()
        numbers = POWER_WEIGHT / self.unit_mw, self._tolerance_mw, math.inf
        for unit, t, side, is_own in self._unit_sides("q", units.q_min_mvar, units.q_max_mvar):
            table, node = units.table[unit], int(units.node[unit])
            if is_own:
                yield own_limit(side, self.unit_mw, t)
                continue
            column = _column(side, "q_mvar")
            describe: Describe = partial(words.quantity, "Q", "Mvar")
            if table == "dcline":
                column = _column(side._replace(sign=-side.sign), f"q_{units.part[unit]}_mvar")
                describe = words.converter_reactive_power
            has_range = units.q_min_mvar[t, unit] < units.q_max_mvar[t, unit]
            regulates = is_slack[unit] or (table == "gen" and (has_range or node in self._case.voltage.pinned_by))
            stage = Stage.GRID if regulates else Stage.NEVER
            yield Limit(side, "reactive", self._unit(unit), column, t, stage, *numbers, describe, node)

    def _converters(self) -> Iterator[Limit]:
        """A row is (S / sn_mva)², and has to give way only if the limits on P or Q force more."""
        unit_of = {key: unit for unit, key in enumerate(self._operation.variables.unit_keys)}
        for (table, index, t), row in self._operation.block.converter_limit.items():
            unit = unit_of[table, index]
            sn_mva = float(self._case.units.converter_mva[unit])
            numbers = UNIT_POWER_WEIGHT * sn_mva / self.unit_mw / 2, LOADING_TOLERANCE, math.inf
            describe = partial(words.apparent_power, sn_mva)
            yield Limit(Side(row, 1), "loading", self._unit(unit), "sn_mva", t, Stage.EQUIPMENT, *numbers, describe)

    def _ramps(self, edges: RampEdges) -> Iterator[Limit]:
        unit_of = {key: unit for unit, key in enumerate(self._operation.variables.unit_keys)}
        rows = [(t, unit_of[table, index], row) for (table, index, t), row in self._operation.block.ramp_limit.items()]
        numbers = POWER_WEIGHT / self.unit_mw, self._tolerance_mw, math.inf
        for t, unit, item in [*rows, *((t, unit, edge) for (t, unit), edge in edges.items())]:
            for side in sides_of(item):
                yield Limit(side, "ramp", self._unit(unit), "ramp_mw_per_h", t, Stage.GRID, *numbers, words.ramp)

    def _battery_levels(self) -> Iterator[Limit]:
        per_mwh = 1 / self.unit_mw / float(self._case.step_h.min())

        def limit(side: Side, column: str, t: int, weight: float, rule: str, reach_mwh: float = math.inf) -> Limit:
            describe = partial(words.against, "the level", "MWh", rule)
            numbers = weight * per_mwh, self._tolerance_mw, reach_mwh
            return Limit(side, "level", element, column, t, Stage.GRID, *numbers, describe, store.node)

        for store, block in zip(self._case.stores, self._operation.stores, strict=True):
            element, last = self._element("storage", store.row), block.steps.last()
            # A battery that is being sized has rows for its levels as well as bounds.
            for name in ("e_mwh", "level_limit", "level_floor"):
                for t, item in (block.component(name) or {}).items():
                    for side in sides_of(item):
                        if name == "e_mwh" and item.fixed:
                            yield limit(side, "", t, END_LEVEL_WEIGHT, "what the schedule holds it to")
                        else:
                            bound = Side(item, -1) if name == "level_floor" else side
                            column = _column(bound, "e_mwh")
                            yield limit(side, column, t, LEVEL_WEIGHT, f"its {column}")
            if block.component("end_level") is not None:
                is_cyclic = store.battery.terminal == "cyclic"
                column = "terminal" if is_cyclic else "terminal_soc_percent"
                rule = 'its start, to which terminal = "cyclic" returns it' if is_cyclic else f"its {column}"
                for side in sides_of(block.end_level):
                    yield limit(side, column, last, END_LEVEL_WEIGHT, rule, _end_room_mwh(store.battery, side))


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


def _end_room_mwh(battery: Battery, side: Side) -> float:
    """How much higher or lower a battery could end without its terminal condition."""
    percent = battery.soc_percent if battery.terminal == "cyclic" else battery.terminal_soc_percent
    if percent is None:
        return battery.max_e_mwh - battery.min_e_mwh
    level_mwh = battery.level_mwh(percent)
    return battery.max_e_mwh - level_mwh if side.sign > 0 else level_mwh - battery.min_e_mwh


def _is_given(case: Case, unit: int) -> bool:
    """Whether the unit's largest power is no choice: the wind that blows, what a load can take, or a condenser's 0."""
    units = case.units
    is_wind = not np.isnan(units.reduction_cost_per_mwh[unit])
    return bool(units.table[unit] == "load" or is_wind or not units.p_max_mw[:, unit].any())


def _inadequacies(case: Case) -> set[str]:
    """Whether some step has a "shortfall" or a "surplus" even with all units and batteries at one bus."""
    units = case.units
    counts = units.table != "dcline"
    ends_mw = (units.sign * np.stack([units.p_min_mw, units.p_max_mw]))[:, :, counts]
    most_mw = ends_mw.max(axis=0).sum(axis=1) - sum(store.limits.min_p_mw for store in case.stores)
    least_mw = ends_mw.min(axis=0).sum(axis=1) - sum(store.limits.max_p_mw for store in case.stores)
    return {kind for kind, steps in (("shortfall", most_mw < 0), ("surplus", least_mw > 0)) if steps.any()}


def _bound(side: Side) -> float | None:
    item = side.item
    if isinstance(item, VarData) and item.fixed:
        return float(item.value)
    bound = item.ub if side.sign > 0 else item.lb
    return None if bound is None or math.isinf(bound) else float(bound)


def sides_of(item: ConstraintData | VarData) -> list[Side]:
    """The sides on which a row or a variable is limited."""
    return [side for side in (Side(item, 1), Side(item, -1)) if _bound(side) is not None]


def _column(side: Side, quantity: str) -> str:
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
