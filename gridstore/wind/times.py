"""Puts records on regular time steps, and lays out the steps to be sampled."""

from __future__ import annotations

from datetime import date, tzinfo

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.errors import InputError, suggestion

DAY = pd.Timedelta(days=1)


def frame_by_farm(data: pd.Series | pd.DataFrame, name: str, farms: pd.Index | None = None) -> pd.DataFrame:
    """A frame of time × farm in order of time, with the columns `farms` if they are given."""
    if isinstance(data, pd.Series):
        data = pd.concat([data], axis=1, keys=_column_of_series(data, farms))
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"{name} must be a Series or a DataFrame with a column per farm, not {type(data).__name__}.")
    if not isinstance(data.index, pd.DatetimeIndex):
        raise InputError(f"{name} must be indexed by times. Convert its index with pd.to_datetime.")
    if data.index.hasnans:
        raise InputError(f"{name} has no time in row {int(np.argmax(data.index.isna()))}.")
    if data.columns.has_duplicates:
        raise InputError(f"{name} has two columns named {data.columns[data.columns.duplicated()][0]!r}.")
    if farms is not None:
        for farm in farms:
            if farm not in data.columns:
                raise InputError(f"{name} has no column for the farm {farm!r}.{suggestion(farm, data.columns)}")
        data = data.loc[:, farms]
    return data.set_axis(data.index.as_unit("ns")).sort_index()


def _column_of_series(series: pd.Series, farms: pd.Index | None) -> pd.Index | list[Label]:
    """If there is only one farm, a Series belongs to it whatever its name."""
    if farms is not None and len(farms) == 1:
        return farms
    return ["wind" if series.name is None else series.name]


def in_zone(frame: pd.DataFrame, name: str, zone: tzinfo | None) -> pd.DataFrame:
    """The same instants in `zone`, which is None if the record's times are naive."""
    _require_zones_agree(frame.index.tz, name, zone)
    return frame if zone is None else frame.tz_convert(zone)


def regular_times(record: pd.DataFrame) -> pd.DatetimeIndex:
    """Every step from the first time to the last. The step is the commonest distance between rows."""
    times = record.index.unique()
    if len(times) < 2 or record.shape[1] == 0:
        raise InputError(f"record is too short: it has {len(times)} time(s) and {record.shape[1]} column(s).")
    step = times.to_series().diff().mode().iloc[0]
    # The commonest offset places the steps, so that a stray first row is blamed, and not all the others.
    offset = pd.Series((times - times[0]) % step).mode().iloc[0]
    return pd.date_range(times[0] + offset, times[-1], freq=step)


def rows_at(frame: pd.DataFrame, name: str, times: pd.DatetimeIndex, step: pd.Timedelta) -> pd.DataFrame:
    """The rows at the regular `times`, empty where there is none. Repeated and stray times are refused."""
    given = frame.index
    if given.has_duplicates:
        hint = ", or give the index a time zone if the clocks went back there" if given.tz is None else ""
        raise InputError(f"{name} has the time {given[given.duplicated()][0]} twice. Keep one of the rows{hint}.")
    stray = (given - times[0]) % step != pd.Timedelta(0)
    if stray.any():
        hint = "" if given.tz is None else ", in UTC if the clocks change"
        raise InputError(
            f"{name} has the time {given[stray][0]}, off the grid of {step / pd.Timedelta(minutes=1):g}-minute "
            f"steps through {times[-1]} ({stray.sum()} such time(s) in all). Resample it to that grid{hint}."
        )
    return frame.reindex(times)


def horizon(start: object, steps: int | None, step: pd.Timedelta, zone: tzinfo | None) -> pd.DatetimeIndex:
    """The times to sample: `steps` of them, or up to the same time on the next day's clock."""
    first = _start_time(start, zone)
    if steps is None:
        next_day_on_the_clock = first.tz_localize(None) + DAY
        end = next_day_on_the_clock.tz_localize(first.tz, ambiguous=True, nonexistent="shift_forward")
        steps = int(np.ceil((end - first) / step))
    return pd.date_range(first, periods=steps, freq=step, unit="ns", name="time")


def _start_time(start: object, zone: tzinfo | None) -> pd.Timestamp:
    """`start` as a time, which is read in the record's `zone` unless it has its own."""
    try:
        first = pd.Timestamp(start) if isinstance(start, str | date | np.datetime64) else pd.NaT
    except ValueError:
        first = pd.NaT
    if first is pd.NaT:
        raise InputError(f"start is {start!r}, but must be a date or a time, such as '2015-12-01'.")
    if first.tz is None and zone is not None:
        first = first.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward")
        if first is pd.NaT:
            raise InputError(f"start is {start}, which occurs twice in {zone}. Give it with its UTC offset.")
    _require_zones_agree(first.tz, "start", zone)
    return first


def _require_zones_agree(zone: tzinfo | None, name: str, record_zone: tzinfo | None) -> None:
    if (zone is None) != (record_zone is None):
        has, lacks = ("the record", name) if zone is None else (name, "the record")
        raise InputError(f"There is a time zone on {has} and none on {lacks}. Give both one, with tz_localize.")
