"""Time zones, as a caller gives them or as a file names them."""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo

import numpy as np
import pandas as pd

from gridstore.errors import InputError, suggestion
from gridstore.timeseries.column_names import words
from gridstore.timeseries.dates import MAX_OFFSET_HOURS, OFFSET_HOURS, offset_hours

_LOCAL_CLOCKS = {
    r"cest|mesz|cet|mez": "Europe/Brussels",
    r"eest|eet": "Europe/Helsinki",
    r"wet": "Europe/Lisbon",
    r"bst": "Europe/London",
    r"ept|edt|eastern (prevailing )?time": "America/New_York",
    r"cpt|cdt|central (prevailing )?time": "America/Chicago",
    r"mpt|mdt|mountain (prevailing )?time": "America/Denver",
    r"ppt|pdt|pacific (prevailing )?time": "America/Los_Angeles",
    r"aedt": "Australia/Sydney",
}
# These mostly mean standard time all year, but sometimes the local clock.
_STANDARD_TIMES = {"est": "America/New_York", "pst": "America/Los_Angeles", "aest": "Australia/Sydney"}
# Such as "Data Timezone,-5" or "times are in UTC". The groups are whose zone it is, and the zone.
_ZONE_STATEMENT = (
    r"(?i)(data |site |local )?(?:time ?_?zone|zeitzone|\b(?:times?|timestamps?|hours) (?:are |is )?in)"
    r"[\s:=,\"]*([-+]?\d\d?(?:\.\d+)?(?![\d:])|[\w/+:-]+)"
)


def as_zone(tz: object) -> dt.tzinfo:
    try:
        if not isinstance(tz, str | dt.tzinfo) or tz == "":
            raise TypeError
        return pd.Timestamp(0, tz=tz).tz
    except (KeyError, ValueError, TypeError) as error:
        hint = suggestion(tz, zoneinfo.available_timezones())
        raise InputError(f"tz is {tz!r}, but must name a zone, such as 'Europe/Berlin' or 'UTC'.{hint}") from error


def stated_zones(header: str, notes: str) -> list[dt.tzinfo]:
    """The zones that the time columns' header or the lines above it may mean, the likeliest first."""
    zones = _zones_in(header)
    if zones or "local" in words(header):
        return zones
    statements = re.findall(_ZONE_STATEMENT, notes)
    # The zone of the data comes before one of no named owner. That of the site says nothing about the stamps.
    of_data = [zone for owner, zone in statements if owner.lower() == "data "]
    of_nobody = [zone for owner, zone in statements if owner.lower() not in ("data ", "site ", "local ")]
    for zone in of_data + of_nobody:
        if not re.fullmatch(r"[-+]?[\d.]+", zone):
            zones = _zones_in(zone)
            if zones:
                return zones
        elif abs(float(zone)) <= MAX_OFFSET_HOURS:
            return [_fixed_offset(float(zone))]
    return []


def _fixed_offset(hours: float) -> dt.timezone:
    return dt.timezone(dt.timedelta(hours=hours))


def _zones_in(text: str) -> list[dt.tzinfo]:
    for name in re.findall(r"\b[A-Z][a-z]+/[A-Z][\w/]+", text):
        if name in zoneinfo.available_timezones():
            return [as_zone(name)]
    lower_words = words(text)
    for pattern, name in _LOCAL_CLOCKS.items():
        found = re.findall(rf"\b({pattern})\b", lower_words)
        # "CET" alone is mostly the local clock, but sometimes winter time all year.
        if len(found) == 1 and found[0] in ("cet", "mez", "eet", "wet"):
            return [as_zone(name), _fixed_offset(OFFSET_HOURS[found[0]])]
        if found:
            return [as_zone(name)]
    offset = re.search(r"(?i)(utc|gmt) ?[-+]\d\d?(:?\d\d)?", text)
    if offset and not np.isnan(offset_hours(offset[0])):
        return [_fixed_offset(offset_hours(offset[0]))]
    if re.search(r"\b(hour|time|datetime)?(utc|gmt)\b", lower_words):
        return [dt.UTC]
    for abbreviation, name in _STANDARD_TIMES.items():
        if abbreviation in lower_words.split():
            return [_fixed_offset(OFFSET_HOURS[abbreviation]), as_zone(name)]
    return []
