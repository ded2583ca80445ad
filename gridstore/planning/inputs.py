"""A net, its profiles and a scenario set, read once into arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypedDict

import numpy as np
import pandas as pd

from gridstore.aliases import Label, Solver, SolverOptions
from gridstore.errors import InputError, suggestion
from gridstore.net_type import pandapowerNet
from gridstore.network.case import Case, Settings, read_case, warn_of_unsupplied
from gridstore.network.grid import Grid, read_grid
from gridstore.network.profiles import Overrides, ProfileArrays, Profiles, read_profiles, rows_of
from gridstore.network.simbench_year import warn_of_misread_simbench
from gridstore.opf.model import SolverChoice
from gridstore.scenarios.sets import ScenarioSet
from gridstore.timeseries.axis import require_same_times, step_hours

ORDERED_AT_ONCE = 2000  # scenarios; their distances take memory by the square
RESIZED_COLUMNS = ("max_p_mw", "min_p_mw", "sn_mva", "min_q_mvar", "max_q_mvar", "max_e_mwh", "min_e_mwh")


class Options(TypedDict, total=False):
    """The keywords of `run_opf`."""

    formulation: Literal["ac", "dc"]
    branch_limit: Literal["current", "mva"] | None
    shed_cost_per_mwh: float | None
    solver: Solver
    solver_options: SolverOptions | None
    log: bool


@dataclass(frozen=True)
class Setup:
    """What all the scenarios share; a worker gets it once."""

    grid: Grid
    profiles: ProfileArrays
    settings: Settings
    choice: SolverChoice

    def case(self, overrides: Overrides) -> Case:
        return read_case(self.grid, self.profiles.overridden(overrides), self.settings)


def read_setup(net: pandapowerNet, profiles: Profiles | None, options: Options) -> Setup:
    for name in options:
        if name not in Options.__annotations__:
            raise InputError(f"There is no argument {name!r}.{suggestion(name, Options.__annotations__)}")
    grid = read_grid(net)
    settings = Settings(
        formulation=options.get("formulation", "ac"),
        branch_limit=options.get("branch_limit"),
        shed_cost_per_mwh=options.get("shed_cost_per_mwh"),
    )
    choice = SolverChoice(
        solver=options.get("solver", "ipopt"),
        options=options.get("solver_options"),
        log=options.get("log", False),
    )
    arrays = read_profiles(grid.tables, profiles)
    warn_of_misread_simbench(net, arrays)
    return Setup(grid, arrays, settings, choice)


@dataclass(frozen=True)
class Inputs:
    """`series` holds (table rows, scenario × step × row values) by (table, column)."""

    setup: Setup
    series: Overrides
    probabilities: pd.Series

    def __len__(self) -> int:
        return len(self.probabilities)

    @property
    def labels(self) -> list[Label]:
        return list(self.probabilities.index.tolist())

    def overrides(self, scenario: int) -> Overrides:
        return {key: (rows, values[scenario]) for key, (rows, values) in self.series.items()}

    def case(self, scenario: int) -> Case:
        return self.setup.case(self.overrides(scenario))

    @cached_property
    def first(self) -> Case:
        """The first scenario's case, which also stands for what all of them share."""
        return self.case(0)

    @cached_property
    def solve_order(self) -> list[int]:
        """The scenarios in an order in which each is like the last, so that its warm start is good."""
        if not self.series:
            return list(range(len(self)))
        order: list[int] = []
        for start in range(0, len(self), ORDERED_AT_ONCE):
            parts = [values[start : start + ORDERED_AT_ONCE] for _, values in self.series.values()]
            standardised = [part / (part.std() or 1.0) for part in parts]
            points = np.hstack([part.reshape(len(part), -1) for part in standardised])
            order += [start + at for at in _nearest_neighbour_path(points)]
        return order

    def mean(self) -> Inputs:
        """One scenario, the probability-weighted mean of all."""
        weights = self.probabilities.to_numpy()
        series = {key: (rows, np.tensordot(weights, values, 1)[None]) for key, (rows, values) in self.series.items()}
        return Inputs(self.setup, series, pd.Series({"mean": 1.0}))

    def scaled(self, table: str, factors: Mapping[str, np.ndarray]) -> Inputs:
        """With columns multiplied by a factor for each row: in the table, the profiles and the scenarios."""

        def scale(given: Overrides) -> Overrides:
            found = dict(given)
            for (name, column), (rows, values) in given.items():
                if name == table and column in factors:
                    found[name, column] = rows, _multiplied(values, factors[column][rows])
            return found

        setup = self.setup
        source = setup.grid.tables[table]
        columns = {column: _multiplied(source.numbers(column), factor) for column, factor in factors.items()}
        scaled_table = replace(source, columns={**source.columns, **columns})
        grid = replace(setup.grid, tables={**setup.grid.tables, table: scaled_table})
        profiles = replace(setup.profiles, given=scale(setup.profiles.given))
        return Inputs(replace(setup, grid=grid, profiles=profiles), scale(self.series), self.probabilities)

    def resized(self, power_share: np.ndarray, energy_share: np.ndarray) -> Inputs:
        """With each storage row shrunk in proportion."""
        shares = {column: energy_share if column.endswith("mwh") else power_share for column in RESIZED_COLUMNS}
        return self.scaled("storage", shares)


