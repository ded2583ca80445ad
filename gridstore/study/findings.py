"""What a step of a study hands to the output, and the parts of it that several steps make alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import pandas as pd

from gridstore.errors import GridstoreError
from gridstore.net_type import pandapowerNet
from gridstore.opf.missing_limits import MissingLimit
from gridstore.opf.result import Result
from gridstore.planning.results import ScenarioResults
from gridstore.printable import printable
from gridstore.report.page import Section
from gridstore.study.amounts import format_money, format_number
from gridstore.study.tidy import tidy

MAX_PRINTED_STEPS = 100


class DrawingRank(IntEnum):
    """The report draws one operation, that of the lowest rank.

    A dated optimum says more than one scenario of many, unless the batteries were resized. A whole year has
    plots of its own, and says least in those made for a day.
    """

    RESIZED = 1
    DATED = 2
    ONE_SCENARIO = 3
    WHOLE_YEAR = 4


@dataclass(frozen=True)
class DrawnOperation:
    """A result that the report can draw in full. `description` ends the sentence "This is ...".

    One that is not `is_unbroken` gets no plots over time, whose dates would be wrong after a gap.
    """

    description: str
    result: Result
    net: pandapowerNet
    rank: DrawingRank
    is_unbroken: bool = True


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What one step found.

    Attributes:
        answer: The result in a sentence or two.
        answer_if_limits_missing: What to say in its place if limits are missing, where it would then mislead.
        missing_limits: What its runs have beyond a rating or the usual voltage band, for want of a limit.
        alert: The words for that, which follow the answer wherever it is shown.
        caveats: What must be read with it, wherever it is shown.
        figures: The step's entries in summary.json.
        tables: Its tidy tables, by their names without the step's.
        headline: Labelled figures for the top of the report, shown if this step's answer leads it.
        sections: Its own sections of the report.
        operation: The operation that it offers for the report's plots.
        terminal_table: What the command prints above the answer.
        checks: The physics check of each schedule that it solved.
        failure: An error to raise once all the study's results are saved.
    """

    answer: str
    answer_if_limits_missing: str = ""
    missing_limits: Sequence[MissingLimit] = ()
    alert: str = ""
    caveats: Sequence[str] = ()
    figures: Mapping[str, object]
    tables: Mapping[str, pd.DataFrame]
    headline: Mapping[str, str] = field(default_factory=dict)
    sections: Sequence[Section] = ()
    operation: DrawnOperation | None = None
    terminal_table: pd.DataFrame | None = None
    checks: list[pd.Series] = field(default_factory=list)
    failure: GridstoreError | None = None

    @property
    def answer_lines(self) -> list[str]:
        return [printable(line) for line in (self.answer, self.alert, *self.caveats) if line]

    @property
    def answer_with_caveats(self) -> str:
        return " ".join(self.answer_lines)


def schedule_table(result: Result, net: pandapowerNet) -> pd.DataFrame:
    """One row for each step: totals, and the price at the last battery or else the highest."""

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


def operation_findings(
    result: Result, net: pandapowerNet, subject: str, description: str, currency: str | None
) -> Findings:
    """The findings of one dated run. `subject` opens the answer, and `description` introduces the plots."""
    step_h = result.step_h
    losses_mwh = result.losses_mw @ step_h
    curtailed_mwh = result["sgen", "curtailed_mw"].sum(axis=1) @ step_h
    shed_mwh = result["load", "shed_mw"].sum(axis=1) @ step_h
    horizon = f"the {step_h.sum():,g} hours from {result.times[0]:%Y-%m-%d %H:%M}"
    return Findings(
        answer=f"{subject} of {horizon} costs {format_money(result.cost, currency)}.",
        figures={"cost": result.cost, "losses_mwh": losses_mwh, "curtailed_mwh": curtailed_mwh, "shed_mwh": shed_mwh},
        tables=tidy(result, net),
        headline={
            "Cost": format_money(result.cost, currency),
            "Losses": f"{format_number(losses_mwh)} MWh",
            # Rounded, so that the solver's tolerance shows as 0.
            "Curtailed": f"{format_number(round(curtailed_mwh, 4))} MWh",
            "Shed": f"{format_number(round(shed_mwh, 4))} MWh",
        },
        operation=DrawnOperation(description, result, net, DrawingRank.DATED),
        terminal_table=schedule_table(result, net) if len(step_h) <= MAX_PRINTED_STEPS else None,
        checks=[result.checks],
    )


def physics_checks(results: ScenarioResults) -> list[pd.Series]:
    """The check of each scenario that solved."""
    return [results[label].checks for label in results if label not in results.failures]


def likeliest_operation(
    results: ScenarioResults, net: pandapowerNet, how_solved: str, rank: DrawingRank = DrawingRank.ONE_SCENARIO
) -> DrawnOperation | None:
    """The likeliest of the scenarios that solved, if any did."""
    probabilities = results.probabilities.drop(list(results.failures))
    if probabilities.empty:
        return None
    label = probabilities.idxmax()
    description = f"scenario {label}, the likeliest at {probabilities[label]:.0%}, {how_solved}"
    return DrawnOperation(description, results[label], net, rank)
