"""A study's tables as an Excel workbook."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from gridstore.printable import printable

MAX_SHEET_ROWS = 100_000  # a longer table is left out of the workbook
MAX_SHEET_NAME_LENGTH = 31  # Excel's limit
# XlsxWriter encodes control characters, but no workbook can hold half a surrogate pair.
_SURROGATE = re.compile("[\ud800-\udfff]")


def _write_text(sheet: Worksheet, row: int, column: int, text: str, style: Format | None = None) -> int:
    """As plain text, whatever it looks like. Left to itself, XlsxWriter finds formulas, links and markup in it."""
    if not text:
        return int(sheet.write_blank(row, column, None, style))
    if text.startswith("<r>") and text.endswith("</r>"):
        # Older versions take this for their own XML, even in `write_string`. In three pieces, it is escaped.
        return int(sheet.write_rich_string(row, column, "<", "r", printable(text[2:])))
    return int(sheet.write_string(row, column, _SURROGATE.sub("\ufffd", text), style))


def _write_sheet(workbook: pd.ExcelWriter, name: str, table: pd.DataFrame) -> None:
    # Excel's times have no zone, and without the offset the repeated autumn hour would be ambiguous.
    zoned = [column for column in table if isinstance(table[column].dtype, pd.DatetimeTZDtype)]
    sheet = workbook.book.add_worksheet(name[:MAX_SHEET_NAME_LENGTH])
    sheet.add_write_handler(str, _write_text)
    table.astype(dict.fromkeys(zoned, str)).to_excel(workbook, sheet_name=sheet.name, index=False, freeze_panes=(1, 0))
    sheet.set_column(0, len(table.columns), 24 if zoned else 16)


def write_workbook(overview: list[tuple[str, str]], tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """The first sheet has the `overview`, a finding for each subject."""
    too_long = [name for name, table in tables.items() if len(table) > MAX_SHEET_ROWS]
    rows = overview + [(name, f"Too long for a sheet: see tables/{name}.csv") for name in too_long]
    with pd.ExcelWriter(path, engine="xlsxwriter") as workbook:
        _write_sheet(workbook, "summary", pd.DataFrame(rows, columns=["subject", "finding"]))
        for name, table in tables.items():
            if name not in too_long:
                _write_sheet(workbook, name, table)
