"""The step `two_stage`: one battery schedule for all scenarios."""

from __future__ import annotations

import numpy as np

from gridstore.planning.stochastic import StochasticResult, run_stochastic_opf
from gridstore.report.page import Section
from gridstore.study.amounts import format_money
from gridstore.study.context import Context
from gridstore.study.findings import Findings, likeliest_operation, physics_checks
from gridstore.study.step import Step
from gridstore.study.tidy import tidy_scenarios


def _comparison(results: StochasticResult, currency: str | None) -> str:
    """The shared schedule against perfect foresight, and against planning for the mean."""
    saving = format_money(results.value_of_perfect_information, currency)
    foresight = f"Knowing the scenario in advance would save {saving}."
    extra_cost = results.value_of_stochastic_solution
    if np.isfinite(extra_cost):
        return f"{foresight} The schedule for the mean scenario would cost {format_money(extra_cost, currency)} more."
    return f"{foresight} The schedule for the mean scenario would fail in some scenario."


def _run(context: Context) -> Findings:
    net, scenarios = context.system.net, context.scenarios
    results = run_stochastic_opf(
        net,
        scenarios.shared_profiles,
        scenarios.reduced_by_element,
        **context.source.study.two_stage.model_dump(),
        **context.scenario_keywords("two_stage"),
    )
    cost = format_money(results.expected_cost, context.currency)
    answer = f"With one battery schedule for all scenarios, the expected cost is {cost}."
    return Findings(
        answer=answer,
        figures={
            "expected_cost": results.expected_cost,
            "objective": results.objective,
            "value_of_perfect_information": results.value_of_perfect_information,
            "value_of_stochastic_solution": results.value_of_stochastic_solution,
        },
        tables=tidy_scenarios(results, net),
        headline={"Expected cost": cost},
        sections=[Section("One schedule for all scenarios", [answer, _comparison(results, context.currency)])],
        checks=physics_checks(results),
        operation=likeliest_operation(results, net, "under the shared battery schedule"),
    )


STEP = Step(run=_run, needs_scenarios=lambda study: True)
