"""The least that limits must give way for a model to have a solution.

A limit that may give way becomes elastic: its row gets a slack variable for the excess, at a price.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from gridstore.aliases import SolverOptions
from gridstore.solvers.allowance import Allowance
from gridstore.solvers.compile import CompiledModel
from gridstore.solvers.evaluator import Evaluator
from gridstore.solvers.ipopt import NOT_LAZY, OUT_OF_TIME, Programme
from gridstore.solvers.matrix_form import Data, Rows, Scales
from gridstore.solvers.session import Status

# Near a voltage collapse the Jacobian is almost singular. Bold steps then stray, and without its own scaling MUMPS
# delays so many pivots that an iteration takes a hundred times as long. Perturbing the Jacobian (perturb_always_cd) is
# no cure: Ipopt scales the balances at a very short line down so far that the perturbation drowns them.
_OPTIONS: SolverOptions = {
    "max_iter": 300,
    "mu_strategy": "monotone",
    "corrector_type": "none",
    "mumps_scaling": 77,
    "mumps_permuting_scaling": 7,
}
# Both in scaled units. The small price keeps either-or pairs at 0 where they are of no use.
PAIR_PRICE = 1e-3
PAIR_TOLERANCE = 1e-4
MAX_PAIR_ROUNDS = 4


class Side(NamedTuple):
    """The upper (`sign` 1) or lower (−1) limit of a row or a variable. A variable never goes beyond `furthest`."""

    item: ConstraintData | VarData
    sign: int
    furthest: float | None = None


class Share(NamedTuple):
    """A further variable from 0 to 1, which costs `weight` at 1 and enters each of the rows with its factor."""

    rows: Sequence[ConstraintData]
    factors: np.ndarray
    weight: float


class NoAnswer(Enum):
    INFEASIBLE = "there is no solution even when these limits give way"
    OUT_OF_TIME = "reached the time limit"
    OUT_OF_ITERATIONS = "reached the limit on iterations"
    FAILED = "did not converge"


@dataclass(frozen=True)
class Relaxation:
    """The point of least violation. A side that is not in the model has a value and a bound of NaN.

    Attributes:
        x: The model's variables.
        value: By side, the value of its row or variable.
        bound: By side, its limit.
        price: By side, how much the penalty would fall for each unit by which it were widened.
        shares: The value of each `Share`.
        optimum: A start for a solve that differs only in its weights.
    """

    x: np.ndarray
    value: np.ndarray
    bound: np.ndarray
    price: np.ndarray
    shares: np.ndarray
    optimum: np.ndarray
    _dual_by_id: Mapping[int, float]

    def duals(self, rows: np.ndarray) -> np.ndarray:
        """For an array of constraints, the rise of the penalty per unit rise of each one's right-hand side."""
        return np.array([self._dual_by_id.get(id(row), 0.0) for row in rows.flat]).reshape(rows.shape)


