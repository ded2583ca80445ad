"""A table's stamps as instants, in the zone that the file or the caller gives."""

from __future__ import annotations

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.clock_changes import localize, possible_shifts, require_no_clock_change, with_counted_periods
from gridstore.timeseries.layout import Times
from gridstore.timeseries.stated_zone import StatedZone, is_own_abbreviation, stated_zone
from gridstore.timeseries.table import Table
from gridstore.timeseries.zones import fixed_zone, offsets_in_year, zones_in


def as_instants(
    table: Table, times: Times, tz: dt.tzinfo | None, has_values: np.ndarray
) -> tuple[pd.DatetimeIndex, list[str]]:
    """Each row's stamp in the result's zone, and remarks. A row without values in a skipped hour gives NaT."""
    wall_clock = times.stamps.wall_clock
    has_offset = ~np.isnan(times.stamps.offset_hours)
    if has_offset.all():
        return _by_offsets(table, times, tz, has_values)

    beside_stamps = () if has_offset.any() else times.stamps.zone_names
    stated = stated_zone(table, times.header, beside_stamps, wall_clock, tz)
    zones = stated.zones or ([] if tz is None else [tz])
    if not zones:
        if has_offset.any():
            raise InputError(f"{table.where_row(has_offset.argmin())} states no offset, as others do. Give tz.")
        require_no_clock_change(table, times, wall_clock - possible_shifts(times, wall_clock)[0], has_values)
        return wall_clock, stated.remarks

    instants = _best_reading(times, zones, has_values)
    remarks = stated.remarks + _summer_time_remarks(times, stated, instants, has_values)
    if stated.zones and tz is not None and _irregularity(instants, has_values)[0]:
        in_tz = _best_reading(times, [tz], has_values)
        if _overrules(in_tz, instants.tz, has_values):
            return in_tz, [f"it states {stated.source!r}, but its stamps fit only {tz}, and are read in that zone."]
    never_was = instants.isna() & has_values
    if never_was.any():
        if stated.zones:
            advice = f"Yet the file states {stated.source!r}. Give the zone that its stamps are in as tz."
        else:
            advice = "If the file's clock never changes, give a fixed zone, such as tz='UTC' or tz='UTC+01:00'."
        raise InputError(
            f"{table.where_row(never_was.argmax())}: there is no {wall_clock[never_was][0]} in {instants.tz}, where "
            f"the clocks skip that hour. {advice}"
        )
    return instants.tz_convert(tz or instants.tz), remarks


def _overrules(in_tz: pd.DatetimeIndex, stated: dt.tzinfo, has_values: np.ndarray) -> bool:
    """Whether the stamps, which do not fit the stated zone, show that the caller's is that of the file's clock."""
    faults, different_steps = _irregularity(in_tz, has_values)
    if faults:
        return False
    year = in_tz.dropna()[0].year
    offsets = offsets_in_year(in_tz.tz, year)
    # A fixed zone fits any stamps, so it must at least be the stated one's winter or summer time.
    return bool(offsets & offsets_in_year(stated, year)) or (len(offsets) > 1 and different_steps == 1)


def _by_offsets(
    table: Table, times: Times, tz: dt.tzinfo | None, has_values: np.ndarray
) -> tuple[pd.DatetimeIndex, list[str]]:
    """The instants of stamps that all have an offset, or an abbreviation that stands for one."""
    stamps = times.stamps
    wall_clock = stamps.wall_clock
    instants = _at_offsets(times)
    if len(stamps.zone_names) == 1:
        (name,) = stamps.zone_names
        without_offsets = replace(times, stamps=replace(stamps, offset_hours=stamps.offset_hours * np.nan))
        usual_meaning = fixed_zone(stamps.offset_hours[0])
        if tz is not None and is_own_abbreviation(name, usual_meaning, tz, wall_clock[0].year):
            return _best_reading(without_offsets, [tz], has_values), []
        # Some files write CET or EST all year, on a clock that does change.
        if name.isalpha() and len(meanings := zones_in(name)) > 1:
            instants = _best_reading(without_offsets, [usual_meaning, *meanings], has_values)
    try:
        stated = stated_zone(table, times.header, (), wall_clock, None)
    except InputError:  # the offsets settle what the notes leave open
        stated = StatedZone([], [])
    remarks = []
    if stated.zones and stamps.offset_hours.any():
        fits = any((instants.tz_convert(zone).tz_localize(None) == wall_clock).any() for zone in stated.zones)
        if not fits:
            remarks.append(f"it states {stated.source!r}, but its stamps have other offsets, and are read by those.")
    return instants.tz_convert(tz or table.zone or (stated.zones[0] if stated.zones else dt.UTC)), remarks


def _at_offsets(times: Times) -> pd.DatetimeIndex:
    offsets = pd.to_timedelta(np.nan_to_num(times.stamps.offset_hours) * 3600, unit="s")
    return (times.stamps.wall_clock - offsets).tz_localize("UTC")


def _best_reading(times: Times, zones: list[dt.tzinfo], has_values: np.ndarray) -> pd.DatetimeIndex:
    """The instants in the first of the zones in which they are most regular."""
    wall_clock = times.stamps.wall_clock
    lacks_offset = np.isnan(times.stamps.offset_hours)
    by_offset = _at_offsets(times)
    readings = []
    for zone in zones:
        for shift in possible_shifts(times, wall_clock):
            by_zone = localize(wall_clock - shift, zone, times.summer_time_flags)
            if times.period_seconds:
                by_zone = with_counted_periods(times, wall_clock - shift, by_zone)
            readings.append((by_zone + shift).where(lacks_offset, by_offset.tz_convert(zone)))
    return min(readings, key=lambda reading: _irregularity(reading, has_values))


def _summer_time_remarks(
    times: Times, stated: StatedZone, instants: pd.DatetimeIndex, has_values: np.ndarray
) -> list[str]:
    """A remark if the file gives an offset and a zone that differ in its season, and its stamps fit both."""
    if not stated.has_offset_and_name:
        return []
    by_name = _best_reading(times, stated.zones[1:], has_values)
    fits_both = _irregularity(by_name, has_values) == _irregularity(instants, has_values)
    if not fits_both or (by_name == instants).all():
        return []
    return [
        f"its times are read in {instants.tz}, as {stated.source!r} says, though {by_name.tz} differs on those days."
    ]


def _irregularity(instants: pd.DatetimeIndex, has_values: np.ndarray) -> tuple[int, int]:
    """The number of impossible and repeated times and, to break ties, the number of different steps."""
    valid = instants.dropna()
    faults = int((instants.isna() & has_values).sum() + valid.duplicated().sum())
    return faults, valid.sort_values().diff().nunique()
