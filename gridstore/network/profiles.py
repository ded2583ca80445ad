"""Profiles as checked arrays on one time axis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.errors import InputError, suggestion
from gridstore.network.tables import Table
from gridstore.timeseries.axis import checked_floats, require_same_times, step_hours

Profiles = Mapping[tuple[str, str], pd.DataFrame]
"""A frame of time × element index, by (table, column)."""

Overrides = Mapping[tuple[str, str], tuple[np.ndarray, np.ndarray]]
"""The same as arrays: the elements' rows in their table, and their (step × row) values."""


class ProfilesWithGaps(dict[tuple[str, str], pd.DataFrame]):
    """Profiles whose times skip some steps. Every step lasts `step_h`, however much later the next one starts."""

    def __init__(self, profiles: Profiles, step_h: float) -> None:
        super().__init__(profiles)
        self.step_h = step_h


@dataclass(frozen=True)
class ProfileArrays:
    """The start and the length of each step, and the profiles that are `given` for them."""

    times: pd.Index
    step_h: np.ndarray
    given: Overrides

    def window(self, start: int, stop: int) -> ProfileArrays:
        """The steps from `start` up to, but without, `stop`."""
        given = {key: (rows, values[start:stop]) for key, (rows, values) in self.given.items()}
        return ProfileArrays(self.times[start:stop], self.step_h[start:stop], given)

    def overridden(self, overrides: Overrides) -> ProfileArrays:
        """These profiles with others added. Where both have an element's column, the new values count."""
        given = dict(self.given)
        for key, (rows, values) in overrides.items():
            old_rows, old_values = given.get(key, (rows, values))
            kept = ~np.isin(old_rows, rows)
            all_rows = np.concatenate([old_rows[kept], rows])
            all_values = np.column_stack([old_values[:, kept], values])
            given[key] = all_rows, all_values
        return ProfileArrays(self.times, self.step_h, given)


def rows_of(tables: Mapping[str, Table], table: str, labels: pd.Index, name: str) -> np.ndarray:
    """The positions of elements in their table."""
    if table not in tables:
        raise InputError(f"{name} names no table that the model reads.{suggestion(table, tables)}")
    if not labels.is_unique:
        raise InputError(f"{name} has the column {labels[labels.duplicated()][0]!r} twice.")
    index = tables[table].index
    rows = index.get_indexer(labels)
    if (rows < 0).any():
        label = labels.tolist()[np.argmin(rows)]
        message = f"{name} has a column {label!r}, but net.{table} has no such index."
        if isinstance(label, str) and label in index.astype(str):
            message += " The column labels are text: use frame.rename(columns=int)."
        raise InputError(message)
    return np.asarray(rows)


def _check_entry(key: object, frame: object, name: str) -> None:
    if not (isinstance(key, tuple) and len(key) == 2):
        raise InputError(f"{name} needs a key of table and column, such as ('load', 'p_mw').")
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"{name} is a {type(frame).__name__}, but must be a DataFrame with a row for each time and a "
            "column for each element's index. For one element, use series.to_frame(index)."
        )


def read_profiles(tables: Mapping[str, Table], profiles: Profiles | None) -> ProfileArrays:
    """Check the profiles against the tables and each other. With no profile, the time axis is one hour."""
    if not isinstance(profiles, Mapping | None):
        raise InputError("profiles must be a dict from (table, column) to a frame of time × element index.")
    times, step_h = pd.RangeIndex(1), np.ones(1)
    first_name = ""
    given = {}
    for key, frame in (profiles or {}).items():
        name = f"The profile {key!r}"
        _check_entry(key, frame, name)
        table, column = key
        rows = rows_of(tables, table, frame.columns, name)
        if not len(rows):
            continue
        if not first_name:
            first_name = f"the profile {key!r}"
            times, step_h = frame.index, step_hours(frame.index, name)
        require_same_times(frame.index, name, times, first_name)
        is_limit = column.startswith(("min_", "max_", "ramp_"))
        given[key] = rows, checked_floats(frame, name, table, allow_infinite=is_limit)
    if isinstance(profiles, ProfilesWithGaps):
        step_h = np.full(len(times), profiles.step_h)
    return ProfileArrays(times, step_h, given)
