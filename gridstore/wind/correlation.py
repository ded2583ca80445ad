"""Couples the farms' processes so that sampled values correlate as the measured ones do."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.wind.arma import LEAST_VALUES
from gridstore.wind.farm import Farm
from gridstore.wind.process import Process, root

DRAWS = 50_000
ROUNDS = 6
TOLERANCE = 0.05


def couple(farms: Sequence[Farm], times: pd.DatetimeIndex) -> Process:
    """The joint process. With forecasts, it is the errors whose correlation is kept.

    The way back from scores bends correlations, and shared patterns add to them. So the scores' correlation is
    corrected until values drawn at the record's own times correlate as the record does.
    """
    armas = [farm.arma for farm in farms]
    if len(farms) == 1:
        return Process.with_correlation(armas, np.eye(1))
    measured = _correlation(farms, [farm.values[:, None] for farm in farms])
    if np.isnan(measured).any():
        first, second = np.argwhere(np.isnan(measured))[0]
        raise InputError(
            f"{farms[first].label!r} and {farms[second].label!r} share fewer than {LEAST_VALUES} times with usable, "
            "varying values, so their correlation is unknown. Fit them one by one."
        )
    noise = np.random.default_rng(0).standard_normal((len(farms), len(times), -(-DRAWS // len(times))))
    wanted = pd.DataFrame(np.column_stack([farm.scores for farm in farms])).corr().to_numpy()
    for _ in range(ROUNDS):
        process = Process.with_correlation(armas, wanted)
        scores = np.tensordot(root(process.score_cov), noise, axes=1)
        drawn = [farm.to_values(each, times, farm.forecast) for farm, each in zip(farms, scores, strict=True)]
        shortfall = measured - _correlation(farms, drawn)
        wanted = np.clip(wanted + shortfall, -1, 1)
    if np.abs(shortfall).max() > TOLERANCE:
        first, second = np.unravel_index(np.abs(shortfall).argmax(), shortfall.shape)
        warnings.warn(
            f"{farms[first].label!r} and {farms[second].label!r} correlate {measured[first, second]:.2f} in the "
            f"record, but {(measured - shortfall)[first, second]:.2f} in the model.",
            GridstoreWarning,
            stacklevel=3,
        )
    return process


def _correlation(farms: Sequence[Farm], values: Sequence[np.ndarray]) -> np.ndarray:
    """Pearson's, over the times that each pair has in the record; `values` is time × path for each farm."""
    columns = []
    for farm, each in zip(farms, values, strict=True):
        expected = 0.0 if farm.forecast is None else farm.forecast[:, None]
        columns.append(np.where(np.isnan(farm.values)[:, None], np.nan, each - expected).ravel())
    return pd.DataFrame(np.column_stack(columns)).corr(min_periods=LEAST_VALUES).to_numpy()
