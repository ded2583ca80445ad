"""Dates, times of day and interval labels, from their usual spellings."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridstore.errors import InputError
from gridstore.timeseries.zones import NEEDS_A_PLACE, offset_hours, zones_in

CellError: TypeAlias = Callable[[np.ndarray, str], InputError]
"""Takes a mask of the cells at fault and the reason, and makes an error that names the first of them."""

HOUR_SECONDS = 3600
DAY_SECONDS = 86_400

_MONTHS = (
    "jan|jän|ene|gen", "feb|f[eé]v", "m[aä]r|mrz|mrt", "apr|avr|abr", "ma[yijg]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ck]t|ott|out", "nov", "d[eé][cz]|dic",
)  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-zéû]*\.?"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? +)?"
DATE_LIKE = (
    rf"(?i)['\[]?{_WEEKDAY}(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/]\d\d|\d\d?\. ?\d\d?\. ?(\d{{4}}|\d\d\b)"
    rf"|(19|20)\d{{6}}([ t:_]|\d\d:)\d|\d{{1,4}}(st|nd|rd|th)?[-/. ]*{_MONTH}[-/, ]*\d\d"
    rf"|{_MONTH}[- ]\d\d?(st|nd|rd|th)?[-, ]+\d\d|\d{{4}}年|\d\d \d\d \d{{4}}\b)"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)? ?(?:h\b|uhr)?"
    r"(?P<half>[ap]\.?m\b\.?)? ?(?:[abx]\b|\*|dst\b)? ?"
    r"(?P<zone>[(\[]?(?:[a-z]+(?:/[a-z_]+)*|(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?)[)\]]?"
    r"(?: [a-z]{3,4}| ?\[.*\]| \([a-z ]+\))?)?"
)
_STAMP = rf"^(?P<date>\d{{8}}|\d{{1,4}}[-/. ]+\d\d?[-/. ]+(?:\d{{4}}|\d\d?))\.?(?:[t ,_:]*{_CLOCK}|z)?$"
CLOCK_LIKE = r"(?i)\d\d?(:\d\d|h\d\d| ?[ap]m\b|h?\s*[-–]\s*\d\d?h?$)"

# The spellings of an interval: with a word or a spaced dash between two times, as ISO 8601 has it or with a bare dash,
# with only the clock time of its end, and from one date to another.
_WORDED_INTERVAL = r"^\[?(?P<start>.*[: t].*?\S)(?: - | ?– ?| to | bis | -> )(?P<end>[^\]]+?)\]?$"
_UNSPACED_INTERVAL = r"^(?P<start>\d{4}-.*t.*|.* \d\d?:\d\d)(?:/|-)(?P<end>\d{4}-.*|.*\d \d\d?:\d\d)$"
_INTERVAL_TO_CLOCK = r"^(?P<start>.* \d\d?(?::\d\d)?)-(?P<end>\d\d?(?::\d\d)?)$"
_INTERVAL_OF_DATES = r"^(?P<start>.{6,}\d) [-–] (?P<end>.{6,}\d)$"
_INTERVAL_OF_CLOCKS = r"^(?P<start>.+?) ?(?:-|–|to|bis) ?(?P<end>\d.*)$"


class OrderUnknownError(InputError):
    """Every date is valid with the day first and with the month first."""


@dataclass(frozen=True)
class Stamps:
    days: np.ndarray  # datetime64[ns] at midnight
    seconds: np.ndarray  # since then, by the wall clock; 24:00 stays 86,400
    offset_hours: np.ndarray  # NaN where the cell states none
    length_seconds: np.ndarray | None = None  # where cells are interval labels
    zone_names: tuple[str, ...] = ()  # the different zones that stand with the stamps, as they are spelt

    @property
    def wall_clock(self) -> pd.DatetimeIndex:
        """The times as a local clock shows them, with no zone."""
        return pd.DatetimeIndex(self.days + np.round(self.seconds * 1e3).astype("timedelta64[ms]"))


class _Intervals(NamedTuple):
    starts: pa.Array
    ends: pa.Array


def read_stamps(cells: pd.Series, dayfirst: bool | None, cell_error: CellError) -> Stamps:
    """Dates with or without a time, or intervals between two of them."""
    text = _normalised(cells)
    intervals = _split_dated_intervals(text)
    stamps, dayfirst = _parse_stamps(text if intervals is None else intervals.starts, dayfirst, cell_error)
    if intervals is None:
        return stamps
    if re.match(DATE_LIKE, intervals.ends[0].as_py()):
        ends, _ = _parse_stamps(intervals.ends, dayfirst, cell_error)
        lengths = np.array((ends.wall_clock - stamps.wall_clock).total_seconds())
        lengths -= np.nan_to_num(ends.offset_hours - stamps.offset_hours) * HOUR_SECONDS
    else:
        ends = _parse_clocks(intervals.ends, cell_error)
        lengths = (ends.seconds - stamps.seconds) % DAY_SECONDS
    return _as_intervals(stamps, ends, lengths)


def _as_intervals(starts: Stamps, ends: Stamps, length_seconds: np.ndarray) -> Stamps:
    """A zone at the end of a label, as in 00:00 - 01:00 (CET/CEST), is that of its start too."""
    return replace(starts, length_seconds=length_seconds, zone_names=starts.zone_names or ends.zone_names)


def read_clocks(cells: pd.Series, cell_error: CellError) -> Stamps:
    """Times of day, or spans of them such as 00:00 - 00:15, on no date."""
    return _parse_clocks(_normalised(cells), cell_error)


def calendar_day(year: int, month: int, day: int) -> np.datetime64:
    """That day's midnight, or NaT if there is no such day or nanoseconds cannot count to it."""
    try:
        return np.datetime64(f"{year:04}-{month:02}-{day:02}" if 1700 < year < 2250 else "NaT", "ns")
    except ValueError:
        return np.datetime64("NaT", "ns")


