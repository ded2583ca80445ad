"""Writing a first study, from the shipped data or from a planner's own files."""

from __future__ import annotations

import json
import os
import shutil
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import jinja2
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.files import atomic_path
from gridstore.formats.network_file import read_network
from gridstore.net_type import pandapowerNet
from gridstore.network.renewables import is_kind
from gridstore.network.simbench_year import has_simbench_year, simbench_step, simbench_times
from gridstore.opf.missing_limits import USUAL
from gridstore.study.assumptions import describe_series, warn_of_doubts
from gridstore.study.cases import case_path
from gridstore.study.file import read_study
from gridstore.study.init_series import ChosenSeries, choose_series, match_zones_and_years, parse_settings, significant
from gridstore.study.init_sites import load_centre, weak_points
from gridstore.study.lookup import STUDY_FILE
from gridstore.study.net_changes import without_limit
from gridstore.study.problems import Problems
from gridstore.study.series_schema import known_zone
from gridstore.study.system import System

# Placeholder sizes, from the network's whole load.
PLANT_SHARE_OF_PEAK = 0.2
BATTERY_SHARE_OF_PEAK = 0.25
MAX_DISPATCHED_BATTERIES = 10  # each adds its own schedule to the model of the year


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


def _to_toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_to_toml(key)} = {_to_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _write_template(path: Path, values: Mapping[str, object]) -> None:
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True)
    environment.filters["toml"] = _to_toml
    template = environment.from_string(Path(__file__).with_name("template.toml.j2").read_text("utf-8"))
    with atomic_path(path) as temporary:
        temporary.write_text(template.render(values), "utf-8")


def _needed_limits(net: pandapowerNet) -> dict[str, float]:
    return {key: USUAL[key] for key, lacking in without_limit(net).items() if any(map(len, lacking.values()))}


def _frees_slack_voltage(net: pandapowerNet) -> bool:
    """Among generators the slack is one more, with a voltage to choose. A feeder takes that of the grid above."""
    has_band = net.ext_grid.bus.isin(without_limit(net)["max_vm_pu"]["bus"]).sum() == 0
    return bool(len(net.gen) and has_band)


def _read_inputs(
    network: Path, files: Mapping[str, Path], folder: Path, timezone: str | None, options: Iterable[str]
) -> tuple[pandapowerNet, dict[str, ChosenSeries]]:
    """The error lists all that is open, so that one more try will do."""
    settings = parse_settings(options, files)
    problems = Problems("The files leave {} things open:")
    series = {}
    # The net's warnings come when the study that has been written is read.
    with problems.collected(), warnings.catch_warnings(action="ignore", category=GridstoreWarning):
        net = read_network(network)
    for kind, file in files.items():
        with problems.collected():
            series[kind] = choose_series(kind, file, _relative(file, folder), settings[kind], timezone)
    problems.raise_any()
    return net, series


def _describe_series_choices(series: Mapping[str, ChosenSeries]) -> list[str]:
    choices = []
    for kind, chosen in series.items():
        choices += [f"{kind}: {key} = {chosen.keys[key]!r}" for key in ("column", *chosen.guesses)]
        if chosen.rated_power is not None:
            choices.append(f"{kind}: taken as power, with full output at {chosen.rated_power:g}")
        elif kind == "wind":
            choices.append("wind: taken as speed at hub height")
    return choices


def _describe_study(path: Path) -> list[str]:
    """What follows what in the study as it was written, with the warnings that its check would give."""
    try:
        system = System(read_study(path))
        system.history  # noqa: B018  # fails if the files share no time
    except InputError as error:
        warnings.warn(f"The study does not run yet. {error}", GridstoreWarning, stacklevel=2)
        return []
    warn_of_doubts(system)
    return describe_series(system)


def write_study(
    path: Path, network: Path | None, files: dict[str, Path], timezone: str | None, options: Iterable[str] = ()
) -> list[str]:
    """Write a commented study; return the choices that the planner should look over.

    `files` may have a "load", a "price", a "wind" and a "solar" file, and `options` keys for them, such as
    "wind.column=F". Without a network, the IEEE 14-bus data is copied in.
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
    net, series = _read_inputs(network, files, folder, timezone, options)
    takes_simbench = has_simbench_year(net) and "load" not in series
    zone_of_files = match_zones_and_years(series, simbench_times(net) if takes_simbench else None)

    bus, peak_mw = load_centre(net)
    # SimBench's loads peak at different times, so their sum says nothing.
    sites = {} if takes_simbench else weak_points(net)
    plant_mw = significant(PLANT_SHARE_OF_PEAK * peak_mw, 2)
    plant_kinds = [kind for kind in ("wind", "solar") if kind in series]
    own_plants = [kind for kind in plant_kinds if is_kind(net, kind).any() and not takes_simbench]
    limits = _needed_limits(net)
    is_dated = bool(series) or takes_simbench
    example = tomllib.loads((case_path("ieee14") / STUDY_FILE).read_text("utf-8"))
    values: dict[str, object] = {
        "title": f"Battery sizing on {network.stem}",
        "run": ["sizing"] if is_dated else ["opf"],
        "timezone": timezone or zone_of_files,
        "network": _relative(network, folder),
        "free_slack": _frees_slack_voltage(net),
        "limits": limits,
        "simbench": takes_simbench,
        "simbench_batteries": len(net.storage) <= MAX_DISPATCHED_BATTERIES if len(net.storage) else None,
        "step_minutes": round(simbench_step(net) / pd.Timedelta(minutes=1)) if takes_simbench else 60,
        "series": series,
        "daily_load": example["load"]["daily"] if len(net.load) else None,
        "ext_grids": net.ext_grid.index.tolist(),
        "gens": net.gen.index.tolist(),
        "has_costs": bool(len(net.poly_cost) or len(net.pwl_cost)),
        "own_plants": own_plants,
        "dated": is_dated,
        "sizing_start": example["sizing"]["start"] if takes_example_wind else None,
        "bus": bus,
        "battery_buses": list(sites) or [bus],
        "plant_mw": plant_mw,
        "battery_mw": significant(BATTERY_SHARE_OF_PEAK * peak_mw, 2),
        "battery_mwh": significant(peak_mw, 2),  # an hour of the peak
    }
    _write_template(path, values)

    choices = _describe_series_choices(series)
    choices += [f"{key} = {usual:g}, where the net has no such limit" for key, usual in limits.items()]
    placed = [f"a {kind} farm of {plant_mw:g} MW" for kind in plant_kinds if kind not in own_plants]
    if not sites:
        placed.append("a battery")
    if placed:
        choices.append(f"{' and '.join(placed)} at bus {bus}, where the load is largest")
    choices += [f"a battery at bus {site}, {reason}" for site, reason in sites.items()]
    return [*choices, "placeholder battery costs", *_describe_study(path)]
