"""The farms' ARMA processes as one linear state-space model: filtering and simulation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

if TYPE_CHECKING:
    from statsmodels.tsa.statespace.kalman_filter import FilterResults

MIN_EIGENVALUE = 1e-4  # of the innovations' correlation matrix, which must be positive definite


class Arma(NamedTuple):
    """z(t) = Σ ar[i] z(t−1−i) + e(t) + Σ ma[j] e(t−1−j)"""

    ar: np.ndarray
    ma: np.ndarray


class Process:
    """The scores z of one or more farms, driven by innovations e ~ N(0, innovation_cov).

        state(t) = transition · state(t−1) + loading · e(t)
        z(t) = design · state(t)

    `state_cov` and `score_cov` are the stationary covariances of the state and of z.
    """

    def __init__(self, armas: Sequence[Arma], innovation_cov: np.ndarray) -> None:
        transitions, loadings, designs = [], [], []
        for ar, ma in armas:
            size = max(len(ar), len(ma) + 1)
            transition = np.eye(size, k=1)
            transition[: len(ar), 0] = ar
            loading = np.eye(size, 1)
            loading[1 : len(ma) + 1, 0] = ma
            transitions.append(transition)
            loadings.append(loading)
            designs.append(np.eye(1, size))
        self.transition = block_diag(*transitions)
        self.loading = block_diag(*loadings)
        self.design = block_diag(*designs)
        self.innovation_cov = innovation_cov
        self.state_cov = solve_discrete_lyapunov(self.transition, self.loading @ innovation_cov @ self.loading.T)
        self.score_cov = self.design @ self.state_cov @ self.design.T

    @classmethod
    def of_one_farm(cls, arma: Arma) -> Process:
        """The process whose innovations have unit variance."""
        return cls([arma], np.eye(1))

    @classmethod
    def with_correlation(cls, armas: Sequence[Arma], correlation: np.ndarray) -> Process:
        """The process whose scores have unit variance and, as nearly as the ARMAs allow, that correlation."""
        # Cov(z_i, z_j) is Cov(e_i, e_j) times a gain that depends on the two ARMAs alone.
        gain = cls(armas, np.ones_like(correlation)).score_cov
        to_unit_variance = np.outer(np.diag(gain), np.diag(gain)) ** -0.5
        innovation_correlation = np.clip(correlation / (gain * to_unit_variance), -1, 1)
        # Found pair by pair, these need not form a correlation matrix, so they are made definite and scaled again.
        eigenvalues, vectors = np.linalg.eigh(innovation_correlation)
        definite = (vectors * np.maximum(eigenvalues, MIN_EIGENVALUE)) @ vectors.T
        deviation_products = np.sqrt(np.outer(np.diag(definite), np.diag(definite)))
        return cls(armas, to_unit_variance * definite / deviation_products)

    def filter(self, scores: np.ndarray) -> FilterResults:
        """statsmodels' Kalman filter over scores of time × farm, with NaN for gaps."""
        from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

        farms, states = self.design.shape
        kalman = KalmanFilter(farms, states, k_posdef=farms)
        kalman.bind(np.array(scores, order="C"))
        kalman["design"] = self.design
        kalman["transition"] = self.transition
        kalman["selection"] = self.loading
        kalman["state_cov"] = self.innovation_cov
        kalman.initialize_known(np.zeros(states), self.state_cov)
        return kalman.filter()

    def simulate(self, steps: int, count: int, rng: np.random.Generator, past: np.ndarray | None) -> np.ndarray:
        """Scores of farm × time × path that carry on from `past` (time × farm), or are stationary without it."""
        mean, cov = np.zeros(len(self.transition)), self.state_cov
        if past is not None:
            filtered = self.filter(past)
            mean, cov = filtered.predicted_state[:, -1], filtered.predicted_state_cov[:, :, -1]
        state = mean[:, None] + matrix_sqrt(cov) @ rng.standard_normal((len(mean), count))
        noise_to_state = self.loading @ matrix_sqrt(self.innovation_cov)
        scores = np.empty((len(self.design), steps, count))
        for step in range(steps):
            scores[:, step] = self.design @ state
            state = self.transition @ state + noise_to_state @ rng.standard_normal((len(self.design), count))
        return scores


def matrix_sqrt(cov: np.ndarray) -> np.ndarray:
    """The symmetric square root. It exists for a singular matrix, and is unique, so a seed fixes the paths."""
    eigenvalues, vectors = np.linalg.eigh(cov)
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
