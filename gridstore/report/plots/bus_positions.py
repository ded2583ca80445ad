"""Where to draw each bus."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from gridstore.net_type import pandapowerNet

_MIN_SHARE_WITH_GEODATA = 0.5
_PIVOT_BUSES = 40
_MAX_BUSES_TO_REFINE = 1500  # refining takes time and memory for every pair of buses


def positions(net: pandapowerNet, links: np.ndarray) -> np.ndarray:
    """(bus × 2) from geodata, or computed if most buses have none. `links` holds pairs of bus rows."""
    count = len(net.bus)
    graph = sp.csr_matrix((np.ones(len(links)), (links[:, 0], links[:, 1])), shape=(count, count))
    xy = np.array([_coordinates(geo) for geo in net.bus.get("geo", [None] * count)])
    known = np.isfinite(xy).all(axis=1)
    if len(np.unique(xy[known], axis=0)) < 2 or known.mean() < _MIN_SHARE_WITH_GEODATA:
        return _computed_layout(graph)
    return xy if known.all() else _with_gaps_filled(xy, known, graph)


def _coordinates(geo: str | Mapping[str, Sequence[float]] | None) -> tuple[float, float]:
    """The x and y of a GeoJSON point, or NaN for anything else."""
    if geo is None:
        return np.nan, np.nan
    try:
        point = json.loads(geo) if isinstance(geo, str) else geo
        x, y = point["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError, IndexError):
        return np.nan, np.nan


def _with_gaps_filled(xy: np.ndarray, known: np.ndarray, graph: sp.csr_matrix) -> np.ndarray:
    """A bus without a place joins the nearest one that has one, or goes to the corner if it is connected to none."""
    _, _, nearest = csgraph.dijkstra(
        graph, directed=False, indices=np.flatnonzero(known), min_only=True, return_predecessors=True
    )
    connected = nearest >= 0
    corner = xy[known].min(axis=0)
    return np.where(connected[:, None], xy[np.maximum(nearest, 0)], corner)


def _computed_layout(graph: sp.csr_matrix) -> np.ndarray:
    """Places whose distances on paper follow the number of branches between the buses."""
    count = graph.shape[0]
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    xy = _pivot_scaling(graph)
    return xy if count > _MAX_BUSES_TO_REFINE else _stress_majorisation(graph, xy)


def _hops(graph: sp.csr_matrix, buses: np.ndarray) -> np.ndarray:
    """The number of branches from each of `buses` to every bus."""
    hops = csgraph.dijkstra(graph, directed=False, unweighted=True, indices=buses)
    # Islands stand just beyond the farthest connected bus.
    return np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1)


def _pivot_scaling(graph: sp.csr_matrix) -> np.ndarray:
    """A rough layout by multidimensional scaling of the hops from a few random buses."""
    rng = np.random.default_rng(0)
    pivots = rng.permutation(graph.shape[0])[:_PIVOT_BUSES]
    squares = _hops(graph, pivots) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    _, singular_values, directions = np.linalg.svd(centred, full_matrices=False)
    xy = directions[:2].T * np.sqrt(singular_values[:2])
    xy_in_hops = xy * np.sqrt(squares.max()) / np.ptp(xy[:, 0])
    # The jitter parts buses that have the same neighbours.
    return xy_in_hops + rng.normal(0, 0.1, xy.shape)


def _stress_majorisation(graph: sp.csr_matrix, start: np.ndarray) -> np.ndarray:
    """Improve a layout by lowering Σ (distance / hops − 1)² over all pairs of buses."""
    count = graph.shape[0]
    xy = start.astype(np.float32)
    hops = _hops(graph, np.arange(count)).astype(np.float32)
    np.fill_diagonal(hops, np.inf)
    weights = hops**-2
    inverse_hops = 1 / hops
    rounds = 100 if count < 300 else 20
    for _ in range(rounds):
        x, y = xy.T
        dx, dy = x[:, None] - x, y[:, None] - y
        repulsion = inverse_hops / np.sqrt(dx * dx + dy * dy + 1e-9)
        # Each bus moves to the weighted mean of the places where the others would have it.
        weighted_sum = weights @ xy + repulsion.sum(axis=1, keepdims=True) * xy - repulsion @ xy
        xy = weighted_sum / weights.sum(axis=1, keepdims=True)
    return xy
