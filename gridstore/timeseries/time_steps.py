"""Values over intervals, moved onto a regular grid by time-weighted means."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from gridstore import limits
from gridstore.errors import InputError

DAY = pd.Timedelta(days=1)


def as_step(step: Any) -> pd.Timedelta:
    try:
        if isinstance(step, str):
            text = step.strip()
            if not any(letter.isalpha() or letter == ":" for letter in text):
                raise ValueError
            length = pd.Timedelta(f"1{text}" if text[0].isalpha() and text[0] != "P" else text)
        elif isinstance(step, dt.timedelta | np.timedelta64 | pd.offsets.Tick):
            length = pd.Timedelta(step)
        else:
            raise ValueError
        if not length >= pd.Timedelta(milliseconds=1):
            raise ValueError
    except ValueError:
        raise InputError(f"step is {step!r}, but must be a length of time, such as '15min' or '1h'.") from None
    return length.as_unit("ns")


def ticks(times: pd.Index) -> np.ndarray:
    """Nanoseconds, whatever unit the index keeps."""
    return times.as_unit("ns").asi8


def require_steps(name: str, first: Any, last: Any, step: pd.Timedelta) -> None:
    subject = f"{name}, from {first} to {last} in steps of {step.to_pytimedelta()},"
    advice = "Check the first and last time, or take a longer step or a shorter span."
    limits.require_within(subject, (last - first) / step, limits.STEPS, "steps", advice)


def edges(name: str, first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta, origin: Any) -> pd.DatetimeIndex:
    """The bounds of the whole steps from `first` to `last`, in phase with `origin`. Days follow the local calendar."""
    require_steps(name, first, last, step)
    if first.tz is not None and not step % DAY:
        wall = edges(name, first.tz_localize(None), last.tz_localize(None), step, origin.tz_localize(None))
        return wall.tz_localize(first.tz, ambiguous=np.ones(len(wall), dtype=bool), nonexistent="shift_forward")
    first += (origin - first) % step
    return pd.date_range(first, periods=max((last - first) // step + 1, 0), freq=step, unit="ns")


def midnight(time: pd.Timestamp) -> pd.Timestamp:
    return time.tz_localize(None).normalize().tz_localize(time.tz, ambiguous=True, nonexistent="shift_forward")


def means(starts: np.ndarray, ends: np.ndarray, values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Each step's mean of values that hold from `starts` to `ends`; NaN where any part of the step has none.

    Time is cut at every bound of either kind, so each piece has one value and lies in one step. A step within
    one interval has the weight 1 exactly, and repeats its value to the last digit.
    """
    limits.require_within("The series", len(bounds) * values.shape[1], limits.VALUES, "values", "Take fewer columns.")
    cuts = np.unique(np.concatenate([starts, ends, bounds]))
    cuts = cuts[(cuts >= bounds[0]) & (cuts <= bounds[-1])]
    source = np.searchsorted(starts, cuts[:-1], side="right") - 1
    target = np.searchsorted(bounds, cuts[:-1], side="right") - 1
    weights = np.diff(cuts) / np.diff(bounds)[target]
    weights[(source < 0) | (cuts[:-1] >= ends[source])] = np.nan
    return np.add.reduceat(values[source] * weights[:, None], np.searchsorted(cuts, bounds[:-1]), axis=0)


