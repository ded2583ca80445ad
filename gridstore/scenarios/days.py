"""Long records cut into days."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.scenarios import checks
from gridstore.scenarios.checks import Key

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


def split_days(data: Mapping[Any, pd.Series | pd.DataFrame]) -> dict[Key, pd.DataFrame]:
    """A frame of hours from midnight × ISO date for each series, of the days that are whole in all of them."""
    records = _records(data)
    first, (_, zoned) = next(iter(records.items()))
    step = _step(zoned, first)
    frames: dict[Key, pd.DataFrame] = {}
    seen: set[str] = set()
    for key, (values, times) in records.items():
        checks.require_same_zoning(times, key, zoned, first)
        if _step(times, key) != step:
            raise InputError(
                f"The series {key!r} has steps of {_step(times, key) / HOUR:g} h and {first!r} of {step / HOUR:g} h. "
                "Resample them to one step."
            )
        frames[key], dates = _whole_days(values, times.tz_convert(zoned.tz) if zoned.tz else times, step)
        seen.update(dates)
    whole = sorted(seen.intersection(*(frame.columns for frame in frames.values())))
    if not whole:
        raise InputError(f"No day has a value at every step of {step / HOUR:g} h in every series.")
    if left_out := sorted(seen.difference(whole)):
        more = f" and {len(left_out) - 20} more" if len(left_out) > 20 else ""
        warnings.warn(
            f"{len(left_out)} of {len(seen)} days are left out, as they are incomplete or the clocks change: "
            f"{', '.join(left_out[:20])}{more}.",
            GridstoreWarning,
            stacklevel=3,
        )
    return {key: frame[whole] for key, frame in frames.items()}


def day_probabilities(weights: Any, days: pd.Index) -> np.ndarray:
    """The weights of `days`, scaled to sum to 1. Weights of other dates are ignored."""
    if not isinstance(weights, Mapping | pd.Series):
        raise InputError("weights must be a Series or a mapping by date, such as {'2024-01-15': 90, …}.")
    by_day = {}
    for date, weight in weights.items():
        try:
            # Text must be ISO, since 01/02/2024 could be either of two days.
            day = pd.to_datetime(date, format="ISO8601").strftime("%Y-%m-%d")
        except (TypeError, ValueError, AttributeError):
            raise InputError(f"weights has {date!r} where a date such as '2024-01-15' is needed.") from None
        if day in by_day:
            raise InputError(f"weights has the day {day} twice.")
        by_day[day] = weight
    if missing := [day for day in days if day not in by_day]:
        raise InputError(f"weights lacks {missing[0]} ({len(missing)} such day(s)). Give each day one; 0 is allowed.")
    values = checks.shares([by_day[day] for day in days], days, "weight")
    if not values.any():
        raise InputError("The weights of all whole days are 0.")
    return values / values.sum()


def _records(data: Mapping[Any, pd.Series | pd.DataFrame]) -> dict[Key, tuple[np.ndarray, pd.DatetimeIndex]]:
    """Each series' values, with NaN for gaps, and its times."""
    records = {}
    for name, entry in data.items() if hasattr(data, "items") else ():
        if isinstance(entry, pd.Series):
            keys, frame = [name], entry.to_frame()
        elif isinstance(entry, pd.DataFrame) and isinstance(name, tuple) and len(name) == 2:
            keys, frame = [(*name, element) for element in entry.columns], entry
        else:
            raise InputError(f"{name!r} must be a Series, or a frame of time × element under a (table, column) key.")
        times = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
        if not isinstance(times, pd.DatetimeIndex) or times.hasnans:
            raise InputError(f"{name!r} needs a date and time in every row to be cut into days; see pd.to_datetime.")
        values = checks.floats(frame)
        bad = ~np.isfinite(values) & frame.notna().to_numpy()
        for column, key in enumerate(map(checks.plain_key, keys)):
            if key in records:
                raise InputError(f"The series {key!r} is given twice.")
            if bad[:, column].any():
                row = np.argmax(bad[:, column])
                raise InputError(
                    f"The series {key!r} has {frame.iat[row, column]} at {times[row]}, where a number or NaN is needed."
                )
            records[key] = values[:, column], times
    if not records:
        raise InputError("from_days needs a mapping with at least one series, such as {'wind': record}.")
    return records


def _step(times: pd.DatetimeIndex, key: Key) -> pd.Timedelta:
    """The commonest step, which gaps do not disturb."""
    steps = times.unique().sort_values().to_series().diff().mode()
    if steps.empty or steps[0] >= DAY or DAY % steps[0]:
        found = "fewer than two times" if steps.empty else f"steps of {steps[0] / HOUR:g} h"
        raise InputError(f"The series {key!r} has {found}, but a day must divide into two or more equal steps.")
    return steps[0]


def _whole_days(values: np.ndarray, times: pd.DatetimeIndex, step: pd.Timedelta) -> tuple[pd.DataFrame, np.ndarray]:
    """The frame of the whole days, and every date that has a row at all."""
    clock = times.tz_localize(None)
    midnights, day = np.unique(clock.to_numpy().astype("datetime64[D]"), return_inverse=True)
    since = clock - clock.normalize()
    # Some records stamp the middle of each step.
    phase = (since % step).to_series().mode()[0]
    slots = DAY // step
    usable = np.asarray(since % step == phase)
    table = np.full((slots, len(midnights)), np.nan)
    table[np.asarray(since // step)[usable], day[usable]] = values[usable]
    # A row too many is a repeated or stray time.
    whole = ~np.isnan(table).any(axis=0) & (np.bincount(day) == slots)
    if times.tz is not None:
        # A 25-hour day that lost one of its two equal hours would otherwise look whole.
        whole &= pd.Series(clock - times.tz_convert(None)).groupby(day).nunique().to_numpy() == 1
    dates = midnights.astype(str).astype(object)
    hours = pd.Index([(phase + slot * step) / HOUR for slot in range(slots)])
    return pd.DataFrame(table[:, whole], hours, dates[whole]), dates
