"""Which columns of a table tell the time, and what they say."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.cell_kinds import column_kind, sample
from gridstore.timeseries.column_names import Edge, has_calendar, named_edge, names_utc, time_part_columns, words
from gridstore.timeseries.dates import (
    CLOCK_LIKE,
    DAY_SECONDS,
    HOUR_SECONDS,
    Stamps,
    offset_hours,
    read_clocks,
    read_stamps,
)
from gridstore.timeseries.numeric_stamps import read_numeric_stamps
from gridstore.timeseries.table import Table
from gridstore.timeseries.time_parts import TimeOfDay, read_calendar, read_hours, read_periods

_MAY_NAME_A_QUANTITY = "min|mn|mm|mo|mon|h|hh|hb|sp|dd|sec|seconds|minutes|hours|block"
_PUBLICATION_WORDS = r"publi|creat|updat|issue|revis|modif|chang|\brun\b"
_SUMMER_TIME_WORDS = r"\bdst|repeated|daylight|summer ?time|sommerzeit"
_ZONE_WORDS = r"time ?zone|zeitzone|\btz\b|utc offset"


@dataclass(frozen=True)
class Times:
    """A table's times as it writes them."""

    stamps: Stamps
    columns: list[str]  # all that have to do with the time, and so hold no values
    header: str  # the words over the columns that were read
    edge: Edge | None = None  # which end of its interval a stamp marks, where the file says
    edge_is_certain: bool = False  # the caller cannot overrule it
    period_seconds: float | None = None  # the length of numbered hours or periods
    summer_time_flags: np.ndarray | None = None  # a column that tells a repeated hour's two passes apart


class _Merits(NamedTuple):
    """What speaks for a column of times, the weightiest first."""

    is_not_publication_time: bool
    varies: bool
    has_zone: bool


def find_times(table: Table, dayfirst: bool | None, step: pd.Timedelta | None) -> Times | None:
    """The table's times as it writes them, or None if it has none."""
    time_parts = time_part_columns(table)
    date_columns = [name for name, cells in table.cells.items() if column_kind(cells) == "date"]
    clock_columns = [name for name, cells in table.cells.items() if name not in date_columns and _holds_clocks(cells)]
    text_columns = [*date_columns, *clock_columns]

    time_is_apart = bool(clock_columns) or "hour" in time_parts or "period" in time_parts
    written = _read_date_columns(table, date_columns, dayfirst, fill_down=time_is_apart)
    numeric = _read_numeric_columns(table, text_columns, has_dates=bool(date_columns) or has_calendar(time_parts))
    candidates = written | numeric
    if candidates:
        name, stamps = _best_column(table, candidates)
        header = table.name_with_unit(name)
    elif has_calendar(time_parts):
        stamps = read_calendar(table, time_parts)
        header = ""
    else:
        return None

    part_columns = list(time_parts.values())
    if candidates and (stamps.seconds.any() or clock_columns):
        # Beside a whole stamp, a short name such as Min, H or SP is more likely a quantity.
        part_columns = [name for name in part_columns if not _may_name_a_quantity(name)]
    times = Times(stamps, [*text_columns, *numeric, *part_columns], header, named_edge(header))
    if not stamps.seconds.any():
        times = _with_time_of_day(table, times, clock_columns, time_parts, step)
    return _with_zone_columns(table, _with_implied_edge(times))


def _holds_clocks(cells: pd.Series) -> bool:
    filled = [cell for cell in sample(cells) if cell]
    return sum(bool(re.match(CLOCK_LIKE, cell)) for cell in filled) > len(filled) / 2


def _may_name_a_quantity(name: str) -> bool:
    return bool(re.fullmatch(_MAY_NAME_A_QUANTITY, words(name.split("(")[0])))


def _is_publication_time(name: str) -> bool:
    """Whether the column says when a value was issued, and not when it holds."""
    return bool(re.search(_PUBLICATION_WORDS, words(name)))


def _read_date_columns(table: Table, names: list[str], dayfirst: bool | None, fill_down: bool) -> dict[str, Stamps]:
    """The stamps of each column. One that cannot be read is passed over if those before it make it needless."""
    found: dict[str, Stamps] = {}
    preferred = [name for name in names if not _is_publication_time(name)]
    for name in preferred or names:
        cells = table.cells[name]
        if fill_down:  # a date may stand on its day's first row only
            cells = cells.mask(cells == "").ffill().fillna("")
        try:
            found[name] = read_stamps(cells, dayfirst, partial(table.cell_error, name))
        except InputError:
            has_time_of_day = any(stamps.seconds.any() for stamps in found.values())
            is_needless = bool(found) and (named_edge(name) == "end" or has_time_of_day)
            if not is_needless:
                raise
    return found


