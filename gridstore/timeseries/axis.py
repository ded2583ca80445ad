"""Step lengths from a time index, and checks that series share one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError

HOUR = pd.Timedelta(hours=1)


def step_hours(index: pd.Index, name: str) -> np.ndarray:
    """Each step's length. Stamps are interval starts, plain numbers are hours, and the last step repeats."""
    if len(index) == 0:
        raise InputError(f"{name} has no time steps.")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    if not timed and index.dtype.kind not in "iuf":
        raise InputError(
            f"{name} is indexed by {index[0]!r} and the like, which are neither times nor hours. "
            "Convert the index with pd.to_datetime, or use 0, 1, 2, … for hourly steps."
        )
    if index.hasnans:
        raise InputError(f"{name} has no time in row {int(np.argmax(index.isna()))}.")
    if len(index) == 1:
        frequency = getattr(index, "freq", None)
        return np.array([(index[0] + frequency - index[0]) / HOUR if frequency else 1.0])
    hours = np.asarray((index[1:] - index[:-1]) / HOUR) if timed else np.diff(index.to_numpy(dtype=float))
    if (hours <= 0).any():
        at = int(np.argmax(hours <= 0))
        naive = isinstance(index, pd.DatetimeIndex) and index.tz is None
        raise InputError(
            f"{name}: the time {index[at + 1]} follows {index[at]}, but times must increase."
            + (" If the clocks went back there, give the index a time zone." if naive else "")
        )
    return np.r_[hours, hours[-1]]


def require_same_times(index: pd.Index, name: str, reference: pd.Index, reference_name: str) -> None:
    """Refuse a series whose times are not the reference's. The same instants in another zone will do."""
    zones = [getattr(times, "tz", None) is not None for times in (index, reference)]
    if all(zones):
        index = index.tz_convert(reference.tz)
    elif any(zones) and isinstance(index, pd.DatetimeIndex) and isinstance(reference, pd.DatetimeIndex):
        has, lacks = (name, reference_name) if zones[0] else (reference_name, name)
        raise InputError(f"{has} has a time zone and {lacks} has none. Give both one, with tz_localize.")
    if index.equals(reference):
        return
    for at, (mine, theirs) in enumerate(zip(index, reference, strict=False)):
        if mine != theirs:
            raise InputError(f"{name} has the time {mine} in row {at}, where {reference_name} has {theirs}.")
    if len(index) != len(reference):
        short, long = sorted([(name, index), (reference_name, reference)], key=lambda pair: len(pair[1]))
        raise InputError(f"{short[0]} lacks the time {long[1][len(short[1])]}, which {long[0]} has.")


def numbers(frame: pd.DataFrame, name: str, column_word: str, allow_infinite: bool = False) -> np.ndarray:
    """A frame's values as floats; a gap or a text is refused with its column and time."""
    plain = all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes)
    numeric = frame if plain else frame.astype(object).apply(pd.to_numeric, errors="coerce")
    values = numeric.to_numpy(dtype=float, na_value=np.nan, copy=True)
    bad = np.isnan(values) if allow_infinite else ~np.isfinite(values)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"{name} has {frame.iat[row, column]} for {column_word} {frame.columns[column]} at "
            f"{when(frame.index[row])}, where a number is needed ({bad.sum()} such value(s) in all)."
        )
    return values


def when(time: Any) -> str:
    """A time as messages print it."""
    return str(time) if isinstance(time, pd.Timestamp | pd.Timedelta | pd.Period) else f"step {time}"
