"""Rows of heights, IDs or capacities under the names, which hold numbers but are no data."""

from __future__ import annotations

import re
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from gridstore.timeseries.cell_kinds import Row, cell_kind
from gridstore.timeseries.data_rows import Columns, is_word
from gridstore.timeseries.header import DETAIL_LABEL, MAX_HEIGHT_M, TIME_NAME, WHOLE_NUMBER, names_row

_ROWS_COMPARED = 200
_MIN_MAST_M = 10

_Verdict: TypeAlias = Literal["yes", "likely", "no"]


def count_detail_rows(rows_above: list[Row], body: pd.DataFrame, columns: Columns) -> tuple[int, list[str]]:
    """How many of the body's first rows belong to the header, and a remark on each that only seems to."""
    rows = body.iloc[:_ROWS_COMPARED].to_numpy().tolist()
    names = names_row(rows_above, columns)
    if names is None:
        return 0, []
    remarks: list[str] = []
    is_timed = columns.lead_kind == "date" or bool(re.search(TIME_NAME, names[columns.lead]))
    judge = _is_detail_before_times if is_timed else _is_detail_without_times
    for count, row in enumerate(rows[:-1]):
        verdict = judge(row, rows[count + 1 :], names, columns)
        if verdict == "no":
            return count, remarks
        if verdict == "likely":
            first_cell = next(filter(None, row))
            remarks.append(f"line {body.index[count]} ({first_cell[:30]!r}) is taken for a part of the header.")
    return len(rows) - 1, remarks


def _is_detail_before_times(row: Row, later_rows: list[Row], names: Row, columns: Columns) -> _Verdict:
    """A row without a time is a detail if a label or its numbers show it. Otherwise its time is missing."""
    lead_cell = row[columns.lead]
    if lead_cell[:1].isdigit() or cell_kind(lead_cell) in ("date", "number"):
        return "no"
    filled = [column for column in columns.other_data if row[column]]
    if re.search(DETAIL_LABEL, lead_cell) or lead_cell in filter(None, names) or all(is_word(row[at]) for at in filled):
        return "yes"
    are_whole = all(re.fullmatch(WHOLE_NUMBER, row[column]) for column in filled)
    if are_whole and _tells_apart(row, names, filled):
        return "yes"
    if is_word(lead_cell):
        return "no" if re.search(r"\d", lead_cell) else "likely"
    has_label = any(re.search(DETAIL_LABEL, cell) for cell in row[: columns.lead] if cell not in later_rows[0])
    return "yes" if has_label or (are_whole and _are_outsize(row, filled, later_rows)) else "no"


def _is_detail_without_times(row: Row, later_rows: list[Row], names: Row, columns: Columns) -> _Verdict:
    """Only its whole numbers can tell such a row from data, and a row too many would make every step late."""
    lead_cell = row[columns.lead]
    if is_word(lead_cell) and re.search(DETAIL_LABEL, lead_cell):
        return "yes"
    if not all(re.fullmatch(WHOLE_NUMBER, row[column]) for column in columns.data):
        return "no"
    speeds = [column for column in columns.data if re.search(r"(?i)speed", names[column])]
    if speeds and all(_MIN_MAST_M <= float(row[column]) <= MAX_HEIGHT_M for column in speeds):
        others = {row[column] for column in columns.data if re.search(r"(?i)direction|pressure", names[column])}
        if all(row[column] in others for column in speeds) or _are_outsize(row, speeds, later_rows):
            return "yes"
    later_cells = [later[column] for later in later_rows for column in columns.data]
    data_has_decimals = np.mean([not re.fullmatch(WHOLE_NUMBER, cell) for cell in later_cells]) > 0.5
    if data_has_decimals and _tells_apart(row, names, columns.data):
        return "likely"
    has_enough = len(columns.data) > 1 and len(later_rows) > 2
    return "likely" if has_enough and _are_outsize(row, columns.data, later_rows) else "no"


def _tells_apart(row: Row, names: Row, positions: list[int]) -> bool:
    """Whether names repeat, and the row's cells make them distinct."""
    pairs = {(names[column], row[column]) for column in positions}
    return len({names[column] for column in positions}) < len(pairs) == len(positions)


def _are_outsize(row: Row, positions: list[int], later_rows: list[Row]) -> bool:
    """Whether each of these cells is far above all that follow in its column, as a height or an ID is."""
    for column in positions:
        later = pd.to_numeric(pd.Series([cells[column].replace(",", ".") for cells in later_rows]), errors="coerce")
        if not float(row[column]) > 3 * later.abs().max() or set(row[column]) == {"9"}:
            return False
    return True
