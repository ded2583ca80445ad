"""Equal time steps, and the time-weighted means that move values onto them."""

from __future__ import annotations

import datetime as dt
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from gridstore import limits
from gridstore.errors import InputError
from gridstore.timeseries.axis import DAY

Fill: TypeAlias = Literal["interpolate", "previous", "zero"]

_SHORTEST_STEP = pd.Timedelta(milliseconds=1)


def as_step(step: object) -> pd.Timedelta:
    """A length of time from an argument. A bare number is refused, as its unit would be a guess."""
    try:
        if isinstance(step, str):
            length = _parse_step(step.strip())
        elif isinstance(step, dt.timedelta | np.timedelta64 | pd.offsets.Tick):
            length = pd.Timedelta(step)
        else:
            raise ValueError
        if not length >= _SHORTEST_STEP:
            raise ValueError
    except ValueError:
        raise InputError(f"step is {step!r}, but must be a length of time, such as '15min' or '1h'.") from None
    return length.as_unit("ns")


def _parse_step(text: str) -> pd.Timedelta:
    if not any(letter.isalpha() or letter == ":" for letter in text):
        raise ValueError
    is_unit_alone = text[0].isalpha() and text[0] != "P"  # "h", but not ISO 8601's "PT15M"
    return pd.Timedelta(f"1{text}" if is_unit_alone else text)


def nanoseconds(times: pd.DatetimeIndex) -> np.ndarray:
    """Nanoseconds since 1970, whatever unit the index keeps."""
    return times.as_unit("ns").asi8


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta | None:
    """The commonest distance between different times, or None if there is only one."""
    gaps_ns = pd.Series(np.diff(np.unique(nanoseconds(times))))
    return pd.Timedelta(int(gaps_ns.mode()[0])) if len(gaps_ns) else None


def midnight(time: pd.Timestamp) -> pd.Timestamp:
    """The start of that time's local day."""
    return time.tz_localize(None).normalize().tz_localize(time.tz, ambiguous=True, nonexistent="shift_forward")


def localize_days(wall_clock: pd.DatetimeIndex, zone: dt.tzinfo) -> pd.DatetimeIndex:
    """The starts of days in a zone. Where the clocks change just then, a day starts as early as it can."""
    first_pass = np.ones(len(wall_clock), dtype=bool)
    return wall_clock.tz_localize(zone, ambiguous=first_pass, nonexistent="shift_forward")


def are_local_days(times: pd.DatetimeIndex) -> bool:
    """Whether the times are several midnights of a zone, between which lie 23, 24 or 25 hours."""
    if times.tz is None or len(times) <= 1:
        return False
    wall_clock = times.tz_localize(None)
    return bool((wall_clock == wall_clock.normalize()).all())


def step_bounds(
    name: str, first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta, origin: pd.Timestamp
) -> pd.DatetimeIndex:
    """The bounds of the whole steps from `first` to `last`, in phase with `origin`. Days follow the local calendar."""
    subject = f"{name}, from {first} to {last} in steps of {step.to_pytimedelta()},"
    advice = "Check the first and last time, or take a longer step or a shorter span."
    limits.require_within(subject, (last - first) / step, limits.STEPS, "steps", advice)
    if first.tz is not None and not step % DAY:
        wall_clock = step_bounds(name, first.tz_localize(None), last.tz_localize(None), step, origin.tz_localize(None))
        return localize_days(wall_clock, first.tz)
    first += (origin - first) % step
    return pd.date_range(first, periods=max((last - first) // step + 1, 0), freq=step, unit="ns")


def filled(values: np.ndarray, fill: Fill | None, positions: np.ndarray | None = None) -> np.ndarray:
    """The columns with their gaps filled. `positions` are the rows' times, if they are not evenly spaced."""
    frame = pd.DataFrame(values, positions)
    if fill == "interpolate":
        return frame.interpolate("index", limit_area="inside").to_numpy()
    if fill == "previous":
        return frame.ffill().to_numpy()
    return frame.fillna(0.0).to_numpy() if fill == "zero" else values


def step_means(
    starts_ns: np.ndarray, ends_ns: np.ndarray, values: np.ndarray, bounds_ns: np.ndarray, fill: Fill | None = None
) -> np.ndarray:
    """Each step's mean of values that hold from their starts to their ends; NaN where any part of the step has none.

    Time is cut at every bound of either kind, so each piece has one value and lies in one step. A step within
    one interval has the weight 1 exactly, and repeats its value to the last digit. Gaps are filled piece by piece,
    before the mean, so that the values beside a gap in the same step still count.
    """
    size = len(bounds_ns) * values.shape[1]
    limits.require_within("The series", size, limits.VALUES, "values", "Take fewer columns.")
    cuts = np.unique(np.concatenate([starts_ns, ends_ns, bounds_ns]))
    cuts = cuts[(cuts >= bounds_ns[0]) & (cuts <= bounds_ns[-1])]
    piece_starts = cuts[:-1]
    row_of_piece = np.searchsorted(starts_ns, piece_starts, side="right") - 1
    step_of_piece = np.searchsorted(bounds_ns, piece_starts, side="right") - 1
    weights = np.diff(cuts) / np.diff(bounds_ns)[step_of_piece]
    is_uncovered = (row_of_piece < 0) | (piece_starts >= ends_ns[row_of_piece])
    piece_values = np.where(is_uncovered[:, None], np.nan, values[row_of_piece])
    middle_seconds = (piece_starts - cuts[0] + np.diff(cuts) // 2) / 1e9
    piece_values = filled(piece_values, fill, middle_seconds)
    first_piece_of_step = np.searchsorted(cuts, bounds_ns[:-1])
    return np.add.reduceat(piece_values * weights[:, None], first_piece_of_step, axis=0)
