"""The studies that ship with the package."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError, suggestion
from gridstore.network.elements import create_bes, create_wind
from gridstore.network.files import read_network

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the cases inside the package; a checkout holds them beside it.
FOLDER = _PACKAGE / "cases" if (_PACKAGE / "cases").is_dir() else _PACKAGE.parent / "cases"


def case_path(name: str) -> Path:
    """The folder of a shipped case."""
    return FOLDER / name


def load_case(name: str) -> tuple[Any, dict[tuple[str, str], pd.DataFrame]]:
    """The net and the profiles of a shipped case."""
    if name != "ieee14":
        raise InputError(f"There is no case {name!r}.{suggestion(name, ['ieee14'])}")
    net = read_network(FOLDER / name / "network.json")
    wind = create_wind(net, bus=5, max_p_mw=85)
    create_bes(net, bus=5, max_p_mw=80, max_e_mwh=200, eta_charge=0.85, eta_discharge=0.85)
    record = pd.read_csv(FOLDER / name / "la_haute_borne.csv.gz", index_col="time", parse_dates=True)
    available_mw = record.power_mw["2015-12-01"].clip(lower=0) * 85 / 8.2
    scaling = pd.read_csv(FOLDER / name / "load.csv").scaling
    return net, {
        ("load", "scaling"): pd.DataFrame(np.outer(scaling, net.load.scaling), available_mw.index, net.load.index),
        ("sgen", "max_p_mw"): available_mw.to_frame(wind),
    }


def load_market(name: str, wind_mw: float) -> pd.DataFrame:
    """The market frame of a shipped case, for a wind farm of that rating."""
    market = pd.read_csv(case_path(name) / "market.csv.gz", index_col="time", parse_dates=True)
    market[["wind_pu", "wind_forecast_pu"]] *= wind_mw
    market = market.rename(columns={"wind_pu": "wind_mw", "wind_forecast_pu": "wind_forecast_mw"})
    return market.tz_convert("Europe/Copenhagen")
