"""Choose one of each pair of variables, by a mixed-integer solve of the model linearised at its present point."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.base.var import VarData

from gridstore.solvers.compile import CompiledModel
from gridstore.solvers.cost_scale import CostScale
from gridstore.solvers.evaluator import Evaluator
from gridstore.solvers.linear import add_rows

if TYPE_CHECKING:
    from highspy import Highs

TIME_LIMIT_S = 20.0
# Relative gaps. A nonlinear model's linearisation is itself an approximation, so proving more would be wasted.
LINEAR_MODEL_GAP = 1e-7
NONLINEAR_MODEL_GAP = 1e-4
STEEPEST_COST_SLOPE = 1e3  # the objective is scaled to this, or so that an ordinary slope is 1
ZERO_TOLERANCE = 1e-7  # a scaled variable above this counts as positive


def choose_sides(model: pyo.Block, pairs: Sequence[tuple[VarData, VarData]], suspects: np.ndarray) -> np.ndarray | None:
    """For pairs of variables in [0, bound], whether the first (True) or the second should be the positive one.

    Only the pairs flagged in `suspects` get a binary at first; others get one when the answer uses both of their
    variables. The choice is optimal for a linear model that finishes in time. None means that no choice was found.
    """
    import highspy

    compiled = CompiledModel(model)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    upper, is_linear = _add_linearisation(highs, compiled)
    highs.setOptionValue("mip_rel_gap", LINEAR_MODEL_GAP if is_linear else NONLINEAR_MODEL_GAP)

    first = np.array([compiled.column_of[id(variable)] for variable, _ in pairs])
    second = np.array([compiled.column_of[id(variable)] for _, variable in pairs])
    has_binary = np.zeros(len(pairs), dtype=bool)
    choice = None
    deadline = time.monotonic() + TIME_LIMIT_S
    while suspects.any():
        time_left_s = deadline - time.monotonic()
        if time_left_s <= 0:
            break
        _add_binaries(highs, first[suspects], second[suspects], upper)
        has_binary |= suspects
        highs.setOptionValue("time_limit", time_left_s)
        highs.run()
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            break
        z = np.array(highs.getSolution().col_value)
        choice = z[first] >= z[second]
        if not is_linear:
            break
        suspects = ~has_binary & (np.minimum(z[first], z[second]) > ZERO_TOLERANCE)
    return choice


def _add_linearisation(highs: Highs, compiled: CompiledModel) -> tuple[np.ndarray, bool]:
    """Give HiGHS each row as f(z₀) + f'(z₀) · (z − z₀), in scaled variables.

    Returns the variables' upper bounds, and whether the model was linear already.
    """
    data = compiled.data()
    x_scale, row_scale = compiled.scales()
    evaluator = Evaluator(compiled.rows, np.arange(1, len(row_scale)), x_scale, row_scale)
    evaluator.set_numbers(data.numbers)
    evaluator.set_fixed(data.x_low == data.x_high)
    z = data.x * x_scale
    values = evaluator.values(z)

    count = evaluator.variable_count
    upper = data.x_high * x_scale
    highs.addVars(count, data.x_low * x_scale, upper)

    slopes = evaluator.gradient(z)
    prices = CostScale.of(slopes, x_scale)
    # Beside a very high penalty, the ordinary prices must not sink below HiGHS's tolerance.
    cost_scale = max(STEEPEST_COST_SLOPE / prices.steepest_slope, 1 / prices.ordinary_slope)
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), slopes * cost_scale)
    highs.changeObjectiveOffset((values[0] - slopes @ z) * cost_scale)

    jacobian = evaluator.jacobian_matrix(z)
    intercept = values[1:] - jacobian @ z
    low = (data.row_low * row_scale)[1:] - intercept
    high = (data.row_high * row_scale)[1:] - intercept
    add_rows(highs, jacobian, low, high)
    return upper, len(evaluator.hessian_rows) == 0


def _add_binaries(highs: Highs, first: np.ndarray, second: np.ndarray, upper: np.ndarray) -> None:
    """first ≤ its bound · u and second ≤ its bound · (1 − u), with u binary"""
    count = len(first)
    binaries = highs.getNumCol() + np.arange(count)
    highs.addVars(count, np.zeros(count), np.ones(count))
    highs.changeColsIntegrality(count, binaries, np.ones(count, dtype=np.uint8))

    # The rows for `first` come before those for `second`. Each has its variable and its binary.
    rows = np.tile(np.arange(2 * count), 2)
    columns = np.concatenate([first, second, binaries, binaries])
    entries = np.concatenate([np.ones(2 * count), -upper[first], upper[second]])
    high = np.concatenate([np.zeros(count), upper[second]])
    add_rows(highs, sp.csr_array((entries, (rows, columns))), np.full(2 * count, -np.inf), high)
