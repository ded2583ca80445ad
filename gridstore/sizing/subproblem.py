"""One scenario's cost at given battery sizes, and its slope in them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Label
from gridstore.errors import GridstoreError, InfeasibleError, SolverError
from gridstore.network.case import Case
from gridstore.network.profiles import Overrides
from gridstore.opf.batteries import add_batteries
from gridstore.opf.components import declare, mark_scale, parameters, values, variables
from gridstore.opf.model import ReusedModel, SolverChoice, require_room
from gridstore.opf.operation import Operation
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.parallel.runner import Answer
from gridstore.planning.inputs import Inputs, Setup
from gridstore.sizing.candidates import Candidates
from gridstore.solvers.compile import paused_gc

SHORTFALL = "rented"  # the name under which checkpoints store it


class Subproblem(NamedTuple):
    """A scenario, the (candidate × 2) sizes to solve it at, and the price of each MW or MWh that it departs by."""

    overrides: Overrides
    sizes: np.ndarray
    penalty_per_mw: float


def in_scenario(label: Label, error: GridstoreError) -> GridstoreError:
    """The error of a solve that could have had any shortfall, with the scenario's name."""
    any_size = ", with batteries of any size" if isinstance(error, InfeasibleError) else ""
    error.args = (f"Scenario {label}{any_size}: {error}",)
    return error


class _SizedModel(ReusedModel):
    """min cost + penalty · (shortfall + surplus), with size = given size + shortfall − surplus.

    The shortfall keeps the model solvable at sizes that are too small, and its steep price steers the master away.
    """

    def __init__(self, choice: SolverChoice, base_mw: float, candidates: Candidates) -> None:
        super().__init__(choice, base_mw)
        self._candidates = candidates
        self._given_sizes = np.zeros_like(candidates.largest)
        self._penalty_per_mw = 0.0

    def _build(self, case: Case) -> Operation:
        require_room(case, 1, "Shorten the scenarios.")
        model = pyo.ConcreteModel("gridstore")
        sizes = self._candidates.add_sizes(model, self.base_mw)
        self._hold_to_given_sizes(model, sizes)
        with paused_gc():
            storage = add_batteries(model, case, self.base_mw, self._candidates.ratings(sizes))
            operation = Operation(model, case, storage, self.base_mw)
        penalty = model.penalty_per_mw * (self._shortfall.sum() + self._surplus.sum())
        model.objective = pyo.Objective(expr=model.cost + penalty)
        return operation

    def _hold_to_given_sizes(self, model: pyo.Block, sizes: np.ndarray) -> None:
        """size − shortfall + surplus = given size. Its multiplier is the slope of the cost in that size."""
        sites = range(len(sizes))
        low, high = np.zeros(sizes.T.shape), np.full(sizes.T.shape, np.inf)
        model.penalty_per_mw = pyo.Param(initialize=self._penalty_per_mw, mutable=True)
        self._given = parameters(model, "given_size", sites, self._given_sizes.T).T
        self._shortfall = variables(model, "size_shortfall", sites, low, high, start=0.0).T
        self._surplus = variables(model, "size_surplus", sites, low, high, start=0.0).T
        rows = {
            at: sizes[at] - self._shortfall[at] + self._surplus[at] == self._given[at] for at in np.ndindex(sizes.shape)
        }
        declare(model, "size_as_given", rows)
        for component in (model.size_as_given, model.size_shortfall, model.size_surplus):
            mark_scale(model, component, self.base_mw)

    def _load(self, case: Case) -> None:
        super()._load(case)
        self.operation.block.penalty_per_mw = self._penalty_per_mw
        for parameter, size in zip(self._given.flat, self._given_sizes.ravel().tolist(), strict=True):
            parameter.set_value(size)

    def cost_and_slope(self, case: Case, sizes: np.ndarray, penalty_per_mw: float) -> NamedArrays:
        self._given_sizes, self._penalty_per_mw = sizes, penalty_per_mw
        self.optimise(case)
        model = self.operation.block
        return {
            "cost": np.asarray(pyo.value(model.objective)),
            "slope": self.session.duals(model.size_as_given.values()).reshape(sizes.shape),
            SHORTFALL: values(self._shortfall) - values(self._surplus),
        }


@dataclass(frozen=True)
class SubproblemJob:
    """What a worker needs to solve any scenario at any sizes."""

    setup: Setup
    base_mw: float
    candidates: Candidates

    @classmethod
    def of(cls, inputs: Inputs, candidates: Candidates) -> SubproblemJob:
        setup, case = inputs.setup, inputs.first
        is_quadratic = any(cost.polynomial[:, 2:].any() for cost in case.costs)
        if setup.choice.solver == "highs" and is_quadratic:
            # HiGHS's quadratic method cycles on these degenerate models.
            setup = replace(setup, choice=SolverChoice(log=setup.choice.log))
        return cls(setup, case.base_mw, candidates)

    def __call__(self) -> Callable[[Subproblem], Answer]:
        model = _SizedModel(self.setup.choice, self.base_mw, self.candidates)

        def solve(task: Subproblem) -> Answer:
            try:
                return model.cost_and_slope(self.setup.case(task.overrides), task.sizes, task.penalty_per_mw)
            except (InfeasibleError, SolverError) as error:
                return error.with_traceback(None)

        return solve
