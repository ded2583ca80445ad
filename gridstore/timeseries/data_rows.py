"""Where a sheet's rows of data begin and end."""

from __future__ import annotations

import re
from typing import NamedTuple

import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.cell_kinds import FORMULA_ERROR, Kind, Row, cell_kind, commonest_kind, sample

_MAX_HEAD_ROWS = 1000
_MAX_FOOTER_ROWS = 200


class Columns(NamedTuple):
    """What a sheet's columns hold, by position."""

    kinds: list[Kind]
    data: list[int]  # those of dates or numbers
    lead: int  # the first of dates, or else of numbers; its cell tells a data row from any other
    other_data: list[int]  # `data` without `lead`

    @property
    def lead_kind(self) -> Kind:
        return self.kinds[self.lead]

    @property
    def value_columns(self) -> list[int]:
        return self.other_data or self.data


def without_comments(cells: pd.DataFrame) -> pd.DataFrame:
    is_comment = cells[0].str.match(r"(#|//)").to_numpy(dtype=bool)
    is_comment[is_comment] = [not re.fullmatch(FORMULA_ERROR, cell) for cell in cells[0][is_comment]]  # #DIV/0!
    return cells[~is_comment]


def classify_columns(name: str, cells: pd.DataFrame) -> Columns:
    """Each column's kind, judged by the later rows that hold a number or a date."""
    sampled = sample(cells).to_numpy().tolist()
    rows = [row for row in sampled if any(cell_kind(cell) in ("date", "number") for cell in row)]
    later_rows = rows[len(rows) // 3 :]
    dated = [row for row in later_rows if "date" in map(cell_kind, row)]
    widest_undated = max((sum(map(bool, row)) for row in later_rows if row not in dated), default=0)
    if len(dated) > 1 and 0 < widest_undated < min(sum(map(bool, row)) for row in dated) - 1:
        later_rows = dated  # the others are a narrow table of metadata
    kinds = [commonest_kind(row[column] for row in later_rows) for column in range(cells.shape[1])]
    data = [column for column, kind in enumerate(kinds) if kind in ("date", "number")]
    if not data:
        raise InputError(f"{name} has no rows of numbers.")
    lead = kinds.index("date") if "date" in kinds else data[0]
    return Columns(kinds, data, lead, other_data=[column for column in data if column != lead])


def first_data_line(name: str, cells: pd.DataFrame, columns: Columns) -> int:
    head = cells.iloc[:_MAX_HEAD_ROWS]
    rows = head.to_numpy().tolist()

    def all_are(kind: Kind, row: Row, positions: list[int]) -> bool:
        return bool(positions) and all(cell_kind(row[column]) == kind for column in positions)

    def is_data(row: Row) -> bool:
        lead_cell = row[columns.lead]
        if cell_kind(lead_cell) == columns.lead_kind:
            # Scenarios and buses are often headed by their numbers alone.
            if row is rows[0] and _counts_up(row):
                return all(cell.isdigit() for cell in rows[-1])
            return True
        if columns.lead_kind == "number" and len(lead_cell) > 1 and cell_kind(lead_cell) == "missing":
            return all(cell_kind(row[column]) != "text" for column in columns.other_data)
        # A first row with a mistyped time must be reported, and not be taken for the header.
        return lead_cell[:1].isdigit() and all_are("number", row, columns.other_data)

    def is_header(row: Row) -> bool:
        word_count = sum(is_word(row[column]) for column in columns.data)
        return not is_data(row) and word_count > len(columns.data) / 2

    def header_is_still_to_come(position: int) -> bool:
        """Dates and numbers also turn up in titles. A full row under a header is doubted less than any other."""
        under_header = any(is_header(earlier) for earlier in rows[max(position - 3, 0) : position])
        is_full = all(cell_kind(rows[position][column]) == columns.kinds[column] for column in columns.data)
        is_convincing = under_header and is_full
        next_rows = rows[position + 1 : position + (2 if is_convincing else 4)]
        new_headers = [row for row in next_rows if is_header(row) and row not in rows[:position]]
        if not new_headers or not any(is_data(row) for row in rows[rows.index(new_headers[0]) :]):
            return False
        names_a_time = re.search(r"(?i)time|dat[eu]|year|hour", " ".join(new_headers[0]))
        return not is_convincing or bool(names_a_time)

    for position, row in enumerate(rows):
        # Numbers right under a full header are data, whatever stands in their first cell.
        under_text = position > 0 and all_are("text", rows[position - 1], columns.data)
        looks_like_data = is_data(row) or (under_text and all_are("number", row, columns.other_data))
        if looks_like_data and not header_is_still_to_come(position):
            return int(head.index[position])
    raise InputError(f"{name} has no rows of numbers in its first {_MAX_HEAD_ROWS:,} lines.")


def _counts_up(row: Row) -> bool:
    """Whether the row reads 0, 1, 2, … or 1, 2, 3, …"""
    numbers = [str(number) for number in range(len(row) + 1)]
    return len(row) > 2 and row in (numbers[:-1], numbers[1:])


def is_word(cell: str) -> bool:
    return cell_kind(cell) == "text" and not cell[0].isdigit()


def without_repeated_header(body: pd.DataFrame, header_rows: list[Row], lead: int) -> pd.DataFrame:
    """Files that were joined repeat their header."""
    for row in header_rows:
        if cell_kind(row[lead]) == "text":
            body = body[body[lead] != row[lead]]
    return body


def without_footer(body: pd.DataFrame, columns: Columns) -> tuple[pd.DataFrame, list[str]]:
    """The body up to its last data row, and the footer's lines that might be data."""
    tail = body.iloc[-_MAX_FOOTER_ROWS:].to_numpy().tolist()
    end = len(body)
    reported = []
    if _ends_in_lone_date(tail, columns.lead):
        end -= 1
        lone_date = tail.pop()[columns.lead]
        reported.append(f"line {body.index[end]} ({lone_date!r})")
    for row in reversed(tail):
        if end == 1 or not _is_footer(row, columns):
            break
        end -= 1
        if _may_hold_values(row, columns):
            first_cell = next(filter(None, row))
            reported.append(f"line {body.index[end]} ({first_cell[:30]!r})")
    return body.iloc[:end], reported[::-1]


def _ends_in_lone_date(rows: list[Row], lead: int) -> bool:
    """Whether a date alone follows rows with times of day: the day of the export, or a line cut short."""
    if len(rows) <= 2:
        return False
    previous, last = rows[-2:]
    is_alone = sum(map(bool, last)) == 1 and cell_kind(last[lead]) == "date"
    return is_alone and ":" in previous[lead] and ":" not in last[lead]


def _has_numbers(row: Row, columns: Columns) -> bool:
    return any(cell_kind(row[column]) == "number" for column in columns.other_data)


def _is_footer(row: Row, columns: Columns) -> bool:
    lead_cell = row[columns.lead]
    has_numbers = _has_numbers(row, columns)
    is_mistyped_time = re.fullmatch(r"\d[-\d/.: T]*", lead_cell) or (lead_cell[:1].isdigit() and has_numbers)
    if cell_kind(lead_cell) == columns.lead_kind or is_mistyped_time:
        return False
    if any(is_word(cell) for cell in row[: columns.lead + 1]):  # a label, such as "Total"
        return True
    is_missing_value = bool(lead_cell) and columns.lead_kind == "number"
    return not (has_numbers or is_missing_value)


def _may_hold_values(footer_row: Row, columns: Columns) -> bool:
    if len(columns.data) == 1 and columns.lead_kind == "number":
        return footer_row[columns.lead].upper() != "END"  # the only column: this may as well be a mistyped value
    return _has_numbers(footer_row, columns)
