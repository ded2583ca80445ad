"""Text cells as numbers, in either decimal mark and with any thousands mark."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from gridstore.timeseries.cell_kinds import MISSING_MARKS, NUMBER_LIKE, column_kind, matches
from gridstore.timeseries.sheets import STORED_NUMBER_SUFFIX
from gridstore.timeseries.table import Table

_PLAIN_NUMBER = r"-?\d+(\.\d+)?([eE][-+]?\d+)?"
_STORED_NUMBER = rf"-?\d+\.\d+({STORED_NUMBER_SUFFIX}|e[-+]\d+)"
_AMBIGUOUS_NUMBER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 or 1.234
_UNIT = r" ?(?:[kMG]?(?:Wh?|VA|[Vv]ar)|°[CF]?|h?Pa|k?V|Hz|km/h|W/m[2²]|(?:EUR|USD|GBP|€|\$)/[kM]Wh)| (?:EUR|USD|GBP)"
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER_WITH_DECIMAL_MARK = {
    mark: rf"[-+]?((\d+|[1-9]\d{{0,2}}((\{other}\d\d)*\{other}\d{{3}}|['’ ]\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)"
    r"([eE][-+]?\d+)?"
    for mark, other in _OTHER_MARK.items()
}
_RESPELLINGS = (
    ("[\xa0\u202f\u2009]", " "),  # typographic spaces
    ("^[−–]", "-"),  # typographic minus signs
    (r" ?([€$£%]|m/s) ?", ""),
    (r"^\((.*)\)$", r"-\1"),  # (3.25), as accountants write a negative
    (r"^(\d.*)-$", r"-\1"),  # 3.25-
)
_MIN_NUMERIC_SHARE = 0.05


def _is_missing(cells: pd.Series) -> np.ndarray:
    return cells.str.lower().isin(MISSING_MARKS).to_numpy(dtype=bool)


def is_numeric(cells: pd.Series) -> bool:
    """Whether a column is meant to hold numbers. A few are enough: the rest are then errors, and not dropped."""
    filled = cells[~_is_missing(cells)]
    if filled.empty:
        return bool((cells != "").any())
    number = NUMBER_LIKE.replace(r"\u202f", "\u202f")  # Arrow's regular expressions have no \u
    return bool(matches(filled, f"{number}(?:{_UNIT})?").mean() >= _MIN_NUMERIC_SHARE)


def read_numbers(table: Table, column: str, decimal: str | None) -> np.ndarray:
    """The column as floats, with NaN for the usual marks of a missing value."""
    is_missing = _is_missing(table.cells[column])
    cells = table.cells[column].mask(is_missing, "0")
    all_plain = matches(cells, _PLAIN_NUMBER).all()
    if not all_plain and not matches(cells, r"-?[\d.,]+").all():
        cells = _without_units_and_symbols(cells)
    mark = decimal or _detect_decimal_mark(table, column, cells)
    if not (all_plain and mark == "."):
        cells = _as_plain_numbers(table, column, cells, mark)
    values = np.array(pa.array(cells).cast(pa.float64()), dtype=float)
    if np.isinf(values).any():
        raise table.cell_error(column, np.isinf(values), "is too large a number.")
    return np.where(is_missing, np.nan, values)


def _without_units_and_symbols(cells: pd.Series) -> pd.Series:
    units = cells.str.extract(f"({_UNIT})$", expand=False).str.strip()
    if units.nunique() == 1:  # kW among MW is an error
        cells = cells.str.replace(f"(?:{_UNIT})$", "", regex=True)
    for pattern, replacement in _RESPELLINGS:
        cells = cells.str.replace(pattern, replacement, regex=True)
    return cells


def _count_decimal_marks(cells: pd.Series) -> tuple[int, int]:
    """How many cells make sense only with a decimal point, and how many only with a decimal comma."""
    fits_point = matches(cells, _NUMBER_WITH_DECIMAL_MARK["."])
    fits_comma = matches(cells, _NUMBER_WITH_DECIMAL_MARK[","])
    was_typed = ~matches(cells, _STORED_NUMBER)
    return int((fits_point & ~fits_comma & was_typed).sum()), int((fits_comma & ~fits_point).sum())


def _detect_decimal_mark(table: Table, column: str, cells: pd.Series) -> str:
    """The mark that the column shows, or else the whole table, or else a point if nothing speaks against it."""
    points, commas = _count_decimal_marks(cells)
    is_ambiguous = matches(cells, _AMBIGUOUS_NUMBER)
    if points or commas or not is_ambiguous.any():
        return "," if commas > points else "."

    counts = [_count_decimal_marks(other) for _, other in table.cells.items() if column_kind(other) == "number"]
    table_has_points = any(points for points, _ in counts)
    table_has_commas = any(commas for _, commas in counts)
    if table_has_points != table_has_commas:
        return "," if table_has_commas else "."

    has_dotted_dates = any(re.match(r"\d\d?\.\d\d?\.\d\d", cell) for cell in table.cells.iloc[0])
    looks_continental = table.separator == ";" or (table.separator != "," and has_dotted_dates)
    if looks_continental or cells[is_ambiguous].str.contains(",", regex=False).any():
        raise table.cell_error(
            column, is_ambiguous, "may hold a decimal mark or a thousands mark. Give decimal='.' or decimal=','."
        )
    return "."


def _as_plain_numbers(table: Table, column: str, cells: pd.Series, mark: str) -> pd.Series:
    """The cells with a decimal point and no thousands marks. A cell that is no number is refused."""
    was_stored = matches(cells, _STORED_NUMBER)
    bad = ~(was_stored | matches(cells, _NUMBER_WITH_DECIMAL_MARK[mark]))
    if bad.any():
        fits_other_mark = matches(cells[bad], _NUMBER_WITH_DECIMAL_MARK[_OTHER_MARK[mark]])[0]
        reason = f"is not a number with the decimal mark {mark!r}" if fits_other_mark else "is not a number"
        advice = "If it stands for no value, name it with missing; else mend it, or leave the column out with columns."
        raise table.cell_error(column, bad, f"{reason} ({bad.sum():,} such cell(s)). {advice}")
    ungrouped = cells.str.replace(f"[+'’ {_OTHER_MARK[mark]}]", "", regex=True)
    return cells.where(was_stored, ungrouped.str.replace(",", ".", regex=False))
