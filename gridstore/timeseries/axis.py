"""Step lengths from a time index, and checks that an index holds times and that series share one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from gridstore.errors import InputError

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)


def format_time(time: object) -> str:
    """A time as messages print it."""
    return str(time) if isinstance(time, pd.Timestamp | pd.Timedelta | pd.Period) else f"step {time}"


def step_hours(index: pd.Index, name: str) -> np.ndarray:
    """Each step's length. Stamps are interval starts, plain numbers are hours, and the last step repeats."""
    if len(index) == 0:
        raise InputError(f"{name} has no time steps.")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    is_timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    advice = "Convert the index with pd.to_datetime, or use 0, 1, 2, … for hourly steps."
    _require_times_or_hours(index, name, is_timed, advice)
    if len(index) == 1:
        frequency = getattr(index, "freq", None)
        return np.array([(index[0] + frequency - index[0]) / HOUR if frequency else 1.0])
    hours = np.asarray((index[1:] - index[:-1]) / HOUR) if is_timed else np.diff(index.to_numpy(dtype=float))
    _require_increasing(index, name, stalls=hours <= 0)
    return np.append(hours, hours[-1])


def require_time_axis(index: pd.Index, name: str, advice: str) -> None:
    """Refuse an index that is not increasing times or hours. `advice` ends the message if it holds neither.

    No step is measured, so this takes any kind of time that has an order, and `step_hours` only those with a length.
    """
    is_timed = isinstance(index, pd.PeriodIndex) or index.dtype.kind in "Mm"
    _require_times_or_hours(index, name, is_timed, advice)
    _require_increasing(index, name, stalls=np.asarray(index[1:] <= index[:-1], dtype=bool))


def _require_times_or_hours(index: pd.Index, name: str, is_timed: bool, advice: str) -> None:
    if not is_timed and index.dtype.kind not in "iuf":
        raise InputError(f"{name} is indexed by {index[0]!r} and the like, which are neither times nor hours. {advice}")
    if index.hasnans:
        raise InputError(f"{name} has no time in row {int(np.argmax(index.isna()))}.")


def _require_increasing(index: pd.Index, name: str, stalls: np.ndarray) -> None:
    """`stalls` marks each row whose successor is no later."""
    if stalls.any():
        row = int(np.argmax(stalls))
        lacks_zone = isinstance(index, pd.DatetimeIndex) and index.tz is None
        advice = " If the clocks went back there, give the index a time zone." if lacks_zone else ""
        raise InputError(f"{name}: the time {index[row + 1]} follows {index[row]}, but times must increase.{advice}")


def has_zone(index: pd.Index) -> bool:
    return getattr(index, "tz", None) is not None


def require_same_times(index: pd.Index, name: str, reference: pd.Index, reference_name: str) -> None:
    """Refuse a series whose times are not the reference's. The same instants in another zone will do."""
    if isinstance(index, pd.DatetimeIndex) and isinstance(reference, pd.DatetimeIndex):
        require_zone_in_both_or_neither(index, name, reference, reference_name)
    if has_zone(index) and has_zone(reference):
        index = index.tz_convert(reference.tz)
    if not index.equals(reference):
        require_same_rows(index, name, reference, reference_name, describe="the time {}".format)


def require_zone_in_both_or_neither(index: pd.Index, name: str, reference: pd.Index, reference_name: str) -> None:
    if has_zone(index) != has_zone(reference):
        has, lacks = (name, reference_name) if has_zone(index) else (reference_name, name)
        raise InputError(f"{has} has a time zone and {lacks} has none. Give both one, with tz_localize.")


def require_same_rows(
    index: pd.Index,
    name: str,
    reference: pd.Index,
    reference_name: str,
    describe: Callable[[object], str] = format_time,
) -> None:
    """Refuse the first time that differs from the reference's, or that only one of the two has."""
    for row, (time, expected) in enumerate(zip(index, reference, strict=False)):
        if time != expected:
            raise InputError(f"{name} has {describe(time)} in row {row}, where {reference_name} has {expected}.")
    if len(index) < len(reference):
        raise InputError(f"{name} lacks {describe(reference[len(index)])}, which {reference_name} has.")
    if len(index) > len(reference):
        raise InputError(f"{reference_name} lacks {describe(index[len(reference)])}, which {name} has.")


def checked_floats(frame: pd.DataFrame, name: str, column_word: str, allow_infinite: bool = False) -> np.ndarray:
    """A frame's values as floats; a gap or a text is refused with its column and time."""
    all_numeric = all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes)
    numeric = frame if all_numeric else frame.astype(object).apply(pd.to_numeric, errors="coerce")
    values = numeric.to_numpy(dtype=float, na_value=np.nan, copy=True)
    bad = np.isnan(values) if allow_infinite else ~np.isfinite(values)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"{name} has {frame.iat[row, column]} for {column_word} {frame.columns[column]} at "
            f"{format_time(frame.index[row])}, where a number is needed ({bad.sum()} such value(s) in all)."
        )
    return values
