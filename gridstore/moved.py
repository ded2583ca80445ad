"""Released modules that have moved still import under their old paths, for programs that name them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

NEW_PATHS = {
    "gridstore.merchant.backtesting": "gridstore.merchant.comparison",
    "gridstore.merchant.rules.plan": "gridstore.merchant.rules.day_rules",
    "gridstore.merchant.rules.policy": "gridstore.merchant.rules.decision_rules",
    "gridstore.network.checks": "gridstore.network.net_checks",
    "gridstore.network.files": "gridstore.formats.network_file",
    "gridstore.network.limits": "gridstore.network.operating_limits",
    "gridstore.network.matpower": "gridstore.formats.matpower",
    "gridstore.network.matpower_case": "gridstore.formats.matpower_case",
    "gridstore.network.matpower_file": "gridstore.formats.matpower_file",
    "gridstore.opf.problem": "gridstore.planning.problem",
    "gridstore.planning.break_even": "gridstore.sizing.break_even",
    "gridstore.planning.candidates": "gridstore.sizing.candidates",
    "gridstore.planning.checkpoint": "gridstore.parallel.checkpoint",
    "gridstore.planning.decomposition": "gridstore.sizing.decomposition",
    "gridstore.planning.master": "gridstore.sizing.master",
    "gridstore.planning.plan": "gridstore.sizing.plan",
    "gridstore.planning.runner": "gridstore.parallel.runner",
    "gridstore.planning.sizing": "gridstore.sizing.search",
    "gridstore.planning.subproblem": "gridstore.sizing.subproblem",
    "gridstore.report.plots.grid": "gridstore.report.plots.power_flow",
    "gridstore.report.plots.layout": "gridstore.report.plots.bus_positions",
    "gridstore.report.plots.steps": "gridstore.report.plots.intervals",
    "gridstore.study.futures": "gridstore.study.scenario_sources",
    "gridstore.study.market": "gridstore.study.trading",
    "gridstore.study.starter": "gridstore.study.init",
    "gridstore.study.tables": "gridstore.study.tidy",
    "gridstore.timeseries.grid": "gridstore.timeseries.time_steps",
    "gridstore.wind.model": "gridstore.wind.wind_model",
    "gridstore.workers": "gridstore.parallel.pool",
}


class MovedModules:
    """An entry for `sys.meta_path`. The old path gives the very module that the new one does."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in NEW_PATHS else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's empty module serves until `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(NEW_PATHS[module.__name__])


def attributes_of(package: str) -> Callable[[str], ModuleType]:
    """A `__getattr__` for a package that public names have left, so that `gs.planning.plan.Plan` needs no import."""

    def moved_module(name: str) -> ModuleType:
        if f"{package}.{name}" not in NEW_PATHS:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return import_module(f"{package}.{name}")

    return moved_module
