"""The one sheet of an Excel workbook that holds the series."""

from __future__ import annotations

import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

from gridstore.errors import InputError, suggestion
from gridstore.timeseries.notes import MAX_NOTE_ROWS, note_lines
from gridstore.timeseries.sheets import Sheet, cell_text, text_frame

_Rows: TypeAlias = Iterable[Sequence[object]]


def read_xlsx(name: str, data: bytes, sheet: str | int | None) -> Sheet:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()  # some exporters state a wrong extent
            title = _choose_sheet(name, {page.title: page.values for page in book.worksheets}, sheet)
            others = [page.values for page in book.worksheets if page.title != title]
            return _as_sheet(name, book[title].values, others)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, SyntaxError, IndexError) as error:
        raise InputError(f"{name} is a damaged Excel workbook: {error}.") from error


def read_xls(name: str, data: bytes, sheet: str | int | None) -> Sheet:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    except Exception as error:  # xlrd lets many kinds through
        raise InputError(f"{name} is a damaged or locked Excel workbook: {error}.") from error

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            # A time of day has no date, so it counts from 1900 even in a workbook whose dates count from 1904.
            return xlrd.xldate_as_datetime(cell.value, book.datemode if cell.value > 2 else 0)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(page: xlrd.sheet.Sheet) -> Iterator[list[object]]:
        return ([value(cell) for cell in row] for row in page.get_rows())

    title = _choose_sheet(name, {page.name: rows(page) for page in book.sheets()}, sheet)
    others = [rows(page) for page in book.sheets() if page.name != title]
    return _as_sheet(name, rows(book.sheet_by_name(title)), others)


def _choose_sheet(name: str, sheets: Mapping[str, _Rows], wanted: str | int | None) -> str:
    """The title of the sheet asked for, or else of the only one that holds rows of numbers."""
    titles = list(sheets)
    if wanted is not None:
        if isinstance(wanted, int) and 0 <= wanted < len(titles):
            return titles[wanted]
        for title in titles:
            if title.strip().casefold() == str(wanted).strip().casefold():
                return title
        raise InputError(f"{name} has no sheet {wanted!r}, only {titles}.{suggestion(wanted, titles)}")
    if len(titles) == 1:
        return titles[0]
    with_table = [title for title in titles if _holds_table(sheets[title])]
    if len(with_table) > 1:
        raise InputError(f"{name} has tables on the sheets {with_table}. Choose one, as in sheet={with_table[0]!r}.")
    return with_table[0] if with_table else titles[0]


def _holds_table(rows: _Rows) -> bool:
    """Whether several of the first rows hold several numbers or dates each."""
    numeric_rows = 0
    for row in itertools.islice(rows, 200):
        numeric_cells = sum(bool(re.match(r"-?\d", cell_text(value))) for value in row)
        if numeric_cells > 1:
            numeric_rows += 1
    return numeric_rows > 1


def _as_sheet(name: str, rows: _Rows, other_sheets: Iterable[_Rows]) -> Sheet:
    """The rows as text. Other sheets that hold no table may describe this one, and so are its notes."""
    notes = []
    for other_rows in other_sheets:
        head = list(itertools.islice(other_rows, MAX_NOTE_ROWS))
        if not _holds_table(head):
            notes += note_lines([[cell_text(value).strip() for value in row] for row in head])
    text_rows = ([cell_text(value) for value in row] for row in rows)
    return Sheet(name, text_frame(name, enumerate(text_rows, 1)), notes=notes)
