"""Long records cut into days."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.scenarios import checks
from gridstore.scenarios.checks import AnyKey, Key
from gridstore.timeseries.axis import DAY, HOUR, require_zone_in_both_or_neither

MAX_DATES_LISTED = 20


class _Record(NamedTuple):
    """One long series, with NaN for its gaps."""

    values: np.ndarray
    times: pd.DatetimeIndex


def split_days(data: Mapping[AnyKey, pd.Series | pd.DataFrame]) -> dict[Key, pd.DataFrame]:
    """A frame of hours from midnight × ISO date for each series, of the days that are whole in all of them."""
    records = _records(data)
    first_key = next(iter(records))
    first_times = records[first_key].times
    step = _commonest_step(first_times, first_key)
    frames: dict[Key, pd.DataFrame] = {}
    all_dates: set[str] = set()
    for key, (values, times) in records.items():
        require_zone_in_both_or_neither(times, repr(key), first_times, repr(first_key))
        own_step = _commonest_step(times, key)
        if own_step != step:
            raise InputError(
                f"The series {key!r} has steps of {own_step / HOUR:g} h and {first_key!r} of {step / HOUR:g} h. "
                "Resample them to one step."
            )
        local_times = times.tz_convert(first_times.tz) if first_times.tz else times
        frames[key], dates = _whole_days(values, local_times, step)
        all_dates.update(dates)
    whole_dates = sorted(all_dates.intersection(*(frame.columns for frame in frames.values())))
    if not whole_dates:
        raise InputError(f"No day has a value at every step of {step / HOUR:g} h in every series.")
    left_out = sorted(all_dates.difference(whole_dates))
    if left_out:
        more = f" and {len(left_out) - MAX_DATES_LISTED} more" if len(left_out) > MAX_DATES_LISTED else ""
        warnings.warn(
            f"{len(left_out)} of {len(all_dates)} days are left out, as they are incomplete or the clocks change: "
            f"{', '.join(left_out[:MAX_DATES_LISTED])}{more}.",
            GridstoreWarning,
            stacklevel=3,
        )
    return {key: frame[whole_dates] for key, frame in frames.items()}


def day_probabilities(weights: object, days: pd.Index) -> np.ndarray:
    """The weights of `days`, scaled to sum to 1. Weights of other dates are ignored."""
    if not isinstance(weights, Mapping | pd.Series):
        raise InputError("weights must be a Series or a mapping by date, such as {'2024-01-15': 90, …}.")
    weight_by_day = {}
    for date, weight in weights.items():
        try:
            # Text must be ISO, since 01/02/2024 could be either of two days.
            day = pd.to_datetime(date, format="ISO8601").strftime("%Y-%m-%d")
        except (TypeError, ValueError, AttributeError):
            raise InputError(f"weights has {date!r} where a date such as '2024-01-15' is needed.") from None
        if day in weight_by_day:
            raise InputError(f"weights has the day {day} twice.")
        weight_by_day[day] = weight
    missing = [day for day in days if day not in weight_by_day]
    if missing:
        raise InputError(f"weights lacks {missing[0]} ({len(missing)} such day(s)). Give each day one; 0 is allowed.")
    values = checks.non_negative_values([weight_by_day[day] for day in days], days, "weight")
    if not values.any():
        raise InputError("The weights of all whole days are 0.")
    return values / values.sum()


def _records(data: Mapping[AnyKey, pd.Series | pd.DataFrame]) -> dict[Key, _Record]:
    """A record for each Series, and for each column of a frame."""
    records = {}
    entries = data.items() if hasattr(data, "items") else ()
    for name, entry in entries:
        keys: list[object]
        if isinstance(entry, pd.Series):
            keys = [name]
            frame = entry.to_frame()
        elif isinstance(entry, pd.DataFrame) and isinstance(name, tuple) and len(name) == 2:
            keys = [(*name, element) for element in entry.columns]
            frame = entry
        else:
            raise InputError(f"{name!r} must be a Series, or a frame of time × element under a (table, column) key.")
        times = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
        if not isinstance(times, pd.DatetimeIndex) or times.hasnans:
            raise InputError(f"{name!r} needs a date and time in every row to be cut into days; see pd.to_datetime.")
        values = checks.as_floats(frame)
        bad = ~np.isfinite(values) & frame.notna().to_numpy()
        for column, key in enumerate(map(checks.plain_key, keys)):
            if key in records:
                raise InputError(f"The series {key!r} is given twice.")
            if bad[:, column].any():
                row = np.argmax(bad[:, column])
                raise InputError(
                    f"The series {key!r} has {frame.iat[row, column]} at {times[row]}, where a number or NaN is needed."
                )
            records[key] = _Record(values[:, column], times)
    if not records:
        raise InputError("from_days needs a mapping with at least one series, such as {'wind': record}.")
    return records


def _commonest_step(times: pd.DatetimeIndex, key: Key) -> pd.Timedelta:
    """The commonest step, which gaps do not disturb."""
    steps = times.unique().sort_values().to_series().diff().mode()
    if steps.empty or steps[0] >= DAY or DAY % steps[0]:
        found = "fewer than two times" if steps.empty else f"steps of {steps[0] / HOUR:g} h"
        raise InputError(f"The series {key!r} has {found}, but a day must divide into two or more equal steps.")
    return steps[0]


def _whole_days(values: np.ndarray, times: pd.DatetimeIndex, step: pd.Timedelta) -> tuple[pd.DataFrame, np.ndarray]:
    """The frame of the whole days, and every date that has a row at all."""
    wall_clock = times.tz_localize(None)
    midnights, day_of_row = np.unique(wall_clock.to_numpy().astype("datetime64[D]"), return_inverse=True)
    time_of_day = wall_clock - wall_clock.normalize()
    # Some records stamp the middle of each step.
    phase = (time_of_day % step).to_series().mode()[0]
    in_phase = np.asarray(time_of_day % step == phase)
    step_of_row = np.asarray(time_of_day // step)

    steps_per_day = DAY // step
    table = np.full((steps_per_day, len(midnights)), np.nan)
    table[step_of_row[in_phase], day_of_row[in_phase]] = values[in_phase]
    # A row too many is a repeated or stray time.
    is_whole = ~np.isnan(table).any(axis=0) & (np.bincount(day_of_row) == steps_per_day)
    if times.tz is not None:
        # A 25-hour day that lost one of its two equal hours would otherwise look whole.
        utc_offsets = pd.Series(wall_clock - times.tz_convert(None))
        is_whole &= utc_offsets.groupby(day_of_row).nunique().to_numpy() == 1

    dates = midnights.astype(str).astype(object)
    hours = pd.Index([(phase + number * step) / HOUR for number in range(steps_per_day)])
    return pd.DataFrame(table[:, is_whole], hours, dates[is_whole]), dates
