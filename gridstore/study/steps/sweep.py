"""The step `sweep`: how much of the batteries is used as the share of wind grows."""

from __future__ import annotations

from functools import partial

import pandas as pd

from gridstore.errors import InputError
from gridstore.net_type import pandapowerNet
from gridstore.network.renewables import curtailable_kinds
from gridstore.planning.sweep import sweep_wind
from gridstore.report import plots
from gridstore.report.page import Plot, Section
from gridstore.study.amounts import format_number
from gridstore.study.context import Context
from gridstore.study.findings import Findings
from gridstore.study.step import Step, require_battery

_CAVEAT = (
    "This is use of the batteries as given, at no cost for their size, so it is no advice on what to build. "
    "Profit is that of wind farms and batteries at nodal prices, expected over one scenario's span."
)
# Parts of the column names, and the plainer words that the report has for them.
_REPORT_WORDS = {"scenario": "any_scenario", "deterministic": "mean_scenario", "_bes": "_battery"}


def _check_net(net: pandapowerNet) -> None:
    require_battery("sweep", net)
    if not (curtailable_kinds(net) == "wind").any():
        raise InputError("Running 'sweep' needs a [[wind]] farm that may be curtailed.")


def _answer(table: pd.DataFrame) -> str:
    low, high = table.index.min(), table.index.max()
    penetration = f"From {low:g} to {high:g}" if low < high else f"At {high:g}"
    return (
        f"{penetration} % wind, the scenarios use up to "
        f"{format_number(table.scenario_mw.max())} MW and {format_number(table.scenario_mwh.max())} MWh of battery."
    )


def _in_report_words(table: pd.DataFrame) -> pd.DataFrame:
    columns = table.columns
    for old, new in _REPORT_WORDS.items():
        columns = columns.str.replace(old, new)
    return table.set_axis(columns, axis=1)


def _run(context: Context) -> Findings:
    table = sweep_wind(
        context.system.net,
        context.scenarios.shared_profiles,
        context.scenarios.reduced_by_element,
        **context.source.study.sweep.model_dump(),
        **context.scenario_keywords("sweep"),
    )
    answer = _answer(table)
    plot = Plot("Battery use by wind penetration", partial(plots.wind_sweep, table))
    return Findings(
        answer=answer,
        figures={"rows": table.reset_index().to_dict("records")},
        tables={"penetration": table.reset_index()},
        sections=[Section("Wind penetration", [answer, _CAVEAT], [plot], _in_report_words(table))],
        terminal_table=table,
    )


STEP = Step(run=_run, needs_scenarios=lambda study: True, check_net=_check_net)