class ElasticModel:
    """A Pyomo model without its objective, in which any of the `sides` can be let give way.

    Rows and variables are counted together as entries, the rows first. Of each of the `pairs`, only one variable
    may be above 0. The upper bounds of the `implied` variables are dropped, since they repeat one of the sides.
    """

    def __init__(
        self,
        model: pyo.Block,
        sides: Sequence[Side],
        pairs: Sequence[tuple[VarData, VarData]],
        implied: Sequence[VarData],
    ) -> None:
        self._compiled = compiled = CompiledModel(model)
        self._rows = _without_objective(compiled.rows)
        self._data = data = compiled.data()
        self._scales = compiled.scales()
        self._row_count = row_count = len(self._rows.offset)
        unscaled = np.ones(len(data.x)), np.ones(row_count)
        self._evaluator = Evaluator(self._rows, np.arange(1, row_count), *unscaled)
        self._evaluator.set_numbers(data.numbers)

        entry_of = compiled.row_of | {key: row_count + column for key, column in compiled.column_of.items()}
        # What is deactivated, or in no row, gets entry 0. That is the objective, which has no limits.
        self._entry = np.array([entry_of.get(id(side.item), 0) for side in sides], dtype=int)
        self._sign = np.array([side.sign for side in sides])
        self._furthest = np.array([side.sign * np.inf if side.furthest is None else side.furthest for side in sides])
        pair_entries = np.array([[entry_of.get(id(one), 0) for one in pair] for pair in pairs], dtype=int)
        pair_entries = pair_entries.reshape(-1, 2)
        self._pairs = pair_entries[pair_entries.all(axis=1)] - row_count
        self._low = np.concatenate([data.row_low, data.x_low])
        self._high = np.concatenate([data.row_high, data.x_high])
        self._high[[entry_of[id(variable)] for variable in implied if variable.ub]] = np.inf
        # Where one of a pair is forced above 0, the other has no choice.
        pair_rows = row_count + self._pairs
        idle = pair_rows[self._low[pair_rows[:, ::-1]] > 0]
        self._high[idle] = self._low[idle]
        self._bound = np.where(self._sign > 0, self._high[self._entry], self._low[self._entry])

    def least_violation(
        self, weights: np.ndarray, shares: Sequence[Share], allowance: Allowance, start: np.ndarray | None = None
    ) -> Relaxation | NoAnswer:
        """Minimise Σ weight · excess over the sides. One with an infinite weight holds."""
        elastic = np.flatnonzero(np.isfinite(weights) & np.isfinite(self._bound))
        rows, data, scales = self._programme(elastic, weights[elastic], shares)
        found = _solve(rows, data, scales, allowance, start)
        if isinstance(found, NoAnswer):
            return found
        for _ in range(MAX_PAIR_ROUNDS):
            lesser = self._lesser_of_simultaneous(found.x)
            if not lesser.size:
                break
            data.x_high[lesser] = data.x_low[lesser]
            one_way = _solve(rows, data, scales, allowance, found.optimum())
            if isinstance(one_way, NoAnswer):
                break
            found = one_way
        return self._relaxation(found, len(shares))

    def store(self, found: Relaxation) -> None:
        """Write the point into the model's variables."""
        self._compiled.store(found.x)

    def _lesser_of_simultaneous(self, x: np.ndarray) -> np.ndarray:
        """The column of the smaller variable of each pair in which both are above their lower bounds."""
        above = (x[self._pairs] - self._data.x_low[self._pairs]) * self._scales.x[self._pairs]
        both = np.flatnonzero(above.min(axis=1) > PAIR_TOLERANCE)
        return np.asarray(self._pairs[both, above[both].argmin(axis=1)])

    def _values(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([self._evaluator.values(x), x])

    def _programme(
        self, elastic: np.ndarray, weights: np.ndarray, shares: Sequence[Share]
    ) -> tuple[Rows, Data, Scales]:
        """The columns are the model's variables, a slack for each elastic side, and the shares.

        A variable with an elastic side gets a row of its own, which takes over its bounds.
        """
        row_count, x = self._row_count, self._data.x
        entry, sign = self._entry[elastic], self._sign[elastic]
        moved = np.unique(entry[entry >= row_count])
        row_entries = np.concatenate([np.arange(row_count), moved])
        height = len(row_entries)
        x_low, x_high = self._low[row_count:].copy(), self._high[row_count:].copy()
        x_low[moved - row_count], x_high[moved - row_count] = -np.inf, np.inf
        for bounds, of_side in ((x_low, sign < 0), (x_high, sign > 0)):
            at = of_side & (entry >= row_count)
            bounds[entry[at] - row_count] = self._furthest[elastic[at]]

        own_rows = sp.eye_array(len(x), format="csr")[moved - row_count]
        slack_at = np.searchsorted(row_entries, entry), np.arange(len(entry))
        slack_columns = sp.csr_array((-sign.astype(float), slack_at), shape=(height, len(entry)))
        linear = sp.hstack([sp.vstack([self._rows.linear, own_rows]), slack_columns, self._columns(shares, height)])
        costs = np.concatenate([np.zeros(len(x)), weights, [share.weight for share in shares]])
        costs[self._pairs] = PAIR_PRICE * self._scales.x[self._pairs]
        no_terms = sp.csr_array((len(moved), self._rows.weights.shape[1]))
        rows = replace(
            self._rows,
            offset=np.concatenate([self._rows.offset, np.zeros(len(moved))]),
            linear=sp.csr_array(sp.vstack([sp.csr_array(costs[None]), sp.csr_array(linear)[1:]])),
            weights=sp.csr_array(sp.vstack([self._rows.weights, no_terms])),
        )

        start_excess = np.maximum(np.nan_to_num(sign * (self._values(x)[entry] - self._bound[elastic])), 0)
        data = replace(
            self._data,
            x=np.concatenate([x, start_excess, np.zeros(len(shares))]),
            x_low=np.concatenate([x_low, np.zeros(len(entry) + len(shares))]),
            x_high=np.concatenate([x_high, np.full(len(entry), np.inf), np.ones(len(shares))]),
            row_low=self._low[row_entries],
            row_high=self._high[row_entries],
        )
        entry_scale = np.concatenate([self._scales.rows, self._scales.x])
        x_scale = np.concatenate([self._scales.x, entry_scale[entry], np.ones(len(shares))])
        return rows, data, Scales(x_scale, entry_scale[row_entries])

    def _columns(self, shares: Sequence[Share], height: int) -> sp.csr_array:
        matrix = sp.lil_array((len(shares), height))
        for at, share in enumerate(shares):
            # A row that the user has deactivated is not there.
            for row, factor in zip(share.rows, share.factors.tolist(), strict=True):
                if id(row) in self._compiled.row_of:
                    matrix[at, self._compiled.row_of[id(row)]] = factor
        return sp.csr_array(matrix.T)

    def _relaxation(self, solved: Programme, share_count: int) -> Relaxation:
        x = solved.x[: len(self._data.x)]
        row_duals = solved.duals[: self._row_count].copy()
        row_duals[0] = 0.0
        # The slope of the penalty in a variable, which only a bound can keep from being 0.
        slopes = -(self._evaluator.jacobian_matrix(x).T @ row_duals[1:])
        rise = np.concatenate([row_duals, slopes])[self._entry]
        is_limit = np.isfinite(self._bound)
        return Relaxation(
            x=x,
            value=np.where(is_limit, self._values(x)[self._entry], np.nan),
            bound=np.where(is_limit, self._bound, np.nan),
            price=np.where(is_limit, np.maximum(-self._sign * rise, 0), 0.0),
            shares=solved.x[len(solved.x) - share_count :],
            optimum=solved.optimum(),
            _dual_by_id=dict(zip(map(id, self._compiled.constraints), row_duals[1:].tolist(), strict=True)),
        )


def _without_objective(rows: Rows) -> Rows:
    keep = np.ones(len(rows.offset))
    keep[0] = 0.0
    kept = sp.diags_array(keep)
    return replace(
        rows,
        offset=keep * rows.offset,
        linear=sp.csr_array(kept @ rows.linear),
        weights=sp.csr_array(kept @ rows.weights),
    )


def _solve(
    rows: Rows, data: Data, scales: Scales, allowance: Allowance, start: np.ndarray | None
) -> Programme | NoAnswer:
    """One run of Ipopt at a time, so that each gets only the time that is left."""
    not_lazy = np.full(len(rows.offset), NOT_LAZY)
    cold = [("quick",), ("careful",)]
    for cold_attempts in cold if start is None else [(), *cold]:
        options = allowance.options()
        if options is None:
            return NoAnswer.OUT_OF_TIME
        options = {**_OPTIONS, **options}
        programme = Programme(rows, scales, not_lazy, allowance.backend, options, allowance.log)
        programme.start_from(None if cold_attempts else start)
        outcome = programme.solve(data, cold_attempts)
        if outcome.optimal:
            return programme
        if outcome.status is Status.INFEASIBLE and cold_attempts:
            return NoAnswer.INFEASIBLE
        if outcome.message in OUT_OF_TIME:
            return NoAnswer.OUT_OF_TIME
    return NoAnswer.OUT_OF_ITERATIONS if "Iterations_Exceeded" in outcome.message else NoAnswer.FAILED
