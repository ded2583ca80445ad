"""Multi-period AC optimal power flow with wind farms and batteries, on pandapower networks."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from gridstore import moved
from gridstore.version import __version__ as __version__

if TYPE_CHECKING:
    from gridstore import merchant as merchant
    from gridstore import wind as wind
    from gridstore.errors import GridstoreError as GridstoreError
    from gridstore.errors import GridstoreWarning as GridstoreWarning
    from gridstore.errors import InfeasibleError as InfeasibleError
    from gridstore.errors import InputError as InputError
    from gridstore.errors import SolverError as SolverError
    from gridstore.formats.network_file import read_network as read_network
    from gridstore.network.elements import create_bes as create_bes
    from gridstore.network.elements import create_wind as create_wind
    from gridstore.network.renewables import follow_series as follow_series
    from gridstore.network.simbench_year import use_simbench_year as use_simbench_year
    from gridstore.opf.result import Result as Result
    from gridstore.planning.problem import Problem as Problem
    from gridstore.planning.problem import build_opf as build_opf
    from gridstore.planning.problem import run_opf as run_opf
    from gridstore.planning.results import ScenarioResults as ScenarioResults
    from gridstore.planning.rolling import run_rolling_opf as run_rolling_opf
    from gridstore.planning.runs import run_scenarios as run_scenarios
    from gridstore.planning.stochastic import StochasticResult as StochasticResult
    from gridstore.planning.stochastic import run_stochastic_opf as run_stochastic_opf
    from gridstore.planning.sweep import sweep_wind as sweep_wind
    from gridstore.report import plots as plot  # noqa: F401
    from gridstore.scenarios.sets import ScenarioSet as ScenarioSet
    from gridstore.sizing.candidates import annuity as annuity
    from gridstore.sizing.plan import Evaluation as Evaluation
    from gridstore.sizing.plan import Plan as Plan
    from gridstore.sizing.search import size_bes as size_bes
    from gridstore.storage.battery import Battery as Battery
    from gridstore.study.cases import case_path as case_path
    from gridstore.study.cases import load_case as load_case
    from gridstore.study.cases import load_market as load_market
    from gridstore.study.output import StudyResult as StudyResult
    from gridstore.study.output import load_results as load_results
    from gridstore.study.run import run_study as run_study
    from gridstore.timeseries.read import read_timeseries as read_timeseries

sys.meta_path.append(moved.MovedModules())

# Names load on first use, so that the command and the workers import only what they need.
_EXPORTS = {
    "errors": ("GridstoreError", "GridstoreWarning", "InfeasibleError", "InputError", "SolverError"),
    "formats.network_file": ("read_network",),
    "network.elements": ("create_bes", "create_wind"),
    "network.renewables": ("follow_series",),
    "network.simbench_year": ("use_simbench_year",),
    "planning.problem": ("Problem", "build_opf", "run_opf"),
    "opf.result": ("Result",),
    "planning.results": ("ScenarioResults",),
    "planning.rolling": ("run_rolling_opf",),
    "planning.runs": ("run_scenarios",),
    "planning.stochastic": ("StochasticResult", "run_stochastic_opf"),
    "planning.sweep": ("sweep_wind",),
    "scenarios.sets": ("ScenarioSet",),
    "sizing.candidates": ("annuity",),
    "sizing.plan": ("Evaluation", "Plan"),
    "sizing.search": ("size_bes",),
    "storage.battery": ("Battery",),
    "study.cases": ("case_path", "load_case", "load_market"),
    "study.output": ("StudyResult", "load_results"),
    "study.run": ("run_study",),
    "timeseries.read": ("read_timeseries",),
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
_PACKAGES = {"merchant": "merchant", "plot": "report.plots", "wind": "wind"}
__all__ = sorted((*_HOME, *_PACKAGES))


def _load(name: str) -> object:
    if name in _PACKAGES:
        return import_module(f"gridstore.{_PACKAGES[name]}")
    if name not in _HOME:
        return moved.attributes_of(__name__)(name)
    return getattr(import_module(f"gridstore.{_HOME[name]}"), name)


# Hidden from type checkers, so that they still report a misspelt name.
if not TYPE_CHECKING:
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
