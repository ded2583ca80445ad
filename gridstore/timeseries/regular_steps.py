"""A file's stamped rows on equal steps: the interval that each row holds for, and the step that they keep."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.axis import DAY, HOUR
from gridstore.timeseries.time_steps import (
    Fill,
    are_local_days,
    localize_days,
    midnight,
    nanoseconds,
    step_bounds,
    step_means,
)

_SECOND_NS = 10**9
_SHORTEST_MONTH_NS = 28 * DAY.value
# A logger's stamps are rounded to 5 minutes, 1 minute or 1 second, if none moves by more than 2 % of a step or 30 s.
_ROUNDING_UNITS_NS = (300 * _SECOND_NS, 60 * _SECOND_NS, _SECOND_NS)
_STEP_PER_JITTER = 50
_MAX_JITTER_NS = 30e9


class _RowIntervals(NamedTuple):
    starts_ns: np.ndarray
    ends_ns: np.ndarray
    step_ns: int | None  # the file's own step, if it keeps one


def on_regular_steps(
    name: str,
    frame: pd.DataFrame,
    stamps_are_ends: bool,
    length_seconds: np.ndarray | None,
    step: pd.Timedelta | None,
    fill: Fill | None,
) -> pd.DataFrame:
    """Rows on sorted, unique stamps as rows on the starts of equal steps: of `step`, or else of the file's own."""
    zone = frame.index.tz
    if are_local_days(frame.index) and (step is None or not step % DAY):
        days = on_regular_steps(name, frame.tz_localize(None), stamps_are_ends, None, step, fill)
        return days.set_axis(localize_days(days.index, zone))

    stamps_ns = nanoseconds(frame.index)
    rows = None if length_seconds is None else _labelled_intervals(stamps_ns, length_seconds, step)
    if rows is None:
        rows = _intervals_between_stamps(name, stamps_ns, stamps_are_ends, step)
    first = pd.Timestamp(rows.starts_ns[0], tz=zone)
    last = pd.Timestamp(rows.ends_ns[-1], tz=zone)

    if rows.step_ns is not None and (step is None or step.value == rows.step_ns):
        step = pd.Timedelta(rows.step_ns)
        if step == DAY and zone is not None:  # days of another zone keep their 24 hours
            in_utc = on_regular_steps(name, frame.tz_convert(None), stamps_are_ends, length_seconds, step, fill)
            return in_utc.tz_localize("UTC").tz_convert(zone)
        phases_ns = pd.Series((rows.starts_ns - rows.starts_ns[0]) % rows.step_ns)
        origin = first + pd.Timedelta(int(phases_ns.mode()[0]))
    else:
        origin = midnight(first)
    bounds = step_bounds(name, first, last, step, origin)
    if len(bounds) < 2:
        raise InputError(f"{name} runs from {first} to {last}, which holds no whole step of {step}.")
    means = step_means(rows.starts_ns, rows.ends_ns, frame.to_numpy(), nanoseconds(bounds), fill)
    return pd.DataFrame(means, bounds[:-1], frame.columns)


def _labelled_intervals(
    starts_ns: np.ndarray, length_seconds: np.ndarray, step: pd.Timedelta | None
) -> _RowIntervals | None:
    """The intervals that the file states, or None if they are of no use."""
    ends_ns = _labelled_ends(starts_ns, length_seconds)
    if ends_ns is None:
        return None
    lengths_ns, counts = np.unique(ends_ns - starts_ns, return_counts=True)
    if lengths_ns[0] >= _SHORTEST_MONTH_NS and step is None:
        return None  # months are no regular step
    # Where hours give way to quarter-hours, the finer step loses nothing.
    dividing_all = [length for length in lengths_ns[counts >= 4] if not (lengths_ns % length).any()]
    step_ns = dividing_all[0] if dividing_all else lengths_ns[counts.argmax()]
    return _RowIntervals(starts_ns, ends_ns, int(step_ns))


