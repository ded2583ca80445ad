"""A sheet of text cells, which every file format is turned into before anything is made of its content."""

from __future__ import annotations

import datetime as dt
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridstore import limits
from gridstore.errors import InputError

TEXT = pd.StringDtype("pyarrow")
# Ends a number that was stored as one, so that its point is never taken for a thousands mark.
STORED_NUMBER_SUFFIX = "e0"
SIZE_ADVICE = "Split the file, or export fewer columns or a shorter span."
_BLOCK_ROWS = 20_000
_PADDING = " \0\t\r\n\xa0\u202f\u200b\ufeff\x1a"


@dataclass
class Sheet:
    name: str
    cells: pd.DataFrame  # trimmed text, indexed by line; empty rows are left out
    separator: str = ""
    header: list[str] | None = None  # where the format itself keeps names apart
    zone: dt.tzinfo | None = None  # where the format itself keeps one
    notes: list[str] = field(default_factory=list)  # from other sheets of the workbook or files of the archive


def text_frame(name: str, numbered_rows: Iterator[tuple[int, Sequence[str]]]) -> pd.DataFrame:
    """Rows as columns of Arrow text, a block at a time: Python strings take ten times the memory."""
    blocks = []
    row_count = width = 0
    filled_rows = ((line, row) for line, row in numbered_rows if any(row))
    while block := list(itertools.islice(filled_rows, _BLOCK_ROWS)):
        lines, rows = zip(*block, strict=True)
        row_count += len(rows)
        width = max(width, *map(len, rows))
        limits.require_within(f"The first part of {name}", row_count * width, limits.VALUES, "cells", SIZE_ADVICE)
        columns = map(_trimmed, itertools.zip_longest(*rows, fillvalue=""))
        blocks.append(pd.DataFrame(dict(enumerate(columns)), index=list(lines)))
    if not blocks:
        raise InputError(f"{name} is empty.")
    frame = pd.concat(blocks).astype(TEXT).fillna("")
    is_filled = (frame != "").to_numpy(dtype=bool).any(axis=1)
    return frame[is_filled]


def _trimmed(column: Sequence[str]) -> pd.api.extensions.ExtensionArray:
    return pd.array(pc.utf8_trim(pa.array(column, pa.large_string()), _PADDING), dtype=TEXT)


def cell_text(value: object) -> str:
    """A typed value of Excel or Parquet, spelt so that it can be read back in one way only."""
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        return text + STORED_NUMBER_SUFFIX if "." in text and "e" not in text else text
    if isinstance(value, dt.datetime) and value.year <= 1900:  # how Excel gives 24:00
        value = value - dt.datetime(1899, 12, 31, tzinfo=value.tzinfo)
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value, None) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(value)
