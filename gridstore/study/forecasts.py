"""What is known of a study's series when the batteries are planned for the next day."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.study.records import Record, errors_in, values_at
from gridstore.study.system import System
from gridstore.study.year import Year

WINDOW_H = 24
LOOKAHEAD_H = 12
AVERAGED_DAYS = 7
SIMPLE_RULE = "the mean at the same time of day over the last week known"
MAX_SCALE_RATIO = 3  # between a forecast's mean magnitude and its series'


@dataclass(frozen=True)
class Forecasts:
    """A frame of time × driver, and a sentence that says where it comes from."""

    values: pd.DataFrame
    description: str


def simple_forecast(actual: pd.Series, step: pd.Timedelta) -> pd.Series:
    """The mean of the last `AVERAGED_DAYS` values at the same time of day that every plan for that step knows.

    A plan looks `WINDOW_H` + `LOOKAHEAD_H` ahead, so yesterday's value may still lie in its future. Until an
    old enough value exists, the first one holds.
    """
    # Counted in steps and not on the clock, since a window reaches across a gap.
    lag_steps = int(np.ceil(pd.Timedelta(hours=WINDOW_H + LOOKAHEAD_H) / step))
    clock = actual.index.tz_localize(None)
    step_of_day = np.asarray((clock - clock.normalize()) // step)
    forecast = np.full(len(actual), actual.iloc[0])
    for slot in np.unique(step_of_day):
        rows = np.flatnonzero(step_of_day == slot)
        means = actual.iloc[rows].rolling(AVERAGED_DAYS, min_periods=1).mean().to_numpy()
        latest_known = np.searchsorted(rows, rows - lag_steps, side="right") - 1
        has_past = latest_known >= 0
        forecast[rows[has_past]] = means[latest_known[has_past]]
    # Rounding must not move a mean past its values, which may all stand at a limit.
    return pd.Series(forecast, actual.index).clip(actual.cummin(), actual.cummax())


def _given_forecast(record: Record, actual: pd.Series, step: pd.Timedelta, name: str) -> pd.Series:
    """The study's own forecast at the times of `actual`; NaN where it has none."""
    times = actual.index
    with errors_in(f"{name} forecast"):
        forecast = values_at(pd.date_range(times[0], times[-1], freq=step), record, step).reindex(times)
        if forecast.isna().all():
            raise InputError(f"it has no value from {times[0]} to {times[-1]}. Does it need a `move_to_year`?")
    forecast_scale, actual_scale = forecast.abs().mean(), actual[forecast.notna()].abs().mean()
    if actual_scale and not 1 / MAX_SCALE_RATIO < forecast_scale / actual_scale < MAX_SCALE_RATIO:
        ratio = forecast_scale / actual_scale
        message = f"{name} forecast is on average {ratio:.3g} times the series. Are both in the same unit?"
        warnings.warn(message, GridstoreWarning, stacklevel=2)
    return forecast


def read_forecasts(system: System, year: Year) -> Forecasts:
    """The study's own forecasts, and the simple one wherever it gives none. A `daily` series is known in advance."""
    values = year.values.copy()
    names_by_origin: dict[str, list[str]] = {}
    for name, driver in system.drivers.items():
        actual = year.values[name]
        is_daily = not isinstance(driver.record, pd.Series)
        fallback, fallback_origin = actual, "its daily pattern"
        if not is_daily:
            fallback, fallback_origin = simple_forecast(actual, year.step), SIMPLE_RULE
        values[name], origin = fallback, fallback_origin
        if driver.forecast is not None:
            given = _given_forecast(driver.forecast, actual, year.step, name)
            values[name], origin = given.fillna(fallback), "the study's own"
            if given.hasnans:
                origin += f", but in {given.isna().sum() * year.step_h:,g} h that it lacks {fallback_origin}"
        names = names_by_origin.setdefault(origin, [])
        if driver.label(name) not in names:
            names.append(driver.label(name))
    parts = [f"for {' and '.join(names)}, {origin}" for origin, names in names_by_origin.items()]
    return Forecasts(values, f"Without foresight, each day is planned on forecasts: {'; '.join(parts)}.")
