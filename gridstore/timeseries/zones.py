"""Time zones, from a caller's argument or from the words that name them."""

from __future__ import annotations

import datetime as dt
import functools
import re
import zoneinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import InputError, suggestion

_MAX_OFFSET_HOURS = 14
_OFFSET_HOURS = {  # east of UTC
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10,
    "aedt": 11, "awst": 8, "acst": 9.5, "acdt": 10.5, "nzst": 12, "nzdt": 13, "jst": 9, "kst": 9, "hkt": 8, "sgt": 8,
    "sast": 2, "msk": 3, "brt": -3, "hst": -10, "akst": -9, "akdt": -8,
}  # fmt: skip
# These name a clock only together with a place, which `tz` must give.
NEEDS_A_PLACE = ("ist", "ast", "adt", "lst", "lt", "local")


class _Clock(NamedTuple):
    """A zone that changes its clocks, with patterns for what files call it."""

    zone: str
    local: str  # these can only mean the changing clock
    standard: str  # these may mean it, or winter time all year
    is_mostly_local: bool = False  # what `standard` means where the stamps do not show it


def _american(zone: str, region: str) -> _Clock:
    """Two letters count only as the last word, since "et" is French too."""
    local = rf"{region[0]}[pd]t|{region[0]}t(?=\s*$)|{region} (prevailing |daylight )?time|^{region}$"
    return _Clock(zone, local, rf"{region[0]}st|{region} standard time")


_CLOCKS = (
    _Clock(
        "Europe/Brussels",
        "cest|mesz|(central european summer|w europe standard) time",
        "cet|mez|central european time",
        True,
    ),
    _Clock("Europe/Helsinki", "eest", "eet|eastern european( standard)? time", True),
    _Clock("Europe/Lisbon", "wet west|^west$", "wet|western european time", True),
    _Clock("Europe/London", "bst|(uk|british)( local| summer)? time|gmt standard time", "(?!)"),
    _Clock("Australia/Sydney", "aedt", "aest|australian eastern standard time|nem time"),
    _Clock("Australia/Adelaide", "acdt", "acst|australian central standard time"),
    _Clock("Pacific/Auckland", "nzdt|nzt", "nzst"),
    _Clock("America/Anchorage", "akdt", "akst"),
    _american("America/New_York", "eastern"),
    _american("America/Chicago", "central"),
    _american("America/Denver", "mountain"),
    _american("America/Los_Angeles", "pacific"),
)
_FIXED_NAMES = "awst|jst|kst|hkt|sgt|sast|msk|brt|hst"
_UTC_NAMES = "(hour|time|datetime)?(utc|gmt)|zulu|^z$|universal time|greenwich mean time"
_OFFSET = r"(?:(?:utc|gmt) ?[-+] ?\d\d?(?:[:.]?\d\d|\.5)?|(?<![\w:])[-+]\d\d:\d\d)(?!\d)"
_DATABASE_NAME = r"[a-z]+(?:/[a-z_]+(?:-[a-z]+)*)+(?:[-+]\d+)?"


class _Mention(NamedTuple):
    start: int
    end: int
    zones: list[dt.tzinfo]  # the likeliest first
    shows_summer_time: bool = False


def as_zone(tz: object) -> dt.tzinfo:
    try:
        if not isinstance(tz, str | dt.tzinfo) or tz == "":
            raise TypeError
        return pd.Timestamp(0, tz=tz).tz
    except (KeyError, ValueError, TypeError) as error:
        hint = suggestion(tz, zoneinfo.available_timezones())
        raise InputError(f"tz is {tz!r}, but must name a zone, such as 'Europe/Berlin' or 'UTC'.{hint}") from error


def fixed_zone(hours: float) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(hours=float(hours)))


def offset_hours(text: str) -> float:
    """The offset that a suffix such as Z, CEST, +01:00, UTC-5 or +0100 CET states, or NaN."""
    text = text.lower().replace("−", "-").strip("()[] ")
    pattern = r"(?:utc|gmt|z)? ?(?P<sign>[-+]) ?(?P<hours>\d\d?)(?:[:.]?(?P<minutes>\d\d)|(?P<half>\.5))?(?:[ \[(].*)?"
    found = re.fullmatch(pattern, text)
    if not found:
        return _OFFSET_HOURS.get(text.split("[")[0], np.nan)
    hours = int(found["hours"]) + int(found["minutes"] or 0) / 60 + (0.5 if found["half"] else 0)
    if hours > _MAX_OFFSET_HOURS:
        return np.nan
    return -hours if found["sign"] == "-" else hours


