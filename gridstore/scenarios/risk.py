"""Conditional value at risk: the mean loss over the worst 1 − alpha of the probability."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from gridstore.aliases import Expression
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
    probability = _checked_probabilities(len(values), probabilities, alpha)
    worst_first = np.argsort(-values, kind="stable")
    cumulative = np.cumsum(probability[worst_first])
    probability_of_worse = np.concatenate([[0.0], cumulative[:-1]])
    weights = np.empty(len(values))
    weights[worst_first] = np.clip(1 - alpha - probability_of_worse, 0, probability[worst_first])
    return weights / weights.sum()


def add_cvar(block: pyo.Block, losses: Sequence[Expression], probabilities: ArrayLike, alpha: float) -> Expression:
    """Declare `threshold`, `excess` and `tail`, and return Rockafellar and Uryasev's expression

        threshold + Σ p[i] · excess[i] / (1 − alpha),  with excess[i] ≥ max(0, losses[i] − threshold).

    It equals the CVaR where the objective minimises it, and is an upper bound otherwise.
    """
    terms = list(losses)
    probability = _checked_probabilities(len(terms), probabilities, alpha).tolist()
    scenarios = range(len(terms))
    block.threshold = pyo.Var(initialize=0.0)
    block.excess = pyo.Var(scenarios, bounds=(0, None), initialize=0.0)
    block.tail = pyo.Constraint(scenarios, rule=lambda b, i: b.excess[i] >= terms[i] - b.threshold)
    return block.threshold + sum(probability[i] / (1 - float(alpha)) * block.excess[i] for i in scenarios)


def _checked_probabilities(count: int, probabilities: ArrayLike, alpha: object) -> np.ndarray:
    if not isinstance(alpha, Real) or not 0 <= float(alpha) < 1:
        raise InputError(f"alpha must be at least 0 and below 1, not {alpha!r}. For the worst 5 %, give 0.95.")
    if count == 0:
        raise InputError("CVaR needs at least one scenario.")
    return probabilities_of(np.asarray(probabilities), pd.RangeIndex(count))
