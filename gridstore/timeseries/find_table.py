"""The header and the data rows in a sheet, apart from titles, units, comments and footers."""

from __future__ import annotations

import itertools
import re
import warnings
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.timeseries.cell_kinds import FORMULA_ERROR, Kind, cell_kind, commonest_kind, sample
from gridstore.timeseries.missing_codes import MissingCodes
from gridstore.timeseries.sheets import Sheet
from gridstore.timeseries.table import LABELS_PER_SHEET, Table, fold, listing

_Row: TypeAlias = list[str]

_UNIT = re.compile(
    r"(?i)[\[(].*[\])]|([kmg]?(w|wh|va|var|v|a)|eur|usd|gbp|aud|dkk|nok|sek|[€$£%]|m|deg|°|deg ?[cf]|°[cfk]|hz|h?pa"
    r"|m?bar|p\.?u\.?|rpm|kg|units?|ts|rn|avg|smp|std|utc|cet|-)( ?/ ?\S+)?|[ymdhs]{2,}[-/.: ][-/.:ymdhs ]+"
)
_MAX_HEAD_ROWS = 1000
_MAX_FOOTER_ROWS = 200


class _Columns(NamedTuple):
    """What a sheet's columns hold, by position."""

    kinds: list[Kind]
    data: list[int]  # those of dates or numbers
    lead: int  # the first of dates, or else of numbers; its cell tells a data row from any other
    other_data: list[int]  # `data` without `lead`

    @property
    def lead_kind(self) -> Kind:
        return self.kinds[self.lead]


class _Header(NamedTuple):
    names: _Row
    units: _Row
    rows_above: list[_Row]


def read_table(name: str, sheets: list[Sheet], codes: MissingCodes) -> Table:
    """The sheets' data rows, one after another, under the first sheet's column names."""
    parts = [_table_in(sheet, codes) for sheet in sheets]
    frames = []
    for number, part in enumerate(parts):
        renamed = _with_names_of(parts[0], part)
        frames.append(renamed.set_axis(part.cells.index + number * LABELS_PER_SHEET))
    return replace(parts[0], name=name, cells=pd.concat(frames), sheet_names=[sheet.name for sheet in sheets])


def _with_names_of(first: Table, part: Table) -> pd.DataFrame:
    """A part's cells under the first part's names, from which its own may differ in case and spaces."""
    respelt = {fold(name): name for name in first.cells if name not in part.cells}
    names = [name if name in first.cells else respelt.get(fold(name), name) for name in part.cells]
    if sorted(names) != sorted(first.cells):
        raise InputError(
            f"{part.name} has the columns {listing(part.cells)}, but {first.name} has "
            f"{listing(first.cells)}. Unpack the archive, and read the files one by one."
        )
    return part.cells.set_axis(names, axis=1)


def _table_in(sheet: Sheet, codes: MissingCodes) -> Table:
    if sheet.header is not None:
        if sheet.cells.empty:
            raise InputError(f"{sheet.name} has no rows.")
        cells = codes.without_texts(sheet.cells).set_axis(_made_unique(sheet.header), axis=1)
        return Table(sheet.name, cells, units={}, notes="", sheet_names=[sheet.name], separator="", zone=sheet.zone)

    uncommented = _without_comments(codes.without_texts(sheet.cells))
    columns = _classify_columns(sheet.name, uncommented)
    first_line = _first_data_line(sheet.name, uncommented, columns)
    rows_before_data = sheet.cells[sheet.cells.index < first_line].to_numpy().tolist()
    header = _read_header(rows_before_data, columns)

    body = uncommented[uncommented.index >= first_line]
    body = _without_repeated_header(body, rows_before_data[len(header.rows_above) :], columns.lead)
    body = _without_footer(sheet.name, body, columns)

    used = [column for column in body if header.names[column] or (body[column] != "").any()]
    _require_within_header(sheet.name, body, used, header.names)
    names = _made_unique([header.names[column] or f"column {column + 1}" for column in used])
    return Table(
        sheet.name,
        body[used].set_axis(names, axis=1),
        units={name: header.units[column] for name, column in zip(names, used, strict=True)},
        notes=_notes(header.rows_above),
        sheet_names=[sheet.name],
        separator=sheet.separator,
        zone=None,
    )


