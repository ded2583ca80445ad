"""Values and sparse derivatives of some of a programme's rows, in scaled variables."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gridstore.solvers.compile import Rows
from gridstore.solvers.shapes import Batch


def _join(parts: list[np.ndarray], dtype: type = float) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype), *parts])


def _pattern(rows: np.ndarray, columns: np.ndarray, height: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distinct positions in column-major order, and where each given entry falls among them."""
    keys, where = np.unique(columns.astype(np.int64) * height + rows, return_inverse=True)
    return keys % height, keys // height, where


class Evaluator:
    """The objective and the rows `chosen`, each times its `row_scale`, as functions of z = x · `x_scale`.

    All index work is done here once, so that a derivative costs one call per shape and one sparse product.
    """

    def __init__(self, rows: Rows, chosen: np.ndarray, x_scale: np.ndarray, row_scale: np.ndarray) -> None:
        picked = np.r_[0, chosen]
        scale = sp.diags_array(row_scale[picked])
        self.n, self.m = rows.linear.shape[1], len(chosen)
        self._unit = 1 / x_scale
        self._offset = row_scale[picked] * rows.offset[picked]
        self._linear = sp.csr_array(scale @ rows.linear[picked])
        weights = sp.csc_array(scale @ rows.weights[picked])
        used = np.diff(weights.indptr) > 0
        self._batches = [Batch(t.select(used[t.ids])) for t in rows.terms if used[t.ids].any()]
        self._weights = sp.csr_array(weights[:, _join([b.terms.ids for b in self._batches], int)])
        self._weights_t = sp.csr_array(self._weights.T)
        self._index_first_derivatives()
        self._index_second_derivatives()
        self._z, self._values = np.zeros(0), np.zeros(0)

    def _index_first_derivatives(self) -> None:
        starts = np.cumsum([0, *(b.count for b in self._batches)])
        terms = [
            np.tile(start + np.arange(b.count), len(b.columns)) for start, b in zip(starts, self._batches, strict=False)
        ]
        column_of_partial = _join([b.columns.ravel() for b in self._batches], int)
        partials = sp.coo_array(self._weights_t[_join(terms, int)])
        linear = self._linear.tocoo()
        columns = np.r_[linear.col, column_of_partial[partials.row]]
        rows, columns_once, where = _pattern(np.r_[linear.row, partials.col], columns, self.m + 1)
        values = np.r_[linear.data, partials.data] * self._unit[columns]
        split = linear.nnz
        self._constant = np.bincount(where[:split], values[:split], len(rows))
        self._to_first = sp.csr_array(
            (values[split:], (where[split:], partials.row)), shape=(len(rows), len(column_of_partial))
        )
        self._in_objective, self._in_jacobian = np.flatnonzero(rows == 0), np.flatnonzero(rows > 0)
        self._gradient_columns = columns_once[self._in_objective]
        self.jacobian_rows = rows[self._in_jacobian] - 1
        self.jacobian_columns = columns_once[self._in_jacobian]

    def _index_second_derivatives(self) -> None:
        a = _join([b.columns[b.derivatives.hessian_rows].ravel() for b in self._batches], int)
        c = _join([b.columns[b.derivatives.hessian_columns].ravel() for b in self._batches], int)
        self.hessian_rows, self.hessian_columns, where = _pattern(np.minimum(a, c), np.maximum(a, c), self.n)
        self._to_second = sp.csr_array(
            (self._unit[a] * self._unit[c], (where, np.arange(len(a)))),
            shape=(len(self.hessian_rows), len(a)),
        )

    def set_numbers(self, numbers: np.ndarray) -> None:
        for batch in self._batches:
            batch.numbers[:] = numbers[batch.terms.slots.T]
        self._z = np.zeros(0)

    def _terms(self, order: int, z: np.ndarray) -> np.ndarray:
        x = z * self._unit
        with np.errstate(all="ignore"):  # Ipopt steps back from a NaN by itself
            return _join([batch.evaluate(order, x) for batch in self._batches])

    def _move(self, z: np.ndarray) -> None:
        # Ipopt asks for the objective and the constraints separately, at the same point.
        if not np.array_equal(z, self._z) or not z.size:
            self._z = z.copy()
            self._values = self._offset + self._linear @ (z * self._unit) + self._weights @ self._terms(0, z)
            self._first: np.ndarray | None = None

    def values(self, z: np.ndarray) -> np.ndarray:
        """The objective, then the chosen rows."""
        self._move(z)
        return self._values

    def _first_derivatives(self, z: np.ndarray) -> np.ndarray:
        self._move(z)
        if self._first is None:
            self._first = self._constant + self._to_first @ self._terms(1, z)
        return self._first

    def gradient(self, z: np.ndarray) -> np.ndarray:
        gradient = np.zeros(self.n)
        gradient[self._gradient_columns] = self._first_derivatives(z)[self._in_objective]
        return gradient

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        return self._first_derivatives(z)[self._in_jacobian]

    def jacobian_matrix(self, z: np.ndarray) -> sp.csr_array:
        where = (self.jacobian_rows, self.jacobian_columns)
        return sp.csr_array((self.jacobian(z), where), shape=(self.m, self.n))

    def hessian(self, z: np.ndarray, objective_factor: float, multipliers: np.ndarray) -> np.ndarray:
        """The upper triangle of the Lagrangian's Hessian."""
        weights = self._weights_t @ np.concatenate([[objective_factor], multipliers])
        start = 0
        for batch in self._batches:
            batch.weights[:] = weights[start : start + batch.count]
            start += batch.count
        return self._to_second @ self._terms(2, z)
