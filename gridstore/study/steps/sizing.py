"""The step `sizing`: which batteries to build, and how they fare on other scenarios."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from gridstore.errors import InfeasibleError, SolverError
from gridstore.net_type import pandapowerNet
from gridstore.report import plots
from gridstore.report.page import Plot, Section
from gridstore.sizing.candidates import read_candidates
from gridstore.sizing.plan import Plan
from gridstore.sizing.search import size_bes
from gridstore.study.context import Context
from gridstore.study.findings import DrawingRank, Findings, format_number, likeliest_operation, physics_checks
from gridstore.study.schema import Sizing
from gridstore.study.step import Step, require_battery
from gridstore.study.tidy import element_names, tidy_scenarios

NEGLIGIBLE_COST_PER_YEAR = 1e-3  # of one MW and one MWh together
SIZE_LIMIT_TOLERANCE = 1e-4  # a size within this share of its upper limit has reached it
# Where the curve of cost against size has its points.
MULTIPLES_OF_BEST_SIZE = (0, 0.5, 1, 1.5, 2)
SHARES_OF_SIZE_LIMIT = (0, 0.05, 0.15, 0.3)


@dataclass(frozen=True)
class _OutOfSampleTest:
    """What trying the plan on other scenarios adds to the answer, the report and the summary."""

    caveat: str = ""
    paragraphs: list[str] = field(default_factory=list)
    figures: dict[str, object] = field(default_factory=dict)


def _spec(context: Context) -> Sizing:
    spec = context.source.study.sizing
    assert spec is not None  # the schema requires the table of a step that is run
    return spec


def _check_net(net: pandapowerNet) -> None:
    require_battery("sizing", net)


def _check_inputs(context: Context) -> list[str]:
    spec = _spec(context)
    candidates = context.system.batteries or None
    rules = spec.model_dump(include={"budget_per_year", "min_duration_h", "max_duration_h"})
    read_candidates(context.scenario_inputs, candidates, spec.cost_per_mw_year, spec.cost_per_mwh_year, **rules)
    return []


def _builds_any(plan: Plan) -> bool:
    return bool(plan.sizes.to_numpy().any())


def _advice_to_build(plan: Plan, built: pd.DataFrame) -> str:
    sites = " and ".join(
        f"{format_number(site.max_p_mw)} MW / {format_number(site.max_e_mwh)} MWh at bus {site.bus}"
        for site in built.itertuples()
    )
    if np.isnan(plan.annual_saving):
        return f"Build {sites}: the grid has no solution without it."
    return f"Build {sites}: that saves {format_number(plan.annual_saving)} a year after its own cost."


def _advice_not_to_build(plan: Plan) -> str:
    best_site = plan.break_even.sum(axis=1).idxmax()
    per_mw, per_mwh = plan.break_even.loc[best_site]
    if per_mw + per_mwh > NEGLIGIBLE_COST_PER_YEAR:
        costs = f"{format_number(per_mw)} per MW-year and {format_number(per_mwh)} per MWh-year"
        return f"No battery pays at these costs; one would below {costs}."
    return "No battery pays at any cost, as prices differ too little to cover its losses."


def _notes_on_size_limits(plan: Plan, size_limits: pd.DataFrame) -> list[str]:
    at_limit = (plan.sizes >= size_limits * (1 - SIZE_LIMIT_TOLERANCE)).any(axis=1)
    return [f"Storage {label} is as large as allowed; a larger one may pay more." for label in at_limit.index[at_limit]]


def _test_out_of_sample(plan: Plan, context: Context) -> _OutOfSampleTest:
    others = context.scenarios.out_of_sample_by_element
    if others is None or not _builds_any(plan):
        return _OutOfSampleTest()
    try:
        evaluation = plan.evaluate(others, workers=context.workers, progress=context.progress)
    except (InfeasibleError, SolverError) as error:
        # The sizing still stands for the kept scenarios, and this is what the test is there to find.
        return _OutOfSampleTest(
            caveat=" But with it, no solution was found for some scenarios that it was not sized on.",
            paragraphs=[
                str(error).replace(" `failures` has each one's error.", ""),
                "Raise `keep`, so that the sizing sees such scenarios.",
            ],
            figures={"unseen_error": str(error)},
        )
    interval = evaluation.annual_saving_interval
    if not np.isfinite(interval).all():
        return _OutOfSampleTest()
    low, high = interval
    paragraph = (
        f"On {len(evaluation.operation)} scenarios that it was not sized on, it saves "
        f"{format_number(evaluation.annual_saving)} a year "
        f"(95 % interval {format_number(low)} to {format_number(high)})."
    )
    return _OutOfSampleTest(
        paragraphs=[paragraph], figures={"unseen_saving_interval": interval, "unseen_saving": evaluation.annual_saving}
    )


def _cost_against_size(plan: Plan, size_limits: pd.DataFrame) -> pd.DataFrame:
    """The annual cost at multiples of the best sizes, or at shares of the upper limits if nothing is built."""
    if _builds_any(plan):
        trial_sizes = [multiple * plan.sizes for multiple in MULTIPLES_OF_BEST_SIZE]
    else:
        trial_sizes = [share * size_limits for share in SHARES_OF_SIZE_LIMIT]
    rows = []
    for sizes in trial_sizes:
        allowed = sizes.clip(upper=size_limits)
        power_mw, energy_mwh = allowed.sum()
        rows.append((power_mw, energy_mwh, plan.annual_cost_at(allowed)))
    curve = pd.DataFrame(rows, columns=["max_p_mw", "max_e_mwh", "annual_cost"])
    return curve.drop_duplicates(["max_p_mw", "max_e_mwh"])


def _sizes_by_site(plan: Plan, net: pandapowerNet) -> pd.DataFrame:
    index = plan.sizes.index
    sites = {"storage": index, "name": element_names(net, "storage", index), "bus": net.storage.bus[index]}
    return pd.DataFrame(sites).join(plan.sizes)


def _headline(plan: Plan) -> dict[str, str]:
    power_mw, energy_mwh = plan.sizes.sum()
    return {
        "Power": f"{format_number(power_mw)} MW",
        "Energy": f"{format_number(energy_mwh)} MWh",
        "Investment a year": format_number(plan.annual_investment),
        "Total cost a year": format_number(plan.annual_cost),
    }


def _findings(plan: Plan, context: Context) -> Findings:
    sized_net = copy.deepcopy(context.system.net)
    size_limits = sized_net.storage.loc[plan.sizes.index, plan.sizes.columns].astype(float)
    plan.apply(sized_net)
    sizes = _sizes_by_site(plan, sized_net)

    built = sizes[sizes.max_p_mw > 0]
    advice = _advice_not_to_build(plan) if built.empty else _advice_to_build(plan, built)
    limit_notes = [] if built.empty else _notes_on_size_limits(plan, size_limits)
    figures = {
        "annual_cost": plan.annual_cost,
        "annual_investment": plan.annual_investment,
        "annual_saving": plan.annual_saving,
        "sizes": sizes.to_dict("records"),
        "break_even": plan.break_even.reset_index(names="storage").to_dict("records"),
    }
    test = _test_out_of_sample(plan, context)
    curve = _cost_against_size(plan, size_limits)
    section = Section(
        "Battery size",
        paragraphs=[*limit_notes, *test.paragraphs],
        plots=[Plot("Cost against size", partial(plots.cost_against_size, curve))],
        table=sizes.rename(columns={"max_p_mw": "power_mw", "max_e_mwh": "energy_mwh"}),
    )
    return Findings(
        answer=advice + test.caveat,
        figures=figures | test.figures,
        tables=tidy_scenarios(plan.operation, sized_net) | {"sizes": sizes, "cost_against_size": curve},
        headline=_headline(plan),
        section=section,
        checks=physics_checks(plan.operation),
        operation=likeliest_operation(plan.operation, sized_net, "with the batteries as sized", DrawingRank.RESIZED),
    )


def _run(context: Context) -> Findings:
    spec = _spec(context)
    plan = size_bes(
        context.system.net,
        context.scenarios.shared_profiles,
        context.scenarios.reduced_by_element,
        candidates=context.system.batteries or None,
        **spec.model_dump(exclude={"unseen"}),
        **context.scenario_keywords("sizing"),
    )
    context.source.note(
        "For sizing, the scenarios stand for the whole year, each known a day ahead. A battery costs "
        f"{format_number(spec.cost_per_mw_year)} per MW-year and {format_number(spec.cost_per_mwh_year)} per MWh-year."
    )
    return _findings(plan, context)


STEP = Step(run=_run, needs_scenarios=True, check_net=_check_net, check_inputs=_check_inputs)
