"""All the scenarios in one Pyomo model, with an objective of mean and tail."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Expression, Label
from gridstore.errors import InputError, amount
from gridstore.network.case import Case
from gridstore.opf.components import mark_scale
from gridstore.opf.model import require_room
from gridstore.opf.operation import Operation
from gridstore.planning.inputs import Inputs
from gridstore.scenarios.risk import add_cvar, tail_weights
from gridstore.solvers import Session
from gridstore.solvers.compile import paused_gc

MAX_TYPICAL_PRICE_RATIO = 100  # the typical price is at most this many times the cheapest unit's
TOKEN_PRICE_PER_MWH = 1.0  # a price below this only breaks ties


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
        in_tail = tail_weights(costs, probabilities, self.alpha)
        return np.asarray((1 - self.weight) * probabilities + self.weight * in_tail)

    def of(self, costs: np.ndarray, probabilities: np.ndarray) -> float:
        return float(self.weights(costs, probabilities) @ costs)

    def add(
        self, model: pyo.Block, costs: list[Expression], probabilities: np.ndarray, typical_cost: float
    ) -> Expression:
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
    prices_per_mwh = []
    for cost in case.costs:
        slopes = np.concatenate([cost.polynomial[:, 1], cost.lines[:, 1]])
        prices_per_mwh.append(np.abs(slopes).max())
    median_per_mwh = float(np.median(prices_per_mwh)) if prices_per_mwh else 0.0
    # Among few units, one of last resort would otherwise set the scale, and ordinary prices be lost in rounding.
    cheapest_per_mwh = min((price for price in prices_per_mwh if price >= TOKEN_PRICE_PER_MWH), default=np.inf)
    median_per_mwh = min(median_per_mwh, MAX_TYPICAL_PRICE_RATIO * float(cheapest_per_mwh))
    return case.base_mw * float(case.step_h.mean()) * (median_per_mwh or 1.0)


class JointModel:
    """`model.scenario[position]` holds each scenario's operation, on the storage that `storage_of` gives it."""

    def __init__(
        self, model: pyo.Block, inputs: Inputs, storage_of: Callable[[pyo.Block, Case], pyo.Block], risk: Risk
    ) -> None:
        self._model, self._risk = model, risk
        self._probabilities = inputs.probabilities.to_numpy()
        require_room(inputs.first, len(inputs), "Keep fewer scenarios, with ScenarioSet.reduce.")
        self.operations: dict[Label, Operation] = {}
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
