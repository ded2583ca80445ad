"""Chooses, fits and checks the ARMA model of one farm's normal scores, which may have gaps."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from gridstore.errors import GridstoreWarning, InputError
from gridstore.wind.process import Arma, Process

ORDERS = tuple(itertools.product(range(4), range(3)))
LEAST_VALUES = 100
SETTLING_STEPS = 3
LJUNG_BOX_LAGS = 24
ACF_MARGIN = 0.05
ACF_TOLERANCE = 0.3  # sampling noise alone reaches 0.2 in a record of some weeks
# Keeps the roots just inside the unit circle, where the stationary covariance can still be computed.
FREE_LIMIT = 100.0


class Errors(NamedTuple):
    """Prediction errors, and their variance as a multiple of the innovations', which is above 1 after a gap."""

    standardised: np.ndarray
    variance: np.ndarray | float = 1.0


class Fit(NamedTuple):
    bic: float
    p: int
    free: np.ndarray


def fit_arma(
    scores: np.ndarray, weights: np.ndarray, measured_acf: pd.Series, order: tuple[int, int] | None, name: str
) -> tuple[Arma, dict[str, Any]]:
    """The model and its diagnostics. Orders compete by BIC on the conditional likelihood, which is cheap.

    A high order can win on one-step errors by parking variance in a root next to the unit circle. So only those
    compete whose autocorrelation is about as near to `measured_acf` (by lag) as any order's.
    """
    present = ~np.isnan(scores)
    settled = np.convolve(present, np.ones(SETTLING_STEPS + 1))[: len(scores)] > SETTLING_STEPS
    if settled.sum() < LEAST_VALUES:
        raise InputError(
            f"{name} is too broken up: only {settled.sum()} values follow {SETTLING_STEPS} others without a gap, "
            f"and {LEAST_VALUES} are needed. Resample it to a longer step."
        )
    # Gaps are bridged by lines, and the errors in and just after them do not count.
    filled = np.interp(np.arange(len(scores)), np.flatnonzero(present), scores[present])
    fits = [_conditional_fit(filled, weights * settled, *each) for each in (ORDERS if order is None else [order])]
    allowed = min(_acf_error(fit, measured_acf) for fit in fits) + ACF_MARGIN
    best = min((fit for fit in fits if _acf_error(fit, measured_acf) <= allowed), key=lambda fit: fit.bic)
    if settled.sum() < 0.98 * present.sum():  # with fewer gaps the slow, exact errors change little
        exact = _minimise(lambda arma: _exact_errors(scores, arma), weights[present], best.p, best.free)
        best = exact if _acf_error(exact, measured_acf) <= allowed else best
    if (acf_error := _acf_error(best, measured_acf)) > ACF_TOLERANCE:
        message = f"{name}: the model's autocorrelation is up to {acf_error:.2f} off. Try another order or more data."
        warnings.warn(message, GridstoreWarning, stacklevel=2)
    arma = _from_free(best.free, best.p)
    return arma, {
        "ar_order": len(arma.ar),
        "ma_order": len(arma.ma),
        "ar": tuple(arma.ar.tolist()),
        "ma": tuple(arma.ma.tolist()),
        "acf_error": acf_error,
        "adf_p": _unit_root_p(scores[present], name),
        **_diagnostics(_exact_errors(scores, arma).standardised * weights[present], len(best.free)),
    }


def _from_free(free: np.ndarray, p: int) -> Arma:
    """Any real numbers give a stationary and invertible model."""
    from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

    ar, ma = (constrain_stationary_univariate(part) if len(part) else part for part in (free[:p], free[p:]))
    return Arma(ar, -ma)


def _acf_error(fit: Fit, measured_acf: pd.Series) -> float:
    process = Process([_from_free(fit.free, fit.p)], np.eye(1))
    cov = process.state_cov
    acf = [(np.linalg.matrix_power(process.transition, lag) @ cov)[0, 0] / cov[0, 0] for lag in measured_acf.index]
    return float((measured_acf - acf).abs().max())


def _minimise(predict: Callable[[Arma], Errors], weights: np.ndarray, p: int, start: np.ndarray) -> Fit:
    """Weighted Gaussian likelihood as a sum of squares, which Gauss–Newton solves in few evaluations.

    The scores have unit variance, so the coefficients fix the innovations' variance too. The last term holds them
    to the variance of the errors; without it a fit near a unit root gives paths that hardly move.
    """

    def terms(free: np.ndarray) -> np.ndarray:
        arma = _from_free(free, p)
        errors = predict(arma)
        weighted = errors.standardised * weights
        squares = weighted @ weighted
        gain = Process([arma], np.eye(1)).score_cov[0, 0]
        mismatch = np.sqrt(squares / 2) * np.log(max(gain, 1) * squares / (weights @ weights))
        determinant = np.exp(np.sum(weights**2 * np.log(errors.variance)) / (weights @ weights))
        return np.r_[weighted, mismatch] * np.sqrt(determinant)

    free = start
    if len(free):
        free = least_squares(terms, start, bounds=(-FREE_LIMIT, FREE_LIMIT), ftol=1e-5, max_nfev=30).x
    count = np.sum(weights**2) ** 2 / np.sum(weights**4)  # the effective number of errors
    return Fit(count * np.log(np.sum(terms(free) ** 2)) + len(free) * np.log(count), p, free)


def _conditional_fit(filled: np.ndarray, weights: np.ndarray, p: int, q: int) -> Fit:
    from scipy.signal import lfilter

    start = np.zeros(p + q)
    start[: min(p, 1)] = -2.0  # wind persists: this is a first-order coefficient of 0.89
    return _minimise(lambda arma: Errors(lfilter(np.r_[1, -arma.ar], np.r_[1, arma.ma], filled)), weights, p, start)


def _exact_errors(scores: np.ndarray, arma: Arma) -> Errors:
    """The Kalman filter's prediction errors for the values present."""
    present = ~np.isnan(scores)
    filtered = Process([arma], np.eye(1)).filter(scores[:, None])
    variance = np.maximum(filtered.forecasts_error_cov[0, 0, present], 1.0)
    return Errors(filtered.forecasts_error[0, present] / np.sqrt(variance), variance)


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
