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

NEGLIGIBLE_SLOPE = 1e-8


class Master:
    """cost = investment + risk measure of θ + Σ extra weight · θ, with each scenario's θ above all its planes.

    Costs are per horizon.
    """

    def __init__(self, inputs: Inputs, candidates: Candidates, risk: Risk) -> None:
        self._risk = risk
        self._probabilities = inputs.probabilities.to_numpy()
        self._price_per_horizon = candidates.price_per_year / horizons_per_year(inputs)
        self._extra_weights = np.zeros(len(inputs))
        self._largest = candidates.largest
        # The solvers' tolerances are absolute, so costs count from the first round's and in small units.
        self._cost_unit = 1e-3 * typical_cost(inputs.first)
        self._cost_offset = np.nan

        self._model = model = pyo.ConcreteModel("master")
        self._sizes = candidates.add_sizes(model, inputs.first.base_mw)
        candidates.add_rules(model, self._sizes, inputs.first.base_mw)
        model.theta = pyo.Var(range(len(inputs)))
        model.planes = pyo.ConstraintList()
        operation = risk.add(model, list(model.theta.values()), self._probabilities, 1.0)
        investment = (self._price_per_horizon * self._sizes).sum() / self._cost_unit
        model.objective = pyo.Objective(expr=investment + operation)
        self._session = open_session(model, "highs")

    def add_planes(self, sizes: np.ndarray, costs: np.ndarray, slopes: np.ndarray) -> None:
        """θ ≥ cost + slope · (size − solved size), for each scenario"""
        if np.isnan(self._cost_offset):
            self._cost_offset = costs.mean()
        intercepts = (costs - self._cost_offset - (slopes * sizes).sum(axis=(1, 2))) / self._cost_unit
        slopes = slopes / self._cost_unit
        slopes = np.where(np.abs(slopes) < NEGLIGIBLE_SLOPE, 0.0, slopes)
        for theta, intercept, slope in zip(self._model.theta.values(), intercepts.tolist(), slopes, strict=True):
            self._model.planes.add(theta - (slope * self._sizes).sum() >= intercept)

    def add_weight(self, weights: np.ndarray) -> None:
        """Let scenarios count for this much more than their probability."""
        self._extra_weights = self._extra_weights + weights
        theta = self._model.theta
        self._model.objective.expr += sum(float(weights[at]) * theta[at] for at in np.flatnonzero(weights))
        self._session = open_session(self._model, "highs")

    def limit(self, largest: np.ndarray) -> None:
        self._largest = largest
        set_bounds(self._sizes, np.zeros_like(largest), largest)

    def cost(self, sizes: np.ndarray, costs: np.ndarray) -> float:
        """The objective at solved sizes, from the scenarios' costs there."""
        extra = self._extra_weights @ (costs - self._cost_offset) if self._extra_weights.any() else 0.0
        operation = self._risk.of(costs, self._probabilities) + extra
        return float((self._price_per_horizon * sizes).sum() + operation)

    def lowest(self) -> tuple[np.ndarray, float]:
        """Where the planes promise the least cost, and that cost."""
        outcome = self._session.solve()
        if not outcome.optimal:
            # Nearly parallel planes can leave HiGHS's last basis singular.
            self._session = open_session(self._model, "highs")
            outcome = self._session.solve()
        if not outcome.optimal:
            raise SolverError(f"The sizing's master problem was not solved ({outcome.message}).")
        return self._solved_sizes(), outcome.objective * self._cost_unit + self._cost_offset

    def nearest(self, centre: np.ndarray, scale: np.ndarray, level: float) -> np.ndarray | None:
        """min Σ ((size − centre) / scale)², with cost ≤ level"""
        model = self._model
        model.level = pyo.Constraint(expr=model.objective.expr <= (level - self._cost_offset) / self._cost_unit)
        model.distance = pyo.Objective(expr=(((self._sizes - centre) / scale) ** 2).sum())
        model.objective.deactivate()
        is_solved = open_session(model).solve().optimal
        del model.level, model.distance
        model.objective.activate()
        return self._solved_sizes() if is_solved else None

    def _solved_sizes(self) -> np.ndarray:
        return np.asarray(np.clip(values(self._sizes), 0, self._largest))
