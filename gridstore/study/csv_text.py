"""Text in a CSV cell, written so that it stays one cell, is never run as a formula, and reads back whole."""

from __future__ import annotations

import re

from gridstore.printable import UNPRINTABLE

# An unprintable character is written as in a workbook, such as _x000D_. So is an underscore that would read as that.
_NEEDS_CODE = re.compile(f"{UNPRINTABLE.pattern}|_(?=x[0-9A-F]{{4}})")
_CODE = re.compile("_x([0-9A-F]{4})_")
# A spreadsheet runs a cell that opens with one of these signs, and in much of Europe a semicolon starts a new cell.
_OPENER = r"""(?=['"\s]*[=+\-@＝＋－＠])"""
_FORMULA = re.compile(f"(^|;){_OPENER}")
_DISARMED = re.compile(f"(^|;)'{_OPENER}")
_DISARMED_WITHOUT_CODES = re.compile(r"^'(?='*[=+\-@\t\r])")


def escaped(text: str) -> str:
    """Ordinary text stays as it is."""
    coded = _NEEDS_CODE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    return _FORMULA.sub(r"\1'", coded)


def unescaped(cell: str) -> str:
    coded = _DISARMED.sub(r"\1", cell)
    return _CODE.sub(lambda found: chr(int(found[1], 16)), coded)


def unescaped_without_codes(cell: str) -> str:
    """For the tables of earlier releases, which only put an apostrophe before a formula."""
    return _DISARMED_WITHOUT_CODES.sub("", cell)
