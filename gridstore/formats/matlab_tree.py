"""The statements and expressions of the small part of MATLAB that case files use, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np


class CodeError(Exception):
    """Code that is not evaluated. The text gives the reason, and `position` the place in the code, once it is known."""

    def __init__(self, reason: str, position: int | None = None) -> None:
        super().__init__(reason)
        self.position = position


@dataclass(frozen=True)
class Literal:
    """A number or a matrix of plain numbers, a string, or the strings of a cell array."""

    value: np.ndarray | str | list[str]


@dataclass(frozen=True)
class Reference:
    """A variable or a function, such as `mpc.bus(:, PD)`. Without parentheses, `arguments` is None."""

    path: tuple[str, ...]
    arguments: list[Expression] | None = None

    @property
    def name(self) -> str:
        return ".".join(self.path)


@dataclass(frozen=True)
class Operation:
    """An operator with its operands. A range is ":" with two or three, and the subscript `:` has none."""

    symbol: str
    operands: list[Expression]


@dataclass(frozen=True)
class Row:
    position: int
    items: list[Expression]


@dataclass(frozen=True)
class Matrix:
    """Square brackets. `name` is what messages call them."""

    name: str
    rows: list[Row]


Expression: TypeAlias = Literal | Reference | Operation | Matrix


@dataclass(frozen=True)
class Assignment:
    """It has several targets in `[a, b] = f`, and none if it only shows a value."""

    position: int
    targets: list[Reference]
    value: Expression


@dataclass(frozen=True)
class If:
    """An `elseif` is another `If` in `otherwise`."""

    position: int
    condition: Expression
    then: list[Statement]
    otherwise: list[Statement]


@dataclass(frozen=True)
class For:
    position: int
    variable: str
    values: Expression
    body: list[Statement]


@dataclass(frozen=True)
class Clear:
    """Without names, it clears every variable."""

    position: int
    names: list[str]


@dataclass(frozen=True)
class Return:
    position: int


Statement: TypeAlias = Assignment | If | For | Clear | Return
