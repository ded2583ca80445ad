"""Multi-period AC optimal power flow with wind farms and batteries, on pandapower networks."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridstore import merchant as merchant
    from gridstore import wind as wind
    from gridstore.errors import GridstoreError as GridstoreError
    from gridstore.errors import GridstoreWarning as GridstoreWarning
    from gridstore.errors import InfeasibleError as InfeasibleError
    from gridstore.errors import InputError as InputError
    from gridstore.errors import SolverError as SolverError
    from gridstore.network.elements import create_bes as create_bes
    from gridstore.network.elements import create_wind as create_wind
    from gridstore.network.files import read_network as read_network
    from gridstore.opf.problem import build_opf as build_opf
    from gridstore.opf.problem import run_opf as run_opf
    from gridstore.planning.candidates import annuity as annuity
    from gridstore.planning.rolling import run_rolling_opf as run_rolling_opf
    from gridstore.planning.runs import run_scenarios as run_scenarios
    from gridstore.planning.sizing import size_bes as size_bes
    from gridstore.planning.stochastic import run_stochastic_opf as run_stochastic_opf
    from gridstore.planning.sweep import sweep_wind as sweep_wind
    from gridstore.report import plots as plot  # noqa: F401
    from gridstore.scenarios.sets import ScenarioSet as ScenarioSet
    from gridstore.storage.battery import Battery as Battery
    from gridstore.study.cases import case_path as case_path
    from gridstore.study.cases import load_case as load_case
    from gridstore.study.cases import load_market as load_market
    from gridstore.study.output import load_results as load_results
    from gridstore.study.run import run_study as run_study
    from gridstore.timeseries.read import read_timeseries as read_timeseries

__version__ = "0.1.0"

# Names load on first use, so that the command and the workers import only what they need.
_EXPORTS = {
    "errors": ("GridstoreError", "GridstoreWarning", "InfeasibleError", "InputError", "SolverError"),
    "network.elements": ("create_bes", "create_wind"),
    "network.files": ("read_network",),
    "opf.problem": ("build_opf", "run_opf"),
    "planning.candidates": ("annuity",),
    "planning.rolling": ("run_rolling_opf",),
    "planning.runs": ("run_scenarios",),
    "planning.sizing": ("size_bes",),
    "planning.stochastic": ("run_stochastic_opf",),
    "planning.sweep": ("sweep_wind",),
    "scenarios.sets": ("ScenarioSet",),
    "storage.battery": ("Battery",),
    "study.output": ("load_results",),
    "study.run": ("run_study",),
    "timeseries.read": ("read_timeseries",),
    "study.cases": ("case_path", "load_case", "load_market"),
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
_PACKAGES = {"merchant": "merchant", "plot": "report.plots", "wind": "wind"}
__all__ = sorted((*_HOME, *_PACKAGES))


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"gridstore.{_PACKAGES[name]}")
    if name not in _HOME:
        raise AttributeError(f"module 'gridstore' has no attribute {name!r}")
    return getattr(import_module(f"gridstore.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
