"""Solving scenarios one by one, with workers, progress and a checkpoint."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gridstore.digest import digest
from gridstore.errors import GridstoreError, InfeasibleError, SolverError
from gridstore.network.profiles import Overrides
from gridstore.opf.model import ReusedModel
from gridstore.opf.solution import Solution
from gridstore.opf.state import State
from gridstore.parallel.checkpoint import Checkpoint
from gridstore.parallel.pool import Pool
from gridstore.planning.inputs import Inputs, Setup

Arrays = dict[str, Any]


def progress_bar(items: Iterable[Any], total: int, description: str, show: bool | None) -> Iterable[Any]:
    """None shows a bar on a terminal or in a notebook, once the work has taken a second."""
    from tqdm.auto import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # no helper thread, which would rule out forking the workers

    disable = None if show is None else not show
    return Bar(items, description, total, leave=False, disable=disable, delay=0 if show else 1)


@dataclass(frozen=True)
class Runner:
    workers: Any = None
    progress: bool | None = None
    checkpoint: Checkpoint | None = None

    def pool(self, job: Any) -> Pool:
        # A user's solver object holds state of this process, so it stays here.
        return Pool(job, self.workers if isinstance(job.setup.choice.solver, str) else 1)

    def once(self, task: str, solve: Callable[[], Arrays]) -> Arrays:
        """The arrays of one solve in this process, unless the checkpoint has them."""
        if self.checkpoint and (done := self.checkpoint.read(task)):
            return done
        arrays = solve()
        if self.checkpoint:
            self.checkpoint.write(task, arrays)
        return arrays

    def run(
        self, pool: Pool, tasks: Sequence[Any], description: str, name: Any, order: Iterable[int]
    ) -> list[Arrays | GridstoreError]:
        """Each task's arrays or error. `name` tells these tasks from others in the same checkpoint."""
        answers: list[Any] = [None] * len(tasks)
        if self.checkpoint:
            prefix = digest(name)[:16]
            answers = [self.checkpoint.read(f"{prefix}-{at}") for at in range(len(tasks))]
        todo = [at for at in order if answers[at] is None]
        for at, answer in progress_bar(pool.map([tasks[at] for at in todo]), len(todo), description, self.progress):
            answers[todo[at]] = answer
            if self.checkpoint and not isinstance(answer, GridstoreError):
                self.checkpoint.write(f"{prefix}-{todo[at]}", answer)
        return answers

    def solve_each(
        self, inputs: Inputs, schedule: State | None = None, only: Sequence[int] | None = None
    ) -> list[Solution | GridstoreError]:
        """The optimum of every scenario by itself; with `schedule`, around that state's battery schedule."""
        job = _ScenarioJob(inputs.setup, inputs.first.base_mw, schedule)
        tasks = [inputs.overrides(at) for at in (range(len(inputs)) if only is None else only)]
        name = self.checkpoint and (fingerprint(inputs), schedule, only)
        with self.pool(job) as pool:
            answers = self.run(pool, tasks, "scenarios", name, inputs.tour if only is None else range(len(only)))
        return [answer if isinstance(answer, GridstoreError) else unpack(answer) for answer in answers]


def fingerprint(inputs: Inputs) -> Any:
    """All that the answers depend on."""
    setup, choice = inputs.setup, inputs.setup.choice
    solver = choice.solver if isinstance(choice.solver, str) else type(choice.solver).__name__
    return setup.grid, setup.profiles, setup.settings, solver, choice.options or {}, inputs.series, inputs.probabilities


@dataclass(frozen=True)
class _ScenarioJob:
    setup: Setup
    base_mw: float
    schedule: State | None

    def __call__(self) -> Callable[[Overrides], Arrays | GridstoreError]:
        model = ReusedModel(self.setup.choice, self.base_mw, self.schedule)

        def solve(overrides: Overrides) -> Arrays | GridstoreError:
            try:
                return pack(model.solve(self.setup.case(overrides)))
            except (InfeasibleError, SolverError) as error:
                return error.with_traceback(None)

        return solve


def pack(solution: Solution) -> Arrays:
    checks = {f"check_{name}": value for name, value in solution.checks.items()}
    return vars(solution.state) | checks | {"cost": solution.cost, "direction_gap": solution.direction_gap}


def unpack(arrays: Arrays) -> Solution:
    state = State(*(np.asarray(arrays[field.name]) for field in fields(State)))
    checks = {name.removeprefix("check_"): float(value) for name, value in arrays.items() if name.startswith("check_")}
    return Solution(state, float(arrays["cost"]), checks, float(arrays["direction_gap"]))
