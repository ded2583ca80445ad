"""Running tasks on the workers, with progress, unless a checkpoint has their answers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from gridstore.aliases import Workers
from gridstore.errors import GridstoreError
from gridstore.parallel.checkpoint import Checkpoint, NamedArrays
from gridstore.parallel.pool import Pool
from gridstore.parallel.progress import progress_bar

Task = TypeVar("Task")
# A task returns its error, so that the other tasks go on.
Answer: TypeAlias = NamedArrays | GridstoreError


@dataclass(frozen=True)
class Runner:
    """How a study is run. The fields are the public functions' keywords of the same names."""

    workers: Workers = None
    progress: bool | None = None
    checkpoint: Checkpoint | None = None

    def once(self, name: str, solve: Callable[[], NamedArrays]) -> NamedArrays:
        """The arrays of one solve in this process, unless the checkpoint has them under that name."""
        if self.checkpoint and (done := self.checkpoint.read(name)):
            return done
        arrays = solve()
        if self.checkpoint:
            self.checkpoint.write(name, arrays)
        return arrays

    def run(
        self,
        pool: Pool[Task, Answer],
        tasks: Sequence[Task],
        order: Iterable[int],
        description: str,
        batch: str,
        stop_at_error: bool = False,
    ) -> list[Answer]:
        """Each task's answer. The tasks start in `order`, and `batch` tells them from others in the checkpoint.

        With `stop_at_error`, the first error is raised, and the other tasks are given up.
        """
        answers: dict[int, Answer] = {}
        for position in range(len(tasks)):
            if self.checkpoint and (done := self.checkpoint.read(f"{batch}-{position}")):
                answers[position] = done
        unfinished = [position for position in order if position not in answers]
        arriving = pool.map([tasks[position] for position in unfinished])
        for at, answer in progress_bar(arriving, len(unfinished), description, self.progress):
            position = unfinished[at]
            answers[position] = answer
            if stop_at_error and isinstance(answer, GridstoreError):
                arriving.close()
                raise answer
            if self.checkpoint and not isinstance(answer, GridstoreError):
                self.checkpoint.write(f"{batch}-{position}", answer)
        return [answers[position] for position in range(len(tasks))]
