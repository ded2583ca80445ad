"""What a study can run. Each step is a call of the public API, and a description of its result."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridstore import merchant
from gridstore.errors import GridstoreError, InfeasibleError, SolverError
from gridstore.opf.problem import run_opf
from gridstore.opf.result import Result
from gridstore.planning.rolling import run_rolling_opf
from gridstore.planning.runs import run_scenarios
from gridstore.planning.stochastic import run_stochastic_opf
from gridstore.planning.sweep import sweep_wind
from gridstore.report import plots
from gridstore.report.page import Plot, Section
from gridstore.sizing.search import size_bes
from gridstore.study.file import StudyFile
from gridstore.study.findings import Findings, number, schedule
from gridstore.study.scenario_sources import Futures, make_futures
from gridstore.study.system import System
from gridstore.study.tidy import names, tidy, tidy_scenarios
from gridstore.study.trading import Trading

ON_SCENARIOS = ("scenarios", "two_stage", "sizing", "sweep")


@dataclass
class Context:
    """A study's inputs, each made when first needed."""

    source: StudyFile
    workers: Any = None
    progress: bool | None = None
    checkpoint: Path | None = None

    @cached_property
    def system(self) -> System:
        return System(self.source)

    @cached_property
    def futures(self) -> Futures:
        return make_futures(self.system)

    @cached_property
    def trading(self) -> Trading:
        return Trading(self.source)

    @cached_property
    def day(self) -> dict[Any, pd.DataFrame]:
        study, system = self.source.study, self.system
        modelled = study.scenarios.source == "model"
        return (modelled and self.futures.profiles) or system.profiles(system.times())

    @cached_property
    def long_run(self) -> dict[Any, pd.DataFrame]:
        """From the start for the given hours, or to the end of the data."""
        system, hours = self.system, self.source.study.rolling.hours
        if hours is None and system.history is not None:
            hours = max((system.history.index[-1] + system.step - system.start) / pd.Timedelta(hours=1), 0)
        return system.profiles(system.times(hours))

    def on_scenarios(self, function: Callable[..., Any], step: str, **more: Any) -> Any:
        more["checkpoint"] = self.checkpoint and self.checkpoint / step
        inputs = self.system.net, self.futures.profiles, self.futures.kept
        return function(*inputs, workers=self.workers, progress=self.progress, **self.system.options, **more)


def _operated(result: Result, net: Any, what: str) -> Findings:
    hours = result.step_h
    figures = {
        "cost": result.cost,
        "losses_mwh": result.losses_mw @ hours,
        "curtailed_mwh": result["sgen", "curtailed_mw"].sum(axis=1) @ hours,
        "shed_mwh": result["load", "shed_mw"].sum(axis=1) @ hours,
    }
    span = f"the {hours.sum():,g} hours from {result.times[0]:%Y-%m-%d %H:%M}"
    answer = f"The cheapest operation of {span} costs {number(result.cost)}."
    headline = {"Cost": number(result.cost), "Losses": f"{number(figures['losses_mwh'])} MWh"}
    headline |= {kind.capitalize(): f"{number(round(figures[f'{kind}_mwh'], 4))} MWh" for kind in ("curtailed", "shed")}
    printed = schedule(result, net) if len(hours) <= 100 else None
    return Findings(answer, figures, tidy(result, net), headline, None, (what, result, net), printed, [result.checks])


def opf(context: Context) -> Findings:
    system = context.system
    result = run_opf(system.net, context.day, **system.options)
    return _operated(result, system.net, f"the optimum for the series from {result.times[0]:%Y-%m-%d %H:%M}")


def rolling(context: Context) -> Findings:
    system, spec = context.system, context.source.study.rolling
    windows: Any = spec.model_dump(exclude={"hours"}) | {
        "checkpoint": context.checkpoint and context.checkpoint / "rolling"
    }
    result = run_rolling_opf(system.net, context.long_run, progress=context.progress, **windows, **system.options)
    ahead = f", looking {spec.lookahead_h:g} further" if spec.lookahead_h else ""
    found = _operated(result, system.net, f"the whole run, solved {spec.window_h:g} hours at a time{ahead}")
    found.answer = found.answer.replace("The cheapest operation", "Window by window, the operation")
    return found


def _over_scenarios(results: Any, net: Any, answer: str, figures: dict[str, Any], what: str) -> Findings:
    solved = results.probabilities.drop(list(results.failures))
    found = Findings(
        answer, figures, tidy_scenarios(results, net), checks=[results[label].checks for label in solved.index]
    )
    if len(solved):
        label = solved.idxmax()
        found.shown = f"scenario {label}, the likeliest at {solved[label]:.0%}, {what}", results[label], net
    return found


