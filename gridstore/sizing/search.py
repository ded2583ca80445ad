"""`size_bes`: the power and energy of batteries, chosen before the scenario is known."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Literal, Unpack, get_args

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import FilePath, Label, Workers
from gridstore.errors import InfeasibleError, InputError
from gridstore.net_type import pandapowerNet
from gridstore.network.profiles import Profiles
from gridstore.opf.batteries import add_batteries
from gridstore.opf.components import values
from gridstore.opf.diagnosis import could_help
from gridstore.opf.missing_limits import warn_of_missing_limits
from gridstore.opf.model import model_bytes
from gridstore.opf.solving import solve
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.parallel.runner import Runner
from gridstore.planning.fingerprint import open_checkpoint
from gridstore.planning.inputs import Inputs, Options, read_inputs, read_setup
from gridstore.planning.joint import JointModel, Risk
from gridstore.planning.long.job import window_pool
from gridstore.planning.long.ties import is_long
from gridstore.planning.outcomes import Outcomes, solve_all
from gridstore.scenarios.sets import ScenarioSet
from gridstore.sizing.candidates import Candidates, Price, horizons_per_year, read_candidates
from gridstore.sizing.caveats import warn_of_pinned_levels, warn_of_reduction
from gridstore.sizing.decomposition import size_by_scenario
from gridstore.sizing.long_horizon import LongScenarios
from gridstore.sizing.plan import Found, Plan
from gridstore.solvers.compile import paused_gc

Method = Literal["auto", "single", "decomposed"]
ONE_MODEL_BYTES = 2e9
SINGLE = "single"  # the name under which checkpoints store the single model's sizes
SIZE_MARGINS = (0.0, 1e-5, 5e-5, 3e-4)  # shares added to the sizes in turn, until every scenario solves


@paused_gc()
def _size_in_one_model(inputs: Inputs, candidates: Candidates, risk: Risk) -> NamedArrays:
    """min investment + horizons in a year · risk measure of the scenarios' costs"""
    model, base_mw = pyo.ConcreteModel("gridstore"), inputs.first.base_mw
    sizes = candidates.add_sizes(model, base_mw)
    candidates.add_rules(model, sizes, base_mw)
    ratings = candidates.ratings(sizes)
    joint = JointModel(model, inputs, partial(add_batteries, base_mw=base_mw, ratings=ratings), risk)
    model.objective = pyo.Objective(expr=candidates.investment(sizes) / horizons_per_year(inputs) + joint.cost)
    solve(inputs.setup.choice.open(model), joint.operations)
    return {"sizes": np.clip(values(sizes), 0, candidates.largest)}


def _optimal_sizes(
    inputs: Inputs, candidates: Candidates, risk: Risk, method: Method, runner: Runner
) -> tuple[np.ndarray, float]:
    """The sizes, and an estimate of how much less a year could cost."""
    is_large = len(inputs) > 1 and len(inputs) * model_bytes(inputs.first) > ONE_MODEL_BYTES
    if method == "decomposed" or (method == "auto" and is_large):
        return size_by_scenario(inputs, candidates, risk, runner)
    solved = runner.once(SINGLE, partial(_size_in_one_model, inputs, candidates, risk))
    return solved["sizes"], 0.0


def _operate(
    inputs: Inputs, candidates: Candidates, optimal: np.ndarray, operate: Callable[[np.ndarray], Outcomes]
) -> tuple[np.ndarray, Outcomes]:
    """The sizes to build, and every scenario's operation with them.

    Where the grid needs the battery, the optimum is the very edge of feasibility, so it may take a small margin.
    """
    rounded = candidates.rounded(optimal, inputs.first.base_mw)
    choices = [candidates.within_limits(rounded * (1 + margin)) for margin in SIZE_MARGINS]
    choices.append(candidates.within_limits(optimal * (1 + SIZE_MARGINS[-1])))
    distinct = {sizes.tobytes(): sizes for sizes in choices}
    for sizes in distinct.values():
        operation = operate(sizes)
        if not operation.failures:
            break
    operation.require_all()
    return sizes, operation


