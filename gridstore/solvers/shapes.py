"""Exact derivatives of one shape of term, evaluated for all its terms at once.

A shape is an expression tree with its variables and numbers taken out, as nested tuples. A grid model
has a handful, however large it is, so the cost of differentiating does not grow with the model.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import casadi as ca
import numpy as np

# A leaf is NUMBER (the term's next number) or an int (the position among the term's variables). A node is
# (operation, operands...), or (EXPONENT, a float), which stays in the shape so that x² is differentiated as a square.
Tree: TypeAlias = "str | int | float | tuple[Tree, ...]"
NUMBER = "number"
EXPONENT = "exponent"

# The orders of derivative.
VALUE, GRADIENT, HESSIAN = range(3)

SMOOTH_FUNCTIONS = (
    *("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
_OPERATIONS: dict[Tree, Callable[..., ca.SX]] = {
    "+": lambda *terms: sum(terms[1:], terms[0]),
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "-": operator.neg,
    **{name: getattr(ca, name) for name in SMOOTH_FUNCTIONS},
}
# What NumPy does for each of CasADi's instructions. CasADi states log10 by way of log.
_NUMPY_OPERATIONS: dict[int, Callable[..., np.ndarray]] = {
    ca.OP_ASSIGN: np.positive,
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_INV: np.reciprocal,
    ca.OP_TWICE: lambda x: x + x,
    ca.OP_SQ: np.square,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_SQRT: np.sqrt,
    ca.OP_HYPOT: np.hypot,
    ca.OP_FABS: np.abs,
    ca.OP_SIGN: np.sign,
    ca.OP_EXP: np.exp,
    ca.OP_EXPM1: np.expm1,
    ca.OP_LOG: np.log,
    ca.OP_LOG1P: np.log1p,
    ca.OP_SIN: np.sin,
    ca.OP_COS: np.cos,
    ca.OP_TAN: np.tan,
    ca.OP_ASIN: np.arcsin,
    ca.OP_ACOS: np.arccos,
    ca.OP_ATAN: np.arctan,
    ca.OP_SINH: np.sinh,
    ca.OP_COSH: np.cosh,
    ca.OP_TANH: np.tanh,
    ca.OP_ASINH: np.arcsinh,
    ca.OP_ACOSH: np.arccosh,
    ca.OP_ATANH: np.arctanh,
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


class Tape:
    """CasADi's instructions for a function of one term, replayed as NumPy operations on all terms at once."""

    def __init__(self, inputs: list[ca.SX], output: ca.SX) -> None:
        function = ca.Function("term", inputs, [output], {"cse": True})
        self.size = function.nnz_out(0)
        self._cell_count = function.sz_w()
        self._instructions = [
            (
                function.instruction_id(k),
                function.instruction_output(k),
                function.instruction_input(k),
                function.instruction_constant(k),
            )
            for k in range(function.n_instructions())
        ]

    def __call__(self, inputs: Sequence[np.ndarray], out: np.ndarray) -> None:
        """Each input, and `out`, has a row for each of its entries and a column for each term."""
        cells: list[np.ndarray | float] = [np.nan] * self._cell_count
        for code, target, sources, constant in self._instructions:
            if code == ca.OP_INPUT:
                cells[target[0]] = inputs[sources[0]][sources[1]]
            elif code == ca.OP_OUTPUT:
                out[target[1]] = cells[sources[0]]
            elif code == ca.OP_CONST:
                cells[target[0]] = constant
            else:
                cells[target[0]] = _NUMPY_OPERATIONS[code](*[cells[source] for source in sources])


@dataclass(frozen=True)
class Derivatives:
    """`tapes` give a term's value, its gradient, and the nonzeros of its weighted Hessian's upper triangle."""

    tapes: tuple[Tape, ...]
    hessian_rows: np.ndarray
    hessian_columns: np.ndarray


def _symbolic(tree: Tree, x: list[ca.SX], numbers: Iterator[ca.SX]) -> ca.SX | float:
    """The tree as a CasADi expression."""
    if isinstance(tree, int):
        return x[tree]
    if not isinstance(tree, tuple):
        return next(numbers)
    operation, *operands = tree
    if operation == EXPONENT:
        return operands[0]
    return _OPERATIONS[operation](*(_symbolic(operand, x, numbers) for operand in operands))


@lru_cache(maxsize=256)
def differentiate(tree: Tree, variable_count: int, number_count: int) -> Derivatives:
    x = ca.SX.sym("x", variable_count)
    numbers = ca.SX.sym("c", number_count)
    weight = ca.SX.sym("w")
    value = _symbolic(tree, [x[i] for i in range(variable_count)], (numbers[i] for i in range(number_count)))
    gradient = ca.densify(ca.gradient(value, x))
    hessian = ca.triu(ca.jacobian(gradient, x))
    weighted_nonzeros = weight * ca.vertcat(ca.SX(0, 1), *hessian.nonzeros())
    tapes = tuple(Tape([x, numbers, weight], output) for output in (value, gradient, weighted_nonzeros))
    rows, columns = hessian.sparsity().get_triplet()
    return Derivatives(tapes, np.array(rows, dtype=int), np.array(columns, dtype=int))


class Batch:
    """All the terms of one shape, ready to evaluate. `columns`, `numbers` and `weights` have a column for each."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.count = len(terms.ids)
        self.derivatives = differentiate(terms.tree, terms.columns.shape[1], terms.slots.shape[1])
        self.columns = np.ascontiguousarray(terms.columns.T)
        self.numbers = np.zeros(terms.slots.T.shape)
        self.weights = np.zeros((1, self.count))
        self.has_fixed_variable = np.zeros(self.count, dtype=bool)

    def evaluate(self, order: int, x: np.ndarray) -> np.ndarray:
        """Each term's VALUE, GRADIENT or weighted HESSIAN: the first entry for all terms, then the next."""
        tape = self.derivatives.tapes[order]
        out = np.empty((tape.size, self.count))
        if tape.size:
            tape((x[self.columns], self.numbers, self.weights), out)
        if order != VALUE and self.has_fixed_variable.any() and not np.isfinite(out).all():
            # A fixed variable is a constant, so the infinite slope of √k at k = 0 is none of the solver's business.
            out[~np.isfinite(out) & self.has_fixed_variable] = 0.0
        return out.ravel()
