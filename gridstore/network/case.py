"""A grid with its profiles written in: all the numbers that a model needs."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore import limits
from gridstore.errors import GridstoreWarning, InputError, amount, suggestion
from gridstore.network.checks import AT_ONE_BUS
from gridstore.network.costs import Cost, read_costs
from gridstore.network.grid import Grid
from gridstore.network.operating_limits import BranchLimits, VoltageLimits, read_branch_limits, read_voltage_limits
from gridstore.network.profiles import Overrides, ProfileArrays
from gridstore.network.stores import Store, read_stores
from gridstore.network.timeline import Timeline
from gridstore.network.units import Units, read_units, set_points


@dataclass(frozen=True)
class Settings:
    """The choices that shape a model."""

    formulation: str = "ac"
    branch_limit: str | None = None
    shed_cost_per_mwh: float | None = None

    def __post_init__(self) -> None:
        for name, choices in (("formulation", ("ac", "dc")), ("branch_limit", ("current", "mva", None))):
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} is {value!r}, but must be one of {choices}.{suggestion(value, choices)}")
        if self.shed_cost_per_mwh is not None:
            amount("shed_cost_per_mwh", self.shed_cost_per_mwh)

    @property
    def reactive(self) -> bool:
        return self.formulation == "ac"


@dataclass(frozen=True)
class Before:
    """The step before the first: its length, each unit's power in it, and each battery's level after it."""

    step_h: float
    p_mw: np.ndarray
    e_mwh: np.ndarray


@dataclass(frozen=True)
class Case:
    """`unserved_mw` is the (step × load) demand of the loads that are in service but cut off."""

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
    before: Before | None = None

    @property
    def base_mw(self) -> float:
        """A power of ten near the size of the injections. It scales the model; net.sn_mva may be anything."""
        units = self.units
        peak_mw = np.abs(units.p_max_mw).max(axis=0)
        sizes = np.r_[peak_mw[(units.table != "ext_grid") & (units.table != "gen")], [s.size_mw for s in self.stores]]
        sizes = sizes[(sizes > 0) & (sizes < 1e6)]
        if not sizes.size:
            return 1.0
        # A limit may be a huge stand-in for none, whereas a set point is real.
        set_mw = peak_mw[~units.dispatched | units.sheddable].max(initial=0) or np.inf
        return float(10 ** np.round(np.log10(min(np.quantile(sizes, 0.9), 100 * set_mw)) + 0.2))


def read_case(grid: Grid, profiles: ProfileArrays, settings: Settings) -> Case:
    steps, advice = len(profiles.times), "Use longer steps, or split the horizon."
    limits.require_within("The horizon", steps, limits.STEPS, "steps", advice)
    columns = 8 * len(grid.branches.row) + 5 * sum(len(grid.tables[table]) for table in ("bus", *AT_ONE_BUS))
    limits.require_within("The net over this horizon", steps * columns, limits.VALUES, "values", advice)
    timeline = Timeline(grid.tables, profiles)
    units = read_units(grid, timeline, settings.shed_cost_per_mwh)
    stores = read_stores(grid, timeline)
    unserved_mw = np.zeros((len(timeline.times), len(grid.tables["load"])))
    if (cut_off := _cut_off(grid, "load")).size:
        unserved_mw[:, cut_off] = np.maximum(set_points(timeline, "load", cut_off)[0], 0)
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
    if not settings.reactive and not np.isfinite(grid.branches.dc_mw_per_rad).all():
        table, label = grid.branch_element(int(np.argmin(np.isfinite(grid.branches.dc_mw_per_rad))))
        raise InputError(f"{table} {label} has no reactance, which the DC formulation needs.")
    return case


def _cut_off(grid: Grid, table: str) -> np.ndarray:
    return np.flatnonzero(grid.tables[table].flags("in_service", True) & ~grid.active[table])


def warn_of_unsupplied(case: Case) -> None:
    """Name what is in service but has no path to an ext_grid or a slack gen."""
    grid = case.grid
    names = [grid.tables[table].label(row) for table in (*AT_ONE_BUS, "dcline") for row in _cut_off(grid, table)]
    if names:
        listed = ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
        warnings.warn(
            f"No ext_grid or slack gen reaches {listed}. The model leaves them out, so up to "
            f"{case.unserved_mw.sum(axis=1).max():g} MW of load is unserved "
            f"({case.step_h @ case.unserved_mw.sum(axis=1):g} MWh).",
            GridstoreWarning,
            stacklevel=3,
        )
