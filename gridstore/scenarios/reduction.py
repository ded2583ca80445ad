"""Fast forward selection: keep, one at a time, the scenario that most lowers Σ p[k] · min over kept u of |x[k] − x[u]|.

The choice is that of the plain algorithm, but no table of all distances is ever held. Two upper bounds on a
candidate's gain spare most of the work, and only exact gains decide:

- its gain in an earlier round, since gains only shrink as scenarios are kept (submodularity);
- its gain from single-precision matrix products, with every rounding error counted in its favour.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from gridstore.errors import InputError, suggestion
from gridstore.scenarios.checks import Key

# Distances this close, as a share of their size, are equal: rounding must not decide a tie.
TIE = 1e-12
# A tile of candidates × scenarios that stays in the processor's cache.
CANDIDATES, SCENARIOS = 128, 1024
EPSILON = float(np.finfo(np.float32).eps)


def series_factors(
    arrays: Mapping[Key, np.ndarray], probabilities: np.ndarray, weights: Mapping[Key, float] | None
) -> dict[Key, float]:
    """What each series is multiplied by before distances are taken."""
    if weights is not None and not hasattr(weights, "items"):
        raise InputError(f"weights must map the key of a series to its factor, not be a {type(weights).__name__}.")
    factors = {key: 1 / _spread(values, probabilities) if len(arrays) > 1 else 1.0 for key, values in arrays.items()}
    for key, weight in () if weights is None else weights.items():
        if key not in arrays:
            raise InputError(f"weights names {key!r}, which is no series of this set.{suggestion(key, arrays)}")
        if not isinstance(weight, Real) or not 0 <= float(weight) < math.inf:
            raise InputError(f"The weight of {key!r} is {weight!r}, but must be a finite number, 0 or more.")
        factors[key] = float(weight)
    if not any(factors.values()):
        raise InputError("All weights are 0, so nothing tells the scenarios apart.")
    return {key: factor for key, factor in factors.items() if factor}


def _spread(values: np.ndarray, probabilities: np.ndarray) -> float:
    """The root of the variance across scenarios, averaged over time; 1 if there is none."""
    # Measured from one scenario first, so that a constant series gives exactly 0 and not rounding noise.
    deviation = values - values[:, [np.argmax(probabilities)]]
    deviation -= (deviation @ probabilities)[:, None]
    return math.sqrt((deviation**2 @ probabilities).mean()) or 1.0


def fast_forward(
    points: np.ndarray, factors: np.ndarray, probabilities: np.ndarray, n: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The kept rows of `points`, their new probabilities and the distance. `factors` scales the columns."""
    rows, probabilities = _distinct(points, probabilities)
    if n >= len(rows):
        return rows, probabilities, 0.0
    # The tiles are too small to share: on a busy machine, threads that wait for each other are ten times slower.
    with threadpool_limits(1, user_api="blas"):
        kept, owner, nearest = _select(_Metric(points[rows], factors, probabilities), n)
    return rows[kept], np.bincount(owner, probabilities, minlength=n), float(probabilities @ nearest)


def _select(metric: _Metric, n: int) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The kept scenarios; and for every scenario, which of them is nearest and how far it is."""
    count = len(metric.points)
    kept = [_best(metric, np.arange(count), np.full(count, np.inf), None)]
    nearest = metric.distances(kept[0])
    owner = np.zeros(count, dtype=int)
    bounds = np.full(count, np.inf)
    while len(kept) < n:
        choice = _best(metric, np.delete(np.arange(count), kept), bounds, nearest)
        distances = metric.distances(choice)
        owner[distances < nearest * (1 - TIE)] = len(kept)
        nearest = np.minimum(nearest, distances)
        kept.append(choice)
    return kept, owner, nearest


def _distinct(points: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each group of identical rows, and the group's probability."""
    first: dict[bytes, int] = {}
    # Adding 0 turns −0.0 into 0.0.
    group = [first.setdefault((point + 0.0).tobytes(), row) for row, point in enumerate(points)]
    rows = np.array(list(first.values()))
    return rows, np.bincount(group, probabilities)[rows]


