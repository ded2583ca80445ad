"""The least that limits must give way for a model to have a solution.

Each such limit becomes elastic: its row gets two slack variables, for the excess above and below, at a price.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from gridstore.solvers.compile import CompiledModel
from gridstore.solvers.ipopt import NOT_LAZY, Programme
from gridstore.solvers.matrix_form import Data, Rows, Scales


def least_violation(model: pyo.Block, limits: Sequence[tuple[ConstraintData | VarData, float]]) -> np.ndarray | None:
    """Minimise Σ weight · |excess| over (constraint or bounded variable, weight) pairs.

    Returns each limit's excess (negative below its lower side) and leaves that point in the model,
    or returns None if even this has no solution.
    """
    compiled = CompiledModel(model)
    item_ids = [id(item) for item, _ in limits]

    # A variable's bounds move into a row of their own, where a slack can widen them.
    columns = [compiled.column_of[item_id] for item_id in item_ids if item_id in compiled.column_of]
    row_of = dict(compiled.row_of)
    for row, column in enumerate(columns, len(compiled.rows.offset)):
        row_of[id(compiled.variables[column])] = row
    rows = _with_bound_rows(compiled.rows, columns)
    data = _with_bounds_moved(compiled.data(), columns)
    x_scale, row_scale = compiled.scales()
    row_scale = np.concatenate([row_scale, x_scale[columns]])

    # A limit that is deactivated, or whose variable is in no row, is not in the compiled model.
    is_compiled = np.array([item_id in row_of for item_id in item_ids], dtype=bool)
    elastic_rows = np.array([row_of[item_id] for item_id in item_ids if item_id in row_of], dtype=int)
    weights = np.array([weight for _, weight in limits])[is_compiled]
    rows = _with_slack_columns(rows, elastic_rows, weights)
    data = _with_slack_bounds(data, elastic_rows)
    slack_scale = row_scale[elastic_rows]
    scales = Scales(np.concatenate([x_scale, slack_scale, slack_scale]), row_scale)

    programme = Programme(rows, scales, np.full(len(row_scale), NOT_LAZY), "ipopt", {}, log=False)
    if not programme.solve(data).optimal:
        return None
    x, above, below = np.split(programme.x, [len(x_scale), len(x_scale) + len(elastic_rows)])
    compiled.store(x)
    excess = np.zeros(len(limits))
    excess[is_compiled] = above - below
    return excess


def _with_bound_rows(rows: Rows, columns: list[int]) -> Rows:
    """The rows with an objective of 0, followed by one for each of the variables in `columns`."""
    row_count, variable_count = rows.linear.shape
    keep = np.ones(row_count)
    keep[0] = 0.0
    without_objective = sp.diags_array(keep)
    bound_rows = sp.eye_array(variable_count, format="csr")[columns]
    no_terms = sp.csr_array((len(columns), rows.weights.shape[1]))
    return Rows(
        offset=np.concatenate([[0.0], rows.offset[1:], np.zeros(len(columns))]),
        linear=sp.vstack([without_objective @ rows.linear, bound_rows]),
        weights=sp.csr_array(sp.vstack([without_objective @ rows.weights, no_terms])),
        terms=rows.terms,
    )


def _with_bounds_moved(data: Data, columns: list[int]) -> Data:
    """The variables in `columns` are free, and their bounds limit the new rows."""
    x_low, x_high = data.x_low.copy(), data.x_high.copy()
    x_low[columns] = -np.inf
    x_high[columns] = np.inf
    row_low = np.concatenate([data.row_low, data.x_low[columns]])
    row_high = np.concatenate([data.row_high, data.x_high[columns]])
    return replace(data, x_low=x_low, x_high=x_high, row_low=row_low, row_high=row_high)


def _with_slack_columns(rows: Rows, elastic_rows: np.ndarray, weights: np.ndarray) -> Rows:
    """Each elastic row becomes row − above + below, and the objective Σ weight · (above + below)."""
    count = len(elastic_rows)
    shape = (len(rows.offset), count)
    slacks = np.arange(count)
    in_rows = sp.csr_array((np.ones(count), (elastic_rows, slacks)), shape=shape)
    in_objective = sp.csr_array((weights, (np.zeros(count, dtype=int), slacks)), shape=shape)
    above, below = in_objective - in_rows, in_objective + in_rows
    return replace(rows, linear=sp.hstack([rows.linear, above, below], format="csr"))


def _with_slack_bounds(data: Data, elastic_rows: np.ndarray) -> Data:
    """Slacks start at 0 and are not negative. One for a side that has no limit stays at 0."""
    sides = np.concatenate([data.row_high[elastic_rows], data.row_low[elastic_rows]])
    zeros = np.zeros(len(sides))
    slack_high = np.where(np.isfinite(sides), np.inf, 0.0)
    return replace(
        data,
        x=np.concatenate([data.x, zeros]),
        x_low=np.concatenate([data.x_low, zeros]),
        x_high=np.concatenate([data.x_high, slack_high]),
    )
