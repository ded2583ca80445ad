"""A state that has passed the physics check, with its cost."""

from __future__ import annotations

from dataclasses import dataclass

from gridstore.network.case import Case
from gridstore.opf.frames import step_costs
from gridstore.opf.state import State
from gridstore.opf.verify import verify


@dataclass(frozen=True)
class Solution:
    state: State
    cost: float
    checks: dict[str, float]
    direction_gap: float


def checked(case: Case, state: State, base_mw: float, direction_gap: float) -> Solution:
    checks = verify(case, state, base_mw)
    return Solution(state, float(sum(part.sum() for part in step_costs(case, state).values())), checks, direction_gap)
