"""Trying a plan on scenarios that it was not sized on."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gridstore.errors import InfeasibleError, SolverError
from gridstore.parallel.progress import progress_stage
from gridstore.scenarios.sets import ScenarioSet
from gridstore.sizing.plan import Evaluation
from gridstore.study.amounts import format_number
from gridstore.study.context import Context
from gridstore.study.sizing.advice import Advice


@dataclass(frozen=True)
class UnseenTest:
    """What the scenarios that `unseen` asks for add to the answer, the report and the summary."""

    caveats: list[str] = field(default_factory=list)
    paragraphs: list[str] = field(default_factory=list)
    figures: dict[str, object] = field(default_factory=dict)


def describe_evaluation(advice: Advice, evaluation: Evaluation, where: str) -> str:
    """The saving with its interval, and a warning if that includes zero. `where` follows the word "On"."""
    sentence = f"On {where}, it {advice.saves(evaluation.annual_saving)} a year"
    low, high = evaluation.annual_saving_interval
    if not np.isfinite([low, high]).all():
        return f"{sentence}."
    sentence += f" (95 % interval {format_number(low)} to {advice.money(high)})."
    return f"{sentence} That interval includes zero, so it may not pay." if includes_zero(evaluation) else sentence


def includes_zero(evaluation: Evaluation) -> bool:
    low, high = evaluation.annual_saving_interval
    return -np.inf < low <= 0 <= high


def try_unseen(context: Context, advice: Advice, others: ScenarioSet | None, noun: str) -> UnseenTest:
    """`noun` is what the `others` are, in the plural."""
    if others is None:
        return UnseenTest()
    try:
        with progress_stage(f"other {noun}"):
            evaluation = advice.plan.evaluate(others, workers=context.workers, progress=context.progress)
    except (InfeasibleError, SolverError) as error:
        # The sizing still stands for its own scenarios, and this is what the test is there to find.
        return UnseenTest(
            caveats=[f"But no solution was found for some {noun} that it was not sized on. Size on more of them."],
            paragraphs=[str(error).replace(" `failures` has each one's error.", "")],
            figures={"unseen_error": str(error)},
        )
    if not advice.builds_any or np.isnan(evaluation.annual_saving):
        return UnseenTest(paragraphs=[f"Each of {len(others)} other {noun} has a solution too."])
    sentence = describe_evaluation(advice, evaluation, f"{len(others)} other {noun}")
    figures: dict[str, object] = {
        "unseen_saving_interval": evaluation.annual_saving_interval,
        "unseen_saving": evaluation.annual_saving,
    }
    if includes_zero(evaluation):
        return UnseenTest(caveats=[sentence], figures=figures)
    return UnseenTest(paragraphs=[sentence], figures=figures)
