"""A file's bytes as sheets of text cells, whatever its packing and format."""

from __future__ import annotations

import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath

import pandas as pd
import pyarrow as pa

from gridstore import limits
from gridstore.errors import GridstoreWarning, InputError, suggestion
from gridstore.timeseries.delimited_text import read_delimited
from gridstore.timeseries.excel_sheets import read_xls, read_xlsx
from gridstore.timeseries.notes import MAX_NOTE_ROWS, note_lines
from gridstore.timeseries.sheets import SIZE_ADVICE, STORED_NUMBER_SUFFIX, TEXT, Sheet, cell_text

_GZIP_SIGNATURE = b"\x1f\x8b"
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")  # an .xlsx file is a ZIP archive too
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_PARQUET_SIGNATURE = b"PAR1"
_MAX_PACKING_DEPTH = 3
_TABLE_SUFFIXES = {".csv", ".tsv", ".gz", ".zip", ".xlsx", ".xlsm", ".xls", ".parquet"}
_FOLDER_OR_HIDDEN = r"/$|(^|/)(\.[^./]|__MACOSX)"
_METADATA = r"(?i)^meta_?dat"
_DOCUMENTATION = r"(?i)readme|licen[cs]e|\.pdf$"


def read_sheets(path: Path, encoding: str | None, sheet: str | int | None, decimal: str | None) -> list[Sheet]:
    """One sheet for each table in the file. The format is told from the content, never from the suffix."""
    try:
        limits.require_within(path.name, path.stat().st_size, limits.FILE_BYTES, "bytes", SIZE_ADVICE)
        data = path.read_bytes()
    except OSError as error:
        hint = suggestion(path.name, [other.name for other in path.parent.glob("*") if other != path])
        raise InputError(f"{path} cannot be read: {error.strerror}.{hint}") from error
    try:
        return list(_Unpacker(encoding, sheet, decimal).sheets(path.name, data))
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile, csv.Error, pa.ArrowException) as error:
        raise InputError(f"{path.name} is damaged, locked or no table: {error}.") from error


class _Unpacker:
    """Opens one file and what is packed in it, against one limit on unpacked bytes."""

    def __init__(self, encoding: str | None, sheet: str | int | None, decimal: str | None) -> None:
        self._encoding = encoding
        self._sheet = sheet
        self._decimal = decimal
        self._unpacked_bytes = 0

    def sheets(self, name: str, data: bytes, depth: int = 0) -> Iterator[Sheet]:
        if depth > _MAX_PACKING_DEPTH:
            raise InputError(f"{name} is packed in too many layers. Unpack it first.")
        if data.startswith(_GZIP_SIGNATURE):
            yield from self.sheets(name, self._gunzip(name, data), depth + 1)
        elif data.startswith(_ZIP_SIGNATURES):
            yield from self._unzip(name, data, depth)
        elif data.startswith(_XLS_SIGNATURE):
            yield read_xls(name, data, self._sheet)
        elif data.startswith(_PARQUET_SIGNATURE):
            yield self._parquet(name, data)
        else:
            yield read_delimited(name, data, self._encoding, self._decimal)

    def _count_unpacked(self, name: str, size_bytes: int) -> None:
        self._unpacked_bytes += size_bytes
        limits.require_within(f"{name}, unpacked,", self._unpacked_bytes, limits.FILE_BYTES, "bytes", SIZE_ADVICE)

    def _gunzip(self, name: str, data: bytes) -> bytes:
        # The size in a gzip trailer wraps at 4 GB, so count first, keeping nothing.
        with gzip.open(io.BytesIO(data)) as stream:
            while block := stream.read(1 << 20):
                self._count_unpacked(f"The first part of {name}", len(block))
            stream.seek(0)
            return stream.read()

    def _unzip(self, name: str, data: bytes, depth: int) -> Iterator[Sheet]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self._count_unpacked(name, sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" in archive.namelist():
                yield read_xlsx(name, data, self._sheet)
                return
            tables, descriptions = _table_members(name, archive.namelist())
            notes = []
            for member in descriptions:
                notes += _content(archive, member).decode("latin-1").splitlines()[:MAX_NOTE_ROWS]
            for member in tables:
                for sheet in self.sheets(f"{name}/{member}", _content(archive, member), depth + 1):
                    yield replace(sheet, notes=sheet.notes + note_lines([[note] for note in notes]))

    def _parquet(self, name: str, data: bytes) -> Sheet:
        import pyarrow.parquet as pq

        file = pq.ParquetFile(io.BytesIO(data))
        metadata = file.metadata
        stated_bytes = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        bytes_as_floats = 8 * metadata.num_rows * metadata.num_columns
        self._count_unpacked(name, max(stated_bytes, bytes_as_floats))
        return _frame_as_sheet(name, file.read().to_pandas())


def _content(archive: zipfile.ZipFile, member: str) -> bytes:
    with archive.open(member) as stream:
        return stream.read(archive.getinfo(member).file_size)


def _table_members(name: str, members: list[str]) -> tuple[list[str], list[str]]:
    """An archive's files that hold tables, by their suffix or else by not being documentation, and their metadata."""
    files = sorted(member for member in members if not re.search(_FOLDER_OR_HIDDEN, member))
    if not files or "mimetype" in files:  # which marks OpenDocument
        raise InputError(f"{name} holds no CSV, Excel or Parquet file. Save the table as one of those.")
    metadata = [file for file in files if re.search(_METADATA, PurePosixPath(file).name)]
    if len(metadata) == len(files):
        metadata = []
    files = [file for file in files if file not in metadata]
    by_suffix = [file for file in files if PurePosixPath(file).suffix.lower() in _TABLE_SUFFIXES]
    not_documentation = [file for file in files if not re.search(_DOCUMENTATION, file)]
    tables = by_suffix or not_documentation or files
    left_out = [file for file in files if file not in tables]
    if left_out:
        warnings.warn(f"{name}: left out {', '.join(left_out)}, as no table.", GridstoreWarning, stacklevel=2)
    return tables, [file for file in metadata if file.lower().endswith((".txt", ".csv"))]


def _frame_as_sheet(name: str, frame: pd.DataFrame) -> Sheet:
    """Typed columns as text. Times with a zone are written in UTC, and the sheet remembers the first zone."""
    index_numbers_rows = frame.index.dtype.kind == "i" and frame.index.name is None
    if not index_numbers_rows:
        frame = frame.reset_index(allow_duplicates=True)
    columns = {}
    zone = None
    for position, (_, column) in enumerate(frame.items()):
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.start_time
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            zone = zone or column.dt.tz
            column = column.dt.tz_convert("UTC")
        columns[position] = _column_text(column)
    cells = pd.DataFrame(columns).set_axis(pd.RangeIndex(1, len(frame) + 1))
    header = [" ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label) for label in frame.columns]
    return Sheet(name, cells, header=header, zone=zone)


def _column_text(column: pd.Series) -> pd.Series:
    if column.dtype.kind not in "fiuM":
        return pd.Series([cell_text(value).strip() for value in column], dtype=TEXT)
    is_float = column.dtype.kind == "f"
    values = pa.array(column.astype("float64") if is_float else column)
    text = pd.Series(values.cast(pa.string()), dtype=TEXT).fillna("")
    return text.str.replace(r"^(-?\d+\.\d+)$", rf"\1{STORED_NUMBER_SUFFIX}", regex=True) if is_float else text
