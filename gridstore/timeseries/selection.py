"""The rows of one series, in a file that has a row for each zone, node or turbine, and the columns that hold values."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gridstore.errors import InputError, suggestion
from gridstore.timeseries.cell_kinds import column_kind, matches
from gridstore.timeseries.column_names import words
from gridstore.timeseries.dates import HOUR_SECONDS
from gridstore.timeseries.layout import Times
from gridstore.timeseries.numerals import is_numeric
from gridstore.timeseries.table import Table, fold, listing

_ID_NAME = r"\b(pt|zone|site|node|pnode|station|turbine|unit|plant|farm|meter)? ?id\b"
_KEY_NAME = (
    rf"{_ID_NAME}|^(wind )?(zone|node|bus|site|station|turbine|wtg|wea|unit|plant|farm|meter|location|area|region"
    r"|scenario|member|sequence)( n[or]| number| code| name)?$"
)
_ROW_DETAIL_NAME = r"\b(status|flag|quality|qn|comments?|notes?|remarks?|version|revision)\b"
_ROW_NUMBER_NAME = r"column 1|unnamed 0|(lead |time ?)?(hours?|step|time)|index|period|row|[thn]|n[or]|"
_MAX_VALUES_SEARCHED = 50_000  # in one column, for a suggestion


def _rows_equal_to(cells: pd.Series, value: object) -> np.ndarray:
    codes, texts = pd.factorize(cells)
    return np.array([fold(text) == fold(value) for text in texts], dtype=bool)[codes]


def _key_columns(table: Table) -> list[str]:
    """Columns that may name a row's series: text first, then numbers under a name such as ID."""
    text = [name for name, cells in table.cells.items() if column_kind(cells) == "text"]
    return text + [name for name in table.cells if name not in text and re.search(_KEY_NAME, words(name))]


def select_rows(table: Table, select: str | int | Mapping[str, object]) -> Table:
    """The rows that have this value in any column that may name a series, or these values in these columns."""
    if not isinstance(select, Mapping):
        return table.rows(_rows_named(table, select))
    for wanted, value in select.items():
        name = table.find_column(wanted)
        rows = _rows_equal_to(table.cells[name], value)
        if not rows.any():
            values = list(table.cells[name].unique())
            raise InputError(
                f"{table.name} has no rows with {value!r} in {name!r}.{suggestion(value, values)} "
                f"It has {listing(values)}."
            )
        table = table.rows(rows)
    return table


def _rows_named(table: Table, select: str | int) -> np.ndarray:
    key_columns = _key_columns(table)
    rows_by_column = {}
    for name in key_columns:
        rows = _rows_equal_to(table.cells[name], select)
        if rows.any():
            rows_by_column[name] = rows
    if not rows_by_column:
        searched = [name for name in key_columns if table.cells[name].nunique() < _MAX_VALUES_SEARCHED]
        values = [value for name in searched for value in table.cells[name].unique()]
        hint = suggestion(select, values) or suggestion(str(select).upper(), values)
        advice = f" It has {listing(values)}." if values else " Name the column too: select={column: value}."
        raise InputError(f"{table.name} has no rows for select={select!r}.{hint}{advice}")
    first = next(iter(rows_by_column))
    if any((rows != rows_by_column[first]).any() for rows in rows_by_column.values()):
        raise InputError(
            f"{table.name} has {select!r} in the columns {listing(rows_by_column)}. "
            f"Choose one, as in select={{{first!r}: {select!r}}}."
        )
    return rows_by_column[first]


def require_one_series(table: Table, times: Times) -> None:
    """Refuse a table in which many rows share their time and some column tells them apart."""
    wall_clock = times.stamps.wall_clock
    is_shared = wall_clock.duplicated(keep=False)
    # The hour that clocks repeat is a small part of any day.
    if is_shared.mean() <= 0.25:
        return
    shared_times = wall_clock.asi8[is_shared]
    distinct_pairs = {}
    for name in _series_columns(table, times):
        keys, _ = pd.factorize(table.cells[name][is_shared])
        distinct_pairs[name] = len(pd.DataFrame({"time": shared_times, "key": keys}).drop_duplicates())
    if distinct_pairs and max(distinct_pairs.values()) > 1.4 * len(np.unique(shared_times)):
        raise _several_series_error(table, max(distinct_pairs, key=distinct_pairs.__getitem__))


