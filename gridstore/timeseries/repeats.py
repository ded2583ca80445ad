"""One row for each time, where a file has several."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.clock_changes import require_no_repeated_hour
from gridstore.timeseries.layout import Times
from gridstore.timeseries.selection import require_repeats_of_one_series
from gridstore.timeseries.table import Table

Duplicates: TypeAlias = Literal["first", "last", "mean"]


def one_row_per_time(
    table: Table, times: Times, instants: pd.DatetimeIndex, values: pd.DataFrame, duplicates: Duplicates | None
) -> tuple[pd.DataFrame, np.ndarray, list[str]]:
    """The values on sorted, unique instants, the position of a row of the table for each, and remarks."""
    is_empty = values.isna().all(axis=1).to_numpy()
    rows = np.lexsort((is_empty, instants.asi8))  # in the file's order within one stamp, but empty rows last
    rows = rows[~instants.isna()[rows]]
    if not len(rows):
        raise InputError(f"{table.name} has no rows with values.")
    stamped = values.iloc[rows].set_axis(instants[rows])
    is_repeat = stamped.index.duplicated()
    if not is_repeat.any():
        return stamped, rows, []

    clashes = np.flatnonzero(is_repeat & ~is_empty[rows] & _differs_from_row_before(stamped.to_numpy()))
    if len(clashes):
        earlier, later = rows[clashes - 1], rows[clashes]
        require_repeats_of_one_series(table, times, earlier, later)
        require_no_repeated_hour(table, times, instants, later)
        if duplicates is None:
            raise InputError(
                f"{table.where_row(earlier[0])} and {table.where_row(later[0])} give different values for "
                f"{instants[later[0]]} ({len(clashes):,} such row(s)). Give duplicates='first', 'last' or 'mean' to "
                "say which holds. If they belong to different series, choose one with select={column: value}."
            )
    if duplicates is not None:
        return stamped.groupby(level=0).agg(duplicates), rows[~is_repeat], []
    remark = f"left out {is_repeat.sum():,} duplicate row(s), the first for {stamped.index[is_repeat][0]}."
    return stamped[~is_repeat], rows[~is_repeat], [remark]


def _differs_from_row_before(values: np.ndarray) -> np.ndarray:
    earlier, later = values[:-1], values[1:]
    is_equal = (earlier == later) | (np.isnan(earlier) & np.isnan(later))
    return np.append(False, ~is_equal.all(axis=1))
