"""A study's series, read from their files and put on its time axis."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import tzinfo
from pathlib import Path, PureWindowsPath
from typing import TypeAlias

import numpy as np
import pandas as pd
from pydantic import BaseModel

from gridstore import limits
from gridstore.errors import GridstoreWarning, InputError
from gridstore.study.file import Origin, StudyFile
from gridstore.study.series_schema import ActualSeries, Reading, Series, Time
from gridstore.timeseries.align import align
from gridstore.timeseries.read import read_timeseries

# A long Series from a file, or the values of one day that repeats.
Record: TypeAlias = pd.Series | np.ndarray


@contextmanager
def errors_in(place: str) -> Iterator[None]:
    """Say which part of the study file an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None


def _all_series(part: object) -> Iterator[Series]:
    """Every series in a part of the study, however deep."""
    if isinstance(part, Series):
        yield part
    if isinstance(part, BaseModel):
        for _, value in part:
            yield from _all_series(value)
    elif isinstance(part, list):
        for entry in part:
            yield from _all_series(entry)


def _reading_key(spec: Series) -> str:
    """The same for all series that one call of the reader can serve."""
    return spec.model_dump_json(include={"file", *Reading.model_fields}) + str(spec.column is None)


def read_as_stated(path: Path, spec: Series, timezone: str | None, columns: list[str] | None) -> pd.DataFrame:
    """The file, read with the series' keys. The study's `timezone` stands in for a `tz` of its own."""
    options = spec.model_dump(include=set(Reading.model_fields), exclude_none=True)
    options["tz"] = spec.tz or timezone
    return read_timeseries(path, columns=columns, **options)


def _read_file(source: StudyFile, file: str, spec: Series, columns: list[str] | None) -> pd.DataFrame:
    with warnings.catch_warnings():
        # A gap matters only where it is used, and is reported there.
        warnings.filterwarnings("ignore", ".* stay NaN", GridstoreWarning)
        frame = read_as_stated(source.locate(file), spec, source.study.timezone, columns)
    if columns and len(frame.columns) < len(columns):
        raise InputError(f"Two of {columns} name the same column of {file}. Spell them alike.")
    if len(frame.columns) != (len(columns) if columns else 1):
        raise InputError(f"{file} has the columns {list(frame.columns)}. Name one with `column`.")
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(f"{file} has no times. Give its `start` and `step`.")
    return frame


def _read_column(source: StudyFile, file: str, spec: Series) -> pd.Series:
    """A file is read once, with all the columns that the study takes from it in the same way."""
    key = _reading_key(spec)
    read_alike = [other for other in _all_series(source.study) if _reading_key(other) == key]
    wanted = list(dict.fromkeys(str(other.column) for other in read_alike))
    if key not in source.frames:
        try:
            source.frames[key] = _read_file(source, file, spec, wanted if spec.column else None)
        except InputError as error:
            if len(wanted) == 1 or str(error).startswith("Two of"):
                raise
            # The fault may lie in another series' column, and is then reported under that one's name.
            return _read_file(source, file, spec, [str(spec.column)]).iloc[:, 0]
    return source.frames[key].iloc[:, wanted.index(str(spec.column))]