def _without_comments(cells: pd.DataFrame) -> pd.DataFrame:
    is_comment = cells[0].str.match(r"(#|//)").to_numpy(dtype=bool)
    is_comment[is_comment] = [not re.fullmatch(FORMULA_ERROR, cell) for cell in cells[0][is_comment]]  # #DIV/0!
    return cells[~is_comment]


def _classify_columns(name: str, cells: pd.DataFrame) -> _Columns:
    """Each column's kind, judged by the later rows that hold a number or a date."""
    sampled = sample(cells).to_numpy().tolist()
    rows = [row for row in sampled if any(cell_kind(cell) in ("date", "number") for cell in row)]
    later_rows = rows[len(rows) // 3 :]
    kinds = [commonest_kind(row[column] for row in later_rows) for column in range(cells.shape[1])]
    data = [column for column, kind in enumerate(kinds) if kind in ("date", "number")]
    if not data:
        raise InputError(f"{name} has no rows of numbers.")
    lead = kinds.index("date") if "date" in kinds else data[0]
    return _Columns(kinds, data, lead, other_data=[column for column in data if column != lead])


def _first_data_line(name: str, cells: pd.DataFrame, columns: _Columns) -> int:
    head = cells.iloc[:_MAX_HEAD_ROWS]
    rows = head.to_numpy().tolist()

    def all_are(kind: Kind, row: _Row, positions: list[int]) -> bool:
        return bool(positions) and all(cell_kind(row[column]) == kind for column in positions)

    def is_data(row: _Row) -> bool:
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

    def is_header(row: _Row) -> bool:
        word_count = sum(_is_word(row[column]) for column in columns.data)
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


def _counts_up(row: _Row) -> bool:
    """Whether the row reads 0, 1, 2, … or 1, 2, 3, …"""
    numbers = [str(number) for number in range(len(row) + 1)]
    return len(row) > 2 and row in (numbers[:-1], numbers[1:])


def _is_word(cell: str) -> bool:
    return cell_kind(cell) == "text" and not cell[0].isdigit()


def _is_comment_or_rule(row: _Row) -> bool:
    return row[0].startswith(("#", "//")) or all(re.fullmatch(r"[-=_ ]*", cell) for cell in row)


def _read_header(rows_before_data: list[_Row], columns: _Columns) -> _Header:
    """Work upwards from the data: past comments, through rows of units, to the names."""
    rows = list(rows_before_data)
    width = len(columns.kinds)
    value_columns = columns.other_data or columns.data

    def is_wide(row: _Row) -> bool:
        return sum(bool(row[column]) for column in value_columns) >= len(value_columns) / 2

    def may_be_names(row: _Row) -> bool:
        return is_wide(row) and not _is_comment_or_rule(row)

    def is_units(row: _Row, row_above: _Row) -> bool:
        filled = [row[column] for column in value_columns if row[column]]
        mostly_units = sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled) / 2
        # "time, MW" under a title is the header itself.
        names_lead = bool(row[columns.lead]) and not _UNIT.fullmatch(row[columns.lead])
        under_title = row_above[columns.lead].endswith(":") or not all(row_above[column] for column in value_columns)
        return mostly_units and may_be_names(row_above) and not (names_lead and under_title)

    def are_distinct(names: _Row) -> bool:
        given = [names[column] for column in value_columns]
        return all(given) and len(set(given)) == len(given)

    def names_groups(row: _Row) -> bool:
        return any(row[column] for column in value_columns if column > 0) and not _is_comment_or_rule(row)

    while rows and _is_comment_or_rule(rows[-1]):
        if is_wide(rows[-1]) and not any(may_be_names(row) for row in rows[-4:]):
            break  # the header itself is commented out
        rows.pop()

    units = [""] * width
    while len(rows) > 1 and is_units(rows[-1], rows[-2]):
        units = _stacked(rows.pop(), units)

    only_titles = len(rows) > 1 and not is_wide(rows[-1]) and not any(rows[-2][column] for column in value_columns)
    if not rows or only_titles:
        return _Header([""] * width, units, rows)

    names = list(rows.pop())
    names[0] = names[0].lstrip("#/ ")
    # Lines are joined upwards until they tell the columns apart.
    while rows and not are_distinct(names) and names_groups(rows[-1]):
        names = _with_group_names(rows.pop(), names, columns.lead)
    if not are_distinct(names):
        names = _stacked(names, units)
    return _Header([" ".join(name.split()) for name in names], units, rows)


