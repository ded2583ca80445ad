"""Writing a first study, from the shipped data or from a planner's own files."""

from __future__ import annotations

import json
import os
import re
import shutil
import tomllib
import warnings
from pathlib import Path
from typing import TypedDict

import jinja2
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.files import atomic_path
from gridstore.formats.network_file import read_network
from gridstore.net_type import pandapowerNet
from gridstore.study.cases import case_path
from gridstore.study.lookup import STUDY_FILE
from gridstore.study.schema import known_zone
from gridstore.timeseries.read import read_timeseries

HUB_HEIGHT_M = 100  # of wind speeds at several heights, the one nearest to this is taken
MAX_OTHER_COLUMNS = 8  # named in a comment beside the chosen one
# Placeholder sizes, from the network's whole load.
WIND_SHARE_OF_PEAK = 0.2
BATTERY_SHARE_OF_PEAK = 0.25

# Patterns in the names of columns.
_LIKELY_NAMES = {
    "load": "load|demand|last|consum|verbrauch",
    "price": "price|preis|prix|lmp|lbmp",
    "wind": r"speed|geschwindigkeit|vitesse|m/s|m_per_s|km/h|\bws(\b|_|\d)",
}
_UNLIKELY_NAMES = "forecast|prognos|direction"
_M_PER_S_BY_UNIT = {r"km/?h|kph": 0.2778, r"mph|mp/h": 0.447, r"kn|knots?|kts?": 0.5144}

# The comment beside each key that is a guess.
_REMARKS = {
    "tz": "the file states no time zone; correct this if it is wrong",
    "move_to_year": "the files cover different years",
    "multiply": "from the file's unit to m/s",
    "ext_grid": "the network has several, and the price holds at this one only",
}


class _SeriesKeys(TypedDict, total=False):
    """The keys to write for a series, in the order in which they were set. `others` becomes a comment."""

    file: str
    column: str
    others: list[str]
    tz: str
    move_to_year: int
    multiply: float
    ext_grid: int


def _copy_example_file(name: str, folder: Path) -> Path:
    shipped, copy = case_path("ieee14") / name, folder / name
    if not copy.exists():
        shutil.copyfile(shipped, copy)
    elif copy.read_bytes() != shipped.read_bytes():
        raise InputError(f"{copy} is in the way of the example's file. Name your own files as options.")
    return copy


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # another drive
        return path.absolute().as_posix()


def _column_score(kind: str, name: str) -> tuple[bool, bool, int]:
    """Highest for a column that is no forecast, then for one named like that kind of series, then at hub height."""
    is_unlikely = bool(re.search(_UNLIKELY_NAMES, name, re.I))
    is_likely = bool(re.search(_LIKELY_NAMES[kind], name, re.I))
    height = re.search(r"(\d+) ?m\b(?!/)", name)
    off_hub_m = abs(int(height[1]) - HUB_HEIGHT_M) if height else 0
    return not is_unlikely, is_likely, -off_hub_m


def _choose_column(kind: str, path: Path, folder: Path, timezone: str | None) -> tuple[_SeriesKeys, pd.Series | None]:
    """The keys for a file, with its likeliest column, and that column unless the file cannot be read as it is."""
    keys: _SeriesKeys = {"file": _relative(path, folder)}
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with warnings.catch_warnings(action="ignore", category=GridstoreWarning):
            frame = read_timeseries(path, tz=timezone)
    except InputError as error:
        warnings.warn(f"Add to the study's {kind} series what settles this. {error}", GridstoreWarning, stacklevel=2)
        return keys, None
    frame = frame.dropna(axis=1, how="all").rename(columns=str)
    ranked = sorted(frame.columns, key=lambda name: _column_score(kind, name), reverse=True)
    keys["column"] = ranked[0]
    keys["others"] = ranked[1 : 1 + MAX_OTHER_COLUMNS]
    return keys, frame[ranked[0]]


