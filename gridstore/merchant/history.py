"""Where the steps of a policy's history lie in relation to the market that it runs on."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError, warn_caller
from gridstore.merchant.market import Clock
from gridstore.timeseries.axis import HOUR, format_time

ROUNDING_H = 1e-6  # times that are this close are the same


def hours_on_market_clock(history: Clock, market: Clock) -> tuple[np.ndarray, np.ndarray]:
    """For each step of a history, the hours since the market's first step, and since its first local midnight."""
    times, start = history.times, market.times[0]
    if isinstance(times, pd.DatetimeIndex) != isinstance(market.times, pd.DatetimeIndex):
        raise InputError(
            f"The history begins at {format_time(times[0])} and the market at {format_time(start)}, so it is unknown "
            "which comes first. Give both a DatetimeIndex, or both plain hours."
        )
    if not isinstance(times, pd.DatetimeIndex):
        after_start_h = times.to_numpy(dtype=float) - start
        return after_start_h, after_start_h + market.hour[0]

    first_midnight = start.tz_localize(None).normalize()
    if times.tz is None or start.tz is None:
        # Times without a zone are taken as local.
        local_h = np.asarray((times.tz_localize(None) - first_midnight) / HOUR)
        return local_h - market.hour[0], local_h
    local_times = times.tz_convert(start.tz).tz_localize(None)
    return np.asarray((times - start) / HOUR), np.asarray((local_times - first_midnight) / HOUR)


def count_past_steps(history: Clock, market: Clock) -> int:
    """How many of the history's steps are over when the market begins."""
    after_start_h, _ = hours_on_market_clock(history, market)
    return int((after_start_h + history.step_h <= ROUNDING_H).sum())


def warn_of_late_history(history: Clock, market: Clock, consequence: str) -> None:
    """Warn that a history does not end before the market begins, and say what the policy does about it."""
    warn_caller(
        GridstoreWarning(
            f"The history runs to {format_time(history.times[-1])}, but the market begins at "
            f"{format_time(market.times[0])}. {consequence} Fit it to a history that ends before the market begins."
        )
    )
