"""Sizing scenario by scenario, by the level method: cutting planes, and short steps from the best sizes so far.

Each round solves every scenario at one set of sizes. Its cost and slope give a plane that, were the problem
convex, would lie below its cost at all sizes. AC problems are not convex, so the gap is an estimate.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridstore.errors import GridstoreError, GridstoreWarning
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.parallel.pool import Pool
from gridstore.parallel.runner import Runner
from gridstore.planning.fingerprint import batch_name
from gridstore.planning.inputs import Inputs
from gridstore.planning.joint import Risk, typical_cost
from gridstore.sizing.candidates import Candidates, horizons_per_year
from gridstore.sizing.master import Master
from gridstore.sizing.subproblem import SHORTFALL, Subproblem, SubproblemJob, in_scenario

ROUNDS = 100
ROUNDS_PER_SITE = 10
LEAST_GAP_SHARE = 0.3  # what a step aims to close of the gap, at least
GOOD_STEP_SHARE = 0.7  # of its aim: a step that achieves this shows that the planes can be trusted
SMALLEST_SIZE_SHARE = 1e-4  # of the typical size: at exactly 0 a battery has no interior and no unique slope
NEGLIGIBLE_SITE_SHARE = 0.01  # of all sites' size: a site below it may be an artefact of stopping early
PENALTY_RISES = 2
PENALTY_GROWTH = 100
LEAST_WEIGHT_SHARE = 1e-4  # of an equal weight: what a scenario that needs the battery counts for at least


@dataclass(frozen=True)
class _Trial:
    """Sizes, with each scenario's cost there and the (scenario × candidate × 2) sizes that it lacked."""

    sizes: np.ndarray
    costs: np.ndarray
    shortfall: np.ndarray


def size_by_scenario(inputs: Inputs, candidates: Candidates, risk: Risk, runner: Runner) -> tuple[np.ndarray, float]:
    """The best sizes found, and an estimate of how much less a year could cost."""

    def solve_scenarios(sizes: np.ndarray, penalty_per_mw: float) -> list[NamedArrays]:
        tasks = [Subproblem(inputs.overrides(at), sizes, penalty_per_mw) for at in range(len(inputs))]
        batch = batch_name(sizes, penalty_per_mw)
        answers = runner.run(pool, tasks, inputs.solve_order, f"sizing, round {method.rounds}", batch)
        solved = []
        for label, answer in zip(inputs.labels, answers, strict=True):
            if isinstance(answer, GridstoreError):
                raise in_scenario(label, answer)
            solved.append(answer)
        return solved

    with Pool(SubproblemJob.of(inputs, candidates), inputs.setup.choice.usable(runner.workers)) as pool:
        method = LevelMethod(inputs, candidates, risk, solve_scenarios)
        sizes, _ = method.run(method.first_sizes())
    gap_per_year = method.gap * horizons_per_year(inputs)
    if not method.has_settled:
        warnings.warn(
            f"The sizes had not settled after {method.rounds} rounds. These are the best so far, and others may "
            f"cost up to about {gap_per_year:,.0f} a year less. Fewer candidates settle sooner.",
            GridstoreWarning,
            stacklevel=5,
        )
    return sizes, gap_per_year


