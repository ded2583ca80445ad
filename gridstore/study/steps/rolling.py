"""The step `rolling`: a long horizon, solved window by window."""

from __future__ import annotations

from gridstore.planning.rolling import run_rolling_opf
from gridstore.study.context import Context
from gridstore.study.findings import Findings, operation_findings
from gridstore.study.step import Step


def _check_inputs(context: Context) -> list[str]:
    return [f"rolling: {context.check_profiles(context.long_profiles)}"]


def _run(context: Context) -> Findings:
    system = context.system
    spec = context.source.study.rolling
    result = run_rolling_opf(
        system.net, context.long_profiles, **spec.model_dump(exclude={"hours"}), **context.scenario_keywords("rolling")
    )
    description = f"the whole run, solved {spec.window_h:g} hours at a time"
    if spec.lookahead_h:
        description += f", looking {spec.lookahead_h:g} further"
    return operation_findings(result, system.net, "Window by window, the operation", description, context.currency)


STEP = Step(run=_run, check_inputs=_check_inputs)
