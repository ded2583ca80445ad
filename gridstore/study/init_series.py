"""The keys that a first study gets for each of a planner's series files. What cannot be told is asked, not guessed."""

from __future__ import annotations

import re
import shlex
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from gridstore.errors import GridstoreWarning, InputError, suggestion
from gridstore.study.init_columns import HUB_HEIGHT_M, IRRADIANCE, height_m, is_named, likely_columns, wind_quantity
from gridstore.study.records import read_as_stated
from gridstore.study.series_schema import Series

MAX_OTHER_COLUMNS = 8  # named in a comment beside the chosen one
RATED_IRRADIANCE_W_PER_M2, MAX_IRRADIANCE_W_PER_M2 = 1000.0, 1500.0
MAX_MEAN_SPEED_M_PER_S = 15  # windier than any site, so the unit must be another
_M_PER_S_BY_UNIT = {r"km/?h|kph": 0.2778, r"mph|mp/h": 0.447, r"kn|knots?|kts?": 0.5144}
_MISSING_CODES = (-99, -99.9, -999, -999.9, -9999, -99999)
_SETTABLE = [key for key in Series.model_fields if key not in ("file", "daily")]
_SETTABLE_FOR = {"wind": ["is", "rated_power"], "solar": ["rated_power"]}


@dataclass
class ChosenSeries:
    """What to write for one file.

    Attributes:
        keys: The series' keys, in the order in which they were set.
        guesses: Why each key that the planner did not set is there.
        others: Some of the file's other columns.
        values: The column, as it is in the file.
        rated_power: For wind or solar power, its value at full output. None for a wind speed.
    """

    keys: dict[str, object]
    others: list[str]
    values: pd.Series
    guesses: dict[str, str] = field(default_factory=dict)
    rated_power: float | None = None

    def guess(self, key: str, value: object, reason: str) -> None:
        if key not in self.keys:
            self.keys[key], self.guesses[key] = value, reason


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _toml_value(key: str, text: str) -> object:
    """A number, truth value, list or table as TOML has them, and anything else as text."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    is_name = key == "column" and not isinstance(value, str)
    return text if is_name or not isinstance(value, str | int | float | list | dict) else value


def parse_settings(options: Iterable[str], kinds: Iterable[str]) -> dict[str, dict[str, object]]:
    """The options `--set wind.column=F`, by series and key."""
    settings: dict[str, dict[str, object]] = {kind: {} for kind in kinds}
    for option in options:
        parts = re.fullmatch(r"(\w+)\.(\w+)=(.+)", option, re.DOTALL)
        if not parts:
            raise InputError(f"--set {option}: write it like wind.column=F.")
        kind, key, text = parts.groups()
        if kind not in settings:
            raise InputError(f"--set {option}: there is no --{kind} file for it.{suggestion(kind, settings)}")
        known = [*_SETTABLE, *_SETTABLE_FOR.get(kind, [])]
        if key not in known:
            raise InputError(f"--set {option}: there is no key {key!r}. The keys are: {', '.join(known)}.")
        settings[kind][key] = _toml_value(key, text)
    return settings


def _read(kind: str, path: Path, keys: Mapping[str, object], timezone: str | None) -> pd.DataFrame:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        spec = Series.model_validate(keys)
    except ValidationError as error:
        mistake = error.errors()[0]
        raise InputError(f"--set {kind}.{mistake['loc'][0]}: {mistake['msg']}.") from None
    try:
        # The study's own check shows these warnings, for the column that is used.
        with warnings.catch_warnings(action="ignore", category=GridstoreWarning):
            frame = read_as_stated(path, spec, timezone, [spec.column] if spec.column else None)
    except InputError as error:
        raise InputError(f"--{kind}: {error} Give such a key as --set {kind}.KEY=VALUE.") from None
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(
            f"--{kind}: {path.name} has no times. Add options like --set {kind}.start=2025-01-01 --set {kind}.step=1h."
        )
    return frame.dropna(axis=1, how="all").rename(columns=str)


def _choose_column(kind: str, path: Path, frame: pd.DataFrame, is_given: bool) -> str:
    candidates = list(frame.columns) if is_given else likely_columns(kind, frame)
    if len(candidates) == 1:
        return str(candidates[0])
    shown = candidates or list(frame.columns) or ["NAME"]
    raise InputError(
        f"--{kind}: it is not clear which column of {path.name} is the {kind}, as it has {list(frame.columns)}. "
        f"Name it, as in --set {shlex.quote(f'{kind}.column={shown[0]}')}."
    )


def _settle_missing_code(chosen: ChosenSeries) -> None:
    """Wind, sun and load are never far below zero, so such a number can only be a code."""
    lowest = chosen.values.min()
    is_code = chosen.values == lowest
    if lowest in _MISSING_CODES and chosen.values[~is_code].min() > lowest / 10:
        chosen.guess("missing", float(lowest), "the file's code for a missing value")
        chosen.values = chosen.values.mask(is_code)


def _settle_speed_unit(chosen: ChosenSeries, path: Path) -> None:
    name = str(chosen.values.name)
    for unit, m_per_s in _M_PER_S_BY_UNIT.items():
        if is_named(name, rf"(?<![a-z])({unit})\b"):
            chosen.guess("multiply", m_per_s, "from the file's unit to m/s")
    mean = chosen.values.mean()
    if "multiply" not in chosen.keys and not is_named(name, "m/s|m_per_s") and mean > MAX_MEAN_SPEED_M_PER_S:
        raise InputError(
            f"--wind: {name!r} in {path.name} has a mean of {mean:.3g}, which is too much for m/s. Give the factor "
            "to m/s, as in --set wind.multiply=0.2778 for km/h."
        )
    height = height_m(name)
    if height and height < HUB_HEIGHT_M / 2:
        factor = (HUB_HEIGHT_M / height) ** (1 / 7)
        multiply = factor * Series.model_validate(chosen.keys).multiply
        message = (
            f"The wind speed is measured at {height} m, but taken as that at hub height, which understates the wind. "
            f"Over open land it is about {factor:.2f} times as high at {HUB_HEIGHT_M} m: for that, set "
            f"multiply = {multiply:.3g}."
        )
        warnings.warn(message, GridstoreWarning, stacklevel=2)


def _full_sunshine(chosen: ChosenSeries, peak: float) -> float:
    """Panels are rated at 1,000 W/m². A sum of energy over each step depends on its unit and on the step."""
    name = str(chosen.values.name)
    if peak <= MAX_IRRADIANCE_W_PER_M2 and not is_named(name, r"j ?/ ?c?m|kwh? ?/ ?m") and peak > 10:
        return RATED_IRRADIANCE_W_PER_M2
    raise InputError(
        f"--solar: {name!r} peaks at {peak:.3g}, and does not seem to be in W/m². Give its value at 1,000 W/m², as in "
        "--set solar.rated_power=1 for kW/m², or 3.6e6 for J/m² in an hour."
    )


def _settle_price_unit(chosen: ChosenSeries) -> None:
    name = str(chosen.values.name)
    if is_named(name, r"(/|per[ _]?)\s?kwh"):
        is_hundredth = is_named(name, r"(?<![a-z])(ct|c|cents?|p|pence|[öø]re|rp)\.?[ _]?(/|per)")
        chosen.guess("multiply", 10 if is_hundredth else 1000, "from the file's unit to money per MWh")


def _full_output(kind: str, chosen: ChosenSeries) -> float:
    factor = Series.model_validate(chosen.keys).multiply
    peak = chosen.values.max() * factor
    if not peak > 0:
        raise InputError(f"--{kind}: {chosen.values.name!r} is never above 0. Name another with --set {kind}.column=…")
    if kind == "solar" and is_named(str(chosen.values.name), IRRADIANCE):
        return _full_sunshine(chosen, peak)
    is_per_unit = 0.5 < peak <= 1.1
    return 1.0 if is_per_unit else significant(peak, 3)


def _is_wind_speed(chosen: ChosenSeries, path: Path, settings: Mapping[str, object]) -> bool:
    quantity = settings.get("is") or ("power" if "rated_power" in settings else wind_quantity(chosen.values))
    if quantity not in ("speed", "power"):
        raise InputError(
            f"--wind: it is not clear whether {chosen.values.name!r} in {path.name} is a speed or a power. "
            "Add --set wind.is=speed or --set wind.is=power."
        )
    return quantity == "speed"


def choose_series(
    kind: str, path: Path, name_in_study: str, settings: Mapping[str, object], timezone: str | None
) -> ChosenSeries:
    """The keys for a "load", "price", "wind" or "solar" file. `settings` are those that the planner has given."""
    keys = {"file": name_in_study} | {key: value for key, value in settings.items() if key in _SETTABLE}
    frame = _read(kind, path, keys, timezone)
    column = _choose_column(kind, path, frame, is_given="column" in keys)
    others = [name for name in frame if name != column][:MAX_OTHER_COLUMNS]
    chosen = ChosenSeries({"file": name_in_study, "column": column} | keys, others, frame[column])
    if kind == "price":
        _settle_price_unit(chosen)
    else:
        _settle_missing_code(chosen)
    if kind == "wind" and _is_wind_speed(chosen, path, settings):
        _settle_speed_unit(chosen, path)
    elif kind in ("wind", "solar"):
        rated_power = settings.get("rated_power") or _full_output(kind, chosen)
        if not (isinstance(rated_power, int | float) and rated_power > 0):
            raise InputError(f"--set {kind}.rated_power={rated_power}: it must be a number above 0.")
        chosen.rated_power = float(rated_power)
    return chosen


def match_zones_and_years(series: Mapping[str, ChosenSeries], net_times: pd.DatetimeIndex | None) -> str | None:
    """Add the keys that give all files one clock and one year; return the zone, if anything states one.

    The year is that of the net's own series, or else the first file's.
    """
    all_times = [chosen.values.index for chosen in series.values()]
    if net_times is not None:
        all_times.insert(0, net_times)
    if not all_times:
        return None
    zone = next((str(times.tz) for times in all_times if times.tz is not None), None)
    middle = all_times[0][len(all_times[0]) // 2]
    for chosen in series.values():
        times = chosen.values.index
        if zone and times.tz is None:
            chosen.guess("tz", "UTC", "the file states no time zone; correct this if it is wrong")
        # A year in local time reaches an hour or two into the next year, or the last, on another clock.
        first, last = times[0] + pd.Timedelta(days=1), times[-1] - pd.Timedelta(days=1)
        if not min(first, last).year <= middle.year <= max(first, last).year:
            chosen.guess("move_to_year", middle.year, "the files cover different years")
    return "UTC" if zone and zone.startswith("UTC") else zone
