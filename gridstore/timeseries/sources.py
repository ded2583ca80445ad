"""A file's bytes as sheets of text cells, whatever its packing, format and encoding."""

from __future__ import annotations

import codecs
import csv
import datetime as dt
import gzip
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import charset_normalizer
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridstore import limits
from gridstore.errors import GridstoreWarning, InputError, suggestion

TEXT = pd.StringDtype("pyarrow")
# Ends a number that was stored as one, so that its point is never taken for a thousands mark.
STORED = "e0"
_ADVICE = "Split the file, or export fewer columns or a shorter span."
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY = "gridstore_stray_byte"
_TABLES = {".csv", ".tsv", ".gz", ".zip", ".xlsx", ".xlsm", ".xls", ".parquet"}


@dataclass
class Sheet:
    name: str
    cells: pd.DataFrame  # trimmed text, indexed by line; empty rows are left out
    separator: str = ""
    header: list[str] | None = None  # where the format itself keeps names apart
    zone: Any = None


class _Opener:
    """Opens one file and what is packed in it, against one budget of unpacked bytes."""

    def __init__(self, encoding: str | None, sheet: str | int | None, decimal: str | None) -> None:
        self.encoding, self.sheet, self.decimal = encoding, sheet, decimal
        self.unpacked_bytes = 0

    def spend(self, name: str, size_bytes: int) -> None:
        self.unpacked_bytes += size_bytes
        limits.require_within(f"{name}, unpacked,", self.unpacked_bytes, limits.FILE_BYTES, "bytes", _ADVICE)

    def open(self, name: str, data: bytes, depth: int = 0) -> Iterator[Sheet]:
        if depth > 3:
            raise InputError(f"{name} is packed in too many layers. Unpack it first.")
        if data.startswith(b"\x1f\x8b"):
            yield from self.open(name, self.gunzip(name, io.BytesIO(data)), depth + 1)
        elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self.unzip(name, data, depth)
        elif data.startswith(b"\xd0\xcf\x11\xe0"):
            yield _old_workbook(name, data, self.sheet)
        elif data.startswith(b"PAR1"):
            yield self.parquet(name, data)
        else:
            yield _delimited(name, data, self.encoding, self.decimal)

    def gunzip(self, name: str, packed: IO[bytes]) -> bytes:
        # The size in a gzip trailer wraps at 4 GB, so count first, keeping nothing.
        with gzip.open(packed) as stream:
            while block := stream.read(1 << 20):
                self.spend(f"The first part of {name}", len(block))
            stream.seek(0)
            return stream.read()

    def unzip(self, name: str, data: bytes, depth: int) -> Iterator[Sheet]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self.spend(name, sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" in archive.namelist():
                yield _workbook(name, data, self.sheet)
                return
            files = sorted(n for n in archive.namelist() if not re.search(r"/$|(^|/)(\.[^./]|__MACOSX)", n))
            if not files or "mimetype" in files:
                raise InputError(f"{name} holds no CSV, Excel or Parquet file. Save the table as one of those.")
            tables = [n for n in files if PurePosixPath(n).suffix.lower() in _TABLES]
            tables = tables or [n for n in files if not re.search(r"(?i)readme|licen[cs]e|\.pdf$", n)] or files
            if others := [n for n in files if n not in tables]:
                warnings.warn(f"{name}: left out {', '.join(others)}, as no table.", GridstoreWarning, stacklevel=2)
            for member in tables:
                with archive.open(member) as stream:
                    content = stream.read(archive.getinfo(member).file_size)
                yield from self.open(f"{name}/{member}", content, depth + 1)

    def parquet(self, name: str, data: bytes) -> Sheet:
        import pyarrow.parquet as pq

        file = pq.ParquetFile(io.BytesIO(data))
        meta = file.metadata
        stated_bytes = sum(meta.row_group(at).total_byte_size for at in range(meta.num_row_groups))
        self.spend(name, max(stated_bytes, 8 * meta.num_rows * meta.num_columns))
        frame = file.read().to_pandas()
        if frame.index.dtype.kind != "i" or frame.index.name is not None:
            frame = frame.reset_index(allow_duplicates=True)
        columns, zone = {}, None
        for at, (_, column) in enumerate(frame.items()):
            if isinstance(column.dtype, pd.PeriodDtype):
                column = column.dt.start_time
            if isinstance(column.dtype, pd.DatetimeTZDtype):
                zone, column = zone or column.dt.tz, column.dt.tz_convert("UTC")
            if column.dtype.kind == "f":
                column = column.astype("float64")
            if column.dtype.kind in "fiuM":
                text = pd.Series(pa.array(column).cast(pa.string()), dtype=TEXT).fillna("")
                stored = column.dtype.kind == "f"
                columns[at] = text.str.replace(r"^(-?\d+\.\d+)$", rf"\1{STORED}", regex=True) if stored else text
            else:
                columns[at] = pd.Series([_cell(value).strip() for value in column], dtype=TEXT)
        cells = pd.DataFrame(columns).set_axis(pd.RangeIndex(1, len(frame) + 1))
        header = [" ".join(map(str, c)).strip() if isinstance(c, tuple) else str(c) for c in frame.columns]
        return Sheet(name, cells, header=header, zone=zone)


def read_sheets(path: Path, encoding: str | None, sheet: str | int | None, decimal: str | None) -> list[Sheet]:
    """One sheet for each table in the file. The format is told from the content, never from the suffix."""
    try:
        limits.require_within(path.name, path.stat().st_size, limits.FILE_BYTES, "bytes", _ADVICE)
        data = path.read_bytes()
    except OSError as error:
        near = suggestion(path.name, [p.name for p in path.parent.glob("*") if p != path])
        raise InputError(f"{path} cannot be read: {error.strerror}.{near}") from error
    try:
        return list(_Opener(encoding, sheet, decimal).open(path.name, data))
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile, csv.Error, pa.ArrowException) as error:
        raise InputError(f"{path.name} is damaged, locked or no table: {error}.") from error


