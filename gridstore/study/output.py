"""A study's results on disk: CSV tables, a workbook, a summary and the report."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from gridstore.aliases import FilePath
from gridstore.errors import InputError

FORMAT_VERSION = 1
SUMMARY = "summary.json"
MAX_SHEET_ROWS = 100_000  # a longer table is left out of the workbook
MAX_SHEET_NAME_LENGTH = 31  # Excel's limit
# A spreadsheet would run such a CSV cell as a formula. One apostrophe goes in front, and loading takes it off.
_FORMULA = re.compile(r"^(?='*[=+\-@\t\r])")
_ESCAPED = re.compile(r"^'(?='*[=+\-@\t\r])")
_TABLE_NAME = re.compile(r"\w+")


@dataclass(frozen=True, repr=False)
class StudyResult:
    """What `run_study` and `load_results` return.

    Attributes:
        summary: What `summary.json` says about the study. Its keys are `title`, `answer` (the leading step's),
            `steps` (each step's answer and figures), `assumptions`, `warnings`, `created`, `seed`, `versions` and
            `inputs` (the SHA-256 of each file that was read). A figure that is not finite is None.
        tables: The tidy tables, each under the name `<step>_<table>`, such as `"opf_storage"`.
    """

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"<StudyResult: {self.summary['answer']}>"


class _TableEntry(TypedDict):
    """What summary.json records of a CSV file: the kind of each column, and the hash of its bytes."""

    columns: dict[str, str]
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


def _write_csv(table: pd.DataFrame, path: Path) -> _TableEntry:
    kinds = {name: _kind(table[name]) for name in table}
    text_columns = [name for name, kind in kinds.items() if kind == "text"]
    escaped = {name: table[name].astype(str).str.replace(_FORMULA, "'", regex=True) for name in text_columns}
    table.assign(**escaped).to_csv(path, index=False)
    return {"columns": kinds, "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}


def _write_sheet(workbook: pd.ExcelWriter, name: str, table: pd.DataFrame) -> None:
    # Excel's times have no zone, and without the offset the repeated autumn hour would be ambiguous.
    zoned_times = {column: table[column].astype(str) for column in table if _kind(table[column]).startswith("time ")}
    sheet_name = name[:MAX_SHEET_NAME_LENGTH]
    table.assign(**zoned_times).to_excel(workbook, sheet_name=sheet_name, index=False, freeze_panes=(1, 0))
    column_width = 24 if zoned_times else 16
    workbook.sheets[sheet_name].set_column(0, len(table.columns), column_width)


def _write_workbook(result: StudyResult, path: Path) -> None:
    too_long = [name for name, table in result.tables.items() if len(table) > MAX_SHEET_ROWS]
    overview = [("title", result.summary["title"])]
    overview += [(step, found["answer"]) for step, found in result.summary["steps"].items()]
    overview += [(name, f"Too long for a sheet: see tables/{name}.csv") for name in too_long]
    as_text = {"options": {"strings_to_formulas": False, "strings_to_urls": False}}
    with pd.ExcelWriter(path, engine="xlsxwriter", engine_kwargs=as_text) as workbook:
        _write_sheet(workbook, "summary", pd.DataFrame(overview, columns=["subject", "finding"]))
        for name, table in result.tables.items():
            if name not in too_long:
                _write_sheet(workbook, name, table)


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
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False), "utf-8")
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
    table = pd.read_csv(path, dtype=types, keep_default_na=False, na_values=gaps, float_precision="round_trip")
    for name, kind in kinds.items():
        if kind == "text":
            table[name] = table[name].str.replace(_ESCAPED, "", regex=True)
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
