"""The variables of an operation with their bounds, and the parameters that change from case to case.

Powers are in MW and Mvar with their own table's sign, and indexed by (table, element index, step).
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Label
from gridstore.network.case import Case
from gridstore.opf.components import mark_scale, parameters, set_bounds, variables
from gridstore.opf.formulation import Formulation

POWER_NAMES = {"p": "p_mw", "q": "q_mvar"}
# A power starts midway between its bounds. For that, a bound counts as at most this many times the base power.
START_RANGE_PU = 10


class _ParameterValues(NamedTuple):
    """The keys of one mutable parameter, and its (step × key) values."""

    keys: Sequence[Hashable]
    values: np.ndarray


def unit_keys(case: Case) -> list[tuple[str, Label]]:
    """(table, index) of each unit; a DC line's ends are "dcline_from" and "dcline_to"."""
    units = case.units
    labels = {name: table.index.tolist() for name, table in case.grid.tables.items()}
    parts = zip(units.table.tolist(), units.row.tolist(), units.part.tolist(), strict=True)
    return [(f"{table}_{part}" if part else table, labels[table][row]) for table, row, part in parts]


def _modelled_units(case: Case) -> np.ndarray:
    """The units that get variables: those that are dispatched or have a cost."""
    priced = np.isin(np.arange(len(case.units.row)), [cost.column for cost in case.costs])
    return np.flatnonzero(case.units.dispatched | priced)


