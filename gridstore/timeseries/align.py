"""Series of different steps, spans and zones on one index, with their energy conserved."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.axis import DAY, HOUR, has_zone, step_hours
from gridstore.timeseries.time_steps import (
    are_local_days,
    as_step,
    localize_days,
    midnight,
    nanoseconds,
    step_bounds,
    step_means,
)

Name = TypeVar("Name", bound=Hashable)

_EPOCH = pd.Timestamp(0)  # stands for hour 0 of an index without dates
_MIN_RUN_OF_LONGER_STEPS = 3


class _Intervals(NamedTuple):
    """The time over which each row of a series holds."""

    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex
    step: pd.Timedelta  # the shortest that the series keeps for a while


def align(
    series: Mapping[Name, pd.Series | pd.DataFrame], step: str | pd.Timedelta | None = None
) -> dict[Name, pd.Series | pd.DataFrame]:
    """The series on one index: in the first one's zone, over the span that all cover, at `step` or the finest.

    Values are mean powers or prices over the interval that begins at their stamp. A longer step takes their
    time-weighted mean and a shorter one repeats them, so energy is conserved. A step that touches a gap is NaN.
    """
    step_length = None if step is None else as_step(step)
    if not isinstance(series, Mapping):
        raise InputError("align takes a dict of series, such as {'load': load, 'price': price}.")
    if not series:
        return {}
    for name, data in series.items():
        if not isinstance(data, pd.Series | pd.DataFrame):
            raise InputError(f"{name!r} is a {type(data).__name__}, but must be a pandas Series or DataFrame.")
    intervals = {name: _intervals(repr(name), data.index) for name, data in series.items()}
    _require_one_kind_of_index(series)

    first_index = next(iter(series.values())).index
    step_length = step_length or min(rows.step for rows in intervals.values())
    bounds = _common_bounds(intervals, step_length, _has_dates(first_index))
    index = _index_like(first_index, bounds[:-1])
    return {name: _averaged(name, data, intervals[name], bounds, index) for name, data in series.items()}


def _has_dates(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _require_one_kind_of_index(series: Mapping[Name, pd.Series | pd.DataFrame]) -> None:
    def kind(index: pd.Index) -> str:
        if has_zone(index):
            return "a time zone"
        return "no time zone" if _has_dates(index) else "no dates"

    kinds = {name: kind(data.index) for name, data in series.items()}
    if len(set(kinds.values())) > 1:
        listed = ", ".join(f"{name!r} has {words}" for name, words in kinds.items())
        raise InputError(
            f"The series cannot be aligned: {listed}. "
            "Read each with tz (and with start, if it has no dates), or use tz_localize."
        )


def _intervals(name: str, index: pd.Index) -> _Intervals:
    """Each row holds until the next. Where stamps lie whole steps apart, a longer gap is missing rows."""
    hours = step_hours(index, name)
    if isinstance(index, pd.PeriodIndex):
        starts, ends = index.to_timestamp(), (index + 1).to_timestamp()
        return _Intervals(starts, ends, (ends - starts).min())
    starts = _as_dates(index)
    if are_local_days(starts):
        days = _intervals(name, starts.tz_localize(None))
        return _Intervals(starts, localize_days(days.ends, starts.tz), days.step)
    if len(starts) == 1:
        step = pd.Timedelta(round(hours[0] * HOUR.value))
        return _Intervals(starts, starts + step, step)

    gaps_ns = np.diff(nanoseconds(starts))
    usual_ns = int(pd.Series(gaps_ns).mode()[0])
    # One or two long gaps among equal steps are missing rows; a run of them is a stretch of longer steps.
    run_of_gap = np.cumsum(np.diff(gaps_ns, prepend=0) != 0)
    is_in_long_run = np.bincount(run_of_gap)[run_of_gap] >= _MIN_RUN_OF_LONGER_STEPS
    spans_missing_rows = ~is_in_long_run & (gaps_ns > usual_ns) & (gaps_ns % usual_ns == 0)
    lengths_ns = np.where(spans_missing_rows, usual_ns, gaps_ns)
    lengths_ns = np.append(lengths_ns, lengths_ns[-1])
    step = pd.Timedelta(int(gaps_ns[is_in_long_run].min(initial=usual_ns)))
    return _Intervals(starts, starts + pd.to_timedelta(lengths_ns), step)


def _as_dates(index: pd.Index) -> pd.DatetimeIndex:
    if isinstance(index, pd.DatetimeIndex):
        return index.as_unit("ns")
    if isinstance(index, pd.TimedeltaIndex):
        return _EPOCH + index
    return _EPOCH + pd.to_timedelta(index, unit="h").round("ms")


def _common_bounds(intervals: Mapping[Name, _Intervals], step: pd.Timedelta, has_dates: bool) -> pd.DatetimeIndex:
    """The bounds of the whole steps that all series cover, in the first one's zone."""
    zone = next(iter(intervals.values())).starts.tz
    first = max(rows.starts[0] for rows in intervals.values())
    last = min(rows.ends[-1] for rows in intervals.values())
    if zone is not None:
        first, last = first.tz_convert(zone), last.tz_convert(zone)
    if first >= last:
        raise InputError(f"The series share no time: {_spans_in_words(intervals, has_dates)}.")
    # A series that has the step already keeps its stamps; otherwise steps count from midnight.
    on_step = [rows for rows in intervals.values() if rows.step == step and (step < DAY or rows.starts.tz == zone)]
    origin = on_step[0].starts[0] if on_step else midnight(first)
    bounds = step_bounds("The common span", first, last, step, origin)
    if len(bounds) < 2:
        raise InputError(f"The series share no whole step: {_spans_in_words(intervals, has_dates)}.")
    return bounds


def _spans_in_words(intervals: Mapping[Name, _Intervals], has_dates: bool) -> str:
    def show(time: pd.Timestamp) -> str:
        return str(time) if has_dates else f"hour {(time - _EPOCH) / HOUR:g}"

    spans = [f"{name!r} runs from {show(rows.starts[0])} to {show(rows.ends[-1])}" for name, rows in intervals.items()]
    return "; ".join(spans)


def _index_like(model: pd.Index, starts: pd.DatetimeIndex) -> pd.Index:
    """The starts as dates, as lengths of time or as hours, whichever the model holds."""
    if _has_dates(model):
        return starts.rename(model.name)
    elapsed = starts - _EPOCH
    if isinstance(model, pd.TimedeltaIndex):
        return elapsed.rename(model.name)
    hours = elapsed / HOUR if (elapsed % HOUR).any() else elapsed // HOUR
    return hours.rename(model.name)


def _averaged(
    name: Hashable, data: pd.Series | pd.DataFrame, rows: _Intervals, bounds: pd.DatetimeIndex, index: pd.Index
) -> pd.Series | pd.DataFrame:
    try:
        values = data.to_numpy(dtype=float, na_value=np.nan).reshape(len(data), -1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name!r} holds something other than numbers: {error}.") from error
    means = step_means(nanoseconds(rows.starts), nanoseconds(rows.ends), values, nanoseconds(bounds))
    if isinstance(data, pd.Series):
        return pd.Series(means[:, 0], index, name=data.name)
    return pd.DataFrame(means, index, data.columns)
