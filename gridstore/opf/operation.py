"""The operation of a grid over the horizon, as components of one Pyomo block.

Powers are in MW and Mvar with their own table's sign, and indexed by (table, element index, step).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridstore.network.case import Case
from gridstore.network.units import dcline_links
from gridstore.opf import ac, dc
from gridstore.opf.components import declare, mark_lazy, mark_scale, parameters, set_bounds, variables

FORMULATIONS: dict[str, Any] = {"ac": ac, "dc": dc}
NAMES = {"p": "p_mw", "q": "q_mvar"}


def unit_keys(case: Case) -> list[tuple[str, Any]]:
    """(table, index) of each unit; a DC line's ends are "dcline_from" and "dcline_to"."""
    units, labels = case.units, {name: table.index.tolist() for name, table in case.grid.tables.items()}
    parts = zip(units.table.tolist(), units.row.tolist(), units.part.tolist(), strict=True)
    return [(f"{table}_{part}" if part else table, labels[table][row]) for table, row, part in parts]


def _modelled(case: Case) -> np.ndarray:
    """The units that get variables: those that are dispatched or have a cost. The rest are demand."""
    priced = np.isin(np.arange(len(case.units.row)), [cost.column for cost in case.costs])
    return np.flatnonzero(case.units.dispatched | priced)


def _bounds(case: Case, power: str) -> tuple[np.ndarray, np.ndarray]:
    units = case.units
    if power == "p":
        return units.p_min_mw, units.p_max_mw
    return np.where(units.sheddable, -np.inf, units.q_min_mvar), np.where(units.sheddable, np.inf, units.q_max_mvar)


def structure(case: Case) -> Any:
    """All that a model of the case holds as constants, among cases of one grid."""
    costs = [(cost.column, cost.power, cost.polynomial.any(axis=0)) for cost in case.costs]
    before_h = case.before and case.before.step_h
    return case.step_h, case.voltage, case.branch, case.units.ramp_mw_per_h, case.stores, costs, before_h


