"""One scenario's cost at given battery sizes, and its slope in them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridstore.errors import GridstoreError, InfeasibleError, SolverError
from gridstore.network.case import Case
from gridstore.network.profiles import Overrides
from gridstore.opf.batteries import add_batteries
from gridstore.opf.components import declare, mark_scale, parameters, values, variables
from gridstore.opf.model import ReusedModel, SolverChoice, require_room
from gridstore.opf.operation import Operation
from gridstore.planning.inputs import Inputs, Setup
from gridstore.planning.runner import Arrays
from gridstore.sizing.candidates import Candidates
from gridstore.solvers.compile import paused_gc

Task = tuple[Overrides, np.ndarray, float]


class _SizedModel(ReusedModel):
    """min cost + rent · (more + less), with size = wanted + more − less.

    Renting keeps the model solvable at sizes that are too small, and its steep slope steers the master away.
    """

    candidates: Candidates

    def _build(self, case: Case) -> Operation:
        require_room(case, 1, "Shorten the scenarios.")
        model, base_mw = pyo.ConcreteModel("gridstore"), self.base_mw
        sizes, keys = self.candidates.add_sizes(model, base_mw), range(len(self.candidates.stores))
        zeros = np.zeros((2, len(keys)))
        model.rent = pyo.Param(initialize=self.rent, mutable=True)
        self._wanted = parameters(model, "wanted", keys, self.wanted.T).T
        self.more, self.less = (variables(model, name, keys, zeros, zeros + np.inf, 0.0).T for name in ("more", "less"))
        rows = {at: sizes[at] - self.more[at] + self.less[at] == self._wanted[at] for at in np.ndindex(sizes.shape)}
        for component in (declare(model, "as_wanted", rows), model.more, model.less):
            mark_scale(model, component, base_mw)
        with paused_gc():
            storage = add_batteries(model, case, base_mw, self.candidates.ratings(sizes))
            operation = Operation(model, case, storage, base_mw)
        model.objective = pyo.Objective(expr=model.cost + model.rent * (self.more.sum() + self.less.sum()))
        return operation

    def _load(self, case: Case) -> None:
        super()._load(case)
        self.operation.block.rent = self.rent
        for item, value in zip(self._wanted.flat, self.wanted.ravel().tolist(), strict=True):
            item.set_value(value)

    def respond(self, case: Case, wanted: np.ndarray, rent: float) -> Arrays:
        self.wanted, self.rent = wanted, rent
        self.optimise(case)
        model = self.operation.block
        return {
            "cost": pyo.value(model.objective),
            "slope": self.session.duals(model.as_wanted.values()).reshape(wanted.shape),
            "rented": values(self.more) - values(self.less),
        }


@dataclass(frozen=True)
class SubproblemJob:
    setup: Setup
    base_mw: float
    candidates: Candidates

    @classmethod
    def of(cls, inputs: Inputs, candidates: Candidates) -> SubproblemJob:
        setup, case = inputs.setup, inputs.first
        if setup.choice.solver == "highs" and any(cost.polynomial[:, 2:].any() for cost in case.costs):
            # HiGHS's quadratic method cycles on these degenerate models.
            setup = replace(setup, choice=SolverChoice(log=setup.choice.log))
        return cls(setup, case.base_mw, candidates)

    def __call__(self) -> Callable[[Task], Any]:
        model = _SizedModel(self.setup.choice, self.base_mw)
        model.candidates = self.candidates

        def solve(task: Task) -> Arrays | GridstoreError:
            try:
                return model.respond(self.setup.case(task[0]), *task[1:])
            except (InfeasibleError, SolverError) as error:
                return error.with_traceback(None)

        return solve
