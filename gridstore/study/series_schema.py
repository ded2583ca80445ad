"""The parts of the study file's format that recur in it: kinds of values, a table, and a series."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from gridstore import limits
from gridstore.errors import suggestion


def known_zone(name: str) -> str:
    """The name, if it is a zone such as "Europe/Berlin" or a fixed offset such as "UTC+10:00"."""
    if re.fullmatch(r"UTC[+-](0\d|1[0-4]):[0-5]\d", name):
        return name
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone.{suggestion(name, zoneinfo.available_timezones())}") from None
    return name


def _written_time(given: object) -> str:
    # Pydantic would take a bare year for seconds since 1970.
    if not isinstance(given, datetime.date | str):
        raise ValueError(f"write a time like 2025-06-01 or 2025-06-01T12:00:00, not {given}.")
    return given if isinstance(given, str) else given.isoformat()


Zone = Annotated[str, AfterValidator(known_zone)]
Number = Annotated[float, Field(allow_inf_nan=False)]
Amount = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(ge=1, le=limits.SCENARIOS)]
Indices = Annotated[list[int], Field(min_length=1)]
Time = Annotated[str, BeforeValidator(_written_time)]


class Table(BaseModel):
    """A table of the file. Messages quote the names of its subclasses, and list their keys in this order."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: object) -> object:
        mistakes = []
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                hint = suggestion(key, cls.model_fields) or f" The keys here are: {', '.join(cls.model_fields)}."
                mistakes.append(f"there is no key {key!r}.{hint}")
        if mistakes:
            raise ValueError(" Also, ".join(mistakes))
        return given


class Reading(Table):
    """The keywords of `read_timeseries`."""

    tz: Zone | None = None
    select: str | dict[str, str | int] | None = None
    dayfirst: bool | None = None
    stamps: Literal["start", "end"] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    start: Time | None = None
    step: str | None = None
    fill: Literal["interpolate", "previous", "zero"] | None = None
    missing: float | str | list[float | str] | None = None
    duplicates: Literal["first", "last", "mean"] | None = None


class Series(Reading):
    """A column of a file, or numbers that share each day equally."""

    file: str | None = None
    column: str | None = None
    daily: Annotated[list[Number], Field(min_length=1)] | None = None
    multiply: Number = 1.0
    move_to_year: Annotated[int, Field(ge=1900, le=2200)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.daily is None):
            raise ValueError("give either `file` or `daily`.")
        file_keys = self.model_fields_set & {*Reading.model_fields, "column", "move_to_year"}
        if self.daily and file_keys:
            raise ValueError(f"{min(file_keys)} applies to a `file`, not to `daily`.")
        return self


class ActualSeries(Series):
    """What happened, and perhaps what had been forecast."""

    forecast: Series | None = None

    @model_validator(mode="before")
    @classmethod
    def _forecast_from_the_same_file(cls, given: object) -> object:
        """A forecast without a source of its own is read like the series, from another column."""
        if not (isinstance(given, dict) and isinstance(given.get("forecast"), dict)):
            return given
        if given["forecast"].keys() & {"file", "daily"}:
            return given
        shared = {key: value for key, value in given.items() if key in Series.model_fields and key != "column"}
        return given | {"forecast": shared | given["forecast"]}
