"""Sizing scenario by scenario, by the level method: cutting planes, and short steps from the best sizes so far.

Each round solves every scenario at one set of sizes. Its cost and slope give a plane that, were the problem
convex, would lie below its cost at all sizes. AC problems are not convex, so the gap is an estimate.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gridstore.errors import GridstoreError, GridstoreWarning, InfeasibleError
from gridstore.planning.inputs import Inputs
from gridstore.planning.joint import Risk, typical_cost
from gridstore.planning.runner import Runner
from gridstore.sizing.candidates import Candidates, horizons_per_year
from gridstore.sizing.master import Master
from gridstore.sizing.subproblem import SubproblemJob

ROUNDS, ROUNDS_PER_SITE = 100, 10
STRIDE = 0.3  # the share of the gap that a step aims to close, at least
SMALLEST = 1e-4  # of a modest size: at exactly 0 a battery's constraints have no interior and no unique slope
DUST = 0.01  # of all sites' size: a site below it may be an artefact of stopping early
RENT_RISES = 2
FAINT = 1e-4  # of an equal weight: what a scenario that needs the battery counts for at least


@dataclass(frozen=True)
class _Trial:
    """Sizes, with each scenario's cost there and the sizes that it rented."""

    sizes: np.ndarray
    costs: np.ndarray
    rented: np.ndarray


def size_by_scenario(inputs: Inputs, candidates: Candidates, risk: Risk, runner: Runner) -> tuple[np.ndarray, float]:
    """The best sizes found, and an estimate of how much less a year could cost."""
    with runner.pool(SubproblemJob.of(inputs, candidates)) as pool:
        return _Search(inputs, candidates, risk, partial(runner.run, pool)).finish()