def _stacked(upper_row: _Row, lower_row: _Row) -> _Row:
    return [f"{upper} {lower}".strip() for upper, lower in zip(upper_row, lower_row, strict=True)]


def _with_group_names(groups: _Row, names: _Row, lead: int) -> _Row:
    """The names with those of the line above them in front. A merged cell names the columns to its right too."""
    joined = []
    group = ""
    for column, (upper, name) in enumerate(zip(groups, names, strict=True)):
        if column > lead and (upper or name):
            group = upper or group
            joined.append(f"{group} {name}".strip())
        else:
            joined.append(name or upper)
    return joined


def _notes(rows: list[_Row]) -> str:
    """The lines as text, and each cell with the one below it, as metadata may be a small table of its own."""
    lines = list(rows)
    for upper_row, lower_row in itertools.pairwise(rows):
        for label, value in zip(upper_row, lower_row, strict=True):
            may_be_zone = cell_kind(value) == "number" or "/" in value or value == "UTC"
            if may_be_zone:
                lines.append([label, value])
    return " | ".join(" ".join(filter(None, line)) for line in lines)


def _without_repeated_header(body: pd.DataFrame, header_rows: list[_Row], lead: int) -> pd.DataFrame:
    """Files that were joined repeat their header."""
    for row in header_rows:
        if cell_kind(row[lead]) == "text":
            body = body[body[lead] != row[lead]]
    return body


def _without_footer(name: str, body: pd.DataFrame, columns: _Columns) -> pd.DataFrame:
    """The body up to its last data row. Footer rows that might be data are reported."""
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
    if reported:
        listed = ", ".join(reported[::-1][:8])
        warnings.warn(f"{name}: left out as a footer: {listed}.", GridstoreWarning, stacklevel=2)
    return body.iloc[:end]


def _ends_in_lone_date(rows: list[_Row], lead: int) -> bool:
    """Whether a date alone follows rows with times of day: the day of the export, or a line cut short."""
    if len(rows) <= 2:
        return False
    previous, last = rows[-2:]
    is_alone = sum(map(bool, last)) == 1 and cell_kind(last[lead]) == "date"
    return is_alone and ":" in previous[lead] and ":" not in last[lead]


def _has_numbers(row: _Row, columns: _Columns) -> bool:
    return any(cell_kind(row[column]) == "number" for column in columns.other_data)


def _is_footer(row: _Row, columns: _Columns) -> bool:
    lead_cell = row[columns.lead]
    has_numbers = _has_numbers(row, columns)
    is_mistyped_time = re.fullmatch(r"\d[-\d/.: T]*", lead_cell) or (lead_cell[:1].isdigit() and has_numbers)
    if cell_kind(lead_cell) == columns.lead_kind or is_mistyped_time:
        return False
    if any(_is_word(cell) for cell in row[: columns.lead + 1]):  # a label, such as "Total"
        return True
    is_missing_value = bool(lead_cell) and columns.lead_kind == "number"
    return not (has_numbers or is_missing_value)


def _may_hold_values(footer_row: _Row, columns: _Columns) -> bool:
    if len(columns.data) == 1 and columns.lead_kind == "number":
        return footer_row[columns.lead].upper() != "END"  # the only column: this may as well be a mistyped value
    return _has_numbers(footer_row, columns)


def _require_within_header(name: str, body: pd.DataFrame, used: list[int], names: _Row) -> None:
    last_named = max((column for column, column_name in enumerate(names) if column_name), default=len(names))
    for column in used:
        if column > last_named:
            line = (body[column] != "").idxmax()
            raise InputError(
                f"{name}, line {line}: {body.at[line, column]!r} stands beyond the last column of the header. "
                "Name that column; or, if numbers hold the separator, put them in quotes or give decimal."
            )


def _made_unique(names: list[str]) -> list[str]:
    """The names, with (2), (3), … after those that repeat."""
    unique: dict[str, None] = {}
    for name in names:
        candidate = name
        count = 1
        while candidate in unique:
            count += 1
            candidate = f"{name} ({count})"
        unique[candidate] = None
    return list(unique)