def _search(inputs: Inputs, candidates: Candidates, risk: Risk, method: Method, runner: Runner) -> Found:
    is_in_checkpoint = bool(runner.checkpoint and runner.checkpoint.read(SINGLE))
    if is_long(inputs.first) and method != "single" and not is_in_checkpoint:
        with window_pool(inputs, runner) as pool:
            scenarios = LongScenarios(inputs, candidates, runner, pool)
            optimal, gap = scenarios.optimal_sizes(risk)
            sizes, operation = _operate(inputs, candidates, optimal, scenarios.operate)
        return Found(sizes, gap, operation, scenarios.planes)

    def operate(sizes: np.ndarray) -> Outcomes:
        return solve_all(candidates.built(inputs, sizes), runner)

    optimal, gap = _optimal_sizes(inputs, candidates, risk, method, runner)
    sizes, operation = _operate(inputs, candidates, optimal, operate)
    return Found(sizes, gap, operation)


def size_bes(
    net: pandapowerNet,
    profiles: Profiles | None,
    scenarios: ScenarioSet | None = None,
    *,
    cost_per_mw_year: Price,
    cost_per_mwh_year: Price,
    candidates: Iterable[Label] | None = None,
    budget_per_year: float | None = None,
    min_duration_h: float | None = None,
    max_duration_h: float | None = None,
    cvar_weight: float = 0.0,
    cvar_alpha: float = 0.95,
    method: Method = "auto",
    workers: Workers = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    **options: Unpack[Options],
) -> Plan:
    """Choose the batteries' power and energy for the least investment plus expected operating cost.

    Their present ratings are the upper limits. Each scenario has its own schedule, and stands for its
    probability's share of a year. A [long horizon](../long-horizons.md), such as a year, is solved in windows.

    Args:
        net: A pandapower net with a battery at each site to consider. It is not changed.
        profiles: What all scenarios share, as frames of time × element index by (table, column), or None.
        scenarios: Each series has the key (table, column, index). With None, the profiles stand for the year.
        cost_per_mw_year: The yearly cost of a MW of power (see `annuity`), as a number or by storage index.
        cost_per_mwh_year: The yearly cost of a MWh of capacity, in the same way.
        candidates: The storage indices to size, or None for all. The others keep their ratings.
        budget_per_year: The most that all candidates together may cost a year.
        min_duration_h: The fewest MWh per MW that each candidate may have.
        max_duration_h: The most MWh per MW that each candidate may have.
        cvar_weight: The weight of the dearest scenarios' operating cost against the expected one, from 0 to 1.
        cvar_alpha: The dearest scenarios are the 1 − `cvar_alpha` share of the probability.
        method: `"single"` solves all scenarios in one model, and `"decomposed"` one at a time on the workers.
            `"auto"` decomposes when the single model would be large. Only `"single"` keeps a long horizon whole.
        workers: Where single scenarios or windows are solved, as for `run_scenarios`.
        progress: Whether to show a bar. None shows it on a terminal or in a notebook.
        checkpoint: A folder that keeps each finished solve, from which the same call resumes.
        **options: The keywords of `run_opf`, such as `formulation` and `solver`.

    Returns:
        The sizes, with their costs and each scenario's operation.

    Raises:
        InputError: An input is wrong, there is no battery to size, a candidate's ratings are not finite, the model
            would be too large, or the checkpoint is from other inputs.
        InfeasibleError: A scenario has no solution with any allowed sizes.
        SolverError: The solver did not converge.

    Warns:
        GridstoreWarning: The scenarios come from a reduced set, a candidate's starting level enlarges it, a
            candidate may end lower than it starts, or the search ran out of rounds. Or the plan's operation is
            beyond a rating or outside 0.9 to 1.1 pu where the net sets no limit.
    """
    if method not in get_args(Method):
        raise InputError(f"method is {method!r}, but must be one of {get_args(Method)}.")
    risk = Risk(cvar_weight, cvar_alpha)
    setup = read_setup(net, profiles, options)
    inputs = read_inputs(setup, scenarios)
    rules = {"budget_per_year": budget_per_year, "min_duration_h": min_duration_h, "max_duration_h": max_duration_h}
    sites = read_candidates(inputs, candidates, cost_per_mw_year, cost_per_mwh_year, **rules)
    warn_of_reduction(scenarios)
    runner = Runner(workers, progress, open_checkpoint(checkpoint, inputs, sites, risk, method))
    try:
        found = _search(inputs, sites, risk, method, runner)
    except InfeasibleError as error:
        if could_help(error, "sizes"):
            given_rules = [name for name, limit in rules.items() if limit is not None]
            limits = ", ".join(["the candidates' max_p_mw and max_e_mwh", *given_rules])
            error.args = (f"{error}\n  - allow other sizes, which are limited by {limits}",)
        raise
    warn_of_pinned_levels(sites, found.sizes, found.operation)
    warn_of_missing_limits(found.operation.missing_limits)
    return Plan(setup, inputs, sites, found, risk, runner)
