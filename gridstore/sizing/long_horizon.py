"""The search for sizes on long horizons, where a scenario's cost at given sizes takes many windows to find.

The level method therefore runs on each scenario's schedule model, which answers at once. A round of windows at the
sizes that it finds shows what they really cost, and improves the schedule models for its next run.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from gridstore.errors import GridstoreError, GridstoreWarning, InfeasibleError, SolverError
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.parallel.pool import Pool
from gridstore.parallel.runner import Answer, Runner
from gridstore.planning.inputs import Inputs
from gridstore.planning.joint import Risk
from gridstore.planning.long.planes import StepPlanes
from gridstore.planning.long.rounds import Rounds
from gridstore.planning.long.window import Window
from gridstore.planning.outcomes import Outcomes, SolutionOrError
from gridstore.sizing.candidates import Candidates, horizons_per_year
from gridstore.sizing.decomposition import LevelMethod
from gridstore.sizing.subproblem import SHORTFALL, in_scenario

ROUNDS = 40
PROBES = 15  # before each round
# The gap to reach, as shares of the investment and of the whole cost. The first makes the sizes accurate.
GAP_SHARE_OF_INVESTMENT = 3e-4
GAP_SHARE_OF_COST = 5e-5
SEARCH_GAP_SHARE = 0.1  # of the last round's gap: the level method need not be more exact than the planes are
SEARCH_TOLERANCE_SHARE = 0.03
SETTLED_SIZE_SHARE = 0.005  # the most by which the total sizes may still want to move, until the gap is far smaller
SMALL_MOVE_SHARE = 0.05
# What is assumed at first of a battery 1 % larger: its last MW and MWh are worth this many per cent less.
FIRST_ELASTICITY = 0.25
ELASTICITY_FALL = 4

Returned = TypeVar("Returned")


def _move_share(sizes: np.ndarray, proposed: np.ndarray) -> float:
    """By what share the total power or the total energy would change."""
    before, after = sizes.sum(axis=0), proposed.sum(axis=0)
    larger = np.maximum(before, after)
    return float((np.abs(after - before) / np.where(larger > 0, larger, 1.0)).max())


class LongScenarios:
    """Sizes are (candidate × 2) arrays of MW and MWh. Costs and gaps are for one horizon."""

    def __init__(self, inputs: Inputs, candidates: Candidates, runner: Runner, pool: Pool[Window, Answer]) -> None:
        self._inputs, self._candidates = inputs, candidates
        self._scenarios = [Rounds(inputs, at, runner, pool, candidates.stores) for at in range(len(inputs))]
        self._good_enough = 0.0
        self._elasticity = FIRST_ELASTICITY
        self._last_move = np.zeros_like(candidates.largest)

    @property
    def planes(self) -> list[StepPlanes]:
        return [rounds.planes for rounds in self._scenarios]

    def optimal_sizes(self, risk: Risk) -> tuple[np.ndarray, float]:
        """The best sizes found, and an estimate of how much less a year could cost."""
        method = LevelMethod(self._inputs, self._candidates, risk, self._estimates, is_linear=True)
        for rounds in self._scenarios:
            rounds.penalty_per_mw = max(rounds.penalty_per_mw, method.penalty_per_mw)
        sizes, gap = method.first_sizes(), np.inf
        for _ in range(ROUNDS):
            self._in_each_scenario(partial(Rounds.solve_round, sizes=sizes))
            cost = method.cost(sizes, np.array([rounds.cost for rounds in self._scenarios]))
            tolerance = self._tolerance(sizes, cost)
            planned_costs = np.array([rounds.schedule(sizes, method.penalty_per_mw).cost for rounds in self._scenarios])
            enough = SEARCH_TOLERANCE_SHARE * tolerance
            proposed, least_cost = method.run(sizes, ceiling=cost, gap_share=SEARCH_GAP_SHARE, enough=enough)
            gap = cost - least_cost
            has_stopped = _move_share(sizes, proposed) <= SETTLED_SIZE_SHARE
            is_settled = gap <= (tolerance if has_stopped else 0.1 * tolerance)
            slack_tolerances = [rounds.slack_tolerance for rounds in self._scenarios]
            is_settled |= gap <= self._inputs.probabilities @ slack_tolerances
            if is_settled and self._is_operable(method, tolerance):
                break
            sizes = self._next_sizes(sizes, proposed, gain=method.cost(sizes, planned_costs) - least_cost)
            sizes = self._probed_sizes(method, sizes, least_cost, tolerance)
        else:
            warnings.warn(
                f"The sizes had not settled after {ROUNDS} rounds. These are the last that were tried, and others "
                f"may cost up to about {gap * horizons_per_year(self._inputs):,.0f} a year less.",
                GridstoreWarning,
                stacklevel=4,
            )
        self._good_enough = max(tolerance, *(rounds.gap() for rounds in self._scenarios))
        return sizes, max(gap, 0.0) * horizons_per_year(self._inputs)

    def _estimates(self, sizes: np.ndarray, penalty_per_mw: float) -> list[NamedArrays]:
        schedules = [rounds.schedule(sizes, penalty_per_mw) for rounds in self._scenarios]
        return [{"cost": np.asarray(one.cost), "slope": one.slope, SHORTFALL: one.shortfall} for one in schedules]

    def _in_each_scenario(self, call: Callable[[Rounds], Returned]) -> list[Returned]:
        returned = []
        for label, rounds in zip(self._inputs.labels, self._scenarios, strict=True):
            try:
                returned.append(call(rounds))
            except GridstoreError as error:
                raise in_scenario(label, error) from None
        return returned

    def _probed_sizes(self, method: LevelMethod, sizes: np.ndarray, least_cost: float, tolerance: float) -> np.ndarray:
        """These sizes if the hardest windows can be operated with them, or else the best with which they can."""
        first_investment = self._investment(sizes)
        for _ in range(PROBES):
            # A battery that the probes have enlarged may seem large enough only because it burns a surplus.
            is_needed = self._investment(sizes) > (1 + SMALL_MOVE_SHARE) * first_investment
            if all(self._in_each_scenario(partial(Rounds.probe, sizes=sizes, one_way=is_needed))):
                break
            proposed, raised_cost = method.run(sizes, enough=SEARCH_TOLERANCE_SHARE * tolerance)
            sizes = self._buildable(proposed)
            if raised_cost <= least_cost:
                break
            least_cost = raised_cost
        return sizes

    def _buildable(self, sizes: np.ndarray) -> np.ndarray:
        return self._candidates.within_limits(self._candidates.rounded(sizes, self._inputs.first.base_mw))

    def _investment(self, sizes: np.ndarray) -> float:
        return float(self._candidates.investment(sizes) / horizons_per_year(self._inputs))

    def _tolerance(self, sizes: np.ndarray, cost: float) -> float:
        for_sizes = GAP_SHARE_OF_INVESTMENT * self._investment(sizes)
        # Revenue may cancel most of the cost, and then a share of it would be out of reach.
        aim = np.clip(GAP_SHARE_OF_COST * abs(cost), 0.2 * for_sizes, for_sizes)
        return float(aim + 10 * max(rounds.accuracy for rounds in self._scenarios))

    def _is_operable(self, method: LevelMethod, tolerance: float) -> bool:
        """Whether the search may end. If not, slack has become dearer, or steps are now held to one direction."""
        short = np.array([rounds.has_slack for rounds in self._scenarios])
        if short.any():
            method.let_count(short)
            # If slack cannot get dearer, the rules allow too little, and operating at these sizes will say what breaks.
            raised = [self._scenarios[at].raise_penalty() for at in np.flatnonzero(short)]
            return not any(raised)
        kept = [rounds.keep_one_way(tolerance) for rounds in self._scenarios]
        return all(kept)

    def _next_sizes(self, sizes: np.ndarray, proposed: np.ndarray, gain: float) -> np.ndarray:
        """Planes flatter the sizes that they have not seen, so a proposal that promises this `gain` goes too far.

        It is followed until diminishing returns would have used up its gain, and a small move back only halfway.
        """
        move = proposed - sizes
        turns = (self._last_move * move / self._candidates.largest**2).sum() < 0
        if self._last_move.any() and not turns and _move_share(sizes, proposed) > SMALL_MOVE_SHARE:
            self._elasticity /= ELASTICITY_FALL
        totals = sizes.sum(axis=0)
        change = np.abs(move.sum(axis=0) / totals).max() if totals.all() else 0.0
        curvature = self._elasticity * self._investment(sizes) * change**2
        if 0 < gain < curvature:
            move *= gain / curvature
        elif turns and self._is_small_free_move(sizes, proposed):
            move /= 2
        self._last_move = move
        return self._buildable(sizes + move)

    def _is_small_free_move(self, sizes: np.ndarray, proposed: np.ndarray) -> bool:
        """Not where a size has met a limit or the grid needs it, as the optimum is then at that very edge."""
        largest = self._candidates.largest
        same_limits = np.array_equal(sizes % largest == 0, proposed % largest == 0)
        has_slack = any(rounds.has_slack for rounds in self._scenarios)
        return bool(same_limits and not has_slack and _move_share(sizes, proposed) < SMALL_MOVE_SHARE)

    def operate(self, sizes: np.ndarray) -> Outcomes:
        """Every scenario's operation, from where the search left it."""
        answers: list[SolutionOrError] = []
        for rounds in self._scenarios:
            try:
                answers.append(rounds.operate(sizes, self._good_enough))
            except (InfeasibleError, SolverError) as error:
                answers.append(error.with_traceback(None))
        return Outcomes(self._candidates.built(self._inputs, sizes), answers)
