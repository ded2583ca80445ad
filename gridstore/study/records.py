"""A study's series, read from their files and put on its time axis."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pydantic import BaseModel

from gridstore import limits
from gridstore.errors import GridstoreWarning, InputError
from gridstore.study.file import StudyFile
from gridstore.study.schema import Reading, Series, Time
from gridstore.timeseries.align import align
from gridstore.timeseries.read import read_timeseries

# A long Series from a file, or the values of one day that repeats.
Record: TypeAlias = pd.Series | np.ndarray


@contextmanager
def at(place: str) -> Iterator[None]:
    """Say which part of the study file an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None


def _all_series(part: Any) -> Iterator[Series]:
    if isinstance(part, Series):
        yield part
    elif isinstance(part, BaseModel | list):
        for child in part if isinstance(part, list) else dict(part).values():
            yield from _all_series(child)


def _reading(spec: Series) -> str:
    return spec.model_dump_json(include={"file", *Reading.model_fields}) + str(spec.column is None)


def _column(source: StudyFile, file: str, spec: Series) -> pd.Series:
    """A file is read once, with all the columns that the study takes from it in the same way."""
    key = _reading(spec)
    wanted = list(dict.fromkeys(str(other.column) for other in _all_series(source.study) if _reading(other) == key))
    if key not in source.frames:
        options: Any = spec.model_dump(include=set(Reading.model_fields)) | {"tz": spec.tz or source.study.timezone}
        with warnings.catch_warnings():
            # A gap matters only where it is used, and is reported there.
            warnings.filterwarnings("ignore", ".* stay NaN", GridstoreWarning)
            source.frames[key] = read_timeseries(source.locate(file), columns=spec.column and wanted, **options)
    frame = source.frames[key]
    if spec.column and len(frame.columns) < len(wanted):
        raise InputError(f"Two of {wanted} name the same column of {file}. Spell them alike.")
    if len(frame.columns) != len(wanted):
        raise InputError(f"{file} has the columns {list(frame.columns)}. Name one with `column`.")
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(f"{file} has no times. Give its `start` and `step`.")
    return frame.iloc[:, wanted.index(str(spec.column))]


def read_record(source: StudyFile, spec: Series, name: str) -> Record:
    if spec.file is None:
        return np.array(spec.daily) * spec.multiply
    zone = source.study.timezone
    with at(name):
        series = _column(source, spec.file, spec) * spec.multiply
    if gaps := series.isna().sum():
        source.note(f"{name} lacks {gaps:,} of its {len(series):,} values, and they are not filled.")
    if spec.fill:
        source.note(f"Gaps in {name} are filled by the rule {spec.fill!r}.")
    if spec.move_to_year:
        year = series.index[len(series) // 2].year
        series.index += pd.Timestamp(spec.move_to_year, 1, 1) - pd.Timestamp(year, 1, 1)
        source.note(
            f"{name} is moved from {year} to {spec.move_to_year}, so its weather is unrelated to the other data."
        )
    return series.tz_convert(zone) if zone else series


def step_of(source: StudyFile) -> pd.Timedelta:
    return pd.Timedelta(minutes=source.study.time.step_minutes)


def _repeated(daily: np.ndarray, times: pd.DatetimeIndex, step: pd.Timedelta) -> pd.Series:
    """The mean over each step of a pattern that fills the local clock's day."""
    edges = np.linspace(0, 2, 2 * len(daily) + 1)
    total = np.r_[0, np.cumsum(np.tile(daily, 2))] / len(daily)
    local, length = times.tz_localize(None), step / pd.Timedelta(days=1)
    start = np.asarray((local - local.normalize()) / pd.Timedelta(days=1))
    return pd.Series((np.interp(start + length, edges, total) - np.interp(start, edges, total)) / length, times).round(
        12
    )


def together(records: Mapping[str, Record], step: pd.Timedelta) -> pd.DataFrame | None:
    """All records over the span that the files share, gaps included; None if no record is from a file."""
    dated = {name: record for name, record in records.items() if isinstance(record, pd.Series)}
    if not dated:
        return None
    try:
        frame = pd.DataFrame(align(dated, step))
    except InputError as error:
        raise InputError(f"{error} In a study, `tz` gives a series its zone and `move_to_year` another year.") from None
    return frame.assign(**{name: _repeated(r, frame.index, step) for name, r in records.items() if name not in dated})


def over(times: pd.DatetimeIndex, record: Record, step: pd.Timedelta) -> pd.Series:
    """A record at the given times; NaN where it has no value."""
    if not isinstance(record, pd.Series):
        return _repeated(record, times, step)
    if (record.index.tz is None) != (times.tz is None):
        raise InputError("Some series have a time zone and others have none. Give those a `tz`, or set `timezone`.")
    try:
        return align({"the horizon": pd.Series(0.0, times), "the record": record}, step)["the record"].reindex(times)
    except InputError:  # they do not overlap
        return pd.Series(np.nan, times)


def require_whole(values: pd.Series, record: Record, name: str) -> pd.Series:
    if values.hasnans and isinstance(record, pd.Series):
        raise InputError(
            f"{name} has no value at {values.index[values.isna()][0]}; it runs from {record.index[0]} to "
            f"{record.index[-1]}. Choose another `start`, or give the series a `fill` or a `move_to_year`."
        )
    return values


def moment(time: Time, zone: object) -> pd.Timestamp:
    try:
        found = pd.Timestamp(time)
        if time[:4].isdigit():
            return found.tz_localize(zone) if found.tz is None or zone is None else found.tz_convert(zone)
    except Exception:  # pandas and its time zone libraries each raise their own kinds
        pass
    raise InputError(
        f"start is {time!r}, but must be a time that exists, written like 2025-06-01 or 2025-06-01T12:00:00."
    )


def span(start: pd.Timestamp, hours: float | None, step: pd.Timedelta) -> pd.DatetimeIndex:
    """That many hours, or one calendar day."""
    steps = (hours or 24) / (step / pd.Timedelta(hours=1))
    limits.require_within("The horizon", steps, limits.STEPS, "steps", "Shorten `hours`, or lengthen `step_minutes`.")
    end = start + (pd.Timedelta(hours=hours) if hours else pd.DateOffset(days=1))
    return pd.date_range(start, end, freq=step, inclusive="left")
