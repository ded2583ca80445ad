"""Couples the farms' processes so that sampled values correlate as the measured ones do."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.wind.arma import MIN_VALUES
from gridstore.wind.farm import Farm
from gridstore.wind.process import Process, matrix_sqrt

DRAWS_PER_FARM = 50_000
CORRECTION_ROUNDS = 6
CORRELATION_TOLERANCE = 0.05


def joint_process(farms: Sequence[Farm], times: pd.DatetimeIndex) -> Process:
    """The process of all farms' scores. With forecasts, it is the errors whose correlation is kept.

    The way back from scores bends correlations, and shared patterns add to them. So the scores' correlation is
    corrected until values drawn at the record's own times correlate as the record does.
    """
    armas = [farm.arma for farm in farms]
    if len(farms) == 1:
        return Process.with_correlation(armas, np.eye(1))
    measured = _measured_correlation(farms)

    path_count = math.ceil(DRAWS_PER_FARM / len(times))
    noise = np.random.default_rng(0).standard_normal((len(farms), len(times), path_count))
    score_correlation = pd.DataFrame(np.column_stack([farm.scores for farm in farms])).corr().to_numpy()
    for _ in range(CORRECTION_ROUNDS):
        process = Process.with_correlation(armas, score_correlation)
        scores = np.tensordot(matrix_sqrt(process.score_cov), noise, axes=1)
        drawn = [farm.to_values(paths, times, farm.forecast) for farm, paths in zip(farms, scores, strict=True)]
        shortfall = measured - _correlation(farms, drawn)
        score_correlation = np.clip(score_correlation + shortfall, -1, 1)

    if np.abs(shortfall).max() > CORRELATION_TOLERANCE:
        first, second = np.unravel_index(np.abs(shortfall).argmax(), shortfall.shape)
        warnings.warn(
            f"{farms[first].label!r} and {farms[second].label!r} correlate {measured[first, second]:.2f} in the "
            f"record, but {(measured - shortfall)[first, second]:.2f} in the model.",
            GridstoreWarning,
            stacklevel=3,
        )
    return process


def _measured_correlation(farms: Sequence[Farm]) -> np.ndarray:
    measured = _correlation(farms, [farm.values[:, None] for farm in farms])
    if np.isnan(measured).any():
        first, second = np.argwhere(np.isnan(measured))[0]
        raise InputError(
            f"{farms[first].label!r} and {farms[second].label!r} share fewer than {MIN_VALUES} times with usable, "
            "varying values, so their correlation is unknown. Fit them one by one."
        )
    return measured


def _correlation(farms: Sequence[Farm], values: Sequence[np.ndarray]) -> np.ndarray:
    """Pearson's, over the times that each pair has in the record; `values` is time × path for each farm."""
    columns = []
    for farm, paths in zip(farms, values, strict=True):
        forecast = 0.0 if farm.forecast is None else farm.forecast[:, None]
        gaps = np.isnan(farm.values)[:, None]
        columns.append(np.where(gaps, np.nan, paths - forecast).ravel())
    return pd.DataFrame(np.column_stack(columns)).corr(min_periods=MIN_VALUES).to_numpy()
