"""A smooth programme as arrays, free of Pyomo.

Every row (the objective first, then the constraints) is

    offset + linear · x + weights · φ(x, numbers)

where φ lists the distinct nonlinear terms, and `numbers` are the constants and parameters inside them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gridstore.solvers.shapes import Terms


@dataclass(frozen=True)
class Rows:
    """The functions of a programme. Row 0 is the objective, to be minimised. `terms` is φ, grouped by shape."""

    offset: np.ndarray
    linear: sp.csr_array
    weights: sp.csr_array
    terms: tuple[Terms, ...]


@dataclass(frozen=True)
class Data:
    """What may change between solves: the starting point, the bounds and the numbers. Row 0 has infinite bounds."""

    x: np.ndarray
    x_low: np.ndarray
    x_high: np.ndarray
    row_low: np.ndarray
    row_high: np.ndarray
    numbers: np.ndarray


class Scales(NamedTuple):
    """The factors that bring the variables and the rows near 1. The scaled variables are called z."""

    x: np.ndarray
    rows: np.ndarray
