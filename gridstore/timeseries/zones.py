"""Wall-clock times as instants, through the hours that clocks skip and repeat."""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError, suggestion
from gridstore.timeseries.dates import OFFSET_HOURS, offset_hours
from gridstore.timeseries.layout import Times, words
from gridstore.timeseries.table import Table

_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)
_NAMED = {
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
# Between them, these change their clocks at the same wall times as nearly all zones that do.
_TYPICAL = (
    "Europe/Berlin",
    "America/New_York",
    "Europe/London",
    "Europe/Athens",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def as_zone(tz: Any) -> Any:
    if tz is None:
        return None
    try:
        if not isinstance(tz, str | dt.tzinfo) or tz == "":
            raise TypeError
        return pd.Timestamp(0, tz=tz).tz
    except (KeyError, ValueError, TypeError) as error:
        near = suggestion(tz, zoneinfo.available_timezones())
        raise InputError(f"tz is {tz!r}, but must name a zone, such as 'Europe/Berlin' or 'UTC'.{near}") from error


def _fixed(hours: float) -> dt.timezone:
    return dt.timezone(dt.timedelta(hours=hours))


def _zones_in(text: str) -> list[Any]:
    for name in re.findall(r"\b[A-Z][a-z]+/[A-Z][\w/]+", text):
        if name in zoneinfo.available_timezones():
            return [as_zone(name)]
    plain = words(text)
    for pattern, name in _NAMED.items():
        if found := re.findall(rf"\b({pattern})\b", plain):
            # "CET" alone is mostly the local clock, but sometimes winter time all year.
            alone = len(found) == 1 and found[0] in ("cet", "mez", "eet", "wet")
            return [as_zone(name), *([_fixed(OFFSET_HOURS[found[0]])] if alone else [])]
    if (offset := re.search(r"(?i)(utc|gmt) ?[-+]\d\d?(:?\d\d)?", text)) and not np.isnan(offset_hours(offset[0])):
        return [_fixed(offset_hours(offset[0]))]
    if re.search(r"\b(hour|time|datetime)?(utc|gmt)\b", plain):
        return [dt.UTC]
    for name, local in (("est", "America/New_York"), ("pst", "America/Los_Angeles"), ("aest", "Australia/Sydney")):
        if name in plain.split():
            return [_fixed(OFFSET_HOURS[name]), as_zone(local)]
    return []


def stated_zones(table: Table, times: Times) -> list[Any]:
    """The zones that the header or the lines above it may mean, the likeliest first."""
    if (zones := _zones_in(times.header)) or "local" in words(times.header):
        return zones
    said = re.findall(
        r"(?i)(data |site |local )?(?:time ?_?zone|zeitzone|\b(?:times?|timestamps?|hours) (?:are |is )?in)"
        r"[\s:=,\"]*([-+]?\d\d?(?:\.\d+)?(?![\d:])|[\w/+:-]+)",
        table.notes,
    )
    for whose, zone in sorted(said, key=lambda pair: pair[0].lower() != "data "):
        if whose.lower() in ("site ", "local "):
            continue
        if re.fullmatch(r"[-+]?[\d.]+", zone):
            if abs(float(zone)) <= 14:
                return [_fixed(float(zone))]
        elif zones := _zones_in(zone):
            return zones
    return []


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta | None:
    gaps = pd.Series(np.diff(np.unique(times.as_unit("ns").asi8)))
    return pd.Timedelta(int(gaps.mode()[0])) if len(gaps) else None


def _place(wall: pd.DatetimeIndex, zone: Any, flags: np.ndarray | None) -> pd.DatetimeIndex:
    """Instants, with NaT for skipped times. A repeated hour's passes are told apart by a flag, or by the order."""
    first = np.ones(len(wall), dtype=bool)
    early, late = (wall.tz_localize(zone, ambiguous=pick, nonexistent="NaT") for pick in (first, ~first))
    twice = np.flatnonzero(early.asi8 != late.asi8)
    ticks = wall.asi8
    if np.sign(np.diff(ticks)).sum() < 0:
        twice = twice[::-1]
    for day in wall[twice].normalize().unique():
        rows = twice[wall[twice].normalize() == day]
        back = np.flatnonzero(np.diff(ticks[rows]) < 0)
        before = np.flatnonzero(ticks < ticks[rows].min())
        if flags is not None and len(set(flags[rows])) == 2:
            # Whether it flags summer time or the repeat, the first pass is flagged like the hour before.
            first[rows] = flags[rows] == flags[before[ticks[before].argmax()] if len(before) else rows[0]]
        elif len(back) == 1:
            first[rows[back[0] + 1 :]] = False
        else:
            first[rows] = ~wall[rows].duplicated()
    return early.where(first, late)


def _counted(times: Times, wall: pd.DatetimeIndex, placed: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Where periods are numbered straight through a day of 23 or 25 hours, they count time since midnight."""
    days = pd.DatetimeIndex(times.stamps.days)
    unique = days.unique()
    midnight, following = (
        d.tz_localize(placed.tz, ambiguous=np.ones(len(d), dtype=bool), nonexistent="shift_forward")
        for d in (unique, unique + _DAY)
    )
    for at in np.flatnonzero(following - midnight != _DAY):
        rows = np.asarray(days == unique[at])
        since, length = wall - unique[at], following[at] - midnight[at]
        if length < _DAY:
            through = since[rows].max() < length and placed[rows].hasnans
        else:
            through = since[rows].max() >= _DAY or not (wall[rows].has_duplicates or since[rows].max() >= _DAY - _HOUR)
        extra = np.flatnonzero(rows & (since >= _DAY))
        if len(extra) == 1 and np.flatnonzero(rows)[0] < extra[0] < np.flatnonzero(rows)[-1] and rows.sum() == 25:
            # Some markets call the repeated hour 25, and list it where it happens.
            neighbours = placed[[extra[0] - 1, extra[0] + 1]]
            if neighbours.max() - neighbours.min() == 2 * _HOUR:
                placed = placed.where(np.arange(len(wall)) != extra[0], neighbours.min() + _HOUR)
                continue
        if through:
            placed = placed.where(~rows, midnight[at] + since)
    return placed


def _faults(placed: pd.DatetimeIndex, filled: np.ndarray) -> int:
    return int((placed.isna() & filled).sum() + placed.dropna().duplicated().sum())


def _require_steady_clock(table: Table, times: Times, wall: pd.DatetimeIndex, filled: np.ndarray) -> None:
    """Refuse naive stamps that show a clock change."""

    def refuse(what: str) -> InputError:
        return InputError(
            f"{table.name} {what}, as local time does when the clocks change. Give its zone, as in "
            "tz='Europe/Berlin' or tz='America/New_York'; if its clock never changes, give tz='UTC'."
        )

    step = usual_step(wall)
    if step is None or step > _HOUR:
        return
    if times.count_seconds and (late := wall - pd.DatetimeIndex(times.stamps.days) >= _DAY).any():
        raise refuse(f"has more than 24 hours on {pd.Timestamp(times.stamps.days[late][0]):%Y-%m-%d}")
    present = wall[filled].unique().sort_values()
    skipped = present[:-1][present[1:] - present[:-1] == step + _HOUR] + step
    repeated = wall[wall.duplicated()]
    if len(repeated) > len(wall) / 2 - 1 and len(wall) > 8:
        repeated = repeated[:0]  # all is there twice
    for zone in _TYPICAL:
        for shift in {pd.Timedelta(0), step * int(times.marks == "end")}:
            never = (skipped - shift).tz_localize(zone, ambiguous=np.ones(len(skipped), bool), nonexistent="NaT")
            if never.hasnans:
                raise refuse(f"skips the hour from {skipped[never.isna()][0]}")
            twice = (repeated - shift).tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward")
            if twice.hasnans:
                raise refuse(f"repeats {repeated[twice.isna()][0]}")
        for day in skipped[skipped.hour == 23].normalize() if times.count_seconds else ():
            if (day + _DAY).tz_localize(zone) - day.tz_localize(zone) < _DAY:
                raise refuse(f"has 23 hours on {day:%Y-%m-%d}")
        if times.count_seconds and wall.max() + step == (day := wall.max().normalize()) + _DAY - _HOUR:  # noqa: SIM102
            if (day + _DAY).tz_localize(zone) - day.tz_localize(zone) < _DAY:
                raise refuse(f"has 23 hours on {day:%Y-%m-%d}")


def instants(table: Table, times: Times, tz: Any, filled: np.ndarray) -> pd.DatetimeIndex:
    """Each row's stamp in the result's zone. An empty row in a skipped hour gives NaT."""
    wall, offsets = times.stamps.wall, times.stamps.offset_hours
    stated = ~np.isnan(offsets)
    exact = (wall - pd.to_timedelta(np.nan_to_num(offsets) * 3600, unit="s")).tz_localize("UTC")
    zones = stated_zones(table, times)
    ending = times.marks == "end"
    step = pd.Timedelta(seconds=times.count_seconds) if times.count_seconds else usual_step(wall) or _HOUR
    if stated.all():
        return exact.tz_convert(tz or table.zone or (zones[0] if zones else dt.UTC))
    if not zones and tz is None:
        if stated.any():
            raise InputError(
                f"{table.where(table.cells.index[stated.argmin()])} states no offset, as others do. Give tz."
            )
        back = step * int(ending and bool(times.count_seconds))
        _require_steady_clock(table, times, wall - back, filled)
        return wall
    readings = []
    for zone in zones or [tz]:
        # An end is written by the clock of its own instant, or by the one that ran during its interval.
        for back in [step] if ending and times.count_seconds else [0 * step, step] if ending else [0 * step]:
            placed = _place(wall - back, zone, times.flags)
            if times.count_seconds:
                placed = _counted(times, wall - back, placed)
            readings.append((placed + back).where(~stated, exact.tz_convert(zone)))
    placed = min(readings, key=lambda one: (_faults(one, filled), one.dropna().sort_values().diff().nunique()))
    if (bad := placed.isna() & filled).any():
        raise InputError(
            f"{table.where(table.cells.index[bad.argmax()])}: there is no {wall[bad][0]} in {placed.tz}, where the "
            "clocks skip that hour. If the file's clock never changes, give a fixed zone, such as tz='UTC' or "
            "tz='UTC+01:00'."
        )
    return placed.tz_convert(tz or placed.tz)