def scenarios(context: Context) -> Findings:
    results, net = context.on_scenarios(run_scenarios, "scenarios"), context.system.net
    try:
        cost, failure = results.expected_cost, None
        answer = f"With each of {len(results)} scenarios known in advance, the expected cost is {number(cost)}."
    except GridstoreError as error:
        cost, failure = None, error
        answer = f"{len(results.failures)} of {len(results)} scenarios have no solution, so there is no expected cost."
    found = _over_scenarios(
        results, net, answer, {"expected_cost": cost, "failed": len(results.failures)}, "solved by itself"
    )
    overview = found.tables["scenarios"]
    found.section = Section(
        "Each scenario by itself", [answer], table=overview if failure else overview.drop(columns="error")
    )
    found.headline, found.failure = {} if cost is None else {"Expected cost": number(cost)}, failure
    return found


def two_stage(context: Context) -> Findings:
    results = context.on_scenarios(run_stochastic_opf, "two_stage", **context.source.study.two_stage.model_dump())
    wanted = ("expected_cost", "objective", "value_of_perfect_information", "value_of_stochastic_solution")
    figures = {name: getattr(results, name) for name in wanted}
    answer = f"With one battery schedule for all scenarios, the expected cost is {number(results.expected_cost)}."
    found = _over_scenarios(results, context.system.net, answer, figures, "under the shared battery schedule")
    plain = figures["value_of_stochastic_solution"]
    words = f"Knowing the scenario in advance would save {number(figures['value_of_perfect_information'])}. "
    words += "The schedule for the mean scenario "
    words += f"would cost {number(plain)} more." if np.isfinite(plain) else "would fail in some scenario."
    found.section = Section("One schedule for all scenarios", [answer, words])
    found.headline = {"Expected cost": number(results.expected_cost)}
    return found


def _cost_against_size(plan: Any, largest: pd.DataFrame) -> pd.DataFrame:
    """Along the ray through the best sizes, or through the upper limits if nothing is built."""
    built = plan.sizes.to_numpy().any()
    rows = []
    for share in (0, 0.5, 1, 1.5, 2) if built else (0, 0.05, 0.15, 0.3):
        sizes = (share * (plan.sizes if built else largest)).clip(upper=largest)
        rows.append((*sizes.sum(), plan.annual_cost_at(sizes)))
    return pd.DataFrame(rows, columns=["max_p_mw", "max_e_mwh", "annual_cost"]).drop_duplicates(
        ["max_p_mw", "max_e_mwh"]
    )


def _advice(plan: Any, sizes: pd.DataFrame, largest: pd.DataFrame) -> tuple[str, list[str]]:
    built = sizes[sizes.max_p_mw > 0]
    if built.empty:
        per_mw, per_mwh = plan.break_even.loc[plan.break_even.sum(axis=1).idxmax()]
        if not per_mw + per_mwh > 1e-3:
            return "No battery pays at any cost, as prices differ too little to cover its losses.", []
        limit = f"{number(per_mw)} per MW-year and {number(per_mwh)} per MWh-year"
        return f"No battery pays at these costs; one would below {limit}.", []
    sites = " and ".join(
        f"{number(r.max_p_mw)} MW / {number(r.max_e_mwh)} MWh at bus {r.bus}" for r in built.itertuples()
    )
    needed = np.isnan(plan.annual_saving)
    reason = (
        "the grid has no solution without it"
        if needed
        else f"that saves {number(plan.annual_saving)} a year after its own cost"
    )
    capped = (plan.sizes >= largest * (1 - 1e-4)).any(axis=1)
    return f"Build {sites}: {reason}.", [
        f"Storage {i} is as large as allowed; a larger one may pay more." for i in capped.index[capped]
    ]


