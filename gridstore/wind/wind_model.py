"""The wind model: fitted to a record, sampled for a day."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from numbers import Integral
from typing import TypeVar

import numpy as np
import pandas as pd

from gridstore import limits
from gridstore.aliases import Label
from gridstore.errors import GridstoreWarning, InputError
from gridstore.scenarios.sets import ScenarioSet
from gridstore.wind.cleaning import positive_number
from gridstore.wind.correlation import joint_process
from gridstore.wind.farm import Farm
from gridstore.wind.times import DAY, frame_by_farm, horizon, in_zone, regular_times, rows_at

OBSERVED_DAYS = 14  # how far back the observations count

# A mapping's key type must match exactly, so `Mapping[Label, float]` would refuse a `dict[str, float]`.
FarmName = TypeVar("FarmName", bound=Label)


class WindModel:
    """A statistical model of wind speed or power at one or more farms, from which scenarios are drawn.

    Make one with `WindModel.fit`, not with the constructor. Each farm's values are mapped to a standard normal
    variable without daily or seasonal pattern, which follows an autoregressive moving-average (ARMA) process.

    Attributes:
        summary: A row for each farm, with the counts of the values used and left out, the model chosen, and its
            statistical tests. The manual's page on wind scenarios explains each column.
    """

    def __init__(self, farms: Sequence[Farm], labels: pd.Index, times: pd.DatetimeIndex) -> None:
        self._farms = farms
        self._labels = labels
        self._step = times[1] - times[0]
        self._zone = times.tz
        self._process = joint_process(farms, times)
        rows = [farm.summary for farm in farms]
        self.summary: pd.DataFrame = pd.DataFrame(rows, index=labels.to_flat_index().rename("farm"))

    @classmethod
    def fit(
        cls,
        record: pd.Series | pd.DataFrame,
        *,
        forecast: pd.Series | pd.DataFrame | None = None,
        rated_mw: float | Mapping[FarmName, float] | pd.Series | None = None,
        order: tuple[int, int] | None = None,
    ) -> WindModel:
        """Fit the model to measurements.

        Args:
            record: Speed in m/s or power in MW, indexed by times at a regular step, with a column for each farm.
                Rows and values may be missing, but each farm needs 14 days' worth of values, and at least 100.
            forecast: Past forecasts at the record's times, in its unit and with its columns. The model then
                describes the errors around a forecast.
            rated_mw: The rating in MW, for a record of power: one for all farms, or one for each by name.
            order: The ARMA order `(p, q)`. None chooses it by the Bayesian information criterion, up to `(3, 2)`.

        Returns:
            The fitted model. Its `summary` says what was left out and how well the model fits.

        Raises:
            InputError: If the record or the forecast holds text, repeated times or times between the regular steps,
                or only one of them has a time zone; if a farm's record is too short, too broken up, constant, exactly
                predictable or often above 110 % of `rated_mw`; if two farms share fewer than 100 times; or if
                `rated_mw` or `order` is not valid.

        Warns:
            GridstoreWarning: If impossible or stuck values are left out, the record may not be stationary, or the
                model misses the record's autocorrelation or the correlation between two farms.
        """
        order = _checked_order(order)
        record = frame_by_farm(record, "record")
        times = regular_times(record)
        step = pd.Timedelta(times.freq)
        record = rows_at(record, "record", times, step)
        if forecast is not None:
            forecast = frame_by_farm(forecast, "forecast", record.columns)
            forecast = in_zone(forecast, "forecast", times.tz)
            forecast = rows_at(forecast, "forecast", times, step)
        farms = []
        for label, values in record.items():
            farm_forecast = None if forecast is None else forecast[label]
            farms.append(Farm(label, values, farm_forecast, step, _rating_of(label, rated_mw), order))
        return cls(farms, record.columns, times)

    def sample(
        self,
        start: str | date | np.datetime64,
        *,
        steps: int | None = None,
        count: int = 10_000,
        seed: int = 0,
        observed: pd.Series | pd.DataFrame | None = None,
        forecast: pd.Series | pd.DataFrame | None = None,
    ) -> ScenarioSet:
        """Draw equally likely paths of the wind at all farms.

        Args:
            start: The time of the first step. Without a time zone it is read in the record's.
            steps: How many of the record's steps to draw. None is one day, of 23 or 25 hours when the clocks change.
            count: How many paths to draw.
            seed: The seed of the random numbers. The same seed gives the same paths.
            observed: Recent measurements to carry on from, in the record's unit. The 14 days before `start` count,
                and a gap before `start` is bridged. Without them, paths come from the climate of that date.
            forecast: The forecast in the record's unit, if the model was fitted with one. It must cover every step
                drawn, and an observation counts only if the forecast covers its time too.

        Returns:
            A scenario set in the record's unit, keyed by the record's column names. A Series without a name is
                `"wind"`, and a numbered column goes by its number as text.

        Raises:
            InputError: If `start` is not a time or is ambiguous; if `steps`, `count` or `seed` is not a whole number
                in range, or the sample would be too large; if `forecast` is missing, has a gap, or is given to a
                model fitted without one; or if `observed` or `forecast` holds text or does not match the record's
                farms, steps or use of a time zone.

        Warns:
            GridstoreWarning: If impossible or stuck values are left out, or `observed` has no usable value for a farm.
        """
        if steps is not None:
            steps = _whole_number(steps, "steps", minimum=1)
        times = horizon(start, steps, self._step, self._zone)
        count = _whole_number(count, "count", minimum=1)
        seed = _whole_number(seed, "seed", minimum=0)
        limits.require_within("The sample", count, limits.SCENARIOS, "scenarios", "Lower `count`.")
        size = count * len(times) * len(self._farms)
        limits.require_within("The sample", size, limits.VALUES, "values", "Lower `count` or `steps`.")

        past_steps = 0 if observed is None else int(np.ceil(OBSERVED_DAYS * DAY / self._step))
        all_times = pd.date_range(end=times[-1], periods=past_steps + len(times), freq=self._step)
        forecasts = self._forecasts(forecast, all_times, past_steps)
        past_scores = None if observed is None else self._past_scores(observed, all_times[:past_steps], forecasts)
        scores = self._process.simulate(len(times), count, np.random.default_rng(seed), past_scores)

        series = {}
        for farm, farm_scores, farm_forecast in zip(self._farms, scores, forecasts, strict=True):
            forecast_ahead = None if farm_forecast is None else farm_forecast[past_steps:]
            values = farm.to_values(farm_scores, times, forecast_ahead)
            # A scenario set's keys are names or (table, column, index), so a numbered farm goes by its number as text.
            key = farm.label if isinstance(farm.label, tuple) else str(farm.label)
            series[key] = pd.DataFrame(values, index=times)
        return ScenarioSet(series)

    def __repr__(self) -> str:
        farms = (f"{farm.label!r}: ARMA({len(farm.arma.ar)}, {len(farm.arma.ma)})" for farm in self._farms)
        return f"<WindModel {', '.join(farms)}>"

    def _aligned(self, data: pd.Series | pd.DataFrame, name: str, times: pd.DatetimeIndex) -> pd.DataFrame:
        """The data at those times. Rows outside them are dropped first, so that they cannot affect anything."""
        frame = in_zone(frame_by_farm(data, name, self._labels), name, times.tz)
        inside = (frame.index >= times[0]) & (frame.index < times[-1] + self._step)
        return rows_at(frame[inside], name, times, self._step)

    def _forecasts(
        self, forecast: pd.Series | pd.DataFrame | None, times: pd.DatetimeIndex, past_steps: int
    ) -> list[np.ndarray | None]:
        """Each farm's forecast at `times`. Only the first `past_steps` of them may have gaps."""
        fitted_with_forecast = self._farms[0].forecast is not None
        if forecast is None:
            if fitted_with_forecast:
                raise InputError("This model describes errors around a forecast, so sample needs forecast= too.")
            return [None] * len(self._farms)
        if not fitted_with_forecast:
            raise InputError("This model was fitted without forecasts. Give past ones to WindModel.fit(forecast=…).")
        frame = self._aligned(forecast, "forecast", times)
        forecasts = [farm.usable_forecast(frame[farm.label]) for farm in self._farms]
        gaps = np.isnan(np.array(forecasts)[:, past_steps:])
        if gaps.any():
            row, step = np.argwhere(gaps)[0]
            label, time = self._farms[row].label, times[past_steps + step]
            raise InputError(f"forecast of {label!r} has no usable value at {time}.")
        return forecasts

    def _past_scores(
        self, observed: pd.Series | pd.DataFrame, times: pd.DatetimeIndex, forecasts: list[np.ndarray | None]
    ) -> np.ndarray:
        """The observations' scores as time × farm, with NaN for gaps."""
        frame = self._aligned(observed, "observed", times)
        columns = []
        for farm, forecast in zip(self._farms, forecasts, strict=True):
            past_forecast = None if forecast is None else forecast[: len(times)]
            scores = farm.observed_scores(frame[farm.label], past_forecast)
            if np.isnan(scores).all():
                condition = "" if forecast is None else " with a forecast"
                warnings.warn(
                    f"observed of {farm.label!r} has no usable value{condition} "
                    f"from {times[0]} to {times[-1]}, so the paths are not conditioned on it.",
                    GridstoreWarning,
                    stacklevel=3,
                )
            columns.append(scores)
        return np.column_stack(columns)


def _whole_number(value: object, name: str, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} is {value!r}, but must be a whole number of at least {minimum}.")
    return int(value)


def _checked_order(order: object) -> tuple[int, int] | None:
    if order is None:
        return None
    if not isinstance(order, Sequence) or len(order) != 2:
        raise InputError(f"order is {order!r}, but must be a pair (p, q).")
    return _whole_number(order[0], "p of order", minimum=0), _whole_number(order[1], "q of order", minimum=0)


def _rating_of(label: Label, rated_mw: object) -> float | None:
    if isinstance(rated_mw, Mapping | pd.Series):
        return positive_number(rated_mw.get(label), f"rated_mw of {label!r}")
    return None if rated_mw is None else positive_number(rated_mw, "rated_mw")
