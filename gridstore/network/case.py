"""A grid with its profiles written in: all the numbers that a model needs."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore import limits
from gridstore.errors import GridstoreWarning, InputError, amount, suggestion
from gridstore.network.costs import Cost, read_costs
from gridstore.network.grid import Grid
from gridstore.network.left_out import listed
from gridstore.network.net_checks import AT_ONE_BUS
from gridstore.network.operating_limits import BranchLimits, VoltageLimits, read_branch_limits, read_voltage_limits
from gridstore.network.profiles import Overrides, ProfileArrays
from gridstore.network.stores import Store, read_stores
from gridstore.network.timeline import Timeline
from gridstore.network.units import Units, read_units, set_points

# A power of this size or more stands for "no limit".
_UNLIMITED_MW = 1e6
# About how many numbers the arrays of one step hold.
_VALUES_PER_BRANCH, _VALUES_PER_BUS_OR_UNIT = 8, 5


@dataclass(frozen=True)
class Settings:
    """The choices that shape a model."""

    formulation: str = "ac"
    branch_limit: str | None = None
    shed_cost_per_mwh: float | None = None

    def __post_init__(self) -> None:
        for name, choices in (("formulation", ("ac", "dc")), ("branch_limit", ("current", "mva", None))):
            value = getattr(self, name)
            if value not in choices:
                raise InputError(f"{name} is {value!r}, but must be one of {choices}.{suggestion(value, choices)}")
        if self.shed_cost_per_mwh is not None:
            amount("shed_cost_per_mwh", self.shed_cost_per_mwh)

    @property
    def reactive(self) -> bool:
        """Whether the model has reactive power."""
        return self.formulation == "ac"


@dataclass(frozen=True)
class PreviousStep:
    """The step before the first: its length, each unit's power in it, and each battery's level after it."""

    step_h: float
    p_mw: np.ndarray
    e_mwh: np.ndarray


@dataclass(frozen=True)
class Case:
    """Everything that a model of one horizon is built from.

    Attributes:
        profiles: The profiles that were written in.
        unserved_mw: The (step × load) demand of the loads that are in service but cut off.
        before: The step before the first, if the horizon continues an earlier one.
    """

    grid: Grid
    settings: Settings
    times: pd.Index
    step_h: np.ndarray
    units: Units
    stores: tuple[Store, ...]
    costs: tuple[Cost, ...]
    voltage: VoltageLimits
    branch: BranchLimits
    profiles: Overrides
    unserved_mw: np.ndarray
    before: PreviousStep | None = None

    @property
    def base_mw(self) -> float:
        """A power of ten near the size of the injections. It scales the model; net.sn_mva may be anything."""
        units = self.units
        peak_mw = np.abs(units.p_max_mw).max(axis=0)
        not_generator = (units.table != "ext_grid") & (units.table != "gen")
        sizes_mw = np.concatenate([peak_mw[not_generator], [store.size_mw for store in self.stores]])
        sizes_mw = sizes_mw[(sizes_mw > 0) & (sizes_mw < _UNLIMITED_MW)]
        if not sizes_mw.size:
            return 1.0
        typical_mw = np.quantile(sizes_mw, 0.9)
        # A limit may be a huge stand-in for none, whereas a set point is real.
        largest_set_point_mw = peak_mw[~units.dispatched | units.sheddable].max(initial=0)
        if largest_set_point_mw:
            typical_mw = min(typical_mw, 100 * largest_set_point_mw)
        # The 0.2 rounds up from twice a power of ten.
        return float(10 ** np.round(np.log10(typical_mw) + 0.2))


def read_case(grid: Grid, profiles: ProfileArrays, settings: Settings) -> Case:
    """Write the profiles into the grid's tables, and read and check every limit, set point and cost."""
    _check_size(grid, steps=len(profiles.times))
    timeline = Timeline(grid.tables, profiles)
    units = read_units(grid, timeline, settings.shed_cost_per_mwh)
    stores = read_stores(grid, timeline)
    unserved_mw = _unserved_mw(grid, timeline)
    case = Case(
        grid=grid,
        settings=settings,
        times=timeline.times,
        step_h=profiles.step_h,
        units=units,
        stores=stores,
        costs=read_costs(grid, timeline, units, stores),
        voltage=read_voltage_limits(grid, timeline),
        branch=read_branch_limits(grid, timeline, settings.branch_limit),
        profiles=timeline.given,
        unserved_mw=unserved_mw,
    )
    timeline.refuse_unread(grid.active)
    if not settings.reactive:
        _require_reactances(grid)
    return case


def _check_size(grid: Grid, steps: int) -> None:
    advice = "Use longer steps, or split the horizon."
    limits.require_within("The horizon", steps, limits.STEPS, "steps", advice)
    buses_and_units = sum(len(grid.tables[table]) for table in ("bus", *AT_ONE_BUS))
    values_per_step = _VALUES_PER_BRANCH * len(grid.branches.row) + _VALUES_PER_BUS_OR_UNIT * buses_and_units
    limits.require_within("The net over this horizon", steps * values_per_step, limits.VALUES, "values", advice)


def _require_reactances(grid: Grid) -> None:
    has_reactance = np.isfinite(grid.branches.dc_mw_per_rad)
    if not has_reactance.all():
        table, label = grid.branch_element(int(np.argmin(has_reactance)))
        raise InputError(f"{table} {label} has no reactance, which the DC formulation needs.")


def _unsupplied_rows(grid: Grid, table: str) -> np.ndarray:
    return np.flatnonzero(grid.tables[table].flags("in_service", True) & ~grid.active[table])


def _unserved_mw(grid: Grid, timeline: Timeline) -> np.ndarray:
    unserved_mw = np.zeros((len(timeline.times), len(grid.tables["load"])))
    rows = _unsupplied_rows(grid, "load")
    if rows.size:
        p_mw, _ = set_points(timeline, "load", rows)
        unserved_mw[:, rows] = np.maximum(p_mw, 0)
    return unserved_mw


def warn_of_unsupplied(case: Case) -> None:
    """Name what is in service but has no path to an ext_grid or a slack gen."""
    grid = case.grid
    names: list[str] = []
    for table in (*AT_ONE_BUS, "dcline"):
        names.extend(grid.tables[table].label(row) for row in _unsupplied_rows(grid, table))
    if not names:
        return
    total_mw = case.unserved_mw.sum(axis=1)
    warnings.warn(
        f"No ext_grid or slack gen reaches {listed(names)}. The model leaves them out, so up to "
        f"{total_mw.max():g} MW of load is unserved ({case.step_h @ total_mw:g} MWh).",
        GridstoreWarning,
        stacklevel=3,
    )
