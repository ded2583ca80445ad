"""A study's results on disk: CSV tables, a workbook, a summary and the report."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from gridstore.aliases import FilePath
from gridstore.errors import InputError
from gridstore.study.amounts import with_currency
from gridstore.study.csv_text import escaped, unescaped, unescaped_without_codes
from gridstore.study.workbook import write_workbook

FORMAT_VERSION = 1
SUMMARY = "summary.json"
_TABLE_NAME = re.compile(r"\w+")


@dataclass(frozen=True, repr=False)
class StudyResult:
    """What `run_study` and `load_results` return.

    Attributes:
        summary: What `summary.json` says about the study. Its keys are `title`, `answer` (the leading step's),
            `currency` (that of all its amounts, or None), `steps` (each step's answer and figures), `assumptions`,
            `warnings`, `created`, `seed`, `versions` and `inputs` (the SHA-256 of each file that was read). A figure
            that is not finite is None.
        tables: The tidy tables, each under the name `<step>_<table>`, such as `"opf_storage"`.
    """

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"<StudyResult: {self.summary['answer']}>"


class _TableEntry(TypedDict):
    """What summary.json records of a CSV file: the kind of each column, and the hash of its bytes."""

    columns: dict[str, str]
    has_codes: NotRequired[bool]  # whether its unprintable characters are written as codes
    sha256: str


def strict_json(value: object) -> object:
    """As strict JSON holds it: no NumPy types, and null for what is not finite."""
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _kind(column: pd.Series) -> str:
    """One of "number", "integer", "text" and "time", the last followed by its zone if it has one."""
    if column.dtype.kind == "M":
        return f"time {column.dt.tz or ''}".strip()
    return {"f": "number", "i": "integer", "u": "integer"}.get(column.dtype.kind, "text")


def _converted(column: pd.Series, convert: Callable[[str], str]) -> pd.Series:
    """A name recurs in every step, and is converted once. pandas' own ways to find repeats stop at a NUL."""
    once = cache(convert)
    return pd.Series([once(str(cell)) for cell in column], column.index, dtype=str)


def _write_csv(table: pd.DataFrame, path: Path) -> _TableEntry:
    kinds = {name: _kind(table[name]) for name in table}
    texts = {name: _converted(table[name], escaped) for name, kind in kinds.items() if kind == "text"}
    table.assign(**texts).to_csv(path, index=False, header=[escaped(name) for name in kinds])
    return {"columns": kinds, "has_codes": True, "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}


def _write_workbook(result: StudyResult, path: Path) -> None:
    overview = [("title", result.summary["title"])]
    overview += [(step, found["answer"]) for step, found in result.summary["steps"].items()]
    tables = {name: with_currency(table, result.summary.get("currency")) for name, table in result.tables.items()}
    write_workbook(overview, tables, path)


def _listed_tables(folder: Path) -> list[str]:
    """The tables of the run in that folder, if any. A name that could lead out of the folder is ignored."""
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        return [name for name in summary["tables"] if _TABLE_NAME.fullmatch(name)]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _write_files(result: StudyResult, report: str, folder: Path) -> list[str]:
    """Fill an empty folder; return the files' names, in the order in which to move them into place."""
    (folder / "tables").mkdir()
    csv_files = {name: f"tables/{name}.csv" for name in result.tables}
    listing = {name: _write_csv(table, folder / csv_files[name]) for name, table in result.tables.items()}
    _write_workbook(result, folder / "results.xlsx")
    (folder / "report.html").write_text(report, "utf-8")
    summary = {"format_version": FORMAT_VERSION, **result.summary, "tables": listing}
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    # UTF-8 has no place for half a surrogate pair, and its escape with a backslash is JSON's own.
    (folder / SUMMARY).write_text(text, "utf-8", errors="backslashreplace")
    # The workbook goes first: if Excel holds the old one open, nothing else has changed yet.
    return ["results.xlsx", *csv_files.values(), "report.html", SUMMARY]


def save(result: StudyResult, report: str, folder: Path) -> None:
    """Write everything aside first, so that a failure leaves an earlier run in the folder as it was."""
    try:
        (folder / "tables").mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as temporary:
            aside = Path(temporary)
            written = _write_files(result, report, aside)
            stale = set(_listed_tables(folder)) - set(result.tables)
            for name in written:
                os.replace(aside / name, folder / name)
        for name in stale:
            (folder / "tables" / f"{name}.csv").unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write the results to {folder}: {error}") from error


def _read_csv(path: Path, entry: _TableEntry) -> pd.DataFrame:
    if hashlib.sha256(path.read_bytes()).hexdigest() != entry["sha256"]:
        raise InputError(f"{path} has changed since it was written, so it no longer belongs to {SUMMARY}.")
    kinds = entry["columns"]
    types = {name: {"number": float, "integer": int}.get(kind, str) for name, kind in kinds.items()}
    gaps = {name: [""] for name, kind in kinds.items() if kind == "number"}
    table = pd.read_csv(
        path,
        header=0,
        names=list(kinds),
        dtype=types,
        keep_default_na=False,
        na_values=gaps,
        float_precision="round_trip",
    )
    unescape = unescaped if entry.get("has_codes") else unescaped_without_codes
    for name, kind in kinds.items():
        if kind == "text":
            table[name] = _converted(table[name], unescape)
        elif kind.startswith("time"):
            zone = kind.removeprefix("time").strip()
            utc_times = pd.to_datetime(table[name], utc=True, format="ISO8601")
            table[name] = utc_times.dt.tz_convert(zone or None)
    return table


def load_results(folder: FilePath) -> StudyResult:
    """Read back what `gridstore run --out` or `run_study` wrote.

    Args:
        folder: The folder that holds `summary.json` and `tables`.

    Returns:
        The summary and the tables, as `run_study` returned them.

    Raises:
        InputError: A file is missing or damaged, a table has changed since it was written, or the results are in
            a format that this version of gridstore does not read.
    """
    folder = Path(folder).expanduser()
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        version = summary.pop("format_version")
        if version != FORMAT_VERSION:
            raise InputError(
                f"they have format version {version}, and this gridstore reads {FORMAT_VERSION}. Upgrade it."
            )
        listing = summary.pop("tables")
        tables = {name: _read_csv(folder / "tables" / f"{name}.csv", listing[name]) for name in _listed_tables(folder)}
        return StudyResult(summary, tables)
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"Cannot load the results in {folder}: {error}") from error
