"""A frame as the text of a table for people."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np
import pandas as pd

from gridstore.aliases import Label

MAX_ROWS = 40
_SIGNIFICANT_DIGITS = 4
_SCIENTIFIC_BELOW = 1e-4
_BLANK = "–"
_UNITS = {"mw": "MW", "mwh": "MWh", "mvar": "Mvar", "mva": "MVA", "pu": "pu", "percent": "%", "h": "h"}


@dataclass(frozen=True)
class TableText:
    """A table as the page shows it.

    Attributes:
        heads: Each column's heading.
        numeric: Whether each column has numbers, and so is aligned to the right.
        rows: The cells of the rows that are shown.
        total_rows: How many rows the frame has.
    """

    heads: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    total_rows: int


def shown_table(frame: pd.DataFrame) -> TableText:
    """The first `MAX_ROWS` rows, led by those levels of the index that have a name."""
    top = frame.head(MAX_ROWS)
    named_levels = [
        (name, top.index.get_level_values(level)) for level, name in enumerate(top.index.names) if name is not None
    ]
    heads, numeric, columns = [], [], []
    for name, column in [*named_levels, *top.items()]:
        values = list(column)
        heads.append(_heading(name))
        numeric.append(any(_is_number(value) and not math.isnan(value) for value in values))
        number_format = _number_format(values)
        columns.append([_cell_text(value, number_format) for value in values])
    return TableText(heads, numeric, rows=list(zip(*columns, strict=True)), total_rows=len(frame))


def _heading(name: Label) -> str:
    """A column such as wind_mw as "wind (MW)", which also lets it wrap. Any other name stays as it is."""
    text = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    column, bracket, own_unit = text.partition(" (")
    if not re.fullmatch(r"[a-z]+(_[a-z]+)+", column):
        return text
    *words, last = column.split("_")
    if last in _UNITS:
        last = _UNITS[last] if words[-1] == "per" else f"({_UNITS[last]})"
    return " ".join([*words, last]) + bracket + own_unit


def _is_number(value: object) -> TypeGuard[Real]:
    return isinstance(value, Real) and not isinstance(value, bool)


def _number_format(values: Sequence[object]) -> str:
    """A column's numbers share their decimals: enough for four digits of the largest, and none that are all 0."""
    finite = [float(value) for value in values if _is_number(value) and math.isfinite(value)]
    largest = max(map(abs, finite), default=0)
    if largest == 0:
        return "z,.0f"
    if largest < _SCIENTIFIC_BELOW:
        return "z.1e"
    whole_digits = math.floor(math.log10(largest)) + 1
    max_decimals = max(_SIGNIFICANT_DIGITS - whole_digits, 0)
    decimals = 0
    while any(round(number, decimals) != round(number, max_decimals) for number in finite):
        decimals += 1
    return f"z,.{decimals}f"


def _cell_text(value: object, number_format: str) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return _BLANK
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M %Z}".strip()
    if isinstance(value, Integral):
        return str(value)  # often a bus's number or a year, which take no separator
    if isinstance(value, Real):
        return format(float(value), number_format).replace("inf", "∞").replace("-", "−")
    return str(value)
