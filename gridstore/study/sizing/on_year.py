"""Sizing on consecutive steps: the measured ones, or the same with years of wind from a model."""

from __future__ import annotations

import copy
import warnings
from functools import partial

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning
from gridstore.net_type import pandapowerNet
from gridstore.opf.result import Result
from gridstore.parallel.progress import progress_stage
from gridstore.planning.inputs import read_inputs, read_setup
from gridstore.report import plots
from gridstore.report.page import Plot, Section
from gridstore.sizing.plan import operation_without
from gridstore.study.context import Context
from gridstore.study.findings import DrawingRank, DrawnOperation, Findings, physics_checks, schedule_table
from gridstore.study.sizing.advice import Advice, check_candidates, size
from gridstore.study.sizing.foresight import check_forecasts, run_on_forecasts
from gridstore.study.sizing.unseen import try_unseen
from gridstore.study.tidy import element_label, tidy
from gridstore.study.year import Year, missing_seasons, profiles_of

_SCHEDULE_COLUMNS = ["load_mw", "sgen_mw", "gen_and_ext_grid_mw", "charging_mw", "stored_mwh", "price"]
_ESTIMATE_CAPTION = (
    "Apart from the plan and no battery at all, the points are lower estimates, as each true one takes a year's solve."
    " If the grid needs a battery, smaller sizes are left out."
)


def _with_free_start(context: Context) -> pandapowerNet:
    """The study's net, in which a cyclic `[[battery]]` chooses its starting level unless it states one."""
    net = copy.deepcopy(context.system.net)
    for label, spec in zip(context.system.batteries, context.source.study.battery, strict=True):
        if "soc_percent" not in spec.model_fields_set and spec.to_battery().terminal == "cyclic":
            net.storage.loc[label, "soc_percent"] = np.nan
            storage = element_label(net, "storage", label)
            context.source.note(f"For sizing, {storage} chooses its starting level, and ends there.")
    return net


def _describe_data(context: Context) -> list[str]:
    sentences = [context.year.describe()]
    if count := context.sizing.sampled_years:
        sentences.append(
            f"The sizes, and the saving with foresight, are for {count} paths of wind over that time, from a model of "
            "the whole record. The wind is then unrelated to load and price. Without foresight it is the measured one."
        )
    return sentences


def check(context: Context) -> list[str]:
    system, year = context.system, context.year
    sampled, _ = context.sampled_years
    setup = read_setup(_with_free_start(context), profiles_of(system, year, year.values), system.options)
    check_candidates(context, read_inputs(setup, sampled))
    if seasons := missing_seasons(year.values.index):
        warnings.warn(seasons, GridstoreWarning, stacklevel=2)
    context.source.note("For sizing, every hour of the data counts alike, and costs are scaled to 8,760 hours.")
    lines = [f"sizing: {len(year.values):,} steps from {year.values.index[0]}", *_describe_data(context)]
    return lines + check_forecasts(context)


def _schedule(advice: Advice, result: Result, without: Result | None, on_forecasts: Result | None) -> pd.DataFrame:
    """One row for each step. A row for each bus as well would run to millions."""
    table = schedule_table(result, advice.sized_net).set_axis(_SCHEDULE_COLUMNS, axis=1)
    table["curtailed_mw"] = result["sgen", "curtailed_mw"].sum(axis=1)
    table["cost"] = result.costs.sum(axis=1)
    if without is not None:
        table["cost_without_battery"] = without.costs.sum(axis=1)
    if on_forecasts is not None:
        table["charging_mw_without_foresight"] = on_forecasts["storage", "p_mw"].sum(axis=1)
        table["cost_without_foresight"] = on_forecasts.costs.sum(axis=1)
    return table.reset_index(names="time")


def _year_section(advice: Advice, result: Result, without: Result | None, description: str) -> Section:
    drawn = [Plot("Duration curves", partial(plots.duration_curves, result, without))]
    if advice.builds_any:
        investment, currency = advice.plan.annual_investment, advice.currency
        drawn = [
            Plot("Battery power by day and hour", partial(plots.power_by_day_and_hour, result)),
            Plot("Saving by month", partial(plots.saving_by_month, result, without, investment, currency=currency)),
            *drawn,
            Plot("The week that sets the size", partial(plots.sizing_week, result, investment, currency=currency)),
        ]
    return Section("The year", [f"This is {description}."], drawn)


def _data_figures(year: Year) -> dict[str, object]:
    return {
        "hours": year.hours,
        "filled_hours": year.filled_hours,
        "left_out_hours": year.left_out_hours,
        "stretches": year.stretches,
    }


def run(context: Context) -> Findings:
    year = context.year
    sampled, other_years = context.sampled_years
    advice = size(context, _with_free_start(context), profiles_of(context.system, year, year.values), sampled, "sizing")
    plan = advice.plan
    label = next(iter(plan.operation))
    result = plan.operation[label]
    with progress_stage("without a battery"):
        no_battery = operation_without(plan)
    without = None if label in no_battery.failures else no_battery[label]
    known_cost_without = float(no_battery.costs[label]) if sampled is None else None
    forecast_run = run_on_forecasts(context, advice, known_cost_without)
    unseen = try_unseen(context, advice, other_years, "paths of wind")

    seasons = missing_seasons(year.values.index)
    caveats = [
        *([seasons] if seasons else []),
        *advice.caveats(),
        *unseen.caveats,
        *_describe_data(context),
        *forecast_run.caveats,
        advice.describe_gap(),
    ]
    curve = advice.cost_against_size()
    # A year is not solved at the smaller sizes, so a missing cost there does not mean that there is no solution.
    curve = curve[curve.annual_cost.notna() | (curve.max_e_mwh == 0)]
    draw_curve = partial(plots.cost_against_size, curve, currency=advice.currency)
    curve_plot = Plot("Cost against size", draw_curve, _ESTIMATE_CAPTION)
    span = "the data" if sampled is None else "the first path of wind"
    description = f"the operation over {span}, with the batteries as sized and perfect foresight"
    sections = [
        Section("Battery size", unseen.paragraphs + forecast_run.paragraphs(), [curve_plot], advice.report_table),
        _year_section(advice, result, without, description),
    ]
    tables = {
        "sizes": advice.sites,
        "cost_against_size": curve,
        "schedule": _schedule(advice, result, without, forecast_run.result),
        "storage": tidy(result, advice.sized_net, only=("storage",))["storage"],
    }
    if len(year.gaps):
        tables["gaps"] = year.gaps
    return Findings(
        answer=advice.answer(plan.annual_saving, forecast_run.clause(advice)),
        answer_if_limits_missing=advice.answer_if_limits_missing(),
        caveats=caveats,
        figures=advice.figures() | {"gap": plan.gap} | forecast_run.figures() | _data_figures(year) | unseen.figures,
        tables=tables,
        headline=advice.headline() | forecast_run.headline(advice, plan.annual_saving),
        sections=sections,
        checks=physics_checks(plan.operation) + ([] if forecast_run.result is None else [forecast_run.result.checks]),
        operation=DrawnOperation(description, result, advice.sized_net, DrawingRank.WHOLE_YEAR, year.stretches == 1),
    )
