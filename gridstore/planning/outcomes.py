"""Solving each scenario by itself, and what came of each: a solution or an error."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from gridstore.aliases import Label
from gridstore.errors import GridstoreError, InfeasibleError, SolverError
from gridstore.network.operating_limits import SIDES
from gridstore.network.profiles import Overrides
from gridstore.opf.missing_limits import (
    MissingLimit,
    find_missing_limits,
    in_setting,
    warn_of_missing_limits,
    worst_of_each,
)
from gridstore.opf.model import ReusedModel
from gridstore.opf.solution import Solution
from gridstore.opf.state import State
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.parallel.pool import Pool
from gridstore.parallel.runner import Answer, Runner
from gridstore.planning.fingerprint import batch_name, recorded_inputs
from gridstore.planning.inputs import Inputs, Setup
from gridstore.planning.long.job import window_pool
from gridstore.planning.long.rounds import Rounds
from gridstore.planning.long.ties import is_long

SolutionOrError: TypeAlias = Solution | GridstoreError
# A series on one of these may change a rating, a voltage limit or a held voltage.
_TABLES_WITH_LIMITS = {"bus", "gen", "ext_grid", "xward", *SIDES}


class Outcomes:
    """Each scenario's solution or error, in the order of the inputs. `ScenarioResults` shows them to the user.

    Attributes:
        costs: By scenario; NaN where it failed.
        states: Those of the scenarios that were solved.
        failures: The errors of the others, by label.
    """

    def __init__(self, inputs: Inputs, answers: Sequence[SolutionOrError]) -> None:
        self.inputs, self.answers = inputs, answers
        self.probabilities: np.ndarray = inputs.probabilities.to_numpy()
        self.costs = np.array([answer.cost if isinstance(answer, Solution) else np.nan for answer in answers])
        self.states = [answer.state for answer in answers if isinstance(answer, Solution)]
        self.failures: dict[Label, GridstoreError] = {}
        for label, answer in zip(inputs.labels, answers, strict=True):
            if isinstance(answer, GridstoreError):
                self.failures[label] = answer

    @cached_property
    def missing_limits(self) -> list[MissingLimit]:
        """Over the scenarios that were solved: each element's worst value, and its steps in all of them."""
        return worst_of_each(self._missing_by_scenario(), add_steps=True)

    def _missing_by_scenario(self) -> Iterator[MissingLimit]:
        inputs = self.inputs
        limits_differ = any(table in _TABLES_WITH_LIMITS for table, _ in inputs.series)
        for position, (label, answer) in enumerate(zip(inputs.labels, self.answers, strict=True)):
            if isinstance(answer, Solution):
                case = inputs.case(position) if limits_differ else inputs.first
                for missing in find_missing_limits(case, answer.state):
                    yield replace(missing, scenario=label) if inputs.series else missing

    def warn_of_comparison(self, other: Outcomes, setting: str) -> None:
        """Warn of the missing limits in a run that these are compared with, unless these have drawn that warning."""
        if not self.missing_limits:
            warn_of_missing_limits(in_setting(other.missing_limits, setting))

    def require_all(self) -> None:
        """Raise if a scenario has failed, since a figure over the others would mislead."""
        if not self.failures:
            return
        label, error = next(iter(self.failures.items()))
        if not self.inputs.series:
            raise error
        message = (
            f"{len(self.failures)} of {len(self.answers)} scenarios failed (probability "
            f"{self.probabilities[np.isnan(self.costs)].sum():.3g}), so there is no figure over all of them. "
            f"`failures` has each one's error. Scenario {label}: {error}"
        )
        if isinstance(error, InfeasibleError):
            raise InfeasibleError(message, error.violations)
        raise SolverError(message)


def solve_all(inputs: Inputs, runner: Runner, schedule: State | None = None) -> Outcomes:
    """The optimum of every scenario by itself; with `schedule`, around that state's battery schedule."""
    return Outcomes(inputs, solve_each(inputs, runner, schedule))


def solve_each(
    inputs: Inputs, runner: Runner, schedule: State | None = None, only: Sequence[int] | None = None
) -> list[SolutionOrError]:
    """The same as a plain list, for the scenarios at the positions `only` if they are given."""
    positions = range(len(inputs)) if only is None else only
    order = inputs.solve_order if only is None else range(len(only))
    tasks = [inputs.overrides(position) for position in positions]
    batch = batch_name(recorded_inputs(inputs), schedule, only) if runner.checkpoint else ""
    if schedule is None and is_long(inputs.first):
        return _solve_long(inputs, runner, positions, batch)
    job = _ScenarioJob(inputs.setup, inputs.first.base_mw, schedule)
    with Pool(job, inputs.setup.choice.usable(runner.workers)) as pool:
        answers = runner.run(pool, tasks, order, "scenarios", batch)
    return [answer if isinstance(answer, GridstoreError) else unpack(answer) for answer in answers]


def _solve_long(inputs: Inputs, runner: Runner, positions: Sequence[int], batch: str) -> list[SolutionOrError]:
    """One scenario after another, since each has windows enough for all the workers."""

    def solve(position: int) -> NamedArrays:
        return pack(Rounds(inputs, position, runner, pool).operate(np.zeros((0, 2))))

    answers: list[SolutionOrError] = []
    with window_pool(inputs, runner) as pool:
        for at, position in enumerate(positions):
            try:
                answers.append(unpack(runner.once(f"{batch}-{at}", partial(solve, position))))
            except (InfeasibleError, SolverError) as error:
                answers.append(error.with_traceback(None))
    return answers


@dataclass(frozen=True)
class _ScenarioJob:
    setup: Setup
    base_mw: float
    schedule: State | None

    def __call__(self) -> Callable[[Overrides], Answer]:
        model = ReusedModel(self.setup.choice, self.base_mw, self.schedule)

        def solve(overrides: Overrides) -> Answer:
            try:
                return pack(model.solve(self.setup.case(overrides)))
            except (InfeasibleError, SolverError) as error:
                return error.with_traceback(None)

        return solve


def pack(solution: Solution) -> NamedArrays:
    """A solution as a worker sends it and a checkpoint stores it."""
    figures = {f"check_{name}": violation for name, violation in solution.checks.items()}
    figures |= {"cost": solution.cost, "direction_gap": solution.direction_gap, "gap": solution.gap}
    arrays = vars(solution.state) | figures
    return {name: np.asarray(values) for name, values in arrays.items()}


def unpack(arrays: NamedArrays) -> Solution:
    # An older checkpoint lacks the fields that a state has gained since, which then take their defaults.
    state = State(**{field.name: arrays[field.name] for field in fields(State) if field.name in arrays})
    checks = {name.removeprefix("check_"): float(value) for name, value in arrays.items() if name.startswith("check_")}
    gap = float(arrays.get("gap", 0.0))
    return Solution(state, float(arrays["cost"]), checks, float(arrays["direction_gap"]), gap)
