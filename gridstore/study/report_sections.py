"""A study's report: the steps' own sections, and those that they share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from gridstore.net_type import pandapowerNet
from gridstore.opf.result import Result
from gridstore.report import plots
from gridstore.report.page import Plot, Section, render
from gridstore.study.amounts import NO_CURRENCY_NOTE, with_currency
from gridstore.study.findings import DrawnOperation, Findings
from gridstore.study.missing_limits import missing_limits_section
from gridstore.study.output import StudyResult
from gridstore.study.scenario_sources import StudyScenarios
from gridstore.study.system import Farm, System
from gridstore.study.tidy import element_label, element_name, without_blank_columns
from gridstore.version import __version__

MAX_DRAWN_FARMS = 3
MAX_NAMED_BATTERIES = 4
_CHECK_LABELS = {
    "balance_mva": "power balance at a bus (MVA)",
    "voltage_pu": "voltage beyond its band (pu)",
    "loading_share": "branch beyond its limit (share of the limit)",
    "angle_rad": "angle beyond its limit (rad)",
    "unit_mva": "unit beyond a limit (MVA)",
    "battery_mva": "battery beyond a power limit (MVA)",
    "battery_mwh": "battery energy balance (MWh)",
}


def _batteries_caption(net: pandapowerNet, batteries: pd.Index) -> str:
    if len(batteries) > MAX_NAMED_BATTERIES:
        return f"Of {len(batteries):,} batteries together."
    return f"Of {' and '.join(element_label(net, 'storage', index) for index in batteries)}."


def _plots_over_time(result: Result, net: pandapowerNet, currency: str | None) -> list[Plot]:
    drawn = [Plot("Dispatch", partial(plots.dispatch, result))]
    holds_energy = (result["storage", "e_mwh"] > 0).any()
    if holds_energy.any():
        draw = partial(plots.battery, result, net, None, currency=currency)
        drawn.append(Plot("Battery and price", draw, _batteries_caption(net, holds_energy.index[holds_energy])))
    # The DC approximation leaves every voltage at 1.
    if len(net.bus) > 1 and (result["bus", "vm_pu"] - 1).abs().max(axis=None) > 0:
        drawn.append(Plot("Voltages", partial(plots.voltage_band, result, net)))
    return drawn


def _operation_section(operation: DrawnOperation, currency: str | None) -> Section:
    result, net = operation.result, operation.net
    drawn = _plots_over_time(result, net, currency) if operation.is_unbroken else []
    if len(net.bus) > 1:
        drawn.append(Plot("Branch loading", partial(plots.branch_loading, result)))
        drawn.append(Plot("Prices across the network", partial(plots.network, result, net, None, currency=currency)))
    return Section("Operation", [f"This is {operation.description}."], drawn)


def _binding_limits_section(operation: DrawnOperation) -> Section:
    binding, net = operation.result.binding_limits, operation.net
    if binding.empty:
        return Section("Binding limits", ["The operation drawn above reaches none of the limits that are set."])
    names = [element_name(net, table, index) for table, index in zip(binding["element"], binding["index"], strict=True)]
    binding.insert(2, "name", names)
    paragraph = "The operation drawn above reaches each of these limits in that many steps."
    return Section("Binding limits", [paragraph], table=without_blank_columns(binding))


def _scenario_plot(name: str, title: str, scenarios: StudyScenarios) -> Plot:
    full, reduced = scenarios.full_by_driver, scenarios.reduced_by_driver

    def draw(ax: Axes) -> None:
        plots.scenario_fan(full[name], reduced[name], reduced.probabilities, ax)
        ax.set_ylabel("available power (MW)")

    return Plot(f"Scenarios of {title}", draw)


def _measured_pairs(farm: Farm) -> tuple[pd.Series | None, pd.Series | None]:
    """The farm's speed and power, if both were measured at the same times."""
    speed, power_mw = farm.speed, farm.measured_mw
    if isinstance(speed, pd.Series) and isinstance(power_mw, pd.Series) and power_mw.index.equals(speed.index):
        return speed, power_mw
    return None, None


