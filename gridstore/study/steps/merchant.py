"""The step `merchant`: a wind-battery plant's policies, compared in a backtest against prices."""

from __future__ import annotations

from functools import partial

from gridstore.merchant import compare
from gridstore.report import plots
from gridstore.report.page import Plot, Section
from gridstore.study.amounts import format_money
from gridstore.study.context import Context
from gridstore.study.findings import Findings
from gridstore.study.step import Step

_CHIEF_COLUMNS = ["revenue", "gain_percent", "bound_percent", "curtailed_mwh", "equivalent_cycles"]


def _check_inputs(context: Context) -> list[str]:
    market = context.trading.market
    return [f"merchant: {len(market):,} steps from {market.index[0]}"]


def _run(context: Context) -> Findings:
    trading, currency = context.trading, context.currency
    table = compare(trading.plant, trading.policies(), trading.market, trading.settlement).rename_axis("policy")
    # The first row is the plant with no battery, and the last is the bound of perfect foresight.
    best_name = table.revenue.iloc[1:-1].idxmax()
    best = table.loc[best_name]
    answer = (
        f"The best policy, {best_name}, earns {format_money(best.revenue, currency)}: "
        f"{best.gain_percent:+.1f} % against no battery, "
        f"and {best.bound_percent:.1f} % of what perfect foresight would."
    )
    revenue = table.revenue[["no battery", best_name, "bound"]]
    plot = Plot("Revenue by policy", partial(plots.policy_comparison, table, currency=currency))
    return Findings(
        answer=answer,
        figures={"revenue": table.revenue.to_dict()},
        tables={"policies": table.reset_index()},
        headline={f"Revenue, {row}": format_money(amount, currency) for row, amount in revenue.items()},
        sections=[Section("Merchant policies", plots=[plot], table=table[_CHIEF_COLUMNS])],
        terminal_table=table[_CHIEF_COLUMNS],
    )


STEP = Step(run=_run, needs_network=False, check_inputs=_check_inputs)
