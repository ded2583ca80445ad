"""The latest answer for each window of one scenario's long horizon."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import cast

import numpy as np

from gridstore.opf.state import State, joined_states
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.parallel.pool import Pool
from gridstore.parallel.runner import Answer, Runner
from gridstore.planning.fingerprint import batch_name, recorded_inputs
from gridstore.planning.inputs import Inputs
from gridstore.planning.long.window import Window


class SolvedWindows:
    """Runs windows on the workers, each from its last optimum. A window goes by the range of its steps.

    Attributes:
        tasks: The task that each window was last solved for.
        answers: What came of it.
    """

    def __init__(self, inputs: Inputs, scenario: int, runner: Runner, pool: Pool[Window, Answer]) -> None:
        self._runner, self._pool = runner, pool
        self._batch = batch_name(recorded_inputs(inputs)) if runner.checkpoint else ""
        self._scenario_name = f"scenario {scenario + 1} of {len(inputs)}, " if len(inputs) > 1 else ""
        self.tasks: dict[range, Window] = {}
        self.answers: dict[range, NamedArrays] = {}

    def _in_order(self) -> list[NamedArrays]:
        return [self.answers[steps] for steps in sorted(self.answers, key=lambda steps: steps.start)]

    def by_window(self, name: str) -> np.ndarray:
        return np.array([answer[name] for answer in self._in_order()])

    def by_step(self, name: str) -> np.ndarray:
        return np.concatenate([answer[name] for answer in self._in_order()])

    def state(self) -> State:
        names = [field.name for field in fields(State)]
        return joined_states([State(*(answer[name] for name in names)) for answer in self._in_order()])

    def still_holds(self, steps: range, task: Window, rounding: float) -> bool:
        """Whether the last answer for these steps is also that of this task."""
        if steps not in self.tasks:
            return False
        last = self.tasks[steps]
        return bool(
            np.array_equal(last.shares, task.shares)
            and np.array_equal(last.directions, task.directions)
            and np.allclose(last.levels_mwh, task.levels_mwh, rtol=0, atol=rounding)
            and np.allclose(last.ramp_ranges_mw, task.ramp_ranges_mw, rtol=0, atol=rounding)
            and (last.penalty_per_mw == task.penalty_per_mw or self.answers[steps]["slack_mw"] <= rounding)
        )

    def run(self, tasks: dict[range, Window], stage: str) -> dict[range, NamedArrays]:
        """The answers of these tasks, which are not kept. Progress names the `stage`."""
        batch = batch_name(self._batch, list(tasks.values())) if self._runner.checkpoint else ""
        started = [
            replace(task, start=self.answers[steps]["optimum"]) if steps in self.answers else task
            for steps, task in tasks.items()
        ]
        description = self._scenario_name + stage
        answers = self._runner.run(self._pool, started, range(len(tasks)), description, batch, stop_at_error=True)
        return dict(zip(tasks, cast(list[NamedArrays], answers), strict=True))

    def solve(self, tasks: dict[range, Window], stage: str) -> None:
        self.answers |= self.run(tasks, stage)
        self.tasks |= tasks
