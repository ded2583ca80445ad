"""The days, months and weeks of a long horizon, by the clock of its own time zone."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridstore.sizing.candidates import HOURS_PER_YEAR
from gridstore.timeseries.axis import HOUR

_DAYS_PER_WEEK = 7
_ROUNDING_H = 1e-6


def wall_clock(times: pd.Index) -> pd.DatetimeIndex | None:
    """The times as a local clock shows them, or None if they have no dates."""
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    return times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else None


def clock_h(times: pd.Index) -> np.ndarray:
    """Hours by the local clock since the first day's midnight. Plain hours have a midnight at hour 0."""
    clock = wall_clock(times)
    if clock is None:
        return _true_h(times)
    return np.asarray((clock - clock[0].normalize()) / HOUR)


def _true_h(times: pd.Index) -> np.ndarray:
    """Hours that neither skip nor repeat when the clocks change."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        times = times - times[0]
    return np.asarray(times / HOUR if isinstance(times, pd.TimedeltaIndex) else times, dtype=float)


def month_numbers(times: pd.Index) -> np.ndarray:
    """Each step's month, from January of the year 0. Plain hours fall in twelfths of a year, from hour 0."""
    clock = wall_clock(times)
    if clock is None:
        return ((clock_h(times) + _ROUNDING_H) // (HOURS_PER_YEAR / 12)).astype(int)
    return np.asarray(12 * clock.year + clock.month - 1)


def month_lengths_h(times: pd.Index) -> np.ndarray:
    """The length of each step's month."""
    clock = wall_clock(times)
    return np.full(len(times), HOURS_PER_YEAR / 12) if clock is None else 24.0 * np.asarray(clock.days_in_month)


def weeks(times: pd.Index, step_h: np.ndarray) -> list[slice]:
    """Every run of seven days from a midnight that crosses no gap. A shorter stretch between gaps counts whole."""
    days = (clock_h(times) + _ROUNDING_H) // 24
    after_gaps = 1 + np.flatnonzero(np.diff(_true_h(times)) > step_h[:-1] + _ROUNDING_H)
    runs = []
    for stretch in np.split(np.arange(len(days)), after_gaps):
        own_days = days[stretch]
        for first_day in np.unique(own_days):
            start, stop = np.searchsorted(own_days, [first_day, first_day + _DAYS_PER_WEEK])
            runs.append(slice(int(stretch[0] + start), int(stretch[0] + stop)))
            if stop == len(stretch):
                break
    return runs
