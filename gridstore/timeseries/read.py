"""A file of time series, as people download and save them, to a regular frame of floats."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from gridstore import limits
from gridstore.errors import GridstoreWarning, InputError, suggestion
from gridstore.timeseries.dates import CLOCK_LIKE, OrderUnknownError
from gridstore.timeseries.layout import Times, find_times, with_hours_as_rows, words
from gridstore.timeseries.numerals import is_numeric, read_numbers
from gridstore.timeseries.selection import require_one_zone, row_counter, select_rows, value_columns
from gridstore.timeseries.sources import read_sheets
from gridstore.timeseries.table import Table, listing, read_table
from gridstore.timeseries.time_steps import DAY, as_step, edges, regular
from gridstore.timeseries.zones import as_zone, instants, usual_step

_HOUR = pd.Timedelta(hours=1)


def read_timeseries(
    path: str | os.PathLike[str],
    *,
    tz: Any = None,
    columns: str | Sequence[str] | None = None,
    select: str | int | Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    stamps: Literal["start", "end"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    start: Any = None,
    step: str | pd.Timedelta | None = None,
    fill: Literal["interpolate", "previous", "zero"] | None = None,
) -> pd.DataFrame:
    """Read CSV, Excel or Parquet, plain, gzipped or zipped, as floats on the starts of equal intervals.

    The layout is worked out from the file. What it leaves open raises an InputError that names the argument:

    tz: the zone of local stamps, and of the result. Stamps with an offset or under a named zone need none.
    columns: the name or names to read; by default, every column of numbers.
    select: in a file with a row for each zone, the zone's name, or {column: value}.
    dayfirst: whether 01/02/2024 is in February.
    stamps: whether a stamp marks its interval's "start" or "end".
    decimal, encoding, sheet: the decimal mark, the text's encoding, and the sheet's name or position from 0.
    start: the first time, for a file that has no times.
    step: the step of such a file; for any other, the step to which values are averaged by time.
    fill: "interpolate", "previous" or "zero". Otherwise gaps stay NaN, and a GridstoreWarning counts them.
    """
    for name, value, choices in (
        ("stamps", stamps, ("start", "end")),
        ("decimal", decimal, (".", ",")),
        ("dayfirst", dayfirst, (True, False)),
        ("fill", fill, ("interpolate", "previous", "zero")),
    ):
        if value is not None and value not in choices:
            raise InputError(f"{name} is {value!r}, but must be one of {listing(choices)}.{suggestion(value, choices)}")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}, but must be a file's path.")
    zone, length = as_zone(tz), None if step is None else as_step(step)
    file = Path(path).expanduser()
    table = with_hours_as_rows(read_table(file.name, read_sheets(file, encoding, sheet, decimal)))
    if select is not None:
        table = select_rows(table, select)

    def read(times: Times | None) -> tuple[pd.DataFrame, list[str]]:
        if times is not None:
            if start is not None:
                raise InputError(f"{table.name} has times of its own, so leave out start, and cut the result instead.")
            require_one_zone(table, times)
        names = value_columns(table, [*row_counter(table), *(times.used if times else ())], columns)
        values = pd.DataFrame({name: read_numbers(table, name, decimal) for name in names})
        if times is None:
            index = _plain_index(table, start, length, zone, stamps)
            return values.set_axis(index), _skipped_lines(table) if select is None else []
        return _on_grid(table, times, values, zone, stamps, length)

    try:
        frame, remarks = read(find_times(table, dayfirst, length))
    except OrderUnknownError as doubt:
        frame, remarks = read(_likely_order(table, doubt, zone, length))
    frame = _filled(frame, fill, remarks)
    for remark in remarks:
        warnings.warn(f"{table.name}: {remark}", GridstoreWarning, stacklevel=2)
    return frame


def _likely_order(table: Table, doubt: InputError, zone: Any, step: pd.Timedelta | None) -> Times | None:
    """Day or month first, where only one of them lets the rows follow each other without a leap."""
    readings, leaps, also = [], [], ""
    for dayfirst in (True, False):
        times = find_times(table, dayfirst, step)
        assert times is not None
        require_one_zone(table, times)
        try:
            placed = instants(table, times, zone, np.ones(len(table.cells), dtype=bool))
        except InputError as error:
            placed, also = times.stamps.wall, f" With dayfirst={dayfirst}: {error}"
        gaps = placed.unique().sort_values().diff()[1:]
        readings.append(times)
        leaps.append((gaps.min(), gaps.max()) if len(gaps) else (DAY, DAY))
    for at, (shortest, longest) in enumerate(leaps):
        other = leaps[1 - at][1]
        unbroken = longest == shortest < other and not also
        # Daily rows by one reading are monthly rows by the other, so they settle nothing.
        if shortest < DAY and (unbroken or (longest <= 2 * DAY and other > 25 * DAY)):
            return readings[at]
    raise InputError(f"{doubt}{also}") from None


def _skipped_lines(table: Table) -> list[str]:
    """Without times, an empty line among the rows may be a missing step, and would shift all that follow."""
    apart = np.diff(table.cells.index)
    holes = np.flatnonzero((apart > apart.min(initial=1000)) & (apart < 1000))
    if not len(holes) or row_counter(table):
        return []
    where = table.where(table.cells.index[holes[0]] + 1)
    if table.cells.shape[1] == 1:
        raise InputError(f"{where} has no value. Write NA there if it is a missing step, or else remove the line.")
    return [f"{len(holes):,} empty stretch(es), the first at {where}, count as no step. Write NA for a missing one."]


def _plain_index(table: Table, start: Any, step: pd.Timedelta | None, zone: Any, stamps: str | None) -> pd.Index:
    """The times of a file that has none."""
    count = len(table.cells)
    limits.require_within(table.name, count, limits.STEPS, "steps", "Split the file.")
    for name, cells in table.cells.items() if start is None else ():
        named = re.search(r"\b(time|date|datetime|timestamp|year|month|day|hour|period)\b", words(name))
        spelt = re.match(rf"{CLOCK_LIKE}|.*\d[-/:]\d", cells.iloc[0]) and not is_numeric(cells)
        if (named or spelt) and name not in row_counter(table):
            raise table.refuse(
                name, [True], "is not a whole date in a known form, such as 2024-12-31 23:00. If the rows follow "
                "each other evenly, give start and step.",
            )  # fmt: skip
    step = step or _HOUR
    if start is None:
        if zone is not None:
            raise InputError(f"{table.name} has no times, so tz needs start too, as in start='2024-01-01'.")
        return pd.RangeIndex(count) if step == _HOUR else pd.Index(np.arange(count) * (step / _HOUR))
    try:
        if isinstance(start, int | float) or (isinstance(start, str) and not re.match(r"\s*\d{4}", start)):
            raise ValueError("the year must come first")
        first = pd.Timestamp(start)
        if zone is not None:
            first = first.tz_localize(zone) if first.tz is None else first.tz_convert(zone)
        first -= step * int(stamps == "end")
        last = first + count * step
    except Exception as error:  # the zone library has exceptions of its own
        raise InputError(f"start is {start!r}, but must be one time, such as '2024-01-31 00:00' ({error}).") from error
    return edges(table.name, first, last, step, first)[:count].rename("time")


def _on_grid(
    table: Table, times: Times, values: pd.DataFrame, zone: Any, stamps: str | None, step: pd.Timedelta | None
) -> tuple[pd.DataFrame, list[str]]:
    marks = times.marks if times.fixed else stamps or times.marks
    if marks is None:
        wall = times.stamps.wall
        own = usual_step(wall)
        whole_days = wall.max() == wall.max().normalize() and wall.min() - wall.min().normalize() == own
        marks = "end" if whole_days else "start"
    placed = instants(table, replace(times, marks=marks), zone, values.notna().any(axis=1).to_numpy())
    # Among rows with one stamp, those with values come first, and empty ones say nothing against them.
    empty = values.isna().all(axis=1).to_numpy()
    rows = np.lexsort((empty, placed.asi8))
    rows = rows[~placed.isna()[rows]]
    if not len(rows):
        raise InputError(f"{table.name} has no rows with values.")
    again = placed[rows].duplicated()
    remarks = []
    if again.any():
        data = values.to_numpy()[rows]
        same = ((data[1:] == data[:-1]) | (np.isnan(data[1:]) & np.isnan(data[:-1]))).all(axis=1)
        if (clash := again[1:] & ~same & ~empty[rows[1:]]).any():
            one, other = rows[clash.argmax()], rows[clash.argmax() + 1]
            raise InputError(
                f"{table.where(table.cells.index[one])} and {table.where(table.cells.index[other])} give different "
                f"values for {placed[one]} ({clash.sum():,} such row(s)). If they belong to different series, choose "
                "one with select={column: value}; if the clocks went back there, give the right tz; else remove one."
            )
        remarks.append(f"left out {again.sum():,} duplicate row(s), the first for {placed[rows[again][0]]}.")
        rows = rows[~again]
    lengths = times.stamps.length_seconds
    frame = values.iloc[rows].set_axis(placed[rows])
    frame = regular(table.name, frame, marks == "end", None if lengths is None else lengths[rows], step)
    return frame.rename_axis("time"), remarks


def _filled(frame: pd.DataFrame, fill: str | None, remarks: list[str]) -> pd.DataFrame:
    codes = frame.isin([-999, -9999, -99999, -999.9, -9999.9]).sum()
    if codes.any():
        remarks.append(
            f"{codes.sum():,} value(s) such as -999 or -9999 in {listing(codes.index[codes > 0], 5)} were read as "
            "numbers. If they stand for missing values, empty those cells."
        )
    if fill == "interpolate":
        frame = frame.interpolate(limit_area="inside")
    elif fill is not None:
        frame = frame.ffill() if fill == "previous" else frame.fillna(0.0)
    gaps = frame.isna()
    if (counts := gaps.sum()).any():
        each = [f"{count:,} in {name!r}" for name, count in counts[counts > 0].items()]
        advice = (
            "Give fill='interpolate', 'previous' or 'zero' to fill them."
            if fill is None
            else f"fill={fill!r} has no value to go by at the ends."
        )
        remarks.append(
            f"{counts.sum():,} missing value(s) in {len(frame):,} steps stay NaN ({', '.join(each[:5])}"
            f"{', …' * (len(each) > 5)}), the first at {gaps.any(axis=1).idxmax()}. {advice}"
        )
    return frame
