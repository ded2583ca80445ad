"""The power and energy of batteries as first-stage decisions."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any, Literal, Unpack, get_args

import numpy as np
import pyomo.environ as pyo

from gridstore.errors import InfeasibleError, InputError
from gridstore.network.profiles import Profiles
from gridstore.opf.batteries import add_batteries
from gridstore.opf.components import values
from gridstore.opf.model import model_bytes
from gridstore.opf.solving import solve
from gridstore.parallel.checkpoint import Checkpoint, Folder
from gridstore.planning.inputs import Inputs, Options, read_inputs, read_setup
from gridstore.planning.joint import JointModel, Risk
from gridstore.planning.results import ScenarioResults
from gridstore.planning.runner import Arrays, Runner, fingerprint
from gridstore.scenarios.sets import ScenarioSet
from gridstore.sizing.candidates import Candidates, Price, horizons_per_year, read_candidates
from gridstore.sizing.decomposition import size_by_scenario
from gridstore.sizing.plan import Plan
from gridstore.solvers.compile import paused_gc

Method = Literal["auto", "single", "decomposed"]
ONE_MODEL_BYTES = 2e9
HAIRS = (0.0, 1e-5, 5e-5, 3e-4)


@paused_gc()
def _size_in_one_model(inputs: Inputs, candidates: Candidates, risk: Risk) -> Arrays:
    """min investment + horizons in a year · risk measure of the scenarios' costs"""
    model, base_mw = pyo.ConcreteModel("gridstore"), inputs.first.base_mw
    sizes = candidates.add_sizes(model, base_mw)
    candidates.add_rules(model, sizes, base_mw)
    ratings = candidates.ratings(sizes)
    joint = JointModel(model, inputs, lambda block, case: add_batteries(block, case, base_mw, ratings), risk)
    model.objective = pyo.Objective(expr=candidates.investment(sizes) / horizons_per_year(inputs) + joint.cost)
    solve(inputs.setup.choice.open(model), joint.operations)
    return {"sizes": np.clip(values(sizes), 0, candidates.largest)}


def _operate(
    inputs: Inputs, candidates: Candidates, found: np.ndarray, runner: Runner
) -> tuple[np.ndarray, ScenarioResults]:
    """Where the grid needs the battery the optimum is the very edge of feasibility, so allow a hair more."""
    rounded = candidates.rounded(found, inputs.first.base_mw)
    tries = [candidates.grown(rounded, 1 + hair) for hair in HAIRS] + [candidates.grown(found, 1 + HAIRS[-1])]
    for sizes in {sizes.tobytes(): sizes for sizes in tries}.values():
        built = candidates.built(inputs, sizes)
        operation = ScenarioResults(built, runner.solve_each(built))
        if not operation.failures:
            break
    operation._require_all()
    return sizes, operation


def size_bes(
    net: Any,
    profiles: Profiles | None,
    scenarios: ScenarioSet | None = None,
    *,
    cost_per_mw_year: Price,
    cost_per_mwh_year: Price,
    candidates: Iterable[Any] | None = None,
    budget_per_year: float | None = None,
    min_duration_h: float | None = None,
    max_duration_h: float | None = None,
    cvar_weight: float = 0.0,
    cvar_alpha: float = 0.95,
    method: Method = "auto",
    workers: Any = None,
    progress: bool | None = None,
    checkpoint: Folder = None,
    **options: Unpack[Options],
) -> Plan:
    """Choose the batteries' power and energy for the least investment plus expected operating cost.

    Their present ratings are the upper limits. Each scenario has its own schedule, and stands for its
    probability's share of a year.

    Args:
        cost_per_mw_year, cost_per_mwh_year: Annualised costs (see `annuity`): a number, or one by storage index.
        candidates: The storage indices to size; None for all. The others keep their ratings.
        budget_per_year: The most that all candidates may cost.
        min_duration_h, max_duration_h: Limits on each one's MWh per MW.
        method: "single" solves all scenarios in one model, and "decomposed" one at a time, on the workers.
            "auto" decomposes when the single model would be large.

    The other arguments are those of `run_scenarios` and `run_stochastic_opf`.
    """
    if method not in get_args(Method):
        raise InputError(f"method is {method!r}, but must be one of {get_args(Method)}.")
    risk = Risk(cvar_weight, cvar_alpha)
    setup = read_setup(net, profiles, options)
    inputs = read_inputs(setup, scenarios)
    rules = {"budget_per_year": budget_per_year, "min_duration_h": min_duration_h, "max_duration_h": max_duration_h}
    chosen = read_candidates(inputs, candidates, cost_per_mw_year, cost_per_mwh_year, **rules)
    saved = Checkpoint(checkpoint, (fingerprint(inputs), chosen, risk, method)) if checkpoint else None
    runner = Runner(workers, progress, saved)
    large = len(inputs) > 1 and len(inputs) * model_bytes(inputs.first) > ONE_MODEL_BYTES
    try:
        if method == "decomposed" or (method == "auto" and large):
            found, gap = size_by_scenario(inputs, chosen, risk, runner)
        else:
            found, gap = runner.once("single", partial(_size_in_one_model, inputs, chosen, risk))["sizes"], 0.0
        sizes, operation = _operate(inputs, chosen, found, runner)
    except InfeasibleError as error:
        limits = ["the candidates' max_p_mw and max_e_mwh", *(name for name in rules if rules[name] is not None)]
        error.args = (f"{error}\n  - allow other sizes, which are limited by {', '.join(limits)}",)
        raise
    return Plan(setup, inputs, chosen, sizes, gap, operation, risk, runner)
