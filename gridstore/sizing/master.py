"""The sizing's master problem: what the planes from all rounds say of the cost at any sizes."""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo

from gridstore.errors import SolverError
from gridstore.opf.components import set_bounds, values
from gridstore.planning.inputs import Inputs
from gridstore.planning.joint import Risk, typical_cost
from gridstore.sizing.candidates import Candidates, horizons_per_year
from gridstore.solvers import open_session


class Master:
    """cost = investment + risk measure of θ + Σ extra weight · θ, with each scenario's θ above all its planes.

    Costs are per horizon.
    """

    def __init__(self, inputs: Inputs, candidates: Candidates, risk: Risk) -> None:
        self._model = model = pyo.ConcreteModel("master")
        self._risk, self._probabilities = risk, inputs.probabilities.to_numpy()
        self._price = candidates.price_per_year / horizons_per_year(inputs)
        self._extra, self._high = np.zeros(len(inputs)), candidates.largest
        # The solvers' tolerances are absolute, so costs count from the first round's and in small units.
        self._unit, self._offset = 1e-3 * typical_cost(inputs.first), np.nan
        self._sizes = candidates.add_sizes(model, inputs.first.base_mw)
        candidates.add_rules(model, self._sizes, inputs.first.base_mw)
        model.theta, model.planes = pyo.Var(range(len(inputs))), pyo.ConstraintList()
        operation = risk.add(model, list(model.theta.values()), self._probabilities, 1.0)
        model.objective = pyo.Objective(expr=(self._price * self._sizes).sum() / self._unit + operation)
        self._session = open_session(model, "highs")

    def add_planes(self, sizes: np.ndarray, costs: np.ndarray, slopes: np.ndarray) -> None:
        self._offset = costs.mean() if np.isnan(self._offset) else self._offset
        at_zero = (costs - self._offset - (slopes * sizes).sum(axis=(1, 2))) / self._unit
        for theta, height, slope in zip(self._model.theta.values(), at_zero.tolist(), slopes / self._unit, strict=True):
            self._model.planes.add(theta - (np.where(np.abs(slope) < 1e-8, 0.0, slope) * self._sizes).sum() >= height)

    def add_weight(self, extra: np.ndarray) -> None:
        self._extra = self._extra + extra
        self._model.objective.expr += sum(float(extra[at]) * self._model.theta[at] for at in np.flatnonzero(extra))
        self._session = open_session(self._model, "highs")

    def limit(self, high: np.ndarray) -> None:
        self._high = high
        set_bounds(self._sizes, 0 * high, high)

    def cost(self, sizes: np.ndarray, costs: np.ndarray) -> float:
        """The objective at solved sizes, from the scenarios' costs there."""
        operation = self._risk.of(costs, self._probabilities) + self._extra @ (costs - self._offset)
        return float((self._price * sizes).sum() + operation)

    def lowest(self) -> tuple[np.ndarray, float]:
        """Where the planes promise the least cost, and that cost."""
        outcome = self._session.solve()
        if not outcome.optimal:
            # Nearly parallel planes can leave HiGHS's last basis singular.
            self._session = open_session(self._model, "highs")
            outcome = self._session.solve()
        if not outcome.optimal:
            raise SolverError(f"The sizing's master problem was not solved ({outcome.message}).")
        return self._solved(), outcome.objective * self._unit + self._offset

    def nearest(self, centre: np.ndarray, scale: np.ndarray, level: float) -> np.ndarray | None:
        """min Σ ((size − centre) / scale)², with cost ≤ level"""
        model = self._model
        model.level = pyo.Constraint(expr=model.objective.expr <= (level - self._offset) / self._unit)
        model.distance = pyo.Objective(expr=(((self._sizes - centre) / scale) ** 2).sum())
        model.objective.deactivate()
        found = open_session(model).solve().optimal
        del model.level, model.distance
        model.objective.activate()
        return self._solved() if found else None

    def _solved(self) -> np.ndarray:
        return np.asarray(np.clip(values(self._sizes), 0, self._high))