def numbered_offset_hours(text: str, label: str) -> float:
    """The offset that a bare number states, in the unit that its label names or that its size shows, or NaN."""
    if re.fullmatch(r"[-+]?\d\d?:\d\d(:00)?|[-+]?0\d[03]0|[-+]?1[0-3][03]0", text):
        return offset_hours(re.sub(r"^(?=\d)|(?<=:\d\d):00$", lambda found: "" if found[0] else "+", text))
    if not re.fullmatch(r"[-+]?\d+([.,]\d+)?(e0)?", text):
        return np.nan
    number = float(text.replace(",", "."))
    per_hour = 3600 if "sec" in label.lower() or abs(number) >= 1800 else 1
    if per_hour == 1 and ("min" in label.lower() or abs(number) > _MAX_OFFSET_HOURS):
        per_hour = 60
    hours = number / per_hour
    return hours if abs(hours) <= _MAX_OFFSET_HOURS and hours % 0.25 == 0 else np.nan


def offsets_in_year(zone: dt.tzinfo, year: int) -> set[float]:
    """A zone's hours east of UTC in January and in July."""
    return {pd.Timestamp(year, month, 15, tz=zone).utcoffset() / pd.Timedelta(hours=1) for month in (1, 7)}


def abbreviations(zone: dt.tzinfo, year: int) -> set[str]:
    return {(pd.Timestamp(year, month, 15, tz=zone).tzname() or "").lower() for month in (1, 7)}


def zones_in(text: str) -> list[dt.tzinfo]:
    """The zones that the first name of one in the text may mean, the likeliest first.

    Later names only refine it, as in "CET (UTC+1)", "GMT/BST" or "(UTC+01:00) Amsterdam".
    """
    mentions = _mentions(text)
    if not mentions:
        return []
    first, *later = mentions
    year = dt.date.today().year
    offsets = offsets_in_year(first.zones[0], year)
    later = [mention for mention in later if offsets & offsets_in_year(mention.zones[0], year)]
    if first.zones == [dt.UTC] and not re.search(r"(?i)gmt|utc\+00", text):
        return first.zones
    changing = [mention.zones[0] for mention in (first, *later) if mention.shows_summer_time]
    fixed = [mention.zones[0] for mention in later if isinstance(mention.zones[0], dt.timezone)]
    refined = changing or (fixed if len(first.zones) > 1 else [])
    return list(dict.fromkeys(refined + first.zones + [zone for mention in later for zone in mention.zones]))


def _mentions(text: str) -> list[_Mention]:
    """Every name of a zone in the text, in order. Of two that overlap, the earlier and then the longer counts."""
    lower = re.sub(r"(?<=[a-z])(?=[A-Z]{3})|(?<=UTC|GMT)(?=[A-Z][a-z])", " ", text).lower().replace("−", "-").strip()
    found = []
    for match in re.finditer(_DATABASE_NAME, lower):
        if name := _database_names().get(match[0]):
            found.append(_Mention(*match.span(), [as_zone(name)]))
    for match in re.finditer(_OFFSET, lower):
        if not np.isnan(hours := offset_hours(match[0])):
            # Windows lists a zone by its winter offset and its cities.
            city = re.match(r"\) (\w+)", lower[match.end() :])
            name = _database_names().get(f"/{city[1]}") if city else None
            found.append(_Mention(*match.span(), [as_zone(name), fixed_zone(hours)] if name else [fixed_zone(hours)]))

    spaced = re.sub(r"[\W_]", " ", lower)

    def spans(names: str) -> list[tuple[int, int]]:
        return [match.span() for match in re.finditer(rf"\b({names.replace(' ', ' +')})\b", spaced)]

    for clock in _CLOCKS:
        for span in spans(clock.local):
            local = as_zone(clock.zone)
            found.append(_Mention(*span, [local], shows_summer_time=True))
        for span in spans(clock.standard):
            local = as_zone(clock.zone)
            winter = fixed_zone(min(offsets_in_year(local, dt.date.today().year)))
            found.append(_Mention(*span, [local, winter] if clock.is_mostly_local else [winter, local]))
    found += [_Mention(*span, [fixed_zone(_OFFSET_HOURS[spaced[slice(*span)]])]) for span in spans(_FIXED_NAMES)]
    found += [_Mention(*span, [dt.UTC]) for span in spans(_UTC_NAMES)]

    mentions: list[_Mention] = []
    for mention in sorted(found, key=lambda mention: (mention.start, -mention.end)):
        if not mentions or mention.start >= mentions[-1].end:
            mentions.append(mention)
    return mentions


@functools.cache
def _database_names() -> dict[str, str]:
    """The names of the time zone database by their lower case, and by a slash and their city alone."""
    names = sorted(name for name in zoneinfo.available_timezones() if "/" in name)
    return {name[name.rindex("/") :].lower(): name for name in names} | {name.lower(): name for name in names}
