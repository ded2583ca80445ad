"""The wind model: fitted to a record, sampled for a day."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gridstore import limits
from gridstore.errors import GridstoreWarning, InputError
from gridstore.scenarios.sets import ScenarioSet
from gridstore.wind.cleaning import positive
from gridstore.wind.correlation import couple
from gridstore.wind.farm import Farm
from gridstore.wind.times import DAY, by_farm, horizon, in_zone, on_grid, own_grid

MEMORY_DAYS = 14


class WindModel:
    """Wind speed or power at one or more farms, as ARMA processes of normal scores. Make one with `fit`.

    Attributes:
        summary: A row per farm: what was used and left out, the model chosen, and its tests.
    """

    def __init__(self, farms: Sequence[Farm], labels: pd.Index, times: pd.DatetimeIndex) -> None:
        self._farms, self._labels = farms, labels
        self._step, self._zone = times[1] - times[0], times.tz
        self._process = couple(farms, times)
        self.summary = pd.DataFrame([farm.summary for farm in farms], index=labels.to_flat_index().rename("farm"))

    @classmethod
    def fit(
        cls,
        record: pd.Series | pd.DataFrame,
        *,
        forecast: pd.Series | pd.DataFrame | None = None,
        rated_mw: float | Mapping[Any, float] | pd.Series | None = None,
        order: tuple[int, int] | None = None,
    ) -> WindModel:
        """Fit the model to measurements.

        Args:
            record: Speed or power at a regular step, a column per farm. Rows and values may be missing.
            forecast: Past forecasts of the record. The model then describes the errors around a forecast.
            rated_mw: The rating, for a record of power: one for all farms, or one for each by name.
            order: The ARMA order (p, q). None chooses it by BIC, up to (3, 2).
        """
        if order is not None:
            if not isinstance(order, Sequence) or len(order) != 2:
                raise InputError(f"order is {order!r}, but must be a pair (p, q).")
            order = (_whole(order[0], "p of order", 0), _whole(order[1], "q of order", 0))
        record = by_farm(record, "record")
        times = own_grid(record)
        step = pd.Timedelta(times.freq)
        record = on_grid(record, "record", times, step)
        if forecast is not None:
            forecast = in_zone(by_farm(forecast, "forecast", record.columns), "forecast", times.tz)
            forecast = on_grid(forecast, "forecast", times, step)
        farms = [
            Farm(label, values, None if forecast is None else forecast[label], step, _rating(rated_mw, label), order)
            for label, values in record.items()
        ]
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
        """Draw equally likely paths, keyed by the record's column names.

        Args:
            start: The first step. Without a time zone it is read in the record's.
            steps: How many of the record's steps. None is one day, of 23 or 25 hours when the clocks change.
            count: How many paths.
            seed: The same seed gives the same paths.
            observed: Recent measurements to carry on from. Those at or after `start` are ignored, and a gap before
                `start` is bridged. Without them, paths come from the climate of that date.
            forecast: Needed if the model was fitted with one: for the steps sampled, and for those observed.
        """
        times = horizon(start, None if steps is None else _whole(steps, "steps", 1), self._step, self._zone)
        count, seed = _whole(count, "count", 1), _whole(seed, "seed", 0)
        limits.require_within("The sample", count, limits.SCENARIOS, "scenarios", "Lower `count`.")
        size = count * len(times) * len(self._farms)
        limits.require_within("The sample", size, limits.VALUES, "values", "Lower `count` or `steps`.")
        memory = 0 if observed is None else int(np.ceil(MEMORY_DAYS * DAY / self._step))
        span = pd.date_range(end=times[-1], periods=memory + len(times), freq=self._step)
        forecasts = self._forecasts(forecast, span, memory)
        past = None if observed is None else self._past_scores(observed, span[:memory], forecasts)
        scores = self._process.simulate(len(times), count, np.random.default_rng(seed), past)
        series = {}
        for farm, paths, expected in zip(self._farms, scores, forecasts, strict=True):
            values = farm.to_values(paths, times, None if expected is None else expected[memory:])
            # A scenario set's keys are names or (table, column, index), so a numbered farm goes by its number as text.
            series[farm.label if isinstance(farm.label, tuple) else str(farm.label)] = pd.DataFrame(values, index=times)
        return ScenarioSet(series)

    def __repr__(self) -> str:
        farms = (f"{farm.label!r}: ARMA({len(farm.arma.ar)}, {len(farm.arma.ma)})" for farm in self._farms)
        return f"<WindModel {', '.join(farms)}>"

    def _within(self, data: Any, name: str, times: pd.DatetimeIndex) -> pd.DataFrame:
        """The data at those times. Rows outside them are dropped first, so that they cannot affect anything."""
        frame = in_zone(by_farm(data, name, self._labels), name, times.tz)
        inside = (frame.index >= times[0]) & (frame.index < times[-1] + self._step)
        return on_grid(frame[inside], name, times, self._step)

    def _forecasts(self, forecast: Any, span: pd.DatetimeIndex, memory: int) -> list[np.ndarray | None]:
        if forecast is None:
            if self._farms[0].forecast is not None:
                raise InputError("This model describes errors around a forecast, so sample needs forecast= too.")
            return [None] * len(self._farms)
        if self._farms[0].forecast is None:
            raise InputError("This model was fitted without forecasts. Give past ones to WindModel.fit(forecast=…).")
        frame = self._within(forecast, "forecast", span)
        forecasts = [farm.usable_forecast(frame[farm.label]) for farm in self._farms]
        gaps = np.argwhere(np.isnan(np.array(forecasts)[:, memory:]))
        if len(gaps):
            farm, step = gaps[0]
            raise InputError(f"forecast of {self._farms[farm].label!r} has no usable value at {span[memory + step]}.")
        return forecasts

    def _past_scores(self, observed: Any, times: pd.DatetimeIndex, forecasts: list[np.ndarray | None]) -> np.ndarray:
        frame = self._within(observed, "observed", times)
        scores = []
        for farm, expected in zip(self._farms, forecasts, strict=True):
            known = None if expected is None else expected[: len(times)]
            scores.append(farm.observed_scores(frame[farm.label], known))
            if np.isnan(scores[-1]).all():
                warnings.warn(
                    f"observed of {farm.label!r} has no usable value{'' if known is None else ' with a forecast'} "
                    f"from {times[0]} to {times[-1]}, so the paths are not conditioned on it.",
                    GridstoreWarning,
                    stacklevel=3,
                )
        return np.column_stack(scores)


def _whole(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}, but must be a whole number of at least {least}.")
    return int(value)


def _rating(rated_mw: Any, label: Hashable) -> float | None:
    if isinstance(rated_mw, Mapping | pd.Series):
        return positive(rated_mw.get(label), f"rated_mw of {label!r}")
    return None if rated_mw is None else positive(rated_mw, "rated_mw")
