"""Chooses, fits and checks the ARMA model of one farm's normal scores, which may have gaps."""

from __future__ import annotations

import itertools
import warnings
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from gridstore.errors import GridstoreWarning, InputError
from gridstore.wind.process import Arma, Process

ORDERS = tuple(itertools.product(range(4), range(3)))
LEAST_VALUES = 100
SETTLING_STEPS = 3
LJUNG_BOX_LAGS = 24
# Keeps the roots just inside the unit circle, where the stationary covariance can still be computed.
FREE_LIMIT = 100.0


def fit_arma(scores: np.ndarray, order: tuple[int, int] | None, name: str) -> tuple[Arma, dict[str, Any]]:
    """The model and its diagnostics. Orders compete by BIC on the conditional likelihood, which is cheap."""
    present = ~np.isnan(scores)
    settled = np.convolve(present, np.ones(SETTLING_STEPS + 1))[: len(scores)] > SETTLING_STEPS
    if settled.sum() < LEAST_VALUES:
        raise InputError(
            f"{name} is too broken up: only {settled.sum()} values follow {SETTLING_STEPS} others without a gap, "
            f"and {LEAST_VALUES} are needed. Resample it to a longer step."
        )
    filled = np.interp(np.arange(len(scores)), np.flatnonzero(present), scores[present])
    screened = {each: _conditional_fit(filled, settled, *each) for each in (ORDERS if order is None else [order])}
    p, q = min(screened, key=lambda each: screened[each][0])
    arma, residuals = _exact_fit(scores, p, screened[p, q][1])
    return arma, {
        "ar_order": p,
        "ma_order": q,
        "ar": tuple(arma.ar.tolist()),
        "ma": tuple(arma.ma.tolist()),
        "adf_p": _unit_root_p(scores[present], name),
        **_diagnostics(residuals, p + q),
    }


def _from_free(free: np.ndarray, p: int) -> Arma:
    """Any real numbers give a stationary and invertible model."""
    from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

    ar, ma = (constrain_stationary_univariate(part) if len(part) else part for part in (free[:p], free[p:]))
    return Arma(ar, -ma)


def _minimise(residuals: Any, free: np.ndarray) -> np.ndarray:
    if len(free) == 0:
        return free
    return least_squares(residuals, free, bounds=(-FREE_LIMIT, FREE_LIMIT), ftol=1e-6, max_nfev=40).x


def _conditional_fit(filled: np.ndarray, settled: np.ndarray, p: int, q: int) -> tuple[float, np.ndarray]:
    """BIC and free parameters. Gaps are bridged by lines, and the errors in and just after them do not count."""
    from scipy.signal import lfilter

    def residuals(free: np.ndarray) -> np.ndarray:
        ar, ma = _from_free(free, p)
        return lfilter(np.r_[1, -ar], np.r_[1, ma], filled)[settled]

    start = np.zeros(p + q)
    start[: min(p, 1)] = -2.0  # wind persists: this is a first-order coefficient of 0.89
    free = _minimise(residuals, start)
    count = settled.sum()
    return count * np.log(np.mean(residuals(free) ** 2)) + (p + q) * np.log(count), free


def _exact_fit(scores: np.ndarray, p: int, start: np.ndarray) -> tuple[Arma, np.ndarray]:
    """Maximum likelihood across the gaps, and the standardised residuals.

    With the variance concentrated out, the likelihood is a sum of squares. Gauss–Newton then needs far fewer passes
    of the Kalman filter than the quasi-Newton search of statsmodels' ARIMA.
    """
    present = ~np.isnan(scores)

    def residuals(free: np.ndarray) -> np.ndarray:
        filtered = Process([_from_free(free, p)], np.eye(1)).filter(scores[:, None])
        variance = np.maximum(filtered.forecasts_error_cov[0, 0, present], 1.0)
        return filtered.forecasts_error[0, present] * np.sqrt(np.exp(np.log(variance).mean()) / variance)

    free = _minimise(residuals, start)
    return _from_free(free, p), residuals(free)


def _unit_root_p(scores: np.ndarray, name: str) -> float:
    from statsmodels.tsa.stattools import adfuller

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about the type of the result, which is indexed either way
        p_value = float(adfuller(scores, maxlag=min(24, round(len(scores) ** (1 / 3))), autolag=None)[1])
    if p_value > 0.05:
        warnings.warn(
            f"{name} may not be stationary (augmented Dickey–Fuller p = {p_value:.2f}). "
            "Look for a trend or a change of sensor, or use a longer record.",
            GridstoreWarning,
            stacklevel=2,
        )
    return p_value


def _diagnostics(residuals: np.ndarray, parameters: int) -> dict[str, float]:
    from scipy.stats import kurtosis
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.tsa.stattools import acf

    ljung_box = acorr_ljungbox(residuals, lags=[LJUNG_BOX_LAGS], model_df=parameters)
    return {
        "ljung_box_p": float(ljung_box["lb_pvalue"].iloc[0]),
        "residual_max_acf": float(np.abs(acf(residuals, nlags=LJUNG_BOX_LAGS)[1:]).max()),
        "residual_excess_kurtosis": float(kurtosis(residuals)),
    }
