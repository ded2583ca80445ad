"""The step `sizing`: which batteries to build, and what they save. `study/sizing/` has its parts."""

from __future__ import annotations

from functools import partial

from gridstore.study.context import Context
from gridstore.study.findings import Findings
from gridstore.study.scenario_sources import sizes_on_scenarios
from gridstore.study.sizing import on_scenarios, on_year
from gridstore.study.step import Step, require_battery


def _check_inputs(context: Context) -> list[str]:
    return on_year.check(context) if context.sizing.on == "year" else on_scenarios.check(context)


def _run(context: Context) -> Findings:
    return on_year.run(context) if context.sizing.on == "year" else on_scenarios.run(context)


STEP = Step(
    run=_run,
    needs_scenarios=sizes_on_scenarios,
    check_net=partial(require_battery, "sizing"),
    check_inputs=_check_inputs,
)
