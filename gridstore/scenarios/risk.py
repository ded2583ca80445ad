"""Conditional value at risk: the mean loss over the worst 1 − alpha of the probability."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from gridstore.errors import InputError
from gridstore.scenarios.checks import probabilities_of


def cvar(losses: ArrayLike, probabilities: ArrayLike, alpha: float) -> float:
    """The mean of the worst 1 − alpha share of the losses. Losses and probabilities pair by position."""
    return float(tail_weights(losses, probabilities, alpha) @ np.asarray(losses, dtype=float))


def tail_weights(losses: ArrayLike, probabilities: ArrayLike, alpha: float) -> np.ndarray:
    """The weights, summing to 1, whose product with the losses is their CVaR.

    The scenario on the edge of the tail counts in part; of equal losses, the first enters the tail first.
    """
    values = np.asarray(losses, dtype=float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("CVaR needs one finite loss for each scenario.")
    chances = _checked(len(values), probabilities, alpha)
    order = np.argsort(-values, kind="stable")
    worse = np.r_[0.0, np.cumsum(chances[order])[:-1]]
    weights = np.empty(len(values))
    weights[order] = np.clip(1 - alpha - worse, 0, chances[order])
    return weights / weights.sum()


def add_cvar(block: Any, losses: Sequence[Any], probabilities: ArrayLike, alpha: float) -> Any:
    """Declare `threshold`, `excess` and `tail`, and return Rockafellar and Uryasev's expression

        threshold + Σ p[i] · excess[i] / (1 − alpha),  with excess[i] ≥ max(0, losses[i] − threshold).

    It equals the CVaR where the problem presses it down, and lies above it otherwise.
    """
    terms = list(losses)
    chances = _checked(len(terms), probabilities, alpha).tolist()
    scenarios = range(len(terms))
    block.threshold = pyo.Var(initialize=0.0)
    block.excess = pyo.Var(scenarios, bounds=(0, None), initialize=0.0)
    block.tail = pyo.Constraint(scenarios, rule=lambda b, i: b.excess[i] >= terms[i] - b.threshold)
    return block.threshold + sum(chances[i] / (1 - float(alpha)) * block.excess[i] for i in scenarios)


def _checked(count: int, probabilities: ArrayLike, alpha: Any) -> np.ndarray:
    if not isinstance(alpha, Real) or not 0 <= float(alpha) < 1:
        raise InputError(f"alpha must be at least 0 and below 1, not {alpha!r}. For the worst 5 %, give 0.95.")
    if count == 0:
        raise InputError("CVaR needs at least one scenario.")
    return probabilities_of(np.asarray(probabilities), pd.RangeIndex(count))
