"""What stands above, below and beside a table, as lines of text."""

from __future__ import annotations

import re
import warnings

import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.timeseries.cell_kinds import Row, cell_kind, column_kind
from gridstore.timeseries.sheets import STORED_NUMBER_SUFFIX, Sheet

MAX_NOTE_ROWS = 200
_MAX_DETACHED_ROWS = 50
_MAX_NOTE_LENGTH = 2000
_MIN_METADATA_COLUMNS = 4


def note_lines(rows: list[Row], separator: str = "") -> list[str]:
    """Each row as a line, and each cell with those below it, as metadata may be a small table of its own."""
    joint = " " if separator == " " else ", "
    rows = [[re.sub(rf"(?<=\d){STORED_NUMBER_SUFFIX}$", "", cell) for cell in row] for row in rows]
    lines = [joint.join(filter(None, row)) for row in rows]
    for position, labels in enumerate(rows):
        if any(cell_kind(cell) == "number" for cell in labels):
            continue
        for values in _rows_under(labels, rows[position + 1 :]):
            lines += [f"{label}: {value}" for label, value in zip(labels, values, strict=False) if label and value]
    return [line[:_MAX_NOTE_LENGTH] for line in dict.fromkeys(lines) if line]


def _rows_under(labels: Row, later_rows: list[Row]) -> list[Row]:
    """The rows that hold the values of these labels, if they are labels."""
    width = sum(map(bool, labels))
    if width < _MIN_METADATA_COLUMNS:
        is_sentence = width == 1 and len("".join(labels).split()) > 3
        return [] if is_sentence else later_rows[:1]
    rows = later_rows[:1]
    for row in later_rows[1:]:  # one for each site
        if sum(map(bool, row)) != width or not any(cell_kind(cell) == "number" for cell in row):
            break
        rows.append(row)
    return rows


def detached_columns(cells: pd.DataFrame) -> list[int]:
    """The thinly filled columns that an empty column sets apart from the table."""
    filled = pd.Series((cells != "").to_numpy(dtype=bool).sum(axis=0), cells.columns)
    block_of_column = (filled == 0).cumsum()
    fullest_in_block = filled.groupby(block_of_column).transform("max")
    return list(cells.columns[(filled > 0) & (fullest_in_block <= min(filled.max() / 2, _MAX_DETACHED_ROWS))])


def unnamed_note_columns(sheet: Sheet, body: pd.DataFrame, names: Row) -> list[int]:
    """The columns outside the header that hold notes. Values that have slipped out of their row are refused."""
    named = [column for column, name in enumerate(names) if name]
    if not named:
        return []
    notes = []
    for column in body:
        filled = body[column][body[column] != ""]
        if named[0] <= column <= named[-1] or filled.empty:
            continue
        is_thin = len(filled) <= len(body) / 2
        if column < named[0]:
            is_note = is_thin and column_kind(filled) != "date"
        else:
            _require_no_overflow(sheet, body, filled, named[-1], is_thin)
            is_note = len(filled) < len(body) or column_kind(filled) != "text"
        if is_note:
            notes.append(column)
    return notes


def _require_no_overflow(sheet: Sheet, body: pd.DataFrame, filled: pd.Series, last_named: int, is_thin: bool) -> None:
    """A separator inside a number pushes the row's last cell just beyond the header."""
    has_numbers = column_kind(filled) in ("number", "date")
    is_adjacent = filled.name == last_named + 1
    is_overflow = is_adjacent and has_numbers and not is_thin
    if is_adjacent and sheet.separator in (",", " "):
        is_overflow = column_kind(filled) != "text" or filled.isin(body[last_named]).any()
    if is_overflow:
        raise InputError(
            f"{sheet.name}, line {filled.index[0]}: {filled.iloc[0]!r} stands beyond the last column of the header. "
            "Name that column; or, if numbers hold the separator, put them in quotes or give decimal."
        )


def side_notes(name: str, cells: pd.DataFrame) -> list[str]:
    """The lines of the cells beside a table. Numbers among them are reported, as they might be data."""
    cells = cells[(cells != "").any(axis=1)].iloc[:MAX_NOTE_ROWS]
    rows = cells.to_numpy().tolist()
    with_numbers = [line for line, row in zip(cells.index, rows, strict=True) if "number" in map(cell_kind, row)]
    if with_numbers:
        message = f"{name}: left out numbers that stand beside the table, the first in line {with_numbers[0]}."
        warnings.warn(message, GridstoreWarning, stacklevel=2)
    return note_lines(rows)


def remarks_in_columns(cells: pd.DataFrame) -> list[str]:
    """The names of the columns without times, and the text in those that are mostly empty."""
    lines = []
    for name, column in cells.items():
        filled = column[column != ""]
        kind = column_kind(filled)
        if kind != "date":
            lines += [name] if filled.empty or re.search(r"[\[(]", name) else []
        if kind == "text" and len(filled) <= len(column) / 2:
            lines += [name, *filled.unique()[:MAX_NOTE_ROWS]]
    return lines