def _farm_title(system: System, name: str) -> str:
    """The study's own words for a farm, such as "wind 1", and the sgen that it is if that has a name."""
    sgens = system.drivers[name].factors.index
    if len(sgens) == 1 and element_name(system.net, "sgen", sgens[0]) not in ("", name):
        return f"{name}, {element_label(system.net, 'sgen', sgens[0])}"
    return name


def _wind_section(system: System, scenarios: StudyScenarios | None) -> Section | None:
    drawn = []
    for name, farm in list(system.farms.items())[:MAX_DRAWN_FARMS]:
        title = _farm_title(system, name)
        if scenarios is not None and name in scenarios.full_by_driver:
            drawn.append(_scenario_plot(name, title, scenarios))
        if farm.curve is not None:
            speed, power_mw = _measured_pairs(farm)
            drawn.append(Plot(f"Power curve of {title}", partial(plots.power_curve, farm.curve, speed, power_mw)))
    return Section("Wind", plots=drawn) if drawn else None


def _physics_section(findings: Sequence[Findings]) -> Section | None:
    checks = [check for found in findings for check in found.checks]
    if not checks:
        return None
    worst = pd.concat(checks, axis=1).max(axis=1)
    columns = {
        "check": [_CHECK_LABELS[name] for name in worst.index],
        "largest violation": [f"{violation:.1e}" for violation in worst],
    }
    subject = f"All {len(checks)} schedules" if len(checks) > 1 else "The schedule"
    check = "a check that recomputes every flow from the voltages and simulates every battery, apart from the solver"
    paragraph = f"{subject} passed {check}."
    if any(found.missing_limits for found in findings):
        paragraph = (
            "This does not show that the grid can carry the result, as limits are missing (see above). "
            f"{subject} met only the equations and the limits that are set, in {check}."
        )
    return Section("Physics check", [paragraph], table=pd.DataFrame(columns))


def _sections_with_answer(found: Findings) -> Sequence[Section]:
    if not found.sections or found.answer in found.sections[0].paragraphs:
        return found.sections
    first, *others = found.sections
    return [replace(first, paragraphs=[found.answer, *first.paragraphs]), *others]


def _other_results_section(findings: Sequence[Findings]) -> Section | None:
    answers = [found.answer for found in findings if not found.sections]
    return Section("Other results", answers) if answers else None


def _assumptions_section(result: StudyResult) -> Section:
    summary = result.summary
    date = summary["created"].partition("T")[0]
    origin = f"Made by gridstore {__version__} on {date} from {', '.join(summary['inputs'])}."
    money = [] if summary["currency"] else [NO_CURRENCY_NOTE]
    return Section("Assumptions", [origin], bullets=[*summary["assumptions"], *money, *summary["warnings"]])


def _priced(section: Section, currency: str | None) -> Section:
    return section if section.table is None else replace(section, table=with_currency(section.table, currency))


def render_report(
    result: StudyResult, findings: Sequence[Findings], system: System | None, scenarios: StudyScenarios | None
) -> str:
    """The page. The first of the findings leads it; `system` and `scenarios` are None if no step used them."""
    leading, *others = findings
    currency = result.summary["currency"]
    offered = [found.operation for found in findings if found.operation]
    operation = min(offered, key=lambda each: each.rank, default=None)
    sections = [
        missing_limits_section(leading.missing_limits),
        *leading.sections,
        _operation_section(operation, currency) if operation else None,
        _wind_section(system, scenarios) if system else None,
        # Only the leading answer heads the page, so each other one opens its own section.
        *(section for found in others for section in _sections_with_answer(found)),
        _binding_limits_section(operation) if operation else None,
        _physics_section(findings),
        _other_results_section(others),
        _assumptions_section(result),
    ]
    present = [_priced(section, currency) for section in sections if section is not None]
    return render(result.summary["title"], leading.answer, leading.headline, present, leading.caveats, leading.alert)
