"""One farm's part of the wind model: its usable readings, their transform and their ARMA."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.axis import HOUR
from gridstore.wind.arma import LEAST_VALUES, fit_arma
from gridstore.wind.cleaning import NEAR_TOP, Range, readings, without_stuck
from gridstore.wind.scores import Transform
from gridstore.wind.times import DAY

LEAST_DAYS = 14


class Farm:
    """Fitted on construction. `values` and `forecast` are the record's, with NaN for all that was left out."""

    def __init__(
        self,
        label: Hashable,
        record: pd.Series,
        forecast: pd.Series | None,
        step: pd.Timedelta,
        rated_mw: float | None,
        order: tuple[int, int] | None,
    ) -> None:
        self.label, self._step_h = label, step / HOUR
        name, times = f"record of {label!r}", record.index
        raw = readings(record, name)
        self._range = Range.of(raw, name, rated_mw)
        possible = self._range.keep(raw, times, name)
        if np.isfinite(possible).any() and np.nanmin(possible) == np.nanmax(possible):
            raise InputError(f"{name} is constant at {np.nanmax(possible):g} from {times[0]} to {times[-1]}.")
        self._top = rated_mw or float(np.nanmax(possible, initial=0))
        moving = without_stuck(possible, times, name, self._step_h, self._top)
        self.forecast = self.usable_forecast(forecast)
        self.values = moving if self.forecast is None else np.where(np.isnan(self.forecast), np.nan, moving)

        missing, unread, unmoved, unused = (int(np.isnan(each).sum()) for each in (raw, possible, moving, self.values))
        used, needed = len(raw) - unused, max(LEAST_VALUES, int(np.ceil(LEAST_DAYS * DAY / step)))
        if used < needed:
            raise InputError(
                f"{name} is too short: it has {used} usable values{'' if forecast is None else ' with a forecast'} "
                f"from {times[0]} to {times[-1]}, and needs {needed} (at least {LEAST_DAYS} days' worth)."
            )
        self._top = rated_mw or float(np.nanmax(self.values))
        self._transform = Transform(self.values, times, self.forecast, step, name)
        self.scores = self._transform.to_scores(self.values, times, self.forecast)
        self.arma, diagnostics = fit_arma(self.scores, self._weights(times), self._measured_acf(times), order, name)
        self.summary = {
            "used": used,
            "missing": missing,
            "invalid": unread - missing,
            "stuck": unmoved - unread,
            "no_forecast": unused - unmoved,
            "calm": int(np.sum(self.values == 0)),
            "at_rating": 0 if rated_mw is None else int(np.sum(self.values >= NEAR_TOP * rated_mw)),
            "daily_harmonics": self._transform.daily_harmonics,
            "yearly_harmonics": self._transform.yearly_harmonics,
            **diagnostics,
        }

    def _weights(self, times: pd.DatetimeIndex) -> np.ndarray:
        """How much each step's error counts: less if it starts or ends where the value hardly depends on the score.

        Scores magnify the jitter of a farm that is idle or at full power. Unweighted, the fit takes that for wind,
        and the paths ramp several times too fast in between.
        """
        slope = np.diff(self.to_values(self.scores[:, None] + [-0.1, 0.1], times, self.forecast))[:, 0]
        # Full weight from half the mean slope on leaves a record without such flats all but unweighted.
        weight = pd.Series(np.minimum(2 * slope / np.nanmean(slope), 1)).ffill()
        return weight.rolling(2).min().fillna(0).to_numpy()

    def _measured_acf(self, times: pd.DatetimeIndex) -> pd.Series:
        """Autocorrelation by lag, up to two days, of the values less their median at that time."""
        anomaly = pd.Series(self.values - self.to_values(np.zeros((len(times), 1)), times, self.forecast)[:, 0])
        lags = np.unique(np.geomspace(1, max(2, 48 / self._step_h), 12).round().astype(int))
        return pd.Series({lag: anomaly.corr(anomaly.shift(lag), min_periods=LEAST_VALUES) for lag in lags})

    def usable_forecast(self, forecast: pd.Series | None) -> np.ndarray | None:
        if forecast is None:
            return None
        name = f"forecast of {self.label!r}"
        return self._range.keep(readings(forecast, name), forecast.index, name)

    def observed_scores(self, observed: pd.Series, forecast: np.ndarray | None) -> np.ndarray:
        """Scores of new readings, cleaned by the record's rules."""
        name, times = f"observed of {self.label!r}", observed.index
        possible = self._range.keep(readings(observed, name), times, name)
        return self._transform.to_scores(without_stuck(possible, times, name, self._step_h, self._top), times, forecast)

    def to_values(self, scores: np.ndarray, times: pd.DatetimeIndex, forecast: np.ndarray | None) -> np.ndarray:
        """Values for scores of time × path, within the farm's bounds."""
        # Without a rating the record may still be of power, so only a forecast can vouch for more than it shows.
        top = self._top if forecast is None else np.nanmax(forecast, initial=self._top)
        return np.clip(self._transform.to_values(scores, times, forecast), 0, top)
