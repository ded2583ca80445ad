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
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError

FORMAT_VERSION = 1
SUMMARY = "summary.json"
SHEET_ROWS = 100_000
# A spreadsheet would run such a CSV cell as a formula. One apostrophe goes in front, and loading takes it off.
_FORMULA = re.compile(r"^(?='*[=+\-@\t\r])")
_ESCAPED = re.compile(r"^'(?='*[=+\-@\t\r])")
_TABLE_NAME = re.compile(r"\w+")


@dataclass(frozen=True, repr=False)
class StudyResult:
    """`summary` is the content of summary.json, and `tables` holds the tidy tables by name."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"<StudyResult: {self.summary['answer']}>"


def plain(value: Any) -> Any:
    """As strict JSON holds it: no NumPy types, and null for what is not finite."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _kind(column: pd.Series) -> str:
    if column.dtype.kind == "M":
        return f"time {column.dt.tz or ''}".strip()
    return {"f": "number", "i": "integer", "u": "integer"}.get(column.dtype.kind, "text")


def _write_csv(table: pd.DataFrame, path: Path) -> dict[str, Any]:
    kinds = {name: _kind(table[name]) for name in table}
    texts = {
        name: table[name].astype(str).str.replace(_FORMULA, "'", regex=True) for name in table if kinds[name] == "text"
    }
    table.assign(**texts).to_csv(path, index=False)
    return {"columns": kinds, "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}


def _write_workbook(result: StudyResult, path: Path) -> None:
    contents = [
        ("title", result.summary["title"]),
        *((step, found["answer"]) for step, found in result.summary["steps"].items()),
    ]
    large = [name for name, table in result.tables.items() if len(table) > SHEET_ROWS]
    contents += [(name, f"Too long for a sheet: see tables/{name}.csv") for name in large]
    sheets = {"summary": pd.DataFrame(contents, columns=["subject", "finding"])} | result.tables
    as_text = {"options": {"strings_to_formulas": False, "strings_to_urls": False}}
    with pd.ExcelWriter(path, engine="xlsxwriter", engine_kwargs=as_text) as workbook:
        for name, table in sheets.items():
            if name not in large:
                # Excel's times have no zone, and without the offset the repeated autumn hour would be ambiguous.
                zoned = {
                    column: table[column].astype(str) for column in table if _kind(table[column]).startswith("time ")
                }
                table.assign(**zoned).to_excel(workbook, sheet_name=name[:31], index=False, freeze_panes=(1, 0))
                workbook.sheets[name[:31]].set_column(0, len(table.columns), 24 if zoned else 16)


def _listed_tables(folder: Path) -> list[str]:
    try:
        return [
            name for name in json.loads((folder / SUMMARY).read_text("utf-8"))["tables"] if _TABLE_NAME.fullmatch(name)
        ]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def save(result: StudyResult, report: str, folder: Path) -> None:
    """Write everything aside first, so that a failure leaves an earlier run in the folder as it was."""
    try:
        (folder / "tables").mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as temporary:
            aside = Path(temporary)
            (aside / "tables").mkdir()
            files = {name: f"tables/{name}.csv" for name in result.tables}
            listing = {name: _write_csv(table, aside / files[name]) for name, table in result.tables.items()}
            _write_workbook(result, aside / "results.xlsx")
            (aside / "report.html").write_text(report, "utf-8")
            summary = {"format_version": FORMAT_VERSION, **result.summary, "tables": listing}
            (aside / SUMMARY).write_text(json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False), "utf-8")
            stale = set(_listed_tables(folder)) - set(files)
            # The workbook goes first: if Excel holds the old one open, nothing else has changed yet.
            for name in ("results.xlsx", *files.values(), "report.html", SUMMARY):
                os.replace(aside / name, folder / name)
        for name in stale:
            (folder / "tables" / f"{name}.csv").unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write the results to {folder}: {error}") from error


def _read_csv(path: Path, entry: dict[str, Any]) -> pd.DataFrame:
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
            table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601").dt.tz_convert(zone or None)
    return table


def load_results(folder: str | os.PathLike[str]) -> StudyResult:
    """Read back what `gridstore run --out` or `run_study` wrote."""
    folder = Path(folder).expanduser()
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        if (version := summary.pop("format_version")) != FORMAT_VERSION:
            raise InputError(
                f"they have format version {version}, and this gridstore reads {FORMAT_VERSION}. Upgrade it."
            )
        listing = summary.pop("tables")
        return StudyResult(
            summary,
            {name: _read_csv(folder / "tables" / f"{name}.csv", listing[name]) for name in _listed_tables(folder)},
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"Cannot load the results in {folder}: {error}") from error
