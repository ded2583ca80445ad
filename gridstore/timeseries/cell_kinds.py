"""Whether a text cell, or a column of them, looks like a date, a number, other text or a missing value."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from typing import Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from gridstore.timeseries.dates import DATE_LIKE

Kind: TypeAlias = Literal["date", "number", "text", "missing"]
Row: TypeAlias = list[str]
_Cells = TypeVar("_Cells", pd.Series, pd.DataFrame)

MISSING_MARKS = frozenset({
    "", "-", "--", "---", "–", "—", ".", "..", "?", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "nan", "-nan",
    "null", "none", "n/e", "nd", "n/d", "n.d.", "<na>", "\\n", "missing", "no data",
})  # fmt: skip
NUMBER_LIKE = r"[-+−–(]?[€$£]? ?-?[.,]?\d[\d.,'’ \xa0\u202f]*([eE][-+]?\d+)?\)?-? ?([€$£%]|[kMG]Wh?|m/s)?"
FORMULA_ERROR = r"(?i)#(n/a|nv|[a-z/0]+[!?])|-?inf(inity)?"  # what a calculation leaves in place of a number
_SAMPLE_ROWS = 60


def cell_kind(cell: str) -> Kind:
    if cell.lower() in MISSING_MARKS:
        return "missing"
    if re.match(DATE_LIKE, cell):
        return "date"
    return "number" if re.fullmatch(NUMBER_LIKE, cell) or re.fullmatch(FORMULA_ERROR, cell) else "text"


def commonest_kind(cells: Iterable[str]) -> Kind:
    """What most cells are. In a short sheet the titles may outnumber the data, so a third will do."""
    counts = Counter(cell_kind(cell) for cell in cells)
    filled = counts.total() - counts["missing"]
    if not filled:
        return "missing"
    best: Kind = "date" if counts["date"] >= counts["number"] else "number"
    return best if counts[best] >= filled / 3 else "text"


def column_kind(cells: pd.Series) -> Kind:
    """What a column holds, judged by a sample."""
    return commonest_kind(sample(cells))


def sample(cells: _Cells) -> _Cells:
    """A few rows, evenly spread from the first to the last."""
    positions = np.linspace(0, len(cells) - 1, min(_SAMPLE_ROWS, len(cells))).astype(int)
    return cells.iloc[np.unique(positions)]


def matches(cells: pd.Series, pattern: str) -> np.ndarray:
    """For each cell, whether the whole of it matches."""
    return cells.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool)
