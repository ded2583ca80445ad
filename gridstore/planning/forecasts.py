"""What a rolling run expects of the steps ahead: the user's forecasts, or a simple one from the days before."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.network.case import read_case
from gridstore.network.profiles import ProfileArrays, Profiles, read_profiles
from gridstore.planning.inputs import Setup
from gridstore.timeseries.axis import HOUR, require_same_times

DAY_H = 24
# Two days, so that each time of day is still there after the clocks have changed or the data had a gap.
REMEMBERED_H = 2 * DAY_H


class Forecast(Protocol):
    """Profiles as they are expected. `ProfileArrays` is one, whose values do not depend on when they are asked for."""

    def window(self, start: int, stop: int) -> ProfileArrays:
        """The steps from `start` up to, but without, `stop`, as they are expected when step `start` begins."""


def read_forecasts(setup: Setup, forecasts: Profiles) -> ProfileArrays:
    """Check that the forecasts are valid profiles with the keys, elements and times of the actual ones."""
    if not isinstance(forecasts, Mapping):
        raise InputError(f"forecasts is a {type(forecasts).__name__}, but must be a dict with the keys of profiles.")
    actual = setup.profiles
    try:
        expected = read_profiles(setup.grid.tables, forecasts)
    except InputError as error:
        raise InputError(f"In forecasts: {error}") from None
    _require_same_elements(setup, expected)
    require_same_times(expected.times, "The forecast", actual.times, "the actual profile")
    expected = replace(actual, given=expected.given)
    try:
        read_case(setup.grid, expected, setup.settings)
    except InputError as error:
        raise InputError(f"In forecasts: {error}") from None
    return expected


def _require_same_elements(setup: Setup, expected: ProfileArrays) -> None:
    for has, lacks, message in (
        (setup.profiles, expected, "forecasts lacks {}, which profiles has. If it is known, give its actual values."),
        (expected, setup.profiles, "forecasts has {}, which profiles lacks. Give its actual values too."),
    ):
        for key, (rows, _) in has.given.items():
            if key not in lacks.given:
                raise InputError(message.format(repr(key)))
            lacking_rows = np.setdiff1d(rows, lacks.given[key][0])
            if lacking_rows.size:
                element = setup.grid.tables[key[0]].label(lacking_rows[0])
                raise InputError(message.format(f"{key!r} for {element}"))


@dataclass(frozen=True)
class DayBefore:
    """The simple forecast: each step will be as the same time of day last was before its window began.

    So a window that is planned at midnight expects yesterday again, and again in its look-ahead. On the first day, a
    time of day that has not been seen yet takes the nearest one that has. The first window has no past at all, and
    expects its first step to last.

    Attributes:
        actual: The profiles as they turn out.
        known: The keys that are known ahead, such as day-ahead prices. They keep their actual values.
    """

    actual: ProfileArrays
    known: tuple[tuple[str, str], ...] = ()

    def window(self, start: int, stop: int) -> ProfileArrays:
        sources = self._source_steps(start, stop)
        ahead = self.actual.window(start, stop)
        repeated = {key: (rows, values[sources]) for key, (rows, values) in self.actual.given.items()}
        given = {key: ahead.given[key] if key in self.known else repeated[key] for key in repeated}
        return replace(ahead, given=given)

    def _source_steps(self, start: int, stop: int) -> np.ndarray:
        """For each step of the window, the earlier step whose values it repeats."""
        if start == 0:
            return np.zeros(stop, dtype=int)
        latest_first = np.arange(start)[::-1]
        age_h = np.cumsum(self.actual.step_h[latest_first])
        remembered = latest_first[: np.searchsorted(age_h, REMEMBERED_H) + 1]
        times = self.actual.times
        apart_h = (_clock_h(times[start:stop])[:, None] - _clock_h(times[remembered])) % DAY_H
        apart_h = np.minimum(apart_h, DAY_H - apart_h)
        # Rounded, so that of equal times of day the latest is taken.
        return np.asarray(remembered[apart_h.round(6).argmin(axis=1)])


def _clock_h(times: pd.Index) -> np.ndarray:
    """The hours that a clock on the wall has counted since some midnight."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize(None) - pd.Timestamp(0)
    return np.asarray(times / HOUR if isinstance(times, pd.TimedeltaIndex) else times, dtype=float)
