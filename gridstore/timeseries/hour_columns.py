"""Tables with a row for each day and a column for each hour or period."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gridstore.timeseries.cell_kinds import column_kind
from gridstore.timeseries.column_names import has_calendar, time_part_columns, words
from gridstore.timeseries.sheets import TEXT
from gridstore.timeseries.table import Table

_PERIOD_NAME = (  # such as 7, HE 7, SP14, 06:00 or 06:00 - 07:00
    r"(?i)(?:(?:hour|hr|he|h|hora|period|sp|p) ?_?(?:ending)? ?)?(\d{1,3}[abx]?|\d\d?:\d\d(?::00)?(?: ?- ?\S+)?)"
)
_PERIODS_PER_DAY = (24, 25, 48, 50, 96, 100, 144, 288)
_TIME_AFTER_MIDNIGHT = r"[ T](?:0?[1-9]|[12]\d):\d\d"


def with_hours_as_rows(table: Table) -> Table:
    """Such a table with a row for each hour or period, and one column "value". Any other table stays as it is."""
    found = {name: re.fullmatch(_PERIOD_NAME, name) for name in table.cells}
    period_by_column = {name: match[1] for name, match in found.items() if match}
    days = table.cells.drop(columns=list(period_by_column))
    if len(period_by_column) not in _PERIODS_PER_DAY or not _rows_are_days(table, days):
        return table
    numeric = [name for name, cells in days.items() if column_kind(cells) == "number"]
    daily_totals = [name for name in numeric if re.search(r"total|sum|mean|av|max|min", words(name))]
    periods = list(period_by_column.values())
    period_column = "hour" if len(periods) <= 25 or ":" in periods[0] else "period"
    values = table.cells[list(period_by_column)].to_numpy().ravel()

    repeated_days = days.drop(columns=daily_totals).iloc[np.repeat(np.arange(len(days)), len(periods))]
    new_columns = {period_column: pd.array(periods * len(days), dtype=TEXT), "value": pd.array(values, dtype=TEXT)}
    cells = repeated_days.assign(**new_columns)
    return replace(table, cells=cells[cells["value"] != ""])


def _rows_are_days(table: Table, other_columns: pd.DataFrame) -> bool:
    """Whether the columns beside the numbered ones give a date, and no time of day."""
    time_parts = time_part_columns(table)
    if "hour" in time_parts or "period" in time_parts:
        return False
    has_dates = any(column_kind(cells) == "date" for _, cells in other_columns.items())
    has_times = any(cells.str.contains(_TIME_AFTER_MIDNIGHT).any() for _, cells in other_columns.items())
    return (has_dates or has_calendar(time_parts)) and not has_times
