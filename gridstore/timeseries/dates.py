"""Dates, times of day and interval labels, from their usual spellings."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridstore.errors import InputError

Refuse = Callable[[Any, str], InputError]  # the cells at fault and the reason, to an error that names the first

_MONTHS = (
    "jan|jän|ene|gen", "feb|f[eé]v", "m[aä]r|mrz|mrt", "apr|avr|abr", "ma[yijg]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ck]t|ott|out", "nov", "d[eé][cz]|dic",
)  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-zéû]*\.?"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? +)?"
DATE_LIKE = (
    rf"(?i)['\[]?{_WEEKDAY}(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/]\d\d|\d\d?\. ?\d\d?\. ?(\d{{4}}|\d\d\b)"
    rf"|(19|20)\d{{6}}[ t:_]\d|\d{{1,4}}(st|nd|rd|th)?[-/. ]*{_MONTH}[-/, ]*\d\d"
    rf"|{_MONTH}[- ]\d\d?(st|nd|rd|th)?[-, ]+\d\d|\d{{4}}年|\d\d \d\d \d{{4}}\b)"
)
# Hours east of UTC. Abbreviations with several meanings (IST, CST on its own) are left to `tz`.
OFFSET_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10,
    "aedt": 11, "awst": 8, "acst": 9.5, "acdt": 10.5, "nzst": 12, "nzdt": 13, "jst": 9,
}  # fmt: skip
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)? ?(?:h|uhr)?"
    r"(?P<half>[ap]\.?m\.?)? ?(?:[abx*]|dst)? ?"
    r"(?P<zone>\(?(?:[a-z]+|(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?)\)?(?: utc|\[.*\])?)?"
)
_STAMP = rf"^(?P<date>\d{{8}}|\d{{1,4}}[-/. ]+\d\d?[-/. ]+(?:\d{{4}}|\d\d?))\.?(?:[t ,_:]*{_CLOCK}|z)?$"
CLOCK_LIKE = r"(?i)\d\d?(:\d\d|h\d\d| ?[ap]m\b|h?\s*[-–]\s*\d\d?h?$)"


class OrderUnknownError(InputError):
    """Every date is valid with the day first and with the month first."""


@dataclass
class Stamps:
    days: np.ndarray  # datetime64[ns] at midnight
    seconds: np.ndarray  # since then, by the wall clock; 24:00 stays 86,400
    offset_hours: np.ndarray  # NaN where the cell states none
    length_seconds: np.ndarray | None = None  # where cells are interval labels

    @property
    def wall(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.days + np.round(self.seconds * 1e3).astype("timedelta64[ms]"))


def offset_hours(text: str) -> float:
    """The offset that a suffix such as Z, CEST, +01:00 or UTC-5 states, or NaN."""
    text = re.sub(r"(?<=\d) utc$|\[.*\]$", "", text.lower()).strip("() ")
    if found := re.fullmatch(r"(?:utc|gmt)? ?([-+])(\d\d?):?(\d\d)?", text):
        hours = int(found[2]) + int(found[3] or 0) / 60
        return float(f"{found[1]}1") * hours if hours <= 14 else np.nan
    return OFFSET_HOURS.get(text, np.nan)


def _parts(text: Any, pattern: str, refuse: Refuse, what: str) -> dict[str, Any]:
    found = pc.extract_regex(text, pattern)
    if found.null_count:
        raise refuse(np.array(found.is_null()), f"is not {what}.")
    return {field.name: found.field(field.name) for field in found.type}


def _each(text: Any, function: Callable[[str], Any]) -> np.ndarray:
    """A function of each cell, called once for each different one."""
    coded = text.dictionary_encode()
    return np.array([function(value) for value in coded.dictionary.to_pylist()])[np.array(coded.indices)]


def _lower(cells: pd.Series) -> Any:
    text = pa.array(cells)
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    return pc.utf8_trim(pc.replace_substring_regex(pc.utf8_lower(text), "[\\s\xa0\u202f]{2,}|[\xa0\u202f]", " "), "' ")


def _clock(parts: dict[str, Any], refuse: Refuse) -> tuple[np.ndarray, np.ndarray]:
    hour, minute, second = (
        _each(parts[name], lambda text: float(text.replace(",", ".") or 0)) for name in ("hour", "minute", "second")
    )
    half = _each(parts["half"], lambda text: text[:1])
    bad = (half != "") & (hour > 12)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    offsets = _each(parts["zone"], offset_hours).astype(float)
    bad |= (hour > 25) | (minute > 59) | (second >= 61) | (np.isnan(offsets) & _each(parts["zone"], bool))
    if bad.any():
        raise refuse(bad, "has no valid time of day, or an unknown zone.")
    return hour * 3600 + minute * 60 + second, offsets


def _halves(text: Any, pattern: str) -> tuple[Any, Any]:
    if not re.match(pattern, text[0].as_py()):
        return text, None
    found = pc.extract_regex(text, pattern)
    return (text, None) if found.null_count else (found.field("start"), found.field("end"))


def read_clocks(cells: pd.Series, refuse: Refuse) -> Stamps:
    """Times of day, or spans of them such as 00:00 - 00:15, on no date."""
    return _clocks(_lower(cells), refuse)


def _clocks(text: Any, refuse: Refuse) -> Stamps:
    start, end = _halves(text, r"^(?P<start>.+?) ?(?:-|–|to|bis) ?(?P<end>\d.*)$")
    if end is not None and len(pc.unique(end)) <= 2 < len(pc.unique(start)):
        start, end = text, None  # an offset
    seconds, offsets = _clock(_parts(start, f"^{_CLOCK}$", refuse, "a time of day"), refuse)
    lengths = None if end is None else (_clocks(end, refuse).seconds - seconds) % 86_400
    return Stamps(np.zeros(len(seconds), "datetime64[ns]"), seconds, offsets, lengths)


def read_stamps(cells: pd.Series, dayfirst: bool | None, refuse: Refuse) -> Stamps:
    """Dates with or without a time, or intervals between two of them."""
    text = _lower(cells)
    start, end = _halves(text, r"^\[?(?P<start>.*[: t].*?\S)(?: - | ?– ?| to | bis | -> )(?P<end>[^\]]+?)\]?$")
    if end is None:
        start, end = _halves(text, r"^(?P<start>\d{4}-.*t.*|.* \d\d?:\d\d)(?:/|-)(?P<end>\d{4}-.*|.*\d \d\d?:\d\d)$")
    if end is None:
        start, end = _halves(text, r"^(?P<start>.* \d\d?(?::\d\d)?)-(?P<end>\d\d?(?::\d\d)?)$")
        if end is not None and len(pc.unique(end)) <= min(2, max(len(end) - 1, 1)):
            start, end = text, None  # an offset
    if end is None:
        start, end = _halves(text, r"^(?P<start>.{6,}\d) [-–] (?P<end>.{6,}\d)$")
    stamps, dayfirst = _stamps(start, dayfirst, refuse)
    if end is not None and re.match(DATE_LIKE, end[0].as_py()):
        stamps.length_seconds = np.array((_stamps(end, dayfirst, refuse)[0].wall - stamps.wall).total_seconds())
    elif end is not None:
        stamps.length_seconds = (_clocks(end, refuse).seconds - stamps.seconds) % 86_400
    return stamps


def _numbered_months(text: Any) -> Any:
    """Dates with the month's name, rewritten year first or day first; 01-Feb-24 has the day first."""
    for pattern, replacement in ((f"^{_WEEKDAY}", ""), (r"(\d)(st|nd|rd|th)\b", r"\1"), ("[年月]", "-"), ("日", " ")):
        text = pc.replace_substring_regex(text, pattern, replacement)
    for number, names in enumerate(_MONTHS, 1):
        month = rf"(?:{names})[a-zéû]*\.?"
        text = pc.replace_substring_regex(text, rf"^{month}[- ](\d\d?)[-, ]+", rf"\1.{number}.")
        text = pc.replace_substring_regex(text, rf"^(\d+)[-/. ]*{month}[-/, ]*", rf"\1.{number}.")
    return text


