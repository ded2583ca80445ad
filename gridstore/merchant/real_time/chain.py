"""A Markov chain of the price's deviation from its baseline, whose moves lean with the time of day and the like.

A state is a pair: the present deviation's class, and the trend, which is a fading mean of recent classes' scores.
A class's score is its middle rank on the scale of a standard normal variable.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

# The scores at which classes part. They reach further up than down, as prices do.
CLASS_EDGE_SCORES = np.array([-2.7, -2.1, -1.6, -1.2, -0.8, -0.4, 0, 0.4, 0.8, 1.15, 1.45, 1.75, 2.05, 2.35, 2.65, 3.0])
MIN_CLASS_SIZE = 5
TREND_SCORES = (-1.8, -0.8, 0.0, 0.8, 1.8)
TREND_MEMORY_H = 1.5
PRIOR_MOVES = 8.0  # a state's own moves outweigh a simpler model's once there are this many
PRIOR_CLASS_MOVES = 2  # added to a class's counted and expected moves, so that a rare move keeps a ratio near 1
SURPRISE_SHARE = 0.05  # the share of moves that may go to any class, whatever the autoregression says
MIN_SCORE_SPREAD = 1e-3  # for scores that the autoregression explains exactly
TILT_SPREAD = 0.2  # how far a condition is expected to shift a class's log-odds, before the history is seen
TILT_SMOOTHNESS = 1.0  # classes whose scores are this close lean alike
TILT_OWN_SHARE = 0.05  # the part of a class's leaning that it shares with no other
MAX_LOG_ODDS = 30  # keeps the search within single precision
TILT_ITERATIONS = 25
MAX_TILT_MOVES = 60_000  # more would take time and change little


@dataclass(frozen=True)
class Classes:
    """Ranges of the deviation: where they part, and each one's mean, share of the time and score."""

    edges: np.ndarray
    means: np.ndarray
    shares: np.ndarray
    scores: np.ndarray

    @classmethod
    def fit(cls, deviations: np.ndarray) -> Classes:
        ranks = ndtr(CLASS_EDGE_SCORES)
        ranks = ranks[np.minimum(ranks, 1 - ranks) * len(deviations) >= MIN_CLASS_SIZE]
        # Each edge is a value that occurs and belongs to the class below, so no class is empty.
        edges = np.unique(np.quantile(deviations, ranks, method="lower"))
        edges = edges[edges < deviations.max()]
        members = np.searchsorted(edges, deviations)
        sizes = np.bincount(members)
        shares = sizes / len(deviations)
        return cls(edges, np.bincount(members, deviations) / sizes, shares, ndtri(shares.cumsum() - shares / 2))

    def of(self, deviations: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, deviations)


def trend_weight(hours: float) -> float:
    """The share of the trend that a price replaces if it holds for so long."""
    return float(1 - np.exp(-hours / TREND_MEMORY_H))


@dataclass(frozen=True)
class Chain:
    """Moves over one length of time. States are numbered by class, and within a class by trend.

    Attributes:
        matrix: State × next state, the chances under average conditions.
        leanings: Condition × next class, the change in the log-odds for each unit of the condition.
    """

    matrix: np.ndarray
    leanings: np.ndarray

    @classmethod
    def fit(
        cls, classes: Classes, members: np.ndarray, trends: np.ndarray, conditions: np.ndarray, lag: int, hours: float
    ) -> Chain:
        """Count the moves over `lag` prices, which take `hours`, and then fit how they lean with the conditions."""
        before, after = members[:-lag], members[lag:]
        nearness = _nearness(trends[:-lag])
        chances = _count_moves(classes, before, nearness, after)

        some = np.random.default_rng(0).permutation(len(after))[:MAX_TILT_MOVES]
        untilted = np.einsum("nm,nmj->nj", nearness[some], chances[before[some]])
        leanings = _fit_leanings(classes, untilted, conditions[lag:][some], after[some])

        state_trends = np.array(TREND_SCORES)[:, None]
        next_trends = state_trends + trend_weight(hours) * (classes.scores - state_trends)
        matrix = chances[:, :, :, None] * _nearness(next_trends)
        states = len(classes.means) * len(TREND_SCORES)
        return cls(np.asfortranarray(matrix.reshape(states, states), np.float32), leanings)

    def tilts(self, conditions: np.ndarray) -> np.ndarray:
        """Stage × next state, the factor on the odds of moving there."""
        return np.asarray(np.exp(conditions @ self.leanings, dtype=np.float32).repeat(len(TREND_SCORES), axis=1))