def _match_zones_and_years(keys: dict[str, _SeriesKeys], records: dict[str, pd.Series]) -> str | None:
    """Add the keys that give all files one clock and the first file's year; return the zone, if a file states one."""
    dated = {kind: record.index for kind, record in records.items() if isinstance(record.index, pd.DatetimeIndex)}
    if not dated:
        return None
    zone = next((str(times.tz) for times in dated.values() if times.tz is not None), None)
    first_times = next(iter(dated.values()))
    year = first_times[len(first_times) // 2].year
    for kind, times in dated.items():
        if zone and times.tz is None:
            keys[kind]["tz"] = "UTC"
        if not times[0].year <= year <= times[-1].year:
            keys[kind]["move_to_year"] = year
    return "UTC" if zone and zone.startswith("UTC") else zone


def _settle_wind_unit(keys: _SeriesKeys, record: pd.Series) -> float | None:
    """For a column of power, return its value at full output. For one of speed, add the key that makes it m/s."""
    if not re.search(_LIKELY_NAMES["wind"], keys["column"], re.I):
        return _significant(record.max(), 3)
    for unit, m_per_s in _M_PER_S_BY_UNIT.items():
        if re.search(rf"(?<![a-z])({unit})\b", keys["column"], re.I):
            keys["multiply"] = m_per_s
    return None


def _significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _load_centre(net: pandapowerNet) -> tuple[int, float]:
    """The bus with the largest load, and the load of all buses in MW. Without any, the first bus and 1 MW."""
    load_mw = (net.load.p_mw * net.load.scaling * net.load.in_service).groupby(net.load.bus).sum()
    if load_mw.sum() > 0:
        return int(load_mw.idxmax()), load_mw.sum()
    return int(net.bus.index[0]), 1.0


def _write_template(path: Path, values: dict[str, object]) -> None:
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True)
    environment.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    template = environment.from_string(Path(__file__).with_name("template.toml.j2").read_text("utf-8"))
    with atomic_path(path) as temporary:
        temporary.write_text(template.render(values, remarks=_REMARKS), "utf-8")


def _describe_choices(keys: dict[str, _SeriesKeys], rated_power: float | None, wind_mw: float, bus: int) -> list[str]:
    choices = []
    for kind, series_keys in keys.items():
        choices += [f"{kind}: {key} = {series_keys.get(key)!r}" for key in ("column", *_REMARKS) if key in series_keys]
    placed = "a battery"
    if "wind" in keys:
        meaning = "speed at hub height" if rated_power is None else f"power, with full output at {rated_power:g}"
        choices.append(f"wind: taken as {meaning}")
        placed = f"a wind farm of {wind_mw:g} MW and a battery"
    return [*choices, f"{placed} at bus {bus}, where the load is largest", "placeholder battery costs"]


def write_study(path: Path, network: Path | None, files: dict[str, Path], timezone: str | None) -> list[str]:
    """Write a commented study; return the choices that the planner should look over.

    `files` may have a "load", a "price" and a "wind" file. Without a network, the IEEE 14-bus data is copied in.
    """
    if path.exists():
        raise InputError(f"{path} exists already. Delete it, or name another file.")
    if timezone:
        try:
            known_zone(timezone)
        except ValueError as error:
            raise InputError(f"--timezone: {error}") from None
    folder = path.parent
    folder.mkdir(parents=True, exist_ok=True)
    takes_example_wind = network is None and not files
    if network is None:
        network = _copy_example_file("network.json", folder)
        files = files or {"wind": _copy_example_file("la_haute_borne.csv.gz", folder)}
    net = read_network(network)

    keys: dict[str, _SeriesKeys] = {}
    records: dict[str, pd.Series] = {}
    for kind, file in files.items():
        keys[kind], record = _choose_column(kind, file, folder, timezone)
        if record is not None:
            records[kind] = record
    zone_of_files = _match_zones_and_years(keys, records)
    if "price" in keys and len(net.ext_grid) > 1:
        keys["price"]["ext_grid"] = int(net.ext_grid.index[0])
    rated_power = _settle_wind_unit(keys["wind"], records["wind"]) if "wind" in records else None

    bus, peak_mw = _load_centre(net)
    wind_mw = _significant(WIND_SHARE_OF_PEAK * peak_mw, 2)
    example = tomllib.loads((case_path("ieee14") / STUDY_FILE).read_text("utf-8"))
    values: dict[str, object] = {
        "title": f"Battery sizing on {network.stem}",
        "run": ["sizing"] if files else ["opf"],
        "timezone": timezone or zone_of_files,
        "network": _relative(network, folder),
        "free_slack": "max_vm_pu" in net.bus and bool(net.bus.max_vm_pu[net.ext_grid.bus].notna().all()),
        "load": keys.get("load", {"daily": example["load"]["daily"]}),
        "price": keys.get("price"),
        "wind": keys.get("wind"),
        "dated": bool(files),
        "sizing_start": example["sizing"]["start"] if takes_example_wind else None,
        "bus": bus,
        "wind_mw": wind_mw,
        "rated_power": rated_power,
        "battery_mw": _significant(BATTERY_SHARE_OF_PEAK * peak_mw, 2),
        "battery_mwh": _significant(peak_mw, 2),  # an hour of the peak
    }
    _write_template(path, values)
    return _describe_choices(keys, rated_power, wind_mw, bus)
