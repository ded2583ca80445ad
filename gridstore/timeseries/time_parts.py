"""Dates and times of day from columns that number the year, month, day, hour, minute, second or period."""

from __future__ import annotations

import calendar
import itertools
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.column_names import Edge, named_edge
from gridstore.timeseries.dates import DAY_SECONDS, HOUR_SECONDS, Stamps, calendar_day
from gridstore.timeseries.table import Table

_MAX_PERIOD = 1500  # the minutes of a 25-hour day
_USUAL_PERIOD_MINUTES = (60, 30, 15, 10, 5, 1)


class TimeOfDay(NamedTuple):
    seconds: np.ndarray  # since midnight, by the wall clock
    edge: Edge | None
    edge_is_certain: bool = False
    period_seconds: float | None = None  # the length of numbered hours or periods


def read_calendar(table: Table, columns: dict[str, str]) -> Stamps:
    """Midnights from the columns of the year, and of the month and the day or else of the day of the year."""
    year = _whole_numbers(table, columns["year"], 2249)
    year += np.select([year < 70, year < 100], [2000, 1900], default=0)  # for years of two digits
    if not {"month", "day"} <= columns.keys():
        return _read_days_of_year(table, year, columns["day of year"])
    month = _whole_numbers(table, columns["month"], 12)
    day = _whole_numbers(table, columns["day"], 31)
    codes, yyyymmdd = pd.factorize(year * 10_000 + month * 100 + day)
    days = np.array([calendar_day(date // 10_000, date // 100 % 100, date % 100) for date in yyyymmdd])[codes]
    if np.isnat(days).any():
        raise table.cell_error(columns["day"], np.isnat(days), "is not a day of that month and year.")
    return Stamps(days, seconds=np.zeros(len(days)), offset_hours=np.full(len(days), np.nan))


def _read_days_of_year(table: Table, year: np.ndarray, column: str) -> Stamps:
    codes, years = pd.factorize(year)
    new_years = np.array([calendar_day(one, 1, 1) for one in years])[codes]
    days = new_years + (_whole_numbers(table, column, 366) - 1).astype("timedelta64[D]")
    bad = pd.DatetimeIndex(days).year != year
    if bad.any():
        raise table.cell_error(column, bad, "is not a day of that year.")
    return Stamps(days, seconds=np.zeros(len(days)), offset_hours=np.full(len(days), np.nan))


def in_one_year(stamps: Stamps) -> Stamps | None:
    """A typical year, whose months follow each other but come from different years, as one year. Else None."""
    days = pd.DatetimeIndex(stamps.days)
    changes = np.flatnonzero(np.diff(days.year))
    if len(changes) < 2 or days.month.nunique() < 12 or (np.diff(days.month) < 0).any():
        return None
    has_leap_day = ((days.month == 2) & (days.day == 29)).any()
    year = next(year for year in itertools.count(days[0].year, -1) if calendar.isleap(year) == has_leap_day)
    moved = pd.to_datetime(pd.DataFrame({"year": year, "month": days.month, "day": days.day}))
    return replace(stamps, days=moved.to_numpy("datetime64[ns]"))


def read_hours(table: Table, columns: dict[str, str]) -> TimeOfDay:
    """Times from a column of hours, with the minutes or the quarter of the hour if another column has them."""
    name = columns["hour"]
    hours = _whole_numbers(table, name, 2400)
    is_hhmm = hours.max() >= 100 and (hours % 100 < 60).all()  # 0030 for half past midnight
    if is_hhmm:
        whole_hours, minutes_past = np.divmod(hours, 100)
        seconds = whole_hours * 3600.0 + minutes_past * 60
    else:
        seconds = _whole_numbers(table, name, 25) * 3600.0
    ends_at_24 = hours.min() > 0 and hours.max() >= 24 and not is_hhmm
    counts_from_one = hours.min() == 1 or ends_at_24
    edge = named_edge(name)
    if edge is None and counts_from_one:
        edge = "end"

    if "minute" in columns:
        minutes = _whole_numbers(table, columns["minute"], 60)
        # Hours 1 to 24 with minutes count the hour that is running; a lone 24:00 is a plain clock time.
        goes_past_24 = (minutes[hours == 24] > 0).any()
        is_running_hour = named_edge(name) == "end" or (counts_from_one and goes_past_24)
        seconds += minutes * 60
        if is_running_hour:
            seconds -= HOUR_SECONDS
        if "second" in columns:
            seconds += _whole_numbers(table, columns["second"], 60)
        if minutes.min() > 0 and minutes.max() == 60:
            edge = "end"
        elif minutes.any():
            edge = "start" if is_running_hour else None
        return TimeOfDay(seconds, edge)

    if "period" in columns:
        periods = _whole_numbers(table, columns["period"], _MAX_PERIOD)
        if 1 < periods.max() <= 12:  # they divide the hour, and not the day
            period_seconds = HOUR_SECONDS / periods.max()
            to_hour_start = HOUR_SECONDS if edge == "end" else 0
            seconds += (periods - periods.min()) * period_seconds - to_hour_start
            return TimeOfDay(seconds, "start", edge_is_certain=True, period_seconds=period_seconds)

    are_numbered = edge == "end" and not is_hhmm
    return TimeOfDay(seconds, edge, period_seconds=HOUR_SECONDS if are_numbered else None)


def read_periods(table: Table, name: str, days: np.ndarray, step: pd.Timedelta | None) -> TimeOfDay:
    """Times from a column that numbers the periods of each day, from 0 or from 1."""
    numbers = _whole_numbers(table, name, _MAX_PERIOD)
    from_zero = numbers - min(numbers.min(), 1)
    period_seconds = _period_seconds(table, name, from_zero, days, step)
    return TimeOfDay(from_zero * period_seconds, "start", edge_is_certain=True, period_seconds=period_seconds)


def _period_seconds(table: Table, name: str, periods: np.ndarray, days: np.ndarray, step: pd.Timedelta | None) -> float:
    """A period's length, from how many make a day of 23, 24 or 25 hours, or else from `step`."""
    per_day = pd.Series(periods + 1).groupby(days).max().sort_index()
    per_whole_day = per_day.iloc[:-1] if len(per_day) > 1 else per_day  # the last day may be cut short
    for minutes in _USUAL_PERIOD_MINUTES:
        if per_day.max() * minutes <= 25 * 60 and per_whole_day.max() * minutes >= 23 * 60:
            _require_one_period_length(table, per_whole_day, minutes * 60.0)
            return minutes * 60.0
    if step is None:
        raise InputError(
            f"{table.name}: {name!r} counts up to {per_day.max()}, which does not show how long a period is. Give step."
        )
    return step.total_seconds()


def _require_one_period_length(table: Table, periods_per_day: pd.Series, period_seconds: float) -> None:
    """Refuse a file in which many days seem half as long or less, because their periods are longer."""
    is_short = periods_per_day * period_seconds <= (DAY_SECONDS + HOUR_SECONDS) / 2
    if is_short.sum() > 2 and is_short.mean() > 0.02:
        short_days = periods_per_day[is_short]
        if short_days.nunique() <= 3 and short_days.mode()[0] in (24, 48, 96):
            raise InputError(
                f"{table.name}: some days have {short_days.mode()[0]} periods and others {periods_per_day.max()}. "
                "Split the file where the periods change their length."
            )


def _whole_numbers(table: Table, column: str, largest: int) -> np.ndarray:
    codes, texts = pd.factorize(table.cells[column])
    found = [re.fullmatch(r"(?i)(?:he? ?)?(\d{1,4})(?:[.,]0+)? ?[abx*]?", text) for text in texts]
    values = np.array([int(match[1]) if match else -1 for match in found])[codes]
    bad = (values < 0) | (values > largest)
    if bad.any():
        raise table.cell_error(column, bad, f"is not a whole number from 0 to {largest}.")
    return values
