"""One battery schedule for all scenarios."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Unpack

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from gridstore.aliases import FilePath, Workers
from gridstore.errors import GridstoreError, InfeasibleError, InputError
from gridstore.net_type import pandapowerNet
from gridstore.network.profiles import Profiles
from gridstore.opf.batteries import add_batteries
from gridstore.opf.missing_limits import warn_of_missing_limits
from gridstore.opf.solution import checked_solution
from gridstore.opf.solving import solve
from gridstore.opf.state import read_state
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.parallel.runner import Runner
from gridstore.planning.fingerprint import open_checkpoint
from gridstore.planning.inputs import Inputs, Options, read_inputs, read_setup
from gridstore.planning.joint import JointModel, Risk
from gridstore.planning.outcomes import Outcomes, SolutionOrError, pack, solve_all, solve_each, unpack
from gridstore.planning.results import ScenarioResults
from gridstore.scenarios.sets import ScenarioSet
from gridstore.solvers.compile import paused_gc

# Of an equal weight. A scenario with less hardly steers its own dispatch in the joint model, so it is solved again.
NEGLIGIBLE_WEIGHT_SHARE = 1e-3


class StochasticResult(ScenarioResults):
    """The answer of `run_stochastic_opf`: scenario results that share one battery schedule.

    It has all the members of `ScenarioResults`. Its two values are solved for when they are first read.
    """

    def __init__(self, outcomes: Outcomes, risk: Risk, runner: Runner) -> None:
        super().__init__(outcomes)
        self._risk, self._runner = risk, runner

    @property
    def schedule(self) -> pd.DataFrame:
        """The batteries' power in MW, as time × storage index. Positive power charges."""
        batteries = [store.label for store in self._outcomes.inputs.first.stores]
        any_scenario = self[next(iter(self))]
        return any_scenario["storage", "p_mw"][batteries]

    def _objective_of(self, outcomes: Outcomes) -> float:
        outcomes.require_all()
        return self._risk.of(outcomes.costs, outcomes.probabilities)

    @property
    def objective(self) -> float:
        """What was minimised: the expected cost over the horizon, blended with its CVaR if that was asked for."""
        self._outcomes.require_all()
        return self._risk.of(self.costs.to_numpy(), self.probabilities.to_numpy())

    @cached_property
    def value_of_perfect_information(self) -> float:
        """How much lower the objective would be if the scenario were known in advance."""
        foreseen = solve_all(self._outcomes.inputs, self._runner)
        self._outcomes.warn_of_comparison(foreseen, "with the scenario known in advance")
        return self.objective - self._objective_of(foreseen)

    @cached_property
    def value_of_stochastic_solution(self) -> float:
        """What this schedule saves over that of the mean scenario. It is infinite if that one fails in a scenario."""
        inputs = self._outcomes.inputs
        (mean,) = solve_each(inputs.mean(), self._runner)
        if isinstance(mean, GridstoreError):
            raise mean
        on_mean_schedule = solve_all(inputs, self._runner, mean.state)
        if any(isinstance(error, InfeasibleError) for error in on_mean_schedule.failures.values()):
            return np.inf
        self._outcomes.warn_of_comparison(on_mean_schedule, "under the mean scenario's schedule")
        return self._objective_of(on_mean_schedule) - self.objective


@paused_gc()
def _solve_jointly(inputs: Inputs, risk: Risk) -> NamedArrays:
    """Each scenario's packed solution and its `weight` in the objective, stacked along a first axis."""
    model = pyo.ConcreteModel("gridstore")
    storage = add_batteries(model, inputs.first, inputs.first.base_mw)
    joint = JointModel(model, inputs, lambda *_: storage, risk)
    model.objective = pyo.Objective(expr=joint.cost)
    session = inputs.setup.choice.open(model)
    direction_gap = solve(session, joint.operations)

    weights = joint.weights(session)
    packed = []
    for operation, weight in zip(joint.operations.values(), weights, strict=True):
        state = read_state(operation, session, weight or 1.0)
        packed.append(pack(checked_solution(operation.case, state, operation.base_mw, direction_gap)))
    stacked = {name: np.array([arrays[name] for arrays in packed]) for name in packed[0]}
    return stacked | {"weight": weights}


def _require_same_batteries(inputs: Inputs) -> None:
    battery_rows = [store.row for store in inputs.first.stores]
    for (table, column), (rows, _) in inputs.series.items():
        if table == "storage" and np.isin(rows, battery_rows).any():
            raise InputError(f"The batteries have one schedule, so their {column} cannot differ by scenario.")


def _outcomes(inputs: Inputs, stacked: NamedArrays, runner: Runner) -> Outcomes:
    """The joint solutions, but for scenarios of negligible weight, which are solved again around the schedule."""
    solutions = [unpack({name: array[at] for name, array in stacked.items()}) for at in range(len(inputs))]
    answers: list[SolutionOrError] = [*solutions]
    negligible = np.flatnonzero(stacked["weight"] * len(inputs) < NEGLIGIBLE_WEIGHT_SHARE).tolist()
    if negligible:
        solved_again = solve_each(inputs, runner, solutions[0].state, only=negligible)
        for at, answer in zip(negligible, solved_again, strict=True):
            answers[at] = answer
    return Outcomes(inputs, answers)


def run_stochastic_opf(
    net: pandapowerNet,
    profiles: Profiles | None,
    scenarios: ScenarioSet,
    *,
    cvar_weight: float = 0.0,
    cvar_alpha: float = 0.95,
    workers: Workers = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    **options: Unpack[Options],
) -> StochasticResult:
    """Find one schedule of the batteries for all scenarios. Everything else adjusts to each scenario.

    It minimises (1 − `cvar_weight`) · expected cost + `cvar_weight` · CVaR, in one model of all scenarios.

    Args:
        net: A pandapower net. It is not changed.
        profiles: What all scenarios share, as frames of time × element index by (table, column), or None.
        scenarios: Each series has the key (table, column, index), and overrides the profile of that element.
        cvar_weight: The weight of the dearest scenarios, from 0 to 1.
        cvar_alpha: CVaR is the mean cost of the dearest 1 − `cvar_alpha` share of the probability.
        workers: Where the solves of single scenarios run, as for `run_scenarios`.
        progress: Whether to show a bar. None shows it on a terminal or in a notebook.
        checkpoint: A folder that keeps each finished solve, from which the same call resumes.
        **options: The keywords of `run_opf`, such as `formulation` and `solver`.

    Returns:
        The schedule, and each scenario's result under it.

    Raises:
        InputError: An input is wrong, a battery's limits differ by scenario, the model would be too large, or the
            checkpoint is from other inputs.
        InfeasibleError: No one schedule keeps all scenarios within the limits.
        SolverError: The solver did not converge.

    Warns:
        GridstoreWarning: A result is beyond a rating or outside 0.9 to 1.1 pu where the net sets no limit.
    """
    risk = Risk(cvar_weight, cvar_alpha)
    inputs = read_inputs(read_setup(net, profiles, options), scenarios)
    _require_same_batteries(inputs)
    runner = Runner(workers, progress, open_checkpoint(checkpoint, inputs, risk))
    stacked = runner.once("joint", partial(_solve_jointly, inputs, risk))
    outcomes = _outcomes(inputs, stacked, runner)
    warn_of_missing_limits(outcomes.missing_limits)
    return StochasticResult(outcomes, risk, runner)
