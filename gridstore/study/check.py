"""Reading all that a study needs, without solving."""

from __future__ import annotations

from pathlib import Path

from gridstore.aliases import FilePath
from gridstore.scenarios.checks import Key
from gridstore.study.assumptions import note_assumptions
from gridstore.study.context import Context
from gridstore.study.file import StudyFile, read_study
from gridstore.study.lookup import find_study
from gridstore.study.problems import Problems
from gridstore.study.step import Step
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


def _check_network_steps(context: Context, steps: list[Step], problems: Problems) -> list[str]:
    """Describe the net, then what needs no scenarios, then the scenarios and what needs them."""
    study = context.source.study
    lines = [_describe_network(context)]
    for step in steps:
        with problems.collected():
            step.check_net(context.system.net)
            if not step.needs_scenarios(study):
                lines += step.check_inputs(context)
    set_by_scenarios: list[Key] = []
    if needs_scenarios(context.source):
        lines.append(_describe_scenarios(context))
        set_by_scenarios = list(context.scenarios.reduced_by_element.keys())
    for step in steps:
        if step.needs_scenarios(study):
            with problems.collected():
                step.check_net(context.system.net)
                lines += step.check_inputs(context)
    if not problems.found:
        note_assumptions(context.system, set_by_scenarios)
    return lines


def check_inputs(context: Context) -> list[str]:
    """Read all that the steps will need, and describe it. The error lists every problem that is found."""
    steps = [STEPS[name] for name in sorted(set(context.source.study.run))]
    lines, problems = [], Problems()
    if needs_network(context.source):
        with problems.collected():
            lines += _check_network_steps(context, [step for step in steps if step.needs_network], problems)
    for step in steps:
        if not step.needs_network:
            with problems.collected():
                lines += step.check_inputs(context)
    problems.raise_any()
    return lines


def check_study(study: FilePath) -> list[str]:
    """Validate a study and its data without solving; return what was read and assumed."""
    context = Context(read_study(find_study(Path(study))))
    return [*check_inputs(context), *context.source.notes]
