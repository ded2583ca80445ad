"""One battery schedule for all scenarios."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from gridstore.errors import GridstoreError, InfeasibleError, InputError
from gridstore.network.profiles import Profiles
from gridstore.opf.batteries import add_batteries
from gridstore.opf.solution import Solution, checked
from gridstore.opf.solving import solve
from gridstore.opf.state import read_state
from gridstore.parallel.checkpoint import Checkpoint, Folder
from gridstore.planning.inputs import Inputs, Options, read_inputs, read_setup
from gridstore.planning.joint import JointModel, Risk
from gridstore.planning.results import ScenarioResults
from gridstore.planning.runner import Arrays, Runner, fingerprint, pack, unpack
from gridstore.scenarios.sets import ScenarioSet
from gridstore.solvers.compile import paused_gc

FAINT = 1e-3  # a scenario with less than this share of an equal weight hardly steers its own dispatch


class StochasticResult(ScenarioResults):
    """Scenario results that share one battery schedule. The two values are solved for when first read."""

    def __init__(
        self, inputs: Inputs, answers: Sequence[Solution | GridstoreError], risk: Risk, runner: Runner
    ) -> None:
        super().__init__(inputs, answers)
        self._risk, self._runner = risk, runner

    @property
    def schedule(self) -> pd.DataFrame:
        """The batteries' power, as time × storage index; positive charges."""
        return self[next(iter(self))]["storage", "p_mw"][[store.label for store in self._inputs.first.stores]]

    def _measure(self, results: ScenarioResults) -> float:
        results._require_all()
        return self._risk.of(results.costs, results.probabilities)

    @property
    def objective(self) -> float:
        """What was minimised: the expected cost, blended with CVaR if that was asked for."""
        return self._measure(self)

    @cached_property
    def value_of_perfect_information(self) -> float:
        """What knowing the scenario in advance would save."""
        return self.objective - self._measure(ScenarioResults(self._inputs, self._runner.solve_each(self._inputs)))

    @cached_property
    def value_of_stochastic_solution(self) -> float:
        """What this schedule saves over that of the mean scenario; infinite if that one fails in a scenario."""
        (mean,) = self._runner.solve_each(self._inputs.mean())
        if isinstance(mean, GridstoreError):
            raise mean
        followed = ScenarioResults(self._inputs, self._runner.solve_each(self._inputs, mean.state))
        if any(isinstance(error, InfeasibleError) for error in followed.failures.values()):
            return np.inf
        return self._measure(followed) - self.objective


@paused_gc()
def _solve_jointly(inputs: Inputs, risk: Risk) -> Arrays:
    """Each scenario's packed solution and its `weight` in the objective, stacked."""
    first = inputs.first
    model = pyo.ConcreteModel("gridstore")
    storage = add_batteries(model, first, first.base_mw)
    joint = JointModel(model, inputs, lambda *_: storage, risk)
    model.objective = pyo.Objective(expr=joint.cost)
    session = inputs.setup.choice.open(model)
    gap = solve(session, joint.operations)

    weights = joint.weights(session)
    packed = [
        pack(checked(operation.case, read_state(operation, session, weight or 1.0), operation.base_mw, gap))
        for operation, weight in zip(joint.operations.values(), weights, strict=True)
    ]
    return {name: np.array([arrays[name] for arrays in packed]) for name in packed[0]} | {"weight": weights}


def run_stochastic_opf(
    net: Any,
    profiles: Profiles | None,
    scenarios: ScenarioSet,
    *,
    cvar_weight: float = 0.0,
    cvar_alpha: float = 0.95,
    workers: Any = None,
    progress: bool | None = None,
    checkpoint: Folder = None,
    **options: Unpack[Options],
) -> StochasticResult:
    """Find one schedule of the batteries for all scenarios; everything else adjusts to each scenario.

    It minimises (1 − cvar_weight) · expected cost + cvar_weight · the mean cost of the dearest
    1 − cvar_alpha share. The other arguments are those of `run_scenarios`.
    """
    risk = Risk(cvar_weight, cvar_alpha)
    inputs = read_inputs(read_setup(net, profiles, options), scenarios)
    first = inputs.first
    for (table, column), (rows, _) in inputs.series.items():
        if table == "storage" and np.isin(rows, [store.row for store in first.stores]).any():
            raise InputError(f"The batteries have one schedule, so their {column} cannot differ by scenario.")

    runner = Runner(workers, progress, Checkpoint(checkpoint, (fingerprint(inputs), risk)) if checkpoint else None)
    stacked = runner.once("joint", partial(_solve_jointly, inputs, risk))
    solutions = [unpack({name: array[at] for name, array in stacked.items()}) for at in range(len(inputs))]
    answers: list[Solution | GridstoreError] = [*solutions]
    if faint := np.flatnonzero(stacked["weight"] * len(inputs) < FAINT).tolist():
        for at, answer in zip(faint, runner.solve_each(inputs, solutions[0].state, faint), strict=True):
            answers[at] = answer
    return StochasticResult(inputs, answers, risk, runner)
