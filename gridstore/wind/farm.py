"""One farm's part of the wind model: its usable readings, their transform and their ARMA."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.errors import InputError
from gridstore.timeseries.axis import HOUR
from gridstore.wind.arma import MIN_VALUES, fit_arma
from gridstore.wind.cleaning import FULL_POWER_SHARE, ValidRange, float_readings, without_stuck
from gridstore.wind.scores import ScoreTransform
from gridstore.wind.times import DAY

MIN_RECORD_DAYS = 14
ACF_SPAN_H = 48
ACF_LAG_COUNT = 12


class Farm:
    """The model of one column of the record, fitted on construction.

    Attributes:
        label: The column's name.
        values: The record's readings, with NaN for all that were left out.
        forecast: The usable forecasts at the record's times, if the model has any.
        scores: The normal scores of `values`.
        arma: The model of `scores`.
        summary: The farm's row of `WindModel.summary`.
    """

    def __init__(
        self,
        label: Label,
        record: pd.Series,
        forecast: pd.Series | None,
        step: pd.Timedelta,
        rated_mw: float | None,
        order: tuple[int, int] | None,
    ) -> None:
        self.label = label
        self._step_h = step / HOUR
        name = f"record of {label!r}"
        times = record.index

        # Each stage of cleaning turns more readings into gaps.
        raw = float_readings(record, name)
        self._valid_range = ValidRange.of(raw, name, rated_mw)
        valid = self._valid_range.clean(raw, times, name)
        _require_variation(valid, times, name)
        highest_valid = rated_mw or float(np.nanmax(valid, initial=0))
        unstuck = without_stuck(valid, times, name, self._step_h, highest_valid)
        self.forecast = self.usable_forecast(forecast)
        self.values = unstuck if self.forecast is None else np.where(np.isnan(self.forecast), np.nan, unstuck)
        self._require_enough_values(times, step, name)
        self._upper_bound = rated_mw or float(np.nanmax(self.values))

        self._transform = ScoreTransform(self.values, times, self.forecast, step, name)
        self.scores = self._transform.to_scores(self.values, times, self.forecast)
        self.arma, diagnostics = fit_arma(self.scores, self._weights(times), self._measured_acf(times), order, name)

        self.summary: dict[str, object] = {
            "used": len(raw) - _gap_count(self.values),
            "missing": _gap_count(raw),
            "invalid": _gap_count(valid) - _gap_count(raw),
            "stuck": _gap_count(unstuck) - _gap_count(valid),
            "no_forecast": _gap_count(self.values) - _gap_count(unstuck),
            "calm": int(np.sum(self.values == 0)),
            "at_rating": 0 if rated_mw is None else int(np.sum(self.values >= FULL_POWER_SHARE * rated_mw)),
            "daily_harmonics": self._transform.daily_harmonics,
            "yearly_harmonics": self._transform.yearly_harmonics,
            **asdict(diagnostics),
        }

    def usable_forecast(self, forecast: pd.Series | None) -> np.ndarray | None:
        """The forecast, with gaps where it is outside the record's valid range."""
        if forecast is None:
            return None
        name = f"forecast of {self.label!r}"
        return self._valid_range.clean(float_readings(forecast, name), forecast.index, name)

    def observed_scores(self, observed: pd.Series, forecast: np.ndarray | None) -> np.ndarray:
        """Scores of new readings, cleaned by the record's rules."""
        name = f"observed of {self.label!r}"
        times = observed.index
        valid = self._valid_range.clean(float_readings(observed, name), times, name)
        unstuck = without_stuck(valid, times, name, self._step_h, self._upper_bound)
        return self._transform.to_scores(unstuck, times, forecast)

    def to_values(self, scores: np.ndarray, times: pd.DatetimeIndex, forecast: np.ndarray | None) -> np.ndarray:
        """Values for scores of time × path, within the farm's bounds."""
        # Without a rating the record may still be of power, so only a forecast can vouch for more than it shows.
        upper_bound = self._upper_bound if forecast is None else np.nanmax(forecast, initial=self._upper_bound)
        return np.clip(self._transform.to_values(scores, times, forecast), 0, upper_bound)

    def _require_enough_values(self, times: pd.DatetimeIndex, step: pd.Timedelta, name: str) -> None:
        used = len(self.values) - _gap_count(self.values)
        needed = max(MIN_VALUES, int(np.ceil(MIN_RECORD_DAYS * DAY / step)))
        if used < needed:
            condition = "" if self.forecast is None else " with a forecast"
            raise InputError(
                f"{name} is too short: it has {used} usable values{condition} "
                f"from {times[0]} to {times[-1]}, and needs {needed} (at least {MIN_RECORD_DAYS} days' worth)."
            )

    def _weights(self, times: pd.DatetimeIndex) -> np.ndarray:
        """How much each step's error counts: less if it starts or ends where the value hardly depends on the score.

        Scores magnify the jitter of a farm that is idle or at full power. Unweighted, the fit takes that for wind,
        and the paths ramp several times too fast in between.
        """
        nearby_scores = self.scores[:, None] + [-0.1, 0.1]
        slope = np.diff(self.to_values(nearby_scores, times, self.forecast))[:, 0]
        # Full weight from half the mean slope on leaves a record without such flats all but unweighted.
        weight = pd.Series(np.minimum(2 * slope / np.nanmean(slope), 1)).ffill()
        return weight.rolling(2).min().fillna(0).to_numpy()

    def _measured_acf(self, times: pd.DatetimeIndex) -> pd.Series:
        """Autocorrelation by lag, up to two days, of the values less their median at that time."""
        median = self.to_values(np.zeros((len(times), 1)), times, self.forecast)[:, 0]
        anomaly = pd.Series(self.values - median)
        longest_lag = max(2, ACF_SPAN_H / self._step_h)
        lags = np.unique(np.geomspace(1, longest_lag, ACF_LAG_COUNT).round().astype(int))
        return pd.Series({lag: anomaly.corr(anomaly.shift(lag), min_periods=MIN_VALUES) for lag in lags})


def _gap_count(values: np.ndarray) -> int:
    return int(np.isnan(values).sum())


def _require_variation(values: np.ndarray, times: pd.DatetimeIndex, name: str) -> None:
    if np.isfinite(values).any() and np.nanmin(values) == np.nanmax(values):
        raise InputError(f"{name} is constant at {np.nanmax(values):g} from {times[0]} to {times[-1]}.")
