"""What a step of a study hands to the output, and the parts of the report that steps share."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from gridstore.errors import GridstoreError
from gridstore.opf.result import Result
from gridstore.report import plots
from gridstore.report.page import Plot, Section
from gridstore.study.scenario_sources import Futures
from gridstore.study.system import System
from gridstore.study.tidy import names

_CHECKS = {
    "balance_mva": "power balance at a bus (MVA)",
    "voltage_pu": "voltage beyond its band (pu)",
    "loading_share": "branch beyond its limit (share of the limit)",
    "angle_rad": "angle beyond its limit (rad)",
    "unit_mva": "unit beyond a limit (MVA)",
    "battery_mva": "battery beyond a power limit (MVA)",
    "battery_mwh": "battery energy balance (MWh)",
}


@dataclass
class Findings:
    """`figures` go into summary.json and `headline` to the top of the report.

    `shown` is an operation to draw in full, as (what it is, its result, its net). `printed` is for the terminal.
    """

    answer: str
    figures: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    headline: dict[str, str] = field(default_factory=dict)
    section: Section | None = None
    shown: tuple[str, Result, Any] | None = None
    printed: pd.DataFrame | None = None
    checks: list[pd.Series] = field(default_factory=list)
    failure: GridstoreError | None = None


def number(value: float) -> str:
    """Three significant digits, or all the whole ones."""
    return f"{value:,.0f}" if not 0 < abs(value) < 100 else f"{float(f'{value:.3g}'):g}"


def schedule(result: Result, net: Any) -> pd.DataFrame:
    """One row for each step: totals, and the price at the first battery or else the highest."""

    def total(column: str, *tables: str) -> pd.Series:
        return sum(result[table, column].sum(axis=1) for table in tables)

    prices = result["bus", "lam_p"]
    columns = {
        "load MW": total("p_mw", "load"),
        "wind, sgens MW": total("p_mw", "sgen"),
        "gens, grid MW": total("p_mw", "gen", "ext_grid"),
        "charging MW": total("p_mw", "storage"),
        "stored MWh": total("e_mwh", "storage"),
        "price": prices[net.storage.bus.iloc[-1]] if len(net.storage) else prices.max(axis=1),
    }
    return pd.DataFrame(columns)


def operation_sections(what: str, result: Result, net: Any) -> list[Section]:
    drawn = [Plot("Dispatch", partial(plots.dispatch, result))]
    if (result["storage", "e_mwh"].to_numpy() > 0).any():
        drawn.append(Plot("Battery and price", partial(plots.battery, result, net, None)))
    if len(net.bus) > 1:
        if (result["bus", "vm_pu"] - 1).abs().max(axis=None) > 0:
            drawn.append(Plot("Voltages", partial(plots.voltage_band, result, net)))
        drawn.append(Plot("Branch loading", partial(plots.branch_loading, result)))
        drawn.append(Plot("Prices across the network", partial(plots.network, result, net, None)))
    binding = result.binding_limits
    binding.insert(
        2,
        "name",
        [
            names(net, t, [i])[0] if i in net[t].index else ""
            for t, i in zip(binding.element, binding["index"], strict=True)
        ],
    )
    words = "No limit is reached in the operation drawn above."
    if len(binding):
        words = "The operation drawn above reaches each of these limits in that many steps."
    return [
        Section("Operation", [f"This is {what}."], drawn),
        Section("Binding limits", [words], table=binding if len(binding) else None),
    ]


def wind_section(system: System, futures: Futures | None) -> Section | None:
    drawn = []
    for name, farm in list(system.farms.items())[:3]:
        if futures is not None and name in futures.many:
            fan = partial(plots.scenario_fan, futures.many[name], futures.few[name], futures.few.probabilities)
            drawn.append(Plot(f"Scenarios of {name}", lambda ax, fan=fan: fan(ax).set_ylabel("available power (MW)")))  # type: ignore[misc]
        if farm.curve is not None:
            paired = isinstance(farm.measured_mw, pd.Series) and farm.measured_mw.index.equals(farm.speed.index)
            pairs = (farm.speed, farm.measured_mw) if paired else (None, None)
            drawn.append(Plot(f"Power curve of {name}", partial(plots.power_curve, farm.curve, *pairs)))
    return Section("Wind", plots=drawn) if drawn else None


def physics_section(checks: list[pd.Series]) -> Section:
    worst = pd.concat(checks, axis=1).max(axis=1)
    table = pd.DataFrame(
        {"check": [_CHECKS[name] for name in worst.index], "largest violation": [f"{x:.1e}" for x in worst]}
    )
    which = f"All {len(checks)} schedules" if len(checks) > 1 else "The schedule"
    words = (
        f"{which} passed a check that recomputes every flow from the voltages and simulates "
        "every battery, apart from the solver."
    )
    return Section("Physics check", [words], table=table)
