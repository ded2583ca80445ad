"""All the scenarios in one Pyomo model, with an objective of mean and tail."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridstore.errors import InputError, amount
from gridstore.network.case import Case
from gridstore.opf.components import mark_scale
from gridstore.opf.model import require_room
from gridstore.opf.operation import Operation
from gridstore.planning.inputs import Inputs
from gridstore.scenarios.risk import add_cvar, tail_weights
from gridstore.solvers import Session
from gridstore.solvers.compile import paused_gc


@dataclass(frozen=True)
class Risk:
    """The measure (1 − weight) · mean + weight · CVaR at `alpha`."""

    weight: float = 0.0
    alpha: float = 0.95

    def __post_init__(self) -> None:
        if amount("cvar_weight", self.weight) > 1:
            raise InputError(f"cvar_weight is {self.weight}, but must be from 0 to 1.")
        if amount("cvar_alpha", self.alpha) >= 1:
            raise InputError(f"cvar_alpha is {self.alpha}, but must be from 0 to below 1.")

    def weights(self, costs: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """What each scenario counts for in the measure of these costs."""
        return np.asarray(
            (1 - self.weight) * probabilities + self.weight * tail_weights(costs, probabilities, self.alpha)
        )

    def of(self, costs: Any, probabilities: Any) -> float:
        return float(self.weights(np.asarray(costs), np.asarray(probabilities)) @ np.asarray(costs))

    def add(self, model: Any, costs: list[Any], probabilities: np.ndarray, typical_cost: float) -> Any:
        """Return the measure as an expression; CVaR's variables go into `model.risk`."""
        mean = pyo.quicksum(p * cost for p, cost in zip(probabilities.tolist(), costs, strict=True))
        if not self.weight:
            return mean
        model.risk = pyo.Block()
        tail = add_cvar(model.risk, costs, probabilities, self.alpha)
        for component in (model.risk.threshold, model.risk.excess, model.risk.tail):
            mark_scale(model.risk, component, typical_cost)
        return (1 - self.weight) * mean + self.weight * tail


def typical_cost(case: Case) -> float:
    """What the base power costs for a step, which scales costs as the base power scales powers."""
    slopes = [np.abs(np.r_[cost.polynomial[:, 1], cost.lines[:, 1]]).max() for cost in case.costs]
    return case.base_mw * float(case.step_h.mean()) * (float(np.median(slopes or [1.0])) or 1.0)


class JointModel:
    """`model.scenario[position]` holds each scenario's operation, on the storage that `storage_of` gives it."""

    def __init__(self, model: Any, inputs: Inputs, storage_of: Callable[[Any, Case], Any], risk: Risk) -> None:
        self._model, self._risk, self._probabilities = model, risk, inputs.probabilities.to_numpy()
        require_room(inputs.first, len(inputs), "Keep fewer scenarios, with ScenarioSet.reduce.")
        self.operations: dict[Any, Operation] = {}
        model.scenario = pyo.Block(range(len(inputs)))
        base_mw = inputs.first.base_mw
        with paused_gc():
            for at, label in enumerate(inputs.labels):
                block, case = model.scenario[at], inputs.case(at)
                self.operations[label] = Operation(block, case, storage_of(block, case), base_mw)
        costs = [operation.block.cost for operation in self.operations.values()]
        self.cost = risk.add(model, costs, self._probabilities, typical_cost(inputs.first))

    def weights(self, session: Session) -> np.ndarray:
        """What each scenario's cost counts for in `cost`, at the optimum."""
        tail = np.abs(session.duals(self._model.risk.tail.values())) if self._risk.weight else 0.0
        return np.asarray((1 - self._risk.weight) * self._probabilities + tail)