def _bounds(case: Case, power: str) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper (step × unit) bounds. The Q of a load that may be shed has none, since it follows its P."""
    units = case.units
    if power == "p":
        return units.p_min_mw, units.p_max_mw
    low = np.where(units.sheddable, -np.inf, units.q_min_mvar)
    high = np.where(units.sheddable, np.inf, units.q_max_mvar)
    return low, high


class Variables:
    """Declares an operation's variables and mutable parameters in its block, and keeps them as arrays.

    Attributes:
        base_mw: The power that scales the model.
        steps: The positions of the time steps.
        unit_keys: The (table, index) of each unit.
        modelled_units: The positions of the units that have variables.
        fixed_units: The positions of the others, which only add to the demand at their nodes.
        parameters: Each mutable parameter (step × key), by its name in the block.
        vm: The voltage magnitudes in pu (step × node).
        va: The voltage angles in radians (step × node).
        power: The powers (step × injection) under "p" and, for AC, "q". The injections are the case's units
            followed by its batteries. A fixed unit's entries are plain numbers.
    """

    def __init__(
        self, block: pyo.Block, case: Case, formulation: Formulation, stores: Sequence[pyo.Block], base_mw: float
    ) -> None:
        self.base_mw = base_mw
        self.steps = range(len(case.times))
        self.unit_keys = unit_keys(case)
        self.modelled_units = _modelled_units(case)
        self.fixed_units = np.setdiff1d(np.arange(len(self.unit_keys)), self.modelled_units)
        self._powers = ("p", "q") if case.settings.reactive else ("p",)

        self.parameters: dict[str, np.ndarray] = {}
        for name, (keys, values) in self._parameter_values(case).items():
            self.parameters[name] = parameters(block, name, keys, values)
        self.vm = formulation.add_magnitudes(block, case)
        self.va = self._add_angles(block, case)
        self.power = {power: self._add_powers(block, case, stores, power) for power in self._powers}

    def load(self, case: Case) -> None:
        """Set the powers' bounds and the parameters to another case's numbers."""
        modelled, fixed = self.modelled_units, self.fixed_units
        for power, items in self.power.items():
            low, high = _bounds(case, power)
            set_bounds(items[:, modelled], low[:, modelled], high[:, modelled])
            items[:, fixed] = high[:, fixed]
        for name, (_, values) in self._parameter_values(case).items():
            for item, value in zip(self.parameters[name].flat, values.ravel().tolist(), strict=True):
                item.set_value(value)

    def _add_angles(self, block: pyo.Block, case: Case) -> np.ndarray:
        """θ = the held angle at each reference. The other angles are free."""
        grid = case.grid
        for_each_step = (len(self.steps), 1)
        low = np.tile(np.nan_to_num(grid.reference_rad, nan=-np.inf), for_each_step)
        high = np.tile(np.nan_to_num(grid.reference_rad, nan=np.inf), for_each_step)
        return variables(block, "va_rad", grid.labels, low, high, start=grid.idle_rad)

    def _add_powers(self, block: pyo.Block, case: Case, stores: Sequence[pyo.Block], power: str) -> np.ndarray:
        """min ≤ P ≤ max, and the same for Q."""
        name = POWER_NAMES[power]
        unit_count = len(self.unit_keys)
        low, high = _bounds(case, power)
        items = np.empty((len(self.steps), unit_count + len(stores)), dtype=object)
        items[:, :unit_count] = high

        modelled = self.modelled_units
        low, high = low[:, modelled], high[:, modelled]
        range_mw = START_RANGE_PU * self.base_mw
        start = (np.clip(low, -range_mw, range_mw) + np.clip(high, -range_mw, range_mw)) / 2
        items[:, modelled] = variables(block, name, self._keys_of(modelled), low, high, start)
        mark_scale(block, block.component(name), self.base_mw)

        for column, store in enumerate(stores, unit_count):
            battery_power = store.component(name)
            for t in self.steps:
                items[t, column] = battery_power[t]
        return items

    def _keys_of(self, units: np.ndarray) -> list[tuple[str, Label]]:
        return [self.unit_keys[unit] for unit in units]

    def _parameter_values(self, case: Case) -> dict[str, _ParameterValues]:
        """Every mutable parameter, by name."""
        units = case.units
        found = {f"demand_{POWER_NAMES[power]}": self._demand(case, power) for power in self._powers}

        # What wind farms and loads fall short of this is curtailed or shed, at a price.
        priced = np.flatnonzero(units.reduction_cost_per_mwh > 0)
        found["available_mw"] = _ParameterValues(self._keys_of(priced), units.p_max_mw[:, priced])

        # A load's Q is shed along with its P. One that draws no P keeps all of its Q.
        sheddable = np.flatnonzero(units.sheddable)
        keys = self._keys_of(sheddable)
        p_mw, q_mvar = units.p_max_mw[:, sheddable], units.q_max_mvar[:, sheddable]
        found["shed_mvar_per_mw"] = _ParameterValues(keys, q_mvar / np.where(p_mw > 0, p_mw, np.inf))
        found["unshed_mvar"] = _ParameterValues(keys, np.where(p_mw > 0, 0.0, q_mvar))

        if case.before is not None:
            found["p_before_mw"] = _ParameterValues(self.unit_keys, case.before.p_mw[None])
        found["cost_factor"] = _cost_factors(case)
        return found

    def _demand(self, case: Case, power: str) -> _ParameterValues:
        """What the fixed units draw at each node."""
        units, fixed = case.units, self.fixed_units
        _, set_points = _bounds(case, power)
        drawn = -units.sign[fixed] * set_points[:, fixed]
        demand = np.zeros((len(case.times), len(case.grid.labels)))
        np.add.at(demand.T, units.node[fixed], drawn.T)
        return _ParameterValues(case.grid.labels, demand)


def _cost_factors(case: Case) -> _ParameterValues:
    """Step length · coefficient, for each term of a polynomial cost that is not always 0."""
    keys, factors = [], []
    for cost in case.costs:
        for degree, coefficients in enumerate(cost.polynomial.T):
            if coefficients.any():
                keys.append((cost.table, cost.label, cost.power, degree))
                factors.append(case.step_h * coefficients)
    return _ParameterValues(keys, np.array(factors).reshape(-1, len(case.times)).T)