def _stray_bytes(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_STRAY, _stray_bytes)


def _encoding(name: str, data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    lines = itertools.islice((line for line in io.BytesIO(data) if not line.isascii()), 200)
    sample = b"".join(lines)[:100_000]
    mixed = sample.decode("utf-8", errors="replace")
    if len(re.findall("[\xa0-\xff€]", mixed)) > 2 * mixed.count("\ufffd"):
        return "utf-8"  # but for a few letters typed in another editor
    # A few accents among ASCII letters are too little for statistics, and are nearly always Western.
    western = sample.decode("cp1252", errors="replace")
    if "\ufffd" not in western and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample).best()
    if best is None:
        raise InputError(f"{name} is not text in a known encoding. If it is a CSV file, give encoding.")
    return best.encoding


def _separator(lines: list[str], decimal: str | None) -> str:
    """The mark that cuts most lines into equally many cells. Commas come last, as numbers hold them too."""
    scores = {}
    for mark in "\t;|,":
        widths = Counter(len(next(csv.reader([line], delimiter=mark, skipinitialspace=True))) for line in lines)
        scores[mark] = max((count for width, count in widths.items() if width > 1), default=0)
    if decimal == "," and lines and all(re.fullmatch(r"[^,]*|\s*-?[\d.]+,\d+\s*", line) for line in lines):
        scores[","] = 0
    best = max(scores.values())
    if best <= len(lines) / 4:
        spaced = sum(bool(re.search(r"\d\s+-?\d", line)) for line in lines) > len(lines) / 2
        if spaced or not best:
            return " " if spaced else "\t"
    # Bars also stand inside names, as in BZN|FI, so they must cut the header too.
    return next(mark for mark, score in scores.items() if score >= (best if mark == "|" else 0.6 * best))


def _delimited(name: str, data: bytes, encoding: str | None, decimal: str | None) -> Sheet:
    errors = "strict" if encoding else _STRAY
    encoding = encoding or _encoding(name, data)
    try:
        stream = io.TextIOWrapper(io.BytesIO(data), encoding=encoding, errors=errors)
        head = [line.lstrip("\ufeff") for line in itertools.islice(stream, 400)]
        if re.match(r"\s*(<[!?a-zA-Z]|%PDF|\{\s*\"|\[\s*\{)", "".join(head[:3])) or "".join(head[:3]).count("\0") > 3:
            raise InputError(f"{name} is not CSV, Excel or Parquet: it begins with {head[0][:30]!r}.")
        separator = _separator([line for line in head if line.strip() and line[0] != "#"][-100:], decimal)
        # A stray quote in a comment would swallow the lines after it.
        head = [line.replace('"', "") if line.startswith("#") and line.count('"') % 2 else line for line in head]
        lines: Iterable[str] = itertools.chain(head, stream)
        if separator == " ":
            one_stamp = not any(re.search(r"(?i)\bdate\s+(time|hour)\b", line) for line in head)
            space = re.compile(r"\s+(?!\s|\d\d?:\d\d)" if one_stamp else r"\s+")
            lines = (space.sub(" ", line.strip()) for line in lines)
            lines = (re.sub(r"(\S+ \d\d?:\d\d\S*)", r'"\1"', line) if one_stamp else line for line in lines)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        return Sheet(name, _cells(name, ((reader.line_num, row) for row in reader)), separator)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{name} cannot be read as {encoding} ({error}). Give its encoding.") from error


