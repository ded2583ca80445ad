"""Sizing on the kept scenarios, and trying the plan on all of them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.errors import GridstoreError, GridstoreWarning, InfeasibleError, SolverError
from gridstore.parallel.progress import progress_stage
from gridstore.planning.runs import run_scenarios
from gridstore.report import plots
from gridstore.report.page import Plot, Section
from gridstore.scenarios.sets import ScenarioSet
from gridstore.sizing.plan import Evaluation
from gridstore.study.context import Context
from gridstore.study.findings import DrawingRank, Findings, likeliest_operation, physics_checks
from gridstore.study.scenario_sources import by_element
from gridstore.study.sizing.advice import Advice, check_candidates, size
from gridstore.study.sizing.foresight import RunOnForecasts, check_forecasts, run_on_forecasts
from gridstore.study.sizing.unseen import describe_evaluation, includes_zero, try_unseen
from gridstore.study.tidy import tidy_scenarios
from gridstore.study.year import missing_seasons

MAX_TRIED_PATHS = 366  # of a wind model's, which are independent draws, so that the first ones are a fair sample


@dataclass(frozen=True)
class _Trial:
    """A plan, and how it fares on all the scenarios.

    Attributes:
        advice: The last plan that was found.
        tried: The scenarios that it was tried on; None if it was sized on all there are.
        added: Those that it was sized on besides the kept ones.
        evaluation: Its figures over all that were tried, if each has a solution.
        failures: Otherwise the errors of those that have none.
    """

    advice: Advice
    tried: ScenarioSet | None
    added: list[Label]
    evaluation: Evaluation | None
    failures: dict[Label, GridstoreError]


def _is_history(context: Context) -> bool:
    return context.source.study.scenarios.source == "history"


def _missing_seasons(context: Context) -> str | None:
    """None too if the scenarios have no dates to tell by."""
    scenarios = context.scenarios.full_by_driver
    times = pd.to_datetime(scenarios.probabilities.index) if _is_history(context) else scenarios.times
    return missing_seasons(times) if isinstance(times, pd.DatetimeIndex) else None


def check(context: Context) -> list[str]:
    check_candidates(context, context.scenario_inputs)
    if seasons := _missing_seasons(context):
        warnings.warn(seasons, GridstoreWarning, stacklevel=2)
    context.source.note("For sizing, the scenarios stand for the whole year, each known a day ahead.")
    if _is_history(context):
        return check_forecasts(context)
    context.source.note("There is no saving without foresight, which needs consecutive days of measured data.")
    return []


def _scenarios_to_try(context: Context) -> ScenarioSet | None:
    full = context.scenarios.full_by_driver
    if len(full) == len(context.scenarios.reduced_by_driver):
        return None
    labels = full.probabilities.index[full.probabilities > 0]
    if context.source.study.scenarios.source == "model":
        labels = labels[:MAX_TRIED_PATHS]
    return by_element(context.system, full.select(labels))


def _kept_and_added(context: Context, added: list[Label]) -> ScenarioSet:
    """An added scenario stands for itself alone, and the kept ones share the rest as before."""
    full, kept = context.scenarios.full_by_driver, context.scenarios.reduced_by_driver
    own = full.probabilities[added]
    probabilities = pd.concat([kept.probabilities * (1 - own.sum()), own])
    series = {key: full[key][probabilities.index] for key in list(full.keys())}
    return by_element(context.system, ScenarioSet(series, probabilities))


def _failures(context: Context, advice: Advice, scenarios: ScenarioSet) -> dict[Label, GridstoreError]:
    keywords = context.scenario_keywords("sizing")
    keywords["checkpoint"] = None
    with warnings.catch_warnings(action="ignore", category=GridstoreWarning):
        return run_scenarios(advice.sized_net, context.scenarios.shared_profiles, scenarios, **keywords).failures


def _size_until_all_solve(context: Context) -> _Trial:
    """Size on the kept scenarios; then add those that have no solution with the plan, and size again."""
    net, scenarios = context.system.net, context.scenarios
    advice = size(context, net, scenarios.shared_profiles, scenarios.reduced_by_element, "sizing")
    tried = _scenarios_to_try(context)
    added: list[Label] = []
    if tried is None:
        return _Trial(advice, None, added, None, {})
    for attempt in count(2):
        with progress_stage("trying the plan"):
            try:
                evaluation = advice.plan.evaluate(tried, workers=context.workers, progress=context.progress)
                return _Trial(advice, tried, added, evaluation, {})
            except (InfeasibleError, SolverError):
                failures = _failures(context, advice, tried)
                if not failures:
                    raise
        new = [label for label in failures if label not in advice.plan.operation]
        if not new:
            break
        try:
            enlarged = _kept_and_added(context, added + new)
            advice = size(context, net, scenarios.shared_profiles, enlarged, f"sizing-{attempt}")
        except (InfeasibleError, SolverError):
            # No allowed size serves them. The plan still stands for the others, and the answer says so.
            break
        added += new
    return _Trial(advice, tried, added, None, failures)


def _where_tried(context: Context, tried: ScenarioSet) -> str:
    total = len(context.scenarios.full_by_driver)
    noun = "days" if _is_history(context) else "scenarios"
    return f"all {total:,} {noun}" if len(tried) == total else f"{len(tried):,} of the {total:,} {noun}"


def _trial_caveats(context: Context, trial: _Trial) -> list[str]:
    if trial.tried is None:
        return []
    advice, evaluation = trial.advice, trial.evaluation
    where = _where_tried(context, trial.tried)
    caveats = []
    if trial.failures:
        caveats.append(
            f"But no solution was found for some scenarios that it was not sized on: {len(trial.failures)} of "
            f"{len(trial.tried):,}, such as {next(iter(trial.failures))}. Sizing again with them found none either."
        )
    if trial.added:
        caveats.append(
            f"Tried on {where}, the first sizes left {len(trial.added)} without a solution, such as {trial.added[0]}. "
            "Those were added to the kept ones, and the batteries sized again."
        )
    if evaluation and advice.builds_any and np.isfinite(evaluation.annual_saving):
        if includes_zero(evaluation):
            caveats.append(describe_evaluation(advice, evaluation, where))
        if np.isfinite(advice.plan.annual_saving):
            sized_on, saves = len(advice.plan.operation), advice.saves(advice.plan.annual_saving)
            caveats.append(f"On the {sized_on} that it was sized on, it {saves} a year.")
    if _is_history(context):
        caveats.append('Kept days miss the rare hours in which a battery earns most; on = "year" sizes on all of them.')
    return caveats


def _trial_figures(trial: _Trial) -> dict[str, object]:
    if trial.tried is None:
        return {}
    figures: dict[str, object] = {"tried": len(trial.tried), "added": trial.added, "failed": list(trial.failures)}
    if trial.evaluation:
        figures["annual_cost_on_all"] = trial.evaluation.annual_cost
        figures["annual_saving_on_all"] = trial.evaluation.annual_saving
        figures["annual_saving_on_all_interval"] = trial.evaluation.annual_saving_interval
    return figures


def _leading_saving(context: Context, trial: _Trial) -> tuple[float, str]:
    """The saving on the most scenarios that have one, and the words that say on which."""
    plan = trial.advice.plan
    if trial.tried is None:
        return plan.annual_saving, ""
    if trial.evaluation is None:
        return plan.annual_saving, f" on the {len(plan.operation)} scenario(s) that it was sized on"
    return trial.evaluation.annual_saving, f" on {_where_tried(context, trial.tried)}"


def run(context: Context) -> Findings:
    trial = _size_until_all_solve(context)
    advice, plan = trial.advice, trial.advice.plan
    saving, condition = _leading_saving(context, trial)
    unseen = try_unseen(context, advice, context.scenarios.out_of_sample_by_element, "scenarios")
    seasons = _missing_seasons(context)
    caveats = [*_trial_caveats(context, trial), *([seasons] if seasons else []), *advice.caveats()]
    paragraphs = [f"Scenario {label}: {error}" for label, error in list(trial.failures.items())[:1]]
    figures = advice.figures() | _trial_figures(trial) | unseen.figures
    if not trial.failures:
        caveats += unseen.caveats
        paragraphs += unseen.paragraphs

    forecast_run = RunOnForecasts()
    if _is_history(context) and not trial.failures:
        forecast_run = run_on_forecasts(context, advice)
    if forecast_run.caveats:
        condition += forecast_run.clause(advice)
        caveats += [*forecast_run.caveats, f"That run carries the level from day to day. {context.year.describe()}"]
        figures |= forecast_run.figures()
    if plan.gap:
        caveats.append(advice.describe_gap())
        figures["gap"] = plan.gap

    curve = advice.cost_against_size()
    draw_curve = partial(plots.cost_against_size, curve, currency=advice.currency)
    curve_plot = Plot("Cost against size", draw_curve, "On the scenarios sized on.")
    net = advice.sized_net
    return Findings(
        answer=advice.answer(saving, condition),
        answer_if_limits_missing=advice.answer_if_limits_missing(),
        caveats=caveats,
        figures=figures,
        tables=tidy_scenarios(plan.operation, net) | {"sizes": advice.sites, "cost_against_size": curve},
        headline=advice.headline() | forecast_run.headline(advice, saving),
        sections=[Section("Battery size", paragraphs + forecast_run.paragraphs(), [curve_plot], advice.report_table)],
        checks=physics_checks(plan.operation),
        operation=likeliest_operation(plan.operation, net, "with the batteries as sized", DrawingRank.RESIZED),
    )