def _stamps(text: Any, dayfirst: bool | None, refuse: Refuse) -> tuple[Stamps, bool | None]:
    named = pc.any(pc.match_substring_regex(text, rf"^[a-z]|^\d+(st|nd|rd|th)?[-/. ]*{_MONTH}|年")).as_py()
    if named:
        dayfirst = pc.any(pc.match_substring_regex(text, _MONTH)).as_py() or dayfirst
        text = _numbered_months(text)
    parts = _parts(text, _STAMP, refuse, "a date or time")
    seconds, offsets = _clock(parts, refuse)
    readings = {order: _each(parts["date"], _DAY[order]).astype("datetime64[ns]") for order in (True, False)}
    if dayfirst is None:
        faults = {order: int(np.isnat(days).sum()) for order, days in readings.items()}
        dayfirst = faults[True] <= faults[False]
        differ = readings[True] != readings[False]
        # Nobody writes the month first with dots.
        if not any(faults.values()) and differ.any() and "." not in parts["date"][int(differ.argmax())].as_py():
            reason = "may have the day or the month first. Give dayfirst=True or dayfirst=False."
            raise OrderUnknownError(str(refuse(differ, reason)))
    days = readings[dayfirst]
    if np.isnat(days).any():
        other = not np.isnat(readings[not dayfirst][np.isnat(days)][0])
        order = f" with the {'day' if dayfirst else 'month'} first (see dayfirst)" if other else ""
        raise refuse(np.isnat(days), f"is not a date{order}.")
    return Stamps(days, seconds, offsets), dayfirst


def _day(text: str, dayfirst: bool) -> np.datetime64:
    a, b, c = re.findall(r"\d+", text) if not text.isdigit() else (text[:4], text[4:6], text[6:])
    year, month, day = (a, b, c) if len(a) == 4 else (c, b, a) if dayfirst else (c, a, b)
    full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
    return calendar_day(full_year, int(month), int(day))


def calendar_day(year: int, month: int, day: int) -> np.datetime64:
    try:
        return np.datetime64(f"{year:04}-{month:02}-{day:02}" if 1700 < year < 2250 else "NaT", "ns")
    except ValueError:
        return np.datetime64("NaT", "ns")


_DAY = {True: lambda text: _day(text, True), False: lambda text: _day(text, False)}
