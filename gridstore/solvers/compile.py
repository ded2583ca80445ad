"""Read a smooth Pyomo model into arrays.

Every row (the objective first, then the constraints) becomes

    offset + linear · x + weights · φ(x, numbers)

where φ lists the model's distinct nonlinear terms. A term that several rows share is kept once.
"""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as nodes

from gridstore.errors import InputError
from gridstore.solvers.shapes import NUMBER, SMOOTH_FUNCTIONS, Terms, Tree


@contextmanager
def paused_gc() -> Iterator[None]:
    """Hold the cycle collector, which otherwise rescans a growing model many times over."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@dataclass(frozen=True)
class Rows:
    """The functions of a programme. Row 0 is the objective, to be minimised."""

    offset: np.ndarray
    linear: sp.csr_array
    weights: sp.csr_array
    terms: tuple[Terms, ...]


@dataclass(frozen=True)
class Data:
    """What may change between solves. `low` and `high` bound the rows; row 0 has none."""

    x: np.ndarray
    x_low: np.ndarray
    x_high: np.ndarray
    low: np.ndarray
    high: np.ndarray
    numbers: np.ndarray


class _Kinds(dict[type, str]):
    """The role of each class of Pyomo node, worked out on first sight."""

    _BY_BASE = (
        (nodes.SumExpression, "+"),
        (nodes.ProductExpression, "*"),
        (nodes.DivisionExpression, "/"),
        (nodes.PowExpression, "**"),
        (nodes.NegationExpression, "-"),
        (nodes.UnaryFunctionExpression, "function"),
    )

    def learn(self, node: Any) -> str:
        if type(node) in native_numeric_types or isinstance(node, int | float | np.number):
            kind = "constant"
        elif node.is_variable_type():
            kind = "variable"
        elif node.is_named_expression_type():
            kind = "named"
        elif not node.is_potentially_variable():
            kind = "parameter"
        else:
            kind = next((name for base, name in self._BY_BASE if isinstance(node, base)), "other")
        self[type(node)] = kind
        return kind


_KINDS = _Kinds()


class CompiledModel:
    """A Pyomo model as `rows`, with the links that carry values between the two."""

    def __init__(self, model: Any) -> None:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(
                f"The model needs exactly one active objective, not {[o.name for o in objectives]}. "
                "Deactivate the others, or add to the first one's `expr`."
            )
        self.sense = int(objectives[0].sense)
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self.variables: list[Any] = []
        self.column_of: dict[int, int] = {}
        self.row_of = {id(constraint): row for row, constraint in enumerate(self.constraints, 1)}
        self._model = model
        self._numbers: list[float] = []
        self._parameters: list[tuple[int, Any]] = []
        self._offset = [0.0] * (len(self.constraints) + 1)
        self._linear: list[tuple[int, int, float]] = []
        self._weights: list[tuple[int, int, float]] = []
        # Each entry holds its node, so that no later node can take over the id.
        self._term_of: dict[int, tuple[int, Any]] = {}
        self._shapes: dict[Tree, tuple[list[int], list[int], list[int]]] = {}
        with paused_gc():
            self._limits = [(None, None), *self._read(objectives[0])]
            self.rows = self._arrays()

    def _read(self, objective: Any) -> Iterator[tuple[Any, Any]]:
        self._component = objective
        self._split(0, objective.expr, self.sense)
        for row, constraint in enumerate(self.constraints, 1):
            self._component = constraint
            low, body, high = constraint.to_bounded_expression()
            self._split(row, body, 1.0)
            yield low, high

    def _column(self, variable: Any) -> int:
        column = self.column_of.get(id(variable))
        if column is None:
            column = self.column_of[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def _split(self, row: int, node: Any, factor: float) -> None:
        """Add factor · node to a row, going down through sums and constant multiples."""
        known = self._term_of.get(id(node))
        if known is not None:
            self._weights.append((row, known[0], factor))
            return
        kind = _KINDS.get(type(node)) or _KINDS.learn(node)
        if kind == "variable":
            self._linear.append((row, self._column(node), factor))
        elif kind == "+":
            for part in node.args:
                self._split(row, part, factor)
        elif kind == "constant":
            self._offset[row] += factor * node
        elif kind == "named":
            self._split(row, node.expr, factor)
        elif kind == "-":
            self._split(row, node.args[0], -factor)
        elif kind in ("*", "/"):
            self._split_product(row, node, kind, factor)
        else:
            self._add_term(row, node, factor)

    def _split_product(self, row: int, node: Any, kind: str, factor: float) -> None:
        left, right = node.args
        if kind == "*" and type(left) in native_numeric_types:
            self._split(row, right, factor * left)
        elif type(right) in native_numeric_types:
            self._split(row, left, factor * right if kind == "*" else factor / right)
        elif kind == "*" and _is_parameter(left) and (parts := _summands(right)):
            # Multiplied out, a long sum stays many small terms and not one with a dense Hessian.
            for part in parts:
                self._split(row, left * part, factor)
        elif _is_parameter(right) and (parts := _summands(left)):
            for part in parts:
                self._split(row, part * right if kind == "*" else part / right, factor)
        else:
            self._add_term(row, node, factor)

    def _add_term(self, row: int, node: Any, factor: float) -> None:
        positions: dict[int, int] = {}
        first_slot = len(self._numbers)
        tree = self._tree(node, positions)
        term = len(self._term_of)
        self._term_of[id(node)] = term, node
        ids, columns, slots = self._shapes.setdefault(tree, ([], [], []))
        ids.append(term)
        columns.extend(positions)
        slots.extend(range(first_slot, len(self._numbers)))
        self._weights.append((row, term, factor))

    def _tree(self, node: Any, positions: dict[int, int]) -> Tree:
        kind = _KINDS.get(type(node)) or _KINDS.learn(node)
        if kind == "variable":
            return positions.setdefault(self._column(node), len(positions))
        if kind == "constant":
            self._numbers.append(node)
            return NUMBER
        if kind == "parameter":
            self._parameters.append((len(self._numbers), node))
            self._numbers.append(np.nan)
            return NUMBER
        if kind == "named":
            return self._tree(node.expr, positions)
        if kind == "**" and type(node.args[1]) in native_numeric_types:
            return kind, self._tree(node.args[0], positions), ("literal", float(node.args[1]))
        if kind == "function" and node.getname() in SMOOTH_FUNCTIONS:
            kind = node.getname()
        elif kind in ("function", "other"):
            raise InputError(
                f"{self._component.name} uses {node.getname()}, which is not smooth, so Ipopt cannot solve "
                "it. Restate it with extra variables and inequalities."
            )
        return (kind, *[self._tree(part, positions) for part in node.args])

    def _arrays(self) -> Rows:
        def matrix(entries: list[tuple[int, int, float]], width: int) -> sp.csr_array:
            rows, columns, values = np.array(entries, dtype=float).reshape(-1, 3).T
            where = (rows.astype(int), columns.astype(int))
            return sp.csr_array((values, where), shape=(len(self._offset), width))

        def table(entries: list[int], count: int) -> np.ndarray:
            return np.array(entries, dtype=int).reshape(count, len(entries) // count)

        rows = Rows(
            np.array(self._offset, dtype=float),
            matrix(self._linear, len(self.variables)),
            matrix(self._weights, len(self._term_of)),
            tuple(
                Terms(tree, np.array(ids), table(columns, len(ids)), table(slots, len(ids)))
                for tree, (ids, columns, slots) in self._shapes.items()
            ),
        )
        del self._linear, self._weights, self._term_of, self._shapes
        for variable in self.variables:
            if not (variable.is_continuous() or variable.fixed):
                raise InputError(f"{variable.name} is an integer variable, which Ipopt cannot handle.")
        return rows

    def data(self) -> Data:
        """The model's present values, bounds and parameters."""
        states = [(v.value, v.value, v.value) if v.fixed else (v.value, *v.bounds) for v in self.variables]
        x, x_low, x_high = np.array(states, dtype=float).reshape(-1, 3).T
        low, high = np.array([(_number(a), _number(b)) for a, b in self._limits], dtype=float).T
        numbers = np.array(self._numbers, dtype=float)
        numbers[[slot for slot, _ in self._parameters]] = [node() for _, node in self._parameters]
        x_low, low = (np.where(np.isnan(bound), -np.inf, bound) for bound in (x_low, low))
        x_high, high = (np.where(np.isnan(bound), np.inf, bound) for bound in (x_high, high))
        return Data(np.clip(np.nan_to_num(x), x_low, x_high), x_low, x_high, low, high, numbers)

    def store(self, x: np.ndarray) -> None:
        """Write a point into the model's variables."""
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def marked(self, suffix: str) -> dict[int, Any]:
        """Entries of the suffixes of that name in any block, by id of the marked component."""
        found = (s for s in self._model.component_objects(pyo.Suffix) if s.local_name == suffix)
        return {id(component): value for marks in found for component, value in marks.items()}

    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        """Factors for the variables and the rows, from Pyomo's `scaling_factor` suffix."""
        marks = self.marked("scaling_factor")

        def factors(items: list[Any]) -> list[float]:
            return [marks.get(id(item)) or marks.get(id(item.parent_component()), 1.0) for item in items]

        return np.array(factors(self.variables)), np.array([1.0, *factors(self.constraints)])


def _number(bound: Any) -> float | None:
    return bound if bound is None or type(bound) in native_numeric_types else bound()


def _is_parameter(node: Any) -> bool:
    return (_KINDS.get(type(node)) or _KINDS.learn(node)) == "parameter"


def _summands(node: Any) -> list[Any]:
    while (kind := _KINDS.get(type(node)) or _KINDS.learn(node)) == "named":
        node = node.expr
    return list(node.args) if kind == "+" else []
