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
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from gridstore.errors import InputError, suggestion
from gridstore.scenarios.checks import AnyKey, Key

# Distances this close, as a share of their size, are equal: rounding must not decide a tie.
TIE_TOLERANCE = 1e-12
# A tile of candidates × scenarios that stays in the processor's cache.
TILE_CANDIDATES = 128
TILE_SCENARIOS = 1024
FLOAT32_EPSILON = float(np.finfo(np.float32).eps)
UNDERFLOW_MARGIN = 1e-18


class Reduction(NamedTuple):
    """The rows that are kept, their new probabilities, and the Kantorovich distance to all rows."""

    kept: np.ndarray
    probabilities: np.ndarray
    distance: float


def series_factors(
    arrays: Mapping[Key, np.ndarray], probabilities: np.ndarray, weights: Mapping[AnyKey, float] | None
) -> dict[Key, float]:
    """What each series is multiplied by before distances are taken."""
    if weights is not None and not hasattr(weights, "items"):
        raise InputError(f"weights must map the key of a series to its factor, not be a {type(weights).__name__}.")
    if len(arrays) > 1:
        factors = {key: 1 / _spread(values, probabilities) for key, values in arrays.items()}
    else:
        factors = dict.fromkeys(arrays, 1.0)
    given = () if weights is None else weights.items()
    for key, weight in given:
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


def fast_forward(points: np.ndarray, factors: np.ndarray, probabilities: np.ndarray, n: int) -> Reduction:
    """Keep `n` rows of `points`, which has a row for each scenario. `factors` scales the columns."""
    rows, probabilities = _merge_duplicates(points, probabilities)
    if n >= len(rows):
        return Reduction(rows, probabilities, 0.0)
    # The tiles are too small to share: on a busy machine, threads that wait for each other are ten times slower.
    with threadpool_limits(1, user_api="blas"):
        selected = _select(_Metric(points[rows], factors, probabilities), n)
    return selected._replace(kept=rows[selected.kept])


def _select(metric: _Metric, n: int) -> Reduction:
    """Keep one scenario in each of `n` rounds. Every other one gives its probability to the nearest of them."""
    count = len(metric.points)
    kept = [_best_candidate(metric, np.arange(count), np.full(count, np.inf), None)]
    nearest = metric.distances(kept[0])
    nearest_kept = np.zeros(count, dtype=int)  # for each scenario, a position in `kept`
    gain_bounds = np.full(count, np.inf)
    while len(kept) < n:
        candidates = np.delete(np.arange(count), kept)
        choice = _best_candidate(metric, candidates, gain_bounds, nearest)
        distances = metric.distances(choice)
        nearest_kept[distances < nearest * (1 - TIE_TOLERANCE)] = len(kept)
        nearest = np.minimum(nearest, distances)
        kept.append(choice)
    probabilities = np.bincount(nearest_kept, metric.probabilities, minlength=n)
    return Reduction(np.array(kept), probabilities, float(metric.probabilities @ nearest))


def _merge_duplicates(points: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each group of identical rows, and the group's probability."""
    first_row: dict[bytes, int] = {}
    # Adding 0 turns −0.0 into 0.0.
    group = [first_row.setdefault((point + 0.0).tobytes(), row) for row, point in enumerate(points)]
    rows = np.array(list(first_row.values()))
    return rows, np.bincount(group, probabilities)[rows]


def _best_candidate(metric: _Metric, candidates: np.ndarray, bounds: np.ndarray, nearest: np.ndarray | None) -> int:
    """The first candidate with the largest gain. Tightens `bounds`, the upper bounds on gains, on the way."""
    distance_so_far = None if nearest is None else float(metric.probabilities @ nearest)
    if distance_so_far == 0:
        return int(candidates[0])
    gains: dict[int, float] = {}
    gain_to_beat = -math.inf
    queue = candidates[np.argsort(-bounds[candidates])]
    for start in range(0, len(queue), TILE_CANDIDATES):
        batch = queue[start : start + TILE_CANDIDATES]
        batch = batch[bounds[batch] >= gain_to_beat]
        if not len(batch):
            break
        bounds[batch] = np.minimum(bounds[batch], metric.gain_bounds(batch, nearest))
        for candidate in batch[np.argsort(-bounds[batch])].tolist():
            if bounds[candidate] < gain_to_beat:
                break
            gain = metric.gain(candidate, nearest)
            gains[candidate] = bounds[candidate] = gain
            scale = -gain if distance_so_far is None else distance_so_far
            gain_to_beat = max(gain_to_beat, gain - TIE_TOLERANCE * scale)
    return min(candidate for candidate, gain in gains.items() if gain >= gain_to_beat)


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
        self.scale = float(np.abs(centred).max())
        centred /= self.scale
        # Shrinking the squares by more than the product can err keeps every distance below the true one.
        squares = (centred**2).sum(axis=1) * (1 - (points.shape[1] + 16) * FLOAT32_EPSILON)
        ones = np.ones(len(points))
        # Row u of `left` times column x of `right` is the squared distance between the two.
        self.left = np.column_stack([-2 * centred, squares, ones]).astype(np.float32)
        self.right = np.vstack([centred.T, ones, squares]).astype(np.float32, order="C")
        self.probabilities_float32 = probabilities.astype(np.float32)

    def distances(self, row: int) -> np.ndarray:
        # Differences are taken before scaling, which loses nothing to a large offset.
        return cdist(self.points[[row]], self.points, w=self.squared_factors)[0]

    def gain(self, row: int, nearest: np.ndarray | None) -> float:
        distances = self.distances(row)
        savings = -distances if nearest is None else (nearest - distances).clip(0)
        return float((self.probabilities * savings).sum())

    def gain_bounds(self, rows: np.ndarray, nearest: np.ndarray | None) -> np.ndarray:
        """Numbers just above the gains of `rows`."""
        scaled_nearest = None
        if nearest is not None:
            scaled_nearest = (nearest * ((1 + FLOAT32_EPSILON) / self.scale)).astype(np.float32)
        left = self.left[rows]
        total = np.zeros(len(rows))
        # NumPy's maximum is several times quicker against an array than against a number.
        zeros = np.zeros((len(rows), TILE_SCENARIOS), dtype=np.float32)
        for start in range(0, len(self.points), TILE_SCENARIOS):
            part = slice(start, start + TILE_SCENARIOS)
            tile = left @ self.right[:, part]
            zero = zeros[:, : tile.shape[1]]
            np.sqrt(np.maximum(tile, zero, out=tile), out=tile)
            if scaled_nearest is not None:
                np.maximum(np.subtract(scaled_nearest[part], tile, out=tile), zero, out=tile)
            total += tile @ self.probabilities_float32[part]
        if scaled_nearest is None:
            total = -total
        rounding_margin = np.abs(total) * TILE_SCENARIOS * FLOAT32_EPSILON  # for each tile's sum
        return (total + rounding_margin + UNDERFLOW_MARGIN) * self.scale