def _best(metric: _Metric, candidates: np.ndarray, bounds: np.ndarray, nearest: np.ndarray | None) -> int:
    """The first candidate with the largest gain. Tightens `bounds`, the upper bounds on gains, on the way."""
    remaining = None if nearest is None else float(metric.probabilities @ nearest)
    if remaining == 0:
        return int(candidates[0])
    gains: dict[int, float] = {}
    needed = -math.inf
    queue = candidates[np.argsort(-bounds[candidates])]
    for start in range(0, len(queue), CANDIDATES):
        batch = queue[start : start + CANDIDATES]
        batch = batch[bounds[batch] >= needed]
        if not len(batch):
            break
        bounds[batch] = np.minimum(bounds[batch], metric.gain_bounds(batch, nearest))
        for candidate in batch[np.argsort(-bounds[batch])].tolist():
            if bounds[candidate] < needed:
                break
            gain = gains[candidate] = bounds[candidate] = metric.gain(candidate, nearest)
            needed = max(needed, gain - TIE * (remaining or -gain))
    return min(candidate for candidate, gain in gains.items() if gain >= needed)


class _Metric:
    """Distances and gains. `nearest` is each scenario's distance to those kept so far.

    In the first round it is None, and a candidate's gain is minus its mean distance to all scenarios.
    """

    def __init__(self, points: np.ndarray, factors: np.ndarray, probabilities: np.ndarray) -> None:
        self.points = np.ascontiguousarray(points)
        self.squared_factors = factors**2
        self.probabilities = probabilities
        # |x − u|² = |x|² + |u|² − 2 x·u cancels badly far from the origin, so centre the data.
        centred = (points - np.median(points, axis=0)) * factors
        self.unit = float(np.abs(centred).max())
        centred /= self.unit
        # Shrinking the squares by more than the product can err keeps every distance below the true one.
        squares = (centred**2).sum(axis=1) * (1 - (points.shape[1] + 16) * EPSILON)
        ones = np.ones(len(points))
        self.left = np.column_stack([-2 * centred, squares, ones]).astype(np.float32)
        self.right = np.vstack([centred.T, ones, squares]).astype(np.float32, order="C")
        self.chances = probabilities.astype(np.float32)

    def distances(self, row: int) -> np.ndarray:
        # Differences are taken before scaling, which loses nothing to a large offset.
        return cdist(self.points[[row]], self.points, w=self.squared_factors)[0]

    def gain(self, row: int, nearest: np.ndarray | None) -> float:
        distances = self.distances(row)
        return float((self.probabilities * (-distances if nearest is None else (nearest - distances).clip(0))).sum())

    def gain_bounds(self, rows: np.ndarray, nearest: np.ndarray | None) -> np.ndarray:
        """Numbers just above the gains of `rows`."""
        reach = None if nearest is None else (nearest * ((1 + EPSILON) / self.unit)).astype(np.float32)
        left, total = self.left[rows], np.zeros(len(rows))
        # NumPy's maximum is several times quicker against an array than against a number.
        zeros = np.zeros((len(rows), SCENARIOS), dtype=np.float32)
        for start in range(0, len(self.points), SCENARIOS):
            part = slice(start, start + SCENARIOS)
            tile = left @ self.right[:, part]
            zero = zeros[:, : tile.shape[1]]
            np.sqrt(np.maximum(tile, zero, out=tile), out=tile)
            if reach is not None:
                np.maximum(np.subtract(reach[part], tile, out=tile), zero, out=tile)
            total += tile @ self.chances[part]
        if reach is None:
            total = -total
        # The two margins cover the rounding of each tile's sum, and underflow.
        return (total + np.abs(total) * SCENARIOS * EPSILON + 1e-18) * self.unit
