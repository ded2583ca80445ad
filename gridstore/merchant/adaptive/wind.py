"""Wind scenarios: the given forecast, corrected by its past errors and by the latest one."""

from __future__ import annotations

import numpy as np

from gridstore.merchant.adaptive.record import Record
from gridstore.merchant.adaptive.regression import Errors, known_mean, ridge

PRIOR_DAYS = 100.0  # the given forecast is hard to beat, so it takes much evidence to move away from it
USUAL_DAY_PRIOR_DAYS = 4.0
OUTLIER = 0.3  # so low that the fit is nearly a median, which is what a bid needs
DAILY_SWING = 0.2  # the daily waves are small, so that it takes more evidence to give them weight
SMOOTHING_H = 3.0  # a forecast's timing is often off by about this much


class WindForecast:
    """Regressions on the time of day and on the given forecast, fitted to the days up to `today`.

    They work on arcsin √(wind / rating), whose errors are about as large in a calm as in a gale.
    """

    def __init__(self, record: Record, today: int) -> None:
        self._record = record
        days = record.recent_days(today + 1)
        wind = _to_angle(record.tables["wind_mw"][days])
        phase = 2 * np.pi * np.arange(record.slots_per_day) / record.slots_per_day
        waves = DAILY_SWING * np.sin(phase), DAILY_SWING * np.cos(phase)
        self._time_of_day = np.stack([np.ones_like(phase), *waves], axis=1)

        x = np.broadcast_to(self._time_of_day, (*wind.shape, 3))
        flat_day = np.array([known_mean(wind), 0, 0])
        self._usual_day = self._time_of_day @ ridge(x, wind, flat_day, USUAL_DAY_PRIOR_DAYS)
        self._usual_errors = Errors.of(wind - self._usual_day, record.slot_h)

        x = self._predictors(days)
        given_alone = np.array([0.0, 0, 0, 1, 0])
        self._weights = ridge(x, wind, given_alone, PRIOR_DAYS, OUTLIER)
        self._errors = Errors.of(wind - x @ self._weights, record.slot_h)
        # The forecast is published only at a gate, and each gate makes a new fit.
        self._corrected = np.full(record.tables["wind_mw"].shape, np.nan)
        ahead = slice(max(today - 1, 0), today + 2)
        self._corrected[ahead] = self._predictors(ahead) @ self._weights

    def _predictors(self, days: slice) -> np.ndarray:
        """Day × slot × (the time of day's terms, the given forecast, and how far its neighbours lie above it)."""
        given = _to_angle(self._record.tables["wind_forecast_mw"][days])
        reach = round(SMOOTHING_H / self._record.slot_h)
        padded = np.pad(given.ravel(), reach, constant_values=np.nan)
        window = np.ones(2 * reach + 1)
        counts = np.convolve(np.isfinite(padded), window, "valid")
        smooth = np.convolve(np.nan_to_num(padded), window, "valid") / np.maximum(counts, 1)
        time_of_day = np.broadcast_to(self._time_of_day, (*given.shape, 3))
        return np.dstack([time_of_day, given, smooth.reshape(given.shape) - given])

    def scenarios(self, cells: np.ndarray, count: int) -> np.ndarray:
        """Cell × scenario, per unit. Where the given forecast ends, each scenario drifts back to the usual day."""
        record = self._record
        origin = record.latest["wind_mw"]
        latest = _to_angle(record.tables["wind_mw"].flat[origin]) if origin >= 0 else np.nan
        origins = np.arange(count)[:, None] / count
        paths = np.empty((count, len(cells)))

        expected = self._corrected.flat[cells]
        covered = int(np.isfinite(expected).sum()) if "wind_forecast_mw" in record.columns else 0
        if covered:
            leads = np.maximum(cells[:covered] - origin, 0)
            error = np.nan_to_num(latest - self._corrected.flat[origin])
            paths[:, :covered] = expected[:covered] + self._errors.paths(error, leads, origins)
            origin, latest = cells[covered - 1], paths[:, covered - 1 : covered]

        leads = np.maximum(cells[covered:] - origin, 0)
        error = np.nan_to_num(latest - self._usual_day[origin % record.slots_per_day])
        # In reverse order, so that a scenario does not go on with the stretch of the past that it began with.
        errors = self._usual_errors.paths(error, leads, origins[::-1])
        paths[:, covered:] = self._usual_day[cells[covered:] % record.slots_per_day] + errors
        return np.asarray(np.sin(paths.T.clip(0, np.pi / 2)) ** 2)


def _to_angle(wind_pu: np.ndarray) -> np.ndarray:
    return np.asarray(np.arcsin(np.sqrt(np.minimum(wind_pu, 1))))
