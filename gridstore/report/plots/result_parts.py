"""What the plots need from a result beyond its frames."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.network.case import Case
from gridstore.network.operating_limits import SIDES
from gridstore.network.ratings import has_stand_in_rating
from gridstore.network.tables import named_label
from gridstore.opf.result import Result, case_of
from gridstore.report.plots.look import abridged, plain

_MIN_NAME_WIDTH = 10
IDLE_MW = 1e-5
# Converted cases mark an unrated branch with a vast rating, which leaves it at a loading of nearly nothing.
UNRATED_LOADING_PERCENT = 0.1


def running_batteries(result: Result) -> list[Label]:
    """The storage indices of the batteries that charge or discharge at some time."""
    peak_mw = result["storage", "p_mw"].abs().max()
    return [store.label for store in case_of(result).stores if peak_mw[store.label] > IDLE_MW]


def is_curtailable(result: Result) -> np.ndarray:
    """Which sgens have a cost of curtailment, as those from `create_wind` do."""
    return ~np.isnan(case_of(result).grid.tables["sgen"].numbers("curtailment_cost_per_mwh"))


def is_of_kind(result: Result, kind: str) -> np.ndarray:
    """Which sgens are curtailable "wind", or "solar"."""
    return np.array([each == kind for each in case_of(result).grid.sgen_kinds], dtype=bool)


def curtailable_mw(result: Result, column: str) -> np.ndarray:
    """By step, the curtailable sgens' total `p_mw` or `curtailed_mw`."""
    return result["sgen", column].to_numpy()[:, is_curtailable(result)].sum(axis=1)


def branch_loading_percent(result: Result) -> pd.DataFrame:
    """Time × (table, index) of the branches that are in service and have a rating."""
    percent = _branch_magnitudes(result, dict.fromkeys(SIDES, "loading_percent"))
    case = case_of(result)
    unrated = [case.grid.branch_element(at) for at in np.flatnonzero(~is_rated(case)).tolist()]
    return percent.loc[:, ~percent.columns.isin(unrated)]


def is_rated(case: Case) -> np.ndarray:
    """By branch, False where the rating only stands in for one."""
    grid, branches = case.grid, case.grid.branches
    rated = np.ones(len(branches.row), dtype=bool)
    for table in SIDES:
        of_table = branches.table == table
        rated[of_table] = ~has_stand_in_rating(grid.tables[table], grid.sn_mva)[branches.row[of_table]]
    return rated


def element_label(result: Result, table: str, index: Label, width: int) -> str:
    """Such as "line 7 (North feeder)", with the name cut so that the whole has about `width` characters at most."""
    elements = case_of(result).grid.tables[table]
    name = elements.name_of(elements.index.get_loc(index))
    room = max(width - len(f"{table} {index} ()"), _MIN_NAME_WIDTH)
    return plain(named_label(table, index, abridged(name, room)))


def branch_power_mw(result: Result) -> pd.DataFrame:
    """Time × (table, index) of the branches in service: the size of the power at their first end."""
    return _branch_magnitudes(result, {table: f"p_{next(iter(sides))}_mw" for table, sides in SIDES.items()})


def _branch_magnitudes(result: Result, column_by_table: dict[str, str]) -> pd.DataFrame:
    active = case_of(result).grid.active
    frames = {table: result[table, column].loc[:, active[table]].abs() for table, column in column_by_table.items()}
    return pd.concat(frames, axis=1).dropna(axis=1, how="all")
