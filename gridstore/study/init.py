"""Writing a first study, from the shipped data or from a planner's own files."""

from __future__ import annotations

import json
import os
import re
import shutil
import tomllib
import warnings
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.files import atomic_path
from gridstore.formats.network_file import read_network
from gridstore.study.cases import STUDY, case_path
from gridstore.study.schema import known_zone
from gridstore.timeseries.read import read_timeseries

_LIKELY = {
    "load": "load|demand|last|consum|verbrauch",
    "price": "price|preis|prix|lmp|lbmp",
    "wind": r"speed|geschwindigkeit|vitesse|m/s|m_per_s|km/h|\bws(\b|_|\d)",
}
_M_PER_S = {r"km/?h|kph": 0.2778, r"mph|mp/h": 0.447, r"kn|knots?|kts?": 0.5144}
HUB_HEIGHT_M = 100
_UNLIKELY = "forecast|prognos|direction"
_REMARKS = {
    "tz": "the file states no time zone; correct this if it is wrong",
    "move_to_year": "the files cover different years",
    "multiply": "from the file's unit to m/s",
    "ext_grid": "the network has several, and the price holds at this one only",
}


def _shipped(name: str, folder: Path) -> Path:
    if not (folder / name).exists():
        shutil.copyfile(case_path("ieee14") / name, folder / name)
    elif (folder / name).read_bytes() != (case_path("ieee14") / name).read_bytes():
        raise InputError(f"{folder / name} is in the way of the example's file. Name your own files as options.")
    return folder / name


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # another drive
        return path.absolute().as_posix()


def _inspect(kind: str, path: Path, folder: Path, timezone: str | None) -> tuple[dict[str, Any], pd.Series | None]:
    """The keys for a file, with its likeliest column, and that column."""
    keys: dict[str, Any] = {"file": _relative(path, folder)}
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with warnings.catch_warnings(action="ignore", category=GridstoreWarning):
            frame = read_timeseries(path, tz=timezone)
    except InputError as error:
        warnings.warn(f"Add to the study's {kind} series what settles this. {error}", GridstoreWarning, stacklevel=2)
        return keys, None

    def fit(name: str) -> tuple[bool, bool, float]:
        height = re.search(r"(\d+) ?m\b(?!/)", name)
        off_hub_m = abs(int(height[1]) - HUB_HEIGHT_M) if height else 0
        return not re.search(_UNLIKELY, name, re.I), bool(re.search(_LIKELY[kind], name, re.I)), -off_hub_m

    frame = frame.dropna(axis=1, how="all")
    columns = sorted(map(str, frame.columns), key=fit, reverse=True)
    return keys | {"column": columns[0], "others": columns[1:9]}, frame.rename(columns=str)[columns[0]]


def _reconcile(keys: dict[str, dict[str, Any]], records: dict[str, pd.Series]) -> str | None:
    """Give the files one clock and one year, in the open; return the clock."""
    dated = {kind: record.index for kind, record in records.items() if isinstance(record.index, pd.DatetimeIndex)}
    zone = next((str(times.tz) for times in dated.values() if times.tz is not None), None)
    years = {kind: times[len(times) // 2].year for kind, times in dated.items()}
    for kind, times in dated.items():
        if zone and times.tz is None:
            keys[kind]["tz"] = "UTC"
        if not times[0].year <= (year := next(iter(years.values()))) <= times[-1].year:
            keys[kind]["move_to_year"] = year
    return "UTC" if zone and zone.startswith("UTC") else zone


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def write_study(path: Path, network: Path | None, files: dict[str, Path], timezone: str | None) -> list[str]:
    """Write a commented study; return the choices that the planner should look over."""
    if path.exists():
        raise InputError(f"{path} exists already. Delete it, or name another file.")
    try:
        timezone = timezone and known_zone(timezone)
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None
    folder = path.parent
    folder.mkdir(parents=True, exist_ok=True)
    if network is None:
        network = _shipped("network.json", folder)
        files = files or {"wind": _shipped("la_haute_borne.csv.gz", folder)}
    net = read_network(network)
    inspected = {kind: _inspect(kind, file, folder, timezone) for kind, file in files.items()}
    keys = {kind: found[0] for kind, found in inspected.items()}
    records = {kind: found[1] for kind, found in inspected.items() if found[1] is not None}
    stated = _reconcile(keys, records)
    timezone = timezone or stated
    if "price" in keys and len(net.ext_grid) > 1:
        keys["price"]["ext_grid"] = int(net.ext_grid.index[0])

    load_mw = (net.load.p_mw * net.load.scaling * net.load.in_service).groupby(net.load.bus).sum()
    bus, peak_mw = (load_mw.idxmax(), load_mw.sum()) if load_mw.sum() > 0 else (net.bus.index[0], 1.0)
    is_power = "wind" in records and not re.search(_LIKELY["wind"], keys["wind"]["column"], re.I)
    for unit, factor in _M_PER_S.items():
        if "wind" in records and not is_power and re.search(rf"(?<![a-z])({unit})\b", keys["wind"]["column"], re.I):
            keys["wind"]["multiply"] = factor
    values = {
        "title": f"Battery sizing on {network.stem}",
        "run": ["sizing"] if files else ["opf"],
        "timezone": timezone,
        "network": _relative(network, folder),
        "free_slack": "max_vm_pu" in net.bus and bool(net.bus.max_vm_pu[net.ext_grid.bus].notna().all()),
        "load": {"daily": tomllib.loads((case_path("ieee14") / STUDY).read_text("utf-8"))["load"]["daily"]},
        "bus": int(bus),
        "wind_mw": _rounded(0.2 * peak_mw),
        "rated_power": float(f"{records['wind'].max():.3g}") if is_power else None,
        "battery_mw": _rounded(0.25 * peak_mw),
        "battery_mwh": _rounded(peak_mw),
    }
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True)
    environment.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    template = environment.from_string(Path(__file__).with_name("template.toml.j2").read_text("utf-8"))
    with atomic_path(path) as temporary:
        temporary.write_text(template.render(values | keys, remarks=_REMARKS), "utf-8")

    choices = [
        f"{kind}: {key} = {found[key]!r}"
        for kind, found in keys.items()
        for key in ("column", *_REMARKS)
        if key in found
    ]
    if "wind" in keys:
        meaning = f"power, with full output at {values['rated_power']:g}" if is_power else "speed at hub height"
        choices.append(f"wind: taken as {meaning}")
    farm = f"a wind farm of {values['wind_mw']:g} MW and " if "wind" in keys else ""
    return [*choices, f"{farm}a battery at bus {bus}, where the load is largest", "placeholder battery costs"]
