"""Matplotlib plots. Each draws on `ax`, or on a new pyplot figure if that is None, and returns the axes."""

from importlib import import_module
from typing import TYPE_CHECKING

from gridstore.report.plots.studies import cost_against_size, policy_comparison, risk_frontier, wind_sweep
from gridstore.report.plots.wind import power_curve, scenario_fan

if TYPE_CHECKING:
    from gridstore.report.plots.operation import battery, dispatch
    from gridstore.report.plots.power_flow import branch_loading, network, voltage_band

# The plots of a `Result` load on first use, because that class brings in Pyomo, which the other plots do not need.
_MODULE_OF_RESULT_PLOT = {
    "battery": "operation",
    "dispatch": "operation",
    "branch_loading": "power_flow",
    "network": "power_flow",
    "voltage_band": "power_flow",
}

__all__ = [
    "battery",
    "branch_loading",
    "cost_against_size",
    "dispatch",
    "network",
    "policy_comparison",
    "power_curve",
    "risk_frontier",
    "scenario_fan",
    "voltage_band",
    "wind_sweep",
]


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF_RESULT_PLOT:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF_RESULT_PLOT[name]}"), name)


def __dir__() -> list[str]:
    return __all__
