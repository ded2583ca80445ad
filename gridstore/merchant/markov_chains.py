"""The long-run distribution of a series, from its values or from a Markov chain."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import InputError

MAX_LEVELS = 3000  # a chain's matrix is dense
ROW_SUM_TOLERANCE = 1e-6


class Distribution(NamedTuple):
    """Rising levels, and the probability of each."""

    levels: np.ndarray
    probabilities: np.ndarray


def empirical_distribution(values: np.ndarray) -> Distribution:
    levels, counts = np.unique(values, return_counts=True)
    return Distribution(levels, counts / len(values))


def count_chain(values: np.ndarray, spacing: float) -> pd.DataFrame:
    """The transition matrix of the values, rounded to multiples of `spacing`.

    The last value is followed by the first, so that no level is a dead end.
    """
    rounded = np.round(values / spacing) * spacing
    levels, states = np.unique(rounded, return_inverse=True)
    if len(levels) > MAX_LEVELS:
        raise InputError(f"price_step {spacing:g} gives {len(levels)} levels, over {MAX_LEVELS}. Take a larger one.")
    next_states = np.roll(states, -1)
    counts = np.zeros((len(levels), len(levels)))
    np.add.at(counts, (states, next_states), 1)
    return pd.DataFrame(counts / counts.sum(axis=1, keepdims=True), index=levels, columns=levels)


def stationary_distribution(chain: pd.DataFrame, name: str) -> Distribution:
    """The π with π (I − P + ones) = 1 for the transition matrix P: eqs. (6) and (8) of Dar, Kar and Chow."""
    if not _is_labelled_matrix(chain):
        raise InputError(f"The {name} chain must be a DataFrame of numbers, with the same levels as index and columns.")
    chain = chain.sort_index().sort_index(axis=1)
    levels = chain.index.to_numpy(dtype=float)
    transitions = chain.to_numpy(dtype=float)
    sums_to_one = np.abs(transitions.sum(axis=1) - 1) < ROW_SUM_TOLERANCE
    valid = (transitions >= 0).all(axis=1) & sums_to_one
    if not valid.all():
        raise InputError(f"In the {name} chain, the row of {levels[~valid][0]:g} must be probabilities that sum to 1.")

    system = np.eye(len(levels)) - transitions + 1
    solution, _, rank, _ = np.linalg.lstsq(system.T, np.ones(len(levels)), rcond=1e-12)
    if rank < len(levels):
        raise InputError(f"The {name} chain has parts that never reach each other, so no one stationary distribution.")
    weights = solution.clip(0)  # rounding can leave a level that is never reached just below 0
    return Distribution(levels, weights / weights.sum())


def _is_labelled_matrix(chain: object) -> bool:
    """Whether it is a frame of numbers that has the same distinct, finite levels as its index and its columns."""
    return bool(
        isinstance(chain, pd.DataFrame)
        and len(chain)
        and chain.index.is_unique
        and chain.index.equals(chain.columns)
        and all(dtype.kind in "iuf" for dtype in (chain.index.dtype, *chain.dtypes))
        and np.isfinite(chain.index).all()
    )