def _normalised(cells: pd.Series) -> pa.Array:
    """The cells in lower case, with single plain spaces and without Excel's leading apostrophe."""
    text = pa.array(cells)
    if isinstance(text, pa.ChunkedArray):
        text = text.combine_chunks()
    single_spaced = pc.replace_substring_regex(pc.utf8_lower(text), "[\\s\xa0\u202f]{2,}|[\xa0\u202f]", " ")
    return pc.utf8_trim(single_spaced, "' ")


def _named_groups(text: pa.Array, pattern: str, cell_error: CellError, expected: str) -> dict[str, pa.Array]:
    """The pattern's groups in every cell. A cell that does not match is refused."""
    found = pc.extract_regex(text, pattern)
    if found.null_count:
        raise cell_error(np.array(found.is_null()), f"is not {expected}.")
    return {field.name: found.field(field.name) for field in found.type}


def _map_cells(text: pa.Array, function: Callable[[str], object]) -> np.ndarray:
    """A function of each cell, called once for each different one."""
    coded = text.dictionary_encode()
    return np.array([function(value) for value in coded.dictionary.to_pylist()])[np.array(coded.indices)]


def _split_intervals(text: pa.Array, pattern: str) -> _Intervals | None:
    """The two halves of the cells, if every cell is an interval in that spelling."""
    if not re.match(pattern, text[0].as_py()):
        return None
    found = pc.extract_regex(text, pattern)
    return None if found.null_count else _Intervals(found.field("start"), found.field("end"))


def _split_dated_intervals(text: pa.Array) -> _Intervals | None:
    intervals = _split_intervals(text, _WORDED_INTERVAL) or _split_intervals(text, _UNSPACED_INTERVAL)
    if intervals:
        return intervals
    intervals = _split_intervals(text, _INTERVAL_TO_CLOCK)
    if intervals:
        # In 00:00-05 the second half is an offset if it repeats, with one value for winter and one for summer.
        are_offsets = len(pc.unique(intervals.ends)) <= (2 if len(text) > 2 else 1)
        if not are_offsets:
            return intervals
    return _split_intervals(text, _INTERVAL_OF_DATES)


def _parse_clocks(text: pa.Array, cell_error: CellError) -> Stamps:
    intervals = _split_intervals(text, _INTERVAL_OF_CLOCKS)
    if intervals and len(pc.unique(intervals.ends)) <= 2 < len(pc.unique(intervals.starts)):
        intervals = None  # what follows the dash is an offset
    groups = _named_groups(intervals.starts if intervals else text, f"^{_CLOCK}$", cell_error, "a time of day")
    seconds, offsets = _seconds_and_offsets(groups, cell_error)
    starts = Stamps(np.zeros(len(seconds), "datetime64[ns]"), seconds, offsets, zone_names=_zone_names(groups))
    if not intervals:
        return starts
    ends = _parse_clocks(intervals.ends, cell_error)
    return _as_intervals(starts, ends, (ends.seconds - seconds) % DAY_SECONDS)


