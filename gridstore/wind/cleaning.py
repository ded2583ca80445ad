"""Finds the readings that are not wind: sentinels, impossible values and stuck sensors."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.timeseries.axis import format_time

# Idle turbines draw a little power, and running ones overshoot their rating.
MIN_PER_UNIT = -0.05
MAX_PER_UNIT = 1.1
MAX_TIMES_95TH_PERCENTILE = 5  # for a record without a rating
FULL_POWER_SHARE = 0.99

STUCK_H = 6
STUCK_AT_BOUND_H = 48  # a calm, or a storm at full power, is rightly constant, but not for days
STUCK_PROBABILITY = 1e-5  # a run that is likelier than this to come from rounding is not stuck


def positive_number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} is {value!r}, but must be a positive number.")
    return float(value)


def float_readings(series: pd.Series, name: str) -> np.ndarray:
    """Floats, with NaN for gaps. Text is refused with its time."""
    if series.dtype.kind in "fiu":
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    values = pd.to_numeric(series.astype(str), errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
    is_text = np.isnan(values) & series.notna().to_numpy()
    if is_text.any():
        first = int(np.argmax(is_text))
        raise InputError(
            f"{name} has {series.iloc[first]!r} at {format_time(series.index[first])}, where a number is needed "
            f"({is_text.sum()} such value(s) in all). Mark gaps with NaN."
        )
    return values


@dataclass(frozen=True)
class ValidRange:
    """What a working sensor can read, in the record's unit."""

    lowest: float
    highest: float
    rated_mw: float | None

    @classmethod
    def of(cls, values: np.ndarray, name: str, rated_mw: float | None) -> ValidRange:
        """The range that follows from the rating or, without one, from the values themselves."""
        # Each value counts once, so that a sentinel cannot set the scale however often it occurs.
        distinct = np.unique(values[np.isfinite(values) & (values > 0)])
        percentile_95 = float(np.quantile(distinct, 0.95, method="lower")) if len(distinct) else 0.0
        if rated_mw is None:
            return cls(MIN_PER_UNIT * percentile_95, MAX_TIMES_95TH_PERCENTILE * percentile_95, None)
        if percentile_95 > MAX_PER_UNIT * rated_mw:
            raise InputError(f"{name} often reaches {percentile_95:g}, but rated_mw is {rated_mw:g}. Are both in MW?")
        return cls(MIN_PER_UNIT * rated_mw, MAX_PER_UNIT * rated_mw, rated_mw)

    def clean(self, values: np.ndarray, times: pd.Index, name: str) -> np.ndarray:
        """The values clipped to 0 and the rating. Those outside the range become gaps, with a warning."""
        impossible = (values < self.lowest) | (values > self.highest)
        _warn_left_out(impossible, values, times, name, "impossible value(s)")
        return np.where(impossible, np.nan, np.clip(values, 0, self.rated_mw))


def without_stuck(values: np.ndarray, times: pd.Index, name: str, step_h: float, upper_bound: float) -> np.ndarray:
    """Runs of one value that are too long to be wind become gaps, with a warning."""
    present = np.flatnonzero(~np.isnan(values))
    if len(present) == 0:
        return values
    run_starts = np.flatnonzero(np.diff(values[present], prepend=np.nan) != 0)
    run_steps = np.diff(run_starts, append=len(present))
    run_values = values[present[run_starts]]

    at_bound = (run_values == 0) | (run_values >= FULL_POWER_SHARE * upper_bound)
    stuck_from_h = np.where(at_bound, STUCK_AT_BOUND_H, STUCK_H)
    too_long = (run_steps * step_h >= stuck_from_h) & (run_steps > _longest_run_by_chance(run_steps[~at_bound]))

    stuck = np.zeros(len(values), dtype=bool)
    stuck[present] = np.repeat(too_long, run_steps)
    _warn_left_out(stuck, values, times, name, "value(s) from a stuck sensor or a long stop")
    return np.where(stuck, np.nan, values)


def _longest_run_by_chance(run_steps: np.ndarray) -> float:
    """A coarsely rounded record repeats itself by chance. This is the longest run, in steps, that this explains."""
    # The 10 keeps the estimate below 1, and low where there are only a few runs to judge by.
    repeat_probability = np.sum(run_steps > 1) / (len(run_steps) + 10)
    return 1 + np.log(STUCK_PROBABILITY) / np.log(max(repeat_probability, 1e-3))


def _warn_left_out(left_out: np.ndarray, values: np.ndarray, times: pd.Index, name: str, what: str) -> None:
    if left_out.any():
        first = int(np.argmax(left_out))
        message = (
            f"{name}: left out {left_out.sum()} {what}; the first is {values[first]:g} at {format_time(times[first])}."
        )
        warnings.warn(message, GridstoreWarning, stacklevel=3)
