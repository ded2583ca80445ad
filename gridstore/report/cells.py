"""A frame as the text of a table for people."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

MOST_ROWS = 40
_BLANK = "–"
_UNITS = {"mw": "MW", "mwh": "MWh", "mvar": "Mvar", "mva": "MVA", "pu": "pu", "percent": "%", "h": "h"}


@dataclass(frozen=True)
class Shown:
    heads: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    all_rows: int


def shown_table(frame: pd.DataFrame) -> Shown:
    top = frame.head(MOST_ROWS)
    named = [(name, top.index.get_level_values(at)) for at, name in enumerate(top.index.names) if name is not None]
    columns = [(name, list(values)) for name, values in (*named, *top.items())]
    return Shown(
        heads=[_head(name) for name, _ in columns],
        numeric=[any(_is_number(value) and value == value for value in values) for _, values in columns],
        rows=list(zip(*(_texts(values) for _, values in columns), strict=True)),
        all_rows=len(frame),
    )


def _head(name: Any) -> str:
    """A column such as wind_mw as "wind (MW)", which also lets it wrap. Any other name stays as it is."""
    text = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    if not re.fullmatch(r"[a-z]+(_[a-z]+)+", text):
        return text
    *words, last = text.split("_")
    return " ".join([*words, f"({_UNITS[last]})" if last in _UNITS and words[-1] != "per" else _UNITS.get(last, last)])


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _texts(values: list[Any]) -> list[str]:
    """A column's numbers share their decimals: enough for four digits of the largest, and none that are all 0."""
    finite = [float(value) for value in values if _is_number(value) and math.isfinite(value)]
    largest = max(map(abs, finite), default=0)
    most = max(3 - math.floor(math.log10(largest)), 0) if largest else 0
    decimals = next(d for d in range(most + 1) if all(round(x, d) == round(x, most) for x in finite))
    return [_text(value, "z.1e" if 0 < largest < 1e-4 else f"z,.{decimals}f") for value in values]


def _text(value: Any, form: str) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return _BLANK
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M %Z}".strip()
    if isinstance(value, Integral):
        return str(value)  # often a bus's number or a year, which take no separator
    if isinstance(value, Real):
        return format(float(value), form).replace("inf", "∞").replace("-", "−")
    return str(value)
