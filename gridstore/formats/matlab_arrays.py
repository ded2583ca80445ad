"""MATLAB's rules for operators and subscripts, on NumPy arrays of two dimensions that hold floats or booleans."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from gridstore import limits
from gridstore.formats.matlab_tree import CodeError

Subscript: TypeAlias = np.ndarray | None
"""Positions counted from 1, a mask, or None for `:`."""

_ELEMENTWISE: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": lambda left, right: truths(left) & truths(right),
    "|": lambda left, right: truths(left) | truths(right),
}
# 0:0.1:0.3 reaches its end, although 0.3 / 0.1 is just under 3.
_RANGE_TOLERANCE = 1e-10


class Budget:
    """Bounds the time and the memory that a file can take. Whatever can outgrow its inputs is counted beforehand."""

    def __init__(self, characters: int) -> None:
        self._operations = -characters  # only a loop takes more operations than it has characters
        self._values = 0.0

    def count_operation(self) -> None:
        self._operations += 1
        if self._operations > limits.SCRIPT_OPERATIONS:
            raise CodeError(f"its loops take too many operations, and the limit is {limits.SCRIPT_OPERATIONS:,}")

    def count_values(self, *shape: float) -> None:
        self._values += math.prod(max(float(length), 1.0) for length in shape)
        if not self._values <= limits.SCRIPT_VALUES:
            raise CodeError(f"it computes {self._values:,.0f} values, and the limit is {limits.SCRIPT_VALUES:,}")


def scalar(number: float) -> np.ndarray:
    return np.array([[number]], dtype=float)


def one_number(array: np.ndarray) -> float:
    if array.size != 1:
        raise CodeError(f"it has a matrix of {_size(array.shape)} where one number is needed")
    return float(array.item())


def truths(array: np.ndarray) -> np.ndarray:
    if np.isnan(array).any():
        raise CodeError("NaN is neither true nor false")
    return array != 0


def _size(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))


def real_result(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """Where MATLAB goes on with a complex number, NumPy gives NaN, which would pass for a missing limit."""
    result = function(*arrays)
    undefined = np.isnan(result)
    for array in arrays:
        undefined &= ~np.isnan(array)
    if undefined.any():
        raise CodeError("its result is not a real number")
    return result


def matched(left: np.ndarray, right: np.ndarray, budget: Budget) -> tuple[np.ndarray, np.ndarray]:
    """Two operands as floats, once it is known that they combine element by element."""
    try:
        budget.count_values(*np.broadcast_shapes(left.shape, right.shape))
    except ValueError:
        raise CodeError(f"matrices of {_size(left.shape)} and {_size(right.shape)} do not match") from None
    return np.asarray(left, dtype=float), np.asarray(right, dtype=float)


def operate(symbol: str, operands: list[np.ndarray], budget: Budget) -> np.ndarray:
    if symbol == ":":
        return _range([one_number(operand) for operand in operands], budget)
    if len(operands) == 2:
        return _binary(symbol, operands[0], operands[1], budget)
    (operand,) = operands
    budget.count_values(operand.size)
    if symbol == "'":
        return operand.T
    if symbol == "~":
        return ~truths(operand)
    return operand * (-1.0 if symbol == "-" else 1.0)


def _binary(symbol: str, left: np.ndarray, right: np.ndarray, budget: Budget) -> np.ndarray:
    if symbol == "*" and left.size != 1 and right.size != 1:
        if left.shape[1] != right.shape[0]:
            raise CodeError(f"matrices of {_size(left.shape)} and {_size(right.shape)} have no product. Is .* meant?")
        budget.count_values(*left.shape, right.shape[1])
        return left.astype(float) @ right.astype(float)
    if symbol in ("/", "^") and (right.size != 1 or (symbol == "^" and left.size != 1)):
        raise CodeError(f"{symbol} of matrices is not supported. Is .{symbol} meant?")
    if symbol in ("^", ".^"):
        return real_result(np.power, *matched(left, right, budget))
    function = _ELEMENTWISE[f".{symbol}" if symbol in ("*", "/") else symbol]
    return function(*matched(left, right, budget))


def _range(numbers: list[float], budget: Budget) -> np.ndarray:
    if not numbers or not np.isfinite(numbers).all():
        raise CodeError("a range needs finite ends")
    first, last = numbers[0], numbers[-1]
    step = numbers[1] if len(numbers) == 3 else 1.0
    count = max(np.floor((last - first) / step + _RANGE_TOLERANCE) + 1, 0) if step else 0
    budget.count_values(count)
    return first + step * np.arange(count, dtype=float)[np.newaxis]


def join(arrays: list[np.ndarray], axis: int, budget: Budget) -> np.ndarray:
    """Side by side (axis 1) or one below the other (axis 0). Empty matrices drop out."""
    filled = [array for array in arrays if array.size]
    if not filled:
        return np.empty((0, 0))
    if len(filled) == 1:
        return filled[0]
    if len({array.shape[1 - axis] for array in filled}) > 1:
        raise CodeError("it joins matrices whose sizes do not match")
    budget.count_values(sum(array.size for array in filled))
    return np.concatenate(filled, axis=axis)


def _positions(subscript: Subscript, length: int, budget: Budget, may_grow: bool = False) -> np.ndarray:
    """Counted from 0."""
    budget.count_values(length if subscript is None else subscript.size)
    if subscript is None:
        return np.arange(length)
    flat = subscript.ravel(order="F")
    numbers = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat
    wrong = ~(numbers >= 1) | (numbers % 1 != 0)
    if wrong.any():
        raise CodeError(f"the subscript {numbers[wrong][0]:g} is not a positive integer")
    largest = numbers.max(initial=0)
    if largest > (limits.SCRIPT_VALUES if may_grow else length):
        raise CodeError(f"the subscript {largest:g} is beyond the end, which is {length}")
    return numbers.astype(int) - 1


def read_part(array: np.ndarray, subscripts: list[Subscript], budget: Budget) -> np.ndarray:
    """`array(rows, columns)`, or `array(k)`, which counts down the columns."""
    if len(subscripts) == 2:
        rows = _positions(subscripts[0], array.shape[0], budget)
        columns = _positions(subscripts[1], array.shape[1], budget)
        budget.count_values(len(rows), len(columns))
        return array[rows[:, np.newaxis], columns]
    (subscript,) = subscripts
    values = array.T.flat[_positions(subscript, array.size, budget)]
    if subscript is None:
        return values[:, np.newaxis]
    if subscript.dtype != bool and (1 not in subscript.shape or 1 not in array.shape or array.size == 1):
        return values.reshape(subscript.shape, order="F")
    # A part of a vector lies as the vector does.
    is_vector = 1 in array.shape and array.size != 1
    is_row = (array if is_vector else subscript).shape[0] == 1
    return values[np.newaxis] if is_row else values[:, np.newaxis]


def write_part(array: np.ndarray, subscripts: list[Subscript], value: np.ndarray, budget: Budget) -> np.ndarray:
    """`array(subscripts) = value`. It writes into the array, unless that has to grow."""
    budget.count_values(value.size)
    value = value.copy()  # it may be a view of the array
    if array.dtype == bool and not np.isin(value, (0, 1)).all():
        raise CodeError("it writes numbers into a matrix of true and false")
    if len(subscripts) == 1:
        return _write_by_count(array, subscripts[0], value, budget)

    # In a new matrix, `:` is as long as the value.
    height, width = value.shape if array.shape == (0, 0) else array.shape
    rows = _positions(subscripts[0], height, budget, may_grow=True)
    columns = _positions(subscripts[1], width, budget, may_grow=True)
    shape = len(rows), len(columns)
    if value.size != 1:
        both_vectors = 1 in shape and 1 in value.shape and value.size == math.prod(shape)
        if value.shape != shape and not both_vectors and (value.size or math.prod(shape)):
            raise CodeError(f"it assigns {_size(value.shape)} values to {_size(shape)} places")
        value = value.reshape(shape)
    if not value.size:
        return array
    budget.count_values(*shape)
    array = _grown(array, rows.max(initial=-1) + 1, columns.max(initial=-1) + 1, budget)
    array[rows[:, np.newaxis], columns] = value
    return array


def _write_by_count(array: np.ndarray, subscript: Subscript, value: np.ndarray, budget: Budget) -> np.ndarray:
    can_grow = 1 in array.shape or array.shape == (0, 0)
    positions = _positions(subscript, array.size, budget, may_grow=can_grow)
    if value.size not in (1, len(positions)):
        raise CodeError(f"it assigns {value.size} values to {len(positions)} places")
    length = positions.max(initial=-1) + 1
    if length > array.size:
        array = _grown(array, length, 1, budget) if array.shape[0] > 1 else _grown(array, 1, length, budget)
    array.T.flat[positions] = value.ravel(order="F")
    return array


def _grown(array: np.ndarray, min_height: int, min_width: int, budget: Budget) -> np.ndarray:
    """With zeros in the new places."""
    height, width = array.shape
    shape = max(height, min_height), max(width, min_width)
    if shape == array.shape:
        return array
    budget.count_values(*shape)
    grown = np.zeros(shape, dtype=array.dtype)
    grown[:height, :width] = array
    return grown


def delete_part(array: np.ndarray, subscripts: list[Subscript], budget: Budget) -> np.ndarray:
    """`array(subscripts) = []`, for whole rows, whole columns or the elements of a vector."""
    if len(subscripts) == 1 and 1 in array.shape:
        subscripts = [None, *subscripts] if array.shape[0] == 1 else [*subscripts, None]
    if len(subscripts) == 1 or all(subscript is not None for subscript in subscripts):
        raise CodeError("only whole rows or columns can be deleted")
    axis = 0 if subscripts[1] is None else 1
    budget.count_values(array.size)
    return np.delete(array, _positions(subscripts[axis], array.shape[axis], budget), axis=axis)