def sizing(context: Context) -> Findings:
    system, spec = context.system, context.source.study.sizing
    assert spec is not None
    plan = context.on_scenarios(
        size_bes, "sizing", candidates=system.batteries or None, **spec.model_dump(exclude={"unseen"})
    )
    net, index = copy.deepcopy(system.net), plan.sizes.index
    largest = net.storage.loc[index, plan.sizes.columns].astype(float)
    plan.apply(net)
    sites = pd.DataFrame({"storage": index, "name": names(net, "storage", index), "bus": net.storage.bus[index]})
    sizes = sites.join(plan.sizes)
    answer, words = _advice(plan, sizes, largest)
    figures = {name: getattr(plan, name) for name in ("annual_cost", "annual_investment", "annual_saving")}
    figures |= {
        "sizes": sizes.to_dict("records"),
        "break_even": plan.break_even.reset_index(names="storage").to_dict("records"),
    }
    if context.futures.unseen is not None and plan.sizes.to_numpy().any():
        try:
            trial = plan.evaluate(context.futures.unseen, workers=context.workers, progress=context.progress)
        except (InfeasibleError, SolverError) as error:
            # The sizing still stands for the kept scenarios, and this is what the trial is there to find.
            trial, figures["unseen_error"] = None, str(error)
            answer += " But with it, no solution was found for some scenarios that it was not sized on."
            words += [
                str(error).replace(" `failures` has each one's error.", ""),
                "Raise `keep`, so that the sizing sees such scenarios.",
            ]
        if trial and np.isfinite(trial.annual_saving_interval).all():
            low, high = figures["unseen_saving_interval"] = trial.annual_saving_interval
            figures["unseen_saving"] = trial.annual_saving
            words.append(
                f"On {len(trial.operation)} scenarios that it was not sized on, it saves {number(trial.annual_saving)} "
                f"a year (95 % interval {number(low)} to {number(high)})."
            )
    context.source.note(
        f"For sizing, the scenarios stand for the whole year, each known a day ahead. A battery costs "
        f"{number(spec.cost_per_mw_year)} per MW-year and {number(spec.cost_per_mwh_year)} per MWh-year."
    )
    found = _over_scenarios(plan.operation, net, answer, figures, "with the batteries as sized")
    curve = _cost_against_size(plan, largest)
    found.tables |= {"sizes": sizes, "cost_against_size": curve}
    drawn = [Plot("Cost against size", partial(plots.cost_against_size, curve))]
    found.section = Section(
        "Battery size", words, drawn, sizes.rename(columns={"max_p_mw": "power_mw", "max_e_mwh": "energy_mwh"})
    )
    power_mw, energy_mwh = plan.sizes.sum()
    found.headline = {"Power": f"{number(power_mw)} MW", "Energy": f"{number(energy_mwh)} MWh"}
    found.headline |= {
        "Investment a year": number(plan.annual_investment),
        "Total cost a year": number(plan.annual_cost),
    }
    return found


def sweep(context: Context) -> Findings:
    table = context.on_scenarios(sweep_wind, "sweep", **context.source.study.sweep.model_dump())
    low, high = table.index.min(), table.index.max()
    answer = (
        f"{f'From {low:g} to' if low < high else 'At'} {high:g} % wind, the scenarios use up to "
        f"{number(table.scenario_mw.max())} MW and {number(table.scenario_mwh.max())} MWh of battery."
    )
    words = (
        "This is use of the batteries as given, at no cost for their size, so it is no advice on what to build. "
        "Profit is that of wind farms and batteries at nodal prices, expected over one scenario's span."
    )
    plain = table.copy()
    for old, new in (("scenario", "any_scenario"), ("deterministic", "mean_scenario"), ("_bes", "_battery")):
        plain.columns = plain.columns.str.replace(old, new)
    drawn = [Plot("Battery use by wind penetration", partial(plots.wind_sweep, table))]
    section = Section("Wind penetration", [answer, words], drawn, plain)
    return Findings(
        answer,
        {"rows": table.reset_index().to_dict("records")},
        {"penetration": table.reset_index()},
        section=section,
        printed=table,
    )


def merchant_plant(context: Context) -> Findings:
    trading = context.trading
    table = merchant.compare(trading.plant, trading.policies(), trading.market, trading.settlement).rename_axis(
        "policy"
    )
    name = table.revenue.iloc[1:-1].idxmax()
    best = table.loc[name]
    answer = (
        f"The best policy, {name}, earns {number(best.revenue)}: {best.gain_percent:+.1f} % against no battery, and "
        f"{best.bound_percent:.1f} % of what perfect foresight would."
    )
    brief = table[["revenue", "gain_percent", "bound_percent", "curtailed_mwh", "equivalent_cycles"]]
    section = Section(
        "Merchant policies", plots=[Plot("Revenue by policy", partial(plots.policy_comparison, table))], table=brief
    )
    headline = {f"Revenue, {row}": number(table.revenue[row]) for row in ("no battery", name, "bound")}
    return Findings(
        answer,
        {"revenue": table.revenue.to_dict()},
        {"policies": table.reset_index()},
        headline,
        section,
        printed=brief,
    )


# In the order in which their answers lead the report.
STEPS: dict[str, Callable[[Context], Findings]] = {
    "sizing": sizing,
    "two_stage": two_stage,
    "scenarios": scenarios,
    "rolling": rolling,
    "opf": opf,
    "sweep": sweep,
    "merchant": merchant_plant,
}
