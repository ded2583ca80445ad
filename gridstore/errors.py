"""The exceptions and the warning that gridstore raises."""

from __future__ import annotations

import difflib
import inspect
import math
import warnings
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


class GridstoreError(Exception):
    """Base of every error that gridstore raises on purpose."""


class InputError(GridstoreError, ValueError):
    """The input is wrong or ambiguous; the message says where and how to mend it."""


class InfeasibleError(GridstoreError):
    """No operation within the limits was found. The message says which limits are in the way, and what to try.

    Attributes:
        violations: A frame with a row for each limit and step that would have to give way, worst first. Its columns
            are `time`, `element`, `index`, `limit`, `amount`, `unit`, `column` and `name`, and a model of several
            scenarios adds `scenario`. It is None when the limits at fault are not known.
    """

    def __init__(self, message: str, violations: pd.DataFrame | None = None) -> None:
        super().__init__(message)
        self.violations = violations


class SolverError(GridstoreError):
    """The solver is missing, did not converge, or gave an answer that failed the physics check."""


class GridstoreWarning(UserWarning):
    """The result is valid, but leaves out something that the caller may expect in it."""


def warn_caller(warning: GridstoreWarning) -> None:
    """Issue a warning that points at the line that called into gridstore, however deep the calls are."""
    frame, level = inspect.currentframe(), 1
    # The standard library's decorators stand between some of our functions and their callers.
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("gridstore", "contextlib", "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence naming the choice nearest to a misspelt word, or nothing."""
    nearest = difflib.get_close_matches(str(word), [str(choice) for choice in choices], n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def amount(name: str, value: object) -> float:
    """An argument that must be a finite number from 0 up."""
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise InputError(f"{name} is {value!r}, but must be a number from 0 up.")
    return float(value)
