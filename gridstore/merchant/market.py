"""A market frame as checked arrays on a regular time axis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError, suggestion
from gridstore.timeseries.axis import HOUR, numbers, step_hours, when

COLUMNS = (
    *("wind_mw", "price", "imbalance_price", "up_price", "down_price", "wind_forecast_mw"),
    *(f"{price}_forecast" for price in ("price", "imbalance_price", "up_price", "down_price")),
)


@dataclass(frozen=True)
class Clock:
    """When the steps are. It holds no market data, so a policy may see all of it.

    Attributes:
        day: Each step's local day, counted from the first.
        hour: The time on the local clock at each step's start, in hours.
        elapsed_h: Hours since the first day's midnight; unlike `hour`, it never jumps.
    """

    times: pd.Index
    step_h: float
    day: np.ndarray
    hour: np.ndarray
    elapsed_h: np.ndarray

    @classmethod
    def of(cls, times: pd.Index, name: str = "The market") -> Clock:
        hours = step_hours(times, name)
        if (uneven := np.abs(hours - hours.min()) > 1e-9).any():
            at = int(np.argmax(uneven))
            raise InputError(
                f"{name} has a gap after {when(times[at])}: a step of {hours[at]:g} h among ones of {hours.min():g} h."
            )
        if isinstance(times, pd.DatetimeIndex):
            local = times.tz_localize(None)
            clock_h = np.asarray((local - local[0].normalize()) / HOUR)
        elif times.dtype.kind in "iuf":
            clock_h = times.to_numpy(dtype=float) - times[0] // 24 * 24
        else:
            raise InputError(f"{name} needs a DatetimeIndex, or plain hours from a midnight.")
        day = np.floor(clock_h / 24 + 1e-9).astype(int)
        return cls(times, float(hours[0]), day, clock_h - 24 * day, clock_h[0] + hours[0] * np.arange(len(times)))

    def __len__(self) -> int:
        return len(self.times)

    def periods(self, length_h: float) -> np.ndarray:
        """Each step's period of that length, counted from 0. A longer step is a period by itself."""
        ratio = length_h / self.step_h
        if ratio > 1 and abs(ratio - round(ratio)) > 1e-6:
            raise InputError(f"Steps of {self.step_h:g} h do not divide the market's periods of {length_h:g} h.")
        return np.unique(np.floor(self.elapsed_h / length_h + 1e-9), return_inverse=True)[1]


def period_means(values: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Each step's value replaced by the mean over its period."""
    periods = periods - periods[0]
    return np.asarray((np.bincount(periods, values) / np.bincount(periods))[periods])


@dataclass(frozen=True)
class Market:
    """Read-only arrays by column, one value for each step."""

    clock: Clock
    columns: Mapping[str, np.ndarray]

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise InputError(f"The market has no column {column!r}, which is needed here; it has {list(self.columns)}.")
        return self.columns[column]


def _held(series: pd.Series, clock: Clock) -> pd.Series:
    """Values given only on the hour, half hour or quarter hour hold for that period. Other gaps stay."""
    given = series.notna().to_numpy()
    if not given.all() and given.any():
        for length_h in (1.0, 0.5, 0.25):
            starts = np.abs((clock.elapsed_h / length_h + 0.5) % 1 - 0.5) < 1e-6
            if length_h > clock.step_h and not given[~starts].any():
                return series.groupby(clock.periods(length_h)).ffill()
    return series


def read_market(
    frame: Any, wind_mw: float, needed: Iterable[str] = (), name: str = "The market", optional: Iterable[str] = COLUMNS
) -> Market:
    """`wind_mw` is the farm's rating. Columns that are neither needed nor optional are left alone, gaps and all."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} is a {type(frame).__name__}, but must be a DataFrame with wind_mw and price.")
    if not frame.columns.is_unique:
        raise InputError(f"{name} has the column {frame.columns[frame.columns.duplicated()][0]!r} twice.")
    needed = ("wind_mw", "price", *needed)
    for column in needed:
        if column not in frame:
            raise InputError(
                f"{name} needs a column {column!r}.{suggestion(column, set(frame.columns) - set(COLUMNS))}"
            )
    clock, columns = Clock.of(frame.index, name), {}
    read = {*needed, *optional}.intersection(frame.columns)
    for column in filter(read.__contains__, COLUMNS):
        series = frame[column] if column == "wind_mw" else _held(frame[column], clock)
        values = columns[column] = numbers(series.to_frame(), name, "the column")[:, 0]
        values.flags.writeable = False
        if column.startswith("wind") and (outside := (values < 0) | (values > wind_mw * (1 + 1e-6))).any():
            at = int(np.argmax(outside))
            raise InputError(
                f"{name} has {column} {values[at]:g} at {when(frame.index[at])}, "
                f"outside 0 to the farm's {wind_mw:g} MW."
            )
    return Market(clock, columns)
