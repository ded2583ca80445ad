"""The step `opf`: the cheapest operation over the study's horizon."""

from __future__ import annotations

from gridstore.planning.problem import run_opf
from gridstore.study.context import Context
from gridstore.study.findings import Findings, operation_findings
from gridstore.study.step import Step


def _check_inputs(context: Context) -> list[str]:
    return [f"opf: {context.check_profiles(context.horizon_profiles)}"]


def _run(context: Context) -> Findings:
    system = context.system
    profiles = context.horizon_profiles
    result = run_opf(system.net, profiles, workers=context.workers, progress=context.progress, **system.options)
    description = f"the optimum for the series from {result.times[0]:%Y-%m-%d %H:%M}"
    return operation_findings(result, system.net, "The cheapest operation", description, context.currency)


STEP = Step(run=_run, check_inputs=_check_inputs)