class LevelMethod:
    """Sizes are (candidate × 2) arrays of MW and MWh. Costs and gaps are for one horizon.

    `solve_scenarios` takes sizes and the penalty on a shortfall, and gives each scenario's cost, slope and shortfall.
    Between runs those costs may rise, but not fall. If it `is_linear`, it has a slope even at sizes of exactly 0.
    """

    def __init__(
        self,
        inputs: Inputs,
        candidates: Candidates,
        risk: Risk,
        solve_scenarios: Callable[[np.ndarray, float], list[NamedArrays]],
        is_linear: bool = False,
    ) -> None:
        self._is_linear = is_linear
        self._inputs, self._candidates, self._solve_scenarios = inputs, candidates, solve_scenarios
        self._master = Master(inputs, candidates, risk)
        self._horizons_per_year = horizons_per_year(inputs)
        base_mw = inputs.first.base_mw
        # The scale of each size: a quarter of its limit, but no more than the base power for four hours.
        self._typical_sizes = np.minimum(candidates.largest / 4, [base_mw, 4 * base_mw])
        self._smallest_sizes = SMALLEST_SIZE_SHARE * self._typical_sizes
        dearest_per_mw = candidates.price_per_year.max() / self._horizons_per_year
        # Above this, a shortfall in one scenario of average weight costs more than building for all.
        self.penalty_per_mw = 10 * max(len(inputs) * dearest_per_mw, typical_cost(inputs.first) / base_mw)
        # With CVaR the plan's annual cost is not what is minimised, so it feels an error in the sizes in full.
        self._tolerance_factor = 0.1 if risk.weight else 1.0
        self._cost_resolution = 1e-9 * self.penalty_per_mw * self._smallest_sizes.min()
        self.rounds = 0
        self._max_rounds = ROUNDS + ROUNDS_PER_SITE * len(candidates.stores)
        self._ever_short = False
        self._early_stop = np.inf, 0.0, 0.0
        self.gap, self.has_settled = np.inf, False

    def run(
        self, first_sizes: np.ndarray, ceiling: float = np.inf, gap_share: float = 0.0, enough: float = 0.0
    ) -> tuple[np.ndarray, float]:
        """Converge, then again without the sites that stay empty, then until no scenario has a shortfall.

        It stops early at a gap of `enough`, or of `gap_share` of what it has gained on the cost `ceiling`.
        Returns the best sizes, and the least cost that any could have.
        """
        self.rounds = 0
        self._early_stop = ceiling, gap_share, enough
        self._allow_only(np.ones((len(first_sizes), 1), dtype=bool))
        best, gap = self._converge(first_sizes)
        best, gap = self._without_idle_sites(best, gap)
        best, gap = self._without_shortfall(best, gap)
        self.has_settled = self.rounds < self._max_rounds or gap <= self._tolerance(best)
        self.gap = max(gap, 0.0)
        # If a shortfall remains, the rules allow too little, and solving at these sizes will say what breaks.
        sizes = np.where(best.sizes <= self._smallest_sizes, 0.0, best.sizes)
        return sizes, self._cost(best) - self.gap

    def first_sizes(self) -> np.ndarray:
        """The typical sizes, shared among the sites and within the rules."""
        candidates = self._candidates
        shortest_h = candidates.min_duration_h or 0
        longest_h = np.inf if candidates.max_duration_h is None else candidates.max_duration_h
        p_mw, e_mwh = self._typical_sizes.T
        e_mwh = np.clip(e_mwh, shortest_h * p_mw, longest_h * p_mw)
        sizes = np.column_stack([p_mw, e_mwh])
        # The rules are all proportional, so shrinking keeps them.
        return candidates.within_limits(sizes / len(sizes))

    def _converge(self, first_sizes: np.ndarray) -> tuple[_Trial, float]:
        """The best trial, and its gap to the least cost that the planes promise."""
        best = self._solve_round(first_sizes)
        gap_share = LEAST_GAP_SHARE
        while True:
            lowest_sizes, lower_bound = self._master.lowest()
            cost = self._cost(best)
            gap = cost - lower_bound
            if gap <= self._tolerance(best) or self.rounds >= self._max_rounds:
                return best, gap
            sizes = self._nearest_sizes(best.sizes, level=cost - gap_share * gap) if gap_share < 1 else None
            if sizes is None:
                sizes = best.sizes + gap_share * (lowest_sizes - best.sizes)
            trial = self._solve_round(sizes)
            # While the planes prove right, go further: to their very corner in the end, where sizes are exactly 0.
            good_step = cost - self._cost(trial) > GOOD_STEP_SHARE * gap_share * gap
            gap_share = min(2 * gap_share, 1) if good_step else LEAST_GAP_SHARE
            best = min(best, trial, key=self._cost)

    def _nearest_sizes(self, centre: np.ndarray, level: float) -> np.ndarray | None:
        # Small sizes take small steps, so that the sites that do not pay stay out of the way.
        scale = np.sqrt(self._typical_sizes * (centre + 0.01 * self._typical_sizes))
        return self._master.nearest(centre, scale, level)

    def _without_idle_sites(self, best: _Trial, gap: float) -> tuple[_Trial, float]:
        """Converge again without the sites that hold next to nothing, if that costs no more than the tolerance."""
        built = (best.sizes > self._smallest_sizes).any(axis=1, keepdims=True)
        negligible_sizes = NEGLIGIBLE_SITE_SHARE * best.sizes.sum(axis=0)
        significant = built & (best.sizes > negligible_sizes).any(axis=1, keepdims=True)
        if (significant != built).any():
            self._allow_only(significant)
            trial, _ = self._converge(best.sizes * significant)
            extra_cost = self._cost(trial) - self._cost(best)
            if extra_cost <= self._tolerance(best):
                return trial, gap + extra_cost
        elif built.all() or not built.any() or not (self._ever_short or self._is_linear):
            return best, gap
        # At the edge of feasibility, the grid would miss the tiny batteries that stood in for none.
        self._allow_only(built)
        return self._converge(best.sizes * built)

    def _allow_only(self, sites: np.ndarray) -> None:
        self._smallest_sizes = SMALLEST_SIZE_SHARE * self._typical_sizes * sites
        self._master.limit(self._candidates.largest * sites)

    def _without_shortfall(self, best: _Trial, gap: float) -> tuple[_Trial, float]:
        """Raise the penalty while a scenario needs more than the sizes give; from the second rise, its weight too."""
        for rise in range(PENALTY_RISES):
            short = self._short_scenarios(best)
            if not short.any():
                break
            self.penalty_per_mw *= PENALTY_GROWTH
            if rise:
                self.let_count(short)
            best, gap = self._converge(best.sizes)
        return best, gap

    def let_count(self, scenarios: np.ndarray) -> None:
        """Give the scenarios that are flagged a least weight, so that even one of no probability gets its battery."""
        missing_weight = LEAST_WEIGHT_SHARE / len(scenarios) - self._inputs.probabilities.to_numpy()
        self._master.add_weight(np.maximum(missing_weight, 0) * scenarios)

    def _solve_round(self, sizes: np.ndarray) -> _Trial:
        """Solve every scenario at the sizes, and give the master their planes."""
        self.rounds += 1
        solved_sizes = sizes if self._is_linear else np.maximum(sizes, self._smallest_sizes)
        answers = self._solve_scenarios(solved_sizes, self.penalty_per_mw)
        costs = np.array([answer["cost"] for answer in answers])
        slopes = np.array([answer["slope"] for answer in answers])
        shortfall = np.array([answer[SHORTFALL] for answer in answers])
        self._master.add_planes(solved_sizes, costs, slopes)
        # The planes lead back from the smallest sizes that can be solved to those that were asked for.
        costs_at_sizes = costs + (slopes * (sizes - solved_sizes)).sum(axis=(1, 2))
        trial = _Trial(sizes, costs_at_sizes, np.maximum(shortfall, 0))
        self._ever_short |= bool(self._short_scenarios(trial).any())
        return trial

    def cost(self, sizes: np.ndarray, costs: np.ndarray) -> float:
        """What is minimised, from the scenarios' costs at these sizes."""
        return self._master.cost(sizes, costs)

    def _cost(self, trial: _Trial) -> float:
        return self._master.cost(trial.sizes, trial.costs)

    def _short_scenarios(self, trial: _Trial) -> np.ndarray:
        """By scenario, whether it needs more than the sizes give."""
        rounding = 1e-5 * trial.sizes.sum(axis=0) + 0.01 * SMALLEST_SIZE_SHARE * self._typical_sizes.max(axis=0)
        return np.asarray((trial.shortfall.sum(axis=1) > rounding).any(axis=1))

    def _tolerance(self, trial: _Trial) -> float:
        """A share of the investment makes the sizes accurate; it shrinks where revenue cancels most of the total."""
        investment = self._candidates.investment(trial.sizes) / self._horizons_per_year
        total = abs(self._cost(trial))
        aim = np.clip(2e-5 * total, 1e-6 * investment, 1e-4 * investment)
        tolerance = self._tolerance_factor * aim + 1e-7 * total + self._cost_resolution
        ceiling, gap_share, enough = self._early_stop
        early = gap_share * (ceiling - self._cost(trial)) if gap_share else 0.0
        return float(max(tolerance, early, self._tolerance_factor * enough))
