"""Exact derivatives of one shape of term, evaluated for all its terms at once.

A shape is an expression tree with its variables and numbers taken out, as nested tuples. A grid model
has a handful, however large it is, so the cost of differentiating does not grow with the model.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

# A leaf is NUMBER (the term's next number) or an int (the position among the term's variables).
NUMBER = "number"
Tree = Any

SMOOTH_FUNCTIONS = (
    *("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: sum(terms[1:], terms[0]),
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "-": operator.neg,
    **{name: getattr(ca, name) for name in SMOOTH_FUNCTIONS},
}


@dataclass(frozen=True)
class Terms:
    """All the terms of one shape: for each, its id, its variables' columns and its numbers' slots."""

    tree: Tree
    ids: np.ndarray
    columns: np.ndarray
    slots: np.ndarray

    def select(self, keep: np.ndarray) -> Terms:
        return Terms(self.tree, self.ids[keep], self.columns[keep], self.slots[keep])


@dataclass(frozen=True)
class Derivatives:
    """Functions of one term's (variables, numbers, weight); the Hessian is its upper triangle's nonzeros."""

    value: ca.Function
    gradient: ca.Function
    hessian: ca.Function
    hessian_rows: np.ndarray
    hessian_columns: np.ndarray


def _symbolic(tree: Tree, x: list[ca.SX], numbers: Iterator[ca.SX]) -> Any:
    if tree == NUMBER:
        return next(numbers)
    if isinstance(tree, int):
        return x[tree]
    if tree[0] == "literal":
        return tree[1]
    return _OPERATIONS[tree[0]](*(_symbolic(branch, x, numbers) for branch in tree[1:]))


@lru_cache(maxsize=256)
def differentiate(tree: Tree, n_variables: int, n_numbers: int) -> Derivatives:
    x, numbers, weight = ca.SX.sym("x", n_variables), ca.SX.sym("c", n_numbers), ca.SX.sym("w")
    value = _symbolic(tree, [x[i] for i in range(n_variables)], (numbers[i] for i in range(n_numbers)))
    gradient = ca.densify(ca.gradient(value, x))
    hessian = ca.triu(ca.jacobian(gradient, x))
    rows, columns = (np.array(part, dtype=int) for part in hessian.sparsity().get_triplet())
    outputs = (value, gradient, weight * ca.vertcat(ca.SX(0, 1), *hessian.nonzeros()))
    f, df, d2f = (ca.Function("term", [x, numbers, weight], [out], {"cse": True}) for out in outputs)
    return Derivatives(f, df, d2f, rows, columns)


class Batch:
    """One shape's functions mapped over its terms, reading and writing NumPy memory without copies."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        count = len(terms.ids)
        self.derivatives = differentiate(terms.tree, terms.columns.shape[1], terms.slots.shape[1])
        self.x = np.zeros(terms.columns.shape)
        self.numbers = np.zeros(terms.slots.shape)
        self.weights = np.zeros(count)
        functions = (self.derivatives.value, self.derivatives.gradient, self.derivatives.hessian)
        self._calls = [self._bind(function.map(count)) for function in functions]

    def _bind(self, function: ca.Function) -> tuple[Any, Callable[[], None], np.ndarray]:
        buffer, call = function.buffer()
        out = np.zeros(function.nnz_out(0))
        for position, array in enumerate((self.x, self.numbers, self.weights)):
            buffer.set_arg(position, array.reshape(-1).data)
        buffer.set_res(0, out.data)
        return buffer, call, out

    def evaluate(self, order: int, x: np.ndarray) -> np.ndarray:
        """Values (order 0), gradients (1) or weighted Hessians (2), term after term."""
        _, call, out = self._calls[order]
        if out.size:
            np.take(x, self.terms.columns, out=self.x)
            call()
        return out
