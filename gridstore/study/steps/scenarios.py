"""The step `scenarios`: each scenario solved by itself, as if it were known in advance."""

from __future__ import annotations

from gridstore.errors import GridstoreError
from gridstore.planning.runs import run_scenarios
from gridstore.report.page import Section
from gridstore.study.amounts import format_money
from gridstore.study.context import Context
from gridstore.study.findings import Findings, likeliest_operation, physics_checks
from gridstore.study.step import Step
from gridstore.study.tidy import tidy_scenarios


def _run(context: Context) -> Findings:
    net, scenarios = context.system.net, context.scenarios
    results = run_scenarios(
        net, scenarios.shared_profiles, scenarios.reduced_by_element, **context.scenario_keywords("scenarios")
    )
    tables = tidy_scenarios(results, net)
    overview = tables["scenarios"]
    cost, failure = None, None
    try:
        cost = results.expected_cost
    except GridstoreError as error:
        # The study goes on, so that the scenarios that did solve are saved.
        failure = error
        answer = f"{len(results.failures)} of {len(results)} scenarios have no solution, so there is no expected cost."
        headline = {}
    else:
        amount = format_money(cost, context.currency)
        answer = f"With each of {len(results)} scenarios known in advance, the expected cost is {amount}."
        headline = {"Expected cost": amount}
        overview = overview.drop(columns="error")
    return Findings(
        answer=answer,
        figures={"expected_cost": cost, "failed": len(results.failures)},
        tables=tables,
        headline=headline,
        sections=[Section("Each scenario by itself", [answer], table=overview)],
        checks=physics_checks(results),
        operation=likeliest_operation(results, net, "solved by itself"),
        failure=failure,
    )


STEP = Step(run=_run, needs_scenarios=lambda study: True)
