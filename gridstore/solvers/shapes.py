"""Exact derivatives of one shape of term, evaluated for all its terms at once.

A shape is an expression tree with its variables and numbers taken out, as nested tuples. A grid model
has a handful, however large it is, so the cost of differentiating does not grow with the model.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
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
_NUMPY_NAMES = {
    **{
        name: name.replace("a", "arc", 1) if name.startswith("a") else name
        for name in SMOOTH_FUNCTIONS
        if name != "log10"
    },
    **{"add": "add", "sub": "subtract", "mul": "multiply", "div": "divide", "neg": "negative", "inv": "reciprocal"},
    **{"pow": "power", "constpow": "power", "sq": "square", "fabs": "abs", "sign": "sign", "assign": "positive"},
    **{"log1p": "log1p", "expm1": "expm1", "hypot": "hypot"},
}
_UFUNCS = {getattr(ca, f"OP_{name.upper()}"): getattr(np, ufunc) for name, ufunc in _NUMPY_NAMES.items()}
_UFUNCS[ca.OP_TWICE] = lambda x: x + x


@dataclass(frozen=True)
class Terms:
    """All the terms of one shape: for each, its id, its variables' columns and its numbers' slots."""

    tree: Tree
    ids: np.ndarray
    columns: np.ndarray
    slots: np.ndarray

    def select(self, keep: np.ndarray) -> Terms:
        return Terms(self.tree, self.ids[keep], self.columns[keep], self.slots[keep])


class Tape:
    """CasADi's instructions for a function of one term, replayed as NumPy operations on all terms at once."""

    def __init__(self, inputs: list[ca.SX], output: ca.SX) -> None:
        function = ca.Function("term", inputs, [output], {"cse": True})
        self.size, self._cells = function.nnz_out(0), function.sz_w()
        self._steps = [
            (code, function.instruction_output(k), function.instruction_input(k), function.instruction_constant(k))
            for k in range(function.n_instructions())
            for code in [function.instruction_id(k)]
        ]

    def __call__(self, inputs: Sequence[np.ndarray], out: np.ndarray) -> None:
        """Each input, and `out`, has a row for each of its entries and a column for each term."""
        cells: list[Any] = [None] * self._cells
        for code, target, sources, constant in self._steps:
            if code == ca.OP_INPUT:
                cells[target[0]] = inputs[sources[0]][sources[1]]
            elif code == ca.OP_OUTPUT:
                out[target[1]] = cells[sources[0]]
            elif code == ca.OP_CONST:
                cells[target[0]] = constant
            else:
                cells[target[0]] = _UFUNCS[code](*[cells[source] for source in sources])


@dataclass(frozen=True)
class Derivatives:
    """A term's value, its gradient, and the nonzeros of its weighted Hessian's upper triangle."""

    tapes: tuple[Tape, ...]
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
    return Derivatives(tuple(Tape([x, numbers, weight], output) for output in outputs), rows, columns)


class Batch:
    """All the terms of one shape. `columns` and `numbers` have a column for each term."""

    def __init__(self, terms: Terms) -> None:
        self.terms, self.count = terms, len(terms.ids)
        self.derivatives = differentiate(terms.tree, terms.columns.shape[1], terms.slots.shape[1])
        self.columns = np.ascontiguousarray(terms.columns.T)
        self.numbers, self.weights = np.zeros(terms.slots.T.shape), np.zeros((1, self.count))

    def evaluate(self, order: int, x: np.ndarray) -> np.ndarray:
        """Values (order 0), gradients (1) or weighted Hessians (2): one entry for all terms, then the next."""
        tape = self.derivatives.tapes[order]
        out = np.empty((tape.size, self.count))
        if tape.size:
            tape((x[self.columns], self.numbers, self.weights), out)
        return out.ravel()
