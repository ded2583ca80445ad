"""Which columns of a table tell the time, and what they say."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.cell_kinds import column_kind, matches, sample
from gridstore.timeseries.column_names import Edge, has_calendar, named_edge, names_utc, time_part_columns, words
from gridstore.timeseries.dates import (
    CLOCK_LIKE,
    DAY_SECONDS,
    HOUR_SECONDS,
    OrderUnknownError,
    Stamps,
    read_clocks,
    read_stamps,
)
from gridstore.timeseries.numeric_stamps import read_numeric_stamps
from gridstore.timeseries.table import Table
from gridstore.timeseries.time_parts import TimeOfDay, read_calendar, read_hours, read_periods
from gridstore.timeseries.zones import numbered_offset_hours, offset_hours, zones_in

_MAY_NAME_A_QUANTITY = "min|mn|mm|mo|mon|h|hh|hb|sp|dd|sec|seconds|minutes|hours|block"
_PUBLICATION_WORDS = r"publi|creat|updat|issue|revis|modif|chang|\brun\b"
_SUMMER_TIME_WORDS = r"\bdst|repeated|daylight|summer ?time|sommerzeit"
_ZONE_WORDS = r"time ?zone|zeitzone|fuseau|zona horaria|\btz\b|\b(utc|gmt|time) ?offset|offset (from |to )?(utc|gmt)"
_MAY_NAME_A_ZONE = r"zone|offset|time ?(standard|basis|reference)|utc|gmt|column \d+"
_RESOLUTION = r"PT(\d+)([MH])"  # ISO 8601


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
    has_zone: bool  # UTC, or an offset in every row
    names_zone: bool


def find_times(table: Table, dayfirst: bool | None, step: pd.Timedelta | None) -> Times | None:
    """The table's times as it writes them, or None if it has none."""
    time_parts = time_part_columns(table)
    date_columns = [name for name, cells in table.cells.items() if column_kind(cells) == "date"]
    zone_columns = [name for name, cells in table.cells.items() if _holds_zones(name, cells)]
    others = table.cells.drop(columns=[*date_columns, *zone_columns])
    clock_columns = [name for name, cells in others.items() if _holds_clocks(cells)]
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
    times = _with_resolution_column(table, _with_implied_edge(times))
    return _with_zone_columns(table, times, zone_columns)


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
            found[name] = _read_dates(table, name, cells, dayfirst)
        except InputError:
            has_time_of_day = any(stamps.seconds.any() for stamps in found.values())
            is_needless = bool(found) and (named_edge(name) == "end" or has_time_of_day)
            if not is_needless:
                raise
    return found


def _read_dates(table: Table, name: str, cells: pd.Series, dayfirst: bool | None) -> Stamps:
    """Where the dates leave their order open, a pattern in the header, such as MM/DD/YYYY, settles it."""
    cell_error = partial(table.cell_error, name)
    try:
        return read_stamps(cells, dayfirst, cell_error)
    except OrderUnknownError:
        pattern = re.search(r"(?i)\b(dd?[-/]mm?|mm?[-/]dd?)[-/]yy", table.name_with_unit(name))
        if not pattern:
            raise
        return read_stamps(cells, pattern[0][0] in "dD", cell_error)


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
            names_zone=bool(stamps.zone_names or zones_in(title)),
        )
    end_columns = [name for name in candidates if named_edge(name) == "end"]
    best = max(candidates, key=lambda name: (merits[name][:-1], name not in end_columns, merits[name].names_zone))

    stamps = candidates[best]
    matching_ends = [name for name in end_columns if merits[name][:-1] == merits[best][:-1]]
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
        has_zone = bool(clock.zone_names)
        stamps = replace(clock, days=dates.days) if has_zone else replace(dates, seconds=clock.seconds)
        stamps = replace(stamps, length_seconds=clock.length_seconds)
    elif "hour" in time_parts:
        name = time_parts["hour"]
        time = read_hours(table, time_parts)
        stamps = replace(dates, seconds=time.seconds, length_seconds=None)
    elif "period" in time_parts:
        name = time_parts["period"]
        time = read_periods(table, name, dates.days, step)
        stamps = replace(dates, seconds=time.seconds, length_seconds=None)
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


def _with_resolution_column(table: Table, times: Times) -> Times:
    """Take in a column of the rows' lengths, such as PT15M, if they differ."""
    if times.stamps.length_seconds is not None or times.edge == "end":
        return times
    for _, cells in table.cells.items():
        if re.fullmatch(_RESOLUTION, cells.iloc[0]) and matches(cells, _RESOLUTION).all() and cells.nunique() > 1:
            codes, lengths = pd.factorize(cells)
            seconds = np.array([pd.Timedelta(length).total_seconds() for length in lengths])[codes]
            return _with_implied_edge(replace(times, stamps=replace(times.stamps, length_seconds=seconds)))
    return times


def _holds_zones(name: str, cells: pd.Series) -> bool:
    """Whether a column gives each row's zone. Under a name of several meanings, such as Zone, its cells decide."""
    is_named = bool(re.search(_ZONE_WORDS, words(name)))
    if not (is_named or re.fullmatch(_MAY_NAME_A_ZONE, words(name))):
        return False
    texts = [text for text in cells.unique() if text]
    if is_named:
        return column_kind(cells) != "date" and not (len(texts) > 3 and _holds_clocks(cells))
    if not 0 < len(texts) <= 3 or texts in (["WEST"], ["West"], ["Z"]):
        return False
    if words(name) == "offset" and texts != ["0"]:
        return not np.isnan([_cell_offset_hours(text, name) for text in texts]).any()
    is_spelt = all(re.fullmatch(r"[A-Z]{3,4}|.*[/:+-].*", text) for text in texts)
    return is_spelt and all(zones_in(text) or text == "WEST" for text in texts)


def _cell_offset_hours(text: str, column: str) -> float:
    hours = numbered_offset_hours(text, column)
    return offset_hours(text) if np.isnan(hours) else hours


def _with_zone_columns(table: Table, times: Times, zone_columns: list[str]) -> Times:
    """Take in the columns of zones (EST, +01:00, Europe/Berlin) and of daylight-saving flags."""
    for name, cells in table.cells.items():
        if name in zone_columns:
            codes, zones = pd.factorize(cells)
            stamps = times.stamps
            if np.isnan(stamps.offset_hours).all() and not names_utc(times.header):
                hours = np.array([_cell_offset_hours(zone, name) for zone in zones])
                stamps = replace(stamps, offset_hours=hours[codes], zone_names=tuple(filter(None, zones)))
            times = replace(times, stamps=stamps, columns=[*times.columns, name])
        elif re.search(_SUMMER_TIME_WORDS, words(name)) and cells.nunique() <= 3:
            flags, _ = pd.factorize(cells)
            times = replace(times, summer_time_flags=flags, columns=[*times.columns, name])
    return times
