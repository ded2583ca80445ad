"""The data of a shipped case or a study file, to go on with in Python."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from gridstore.aliases import FilePath
from gridstore.errors import InputError, amount, suggestion
from gridstore.net_type import pandapowerNet
from gridstore.study.lookup import CASES_FOLDER, case_titles, find_study


def case_path(name: str) -> Path:
    """Find the folder of a shipped case.

    Args:
        name: The name of a case, such as `"ieee14"` or `"denmark2021"`. `gridstore cases` lists them.

    Returns:
        The folder that holds the case's `study.toml` and its data.

    Raises:
        InputError: There is no case of that name.
    """
    names = list(case_titles())
    if name not in names:
        raise InputError(f"There is no case {name!r}; there are {names}.{suggestion(name, names)}")
    return CASES_FOLDER / name


def load_case(study: FilePath) -> tuple[pandapowerNet, dict[tuple[str, str], pd.DataFrame]]:
    """Read the net and the profiles of a shipped case or a study file.

    Args:
        study: A study file, a folder that holds a `study.toml`, or the name of a shipped case.

    Returns:
        The net with the study's wind farms and batteries, and its profiles over the horizon in `[time]`. They are
            the first two arguments of `run_opf`.

    Raises:
        InputError: The study is not found, has a mistake or no `[network]` table, or its series do not cover
            the horizon.

    Warns:
        GridstoreWarning: Some of the input is left out or looks wrong.
    """
    # Imported late, so that a network does not load the merchant plant's libraries, nor the other way round.
    from gridstore.study.file import read_study
    from gridstore.study.system import System

    source = read_study(find_study(study))
    if source.study.network is None:
        raise InputError(f"{study} has no [network] table.")
    system = System(source)
    return system.net, system.profiles(system.times())


def load_market(study: FilePath, wind_mw: float | None = None) -> pd.DataFrame:
    """Read the market of a shipped case or a study file.

    Args:
        study: A study file, a folder that holds a `study.toml`, or the name of a shipped case.
        wind_mw: The rating of a wind farm, in MW, to scale the wind and its forecast to. None keeps the study's.

    Returns:
        A frame of time × market column over all the time that the series share, whatever `start` and `hours`
            the study has.

    Raises:
        InputError: The study is not found, has a mistake or no `[merchant]` table, or its series cannot be read
            or share no time. Or `wind_mw` is not a finite number from 0 up.
    """
    from gridstore.study.file import read_study
    from gridstore.study.trading import market_frame

    source = read_study(find_study(study))
    spec = source.study.merchant
    if spec is None:
        raise InputError(f"{study} has no [merchant] table.")
    market = market_frame(source, spec.market)
    if wind_mw is not None:
        wind_columns = market.filter(like="wind").columns
        market[wind_columns] *= amount("wind_mw", wind_mw) / spec.wind_mw
    return market
