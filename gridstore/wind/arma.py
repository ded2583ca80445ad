"""Chooses, fits and checks the ARMA model of one farm's normal scores, which may have gaps."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from gridstore.errors import GridstoreWarning, InputError
from gridstore.wind.process import Arma, Process

CANDIDATE_ORDERS = tuple(itertools.product(range(4), range(3)))
MIN_VALUES = 100
SETTLING_STEPS = 3  # after a gap, this many prediction errors still depend on how it was filled
EXACT_FIT_BELOW_SETTLED_SHARE = 0.98  # with fewer gaps the slow, exact errors change little
LJUNG_BOX_LAGS = 24
ADF_MAX_LAGS = 24
ADF_SIGNIFICANCE = 0.05
ACF_MARGIN = 0.05  # an order competes if its autocorrelation error is this near to the lowest
ACF_TOLERANCE = 0.3  # sampling noise alone reaches 0.2 in a record of some weeks
# Keeps the roots just inside the unit circle, where the stationary covariance can still be computed.
PARAMETER_LIMIT = 100.0
FIRST_AR_PARAMETER_START = -2.0  # wind persists: this is a first-order coefficient of 0.89


class PredictionErrors(NamedTuple):
    """One-step errors, and their variance as a multiple of the innovations', which is above 1 after a gap."""

    standardised: np.ndarray
    variance: np.ndarray | float = 1.0


class Fit(NamedTuple):
    """One order's estimate. `parameters` are the unconstrained numbers that `_to_arma` takes."""

    bic: float
    ar_order: int
    parameters: np.ndarray


@dataclass(frozen=True)
class Diagnostics:
    """The chosen model and its tests. The fields are the last columns of `WindModel.summary`."""

    ar_order: int
    ma_order: int
    ar: tuple[float, ...]
    ma: tuple[float, ...]
    acf_error: float
    adf_p: float
    ljung_box_p: float
    residual_max_acf: float
    residual_excess_kurtosis: float


def fit_arma(
    scores: np.ndarray, weights: np.ndarray, measured_acf: pd.Series, order: tuple[int, int] | None, name: str
) -> tuple[Arma, Diagnostics]:
    """The model and its diagnostics. Orders compete by BIC on the conditional likelihood, which is cheap.

    A high order can win on one-step errors by parking variance in a root next to the unit circle. So only those
    compete whose autocorrelation is about as near to `measured_acf` (by lag) as any order's.
    """
    present = ~np.isnan(scores)
    settled = _settled_steps(present, name)
    # Gaps are bridged by lines, and the errors in and just after them do not count.
    filled = np.interp(np.arange(len(scores)), np.flatnonzero(present), scores[present])
    orders = CANDIDATE_ORDERS if order is None else [order]
    fits = [_conditional_fit(filled, weights * settled, ar_order, ma_order) for ar_order, ma_order in orders]

    acf_errors = [_acf_error(fit, measured_acf) for fit in fits]
    max_acf_error = min(acf_errors) + ACF_MARGIN
    eligible = [fit for fit, error in zip(fits, acf_errors, strict=True) if error <= max_acf_error]
    best = min(eligible, key=lambda fit: fit.bic)

    if settled.sum() < EXACT_FIT_BELOW_SETTLED_SHARE * present.sum():
        exact = _maximise_likelihood(
            lambda arma: _exact_errors(scores, arma), weights[present], best.ar_order, best.parameters
        )
        if _acf_error(exact, measured_acf) <= max_acf_error:
            best = exact

    acf_error = _acf_error(best, measured_acf)
    if acf_error > ACF_TOLERANCE:
        message = f"{name}: the model's autocorrelation is up to {acf_error:.2f} off. Try another order or more data."
        warnings.warn(message, GridstoreWarning, stacklevel=2)
    arma = _to_arma(best.parameters, best.ar_order)
    adf_p = _unit_root_p(scores[present], name)
    residuals = _exact_errors(scores, arma).standardised * weights[present]
    return arma, _diagnostics(arma, residuals, acf_error, adf_p)


def _settled_steps(present: np.ndarray, name: str) -> np.ndarray:
    """Which steps have a value, as have the `SETTLING_STEPS` before them."""
    recent_values = np.convolve(present, np.ones(SETTLING_STEPS + 1))[: len(present)]
    settled = recent_values > SETTLING_STEPS
    if settled.sum() < MIN_VALUES:
        raise InputError(
            f"{name} is too broken up: only {settled.sum()} values follow {SETTLING_STEPS} others without a gap, "
            f"and {MIN_VALUES} are needed. Resample it to a longer step."
        )
    return settled


def _to_arma(parameters: np.ndarray, ar_order: int) -> Arma:
    """Any real numbers give a stationary and invertible model."""
    from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

    def constrained(part: np.ndarray) -> np.ndarray:
        return constrain_stationary_univariate(part) if len(part) else part

    return Arma(ar=constrained(parameters[:ar_order]), ma=-constrained(parameters[ar_order:]))


