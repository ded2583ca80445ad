"""Working out the variables of a case file from its statements.

Nothing is run: a name leads only to a variable of the file, to `matlab_functions.py` or to `matpower_constants.py`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from gridstore.errors import InputError
from gridstore.formats import matlab_arrays as arrays
from gridstore.formats import matlab_functions as functions
from gridstore.formats import matlab_tree as tree
from gridstore.formats.matlab_text import line_at
from gridstore.formats.matlab_tree import CodeError, Expression, Statement
from gridstore.formats.matpower_constants import DCLINE_COLUMNS, INDEX_FUNCTIONS

Value: TypeAlias = "np.ndarray | str | list[str] | dict[str, Value]"

# They only print, so their arguments are checked and nothing is shown.
_PRINTING = ("disp", "display", "fprintf")
# A field takes the memory of about so many numbers.
_VALUES_PER_FIELD = 30


class Evaluator:
    """Holds the variables of one file. No two of them share an array, so a part can be written in place."""

    def __init__(self, code: str) -> None:
        self.variables: dict[str, Value] = {}
        self._code = code
        self._budget = arrays.Budget(len(code))
        self._ends: list[int] = []  # what `end` means in each of the open subscripts

    def evaluate(self, statements: Iterable[Statement]) -> bool:
        """Take the statements in turn. Returns False if one of them was `return`."""
        for statement in statements:
            try:
                if not self._statement(statement):
                    return False
            except RecursionError:
                raise CodeError("it is nested too deeply", statement.position) from None
            except CodeError as error:
                if error.position is None:
                    error.position = statement.position
                raise
        return True

    def _statement(self, statement: Statement) -> bool:
        match statement:
            case tree.Return():
                return False
            case tree.If(_, condition, then, otherwise):
                return self.evaluate(then if self._holds(condition) else otherwise)
            case tree.For():
                return self._loop(statement)
            case tree.Clear(_, names):
                for name in names or list(self.variables):
                    self.variables.pop(name, None)
            case tree.Assignment(_, [], value):
                self._command(value)
            case tree.Assignment(_, [target], value):
                self._assign(target, value)
            case tree.Assignment(_, targets, value):
                self._assign_several(targets, value)
        return True

    def _loop(self, loop: tree.For) -> bool:
        values = self._array(loop.values)
        self._budget.count_values(values.size)
        for column in values.T.copy() if values.size else ():
            self._budget.count_operation()
            self._store((loop.variable,), column[:, np.newaxis])
            if not self.evaluate(loop.body):
                return False
        return True

    def _command(self, command: Expression) -> None:
        match command:
            case tree.Reference(("define_constants",)):
                for constants in INDEX_FUNCTIONS.values():
                    for name, number in constants.items():
                        self._store((name,), arrays.scalar(number))
            case tree.Reference((name,), arguments) if name in _PRINTING:
                for argument in arguments or ():
                    self._value(argument)
            case _:
                self._value(command)

    def _assign(self, target: tree.Reference, expression: Expression) -> None:
        if target.arguments is None:
            self._store(target.path, self._value(expression))
            return
        struct, field = self._struct_of(target.path), target.path[-1]
        array = struct.get(field, np.empty((0, 0)))
        if not isinstance(array, np.ndarray):
            raise CodeError(f"{target.name} is not a matrix of numbers")
        subscripts = self._subscripts(array, target.arguments)
        if isinstance(expression, tree.Matrix) and not expression.rows:
            struct[field] = arrays.delete_part(array, subscripts, self._budget)
        else:
            struct[field] = arrays.write_part(array, subscripts, self._array(expression), self._budget)

    def _assign_several(self, targets: list[tree.Reference], expression: Expression) -> None:
        """MATLAB hands out a function's outputs by their order, whatever the targets are called."""
        match expression:
            case tree.Reference((name,), None | []) if name in INDEX_FUNCTIONS:
                outputs = list(INDEX_FUNCTIONS[name].values())
            case tree.Reference(("size",), [argument]):
                outputs = list(self._array(argument).shape)
            case _:
                raise CodeError("only size and MATPOWER's idx_ functions can give several values")
        if len(targets) > len(outputs):
            raise CodeError(f"it asks for {len(targets)} values, but there are {len(outputs)}")
        for target, number in zip(targets, outputs, strict=False):
            self._store(target.path, arrays.scalar(number))

    def _store(self, path: tuple[str, ...], value: Value) -> None:
        copy = self._copy(value)
        self._struct_of(path)[path[-1]] = copy

    def _copy(self, value: Value) -> Value:
        self._budget.count_values(_VALUES_PER_FIELD)
        if isinstance(value, dict):
            self._budget.count_operation()
            return {name: self._copy(field) for name, field in value.items()}
        if isinstance(value, np.ndarray):
            self._budget.count_values(value.size)
            return value.copy()
        return value  # text is never changed

    def _struct_of(self, path: tuple[str, ...]) -> dict[str, Value]:
        """The struct that holds the path's last field. It is created if need be."""
        struct = self.variables
        for name in path[:-1]:
            self._budget.count_operation()
            inner = struct.get(name)
            if not isinstance(inner, dict):
                inner = struct[name] = {}
            struct = inner
        return struct

    def _holds(self, condition: Expression) -> bool:
        array = self._array(condition)
        self._budget.count_values(array.size)
        return bool(array.size and arrays.truths(array).all())

    def _array(self, expression: Expression) -> np.ndarray:
        value = self._value(expression)
        if not isinstance(value, np.ndarray):
            raise CodeError("it has text or a struct where numbers are needed")
        return value

    def _value(self, expression: Expression) -> Value:
        self._budget.count_operation()
        match expression:
            case tree.Literal(value):
                return value
            case tree.Reference():
                return self._look_up(expression)
            case tree.Matrix():
                return self._matrix(expression)
            case tree.Operation("'", [tree.Literal(list(names))]):
                return names
            case tree.Operation("&&" | "||" as symbol, [left, right]):
                holds = self._holds(left)
                if holds == (symbol == "&&"):
                    holds = self._holds(right)
                return np.array([[holds]])
        operands = [self._array(operand) for operand in expression.operands]
        return arrays.operate(expression.symbol, operands, self._budget)

    def _look_up(self, reference: tree.Reference) -> Value:
        if reference.path[0] not in self.variables:
            return self._call(reference.name, reference.arguments or [])
        value: Value = self.variables
        for name in reference.path:
            self._budget.count_operation()
            if not isinstance(value, dict) or name not in value:
                raise CodeError(f"{reference.name} has not been set")
            value = value[name]
        if reference.arguments is None:
            return value
        if not isinstance(value, np.ndarray):
            raise CodeError(f"{reference.name} is not a matrix of numbers")
        return arrays.read_part(value, self._subscripts(value, reference.arguments), self._budget)

    def _call(self, name: str, arguments: list[Expression]) -> Value:
        if functions.is_function(name):
            return functions.call(name, [self._array(argument) for argument in arguments], self._budget)
        if not arguments:
            if name == "end" and self._ends:
                return arrays.scalar(self._ends[-1])
            if name == "struct":
                return {}
            if name == "idx_dcline":
                return {column: arrays.scalar(number) for column, number in DCLINE_COLUMNS.items()}
        raise CodeError(f"{name[:40]} is neither a variable of this file nor a function that gridstore knows")

    def _subscripts(self, array: np.ndarray, arguments: list[Expression]) -> list[arrays.Subscript]:
        if len(arguments) not in (1, 2):
            raise CodeError("a matrix takes one or two subscripts")
        lengths = array.shape if len(arguments) == 2 else (array.size,)
        subscripts: list[arrays.Subscript] = []
        for argument, length in zip(arguments, lengths, strict=True):
            is_colon = isinstance(argument, tree.Operation) and not argument.operands
            self._ends.append(length)
            subscripts.append(None if is_colon else self._array(argument))
            self._ends.pop()
        return subscripts

    def _matrix(self, matrix: tree.Matrix) -> np.ndarray:
        blocks: list[np.ndarray] = []
        for number, row in enumerate(matrix.rows, start=1):
            try:
                block = arrays.join([self._array(item) for item in row.items], 1, self._budget)
            except CodeError as error:
                error.position = error.position or row.position
                raise
            if not block.size:
                continue
            if blocks and block.shape[1] != blocks[0].shape[1]:
                where = f"row {number} of {matrix.name} (line {line_at(self._code, row.position)})"
                raise InputError(f"{where} has {block.shape[1]} values, but row 1 has {blocks[0].shape[1]}.")
            blocks.append(block)
        return arrays.join(blocks, 0, self._budget)