def _read_numeric_columns(table: Table, skipped: list[str], has_dates: bool) -> dict[str, Stamps]:
    """The stamps of columns that count time. Beside dates, only a name such as "epoch" makes numbers a time."""
    found = {}
    for name in table.cells:
        if name in skipped or (has_dates and not re.search(r"unix|epoch|stamp", words(name))):
            continue
        stamps = read_numeric_stamps(table, name)
        if stamps is not None:
            found[name] = stamps
    return found


def _best_column(table: Table, candidates: dict[str, Stamps]) -> tuple[str, Stamps]:
    """The column that says most about the time, with the intervals' lengths if another holds their ends."""
    distinct_times = {name: stamps.wall_clock.nunique() for name, stamps in candidates.items()}
    merits = {}
    for name, stamps in candidates.items():
        title = table.name_with_unit(name)
        merits[name] = _Merits(
            is_not_publication_time=not _is_publication_time(title),
            varies=distinct_times[name] > 0.6 * max(distinct_times.values()),
            has_zone=not np.isnan(stamps.offset_hours).any() or names_utc(title),
        )
    end_columns = [name for name in candidates if named_edge(name) == "end"]
    best = max(candidates, key=lambda name: (merits[name], name not in end_columns))

    stamps = candidates[best]
    matching_ends = [name for name in end_columns if merits[name] == merits[best]]
    if matching_ends and best not in end_columns and stamps.length_seconds is None:
        lengths = np.array((candidates[matching_ends[0]].wall_clock - stamps.wall_clock).total_seconds())
        has_dates = stamps.days.astype("int64").any()
        stamps = replace(stamps, length_seconds=lengths if has_dates else lengths % DAY_SECONDS)
    return best, stamps


def _with_time_of_day(
    table: Table, times: Times, clock_columns: list[str], time_parts: dict[str, str], step: pd.Timedelta | None
) -> Times:
    """The dates, with the time from a column of clock times, of hours or of periods, if there is one."""
    dates = times.stamps
    if clock_columns:
        clocks = {name: read_clocks(table.cells[name], partial(table.cell_error, name)) for name in clock_columns}
        name, clock = _best_column(table, clocks)
        counts_25_hours = clock.seconds.max() > DAY_SECONDS and not (clock.seconds % HOUR_SECONDS).any()
        time = TimeOfDay(clock.seconds, named_edge(name), period_seconds=HOUR_SECONDS if counts_25_hours else None)
        stamps = replace(clock, days=dates.days)
    elif "hour" in time_parts:
        name = time_parts["hour"]
        time = read_hours(table, time_parts)
        stamps = Stamps(dates.days, time.seconds, dates.offset_hours)
    elif "period" in time_parts:
        name = time_parts["period"]
        time = read_periods(table, name, dates.days, step)
        stamps = Stamps(dates.days, time.seconds, dates.offset_hours)
    else:
        return times
    header = f"{times.header} {table.name_with_unit(name)}"
    return Times(stamps, times.columns, header, time.edge, time.edge_is_certain, time.period_seconds)


def _with_implied_edge(times: Times) -> Times:
    """Intervals were read by their starts. Times that reach 24:00 and never show 00:00 are ends."""
    if times.stamps.length_seconds is not None:
        return replace(times, edge="start", edge_is_certain=True)
    seconds = times.stamps.seconds
    if times.edge is None and seconds.max() >= DAY_SECONDS and seconds.min() > 0:
        return replace(times, edge="end")
    return times


def _with_zone_columns(table: Table, times: Times) -> Times:
    """Take in a column of zones (EST, EDT, +01:00) or of daylight-saving flags."""
    for name, cells in table.cells.items():
        if re.search(_SUMMER_TIME_WORDS, words(name)) and cells.nunique() <= 3:
            flags, _ = pd.factorize(cells)
            times = replace(times, summer_time_flags=flags, columns=[*times.columns, name])
        elif re.search(_ZONE_WORDS, words(name)) and cells.nunique() <= 3:
            codes, zones = pd.factorize(cells)
            hours = [offset_hours(f"+{zone}" if zone.isdigit() else zone) for zone in zones]
            stamps = times.stamps
            if np.isnan(stamps.offset_hours).all() and not names_utc(times.header):
                stamps = replace(stamps, offset_hours=np.array(hours, dtype=float)[codes])
            times = replace(times, stamps=stamps, columns=[*times.columns, name])
    return times