def _acf_error(fit: Fit, measured_acf: pd.Series) -> float:
    """The largest difference between the model's autocorrelation and the measured one."""
    process = Process.of_one_farm(_to_arma(fit.parameters, fit.ar_order))
    cov = process.state_cov
    acf = [(np.linalg.matrix_power(process.transition, lag) @ cov)[0, 0] / cov[0, 0] for lag in measured_acf.index]
    return float((measured_acf - acf).abs().max())


def _maximise_likelihood(
    errors_of: Callable[[Arma], PredictionErrors], weights: np.ndarray, ar_order: int, start: np.ndarray
) -> Fit:
    """Weighted Gaussian likelihood as a sum of squares, which Gauss–Newton solves in few evaluations.

    The scores have unit variance, so the coefficients fix the innovations' variance too. The last term holds them
    to the variance of the errors; without it a fit near a unit root gives paths that hardly move.
    """
    total_weight = weights @ weights

    def terms(parameters: np.ndarray) -> np.ndarray:
        arma = _to_arma(parameters, ar_order)
        errors = errors_of(arma)
        weighted = errors.standardised * weights
        sum_of_squares = weighted @ weighted
        variance_gain = Process.of_one_farm(arma).score_cov[0, 0]
        implied_score_variance = max(variance_gain, 1) * sum_of_squares / total_weight
        variance_mismatch = np.sqrt(sum_of_squares / 2) * np.log(implied_score_variance)
        geometric_mean_variance = np.exp(np.sum(weights**2 * np.log(errors.variance)) / total_weight)
        return np.append(weighted, variance_mismatch) * np.sqrt(geometric_mean_variance)

    parameters = start
    if len(start):
        parameters = least_squares(terms, start, bounds=(-PARAMETER_LIMIT, PARAMETER_LIMIT), ftol=1e-5, max_nfev=30).x
    effective_count = np.sum(weights**2) ** 2 / np.sum(weights**4)
    bic = effective_count * np.log(np.sum(terms(parameters) ** 2)) + len(parameters) * np.log(effective_count)
    return Fit(bic, ar_order, parameters)


def _conditional_fit(filled: np.ndarray, weights: np.ndarray, ar_order: int, ma_order: int) -> Fit:
    """Fit scores without gaps, taking all that came before the first as zero."""
    from scipy.signal import lfilter

    def errors_of(arma: Arma) -> PredictionErrors:
        ar_polynomial = np.r_[1, -arma.ar]
        ma_polynomial = np.r_[1, arma.ma]
        return PredictionErrors(lfilter(ar_polynomial, ma_polynomial, filled))

    start = np.zeros(ar_order + ma_order)
    if ar_order:
        start[0] = FIRST_AR_PARAMETER_START
    return _maximise_likelihood(errors_of, weights, ar_order, start)


def _exact_errors(scores: np.ndarray, arma: Arma) -> PredictionErrors:
    """The Kalman filter's prediction errors for the values present."""
    present = ~np.isnan(scores)
    filtered = Process.of_one_farm(arma).filter(scores[:, None])
    variance = np.maximum(filtered.forecasts_error_cov[0, 0, present], 1.0)
    return PredictionErrors(filtered.forecasts_error[0, present] / np.sqrt(variance), variance)


def _unit_root_p(scores: np.ndarray, name: str) -> float:
    """The p-value of the augmented Dickey–Fuller test, with a warning if it leaves a unit root possible."""
    from statsmodels.tsa.stattools import adfuller

    lags = min(ADF_MAX_LAGS, round(len(scores) ** (1 / 3)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about the type of the result, which is indexed either way
        p_value = float(adfuller(scores, maxlag=lags, autolag=None)[1])
    if p_value > ADF_SIGNIFICANCE:
        warnings.warn(
            f"{name} may not be stationary (augmented Dickey–Fuller p = {p_value:.2f}). "
            "Look for a trend or a change of sensor, or use a longer record.",
            GridstoreWarning,
            stacklevel=2,
        )
    return p_value


def _diagnostics(arma: Arma, residuals: np.ndarray, acf_error: float, adf_p: float) -> Diagnostics:
    from scipy.stats import kurtosis
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.tsa.stattools import acf

    # It takes a short dot product for every lag. On a busy machine, threads that share those wait for a minute.
    with threadpool_limits(1, user_api="blas"):
        ljung_box = acorr_ljungbox(residuals, lags=[LJUNG_BOX_LAGS], model_df=len(arma.ar) + len(arma.ma))
    residual_acf = acf(residuals, nlags=LJUNG_BOX_LAGS)[1:]
    return Diagnostics(
        ar_order=len(arma.ar),
        ma_order=len(arma.ma),
        ar=tuple(arma.ar.tolist()),
        ma=tuple(arma.ma.tolist()),
        acf_error=acf_error,
        adf_p=adf_p,
        ljung_box_p=float(ljung_box["lb_pvalue"].iloc[0]),
        residual_max_acf=float(np.abs(residual_acf).max()),
        residual_excess_kurtosis=float(kurtosis(residuals)),
    )
