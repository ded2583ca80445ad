"""Values and sparse derivatives of some of a programme's rows, in scaled variables."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gridstore.solvers.matrix_form import Rows
from gridstore.solvers.shapes import GRADIENT, HESSIAN, VALUE, Batch


def _join(parts: list[np.ndarray], dtype: type = float) -> np.ndarray:
    """Concatenate, also when there are no parts."""
    return np.concatenate([np.zeros(0, dtype), *parts])


def _pattern(rows: np.ndarray, columns: np.ndarray, height: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and columns of the distinct positions in column-major order, and each entry's place among them."""
    keys, place = np.unique(columns.astype(np.int64) * height + rows, return_inverse=True)
    return keys % height, keys // height, place


class Evaluator:
    """The objective and the rows `chosen`, each times its `row_scale`, as functions of z = x · `x_scale`.

    All index work is done here once, so that a derivative costs one call per shape and one sparse product.

    Attributes:
        variable_count: The length of z.
        constraint_count: The number of chosen rows.
        jacobian_rows: With `jacobian_columns`, the position of each value that `jacobian` returns.
        hessian_rows: With `hessian_columns`, the position of each value that `hessian` returns.
    """

    def __init__(self, rows: Rows, chosen: np.ndarray, x_scale: np.ndarray, row_scale: np.ndarray) -> None:
        self.variable_count = rows.linear.shape[1]
        self.constraint_count = len(chosen)
        self._x_per_z = 1 / x_scale

        kept = np.concatenate([[0], chosen])
        scale = sp.diags_array(row_scale[kept])
        self._offset = row_scale[kept] * rows.offset[kept]
        self._linear = sp.csr_array(scale @ rows.linear[kept])
        weights = sp.csc_array(scale @ rows.weights[kept])

        # Only the terms that these rows use are evaluated, and they are renumbered batch by batch.
        used = np.diff(weights.indptr) > 0
        self._batches = [Batch(terms.select(used[terms.ids])) for terms in rows.terms if used[terms.ids].any()]
        term_ids = _join([batch.terms.ids for batch in self._batches], int)
        self._weights = sp.csr_array(weights[:, term_ids])
        self._weights_by_term = sp.csr_array(self._weights.T)
        self._index_first_derivatives()
        self._index_second_derivatives()

        # The last point, and what has been computed at it.
        self._z = np.zeros(0)
        self._values = np.zeros(0)
        self._first: np.ndarray | None = None

    def _index_first_derivatives(self) -> None:
        """Prepare: the nonzero first derivatives of all rows = a constant + a matrix · the terms' partials."""
        # A partial is the derivative of one term in one of its variables.
        terms_by_batch = []
        start = 0
        for batch in self._batches:
            terms_by_batch.append(np.tile(start + np.arange(batch.count), len(batch.columns)))
            start += batch.count
        term_of_partial = _join(terms_by_batch, int)
        column_of_partial = _join([batch.columns.ravel() for batch in self._batches], int)

        # The contributions to the derivatives: first the linear coefficients, then each partial in each of its rows.
        linear = self._linear.tocoo()
        by_partial = sp.coo_array(self._weights_by_term[term_of_partial])
        rows = np.concatenate([linear.row, by_partial.col])
        columns = np.concatenate([linear.col, column_of_partial[by_partial.row]])
        factors = np.concatenate([linear.data, by_partial.data]) * self._x_per_z[columns]
        nonzero_rows, nonzero_columns, place = _pattern(rows, columns, self.constraint_count + 1)

        split = linear.nnz
        self._constant_first = np.bincount(place[:split], factors[:split], len(nonzero_rows))
        self._partials_to_first = sp.csr_array(
            (factors[split:], (place[split:], by_partial.row)), shape=(len(nonzero_rows), len(column_of_partial))
        )
        self._in_objective = np.flatnonzero(nonzero_rows == 0)
        self._in_jacobian = np.flatnonzero(nonzero_rows > 0)
        self._gradient_columns = nonzero_columns[self._in_objective]
        self.jacobian_rows = nonzero_rows[self._in_jacobian] - 1
        self.jacobian_columns = nonzero_columns[self._in_jacobian]

    def _index_second_derivatives(self) -> None:
        """Prepare: the nonzeros of the Hessian = a matrix · the terms' second partials, in variables i and j."""
        i = _join([batch.columns[batch.derivatives.hessian_rows].ravel() for batch in self._batches], int)
        j = _join([batch.columns[batch.derivatives.hessian_columns].ravel() for batch in self._batches], int)
        upper_rows, upper_columns = np.minimum(i, j), np.maximum(i, j)
        self.hessian_rows, self.hessian_columns, place = _pattern(upper_rows, upper_columns, self.variable_count)
        self._partials_to_second = sp.csr_array(
            (self._x_per_z[i] * self._x_per_z[j], (place, np.arange(len(i)))),
            shape=(len(self.hessian_rows), len(i)),
        )

    def set_numbers(self, numbers: np.ndarray) -> None:
        """Take the present values of the constants and parameters inside the terms."""
        for batch in self._batches:
            batch.numbers[:] = numbers[batch.terms.slots.T]
        self._z = np.zeros(0)

    def set_fixed(self, is_fixed: np.ndarray) -> None:
        """Take which variables have equal bounds."""
        for batch in self._batches:
            batch.has_fixed_variable = is_fixed[batch.columns].any(axis=0)
        self._z = np.zeros(0)

    def _terms(self, order: int, z: np.ndarray) -> np.ndarray:
        x = z * self._x_per_z
        with np.errstate(all="ignore"):  # Ipopt steps back from a NaN by itself
            return _join([batch.evaluate(order, x) for batch in self._batches])

    def _move_to(self, z: np.ndarray) -> None:
        # Ipopt asks for the objective and the constraints separately, at the same point.
        if not np.array_equal(z, self._z) or not z.size:
            self._z = z.copy()
            self._values = self._offset + self._linear @ (z * self._x_per_z) + self._weights @ self._terms(VALUE, z)
            self._first = None

    def values(self, z: np.ndarray) -> np.ndarray:
        """The objective, then the chosen rows."""
        self._move_to(z)
        return self._values

    def _first_derivatives(self, z: np.ndarray) -> np.ndarray:
        self._move_to(z)
        if self._first is None:
            self._first = self._constant_first + self._partials_to_first @ self._terms(GRADIENT, z)
        return self._first

    def gradient(self, z: np.ndarray) -> np.ndarray:
        """The objective's gradient, dense."""
        gradient = np.zeros(self.variable_count)
        gradient[self._gradient_columns] = self._first_derivatives(z)[self._in_objective]
        return gradient

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        """The nonzeros of the chosen rows' Jacobian."""
        return self._first_derivatives(z)[self._in_jacobian]

    def jacobian_matrix(self, z: np.ndarray) -> sp.csr_array:
        where = (self.jacobian_rows, self.jacobian_columns)
        return sp.csr_array((self.jacobian(z), where), shape=(self.constraint_count, self.variable_count))

    def hessian(self, z: np.ndarray, objective_factor: float, multipliers: np.ndarray) -> np.ndarray:
        """The nonzeros of the upper triangle of the Lagrangian's Hessian."""
        weights = self._weights_by_term @ np.concatenate([[objective_factor], multipliers])
        start = 0
        for batch in self._batches:
            batch.weights[:] = weights[start : start + batch.count]
            start += batch.count
        return self._partials_to_second @ self._terms(HESSIAN, z)