def read_record(source: StudyFile, spec: Series, name: str) -> Record:
    """The series in the study's time zone. `name` is what errors and notes call it."""
    if spec.file is None:
        values = np.array(spec.daily) * spec.multiply
        is_flat = len(set(values)) == 1
        source.origins[name] = Origin(f"a constant {values[0]:g}" if is_flat else "one pattern for every day")
        return values
    zone = source.study.timezone
    with errors_in(name):
        column = _read_column(source, spec.file, spec)
    series = column * spec.multiply
    gaps = series.index[series.isna()]
    if len(gaps):
        source.note(f"{name} lacks {len(gaps):,} of its {len(series):,} values, the first at {gaps[0]}.")
    if spec.fill:
        source.note(f"Gaps in {name} are filled by the rule {spec.fill!r}.")
    if spec.duplicates:
        source.note(f"Where {name} has a time twice, the {spec.duplicates} counts.")
    shift = pd.Timedelta(0)
    if spec.move_to_year:
        year = series.index[len(series) // 2].year
        shift = pd.Timestamp(spec.move_to_year, 1, 1) - pd.Timestamp(year, 1, 1)
        series.index += shift
        source.note(
            f"{name} is moved from {year} to {spec.move_to_year}, so its weather is unrelated to the other data."
        )
    source.origins[name] = Origin(f"the column {column.name!r} of {PureWindowsPath(spec.file).name}", shift)
    return series.tz_convert(zone) if zone else series


def read_forecast(source: StudyFile, spec: ActualSeries | None, name: str) -> Record | None:
    if spec is None or spec.forecast is None:
        return None
    return read_record(source, spec.forecast, f"{name} forecast")


def step_length(source: StudyFile) -> pd.Timedelta:
    return pd.Timedelta(minutes=source.study.time.step_minutes)


def _repeat_daily(daily: np.ndarray, times: pd.DatetimeIndex, step: pd.Timedelta) -> pd.Series:
    """The mean over each step of a pattern that fills the local clock's day."""
    # The pattern's integral over time in days. It spans two, since a step may run past midnight.
    edges = np.linspace(0, 2, 2 * len(daily) + 1)
    running_total = np.cumsum(np.tile(daily, 2))
    integral = np.concatenate([[0], running_total]) / len(daily)

    local = times.tz_localize(None)
    start_days = np.asarray((local - local.normalize()) / pd.Timedelta(days=1))
    step_days = step / pd.Timedelta(days=1)
    area = np.interp(start_days + step_days, edges, integral) - np.interp(start_days, edges, integral)
    # Rounding takes off the noise of that subtraction.
    return pd.Series(area / step_days, times).round(12)


def align_records(records: Mapping[str, Record], step: pd.Timedelta) -> pd.DataFrame | None:
    """All records over the span that the files share, gaps included; None if no record is from a file."""
    dated = {name: record for name, record in records.items() if isinstance(record, pd.Series)}
    if not dated:
        return None
    try:
        frame = pd.DataFrame(align(dated, step))
    except InputError as error:
        raise InputError(f"{error} In a study, `tz` gives a series its zone and `move_to_year` another year.") from None
    daily = {name: _repeat_daily(record, frame.index, step) for name, record in records.items() if name not in dated}
    return frame.assign(**daily)


def values_at(times: pd.DatetimeIndex, record: Record, step: pd.Timedelta) -> pd.Series:
    """A record at the given times; NaN where it has no value."""
    if not isinstance(record, pd.Series):
        return _repeat_daily(record, times, step)
    if (record.index.tz is None) != (times.tz is None):
        raise InputError("Some series have a time zone and others have none. Give those a `tz`, or set `timezone`.")
    try:
        aligned = align({"the horizon": pd.Series(0.0, times), "the record": record}, step)
    except InputError:  # they do not overlap
        return pd.Series(np.nan, times)
    return aligned["the record"].reindex(times)


def require_no_gaps(values: pd.Series, record: Record, name: str, origin: Origin) -> None:
    """The message gives the dates that the file has, which are not the study's if the series was moved."""
    if not (values.hasnans and isinstance(record, pd.Series)):
        return
    gaps = values.index[values.isna()]
    moved = f", which is {gaps[0] - origin.shift} in its file" if origin.shift else ""
    later = f", nor at {len(gaps) - 1:,} later steps up to {gaps[-1] - origin.shift}" if len(gaps) > 1 else ""
    first, last = record.index[[0, -1]] - origin.shift
    raise InputError(
        f"{name} has no value at {gaps[0]}{moved}{later}; it runs from {first} to {last}. "
        "Choose another `start`, or give the series a `fill` or a `move_to_year`."
    )


def parse_start(time: Time, zone: str | tzinfo | None) -> pd.Timestamp:
    """A start time on that clock. It must begin with its year, as 01/02/2025 could be either of two days."""
    try:
        start = pd.Timestamp(time)
        if time[:4].isdigit():
            return start.tz_localize(zone) if start.tz is None or zone is None else start.tz_convert(zone)
    except Exception:  # pandas and its time zone libraries each raise their own kinds
        pass
    raise InputError(
        f"start is {time!r}, but must be a time that exists, written like 2025-06-01 or 2025-06-01T12:00:00."
    )


def horizon_times(start: pd.Timestamp, hours: float | None, step: pd.Timedelta) -> pd.DatetimeIndex:
    """That many hours, or one calendar day."""
    steps = (hours or 24) / (step / pd.Timedelta(hours=1))
    limits.require_within("The horizon", steps, limits.STEPS, "steps", "Shorten `hours`, or lengthen `step_minutes`.")
    end = start + (pd.Timedelta(hours=hours) if hours else pd.DateOffset(days=1))
    return pd.date_range(start, end, freq=step, inclusive="left")
