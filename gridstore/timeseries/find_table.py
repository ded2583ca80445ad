"""The header and the data rows in a sheet, apart from titles, units, comments and footers."""

from __future__ import annotations

import warnings
from dataclasses import replace

import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.timeseries.data_rows import (
    classify_columns,
    first_data_line,
    without_comments,
    without_footer,
    without_repeated_header,
)
from gridstore.timeseries.detail_rows import count_detail_rows
from gridstore.timeseries.header import Header, read_header
from gridstore.timeseries.missing_codes import MissingCodes
from gridstore.timeseries.notes import (
    MAX_NOTE_ROWS,
    detached_columns,
    note_lines,
    remarks_in_columns,
    side_notes,
    unnamed_note_columns,
)
from gridstore.timeseries.sheets import Sheet
from gridstore.timeseries.table import LABELS_PER_SHEET, Table, fold, listing


def read_table(name: str, sheets: list[Sheet], codes: MissingCodes) -> Table:
    """The sheets' data rows, one after another, under the first sheet's column names."""
    parts = [_table_in(sheet, codes) for sheet in sheets]
    frames = []
    for number, part in enumerate(parts):
        renamed = _with_names_of(parts[0], part)
        frames.append(renamed.set_axis(part.cells.index + number * LABELS_PER_SHEET))
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    sheet_names = [sheet.name for sheet in sheets]
    return replace(parts[0], name=name, cells=pd.concat(frames), notes=notes, sheet_names=sheet_names)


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
        return Table(sheet.name, cells, units={}, notes=[], sheet_names=[sheet.name], separator="", zone=sheet.zone)

    detached = detached_columns(sheet.cells)
    notes = sheet.notes + side_notes(sheet.name, sheet.cells[detached])
    cells = _without_columns(sheet.cells, detached)
    header, body, remarks = _header_and_body(sheet.name, cells, codes)
    if beside := unnamed_note_columns(sheet, body, header.names):
        # They may have passed for columns of data, so look again without them.
        notes += side_notes(sheet.name, body[beside]) + note_lines(cells[beside].drop(body.index).to_numpy().tolist())
        cells = _without_columns(cells, beside)
        header, body, remarks = _header_and_body(sheet.name, cells, codes)
    for remark in remarks:
        warnings.warn(f"{sheet.name}: {remark}", GridstoreWarning, stacklevel=2)

    first_line = body.index[0]
    below_header = cells[cells.index >= first_line]
    comments_and_footer = below_header.drop(body.index).iloc[-MAX_NOTE_ROWS:].to_numpy().tolist()
    rows_before_data = cells[cells.index < first_line].to_numpy().tolist()
    rows_around = [row for row in comments_and_footer if row not in rows_before_data]
    notes += note_lines(header.rows_above + header.comments, sheet.separator) + note_lines(rows_around, sheet.separator)

    used = [column for column in body if header.names[column] or (body[column] != "").any()]
    names = _made_unique([header.names[column] or f"column {column + 1}" for column in used])
    body = body[used].set_axis(names, axis=1)
    return Table(
        sheet.name,
        body,
        units={name: header.units[column] for name, column in zip(names, used, strict=True)},
        notes=notes + remarks_in_columns(body),
        sheet_names=[sheet.name],
        separator=sheet.separator,
        zone=None,
    )


def _without_columns(cells: pd.DataFrame, columns: list[int]) -> pd.DataFrame:
    """The cells with those columns emptied, and without the rows that this leaves empty."""
    if not columns:
        return cells
    cells = cells.copy()
    cells.loc[:, columns] = ""
    return cells[(cells != "").any(axis=1)]


def _header_and_body(name: str, cells: pd.DataFrame, codes: MissingCodes) -> tuple[Header, pd.DataFrame, list[str]]:
    """The header, the rows of data, and remarks on rows that were left out of those but might be data."""
    uncommented = without_comments(codes.without_texts(cells))
    columns = classify_columns(name, uncommented)
    body = uncommented[uncommented.index >= first_data_line(name, uncommented, columns)]
    above = cells[cells.index < body.index[0]].to_numpy().tolist()
    detail_count, remarks = count_detail_rows(above, body, columns)
    details = body.iloc[:detail_count].to_numpy().tolist()
    header = read_header(above, details, columns)
    body = without_repeated_header(body.iloc[detail_count:], (above + details)[len(header.rows_above) :], columns.lead)
    body, footer_lines = without_footer(body, columns)
    if footer_lines:
        remarks.append(f"left out as a footer: {', '.join(footer_lines[:8])}.")
    return header, body, remarks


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