def _labelled_ends(starts_ns: np.ndarray, length_seconds: np.ndarray) -> np.ndarray | None:
    """Ends from interval labels. Those at a clock change are often wrong by an hour, so neighbours correct them."""
    seconds = pd.Series(length_seconds).where(length_seconds > 0)
    lacks_last_second = seconds % 300 >= 299  # 00:00:00 - 00:14:59
    seconds = seconds.mask(lacks_last_second, np.ceil(seconds / 300) * 300)
    lacks_last_minute = (seconds % 900 == 840) | (seconds % 600 == 540)  # 00:00 - 00:14, or 00:00 - 00:09
    seconds = seconds.mask(lacks_last_minute, seconds + 60)
    is_off_by_an_hour = (seconds - seconds.shift()).abs() == 3600
    seconds = seconds.mask(is_off_by_an_hour).ffill().bfill()
    if seconds.isna().any():
        return None
    ends_ns = starts_ns + np.round(seconds.to_numpy() * 1e9).astype("int64")
    next_starts_ns = np.append(starts_ns[1:], ends_ns[-1])
    return np.minimum(ends_ns, next_starts_ns)


def _intervals_between_stamps(
    name: str, stamps_ns: np.ndarray, stamps_are_ends: bool, step: pd.Timedelta | None
) -> _RowIntervals:
    """A value holds until the next stamp, unless that is so far off that rows must be missing."""
    if len(stamps_ns) > 1:
        stamps_ns = _without_jitter(stamps_ns)
    gaps_ns = np.diff(stamps_ns)
    step_ns = _own_step_ns(gaps_ns) if len(gaps_ns) else (step or HOUR).value
    if step_ns is not None:
        usual_ns = step_ns
        missing_from_ns = 2 * step_ns
    elif step is not None:
        usual_ns = int(np.median(gaps_ns))
        missing_from_ns = max(4 * usual_ns, step.value + 1)
    else:
        raise InputError(
            f"{name} has no regular step: its stamps lie {pd.Timedelta(gaps_ns.min())} to "
            f"{pd.Timedelta(gaps_ns.max())} apart. Give the step to average them to, as in step='15min'."
        )
    held_ns = np.where(gaps_ns < missing_from_ns, gaps_ns, usual_ns)
    if stamps_are_ends:
        return _RowIntervals(stamps_ns - np.append(usual_ns, held_ns), stamps_ns, step_ns)
    return _RowIntervals(stamps_ns, stamps_ns + np.append(held_ns, usual_ns), step_ns)


def _without_jitter(stamps_ns: np.ndarray) -> np.ndarray:
    median_gap_ns = float(np.median(np.diff(stamps_ns)))
    for unit_ns in _ROUNDING_UNITS_NS:
        step_ns = round(median_gap_ns / unit_ns) * unit_ns
        jitter_ns = step_ns / _STEP_PER_JITTER
        if step_ns and abs(step_ns - median_gap_ns) <= jitter_ns:
            rounded_ns = (stamps_ns + unit_ns // 2) // unit_ns * unit_ns
            moves_little = (np.abs(rounded_ns - stamps_ns) <= min(jitter_ns, _MAX_JITTER_NS)).all()
            if moves_little and (np.diff(rounded_ns) >= step_ns).all():
                return rounded_ns
    return stamps_ns


def _own_step_ns(gaps_ns: np.ndarray) -> int | None:
    """The step that most gaps between stamps are multiples of, if there is one."""
    lengths_ns, counts = np.unique(gaps_ns, return_counts=True)
    shortest_ns = int(lengths_ns[0])
    step_ns = int(lengths_ns[counts.argmax()])
    if step_ns <= 3 * shortest_ns and counts[0] >= len(gaps_ns) / 5 and not (lengths_ns % shortest_ns).any():
        step_ns = shortest_ns  # so many rows are missing that the commonest gap spans several steps
    is_multiple = gaps_ns % step_ns == 0
    is_regular = is_multiple.mean() > 0.5 and (counts.max() > 1 or is_multiple.all())
    is_monthly = step_ns >= _SHORTEST_MONTH_NS and (gaps_ns != step_ns).any()
    return step_ns if is_regular and not is_monthly else None