def _seconds_and_offsets(groups: dict[str, pa.Array], cell_error: CellError) -> tuple[np.ndarray, np.ndarray]:
    """Seconds since midnight and hours east of UTC, from the groups of `_CLOCK`."""

    def numbers(group: str) -> np.ndarray:
        return _map_cells(groups[group], lambda text: float(text.replace(",", ".") or 0))

    hour, minute, second = numbers("hour"), numbers("minute"), numbers("second")
    am_or_pm = _map_cells(groups["half"], lambda text: text[:1])
    is_12_hour = am_or_pm != ""
    bad = is_12_hour & (hour > 12)
    hour = np.where(is_12_hour, hour % 12 + np.where(am_or_pm == "p", 12, 0), hour)
    offsets = _map_cells(groups["zone"], offset_hours).astype(float)
    has_unknown_zone = _map_cells(groups["zone"], _is_unknown_zone)
    bad |= (hour > 25) | (minute > 59) | (second >= 61) | has_unknown_zone
    if bad.any():
        raise cell_error(bad, "has no valid time of day, or an unknown zone.")
    return hour * HOUR_SECONDS + minute * 60 + second, offsets


def _is_unknown_zone(text: str) -> bool:
    is_known = not text or not np.isnan(offset_hours(text)) or text.strip("()[] ") in NEEDS_A_PLACE
    return not (is_known or zones_in(text))


def _zone_names(groups: dict[str, pa.Array]) -> tuple[str, ...]:
    return tuple(name for name in pc.unique(groups["zone"]).to_pylist() if name)


def _parse_stamps(text: pa.Array, dayfirst: bool | None, cell_error: CellError) -> tuple[Stamps, bool]:
    """The stamps, and whether they were read with the day first."""
    if _any_cell_has(text, rf"^[a-z]|^\d+(st|nd|rd|th)?[-/. ]*{_MONTH}|年"):
        if _any_cell_has(text, _MONTH):
            dayfirst = True
        text = _with_numbered_months(text)
    groups = _named_groups(text, _STAMP, cell_error, "a date or time")
    seconds, offsets = _seconds_and_offsets(groups, cell_error)

    dates = groups["date"]
    with_day_first = _map_cells(dates, partial(_parse_date, dayfirst=True)).astype("datetime64[ns]")
    with_month_first = _map_cells(dates, partial(_parse_date, dayfirst=False)).astype("datetime64[ns]")
    if dayfirst is None:
        dayfirst = _is_day_first(dates, with_day_first, with_month_first, cell_error)
    days, in_other_order = (with_day_first, with_month_first) if dayfirst else (with_month_first, with_day_first)
    bad = np.isnat(days)
    if bad.any():
        other_order_fits = not np.isnat(in_other_order[bad][0])
        order = f" with the {'day' if dayfirst else 'month'} first (see dayfirst)" if other_order_fits else ""
        raise cell_error(bad, f"is not a date{order}.")
    return Stamps(days, seconds, offsets, zone_names=_zone_names(groups)), dayfirst


def _any_cell_has(text: pa.Array, pattern: str) -> bool:
    return pc.any(pc.match_substring_regex(text, pattern)).as_py()


def _with_numbered_months(text: pa.Array) -> pa.Array:
    """Dates with the month's name, rewritten year first or day first; 01-Feb-24 has the day first."""
    for pattern, replacement in ((f"^{_WEEKDAY}", ""), (r"(\d)(st|nd|rd|th)\b", r"\1"), ("[年月]", "-"), ("日", " ")):
        text = pc.replace_substring_regex(text, pattern, replacement)
    for number, names in enumerate(_MONTHS, 1):
        month = rf"(?:{names})[a-zéû]*\.?"
        text = pc.replace_substring_regex(text, rf"^{month}[- ](\d\d?)[-, ]+", rf"\1.{number}.")
        text = pc.replace_substring_regex(text, rf"^(\d+)[-/. ]*{month}[-/, ]*", rf"\1.{number}.")
    return text


def _is_day_first(
    dates: pa.Array, with_day_first: np.ndarray, with_month_first: np.ndarray, cell_error: CellError
) -> bool:
    """Choose the order that leaves fewer dates invalid. If both leave none and they differ, the caller must choose."""
    day_first_faults = int(np.isnat(with_day_first).sum())
    month_first_faults = int(np.isnat(with_month_first).sum())
    differ = with_day_first != with_month_first
    if day_first_faults == month_first_faults == 0 and differ.any():
        is_dotted = "." in dates[int(differ.argmax())].as_py()  # nobody writes the month first with dots
        if not is_dotted:
            reason = "may have the day or the month first. Give dayfirst=True or dayfirst=False."
            raise OrderUnknownError(str(cell_error(differ, reason)))
    return day_first_faults <= month_first_faults


def _parse_date(text: str, dayfirst: bool) -> np.datetime64:
    fields = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+", text)
    if len(fields[0]) == 4:
        year, month, day = fields
    elif dayfirst:
        day, month, year = fields
    else:
        month, day, year = fields
    century = 0
    if len(year) == 2:
        century = 2000 if int(year) < 70 else 1900
    return calendar_day(century + int(year), int(month), int(day))
