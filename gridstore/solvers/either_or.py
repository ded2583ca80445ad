"""Choose one of each pair of variables, by a mixed-integer solve of the model's tangent at its point."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridstore.solvers.compile import CompiledModel
from gridstore.solvers.evaluator import Evaluator

TIME_LIMIT_S = 20.0
# Relative gaps. The tangent of a nonlinear model is itself an approximation, so proving more is idle.
EXACT_GAP, TANGENT_GAP = 1e-7, 1e-4


def _add_rows(highs: Any, matrix: sp.csr_array, low: np.ndarray, high: np.ndarray) -> None:
    highs.addRows(len(low), low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)


def _add_switches(highs: Any, first: np.ndarray, second: np.ndarray, bound: np.ndarray) -> None:
    """first ≤ its bound · u and second ≤ its bound · (1 − u), with u binary"""
    count, start = len(first), highs.getNumCol()
    switch, rows = start + np.arange(count), np.arange(2 * count)
    highs.addVars(count, np.zeros(count), np.ones(count))
    highs.changeColsIntegrality(count, switch, np.ones(count, dtype=np.uint8))
    entries = np.r_[np.ones(2 * count), -bound[first], bound[second]]
    matrix = sp.csr_array((entries, (np.r_[rows, rows], np.r_[first, second, switch, switch])))
    _add_rows(highs, matrix, np.full(2 * count, -np.inf), np.r_[np.zeros(count), bound[second]])


def choose(model: Any, pairs: Sequence[tuple[Any, Any]], suspects: np.ndarray) -> np.ndarray | None:
    """For pairs of variables in [0, bound], whether the first (True) or the second should be the positive one.

    Only the `suspects` get a binary at first; other pairs get one when the answer uses both of them. The
    choice is optimal for a linear model that finishes in time. None means that no choice was found.
    """
    import highspy

    compiled = CompiledModel(model)
    data, (x_scale, row_scale) = compiled.data(), compiled.scales()
    f = Evaluator(compiled.rows, np.arange(1, len(row_scale)), x_scale, row_scale)
    f.set_numbers(data.numbers)
    z, bound = data.x * x_scale, data.x_high * x_scale
    jacobian, slopes = f.jacobian_matrix(z), f.gradient(z)
    intercept, per_cost = f.values(z)[1:] - jacobian @ z, 1e3 / (np.abs(slopes).max() or 1.0)

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", TANGENT_GAP if len(f.hessian_rows) else EXACT_GAP)
    highs.addVars(f.n, data.x_low * x_scale, bound)
    highs.changeColsCost(f.n, np.arange(f.n, dtype=np.int32), slopes * per_cost)
    highs.changeObjectiveOffset((f.values(z)[0] - slopes @ z) * per_cost)
    _add_rows(highs, jacobian, *((side * row_scale)[1:] - intercept for side in (data.low, data.high)))

    first, second = (np.array([compiled.column_of[id(pair[side])] for pair in pairs]) for side in (0, 1))
    switched, choice, deadline = np.zeros(len(pairs), dtype=bool), None, time.monotonic() + TIME_LIMIT_S
    while suspects.any() and (left_s := deadline - time.monotonic()) > 0:
        _add_switches(highs, first[suspects], second[suspects], bound)
        switched |= suspects
        highs.setOptionValue("time_limit", left_s)
        highs.run()
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            break
        found = np.array(highs.getSolution().col_value)
        choice = found[first] >= found[second]
        suspects = ~switched & (np.minimum(found[first], found[second]) > 1e-7)
        if len(f.hessian_rows):
            break
    return choice