def _cells(name: str, rows: Iterator[tuple[int, Sequence[str]]]) -> pd.DataFrame:
    """Rows as columns of Arrow text, a block at a time: Python strings take ten times the memory."""
    blocks, count, width = [], 0, 0
    filled = (pair for pair in rows if any(pair[1]))
    while block := list(itertools.islice(filled, 20_000)):
        lines, cells = zip(*block, strict=True)
        count, width = count + len(lines), max(width, *map(len, cells))
        limits.require_within(f"The first part of {name}", count * width, limits.VALUES, "cells", _ADVICE)
        columns = (pa.array(column, pa.large_string()) for column in itertools.zip_longest(*cells, fillvalue=""))
        trimmed = (pd.array(pc.utf8_trim(c, " \0\t\r\n\xa0\u202f\u200b\ufeff\x1a"), dtype=TEXT) for c in columns)
        blocks.append(pd.DataFrame(dict(enumerate(trimmed)), index=list(lines)))
    if not blocks:
        raise InputError(f"{name} is empty.")
    frame = pd.concat(blocks).astype(TEXT).fillna("")
    return frame[(frame != "").to_numpy(dtype=bool).any(axis=1)]


def _cell(value: Any) -> str:
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        return text + STORED if "." in text and "e" not in text else text
    if isinstance(value, dt.datetime) and value.year <= 1900:  # how Excel gives 24:00
        value = value - dt.datetime(1899, 12, 31, tzinfo=value.tzinfo)
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value, None) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(value)


def _choose(name: str, sheets: dict[str, Iterable[Sequence[Any]]], wanted: str | int | None) -> str:
    """The sheet asked for, or else the only one that holds rows of numbers."""
    titles = list(sheets)
    if wanted is not None:
        if isinstance(wanted, int) and 0 <= wanted < len(titles):
            return titles[wanted]
        for title in titles:
            if title.strip().casefold() == str(wanted).strip().casefold():
                return title
        raise InputError(f"{name} has no sheet {wanted!r}, only {titles}.{suggestion(wanted, titles)}")

    def numeric_rows(rows: Iterable[Sequence[Any]]) -> int:
        head = itertools.islice(rows, 200)
        return sum(sum(bool(re.match(r"-?\d", _cell(value))) for value in row) > 1 for row in head)

    full = [title for title in titles if numeric_rows(sheets[title]) > 1] if len(titles) > 1 else titles
    if len(full) > 1:
        raise InputError(f"{name} has tables on the sheets {full}. Choose one, as in sheet={full[0]!r}.")
    return (full or titles)[0]


def _from_values(name: str, rows: Iterable[Sequence[Any]]) -> Sheet:
    return Sheet(name, _cells(name, enumerate(([_cell(value) for value in row] for row in rows), 1)))


def _workbook(name: str, data: bytes, sheet: str | int | None) -> Sheet:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()  # some exporters state a wrong extent
            title = _choose(name, {page.title: page.values for page in book.worksheets}, sheet)
            return _from_values(name, book[title].values)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, SyntaxError, IndexError) as error:
        raise InputError(f"{name} is a damaged Excel workbook: {error}.") from error


def _old_workbook(name: str, data: bytes, sheet: str | int | None) -> Sheet:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    except Exception as error:  # xlrd lets many kinds through
        raise InputError(f"{name} is a damaged or locked Excel workbook: {error}.") from error

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode if cell.value > 2 else 0)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(page: Any) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in page.get_rows())

    title = _choose(name, {page.name: rows(page) for page in book.sheets()}, sheet)
    return _from_values(name, rows(book.sheet_by_name(title)))
