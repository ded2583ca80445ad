"""Series of different steps, spans and zones on one index, with their energy conserved."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.axis import HOUR, step_hours
from gridstore.timeseries.time_steps import DAY, as_step, edges, means, midnight, ticks

_EPOCH = pd.Timestamp(0)  # stands for hour 0 of a plain index


def _intervals(name: str, index: pd.Index) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex, pd.Timedelta]:
    """Starts, ends and the usual step. Where stamps lie whole steps apart, a longer wait is missing rows."""
    hours = step_hours(index, name)
    if isinstance(index, pd.PeriodIndex):
        starts, ends = index.to_timestamp(), (index + 1).to_timestamp()
        return starts, ends, (ends - starts).min()
    if isinstance(index, pd.DatetimeIndex):
        starts = index.as_unit("ns")
    else:
        since = index if isinstance(index, pd.TimedeltaIndex) else pd.to_timedelta(index, unit="h").round("ms")
        starts = _EPOCH + since
    wall = starts.tz_localize(None)
    if starts.tz is not None and len(wall) > 1 and (wall == wall.normalize()).all():
        _, ends, step = _intervals(name, wall)
        return starts, ends.tz_localize(starts.tz, np.ones(len(ends), dtype=bool), "shift_forward"), step
    gaps = np.diff(ticks(starts))
    lengths = np.r_[gaps, gaps[-1]] if len(gaps) else np.array([round(hours[0] * HOUR.value)])
    usual = int(pd.Series(gaps if len(gaps) else lengths).mode()[0])
    # One or two long waits among equal steps are holes; a run of them is a stretch of longer steps.
    run = np.cumsum(np.diff(gaps, prepend=0) != 0)
    alone = np.bincount(run)[run] < 3
    hole = alone & (gaps > usual) & (gaps % usual == 0)
    if len(gaps):
        lengths[np.r_[hole, hole[-1]]] = usual
    return starts, starts + pd.to_timedelta(lengths), pd.Timedelta(int(gaps[~alone].min(initial=usual)))


def align(series: Mapping[Any, pd.Series | pd.DataFrame], step: str | pd.Timedelta | None = None) -> dict[Any, Any]:
    """The series on one index: in the first one's zone, over the span that all cover, at `step` or the finest.

    Values are mean powers or prices over the interval that begins at their stamp. A longer step takes their
    time-weighted mean and a shorter one repeats them, so energy is conserved. A step that touches a gap is NaN.
    """
    length = None if step is None else as_step(step)
    if not isinstance(series, Mapping):
        raise InputError("align takes a dict of series, such as {'load': load, 'price': price}.")
    if not series:
        return {}
    kinds = {}
    for key, one in series.items():
        if not isinstance(one, pd.Series | pd.DataFrame):
            raise InputError(f"{key!r} is a {type(one).__name__}, but must be a pandas Series or DataFrame.")
        dated = isinstance(one.index, pd.DatetimeIndex | pd.PeriodIndex)
        kinds[key] = "a time zone" if getattr(one.index, "tz", None) else "no time zone" if dated else "no dates"
    spans = {key: _intervals(repr(key), one.index) for key, one in series.items()}
    if len(set(kinds.values())) > 1:
        raise InputError(
            "The series cannot be aligned: " + ", ".join(f"{key!r} has {kind}" for key, kind in kinds.items()) + ". "
            "Read each with tz (and with start, if it has no dates), or use tz_localize."
        )
    plain = "no dates" in kinds.values()
    zone = next(iter(spans.values()))[0].tz
    length = length or min(own for _, _, own in spans.values())
    first, last = max(starts[0] for starts, _, _ in spans.values()), min(ends[-1] for _, ends, _ in spans.values())
    if zone is not None:
        first, last = first.tz_convert(zone), last.tz_convert(zone)
    # A series that has the step already keeps its stamps; otherwise steps count from midnight.
    kept = [starts[0] for starts, _, own in spans.values() if own == length and (length < DAY or starts.tz == zone)]
    bounds = edges("The common span", first, last, length, kept[0] if kept else midnight(first)) if first < last else []
    if len(bounds) < 2:
        show = (lambda time: f"hour {(time - _EPOCH) / HOUR:g}") if plain else str
        each = "; ".join(f"{key!r} runs from {show(a[0])} to {show(b[-1])}" for key, (a, b, _) in spans.items())
        raise InputError(f"The series share no {'whole step' if first < last else 'time'}: {each}.")
    leading = next(iter(series.values())).index
    index = pd.DatetimeIndex(bounds)[:-1]
    if plain:
        index = index - _EPOCH
        if not isinstance(leading, pd.TimedeltaIndex):
            index = index / HOUR if (index % HOUR).any() else index // HOUR
    index = index.rename(leading.name)
    result = {}
    for key, one in series.items():
        try:
            values = one.to_numpy(dtype=float, na_value=np.nan).reshape(len(one), -1)
        except (TypeError, ValueError) as error:
            raise InputError(f"{key!r} holds something other than numbers: {error}.") from error
        moved = means(ticks(spans[key][0]), ticks(spans[key][1]), values, ticks(bounds))
        result[key] = (
            pd.Series(moved[:, 0], index, name=one.name)
            if isinstance(one, pd.Series)
            else pd.DataFrame(moved, index, one.columns)
        )
    return result
