"""The index of a file that has no times, whose rows simply follow each other."""

from __future__ import annotations

import datetime as dt
import re
import warnings

import numpy as np
import pandas as pd

from gridstore import limits
from gridstore.errors import GridstoreWarning, InputError
from gridstore.timeseries.axis import HOUR
from gridstore.timeseries.column_names import Edge, words
from gridstore.timeseries.dates import CLOCK_LIKE
from gridstore.timeseries.numerals import is_numeric
from gridstore.timeseries.selection import row_number_column
from gridstore.timeseries.stated_zone import stated_zone
from gridstore.timeseries.table import Table
from gridstore.timeseries.time_steps import step_bounds

_TIME_WORDS = r"\b(time|date|datum|datetime|timestamp|year|month|day|hour|period)\b"
# Row labels that lie further apart than this belong to different files of an archive.
_MAX_LINES_APART = 1000


def untimed_index(
    table: Table, start: str | dt.date | None, step: pd.Timedelta, zone: dt.tzinfo | None, stamps: Edge | None
) -> pd.Index:
    """Times from `start`, which is on the clock that the file states if it does, or else hours from 0."""
    count = len(table.cells)
    limits.require_within(table.name, count, limits.STEPS, "steps", "Split the file.")
    if start is None:
        _require_no_unread_times(table)
        if zone is not None:
            raise InputError(f"{table.name} has no times, so tz needs start too, as in start='2024-01-01'.")
        return pd.RangeIndex(count) if step == HOUR else pd.Index(np.arange(count) * (step / HOUR))
    try:
        first = _as_time(start, None)
    except Exception as error:  # pandas has exceptions of its own
        raise _start_error(start, error) from error
    stated = stated_zone(table, "", (), pd.DatetimeIndex([first]), zone)
    for remark in stated.remarks:
        warnings.warn(f"{table.name}: {remark}", GridstoreWarning, stacklevel=2)
    try:
        first = _as_time(first, stated.zones[0] if stated.zones and first.tz is None else zone)
        if stamps == "end":
            first -= step
        last = first + count * step
    except Exception as error:  # the zone library has exceptions of its own
        raise _start_error(start, error) from error
    index = step_bounds(table.name, first, last, step, origin=first)[:count].rename("time")
    return index if zone is None else index.tz_convert(zone)


def _start_error(start: object, cause: Exception) -> InputError:
    return InputError(f"start is {start!r}, but must be one time, such as '2024-01-31 00:00' ({cause}).")


def _as_time(start: object, zone: dt.tzinfo | None) -> pd.Timestamp:
    if isinstance(start, int | float) or (isinstance(start, str) and not re.match(r"\s*\d{4}", start)):
        raise ValueError("the year must come first")
    time = pd.Timestamp(start)
    if zone is None:
        return time
    return time.tz_localize(zone) if time.tz is None else time.tz_convert(zone)


def _require_no_unread_times(table: Table) -> None:
    """Refuse a column that is named or spelt like a time, since it could not be read as one."""
    for name, cells in table.cells.items():
        is_named = re.search(_TIME_WORDS, words(name))
        is_spelt = re.match(rf"{CLOCK_LIKE}|.*\d[-/:]\d", cells.iloc[0]) and not is_numeric(cells)
        if (is_named or is_spelt) and name != row_number_column(table):
            reason = (
                "is not a whole date in a known form, such as 2024-12-31 23:00. If the rows follow each other evenly, "
                "give start and step."
            )
            raise table.cell_error(name, [True], reason)


def empty_line_remarks(table: Table) -> list[str]:
    """Without times, an empty line among the rows may be a missing step, and would shift all that follow."""
    lines_apart = np.diff(table.cells.index)
    usual = lines_apart.min(initial=_MAX_LINES_APART)  # 2 in a double-spaced file
    rows_before_gap = np.flatnonzero((lines_apart > usual) & (lines_apart < _MAX_LINES_APART))
    if not len(rows_before_gap) or row_number_column(table) is not None:
        return []
    where = table.where(table.cells.index[rows_before_gap[0]] + 1)
    if table.cells.shape[1] == 1:
        raise InputError(f"{where} has no value. Write NA there if it is a missing step, or else remove the line.")
    count = len(rows_before_gap)
    return [f"{count:,} empty stretch(es), the first at {where}, count as no step. Write NA for a missing one."]
