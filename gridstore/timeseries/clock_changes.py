"""Wall-clock times as instants, through the hours that clocks skip and repeat."""

from __future__ import annotations

import datetime as dt

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.axis import DAY, HOUR
from gridstore.timeseries.layout import Times
from gridstore.timeseries.table import Table
from gridstore.timeseries.time_steps import localize_days, usual_step

# Between them, these change their clocks at the same wall times as nearly all zones that do.
_TYPICAL_ZONES = (
    "Europe/Berlin",
    "America/New_York",
    "Europe/London",
    "Europe/Athens",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_NO_SHIFT = pd.Timedelta(0)


def possible_shifts(times: Times, wall_clock: pd.DatetimeIndex) -> list[pd.Timedelta]:
    """How far a stamp may lie after the time by whose clock it is written.

    An end is written by the clock of its own instant, or by the one that ran during its interval.
    """
    if times.edge != "end":
        return [_NO_SHIFT]
    if times.period_seconds:
        return [pd.Timedelta(seconds=times.period_seconds)]
    return [_NO_SHIFT, usual_step(wall_clock) or HOUR]


def localize(wall_clock: pd.DatetimeIndex, zone: dt.tzinfo, flags: np.ndarray | None) -> pd.DatetimeIndex:
    """Instants, with NaT for skipped times. A repeated hour's passes are told apart by a flag, or by the order."""
    is_first_pass = np.ones(len(wall_clock), dtype=bool)
    as_first_pass = wall_clock.tz_localize(zone, ambiguous=is_first_pass, nonexistent="NaT")
    as_second_pass = wall_clock.tz_localize(zone, ambiguous=~is_first_pass, nonexistent="NaT")
    ambiguous_rows = np.flatnonzero(as_first_pass.asi8 != as_second_pass.asi8)
    wall_ns = wall_clock.asi8
    is_newest_first = np.sign(np.diff(wall_ns)).sum() < 0
    if is_newest_first:
        ambiguous_rows = ambiguous_rows[::-1]

    ambiguous_days = wall_clock[ambiguous_rows].normalize()
    for day in ambiguous_days.unique():
        rows = ambiguous_rows[ambiguous_days == day]
        if flags is not None and len(set(flags[rows])) == 2:
            # Whether it flags summer time or the repeat, the first pass is flagged like the hour before.
            earlier_rows = np.flatnonzero(wall_ns < wall_ns[rows].min())
            row_before = earlier_rows[wall_ns[earlier_rows].argmax()] if len(earlier_rows) else rows[0]
            is_first_pass[rows] = flags[rows] == flags[row_before]
        elif pd.Series(wall_ns[rows]).value_counts().max() <= 2:
            is_first_pass[rows] = _first_pass_by_order(wall_ns[rows])
        else:  # exports that overlap each go through the night
            for run in np.split(rows, np.flatnonzero(np.abs(np.diff(rows)) > 1) + 1):
                is_first_pass[run] = _first_pass_by_order(wall_ns[run])
    return as_first_pass.where(is_first_pass, as_second_pass)


def _first_pass_by_order(wall_ns: np.ndarray) -> np.ndarray:
    """The rows of a repeated hour before the clock steps back, or else the earlier half of those with each stamp."""
    steps_back = np.flatnonzero(np.diff(wall_ns) < 0)
    if len(steps_back) == 1:
        return np.arange(len(wall_ns)) <= steps_back[0]
    by_stamp = pd.Series(wall_ns).groupby(wall_ns)
    return (by_stamp.cumcount() < (by_stamp.transform("size") // 2).clip(lower=1)).to_numpy()


def require_no_repeated_hour(table: Table, times: Times, instants: pd.DatetimeIndex, clashes: np.ndarray) -> None:
    """Refuse rows that share their instant only because the two passes of a repeated hour were not told apart.

    `clashes` are the positions of the rows whose values differ from those of an earlier row with that instant.
    """
    offsets = times.stamps.offset_hours
    if not np.isnan(offsets).any() and len(np.unique(offsets)) > 1:
        return  # they follow the clock change
    wall_clock = times.stamps.wall_clock
    step = usual_step(wall_clock) or HOUR
    for shift in possible_shifts(times, wall_clock):
        starts = wall_clock - shift
        if instants.tz is not None and step >= HOUR and times.summer_time_flags is None:
            for row in clashes[_is_repeated(starts[clashes], instants.tz)]:
                has_stamp = wall_clock == wall_clock[row]
                if has_stamp.sum() % 2 and _has_both_passes(instants, has_stamp):
                    raise InputError(
                        f"{table.where_row(row)}: more than two rows have {wall_clock[row]}, when the clocks go back, "
                        "so duplicates cannot tell which of the two hours is given again. Remove that row."
                    )
        for zone in _TYPICAL_ZONES:
            for row in clashes[_is_repeated(starts[clashes], zone)]:
                is_one_instant = not _has_both_passes(instants, starts == starts[row])
                if is_one_instant and _repeats_hour(starts, starts[row], step) and not _is_skipped(starts, zone).any():
                    raise InputError(
                        f"{table.where_row(row)} repeats {wall_clock[row]}, as local time does when the clocks go "
                        f"back, but the file is read in {instants.tz or 'no zone'}. These are two hours, which "
                        f"duplicates does not merge. Give the zone of the file's clock, as in tz={zone!r}."
                    )


def _repeats_hour(wall_clock: pd.DatetimeIndex, time: pd.Timestamp, step: pd.Timedelta) -> bool:
    """Whether most stamps of that time's hour have more rows than those an hour before and after them."""
    hour = time.floor("h")
    rows = wall_clock[(wall_clock >= hour - HOUR) & (wall_clock < hour + 2 * HOUR)].value_counts()
    is_in_hour = rows.index.floor("h") == hour
    usual_rows = rows[~is_in_hour].median() if not is_in_hour.all() else 1
    return bool((rows[is_in_hour] > usual_rows).sum() > HOUR / step / 2)


def _has_both_passes(instants: pd.DatetimeIndex, has_stamp: np.ndarray) -> bool:
    return instants[has_stamp].nunique() > 1


def _is_repeated(wall_clock: pd.DatetimeIndex, zone: str | dt.tzinfo) -> np.ndarray:
    return wall_clock.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()


def _is_skipped(wall_clock: pd.DatetimeIndex, zone: str | dt.tzinfo) -> np.ndarray:
    either_pass = np.ones(len(wall_clock), dtype=bool)
    return wall_clock.tz_localize(zone, ambiguous=either_pass, nonexistent="NaT").isna()


def with_counted_periods(times: Times, wall_clock: pd.DatetimeIndex, instants: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Where periods are numbered straight through a day of 23 or 25 hours, they count time since midnight."""
    day_of_row = pd.DatetimeIndex(times.stamps.days)
    days = day_of_row.unique()
    midnights = localize_days(days, instants.tz)
    day_lengths = localize_days(days + DAY, instants.tz) - midnights
    for changed in np.flatnonzero(day_lengths != DAY):
        in_day = np.asarray(day_of_row == days[changed])
        since_midnight = wall_clock - days[changed]
        with_hour_25 = _with_hour_25_in_place(instants, in_day, since_midnight)
        if with_hour_25 is not None:
            instants = with_hour_25
            continue
        latest = since_midnight[in_day].max()
        if day_lengths[changed] < DAY:
            counts_through = latest < day_lengths[changed] and instants[in_day].hasnans
        else:
            follows_clock = wall_clock[in_day].has_duplicates or latest >= DAY - HOUR
            counts_through = latest >= DAY or not follows_clock
        if counts_through:
            instants = instants.where(~in_day, midnights[changed] + since_midnight)
    return instants


def _with_hour_25_in_place(
    instants: pd.DatetimeIndex, in_day: np.ndarray, since_midnight: pd.TimedeltaIndex
) -> pd.DatetimeIndex | None:
    """Some markets call the repeated hour 25, and list it where it happens. None if this day is not written so."""
    day_rows = np.flatnonzero(in_day)
    rows_past_24 = np.flatnonzero(in_day & (since_midnight >= DAY))
    if len(day_rows) != 25 or len(rows_past_24) != 1 or not day_rows[0] < rows_past_24[0] < day_rows[-1]:
        return None
    row = rows_past_24[0]
    neighbours = instants[[row - 1, row + 1]]
    if neighbours.max() - neighbours.min() != 2 * HOUR:
        return None
    return instants.where(np.arange(len(instants)) != row, neighbours.min() + HOUR)


def require_no_clock_change(table: Table, times: Times, wall_clock: pd.DatetimeIndex, has_values: np.ndarray) -> None:
    """Refuse stamps without a zone that show a clock change."""
    sign = _sign_of_clock_change(times, wall_clock, has_values)
    if sign:
        raise InputError(
            f"{table.name} {sign}, as local time does when the clocks change. Give its zone, as in "
            "tz='Europe/Berlin' or tz='America/New_York'; if its clock never changes, give tz='UTC'."
        )


def _sign_of_clock_change(times: Times, wall_clock: pd.DatetimeIndex, has_values: np.ndarray) -> str | None:
    """Words for an hour that the stamps skip or repeat just when a typical zone does, if there is one."""
    step = usual_step(wall_clock)
    if step is None or step > HOUR:
        return None
    if times.period_seconds:
        is_past_24 = wall_clock - pd.DatetimeIndex(times.stamps.days) >= DAY
        if is_past_24.any():
            return f"has more than 24 hours on {pd.Timestamp(times.stamps.days[is_past_24][0]):%Y-%m-%d}"

    present = wall_clock[has_values].unique().sort_values()
    hour_is_skipped_after = present[1:] - present[:-1] == step + HOUR
    skipped = present[:-1][hour_is_skipped_after] + step
    repeated = wall_clock[wall_clock.duplicated()]
    if len(repeated) > len(wall_clock) / 2 - 1 and len(wall_clock) > 8:
        repeated = repeated[:0]  # all is there twice
    short_days = _days_without_last_hour(skipped, wall_clock.max(), step) if times.period_seconds else []

    for zone in _TYPICAL_ZONES:
        for shift in {_NO_SHIFT, step if times.edge == "end" else _NO_SHIFT}:
            never_was = _is_skipped(skipped - shift, zone)
            if never_was.any():
                return f"skips the hour from {skipped[never_was][0]}"
            was_twice = _is_repeated(repeated - shift, zone)
            if was_twice.any():
                return f"repeats {repeated[was_twice][0]}"
        for day in short_days:
            if (day + DAY).tz_localize(zone) - day.tz_localize(zone) < DAY:
                return f"has 23 hours on {day:%Y-%m-%d}"
    return None


def _days_without_last_hour(skipped: pd.DatetimeIndex, last: pd.Timestamp, step: pd.Timedelta) -> list[pd.Timestamp]:
    """Periods that are numbered through a day of 23 hours stop at 23:00, within the file or at its end."""
    days = list(skipped[skipped.hour == 23].normalize())
    if last + step == last.normalize() + DAY - HOUR:
        days.append(last.normalize())
    return days