class _Search:
    def __init__(self, inputs: Inputs, candidates: Candidates, risk: Risk, run: Callable[..., Any]) -> None:
        self._inputs, self._candidates, self._run = inputs, candidates, run
        self._master, self._per_year = Master(inputs, candidates, risk), horizons_per_year(inputs)
        base_mw = inputs.first.base_mw
        self._modest = np.minimum(candidates.largest / 4, [base_mw, 4 * base_mw])
        self._smallest = SMALLEST * self._modest
        dearest = candidates.price_per_year.max() / self._per_year
        # Above this, renting in one scenario of average weight costs more than building for all.
        self._rent = 10 * max(len(inputs) * dearest, typical_cost(inputs.first) / base_mw)
        # With CVaR the plan's annual cost is not what is minimised, so it feels an error in the sizes in full.
        self._care = 0.1 if risk.weight else 1.0
        self._noise = 1e-9 * self._rent * self._smallest.min()
        self._rounds, self._most_rounds, self._ever_rented = 0, ROUNDS + ROUNDS_PER_SITE * len(self._modest), False

    def finish(self) -> tuple[np.ndarray, float]:
        """Settle the sizes, then again without the sites that stay empty, then until no scenario rents."""
        best, gap = self._without_idle_sites(*self._settle(self._first_sizes()))
        for rise in range(RENT_RISES):
            if not (renting := self._renting(best)).any():
                break
            self._rent *= 100
            if rise:
                weights = FAINT / len(renting) - self._inputs.probabilities.to_numpy()
                self._master.add_weight(np.maximum(weights, 0) * renting)
            best, gap = self._settle(best.sizes)
        if self._rounds >= self._most_rounds and gap > self._tolerance(best):
            warnings.warn(
                f"The sizes had not settled after {self._rounds} rounds. These are the best so far, and others may "
                f"cost up to about {gap * self._per_year:,.0f} a year less. Fewer candidates settle sooner.",
                GridstoreWarning,
                stacklevel=4,
            )
        # If a scenario still rents, the rules allow too little, and solving at these sizes will say what breaks.
        return np.where(best.sizes <= self._smallest, 0.0, best.sizes), max(gap, 0.0) * self._per_year

    def _first_sizes(self) -> np.ndarray:
        """Modest sizes that obey the rules; the rules are all proportional, so shrinking keeps them."""
        rules, (p_mw, e_mwh) = self._candidates, self._modest.T
        longest_h = np.inf if rules.max_duration_h is None else rules.max_duration_h
        sizes = np.c_[p_mw, np.clip(e_mwh, (rules.min_duration_h or 0) * p_mw, longest_h * p_mw)]
        return rules.grown(sizes / len(sizes), 1.0)

    def _settle(self, sizes: np.ndarray) -> tuple[_Trial, float]:
        """The best trial, and its gap to the least cost that the planes promise."""
        best, stride = self._attempt(sizes), STRIDE
        while True:
            lowest_sizes, lowest = self._master.lowest()
            cost = self._cost(best)
            gap = cost - lowest
            if gap <= self._tolerance(best) or self._rounds >= self._most_rounds:
                return best, gap
            # Small sizes take small steps, so that the sites that do not pay stay out of the way.
            scale = np.sqrt(self._modest * (best.sizes + 0.01 * self._modest))
            nearest = self._master.nearest(best.sizes, scale, cost - stride * gap) if stride < 1 else None
            trial = self._attempt(best.sizes + stride * (lowest_sizes - best.sizes) if nearest is None else nearest)
            # While the planes prove right, go further: to their very corner in the end, where sizes are exactly 0.
            stride = min(2 * stride, 1) if cost - self._cost(trial) > 0.7 * stride * gap else STRIDE
            best = min(best, trial, key=self._cost)

    def _without_idle_sites(self, best: _Trial, gap: float) -> tuple[_Trial, float]:
        """Settle again without the sites that hold next to nothing, if that costs no more than the tolerance."""
        built = (best.sizes > self._smallest).any(axis=1, keepdims=True)
        main = built & (best.sizes > DUST * best.sizes.sum(axis=0)).any(axis=1, keepdims=True)
        if (main != built).any():
            self._allow(main)
            trial, _ = self._settle(best.sizes * main)
            if (more := self._cost(trial) - self._cost(best)) <= self._tolerance(best):
                return trial, gap + more
        elif built.all() or not built.any() or not self._ever_rented:
            return best, gap
        # At the edge of feasibility, the grid would miss the tiny batteries that stood in for none.
        self._allow(built)
        return self._settle(best.sizes * built)

    def _allow(self, sites: np.ndarray) -> None:
        self._smallest = SMALLEST * self._modest * sites
        self._master.limit(self._candidates.largest * sites)

    def _attempt(self, sizes: np.ndarray) -> _Trial:
        inputs, wanted = self._inputs, np.maximum(sizes, self._smallest)
        self._rounds += 1
        tasks = [(inputs.overrides(at), wanted, self._rent) for at in range(len(inputs))]
        answers = self._run(tasks, f"sizing, round {self._rounds}", (wanted, self._rent), inputs.tour)
        for label, answer in zip(inputs.labels, answers, strict=True):
            if isinstance(answer, GridstoreError):
                reach = ", with batteries of any size" * isinstance(answer, InfeasibleError)
                answer.args = (f"Scenario {label}{reach}: {answer}",)
                raise answer
        costs, slopes, rented = (np.array([a[name] for a in answers]) for name in ("cost", "slope", "rented"))
        self._master.add_planes(wanted, costs, slopes)
        trial = _Trial(sizes, costs + (slopes * (sizes - wanted)).sum(axis=(1, 2)), np.maximum(rented, 0))
        self._ever_rented |= bool(self._renting(trial).any())
        return trial

    def _cost(self, trial: _Trial) -> float:
        return self._master.cost(trial.sizes, trial.costs)

    def _renting(self, trial: _Trial) -> np.ndarray:
        """By scenario, whether it needs more than the sizes give."""
        little = 1e-5 * trial.sizes.sum(axis=0) + 0.01 * SMALLEST * self._modest.max(axis=0)
        return np.asarray((trial.rented.sum(axis=1) > little).any(axis=1))

    def _tolerance(self, trial: _Trial) -> float:
        """A share of the investment makes the sizes accurate; it shrinks where revenue cancels most of the total."""
        investment, total = self._candidates.investment(trial.sizes) / self._per_year, abs(self._cost(trial))
        share = np.clip(2e-5 * total, 1e-6 * investment, 1e-4 * investment)
        return float(self._care * share + 1e-7 * total + self._noise)
