"""The text of a MATLAB file: its comments, its strings, its rows of plain numbers and its line numbers."""

from __future__ import annotations

import re

import numpy as np

# A quote that follows a value directly transposes it.
STRING = r"""'(?<![\w)\]}.']')(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
# Stands for the line break after "...", which counts as a line but ends no row or statement.
_CONTINUED = "\v"
_STRING_OR_COMMENT = re.compile(rf"""(?=['"%#.])(?:(?P<string>{STRING})|[%#].*|(?P<continuation>\.\.\..*\n))""")
_DIGITS_AROUND_COMMA = re.compile(r"\d,\d")
_DIGITS_AROUND_SPACE = re.compile(r"\d\s+[-\d]")
_EMPTY_CELL = re.compile(r",\s*,")


def strip_comments(text: str) -> str:
    """The code without comments, with every line still at its number."""
    lines = []
    open_blocks = 0  # block comments can be nested
    for line in text.replace(_CONTINUED, " ").split("\n"):
        if line.strip() in ("%{", "#{"):
            open_blocks += 1
        lines.append("%" if open_blocks else line)
        if open_blocks and line.strip() in ("%}", "#}"):
            open_blocks -= 1
    return _STRING_OR_COMMENT.sub(_without_comment, "\n".join(lines) + "\n")


def _without_comment(found: re.Match[str]) -> str:
    """A string stays whole, since a % inside it starts no comment."""
    if found["string"]:
        return found["string"]
    return _CONTINUED if found["continuation"] else ""


def line_at(code: str, position: int) -> int:
    """The number of the file's line that holds this position of the code."""
    return 1 + code.count("\n", 0, position) + code.count(_CONTINUED, 0, position)


def unquote(string: str) -> str:
    quote = string[0]
    return string[1:-1].replace(quote + quote, quote)


def plain_numbers(text: str) -> np.ndarray | None:
    """One or more rows of equal length as a matrix, or None if the text is anything but that."""
    if "," in text and (_EMPTY_CELL.search(text) or has_decimal_commas(text)):
        return None
    rows = text.replace(",", " ").replace(";", "\n").strip()
    try:
        return np.loadtxt(rows.split("\n"), ndmin=2, comments=None) if rows else None
    except ValueError:
        return None


def has_decimal_commas(row: str) -> bool:
    """Whether commas stand between digits in a row whose numbers are parted by spaces."""
    return "," in row and bool(_DIGITS_AROUND_COMMA.search(row) and _DIGITS_AROUND_SPACE.search(row))
