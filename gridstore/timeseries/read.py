"""A file of time series, as people download and save them, to a regular frame of floats."""

from __future__ import annotations

import datetime as dt
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from gridstore.aliases import FilePath
from gridstore.errors import GridstoreWarning, InputError, suggestion
from gridstore.timeseries.axis import DAY, HOUR
from gridstore.timeseries.column_names import Edge
from gridstore.timeseries.dates import OrderUnknownError
from gridstore.timeseries.find_table import read_table
from gridstore.timeseries.gaps import gap_remarks, lengths_at_step_change, without_spacer_rows
from gridstore.timeseries.hour_columns import with_hours_as_rows
from gridstore.timeseries.instants import as_instants
from gridstore.timeseries.layout import Times, find_times
from gridstore.timeseries.missing_codes import MissingCodes, as_codes, declared_codes, suspect_code_remarks
from gridstore.timeseries.numerals import read_numbers
from gridstore.timeseries.regular_steps import on_regular_steps
from gridstore.timeseries.repeats import Duplicates, one_row_per_time
from gridstore.timeseries.selection import require_one_series, select_rows, value_columns
from gridstore.timeseries.sources import read_sheets
from gridstore.timeseries.table import Table, listing
from gridstore.timeseries.time_parts import in_one_year
from gridstore.timeseries.time_steps import Fill, as_step, filled, usual_step
from gridstore.timeseries.untimed_rows import empty_line_remarks, untimed_index
from gridstore.timeseries.zones import as_zone


def read_timeseries(
    path: FilePath,
    *,
    tz: str | dt.tzinfo | None = None,
    columns: str | Sequence[str] | None = None,
    select: str | int | Mapping[str, object] | None = None,
    dayfirst: bool | None = None,
    stamps: Literal["start", "end"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    start: str | dt.date | None = None,
    step: str | pd.Timedelta | None = None,
    fill: Literal["interpolate", "previous", "zero"] | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    duplicates: Literal["first", "last", "mean"] | None = None,
) -> pd.DataFrame:
    """Read a CSV, Excel or Parquet file of time series, which may be gzipped or zipped.

    The layout is worked out from the file, so begin with the path alone. Whatever the file leaves open raises an
    error that names the argument to add.

    Args:
        path: The file. Its format is told from its content, and not from its suffix.
        tz: The time zone of the result, such as `"Europe/Berlin"`. It is also the zone of the file's stamps, unless
            they have offsets or the file states their zone anywhere.
        columns: The name or names of the columns to read. Case, spaces and a unit in brackets may differ from the
            file's. By default, every column of numbers is read.
        select: In a file with a row for each zone, node or turbine, the name of the one to read, or
            `{column: value, ...}`.
        dayfirst: Whether `01/02/2024` is in February.
        stamps: Whether a stamp marks the `"start"` or the `"end"` of its interval. It has no effect where the file
            gives whole intervals or numbered periods.
        decimal: The decimal mark, `"."` or `","`.
        encoding: The encoding of a text file, such as `"cp1250"`.
        sheet: The name of a workbook's sheet, or its position from 0.
        start: For a file without times, the time of the first row. Text must have the year first.
        step: A length of time, such as `"15min"`. For a file without times it is the length of a row, by default
            one hour. For any other file it is the step of the result, to which the values are averaged by time.
        fill: How to fill gaps: `"interpolate"`, `"previous"` or `"zero"`. They are filled before values are
            averaged to `step`. By default they stay NaN.
        missing: A number or text that stands for no value, such as `-999`, or a list of them. A code that the file
            declares is used as well. An empty list says that numbers such as -999 are true values.
        duplicates: Which value holds where rows give different ones for the same time: the `"first"` or the `"last"`
            in the file, or their `"mean"`. The two hours of a clock change and the rows of different zones or
            turbines are never merged.

    Returns:
        A frame of floats in the file's units, oldest row first. Its index holds the starts of equal intervals, or
            hours from 0 if the file has no times and `start` is not given.

    Raises:
        InputError: The file is missing, damaged or too large, a cell is not the number or time that its column
            needs, two rows give different values for one time, the file can be read in more than one way, or an
            argument is not valid or does not fit the file.

    Warns:
        GridstoreWarning: Gaps remain, values such as -999 were read as numbers, the file contradicts itself on its
            zone, a row or a step was open to doubt, or something was left out: duplicate rows, numbers below or beside
            the table, empty lines in a file without times, or an archive's files that are no tables.
    """
    _require_choice("stamps", stamps, ("start", "end"))
    _require_choice("decimal", decimal, (".", ","))
    _require_choice("dayfirst", dayfirst, (True, False))
    _require_choice("fill", fill, ("interpolate", "previous", "zero"))
    _require_choice("duplicates", duplicates, ("first", "last", "mean"))
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}, but must be a file's path.")
    zone = None if tz is None else as_zone(tz)
    step_length = None if step is None else as_step(step)
    codes = as_codes(missing)

    file = Path(path).expanduser()
    table = read_table(file.name, read_sheets(file, encoding, sheet, decimal), codes)
    all_are_true = missing is not None and codes == MissingCodes()
    declared = MissingCodes() if all_are_true else declared_codes(table.notes)
    table = replace(table, cells=declared.without_texts(table.cells))
    table = with_hours_as_rows(table)
    if select is not None:
        table = select_rows(table, select)
    try:
        times = find_times(table, dayfirst, step_length)
    except OrderUnknownError as doubt:
        times = _times_in_likelier_order(table, doubt, zone, step_length)

    if times is not None:
        if start is not None:
            raise InputError(f"{table.name} has times of its own, so leave out start, and cut the result instead.")
        require_one_series(table, times)
    values = _read_values(table, [] if times is None else times.columns, columns, decimal)
    values = (codes | declared).without_numbers(values)
    remarks = [] if all_are_true else suspect_code_remarks(values)

    if times is None:
        index = untimed_index(table, start, step_length or HOUR, zone, stamps)
        frame = pd.DataFrame(filled(values.to_numpy(), fill), index, values.columns)
        remarks += empty_line_remarks(table) if select is None else []
    else:
        times = _with_edge(times, stamps)
        frame, row_remarks = _timed_frame(table, times, values, zone, step_length, duplicates, fill)
        remarks += row_remarks

    remarks += gap_remarks(frame, fill)
    for remark in remarks:
        warnings.warn(f"{table.name}: {remark}", GridstoreWarning, stacklevel=2)
    return frame


