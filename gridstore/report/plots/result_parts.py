"""What the plots need from a result beyond its frames."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.network.case import Case
from gridstore.network.operating_limits import SIDES
from gridstore.network.ratings import has_stand_in_rating
from gridstore.opf.result import Result, case_of

IDLE_MW = 1e-5
# Converted cases mark an unrated branch with a vast rating, which leaves it at a loading of nearly nothing.
UNRATED_LOADING_PERCENT = 0.1


def running_batteries(result: Result) -> list[Label]:
    """The storage indices of the batteries that charge or discharge at some time."""
    peak_mw = result["storage", "p_mw"].abs().max()
    return [store.label for store in case_of(result).stores if peak_mw[store.label] > IDLE_MW]


def is_wind_farm(result: Result) -> np.ndarray:
    """Which sgens come from `create_wind`."""
    return ~np.isnan(case_of(result).grid.tables["sgen"].numbers("curtailment_cost_per_mwh"))


def wind_mw(result: Result, column: str) -> np.ndarray:
    """By step, the wind farms' total `p_mw` or `curtailed_mw`."""
    return result["sgen", column].to_numpy()[:, is_wind_farm(result)].sum(axis=1)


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


def element_label(result: Result, table: str, index: Label) -> str:
    """Such as "line 7 (North feeder)"."""
    elements = case_of(result).grid.tables[table]
    return elements.named_label(elements.index.get_loc(index))


def branch_power_mw(result: Result) -> pd.DataFrame:
    """Time × (table, index) of the branches in service: the size of the power at their first end."""
    return _branch_magnitudes(result, {table: f"p_{next(iter(sides))}_mw" for table, sides in SIDES.items()})


def _branch_magnitudes(result: Result, column_by_table: dict[str, str]) -> pd.DataFrame:
    active = case_of(result).grid.active
    frames = {table: result[table, column].loc[:, active[table]].abs() for table, column in column_by_table.items()}
    return pd.concat(frames, axis=1).dropna(axis=1, how="all")
