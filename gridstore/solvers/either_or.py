"""Choose one of each pair of variables, by a mixed-integer solve of the model's tangent at its point."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridstore.solvers.compile import CompiledModel
from gridstore.solvers.evaluator import Evaluator

NODE_LIMIT = 2000  # a count and not a time, so that the answer does not depend on the machine


def choose(model: Any, pairs: Sequence[tuple[Any, Any]]) -> np.ndarray | None:
    """For pairs of variables in [0, bound], whether the first (True) or the second may be positive.

    The choice is optimal if the model is linear. None means that the tangent model allows no choice.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import, and seldom needed

    compiled = CompiledModel(model)
    data, (x_scale, row_scale) = compiled.data(), compiled.scales()
    f = Evaluator(compiled.rows, np.arange(1, len(row_scale)), x_scale, row_scale)
    f.set_numbers(data.numbers)
    z, z_low, z_high = data.x * x_scale, data.x_low * x_scale, data.x_high * x_scale
    jacobian = f.jacobian_matrix(z)
    intercept = f.values(z)[1:] - jacobian @ z

    first, second = (np.array([compiled.column_of[id(pair[side])] for pair in pairs]) for side in (0, 1))
    count, pick = len(pairs), sp.eye_array(f.n, format="csr")
    matrix = sp.block_array(
        [
            [jacobian, None],
            [pick[first], sp.diags_array(-z_high[first])],
            [pick[second], sp.diags_array(z_high[second])],
        ],
        format="csc",
    )
    low = np.r_[(data.low * row_scale)[1:] - intercept, np.full(2 * count, -np.inf)]
    high = np.r_[(data.high * row_scale)[1:] - intercept, np.zeros(count), z_high[second]]
    slopes = f.gradient(z)
    found = milp(
        np.r_[slopes * 1e3 / (np.abs(slopes).max() or 1.0), np.zeros(count)],
        constraints=LinearConstraint(matrix, low, high),
        bounds=Bounds(np.r_[z_low, np.zeros(count)], np.r_[z_high, np.ones(count)]),
        integrality=np.r_[np.zeros(f.n), np.ones(count)],
        options={"node_limit": NODE_LIMIT, "mip_rel_gap": 1e-8},
    )
    return None if found.x is None else found.x[f.n :] > 0.5