class Operation:
    """Builds the components, and keeps them as (step × node) and (step × injection) arrays.

    The injections are the case's units followed by its batteries.
    """

    def __init__(self, block: Any, case: Case, storage: Any, base_mw: float) -> None:
        self.block, self.case, self.base_mw = block, case, base_mw
        self.stores = [storage[store.label] for store in case.stores]
        self.formulation = FORMULATIONS[case.settings.formulation]
        self.powers = ("p", "q") if case.settings.reactive else ("p",)
        self.keys, self.modelled = unit_keys(case), _modelled(case)
        self.fixed = np.setdiff1d(np.arange(len(self.keys)), self.modelled)
        self.steps = range(len(case.times))
        self.data = {name: parameters(block, name, *entry) for name, entry in self.parameter_values(case).items()}

        self.vm = self.formulation.add_magnitudes(block, case)
        self.va = self._add_angles()
        self.power = {power: self._add_injections(power) for power in self.powers}
        self.balance = self._add_balance()
        self.formulation.add_flow_limits(block, case, self.vm, self.va)
        self._add_angle_limits()
        self._add_ramps()
        self._add_dclines()
        if case.settings.reactive:
            self._add_converter_circles()
            self._add_shedding()
        block.cost = pyo.Expression(expr=pyo.quicksum(self._costs()))

    def parameter_values(self, case: Case) -> dict[str, tuple[list[Any], np.ndarray]]:
        """The keys and (step × key) values of each mutable parameter."""
        units, nodes = case.units, list(case.grid.labels)
        fixed, found = self.fixed, {}
        for power in self.powers:
            demand = np.zeros((len(case.times), len(nodes)))
            drawn = -units.sign[fixed] * _bounds(case, power)[1][:, fixed]
            np.add.at(demand, (slice(None), units.node[fixed]), drawn)  # type: ignore[arg-type]
            found[f"demand_{NAMES[power]}"] = nodes, demand
        priced = np.flatnonzero(units.lost_cost_per_mwh > 0)
        found["available_mw"] = [self.keys[u] for u in priced], units.p_max_mw[:, priced]
        cut = np.flatnonzero(units.sheddable)
        p_mw, q_mvar = units.p_max_mw[:, cut], units.q_max_mvar[:, cut]
        found["shed_mvar_per_mw"] = [self.keys[u] for u in cut], q_mvar / np.where(p_mw > 0, p_mw, np.inf)
        found["unshed_mvar"] = [self.keys[u] for u in cut], np.where(p_mw > 0, 0.0, q_mvar)
        terms = [(c, degree) for c in case.costs for degree in range(3) if c.polynomial[:, degree].any()]
        weighted = np.array([case.step_h * c.polynomial[:, degree] for c, degree in terms]).reshape(-1, len(case.times))
        if case.before is not None:
            found["p_before_mw"] = self.keys, case.before.p_mw[None]
        found["cost_factor"] = [(c.table, c.label, c.power, degree) for c, degree in terms], weighted.T
        return found

    def load(self, case: Case) -> None:
        """Swap in the numbers of a case that has the same `structure`."""
        self.case = case
        for power in self.powers:
            low, high = _bounds(case, power)
            set_bounds(self.power[power][:, self.modelled], low[:, self.modelled], high[:, self.modelled])
            self.power[power][:, self.fixed] = high[:, self.fixed]
        for name, (_, values) in self.parameter_values(case).items():
            for item, value in zip(self.data[name].flat, values.ravel().tolist(), strict=True):
                item.set_value(value)
        if case.before is not None:
            for store, e_mwh in zip(self.stores, case.before.e_mwh.tolist(), strict=True):
                store.start_mwh.fix(e_mwh)

    def _add_angles(self) -> np.ndarray:
        """One angle in each island is fixed."""
        grid, shape = self.case.grid, (len(self.steps), 1)
        low, high = (np.tile(np.nan_to_num(grid.reference_rad, nan=free), shape) for free in (-np.inf, np.inf))
        return variables(self.block, "va_rad", grid.labels, low, high, start=grid.idle_rad)

    def _add_injections(self, power: str) -> np.ndarray:
        """min ≤ P ≤ max, and the same for Q."""
        low, high = _bounds(self.case, power)
        items = np.empty((len(self.steps), len(self.keys) + len(self.stores)), dtype=object)
        items[:, : len(self.keys)] = high
        low, high = low[:, self.modelled], high[:, self.modelled]
        reach = 10 * self.base_mw
        start = (np.clip(low, -reach, reach) + np.clip(high, -reach, reach)) / 2
        items[:, self.modelled] = variables(
            self.block, NAMES[power], [self.keys[u] for u in self.modelled], low, high, start
        )
        mark_scale(self.block, self.block.component(NAMES[power]), self.base_mw)
        for column, store in enumerate(self.stores, len(self.keys)):
            for t in self.steps:
                items[t, column] = store.component(NAMES[power])[t]
        return items

    def _add_balance(self) -> dict[str, np.ndarray]:
        """supply − what leaves through the network = demand, at each node. Its multiplier is the price."""
        case, found = self.case, {}
        at_node: list[list[tuple[int, float]]] = [[] for _ in case.grid.labels]
        for unit in self.modelled.tolist():
            at_node[case.units.node[unit]].append((unit, float(case.units.sign[unit])))
        for column, store in enumerate(case.stores, len(self.keys)):
            at_node[store.node].append((column, -1.0))
        for power, outflow in self.formulation.outflows(case, self.vm, self.va).items():
            injected, demand = self.power[power], self.data[f"demand_{NAMES[power]}"]
            rows = {
                (label, t): sum(sign * injected[t, u] for u, sign in at_node[node]) - outflow[t, node]
                == demand[t, node]
                for node, label in enumerate(case.grid.labels)
                for t in self.steps
            }
            balance = self._declare_in_mw(f"balance_{power}", rows)
            found[power] = np.fromiter(balance.values(), dtype=object).reshape(-1, len(self.steps)).T
        return found

    def _declare_in_mw(self, name: str, rows: dict[Any, Any]) -> Any:
        constraint = declare(self.block, name, rows)
        mark_scale(self.block, constraint, self.base_mw)
        return constraint

    def _add_angle_limits(self) -> None:
        """min_angle ≤ θ_from − θ_to ≤ max_angle"""
        low, high, rows = self.case.branch.min_angle_rad, self.case.branch.max_angle_rad, {}
        for branch, t in np.argwhere((np.isfinite(low) | np.isfinite(high)).T).tolist():
            start, end = self.case.grid.branches.node[branch]
            rows[branch, t] = (
                float(low[t, branch]),
                self.va[t, start] - self.va[t, end],
                float(high[t, branch]),
            )
        mark_lazy(self.block, declare(self.block, "angle_limit", rows))

    def _add_ramps(self) -> None:
        """|P[t] − P[t−1]| ≤ ramp · the time between the two steps' starts"""
        p, rows = self.power["p"], {}
        most_mw = self.case.units.ramp_mw_per_h[1:] * self.case.step_h[:-1, None]
        for unit, t in np.argwhere(np.isfinite(most_mw).T).tolist():
            rows[*self.keys[unit], t + 1] = (-most_mw[t, unit], p[t + 1, unit] - p[t, unit], most_mw[t, unit])
        if (before := self.case.before) is not None:
            first_mw = self.case.units.ramp_mw_per_h[0] * before.step_h
            for unit in np.flatnonzero(np.isfinite(first_mw)).tolist():
                change = p[0, unit] - self.data["p_before_mw"][0, unit]
                rows[*self.keys[unit], 0] = (-first_mw[unit], change, first_mw[unit])
        self._declare_in_mw("ramp_limit", rows)

    def _add_dclines(self) -> None:
        """delivered = sent · (1 − loss_percent / 100) − loss_mw"""
        p = self.power["p"]
        rows = {
            (self.keys[sender][1], t): share * p[t, sender] + p[t, receiver] == loss_mw
            for sender, receiver, share, loss_mw in dcline_links(self.case.grid, self.case.units)
            for t in self.steps
        }
        self._declare_in_mw("dcline_loss", rows)

    def _add_converter_circles(self) -> None:
        """P² + Q² ≤ sn_mva² for wind farms"""
        p, q, circle_mva = self.power["p"], self.power["q"], self.case.units.circle_mva.tolist()
        rows = {
            (*self.keys[unit], t): (p[t, unit] / size) ** 2 + (q[t, unit] / size) ** 2 <= 1
            for unit, size in enumerate(circle_mva)
            if 0 < size < np.inf
            for t in self.steps
        }
        declare(self.block, "converter_limit", rows)

    def _add_shedding(self) -> None:
        """A load that is cut keeps its power factor."""
        p, q, slope, rest = (
            self.power["p"],
            self.power["q"],
            self.data["shed_mvar_per_mw"],
            self.data["unshed_mvar"],
        )
        rows = {
            (*self.keys[unit], t): q[t, unit] - slope[t, at] * p[t, unit] == rest[t, at]
            for at, unit in enumerate(np.flatnonzero(self.case.units.sheddable))
            for t in self.steps
        }
        self._declare_in_mw("shed_power_factor", rows)

    def _costs(self) -> Iterator[Any]:
        """Σ step length · (cost curves + price · power curtailed or shed) + the batteries' own costs"""
        case, block, hours = self.case, self.block, self.case.step_h.tolist()
        costs = [cost for cost in case.costs if cost.power in self.powers]
        for cost in costs:
            x = self.power[cost.power][:, cost.column]
            for degree in np.flatnonzero(cost.polynomial.any(axis=0)).tolist():
                for t in self.steps:
                    yield block.cost_factor[cost.table, cost.label, cost.power, degree, t] * x[t] ** degree
        yield from self._add_cost_curves([cost for cost in costs if len(cost.lines)])
        price = case.units.lost_cost_per_mwh
        for at, unit in enumerate(np.flatnonzero(price > 0)):
            for t in self.steps:
                yield (hours[t] * float(price[unit]) * (self.data["available_mw"][t, at] - self.power["p"][t, unit]))
        yield from (store.cost for store in self.stores)

    def _add_cost_curves(self, costs: list[Any]) -> Iterator[Any]:
        """A convex piecewise cost is the least value that lies on or above each of its lines."""
        keys = [(cost.table, cost.label, cost.power) for cost in costs]
        free = np.full((len(self.steps), len(costs)), np.inf)
        # In units of the steepest slope times a MW, so that the variable is scaled like a power.
        height = variables(self.block, "curve_height_mw", keys, -free, free, start=0.0)
        mark_scale(self.block, self.block.curve_height_mw, self.base_mw)
        rows = {}
        for at, cost in enumerate(costs):
            steepest = float(np.abs(cost.lines[:, 1]).max()) or 1.0
            for t, hours in enumerate(self.case.step_h.tolist()):
                x = self.power[cost.power][t, cost.column]
                for line, (at_zero, slope) in enumerate((cost.lines / steepest).tolist()):
                    rows[*keys[at], line, t] = height[t, at] - slope * x >= at_zero
                yield hours * steepest * height[t, at]
        self._declare_in_mw("cost_curve", rows)
