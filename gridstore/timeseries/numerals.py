"""Text cells as numbers, in either decimal mark and with any thousands mark."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from gridstore.timeseries.sources import STORED
from gridstore.timeseries.table import MISSING, NUMBER_LIKE, Table, column_kind, sample

_PLAIN = r"-?\d+(\.\d+)?([eE][-+]?\d+)?"
_STORED = rf"-?\d+\.\d+({STORED}|e[-+]\d+)"
_UNIT = r" ?(?:[kMG]?(?:Wh?|VA|[Vv]ar)|°[CF]?|h?Pa|k?V|Hz|km/h|W/m[2²]|(?:EUR|USD|GBP|€|\$)/[kM]Wh)| (?:EUR|USD|GBP)"
_GRAMMAR = {
    mark: rf"[-+]?((\d+|[1-9]\d{{0,2}}((\{other}\d\d)*\{other}\d{{3}}|['’ ]\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)"
    r"([eE][-+]?\d+)?"
    for mark, other in (".,", ",.")
}


def matches(cells: pd.Series, pattern: str) -> np.ndarray:
    return cells.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool)


def missing(cells: pd.Series) -> np.ndarray:
    return cells.str.lower().isin(MISSING).to_numpy(dtype=bool)


def is_numeric(cells: pd.Series) -> bool:
    """Whether a column is meant to hold numbers. A few are enough: the rest are then errors, and not dropped."""
    filled = cells[~missing(cells)]
    if filled.empty:
        return bool((cells != "").any())
    return bool(matches(filled, NUMBER_LIKE.replace(r"\u202f", "\u202f") + f"(?:{_UNIT})?").mean() >= 0.05)


def _tidy(cells: pd.Series) -> pd.Series:
    if cells.str.extract(f"({_UNIT})$", expand=False).str.strip().nunique() == 1:  # kW among MW is an error
        cells = cells.str.replace(f"(?:{_UNIT})$", "", regex=True)
    for pattern, replacement in (
        ("[\xa0\u202f\u2009]", " "),
        ("^[−–]", "-"),
        (r" ?([€$£%]|m/s) ?", ""),
        (r"^\((.*)\)$", r"-\1"),
        (r"^(\d.*)-$", r"-\1"),
    ):
        cells = cells.str.replace(pattern, replacement, regex=True)
    return cells


def _votes(cells: pd.Series) -> tuple[int, int]:
    """How many cells make sense only with a decimal point, and how many only with a decimal comma."""
    point, comma = (matches(cells, grammar) for grammar in _GRAMMAR.values())
    return int((point & ~comma & ~matches(cells, _STORED)).sum()), int((comma & ~point).sum())


def _mark(table: Table, column: str, cells: pd.Series) -> str:
    point, comma = _votes(cells)
    unsure = matches(cells, r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
    if not (point or comma) and unsure.any():
        kinds = {name: column_kind(sample(other)) for name, other in table.cells.items()}
        votes = [_votes(table.cells[name]) for name, kind in kinds.items() if kind == "number"]
        point, comma = (sum(vote[at] for vote in votes) for at in (0, 1))
        if bool(point) == bool(comma):
            dotted = any(re.match(r"\d\d?\.\d\d?\.\d\d", cell) for cell in table.cells.iloc[0])
            continental = table.separator == ";" or (table.separator != "," and dotted)
            if continental or cells[unsure].str.contains(",", regex=False).any():
                raise table.refuse(
                    column, unsure, "may hold a decimal mark or a thousands mark. Give decimal='.' or decimal=','."
                )
            return "."
    return "," if comma > point else "."


def read_numbers(table: Table, column: str, decimal: str | None) -> np.ndarray:
    """The column as floats, with NaN for the usual marks of a missing value."""
    absent = missing(table.cells[column])
    cells = table.cells[column].mask(absent, "0")
    plain = matches(cells, _PLAIN).all()
    if not plain and not matches(cells, r"-?[\d.,]+").all():
        cells = _tidy(cells)
    mark = decimal or _mark(table, column, cells)
    if not (plain and mark == "."):
        stored = matches(cells, _STORED)
        bad = ~(stored | matches(cells, _GRAMMAR[mark]))
        if bad.any():
            other = matches(cells[bad], _GRAMMAR["." if mark == "," else ","])[0]
            reason = f"is not a number with the decimal mark {mark!r}" if other else "is not a number"
            advice = "Mend or empty the cell, or leave the column out with columns."
            raise table.refuse(column, bad, f"{reason} ({bad.sum():,} such cell(s)). {advice}")
        bare = cells.str.replace("[+'’ ,]" if mark == "." else "[+'’ .]", "", regex=True)
        cells = cells.where(stored, bare.str.replace(",", ".", regex=False))
    values = np.array(pa.array(cells).cast(pa.float64()), dtype=float)
    if np.isinf(values).any():
        raise table.refuse(column, np.isinf(values), "is too large a number.")
    return np.where(absent, np.nan, values)