def _nearness(trends: np.ndarray) -> np.ndarray:
    """Each trend shared between the two of `TREND_SCORES` around it, along a new last axis."""
    return np.stack([np.interp(trends, TREND_SCORES, corner) for corner in np.eye(len(TREND_SCORES))], axis=-1)


def _count_moves(classes: Classes, before: np.ndarray, nearness: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Class × trend × next class. A rare state borrows from its class, and a rare class from an autoregression."""
    size = len(classes.means)
    counts = [np.bincount(before * size + after, share, size**2).reshape(size, size) for share in nearness.T]
    by_state = np.stack(counts, axis=1)

    trends = nearness @ np.array(TREND_SCORES)
    predictors = np.column_stack([classes.scores[before], trends])
    slopes = np.linalg.lstsq(predictors, classes.scores[after], rcond=None)[0]
    spread = (classes.scores[after] - predictors @ slopes).std() + MIN_SCORE_SPREAD
    expected = np.add.outer(slopes[0] * classes.scores, slopes[1] * np.array(TREND_SCORES))
    edge_scores = ndtri(classes.shares.cumsum()[:-1])
    below_edge = ndtr((edge_scores - expected[:, :, None]) / spread)
    regression = np.diff(below_edge, axis=2, prepend=0, append=1)

    # Scale the regression so that it agrees with each class's counts, which have the spikes and the repeats.
    visits = by_state.sum(axis=2, keepdims=True)
    regression = (1 - SURPRISE_SHARE) * regression + SURPRISE_SHARE * classes.shares
    counted_moves, expected_moves = by_state.sum(axis=1), (visits * regression).sum(axis=1)
    ratio = (counted_moves + PRIOR_CLASS_MOVES) / (expected_moves + PRIOR_CLASS_MOVES)
    prior = regression * ratio[:, None]
    prior /= prior.sum(axis=2, keepdims=True)
    return np.asarray((by_state + PRIOR_MOVES * prior) / (visits + PRIOR_MOVES))


def _fit_leanings(classes: Classes, untilted: np.ndarray, conditions: np.ndarray, after: np.ndarray) -> np.ndarray:
    """A multinomial logit on top of the counted chances, with a prior under which near classes lean alike."""
    distances = np.subtract.outer(classes.scores, classes.scores) / TILT_SMOOTHNESS
    likeness = np.exp(-(distances**2) / 2) + TILT_OWN_SHARE * np.eye(len(distances))
    precision = np.linalg.inv(TILT_SPREAD**2 * likeness)
    # The search runs in coordinates in which the curvature is about 1, and so needs few iterations.
    curvature = np.diag(untilted.sum(axis=0)) - untilted.T @ untilted + precision
    to_leanings = np.linalg.inv(np.linalg.cholesky(curvature))
    observed = conditions.T @ np.eye(len(distances))[after]
    x, chances = conditions.T.astype(np.float32), np.ascontiguousarray(untilted.T, np.float32)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        leanings = point.reshape(observed.shape) @ to_leanings
        log_odds = leanings.T.astype(np.float32) @ x
        odds = np.exp(log_odds.clip(-MAX_LOG_ODDS, MAX_LOG_ODDS))
        odds *= chances
        totals = odds.sum(axis=0)
        pull = leanings @ precision
        value = np.log(totals).sum(dtype=float) + (leanings * (pull / 2 - observed)).sum()
        gradient = (x / totals) @ odds.T - observed + pull
        return value, (gradient @ to_leanings.T).ravel()

    found = minimize(loss, np.zeros(observed.size), jac=True, method="L-BFGS-B", options={"maxfun": TILT_ITERATIONS})
    return np.asarray(found.x.reshape(observed.shape) @ to_leanings)
