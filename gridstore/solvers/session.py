"""What every solver looks like to the rest of the package."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from gridstore.solvers.allowance import SolverSettings


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `message` is the solver's own word for it, and `objective` is in the minimising sense."""

    status: Status
    message: str
    objective: float = np.nan

    @property
    def optimal(self) -> bool:
        return self.status is Status.OPTIMAL


class Session(Protocol):
    """A model bound to a solver. Between solves, bounds and mutable parameters may change."""

    model: pyo.Block
    settings: SolverSettings
    fills_suffixes: bool  # whether the solver itself writes into the model's suffixes

    @property
    def iterations(self) -> int:
        """Ipopt iterations so far; 0 for other solvers."""

    def solve(self) -> Outcome:
        """Solve, and write an optimum into the model's variables."""

    def optimum(self) -> np.ndarray:
        """The last optimum with its multipliers, in the solver's own terms. It is empty if the solver has none."""

    def start_from(self, optimum: np.ndarray | None) -> None:
        """Begin the next solve at an `optimum` that this model had with nearly the same numbers, or else afresh."""

    def duals(self, constraints: Iterable[ConstraintData]) -> np.ndarray:
        """Rise of the objective per unit rise of each constraint's right-hand side."""

    def reduced_costs(self, variables: Iterable[VarData]) -> np.ndarray:
        """Rise of the objective per unit rise of the bound that holds each variable."""
