"""The studies that ship with the package."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridstore.errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd

    from gridstore.study.file import StudyFile

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the cases inside the package; a checkout holds them beside it.
FOLDER = _PACKAGE / "cases" if (_PACKAGE / "cases").is_dir() else _PACKAGE.parent / "cases"
STUDY = "study.toml"


def titles() -> dict[str, str]:
    return {
        path.parent.name: tomllib.loads(path.read_text("utf-8"))["title"] for path in sorted(FOLDER.glob(f"*/{STUDY}"))
    }


def case_path(name: str) -> Path:
    """The folder of a shipped case."""
    if name not in (names := titles()):
        raise InputError(f"There is no case {name!r}; there are {list(names)}.{suggestion(name, names)}")
    return FOLDER / name


def find_study(study: str | Path) -> Path:
    """A study file, a folder that holds one, or the name of a shipped case."""
    path = Path(study).expanduser()
    for candidate in (path, path / STUDY):
        if candidate.is_file():
            return candidate
    if str(study) in titles():
        return FOLDER / study / STUDY
    nearest = suggestion(study, [*titles(), *path.parent.glob("*.toml")])
    raise InputError(f"{study} is neither a study file nor one of the cases {list(titles())}.{nearest}")


def _read(study: str | Path, table: str) -> StudyFile:
    from gridstore.study.file import read_study

    source = read_study(find_study(study))
    if getattr(source.study, table) is None:
        raise InputError(f"{study} has no [{table}] table.")
    return source


def load_case(study: str | Path) -> tuple[Any, dict[tuple[str, str], pd.DataFrame]]:
    """The net and the profiles of a shipped case, or of a study file."""
    from gridstore.study.system import System

    system = System(_read(study, "network"))
    return system.net, system.profiles(system.times())


def load_market(study: str | Path, wind_mw: float | None = None) -> pd.DataFrame:
    """The whole market frame of a shipped case or a study file, rescaled to a farm of `wind_mw` if given."""
    from gridstore.study.trading import market_frame

    source: Any = _read(study, "merchant")
    market = market_frame(source)
    if wind_mw is not None:
        market[market.filter(like="wind").columns] *= wind_mw / source.study.merchant.wind_mw
    return market
