"""What the sized batteries save when each day is planned on forecasts."""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from gridstore.errors import InfeasibleError, SolverError
from gridstore.net_type import pandapowerNet
from gridstore.opf.result import Result, case_of
from gridstore.parallel.progress import progress_stage
from gridstore.planning.problem import run_opf
from gridstore.planning.rolling import run_rolling_opf
from gridstore.sizing.candidates import HOURS_PER_YEAR
from gridstore.study.amounts import format_number
from gridstore.study.context import Context
from gridstore.study.forecasts import LOOKAHEAD_H, WINDOW_H
from gridstore.study.missing_limits import in_a_setting
from gridstore.study.sizing.advice import Advice
from gridstore.study.tidy import element_label
from gridstore.study.year import profiles_of


@dataclass(frozen=True)
class RunOnForecasts:
    """The outcome of the run without foresight. With its defaults, it stands for a run that was not made.

    Attributes:
        caveats: The forecasts that were used, and what came of them if that is no saving.
        result: The operation, if it has a solution.
        annual_cost: The investment plus a year of that operation.
        annual_saving: Against the same run without the batteries; NaN if either has no solution.
        error: Why there is no result.
    """

    caveats: tuple[str, ...] = ()
    result: Result | None = None
    annual_cost: float = np.nan
    annual_saving: float = np.nan
    error: str | None = None

    def clause(self, advice: Advice) -> str:
        """The words that follow the saving with perfect foresight."""
        saving = self.annual_saving
        if np.isnan(saving):
            return " with perfect foresight"
        outcome = f"and {advice.money(saving)}" if saving >= 0 else f"but loses {advice.money(-saving)}"
        return f" with perfect foresight, {outcome} without"

    def headline(self, advice: Advice, saving_with_foresight: float) -> dict[str, str]:
        savings = {"Saving a year": saving_with_foresight, "Without foresight": self.annual_saving}
        return {label: advice.money(saving) for label, saving in savings.items() if saving and np.isfinite(saving)}

    def figures(self) -> dict[str, object]:
        return {
            "annual_cost_without_foresight": self.annual_cost,
            "annual_saving_without_foresight": self.annual_saving,
            "without_foresight_error": self.error,
        }

    def paragraphs(self) -> list[str]:
        return f"Without foresight: {self.error}".split("\n") if self.error else []


def check_forecasts(context: Context) -> list[str]:
    """Check the forecasts as the run will, and describe them."""
    if not context.sizing.without_foresight:
        return []
    context.check_profiles(profiles_of(context.system, context.year, context.forecasts.values))
    context.source.note(
        f"Without foresight, the batteries are planned every {WINDOW_H} hours for the next {WINDOW_H + LOOKAHEAD_H}. "
        "The grid then meets the actual values, and they leave their plan only as far as its limits demand."
    )
    return [context.forecasts.description]


def _roll(context: Context, net: pandapowerNet, checkpoint: str) -> Result:
    system, year = context.system, context.year
    return run_rolling_opf(
        net,
        profiles_of(system, year, year.values),
        forecasts=profiles_of(system, year, context.forecasts.values),
        window_h=WINDOW_H,
        lookahead_h=LOOKAHEAD_H,
        **context.scenario_keywords(checkpoint),
    )


def _has_other_ties(result: Result, advice: Advice) -> bool:
    """Whether ramps or other batteries tie the steps together. If not, the grid alone gains nothing by foresight."""
    case = case_of(result)
    has_ramps = bool(np.isfinite(case.units.ramp_mw_per_h).any())
    return has_ramps or len(case.stores) > len(advice.plan.sizes)


def _cost_without_batteries(context: Context, advice: Advice, on_forecasts: bool) -> float:
    """The cost of the data with none of the plan's batteries; NaN if there is no solution."""
    system, year = context.system, context.year
    net = copy.deepcopy(advice.given_net)
    net.storage.loc[advice.plan.sizes.index, "in_service"] = False
    try:
        with progress_stage("without a battery"), in_a_setting("without the plan's batteries"):
            if on_forecasts:
                return _roll(context, net, "no-battery").cost
            return run_opf(net, profiles_of(system, year, year.values), **context.scenario_keywords("no-battery")).cost
    except (InfeasibleError, SolverError):
        return np.nan


def _describe_failure(error: InfeasibleError | SolverError, net: pandapowerNet) -> str:
    if isinstance(error, SolverError):
        return "On those forecasts the solver failed, so there is no saving without foresight."
    finding = "On those forecasts no solution was found"
    if error.violations is not None and len(error.violations):
        worst = error.violations.iloc[0]
        excess = f"{format_number(abs(worst.amount))} {worst.unit}"
        element = element_label(net, worst.element, worst["index"])
        finding += f": {element} would be {excess} beyond a limit at {worst.time}"
    return f"{finding}. The grid needs a larger battery than this, or better forecasts."


def run_on_forecasts(context: Context, advice: Advice, known_cost_without: float | None = None) -> RunOnForecasts:
    """Run the plan through the study's data.

    `known_cost_without` is the cost of that data with perfect foresight and none of the plan's batteries.
    """
    if not (context.sizing.without_foresight and advice.builds_any):
        return RunOnForecasts()
    description = context.forecasts.description
    try:
        with progress_stage("without foresight"), in_a_setting("without foresight"):
            result = _roll(context, advice.sized_net, "forecasts")
    except (InfeasibleError, SolverError) as error:
        # The sizing still stands, and this is what the run is there to find.
        return RunOnForecasts((description, _describe_failure(error, advice.given_net)), error=str(error))

    cost_without = known_cost_without
    is_tied = _has_other_ties(result, advice)
    if cost_without is None or is_tied:
        cost_without = _cost_without_batteries(context, advice, on_forecasts=is_tied)
    times_a_year = HOURS_PER_YEAR / context.year.hours
    annual_cost = advice.plan.annual_investment + times_a_year * result.cost
    caveats = [description]
    if np.isnan(cost_without):
        caveats.append(
            f"On those forecasts a year costs {advice.money(annual_cost)}, against "
            f"{advice.money(advice.plan.annual_cost)} as sized, and has no solution without the battery."
        )
    return RunOnForecasts(tuple(caveats), result, annual_cost, times_a_year * cost_without - annual_cost)
