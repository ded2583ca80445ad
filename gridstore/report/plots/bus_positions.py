"""Where to draw each bus."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

_PIVOTS = 40
_MOST_TO_REFINE = 1500  # refining takes time and memory for every pair of buses


def positions(net: Any, links: np.ndarray) -> np.ndarray:
    """(bus × 2) from geodata, or computed if most buses have none. `links` holds pairs of bus rows."""
    count = len(net.bus)
    graph = sp.csr_matrix((np.ones(len(links)), (links[:, 0], links[:, 1])), shape=(count, count))
    xy = np.array([_point(geo) for geo in net.bus.get("geo", [None] * count)])
    known = np.isfinite(xy).all(axis=1)
    if len(np.unique(xy[known], axis=0)) < 2 or known.mean() < 0.5:
        return _computed(graph)
    if not known.all():
        # A bus without a place joins the nearest one that has one.
        sources = csgraph.dijkstra(
            graph, directed=False, indices=np.flatnonzero(known), min_only=True, return_predecessors=True
        )[2]
        xy = np.where(sources[:, None] >= 0, xy[np.maximum(sources, 0)], xy[known].min(axis=0))
    return xy


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError, IndexError):
        return np.nan, np.nan


def _hops(graph: Any, buses: np.ndarray) -> np.ndarray:
    hops = csgraph.dijkstra(graph, directed=False, unweighted=True, indices=buses)
    # Islands stand just beyond the farthest connected bus.
    return np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1)


def _computed(graph: Any) -> np.ndarray:
    """Distances on paper that follow the number of branches between buses: pivot MDS, then stress majorisation."""
    count, rng = graph.shape[0], np.random.default_rng(0)
    if count < 3:
        return np.c_[np.arange(count), np.zeros(count)]
    squares = _hops(graph, rng.permutation(count)[:_PIVOTS]) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    xy = directions[:2].T * np.sqrt(sizes[:2])
    # The jitter parts buses that have the same neighbours.
    xy = xy * np.sqrt(squares.max()) / np.ptp(xy[:, 0]) + rng.normal(0, 0.1, xy.shape)
    if count > _MOST_TO_REFINE:
        return xy
    hops, xy = _hops(graph, np.arange(count)).astype(np.float32), xy.astype(np.float32)
    np.fill_diagonal(hops, np.inf)
    pull, push = hops**-2, 1 / hops
    for _ in range(100 if count < 300 else 20):
        dx, dy = (along[:, None] - along for along in xy.T)
        away = push / np.sqrt(dx * dx + dy * dy + 1e-9)
        xy = (pull @ xy + away.sum(axis=1, keepdims=True) * xy - away @ xy) / pull.sum(axis=1, keepdims=True)
    return xy
