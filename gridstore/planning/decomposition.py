"""Sizing scenario by scenario: a cutting-plane master moves the sizes within a box around the best so far.

Each round solves every scenario at one set of sizes. Its cost and slope give a plane that, were the problem
convex, would lie below its cost at all sizes. AC problems are not convex, so the gap is an estimate.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridstore.errors import GridstoreError, SolverError
from gridstore.opf.components import set_bounds, values
from gridstore.planning.candidates import Candidates, horizons_per_year
from gridstore.planning.inputs import Inputs
from gridstore.planning.joint import Risk, typical_cost
from gridstore.planning.runner import Runner
from gridstore.planning.subproblem import SubproblemJob
from gridstore.solvers import open_session

ROUNDS = 150
OF_INVESTMENT, OF_TOTAL = 1e-4, 1e-7  # the gap at which to stop; the first is what makes the sizes accurate
SMALLEST = 1e-4  # of the starting size: at exactly 0 a battery's constraints have no interior and no unique slope
RENT_RISES = 2


@dataclass(frozen=True)
class _Trial:
    """Sizes, with their cost per horizon (investment included) and what the neediest scenarios had to rent."""

    sizes: np.ndarray
    cost: float
    rented: np.ndarray


class _Master:
    """min investment + risk measure of θ, with each scenario's θ above all its planes."""

    def __init__(self, inputs: Inputs, candidates: Candidates, risk: Risk) -> None:
        self._model = model = pyo.ConcreteModel("master")
        # HiGHS's tolerances are absolute, so costs count from the first round's and in small units.
        self._unit, self._offset = 1e-3 * typical_cost(inputs.first), np.nan
        self._sizes = candidates.add_sizes(model, inputs.first.base_mw)
        candidates.add_rules(model, self._sizes, inputs.first.base_mw)
        model.theta, model.planes = pyo.Var(range(len(inputs))), pyo.ConstraintList()
        operation = risk.add(model, list(model.theta.values()), inputs.probabilities.to_numpy(), 1.0)
        investment = candidates.investment(self._sizes) / horizons_per_year(inputs)
        model.objective = pyo.Objective(expr=investment / self._unit + operation)
        self._session = open_session(model, "highs")

    def add_planes(self, sizes: np.ndarray, costs: np.ndarray, slopes: np.ndarray) -> None:
        self._offset = costs.mean() if np.isnan(self._offset) else self._offset
        at_zero = (costs - self._offset - (slopes * sizes).sum(axis=(1, 2))) / self._unit
        for theta, height, slope in zip(self._model.theta.values(), at_zero.tolist(), slopes / self._unit, strict=True):
            self._model.planes.add(theta - (np.where(np.abs(slope) < 1e-8, 0.0, slope) * self._sizes).sum() >= height)

    def best_within(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, float]:
        set_bounds(self._sizes, low, high)
        outcome = self._session.solve()
        if not outcome.optimal:
            raise SolverError(f"The sizing's master problem was not solved ({outcome.message}).")
        return np.clip(values(self._sizes), low, high), outcome.objective * self._unit + self._offset


def _first_sizes(candidates: Candidates, base_mw: float) -> np.ndarray:
    """Modest sizes that obey the rules; the rules are all proportional, so shrinking keeps them."""
    p_mw, e_mwh = np.minimum(candidates.largest / 4, [base_mw, 4 * base_mw]).T
    longest_h = np.inf if candidates.max_duration_h is None else candidates.max_duration_h
    sizes = np.c_[p_mw, np.clip(e_mwh, (candidates.min_duration_h or 0) * p_mw, longest_h * p_mw)]
    sizes /= np.maximum((sizes / candidates.largest).max(axis=1), 1)[:, None]
    if candidates.budget_per_year is not None and (spent := candidates.investment(sizes)) > candidates.budget_per_year:
        sizes *= candidates.budget_per_year / spent
    return sizes


def size_by_scenario(inputs: Inputs, candidates: Candidates, risk: Risk, runner: Runner) -> tuple[np.ndarray, float]:
    """The best sizes found, and an estimate of how much less a year could cost."""
    with runner.pool(SubproblemJob(inputs.setup, inputs.first.base_mw, candidates)) as pool:
        return _search(inputs, candidates, risk, partial(runner.run, pool))


def _search(inputs: Inputs, candidates: Candidates, risk: Risk, run: Callable[..., Any]) -> tuple[np.ndarray, float]:
    base_mw, per_year, largest = inputs.first.base_mw, horizons_per_year(inputs), candidates.largest
    probabilities, master = inputs.probabilities.to_numpy(), _Master(inputs, candidates, risk)
    reach = np.minimum(largest / 4, [base_mw, 4 * base_mw])
    smallest = SMALLEST * reach
    # Above this, renting in one scenario of average weight costs more than building for all.
    rent = 10 * max(len(inputs) * candidates.price_per_year.max() / per_year, typical_cost(inputs.first) / base_mw)

    def attempt(sizes: np.ndarray, number: int) -> _Trial:
        wanted = np.maximum(sizes, smallest)
        tasks = [(inputs.overrides(at), wanted, rent) for at in range(len(inputs))]
        answers = run(tasks, f"sizing, round {number}", (wanted, rent), inputs.tour)
        for label, answer in zip(inputs.labels, answers, strict=True):
            if isinstance(answer, GridstoreError):
                answer.args = (f"Scenario {label}, with batteries of any size: {answer}",)
                raise answer
        costs, slopes, rented = (np.array([a[name] for a in answers]) for name in ("cost", "slope", "rented"))
        master.add_planes(wanted, costs, slopes)
        costs = costs + (slopes * (sizes - wanted)).sum(axis=(1, 2))
        cost = candidates.investment(sizes) / per_year + risk.of(costs, probabilities)
        return _Trial(sizes, cost, np.maximum(rented, 0).max(axis=0))

    best, rises = attempt(_first_sizes(candidates, base_mw), 1), 0
    for number in range(2, ROUNDS):
        gap = best.cost - master.best_within(0 * largest, largest)[1]
        if (
            gap
            <= OF_INVESTMENT * candidates.investment(best.sizes) / per_year
            + OF_TOTAL * abs(best.cost)
            + 1e-9 * rent * smallest.min()
        ):
            renting = (best.rented > 1e-3 * best.sizes + smallest).any()
            if renting and rises < RENT_RISES:
                rent, rises = 100 * rent, rises + 1
                best = attempt(best.sizes, number)
                continue
            # If it still rents, the rules allow too little, and solving at these sizes will say what breaks.
            sizes = best.sizes if renting else np.minimum(best.sizes + best.rented, largest)
            return np.where(sizes <= smallest, 0.0, sizes), max(gap, 0.0) * per_year
        sizes, promised = master.best_within(np.maximum(best.sizes - reach, 0), np.minimum(best.sizes + reach, largest))
        trial = attempt(sizes, number)
        kept = (best.cost - trial.cost) / max(best.cost - promised, 1e-300)
        at_edge = (np.abs(sizes - best.sizes) > 0.99 * reach).any()
        reach = reach * (2 if kept > 0.5 and at_edge else 0.5 if kept < -1 else 1)
        best = trial if trial.cost < best.cost else best
    raise SolverError(f"The sizes did not settle in {ROUNDS} rounds. Try method='single' on fewer scenarios.")
