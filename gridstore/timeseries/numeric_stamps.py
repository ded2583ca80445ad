"""Times written as one number: digits run together, Unix time, or Excel's days since 1900."""

from __future__ import annotations

import re
from functools import partial

import numpy as np

from gridstore.timeseries.cell_kinds import matches, sample
from gridstore.timeseries.column_names import words
from gridstore.timeseries.dates import DAY_SECONDS, Stamps, read_stamps
from gridstore.timeseries.numerals import read_numbers
from gridstore.timeseries.table import Table

_TIME_NAME = r"time|date|datum|stamp|epoch|unix|zeit|fecha|yyyymmdd|^(data|ts|utc|day|dt|t)$"
_COMPACT_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d|\d{4}|\d{6})?"  # 20240131, perhaps with the time
_ZERO_DECIMALS = r"[.,]0+"  # as a program writes a date that it took for a number
_COUNT_SINCE_EPOCH = r"\d{5}([.,]\d+)?(e0)?|\d{9,19}([.,]\d+)?(e0)?|\d\.\d+e\+\d+"
_EXCEL_DAYS_AT_1970 = 25_569
_EXCEL_DAYS_PER_SECOND = 1 / DAY_SECONDS
_UNITS_PER_SECOND = (_EXCEL_DAYS_PER_SECOND, 1, 1e3, 1e6, 1e9)


def read_numeric_stamps(table: Table, column: str) -> Stamps | None:
    """The times in the first column or in one named as a time, or None if its numbers are no times."""
    cells = table.cells[column]
    is_named = bool(re.search(_TIME_NAME, words(column)))
    if not (is_named or column == table.cells.columns[0]):
        return None
    sampled = sample(cells)
    if matches(sampled, f"{_COMPACT_DATE}({_ZERO_DECIMALS})?").mean() > 0.9:
        return read_stamps(
            cells.str.replace(f"{_ZERO_DECIMALS}$", "", regex=True), None, partial(table.cell_error, column)
        )
    if matches(sampled, _COUNT_SINCE_EPOCH).mean() < 0.9:
        return None

    values = read_numbers(table, column, "," if sampled.str.contains(",").any() else ".")
    median = np.nanmedian(values)
    for per_second in _UNITS_PER_SECOND:
        is_excel = per_second == _EXCEL_DAYS_PER_SECOND
        count_at_1970 = _EXCEL_DAYS_AT_1970 if is_excel else 0
        if 1e8 < (median - count_at_1970) / per_second < 4.2e9:  # the years 1973 to 2103
            # Five digits may well be a load in MW, so Excel's days need a time's name or no name at all.
            is_plausible = _is_sorted(values) and (not is_excel or column == "column 1")
            if not (is_named or is_plausible):
                return None
            return _from_unix_seconds(table, column, (values - count_at_1970) / per_second, is_excel)
    return None


def _is_sorted(values: np.ndarray) -> bool:
    """Whether nearly all values rise, or nearly all fall."""
    return len(values) > 2 and abs(np.sign(np.diff(values)).mean()) > 0.95


def _from_unix_seconds(table: Table, column: str, seconds: np.ndarray, is_excel: bool) -> Stamps:
    """Unix time is UTC, while Excel's days have no zone."""
    bad = ~((seconds > -2e9) & (seconds < 8e9))  # the years 1906 to 2223
    if bad.any():
        raise table.cell_error(column, bad, "is not a time.")
    seconds = np.round(seconds, 0 if is_excel else 3)
    if is_excel:
        seconds_off_minute = np.abs((seconds + 30) % 60 - 30)
        if (seconds_off_minute <= 5).all():  # days are often saved with few decimals
            seconds = np.round(seconds / 60) * 60
    days = (seconds // DAY_SECONDS).astype("int64").astype("datetime64[D]").astype("datetime64[ns]")
    return Stamps(days, seconds % DAY_SECONDS, offset_hours=np.full(len(days), np.nan if is_excel else 0.0))
