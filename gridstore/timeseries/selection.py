"""The rows of one zone and the columns that hold values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError, suggestion
from gridstore.timeseries.layout import Times, words
from gridstore.timeseries.numerals import is_numeric, matches
from gridstore.timeseries.table import Table, column_kind, fold, listing, sample

_IDENTIFIER = r"\b(pt|zone|site|node|pnode|station|turbine|unit|plant|farm|meter)? ?id\b"
_KEY = rf"{_IDENTIFIER}|^(zone|node|bus|site|station|turbine|unit|area|region|scenario|member)( n[or]| number| code)?$"


def _equal(cells: pd.Series, value: object) -> np.ndarray:
    codes, texts = pd.factorize(cells)
    return np.array([fold(text) == fold(value) for text in texts], dtype=bool)[codes]


def _keys(table: Table) -> list[str]:
    """Columns that may name a zone: text first, then numbers under a name such as ID."""
    text = [name for name, cells in table.cells.items() if column_kind(sample(cells)) == "text"]
    return text + [name for name in table.cells if name not in text and re.search(_KEY, words(name))]


def select_rows(table: Table, select: Any) -> Table:
    if not isinstance(select, Mapping):
        keys = _keys(table)
        found = {name: rows for name in keys if (rows := _equal(table.cells[name], select)).any()}
        if not found:
            values = [v for name in keys if table.cells[name].nunique() < 50_000 for v in table.cells[name].unique()]
            near = suggestion(select, values) or suggestion(str(select).upper(), values)
            has = f" It has {listing(values)}." if values else " Name the column too: select={column: value}."
            raise InputError(f"{table.name} has no rows for select={select!r}.{near}{has}")
        first = next(iter(found))
        if any((rows != found[first]).any() for rows in found.values()):
            raise InputError(
                f"{table.name} has {select!r} in the columns {listing(found)}. "
                f"Choose one, as in select={{{first!r}: {select!r}}}."
            )
        return table.rows(found[first])
    for wanted, value in select.items():
        name = table.column(wanted)
        rows = _equal(table.cells[name], value)
        if not rows.any():
            values = list(table.cells[name].unique())
            raise InputError(
                f"{table.name} has no rows with {value!r} in {name!r}.{suggestion(value, values)} "
                f"It has {listing(values)}."
            )
        table = table.rows(rows)
    return table


def require_one_zone(table: Table, times: Times) -> None:
    wall = times.stamps.wall
    shared = wall.duplicated(keep=False)
    # The hour that clocks repeat is a small part of any day.
    if shared.mean() <= 0.25:
        return
    stamps = wall.asi8[shared]
    counts = {
        name: len(pd.DataFrame({0: stamps, 1: pd.factorize(table.cells[name][shared])[0]}).drop_duplicates())
        for name in _keys(table)
        if name not in times.used
    }
    if counts and max(counts.values()) > 1.4 * len(np.unique(stamps)):
        name = max(counts, key=counts.__getitem__)
        values = list(table.cells[name].unique())
        raise InputError(
            f"{table.name} has a row for each {name!r} at the same time: {listing(values)}. "
            f"Choose one, as in select={values[0]!r} or select={{{name!r}: {values[0]!r}}}."
        )


def value_columns(table: Table, used: list[str], columns: Any) -> list[str]:
    if columns is not None:
        wanted = [columns] if isinstance(columns, str) or not np.iterable(columns) else list(columns)
        if not wanted:
            raise InputError("columns is empty. Name at least one, or leave it out to read all.")
        return list(dict.fromkeys(table.column(name) for name in wanted))

    def identifies(name: str) -> bool:
        return bool(re.search(_IDENTIFIER, words(name))) and table.cells[name].nunique() == 1

    names = [n for n, cells in table.cells.items() if n not in used and not identifies(n) and is_numeric(cells)]
    if not names:
        rest = [name for name in table.cells if name not in used]
        example = f" {rest[0]!r} holds {table.cells[rest[0]].iloc[0]!r} and the like." if rest else ""
        raise InputError(f"{table.name} has no column of numbers beside its times.{example}")
    return names


def row_counter(table: Table) -> list[str]:
    """The first column, if it only numbers the rows."""
    name = table.cells.columns[0]
    cells = table.cells[name]
    named = re.fullmatch(
        r"column 1|unnamed 0|(lead |time ?)?(hours?|step|time)|index|period|row|[thn]|n[or]|", words(name)
    )
    if table.cells.shape[1] > 1 and named and matches(cells, r"\d{1,9}").all():
        numbers = cells.to_numpy().astype(int)
        if (np.diff(numbers) == 1).all():
            return [name]
    return []
