"""The least that limits must give way for a model to have a solution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridstore.solvers.compile import CompiledModel, Data, Rows
from gridstore.solvers.ipopt import Programme


def least_violation(model: Any, limits: Sequence[tuple[Any, float]]) -> np.ndarray | None:
    """Minimise Σ weight · |excess| over (constraint or bounded variable, weight) pairs.

    Returns each limit's excess (negative below its lower side) and leaves that point in the model,
    or returns None if even this has no solution.
    """
    compiled = CompiledModel(model)
    rows, data = compiled.rows, compiled.data()
    x_scale, row_scale = compiled.scales()
    height, width = rows.linear.shape

    # A variable's bounds move into a row of their own, where a slack can widen them.
    columns = [compiled.column_of[id(item)] for item, _ in limits if id(item) in compiled.column_of]
    row_of = compiled.row_of | {id(compiled.variables[c]): row for row, c in enumerate(columns, height)}
    present = np.array([id(item) in row_of for item, _ in limits], dtype=bool)
    elastic = np.array([row_of[id(item)] for item, _ in limits if id(item) in row_of], dtype=int)
    weights = np.array([weight for _, weight in limits])[present]
    x_low, x_high = data.x_low.copy(), data.x_high.copy()
    low, high = np.r_[data.low, x_low[columns]], np.r_[data.high, x_high[columns]]
    x_low[columns], x_high[columns] = -np.inf, np.inf
    row_scale = np.r_[row_scale, x_scale[columns]]

    count, total = len(elastic), len(low)
    above = sp.csr_array((-np.ones(count), (elastic, np.arange(count))), shape=(total, count))
    price = sp.csr_array((weights, (np.zeros(count, dtype=int), np.arange(count))), shape=(total, count))
    without_objective = sp.diags_array(np.r_[0.0, np.ones(height - 1)])
    linear = sp.vstack([without_objective @ rows.linear, sp.eye_array(width, format="csr")[columns]])
    terms = sp.vstack([without_objective @ rows.weights, sp.csr_array((len(columns), rows.weights.shape[1]))])
    relaxed = Rows(
        np.r_[0.0, rows.offset[1:], np.zeros(len(columns))],
        sp.hstack([linear, price + above, price - above], format="csr"),
        sp.csr_array(terms),
        rows.terms,
    )
    zeros = np.zeros(2 * count)
    room = np.where(np.isfinite(np.r_[high[elastic], low[elastic]]), np.inf, 0.0)
    scales = np.r_[x_scale, row_scale[elastic], row_scale[elastic]], row_scale
    programme = Programme(relaxed, scales, np.full(total, -1), "ipopt", {}, log=False)
    start = Data(np.r_[data.x, zeros], np.r_[x_low, zeros], np.r_[x_high, room], low, high, data.numbers)
    if not programme.solve(start).optimal:
        return None
    x, over, under = np.split(programme.x, [width, width + count])
    compiled.store(x)
    excess = np.zeros(len(limits))
    excess[present] = over - under
    return excess