def _nearest_neighbour_path(points: np.ndarray) -> list[int]:
    """From the first row, always on to the nearest one that has not been visited."""
    products = points @ points.T
    # |a − b|² less |a|², which is the same for every b.
    distances = np.diag(products) - 2 * products
    path, here = [], 0
    for _ in points:
        path.append(here)
        distances[:, here] = np.inf
        here = int(distances[here].argmin())
    return path


def _multiplied(values: np.ndarray, factor: np.ndarray) -> np.ndarray:
    # A factor of 0 also closes a limit that was empty or infinite.
    return np.asarray(np.where(factor == 0, 0.0, values) * factor)


def _time_axis(profiles: ProfileArrays, scenarios: ScenarioSet) -> ProfileArrays:
    """Plain hours on one side may meet dates on the other, so that past days can stand for tomorrow."""
    name = "The scenario set"
    own = ProfileArrays(scenarios.times, step_hours(scenarios.times, name), profiles.given)
    if not profiles.given:
        return own
    profiles_dated = isinstance(profiles.times, pd.DatetimeIndex)
    scenarios_dated = isinstance(own.times, pd.DatetimeIndex)
    if profiles_dated != scenarios_dated and np.array_equal(own.step_h, profiles.step_h):
        return profiles if profiles_dated else own
    require_same_times(own.times, name, profiles.times, f"the profile {next(iter(profiles.given))!r}")
    return profiles


def read_inputs(setup: Setup, scenarios: ScenarioSet | None) -> Inputs:
    """None stands for one scenario: the profiles as they are."""
    if scenarios is None:
        inputs = Inputs(setup, {}, pd.Series({"profiles": 1.0}))
    elif isinstance(scenarios, ScenarioSet):
        setup = replace(setup, profiles=_time_axis(setup.profiles, scenarios))
        inputs = Inputs(setup, _series(setup.grid, scenarios), scenarios.probabilities)
    else:
        raise InputError(f"scenarios must be a ScenarioSet, not {type(scenarios).__name__}.")
    _check_every_scenario(inputs)
    warn_of_unsupplied(inputs.first)
    return inputs


def _series(grid: Grid, scenarios: ScenarioSet) -> Overrides:
    """The series of single elements, gathered by table and column."""
    keys: dict[tuple[str, str], list[tuple[str, str, int]]] = {}
    for key in list(scenarios.keys()):
        if not (isinstance(key, tuple) and len(key) == 3):
            raise InputError(
                f"The scenario series {key!r} belongs to no element. Its key must be (table, column, index), "
                "such as ('sgen', 'max_p_mw', 0)."
            )
        keys.setdefault((key[0], key[1]), []).append(key)
    series = {}
    for (table, column), group in keys.items():
        labels = pd.Index([label for _, _, label in group])
        rows = rows_of(grid.tables, table, labels, f"The scenario set's {(table, column)!r}")
        series[table, column] = rows, np.stack([scenarios.array(key).T for key in group], axis=-1)
    return series


def _check_every_scenario(inputs: Inputs) -> None:
    """Find bad values before the long run, from the two extremes; only then look for whose they are."""
    try:
        for extreme in (np.min, np.max):
            inputs.setup.case({key: (rows, extreme(values, axis=0)) for key, (rows, values) in inputs.series.items()})
    except InputError:
        for scenario, label in enumerate(inputs.labels):
            try:
                inputs.case(scenario)
            except InputError as error:
                raise InputError(f"Scenario {label}: {error}" if inputs.series else str(error)) from None
