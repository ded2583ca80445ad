"""The step `merchant`: what a wind-battery plant's battery adds under each policy, in a backtest against prices."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd

from gridstore.merchant import compare
from gridstore.report import plots
from gridstore.report.page import Plot, Section
from gridstore.study.amounts import format_money, format_number
from gridstore.study.context import Context
from gridstore.study.findings import Findings
from gridstore.study.step import Step

_CHIEF_COLUMNS = ["captured_percent", "battery_value", "revenue", "revenue_without_battery", "equivalent_cycles"]
_SUMMARY_COLUMNS = ["captured_percent", "battery_value", "revenue", "revenue_without_battery", "opening_energy_cost"]
_NOTABLE_SHARE = 0.05  # of the battery's value
_HOW_TO_READ = (
    "Each policy is run with the battery and without, and the battery's value is the difference. “Captured” is its "
    "share of the same difference under perfect foresight, which is the row “bound”. The row “no battery” is a plain "
    "bidder, which sells the wind that it expects."
)


def _check_inputs(context: Context) -> list[str]:
    trading = context.trading
    steps = f"{len(trading.market):,} steps from {trading.market.index[0]}"
    return [f"merchant: {steps}, under {', '.join(trading.policy_names)}"]


def _run(context: Context) -> Findings:
    trading, currency = context.trading, context.currency
    table = compare(trading.plant, trading.policies(), trading.market, trading.settlement).rename_axis("policy")
    policies = table.drop(["no battery", "bound"])
    best_name = str((policies.revenue - policies.opening_energy_cost).idxmax())
    best = table.loc[best_name]
    subject = f"the best policy, {best_name}" if len(policies) > 1 else f"the policy {best_name}"
    days = "one day" if trading.market_h == 24 else f"{format_number(trading.market_h / 24)} days"

    headline = {
        "Share of the battery's possible value": _percent(best.captured_percent),
        f"Added by the battery in {days}": format_money(best.battery_value, currency),
        "Gain over a plain bidder": format_money(_beyond_plain(table, best), currency),
    }
    for row in ("no battery", best_name, "bound"):
        headline[f"Revenue, {row}"] = format_money(table.revenue[row], currency)
    shown = table[_CHIEF_COLUMNS]
    if table.opening_energy_cost.any():
        shown = table[[*_SUMMARY_COLUMNS, "equivalent_cycles"]]
    plot = Plot("What the battery adds, and its share", partial(plots.policy_comparison, table, currency=currency))
    return Findings(
        answer=_answer(table, best, subject, days, currency),
        caveats=list(_caveats(context, table, best_name)),
        figures={column: table[column].to_dict() for column in _SUMMARY_COLUMNS},
        tables={"policies": table.reset_index()},
        headline=headline,
        sections=[Section("Merchant policies", [_HOW_TO_READ], plots=[plot], table=shown)],
        terminal_table=shown,
    )


def _percent(share_percent: float) -> str:
    return "none possible" if math.isnan(share_percent) else f"{round(share_percent)} %"


def _beyond_plain(table: pd.DataFrame, row: pd.Series) -> float:
    """What a policy and its battery together gain over the plain bidder, to the cent."""
    return round(float(row.revenue - row.opening_energy_cost - table.revenue["no battery"]), 2)


def _answer(table: pd.DataFrame, best: pd.Series, subject: str, days: str, currency: str | None) -> str:
    money = partial(format_money, currency=currency)
    adds = f"adds {money(best.battery_value)}" if best.battery_value >= 0 else f"loses {money(-best.battery_value)}"
    if math.isnan(best.captured_percent):
        answer = f"With perfect foresight the battery would add nothing. Under {subject}, it {adds} in {days}."
    else:
        answer = (
            f"The battery earns {_percent(best.captured_percent)} of its possible value under {subject}: it {adds} in "
            f"{days}, and would add {money(table.battery_value['bound'])} with perfect foresight."
        )
    # A good share must not be read before the news that it comes with a loss.
    loss = -_beyond_plain(table, best)
    return f"The plant earns {money(loss)} less than a plain bidder with no battery. {answer}" if loss > 0 else answer


def _caveats(context: Context, table: pd.DataFrame, best_name: str) -> Iterator[str]:
    money = partial(format_money, currency=context.currency)
    best, plant = table.loc[best_name], context.trading.plant
    plain_revenue = table.revenue["no battery"]
    yield f"The plant earns {money(best.revenue)}, against {money(plain_revenue)} for a plain bidder with no battery."
    if best.opening_energy_cost:
        yield (
            f"Of its revenue, {money(best.opening_energy_cost)} comes from the {format_number(plant.start_mwh)} MWh "
            "that the battery starts with, and is not counted as added. soc_percent = 0 starts it empty."
        )
    if round(best.battery_value - table.battery_value["bound"], 2) > 0:
        yield "The battery adds more than with perfect foresight, as it also makes up for this policy's errors."
    beyond_plain = _beyond_plain(table, best)
    if beyond_plain >= 0 and best.battery_value - beyond_plain > _NOTABLE_SHARE * best.battery_value > 0:
        yield (
            "Without a battery this policy earns less than the plain bidder, so against that bidder the battery adds "
            f"only {money(beyond_plain)}."
        )
    wear = "" if plant.battery.cycling_cost(1, 1) else ", nor its wear"
    yield f"The battery's investment is not counted{wear}. The plant pays no grid tariffs and moves no price."


STEP = Step(run=_run, needs_network=False, check_inputs=_check_inputs)
