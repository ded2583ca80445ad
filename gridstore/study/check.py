"""Reading all that a study needs, without solving."""

from __future__ import annotations

from pathlib import Path

from gridstore.aliases import FilePath
from gridstore.study.context import Context
from gridstore.study.file import StudyFile, read_study
from gridstore.study.lookup import find_study
from gridstore.study.steps import STEPS

_COUNTED_TABLES = ("bus", "line", "trafo", "load", "gen", "sgen", "storage")


def needs_network(source: StudyFile) -> bool:
    return any(STEPS[name].needs_network for name in source.study.run)


def needs_scenarios(source: StudyFile) -> bool:
    return any(STEPS[name].needs_scenarios(source.study) for name in source.study.run)


def _describe_network(context: Context) -> str:
    counts = [f"{len(context.system.net[table])} {table}" for table in _COUNTED_TABLES]
    return f"network: {', '.join(counts)}"


def _describe_scenarios(context: Context) -> str:
    inputs, scenarios = context.scenario_inputs, context.scenarios
    step_count = len(scenarios.reduced_by_element.times)
    return f"scenarios: {len(inputs)} of {len(scenarios.full_by_driver):,}, with {step_count} steps"


def check_inputs(context: Context) -> list[str]:
    """Read all that the steps will need, and describe it: the net, then its scenarios, then what needs neither."""
    study = context.source.study
    steps = [STEPS[name] for name in sorted(set(study.run))]
    lines = []
    if needs_network(context.source):
        lines.append(_describe_network(context))
    for step in steps:
        if step.needs_network:
            step.check_net(context.system.net)
    for step in steps:
        if step.needs_network and not step.needs_scenarios(study):
            lines += step.check_inputs(context)
    if needs_scenarios(context.source):
        lines.append(_describe_scenarios(context))
    for step in steps:
        if step.needs_scenarios(study):
            lines += step.check_inputs(context)
    for step in steps:
        if not step.needs_network:
            lines += step.check_inputs(context)
    return lines


def check_study(study: FilePath) -> list[str]:
    """Validate a study and its data without solving; return what was read and assumed."""
    context = Context(read_study(find_study(Path(study))))
    return [*check_inputs(context), *context.source.notes]