def require_repeats_of_one_series(table: Table, times: Times, earlier: np.ndarray, later: np.ndarray) -> None:
    """Refuse pairs of rows, given by position, that share their time but belong to different zones or turbines."""
    named = _series_columns(table, times)
    for name in [*named, *table.cells.columns.difference([*named, *times.columns], sort=False)]:
        keys, labels = pd.factorize(table.cells[name])
        differs = keys[earlier] != keys[later]
        # Under any name, a few numbers that tell apart the rows of most times number the series.
        rows_per_time = len(keys) / (len(keys) - len(later))
        numbers_series = differs.all() and len(labels) <= min(2 * rows_per_time, len(keys) / 3) and rows_per_time > 1.4
        if differs.any() and (name in named or (numbers_series and not _describes_row(name))):
            raise _several_series_error(table, name)
    lengths = times.stamps.length_seconds
    if lengths is not None and (overlaps := (lengths[earlier] - lengths[later]) % HOUR_SECONDS != 0).any():
        raise InputError(
            f"{table.where_row(earlier[overlaps][0])} and {table.where_row(later[overlaps][0])} start at the same time "
            "but differ in length, so they belong to different series. Export one resolution at a time."
        )


def _series_columns(table: Table, times: Times) -> list[str]:
    """The columns that may name a row's series. An ID that is new in every row names none."""
    names = [name for name in _key_columns(table) if name not in times.columns and not _describes_row(name)]
    has_one_time = times.stamps.wall_clock.nunique() == 1
    return [name for name in names if has_one_time or not table.cells[name].is_unique]


def _describes_row(name: str) -> bool:
    """Whether a column says something of its row, and so may differ between two reports of the same value."""
    return bool(re.search(_ROW_DETAIL_NAME, words(name)))


def _several_series_error(table: Table, name: str) -> InputError:
    values = list(table.cells[name].unique())
    by_value = f"select={values[0]!r} or " if name in _key_columns(table) else ""
    return InputError(
        f"{table.name} has a row for each {name!r} at the same time: {listing(values)}. "
        f"Choose one, as in {by_value}select={{{name!r}: {values[0]!r}}}."
    )


def value_columns(table: Table, time_columns: list[str], columns: str | Sequence[str] | None) -> list[str]:
    """The columns asked for, or else all of numbers but the times, row numbers and an ID that never changes."""
    if columns is not None:
        is_single = isinstance(columns, str) or not np.iterable(columns)
        wanted = [columns] if is_single else list(columns)
        if not wanted:
            raise InputError("columns is empty. Name at least one, or leave it out to read all.")
        return list(dict.fromkeys(table.find_column(name) for name in wanted))

    def is_constant_id(name: str) -> bool:
        return bool(re.search(_ID_NAME, words(name))) and table.cells[name].nunique() == 1

    left_out = [row_number_column(table), *time_columns]
    others = [name for name in table.cells if name not in left_out]
    names = [name for name in others if not is_constant_id(name) and is_numeric(table.cells[name])]
    if not names:
        example = f" {others[0]!r} holds {table.cells[others[0]].iloc[0]!r} and the like." if others else ""
        raise InputError(f"{table.name} has no column of numbers beside its times.{example}")
    return names


def row_number_column(table: Table) -> str | None:
    """The first column, if it only numbers the rows."""
    name = table.cells.columns[0]
    cells = table.cells[name]
    if table.cells.shape[1] > 1 and re.fullmatch(_ROW_NUMBER_NAME, words(name)) and matches(cells, r"\d{1,9}").all():
        numbers = cells.to_numpy().astype(int)
        if (np.diff(numbers) == 1).all():
            return name
    return None