def _own_step(stamps: np.ndarray) -> tuple[np.ndarray, int | None]:
    """The stamps without a logger's jitter, and their step, if they keep one."""
    gaps = np.diff(stamps)
    typical = float(np.median(gaps))
    for unit in (300 * 10**9, 60 * 10**9, 10**9):
        step = round(typical / unit) * unit
        if step and abs(step - typical) <= step / 50:
            snapped = (stamps + unit // 2) // unit * unit
            if (np.abs(snapped - stamps) <= min(step / 50, 30e9)).all() and (np.diff(snapped) >= step).all():
                stamps, gaps = snapped, np.diff(snapped)
                break
    lengths, counts = np.unique(gaps, return_counts=True)
    usual = int(lengths[counts.argmax()])
    if usual <= 3 * lengths[0] and counts[0] >= len(gaps) / 5 and not (lengths % lengths[0]).any():
        usual = int(lengths[0])  # so many rows are missing that the commonest wait is a gap
    if (gaps % usual == 0).mean() > 0.5 and (counts.max() > 1 or not (gaps % usual).any()):
        return stamps, usual
    return stamps, None


def _stated_ends(starts: np.ndarray, length_seconds: np.ndarray) -> np.ndarray | None:
    """Ends from interval labels. Those at a clock change are often wrong by an hour, so neighbours correct them."""
    lengths = pd.Series(length_seconds).where(length_seconds > 0)
    lengths = lengths.mask(lengths % 300 >= 299, np.ceil(lengths / 300) * 300)  # 00:00:00 - 00:14:59
    lengths = lengths.mask((lengths % 900 == 840) | (lengths % 600 == 540), lengths + 60)
    lengths = lengths.mask((lengths - lengths.shift()).abs() == 3600).ffill().bfill()
    if lengths.isna().any():
        return None
    ends = starts + np.round(lengths.to_numpy() * 1e9).astype("int64")
    return np.minimum(ends, np.r_[starts[1:], ends[-1]])


def regular(
    name: str, frame: pd.DataFrame, ending: bool, length_seconds: np.ndarray | None, step: pd.Timedelta | None
) -> pd.DataFrame:
    """Rows on sorted, unique stamps as rows on the starts of equal steps."""
    index, zone = frame.index, frame.index.tz
    wall = index.tz_localize(None)
    if zone is not None and len(index) > 1 and (wall == wall.normalize()).all() and not (step or DAY) % DAY:
        days = regular(name, frame.set_axis(wall), ending, None, step)
        return days.tz_localize(zone, ambiguous=np.ones(len(days), dtype=bool), nonexistent="shift_forward")
    starts = stamps = ticks(index)
    ends = None if length_seconds is None else _stated_ends(stamps, length_seconds)
    if ends is not None and (ends - starts).min() >= 28 * DAY.value and step is None:
        ends = None  # months are no regular step
    own: int | None
    if ends is not None:
        lengths, counts = np.unique(ends - starts, return_counts=True)
        # Where hours give way to quarter-hours, the finer step loses nothing.
        fitting = [n for n, count in zip(lengths, counts, strict=True) if count >= 4 and not (lengths % n).any()]
        own = int(fitting[0] if fitting else lengths[counts.argmax()])
    else:
        stamps, own = _own_step(stamps) if len(stamps) > 1 else (stamps, (step or pd.Timedelta(hours=1)).value)
        gaps = np.diff(stamps)
        if own is not None and own >= 28 * DAY.value and (gaps != own).any():
            own = None
        if own is None and step is None:
            raise InputError(
                f"{name} has no regular step: its stamps lie {pd.Timedelta(gaps.min())} to {pd.Timedelta(gaps.max())} "
                "apart. Give the step to average them to, as in step='15min'."
            )
        # A value holds until the next stamp, unless that is so far off that rows must be missing.
        usual = own or int(np.median(gaps))
        reach = 2 * own if own else max(4 * usual, step.value + 1 if step else 0)
        held = np.where(gaps < reach, gaps, usual)
        starts, ends = (stamps - np.r_[usual, held], stamps) if ending else (stamps, stamps + np.r_[held, usual])
    first, last = pd.Timestamp(starts[0], tz=zone), pd.Timestamp(ends[-1], tz=zone)
    if own is not None and (step is None or step.value == own):
        step = pd.Timedelta(own)
        origin = first + pd.Timedelta(int(pd.Series((starts - starts[0]) % own).mode()[0]))
        if own == DAY.value and zone is not None:  # days of another zone keep their 24 hours
            return (
                regular(name, frame.tz_convert(None), ending, length_seconds, step).tz_localize("UTC").tz_convert(zone)
            )
    else:
        origin = midnight(first)
    bounds = edges(name, first, last, step, origin)
    if len(bounds) < 2:
        raise InputError(f"{name} runs from {first} to {last}, which holds no whole step of {step}.")
    return pd.DataFrame(means(starts, ends, frame.to_numpy(), ticks(bounds)), bounds[:-1], frame.columns)
