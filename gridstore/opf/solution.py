"""A state that has passed the physics check, with its cost."""

from __future__ import annotations

from dataclasses import dataclass

from gridstore.network.case import Case
from gridstore.opf.state import State
from gridstore.opf.step_costs import step_costs
from gridstore.opf.verify import verify


@dataclass(frozen=True)
class Solution:
    """What a `Result` is made from. Its docstring explains `cost`, `checks` and the gaps."""

    state: State
    cost: float
    checks: dict[str, float]
    direction_gap: float
    gap: float = 0.0


def checked_solution(case: Case, state: State, base_mw: float, direction_gap: float) -> Solution:
    """Run the physics check, which raises `SolverError` if the state fails it, and add up the cost."""
    checks = verify(case, state, base_mw)
    cost = float(sum(by_step.sum() for by_step in step_costs(case, state).values()))
    return Solution(state, cost, checks, direction_gap)
