"""Read a smooth Pyomo model into the arrays of `matrix_form.py`.

Each row is split into a constant, linear parts and nonlinear terms. A term that several rows share is kept once.
The walk visits every node of the model, so it makes as few calls as it can.
"""

from __future__ import annotations

import gc
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as nodes
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData

from gridstore.aliases import Expression
from gridstore.errors import InputError
from gridstore.solvers.matrix_form import Data, Rows, Scales
from gridstore.solvers.shapes import EXPONENT, NUMBER, SMOOTH_FUNCTIONS, Terms, Tree
from gridstore.solvers.support import only_objective, require_value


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


@dataclass
class _TermLists:
    """The terms of one shape that have been met so far. The columns and slots run on from term to term."""

    ids: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    slots: list[int] = field(default_factory=list)

    def as_terms(self, tree: Tree) -> Terms:
        count = len(self.ids)
        columns = np.array(self.columns, dtype=int).reshape(count, len(self.columns) // count)
        slots = np.array(self.slots, dtype=int).reshape(count, len(self.slots) // count)
        return Terms(tree, np.array(self.ids), columns, slots)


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

    def learn(self, node: Expression) -> str:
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
    """A Pyomo model as `rows`, with the links that carry values between the two.

    Attributes:
        rows: The objective and the active constraints.
        sense: 1 if the model minimises and −1 if it maximises. Row 0 is the objective times this.
        constraints: The constraint of each row from 1 on.
        variables: The variable of each column.
        row_of: The row of each constraint, by its `id`.
        column_of: The column of each variable, by its `id`.
    """

    def __init__(self, model: pyo.Block) -> None:
        objective = only_objective(model)
        self.sense = int(objective.sense)
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self.variables: list[VarData] = []
        self.column_of: dict[int, int] = {}
        self.row_of = {id(constraint): row for row, constraint in enumerate(self.constraints, 1)}
        self._model = model
        # The numbers inside terms, by slot. A parameter's slot is filled anew for each solve.
        self._numbers: list[float] = []
        self._parameters: list[tuple[int, Expression]] = []
        # The parts that are not smooth, but count as parameters while their variables are fixed.
        self._kinks: list[tuple[Expression, ObjectiveData | ConstraintData]] = []
        self._row_bounds: list[tuple[Expression, Expression]] = [(None, None)]
        self._offset = [0.0] * (len(self.constraints) + 1)
        # Entries of the sparse matrices, as (row, column or term, factor).
        self._linear: list[tuple[int, int, float]] = []
        self._weights: list[tuple[int, int, float]] = []
        # Each entry holds its node, so that no later node can take over the id.
        self._term_of: dict[int, tuple[int, Expression]] = {}
        self._terms_by_shape: defaultdict[Tree, _TermLists] = defaultdict(_TermLists)
        with paused_gc():
            self._read_rows(objective)
            self.rows = self._arrays()
            del self._linear, self._weights, self._term_of, self._terms_by_shape

    def _read_rows(self, objective: ObjectiveData) -> None:
        self._being_read = objective
        self._split(0, objective.expr, self.sense)
        for row, constraint in enumerate(self.constraints, 1):
            self._being_read = constraint
            low, body, high = constraint.to_bounded_expression()
            self._split(row, body, 1.0)
            self._row_bounds.append((low, high))

    def _column(self, variable: VarData) -> int:
        """The variable's column, which is a new one on first sight."""
        column = self.column_of.get(id(variable))
        if column is None:
            column = self.column_of[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def _split(self, row: int, node: Expression, factor: float) -> None:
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

    def _split_product(self, row: int, node: Expression, kind: str, factor: float) -> None:
        """Add factor · node to a row, where the node is a product or a quotient."""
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

    def _add_term(self, row: int, node: Expression, factor: float) -> None:
        """Add factor · node to a row as a new nonlinear term."""
        position_of_column: dict[int, int] = {}
        first_slot = len(self._numbers)
        tree = self._tree(node, position_of_column)
        term = len(self._term_of)
        self._term_of[id(node)] = term, node
        same_shape = self._terms_by_shape[tree]
        same_shape.ids.append(term)
        same_shape.columns.extend(position_of_column)
        same_shape.slots.extend(range(first_slot, len(self._numbers)))
        self._weights.append((row, term, factor))

    def _tree(self, node: Expression, positions: dict[int, int]) -> Tree:
        """The node's shape. Its variables' columns go into `positions`, and its numbers into the next slots."""
        kind = _KINDS.get(type(node)) or _KINDS.learn(node)
        if kind == "variable":
            return positions.setdefault(self._column(node), len(positions))
        if kind == "constant":
            self._numbers.append(node)
            return NUMBER
        if kind == "parameter":
            return self._parameter(node)
        if kind == "named":
            return self._tree(node.expr, positions)
        if kind == "**" and type(node.args[1]) in native_numeric_types:
            return kind, self._tree(node.args[0], positions), (EXPONENT, float(node.args[1]))
        if kind == "function" and node.getname() in SMOOTH_FUNCTIONS:
            kind = node.getname()
        elif kind in ("function", "other"):
            _require_fixed(node, self._being_read)
            self._kinks.append((node, self._being_read))
            return self._parameter(node)
        return (kind, *[self._tree(part, positions) for part in node.args])

    def _parameter(self, node: Expression) -> Tree:
        self._parameters.append((len(self._numbers), node))
        self._numbers.append(np.nan)
        return NUMBER

    def _arrays(self) -> Rows:
        row_count = len(self._offset)
        return Rows(
            offset=np.array(self._offset, dtype=float),
            linear=_sparse(self._linear, row_count, len(self.variables)),
            weights=_sparse(self._weights, row_count, len(self._term_of)),
            terms=tuple(lists.as_terms(tree) for tree, lists in self._terms_by_shape.items()),
        )

    def data(self) -> Data:
        """The model's present values, bounds and parameters."""
        # In a float array, Pyomo's None for "no value" and "no bound" becomes NaN.
        states = [(v.value, v.value, v.value) if v.fixed else (v.value, *v.bounds) for v in self.variables]
        x, x_low, x_high = np.array(states, dtype=float).reshape(-1, 3).T
        for column in np.flatnonzero(np.isnan(x)):
            require_value(self.variables[column])
        x_low, x_high = np.where(np.isnan(x_low), -np.inf, x_low), np.where(np.isnan(x_high), np.inf, x_high)
        x = np.clip(np.nan_to_num(x), x_low, x_high)

        row_bounds = [(_bound_value(low, -np.inf), _bound_value(high, np.inf)) for low, high in self._row_bounds]
        row_low, row_high = np.array(row_bounds, dtype=float).T
        for row in np.flatnonzero(np.isnan(row_low) | np.isnan(row_high)):
            raise InputError(f"The limit of {self.constraints[row - 1].name} is not a number.")

        for node, owner in self._kinks:
            _require_fixed(node, owner)
        numbers = np.array(self._numbers, dtype=float)
        for slot, parameter in self._parameters:
            numbers[slot] = parameter()
        return Data(x, x_low, x_high, row_low, row_high, numbers)

    def store(self, x: np.ndarray) -> None:
        """Write a point into the model's variables."""
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def marked(self, suffix_name: str) -> dict[int, float]:
        """Entries of the suffixes of that name in any block, by id of the marked component."""
        marks = {}
        for suffix in self._model.component_objects(pyo.Suffix, active=True):
            if suffix.local_name == suffix_name:
                for component, value in suffix.items():
                    if not 0 <= value < np.inf:
                        raise InputError(f"{suffix.name} is {value} for {component.name}, but must be positive.")
                    marks[id(component)] = value
        return marks

    def scales(self) -> Scales:
        """Factors for the variables and the rows, from Pyomo's `scaling_factor` suffix."""
        marks = self.marked("scaling_factor")

        def factors(items: list[VarData] | list[ConstraintData]) -> list[float]:
            """An item's own mark comes before that of the component that it belongs to."""
            return [marks.get(id(item)) or marks.get(id(item.parent_component()), 1.0) for item in items]

        return Scales(x=np.array(factors(self.variables)), rows=np.array([1.0, *factors(self.constraints)]))


def _sparse(entries: list[tuple[int, int, float]], height: int, width: int) -> sp.csr_array:
    """A matrix from (row, column, value) entries. Those at one position add up."""
    rows, columns, values = np.array(entries, dtype=float).reshape(-1, 3).T
    return sp.csr_array((values, (rows.astype(int), columns.astype(int))), shape=(height, width))


def _bound_value(bound: Expression, if_none: float) -> float:
    if bound is None:
        return if_none
    return bound if type(bound) in native_numeric_types else bound()


def _require_fixed(node: Expression, owner: ObjectiveData | ConstraintData) -> None:
    if node.is_fixed():
        return
    fault = "is external" if isinstance(node, nodes.ExternalFunctionExpression) else "is not smooth"
    raise InputError(
        f"{owner.name} uses {node.getname()}, which {fault}, so Ipopt cannot solve it. "
        "Restate it with Pyomo's smooth functions, or with extra variables and inequalities."
    )


def _is_parameter(node: Expression) -> bool:
    return (_KINDS.get(type(node)) or _KINDS.learn(node)) == "parameter"


def _summands(node: Expression) -> list[Expression]:
    """The parts of a sum, or none if the node is not one."""
    while (kind := _KINDS.get(type(node)) or _KINDS.learn(node)) == "named":
        node = node.expr
    return list(node.args) if kind == "+" else []
