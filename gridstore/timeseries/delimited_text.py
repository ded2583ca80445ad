"""CSV and its relatives as a sheet, whatever their encoding and separator."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import charset_normalizer

from gridstore.errors import InputError
from gridstore.timeseries.cell_kinds import cell_kind
from gridstore.timeseries.sheets import Sheet, text_frame

# UTF-32 comes first, because its little-endian mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTE_HANDLER = "gridstore_stray_byte"
_MARKUP_PDF_OR_JSON = r"\s*(<[!?a-zA-Z]|%PDF|\{\s*\"|\[\s*\{)"
_HEAD_LINES = 400  # read ahead to find the separator


def _stray_bytes_as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_STRAY_BYTE_HANDLER, _stray_bytes_as_western)


def read_delimited(name: str, data: bytes, encoding: str | None, decimal: str | None) -> Sheet:
    """The file's cells. A given encoding must fit every byte, while a detected one lets stray bytes pass."""
    errors = "strict" if encoding else _STRAY_BYTE_HANDLER
    encoding = encoding or _detect_encoding(name, data)
    try:
        stream = io.TextIOWrapper(io.BytesIO(data), encoding=encoding, errors=errors)
        head = [line.lstrip("\ufeff") for line in itertools.islice(stream, _HEAD_LINES)]
        opening = "".join(head[:3])
        if re.match(_MARKUP_PDF_OR_JSON, opening) or opening.count("\0") > 3:
            raise InputError(f"{name} is not CSV, Excel or Parquet: it begins with {head[0][:30]!r}.")
        rest: Iterable[str] = stream
        if sum(map(_is_wrapped, head)) > len(head) / 2:
            head, rest = [_unwrapped(line) for line in head], map(_unwrapped, stream)
        uncommented = [line for line in head if line.strip() and line[0] != "#"]
        separator = _detect_separator(uncommented[-100:], decimal)
        # A stray quote in a comment would swallow the lines after it.
        head = [line.replace('"', "") if line.startswith("#") and line.count('"') % 2 else line for line in head]
        lines: Iterable[str] = itertools.chain(head, rest)
        if separator == " ":
            lines = _single_spaced(lines, head)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        numbered_rows = ((reader.line_num, row) for row in reader)
        return Sheet(name, text_frame(name, numbered_rows), separator)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{name} cannot be read as {encoding} ({error}). Give its encoding.") from error


def _detect_encoding(name: str, data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) / 4:  # in UTF-16, every ASCII letter has a zero byte
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return _guess_from_accents(name, data)
    return "utf-8"


def _guess_from_accents(name: str, data: bytes) -> str:
    """The encoding of text that is not valid UTF-8, judged by its first lines that are not ASCII."""
    lines = itertools.islice((line for line in io.BytesIO(data) if not line.isascii()), 200)
    sample = b"".join(lines)[:100_000]
    as_utf8 = sample.decode("utf-8", errors="replace")
    if len(re.findall("[\xa0-\xff€]", as_utf8)) > 2 * as_utf8.count("\ufffd"):
        return "utf-8"  # but for a few letters typed in another editor
    # A few accents among ASCII letters are too little for statistics, and are nearly always Western.
    as_western = sample.decode("cp1252", errors="replace")
    if "\ufffd" not in as_western and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample).best()
    if best is None:
        raise InputError(f"{name} is not text in a known encoding. If it is a CSV file, give encoding.")
    return best.encoding


def _detect_separator(lines: list[str], decimal: str | None) -> str:
    """The mark that cuts most lines into equally many cells. Commas come last, as numbers hold them too."""
    scores = {mark: _lines_cut_alike(lines, mark) for mark in "\t;|,"}
    if decimal == "," and lines and all(re.fullmatch(r"[^,]*|\s*-?[\d.]+,\d+\s*", line) for line in lines):
        scores[","] = 0  # one column of numbers with decimal commas
    best = max(scores.values())
    # Marks also stand inside cells, as in BZN|FI, so the right one is that which sets most numbers and dates free.
    candidates = [mark for mark, score in scores.items() if score and score >= 0.6 * best]
    freed = {mark: _count_values(lines, mark) for mark in candidates}
    if best <= len(lines) / 4:
        spaced_lines = sum(bool(re.search(r"\d\s+-?\d", line)) for line in lines)
        if spaced_lines > len(lines) / 2 or _count_values(lines, " ") > max([len(lines), *freed.values()]):
            return " "
        if not best:
            return "\t"  # a single column
    return next(mark for mark in candidates if freed[mark] >= 0.9 * max(freed.values()))


def _cut(line: str, mark: str) -> list[str]:
    return next(csv.reader([line], delimiter=mark, skipinitialspace=True))


def _count_values(lines: list[str], mark: str) -> int:
    """How many cells are a number or a date, and hold no other separator."""
    cells = (cell.strip() for line in lines for cell in _cut(line, mark))
    return sum(cell_kind(cell) in ("number", "date") and not re.search(r"[\t;|]|:\d\d,\D", cell) for cell in cells)


def _is_wrapped(line: str) -> bool:
    """Whether the whole line is one quoted cell, as a spreadsheet saves a CSV file that it did not split."""
    cells = [cell for cell in _cut(line, ",") if cell]
    return line.startswith('"') and len(cells) == 1 and bool(re.search(r"[,;]\"|:\d\d\S*[,;]|,.*,", cells[0]))


def _unwrapped(line: str) -> str:
    return _cut(line, ",")[0] + "\n" if line.startswith('"') else line


def _lines_cut_alike(lines: list[str], mark: str) -> int:
    """The most lines that the mark cuts into the same number of cells, two or more."""
    lines_by_width = Counter(len(_cut(line, mark)) for line in lines)
    return max((count for width, count in lines_by_width.items() if width > 1), default=0)


def _single_spaced(lines: Iterable[str], head: list[str]) -> Iterator[str]:
    """Lines with one space between cells. A date and its time are quoted as one, unless the header names both."""
    time_has_own_column = any(re.search(r"(?i)\bdate\s+(time|hour)\b", line) for line in head)
    spaces = re.compile(r"\s+" if time_has_own_column else r"\s+(?!\s|\d\d?:\d\d)")
    for line in lines:
        spaced = spaces.sub(" ", line.strip())
        yield spaced if time_has_own_column else re.sub(r"(\S+ \d\d?:\d\d\S*)", r'"\1"', spaced)
