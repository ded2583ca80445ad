"""The model of one case, and its reuse for others that differ only in data."""

from __future__ import annotations

from dataclasses import dataclass

import pyomo.environ as pyo

from gridstore import limits
from gridstore.aliases import Solver, SolverOptions, Workers
from gridstore.digest import digest
from gridstore.network.case import Case
from gridstore.opf.batteries import add_batteries, hold_schedule
from gridstore.opf.operation import Operation, structure
from gridstore.opf.solution import Solution, checked_solution
from gridstore.opf.solving import solve
from gridstore.opf.state import State, read_state
from gridstore.solvers import Session, checked_options, open_session
from gridstore.solvers.compile import paused_gc

BYTES_PER_PART_AND_STEP = 12_000


@dataclass(frozen=True)
class SolverChoice:
    """The arguments `solver`, `solver_options` and `log`."""

    solver: Solver = "ipopt"
    options: SolverOptions | None = None
    log: bool = False

    def __post_init__(self) -> None:
        # Some routes solve on workers only, or with another solver, so a wrong option is refused here.
        checked_options(self.solver, self.options)

    def open(self, model: pyo.ConcreteModel) -> Session:
        return open_session(model, self.solver, self.options, self.log)

    def usable(self, workers: Workers) -> Workers:
        """A user's solver object holds state of this process, so with one the work stays here."""
        return workers if isinstance(self.solver, str) else 1


def model_bytes(case: Case) -> int:
    """About the peak memory of building and solving one operation."""
    network_parts = len(case.grid.labels) + len(case.grid.branches.row)
    dispatched_parts = int(case.units.dispatched.sum()) + 2 * len(case.stores)
    return len(case.times) * (network_parts + dispatched_parts) * BYTES_PER_PART_AND_STEP


def require_room(case: Case, scenarios: int, advice: str) -> None:
    subject = f"A model of {len(case.grid.labels):,} buses × {len(case.times):,} steps × {scenarios:,} scenario(s)"
    limits.require_within(subject, scenarios * model_bytes(case) / 1e9, limits.MODEL_BYTES / 1e9, "GB", advice)


def build_model(case: Case, base_mw: float) -> Operation:
    """Minimise the cost of one operation. The model is the operation's `block`."""
    require_room(case, 1, "run_opf and run_rolling_opf solve it window by window.")
    model = pyo.ConcreteModel("gridstore")
    with paused_gc():
        operation = Operation(model, case, add_batteries(model, case, base_mw), base_mw)
    model.objective = pyo.Objective(expr=model.cost)
    return operation


class ReusedModel:
    """Solves cases of one grid in turn, each from the last one's solution. It rebuilds only when it must.

    With `schedule`, the batteries do what they did in that state, and the rest adjusts.
    """

    # Both exist from the first solve on.
    operation: Operation
    session: Session

    def __init__(self, choice: SolverChoice, base_mw: float, schedule: State | None = None) -> None:
        self.choice, self.base_mw, self.schedule = choice, base_mw, schedule
        self._structure = ""

    def _build(self, case: Case) -> Operation:
        operation = build_model(case, self.base_mw)
        if self.schedule is not None:
            hold_schedule(operation.stores, self.schedule, first_column=len(case.units.row))
        return operation

    def _load(self, case: Case) -> None:
        self.operation.load(case)

    def optimise(self, case: Case) -> float:
        """Leave the case's optimum in `operation`, and return its direction gap."""
        needed = digest(structure(case))
        if needed != self._structure:
            self.operation = self._build(case)
            self.session = self.choice.open(self.operation.block)
            self._structure = needed
        self._load(case)
        return solve(self.session, {None: self.operation})

    def solve(self, case: Case) -> Solution:
        direction_gap = self.optimise(case)
        return checked_solution(case, read_state(self.operation, self.session), self.base_mw, direction_gap)
