"""Matplotlib plots. Each draws on `ax`, or on a new pyplot figure if that is None, and returns the axes."""

from typing import TYPE_CHECKING

from gridstore import moved
from gridstore.report.plots.operation import battery, dispatch
from gridstore.report.plots.power_flow import branch_loading, network, voltage_band
from gridstore.report.plots.studies import cost_against_size, policy_comparison, risk_frontier, wind_sweep
from gridstore.report.plots.wind import power_curve, scenario_fan
from gridstore.report.plots.year import duration_curves, power_by_day_and_hour, saving_by_month, sizing_week

__all__ = [
    "battery",
    "branch_loading",
    "cost_against_size",
    "dispatch",
    "duration_curves",
    "network",
    "policy_comparison",
    "power_by_day_and_hour",
    "power_curve",
    "risk_frontier",
    "saving_by_month",
    "scenario_fan",
    "sizing_week",
    "voltage_band",
    "wind_sweep",
]

if not TYPE_CHECKING:
    __getattr__ = moved.attributes_of(__name__)
