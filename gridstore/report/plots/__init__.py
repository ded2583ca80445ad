"""Matplotlib plots. Each draws on `ax`, or on a new pyplot figure if that is None, and returns the axes."""

from typing import TYPE_CHECKING

from gridstore import moved
from gridstore.report.plots.operation import battery, dispatch
from gridstore.report.plots.power_flow import branch_loading, network, voltage_band
from gridstore.report.plots.studies import cost_against_size, policy_comparison, risk_frontier, wind_sweep
from gridstore.report.plots.wind import power_curve, scenario_fan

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

if not TYPE_CHECKING:
    __getattr__ = moved.attributes_of(__name__)
