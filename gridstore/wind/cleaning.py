"""Finds the readings that are not wind: sentinels, impossible values and stuck sensors."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.timeseries.axis import when

STUCK_H = 6
# A calm, or a storm at full power, is rightly constant, but not for days.
STUCK_AT_BOUND_H = 48
NEAR_TOP = 0.99


def positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} is {value!r}, but must be a positive number.")
    return float(value)


def readings(series: pd.Series, name: str) -> np.ndarray:
    """Floats, with NaN for gaps. Text is refused with its time."""
    if series.dtype.kind in "fiu":
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    values = pd.to_numeric(series.astype(str), errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
    text = np.isnan(values) & series.notna().to_numpy()
    if text.any():
        at = int(np.argmax(text))
        raise InputError(
            f"{name} has {series.iloc[at]!r} at {when(series.index[at])}, where a number is needed "
            f"({text.sum()} such value(s) in all). Mark gaps with NaN."
        )
    return values


@dataclass(frozen=True)
class Range:
    """What a sensor can read. Idle turbines draw a little power, and running ones overshoot their rating."""

    lowest: float
    highest: float
    rated: float | None

    @classmethod
    def of(cls, values: np.ndarray, name: str, rated: float | None) -> Range:
        # Each value counts once, so that a sentinel cannot set the scale however often it occurs.
        distinct = np.unique(values[np.isfinite(values) & (values > 0)])
        high = float(np.quantile(distinct, 0.95, method="lower")) if len(distinct) else 0.0
        if rated is None:
            return cls(-0.05 * high, 5 * high, None)
        if high > 1.1 * rated:
            raise InputError(f"{name} often reaches {high:g}, but rated_mw is {rated:g}. Are both in MW?")
        return cls(-0.05 * rated, 1.1 * rated, rated)

    def excludes(self, values: np.ndarray) -> np.ndarray:
        return (values < self.lowest) | (values > self.highest)

    def keep(self, values: np.ndarray, times: pd.Index, name: str) -> np.ndarray:
        """Values within 0 and the rating; impossible ones become gaps, with a warning."""
        impossible = self.excludes(values)
        _warn(impossible, values, times, name, "impossible value(s)")
        return np.where(impossible, np.nan, np.clip(values, 0, self.rated))


def without_stuck(values: np.ndarray, times: pd.Index, name: str, step_h: float, top: float) -> np.ndarray:
    """Runs of one value that are too long to be wind become gaps, with a warning."""
    present = np.flatnonzero(~np.isnan(values))
    if len(present) == 0:
        return values
    starts = np.flatnonzero(np.diff(values[present], prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(present))
    level = values[present[starts]]
    at_bound = (level == 0) | (level >= NEAR_TOP * top)
    # A coarsely rounded record repeats itself by chance, so a run must also be less likely than 1 in 100,000.
    repeats = np.sum(lengths[~at_bound] > 1) / (np.sum(~at_bound) + 10)
    by_chance = 1 + np.log(1e-5) / np.log(max(repeats, 1e-3))
    too_long = (lengths * step_h >= np.where(at_bound, STUCK_AT_BOUND_H, STUCK_H)) & (lengths > by_chance)
    stuck = np.zeros(len(values), dtype=bool)
    stuck[present] = np.repeat(too_long, lengths)
    _warn(stuck, values, times, name, "value(s) from a stuck sensor or a long stop")
    return np.where(stuck, np.nan, values)


def _warn(left_out: np.ndarray, values: np.ndarray, times: pd.Index, name: str, what: str) -> None:
    if left_out.any():
        at = int(np.argmax(left_out))
        message = f"{name}: left out {left_out.sum()} {what}; the first is {values[at]:g} at {when(times[at])}."
        warnings.warn(message, GridstoreWarning, stacklevel=3)
