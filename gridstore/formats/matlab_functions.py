"""The functions and constants of MATLAB that a case file may use. Each takes and gives numbers, and nothing else."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridstore.formats.matlab_arrays import Budget, matched, one_number, real_result, scalar, truths
from gridstore.formats.matlab_tree import CodeError

_CONSTANTS = {
    "pi": np.pi,
    "eps": np.finfo(float).eps,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "true": True,
    "false": False,
}
_FILLERS = {**_CONSTANTS, "zeros": 0.0, "ones": 1.0}
_OF_EACH_ELEMENT: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sind": lambda x: np.sin(np.radians(x)),
    "cosd": lambda x: np.cos(np.radians(x)),
    "tand": lambda x: np.tan(np.radians(x)),
    "asind": lambda x: np.degrees(np.arcsin(x)),
    "acosd": lambda x: np.degrees(np.arccos(x)),
    "atand": lambda x: np.degrees(np.arctan(x)),
    "deg2rad": np.radians,
    "rad2deg": np.degrees,
    "floor": np.floor,
    "ceil": np.ceil,
    "fix": np.trunc,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),  # NumPy's rounds a half to the even neighbour
    "isinf": np.isinf,
    "isnan": np.isnan,
    "isfinite": np.isfinite,
}
_OF_EACH_PAIR: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "min": np.fmin,
    "max": np.fmax,
    "mod": np.mod,
    "hypot": np.hypot,
    "atan2": np.arctan2,
}
_OF_EACH_COLUMN: dict[str, Callable[..., np.ndarray]] = {
    "sum": np.sum,
    "mean": np.mean,
    "min": np.fmin.reduce,
    "max": np.fmax.reduce,
    "any": lambda x, **along: truths(x).any(**along),
    "all": lambda x, **along: truths(x).all(**along),
}


def call(name: str, arguments: list[np.ndarray], budget: Budget) -> np.ndarray:
    """The value of a function or a constant. Any that is not listed here is refused."""
    match name, arguments:
        case "size", [array]:
            return np.array([array.shape], dtype=float)
        case "size", [array, dimension]:
            return scalar(array.shape[_axis(dimension)])
        case "numel", [array]:
            return scalar(array.size)
        case "length", [array]:
            return scalar(max(array.shape) if array.size else 0)
        case "isempty", [array]:
            return scalar(array.size) == 0
    budget.count_values(sum(argument.size for argument in arguments))
    match name, arguments:
        case _, [] if name in _CONSTANTS:
            return np.array([[_CONSTANTS[name]]])
        case _, [_, *_] if name in _FILLERS and name not in ("pi", "eps"):
            shape = _shape(arguments)
            budget.count_values(*shape)
            return np.full(shape, _FILLERS[name])
        case _, [array] if name in _OF_EACH_ELEMENT:
            return real_result(_OF_EACH_ELEMENT[name], array.astype(float))
        case _, [left, right] if name in _OF_EACH_PAIR:
            return real_result(_OF_EACH_PAIR[name], *matched(left, right, budget))
        case _, [array] if name in _OF_EACH_COLUMN:
            is_row = array.shape[0] == 1 or array.shape == (0, 0)
            return _reduce(name, array.reshape(-1, 1) if is_row else array, axis=0)
        case _, [array, dimension] if name in _OF_EACH_COLUMN:
            return _reduce(name, array, _axis(dimension))
        case "find", [array]:
            positions = np.flatnonzero(array.T) + 1.0
            return positions[np.newaxis] if array.shape[0] == 1 else positions[:, np.newaxis]
        case "ismember", [array, members]:
            return np.isin(array, members)
        case "repmat", [array, *counts] if counts:
            shape = _shape(counts)
            budget.count_values(*array.shape, *shape)
            return np.tile(array, shape)
    raise CodeError(f"{name} with {len(arguments)} argument(s) is not supported")


def is_function(name: str) -> bool:
    others = ("size", "numel", "length", "isempty", "find", "ismember", "repmat")
    return any(name in names for names in (_FILLERS, _OF_EACH_ELEMENT, _OF_EACH_PAIR, _OF_EACH_COLUMN, others))


def _reduce(name: str, array: np.ndarray, axis: int) -> np.ndarray:
    if not array.size and name in ("mean", "min", "max"):
        raise CodeError(f"it takes the {name} of an empty matrix")
    return _OF_EACH_COLUMN[name](array.astype(float), axis=axis, keepdims=True)


def _axis(dimension: np.ndarray) -> int:
    if one_number(dimension) not in (1, 2):
        raise CodeError("a dimension must be 1 or 2")
    return int(one_number(dimension)) - 1


def _shape(arguments: list[np.ndarray]) -> tuple[int, int]:
    """From (n), (rows, columns) or ([rows, columns])."""
    lengths = np.concatenate([argument.ravel() for argument in arguments])
    if len(lengths) not in (1, 2) or not ((lengths >= 0) & (lengths % 1 == 0)).all():
        raise CodeError("a size must be one or two whole numbers")
    return int(lengths[0]), int(lengths[-1])