def _require_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{name} is {value!r}, but must be one of {listing(choices)}.{suggestion(value, choices)}")


class _Reading(NamedTuple):
    """The times with the day or with the month first, and how far apart that puts the rows."""

    times: Times
    shortest_gap: pd.Timedelta
    longest_gap: pd.Timedelta


def _times_in_likelier_order(
    table: Table, doubt: OrderUnknownError, zone: dt.tzinfo | None, step: pd.Timedelta | None
) -> Times:
    """Day or month first, where only one of them lets the rows follow each other without a leap."""
    readings = []
    objection = ""
    for dayfirst in (True, False):
        times = find_times(table, dayfirst, step)
        assert times is not None
        require_one_series(table, times)
        try:
            instants, _ = as_instants(table, times, zone, has_values=np.ones(len(table.cells), dtype=bool))
        except InputError as error:
            instants = times.stamps.wall_clock
            objection = f" With dayfirst={dayfirst}: {error}"
        gaps = instants.unique().sort_values().diff()[1:]
        if times.stamps.length_seconds is not None:  # the last label of a single day ends on the next
            gaps = gaps.append(pd.to_timedelta([np.abs(times.stamps.length_seconds).max()], unit="s"))
        readings.append(_Reading(times, gaps.min(), gaps.max()) if len(gaps) else _Reading(times, DAY, DAY))
    for reading, other in (readings, readings[::-1]):
        only_this_is_even = reading.shortest_gap == reading.longest_gap < other.longest_gap and not objection
        only_other_leaps_a_month = reading.longest_gap <= 2 * DAY and other.longest_gap > 25 * DAY
        # Daily rows by one reading are monthly rows by the other, so they settle nothing.
        if reading.shortest_gap < DAY and (only_this_is_even or only_other_leaps_a_month):
            return reading.times
    raise InputError(f"{doubt}{objection}") from None


def _read_values(
    table: Table, time_columns: list[str], columns: str | Sequence[str] | None, decimal: str | None
) -> pd.DataFrame:
    names = value_columns(table, time_columns, columns)
    return pd.DataFrame({name: read_numbers(table, name, decimal) for name in names})


def _with_edge(times: Times, stamps: Edge | None) -> Times:
    """Settle whether stamps are starts or ends. Unless told, they are ends if they run from 00:00 + a step to 00:00."""
    edge = times.edge if times.edge_is_certain else stamps or times.edge
    if edge is None:
        wall_clock = times.stamps.wall_clock
        first, last = wall_clock.min(), wall_clock.max()
        ends_whole_days = last == last.normalize() and first - first.normalize() == usual_step(wall_clock)
        edge = "end" if ends_whole_days else "start"
    return replace(times, edge=edge)


def _timed_frame(
    table: Table,
    times: Times,
    values: pd.DataFrame,
    zone: dt.tzinfo | None,
    step: pd.Timedelta | None,
    duplicates: Duplicates | None,
    fill: Fill | None,
) -> tuple[pd.DataFrame, list[str]]:
    """The values in order of time and on equal steps, and remarks on how the rows were read."""
    remarks = []
    if typical_year := in_one_year(times.stamps):
        times = replace(times, stamps=typical_year)
        remarks.append(f"its months are from different years, and are all put in {typical_year.wall_clock[0].year}.")
    instants, zone_remarks = as_instants(table, times, zone, has_values=values.notna().any(axis=1).to_numpy())
    stamped, rows, repeat_remarks = one_row_per_time(table, times, instants, values, duplicates)
    remarks += zone_remarks + repeat_remarks

    are_ends = times.edge == "end"
    length_seconds = None if times.stamps.length_seconds is None else times.stamps.length_seconds[rows]
    if length_seconds is None and not are_ends:
        length_seconds, step_remarks = lengths_at_step_change(stamped.index)
        remarks += step_remarks
    if fill is None:
        stamped, spacer_remarks = without_spacer_rows(stamped, are_ends, has_lengths=length_seconds is not None)
        remarks += spacer_remarks
    frame = on_regular_steps(table.name, stamped, are_ends, length_seconds, step, fill)
    return frame.rename_axis("time"), remarks
