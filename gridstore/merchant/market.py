"""A market frame as checked arrays on a regular time axis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.errors import InputError, suggestion
from gridstore.timeseries.axis import HOUR, checked_floats, format_time, step_hours

COLUMNS = (
    "wind_mw",
    "price",
    "imbalance_price",
    "up_price",
    "down_price",
    "wind_forecast_mw",
    "price_forecast",
    "imbalance_price_forecast",
    "up_price_forecast",
    "down_price_forecast",
)
MARKET_PERIODS_H = (1.0, 0.5, 0.25)  # a price may be given once for each such period, longest first
TIME_TOLERANCE = 1e-9  # so that rounding does not put a time on the wrong side of a boundary
RATING_TOLERANCE = 1e-6  # the share by which wind may exceed the farm's rating


@dataclass(frozen=True)
class Clock:
    """When a market's steps are. A policy has it as `self.clock`, and `len(clock)` is the number of steps.

    It holds no prices and no wind, so a policy may look at all of it, future steps included.

    Attributes:
        times: The market's index, which has the start of each step.
        step_h: The length of every step, in hours.
        day: Each step's local day, counted from 0.
        hour: The time on the local clock at each step's start, in hours from 0 to 24.
        elapsed_h: The hours from the first day's midnight to each step's start. Unlike `hour`, it does not jump
            when the clocks change.
    """

    times: pd.Index
    step_h: float
    day: np.ndarray
    hour: np.ndarray
    elapsed_h: np.ndarray

    @classmethod
    def of(cls, times: pd.Index, name: str = "The market") -> Clock:
        """Make the clock of a time index.

        Args:
            times: Evenly spaced starts of steps, as a `DatetimeIndex` or as plain hours from a midnight.
            name: What error messages call the index's owner.

        Returns:
            The clock.

        Raises:
            InputError: The index is empty, is of another kind, does not increase, or has a gap.
        """
        lengths_h = step_hours(times, name)
        too_long = np.abs(lengths_h - lengths_h.min()) > TIME_TOLERANCE
        if too_long.any():
            at = int(np.argmax(too_long))
            raise InputError(
                f"{name} has a gap after {format_time(times[at])}: "
                f"a step of {lengths_h[at]:g} h among ones of {lengths_h.min():g} h."
            )
        local_h = _local_hours(times, name)
        day = np.floor(local_h / 24 + TIME_TOLERANCE).astype(int)
        elapsed_h = local_h[0] + lengths_h[0] * np.arange(len(times))
        return cls(times=times, step_h=float(lengths_h[0]), day=day, hour=local_h - 24 * day, elapsed_h=elapsed_h)

    def __len__(self) -> int:
        return len(self.times)

    def periods(self, length_h: float) -> np.ndarray:
        """Group the steps into periods of one length, such as the hours or the quarter hours.

        Args:
            length_h: The length of a period, in hours. A step that is longer than this is a period by itself.

        Returns:
            Each step's period, counted from 0.

        Raises:
            InputError: A period is longer than a step, but is not a whole number of steps.
        """
        steps_per_period = length_h / self.step_h
        if steps_per_period > 1 and abs(steps_per_period - round(steps_per_period)) > 1e-6:
            raise InputError(f"Steps of {self.step_h:g} h do not divide the market's periods of {length_h:g} h.")
        periods_since_midnight = np.floor(self.elapsed_h / length_h + TIME_TOLERANCE)
        return np.unique(periods_since_midnight, return_inverse=True)[1]


def _local_hours(times: pd.Index, name: str) -> np.ndarray:
    """Hours since the first day's midnight by the local clock, which counts 24 on every day."""
    if isinstance(times, pd.DatetimeIndex):
        local = times.tz_localize(None)
        return np.asarray((local - local[0].normalize()) / HOUR)
    if times.dtype.kind in "iuf":
        first_midnight_h = times[0] // 24 * 24
        return times.to_numpy(dtype=float) - first_midnight_h
    raise InputError(f"{name} needs a DatetimeIndex, or plain hours from a midnight.")


def period_means(values: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Each step's value replaced by the mean over its period."""
    periods = periods - periods[0]
    means = np.bincount(periods, values) / np.bincount(periods)
    return np.asarray(means[periods])


@dataclass(frozen=True)
class Market:
    """Read-only arrays by column, one value for each step."""

    clock: Clock
    columns: Mapping[str, np.ndarray]

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise InputError(f"The market has no column {column!r}, which is needed here; it has {list(self.columns)}.")
        return self.columns[column]


def read_market(
    frame: object,
    wind_mw: float,
    needed: Iterable[str] = (),
    name: str = "The market",
    optional: Iterable[str] = COLUMNS,
) -> Market:
    """Check a user's frame and take its columns. `wind_mw` is the farm's rating.

    The columns `wind_mw` and `price` are always needed. Those that are neither needed nor optional are left alone,
    gaps and all.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} is a {type(frame).__name__}, but must be a DataFrame with wind_mw and price.")
    needed = ("wind_mw", "price", *needed)
    _require_columns(frame, needed, name)
    clock = Clock.of(frame.index, name)
    wanted = {*needed, *optional}.intersection(frame.columns)
    columns = {column: _read_column(frame, column, clock, wind_mw, name) for column in COLUMNS if column in wanted}
    return Market(clock, columns)


def _require_columns(frame: pd.DataFrame, needed: Iterable[str], name: str) -> None:
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()]
        raise InputError(f"{name} has the column {repeated[0]!r} twice.")
    for column in needed:
        if column not in frame:
            unknown = set(frame.columns) - set(COLUMNS)
            raise InputError(f"{name} needs a column {column!r}.{suggestion(column, unknown)}")


def _read_column(frame: pd.DataFrame, column: str, clock: Clock, rating_mw: float, name: str) -> np.ndarray:
    series = frame[column] if column == "wind_mw" else _fill_within_periods(frame[column], clock)
    values = checked_floats(series.to_frame(), name, "the column")[:, 0]
    values.flags.writeable = False
    if column.startswith("wind"):
        outside = (values < 0) | (values > rating_mw * (1 + RATING_TOLERANCE))
        if outside.any():
            at = int(np.argmax(outside))
            raise InputError(
                f"{name} has {column} {values[at]:g} at {format_time(frame.index[at])}, "
                f"outside 0 to the farm's {rating_mw:g} MW."
            )
    return values


def _fill_within_periods(series: pd.Series, clock: Clock) -> pd.Series:
    """Values given only on the hour, half hour or quarter hour hold for that period. Other gaps stay."""
    given = series.notna().to_numpy()
    if given.all() or not given.any():
        return series
    for length_h in MARKET_PERIODS_H:
        periods_from_nearest_start = (clock.elapsed_h / length_h + 0.5) % 1 - 0.5
        starts_period = np.abs(periods_from_nearest_start) < 1e-6
        if length_h > clock.step_h and not given[~starts_period].any():
            return series.groupby(clock.periods(length_h)).ffill()
    return series
