"""The rounds in which a long horizon reaches its optimum.

Only the batteries and the ramps tie steps together. So a round has two parts:

1. The schedule model plans them over the whole horizon, with planes in place of the network. Its cost is a lower bound.
2. The windows are solved side by side with the whole model, between the levels that the schedule has at their ends.
   Together they are an operation, whose cost is an upper bound, and each step's prices give it one more plane.

The bound is a proof only where the steps' costs are convex, which AC physics does not promise.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridstore.errors import GridstoreWarning, SolverError
from gridstore.network.stores import Store
from gridstore.opf.batteries import battery_base_mw
from gridstore.opf.solution import Solution, checked_solution
from gridstore.opf.state import State
from gridstore.parallel.pool import Pool
from gridstore.parallel.runner import Answer, Runner
from gridstore.planning.inputs import Inputs
from gridstore.planning.joint import typical_cost
from gridstore.planning.long.planes import StepPlanes
from gridstore.planning.long.schedule import Schedule, ScheduleModel
from gridstore.planning.long.solved import SolvedWindows
from gridstore.planning.long.ties import TiedPowers, ramp_ranges_mw, windows
from gridstore.planning.long.window import Window

ROUNDS = 40
# An operation is settled when its gap is within these shares of the cost and of the batteries' turnover.
GAP_SHARE_OF_COST = 2e-6
GAP_SHARE_OF_TURNOVER = 1e-4
GAP_SHARE_OF_SLACK = 1e-2
SOLVER_ACCURACY = 2e-8  # of the cost
NEGLIGIBLE_SLACK_PU = 1e-7
NEGLIGIBLE_PLANE_SHARE = 1e-7  # of a step's typical cost
FIRST_PENALTY_SHARE = 100  # of the typical price
PENALTY_RISES = 2
PENALTY_GROWTH = 100
PRICING_MARGIN = 1e-4  # of the sizes
PROBED_WINDOW_SHARE = 0.05
RELEASE_SIZE_SHARE = 0.9  # directions that a probe chose do not suit batteries below this share of the size it tried
BURNING_TOLERANCES = 30  # what charging and discharging at once may gain, in tolerances, before steps are held


class Rounds:
    """One scenario's long horizon. The batteries `sized` take the sizes of each call, as (battery × 2) MW and MWh.

    Attributes:
        planes: What is known of the steps' costs.
        penalty_per_mw: The price of slack in a step.
    """

    def __init__(
        self,
        inputs: Inputs,
        scenario: int,
        runner: Runner,
        pool: Pool[Window, Answer],
        sized: Sequence[Store] = (),
    ) -> None:
        self._inputs, self._scenario = inputs, scenario
        self._profiles = inputs.setup.profiles.overridden(inputs.overrides(scenario))
        self._case = case = inputs.case(scenario) if scenario else inputs.first
        self._base_mw = inputs.first.base_mw
        self._sized, self._tied = sized, TiedPowers.of(case)
        self.planes = StepPlanes(len(case.stores) + len(self._tied.reactive) + len(self._tied.ramped))
        self._model: ScheduleModel | None = None
        self._typical_cost = typical_cost(case)
        shedding_per_mw = (case.settings.shed_cost_per_mwh or 0) * case.step_h.max()
        self.penalty_per_mw = max(FIRST_PENALTY_SHARE * self._typical_cost / self._base_mw, 10 * shedding_per_mw)
        self._penalty_rises = 0
        self._rounds = 0
        self._directions = np.zeros((len(case.times), len(case.stores)), dtype=np.int8)
        self._direction_gap = 0.0
        self._totals_when_held = np.zeros(2)
        self._allows_slack = True
        self._windows = windows(case)
        self._probed: list[range] = []
        # The last round's.
        self._sizes = np.full((len(sized), 2), np.nan)
        self._solved = SolvedWindows(inputs, scenario, runner, pool)
        self._end_cost = 0.0

    def schedule(self, sizes: np.ndarray, shortfall_per_mw: float = 0.0) -> Schedule:
        """The least cost that the planes allow with these sizes."""
        if self._model is None:
            labels = [store.label for store in self._sized]
            self._model = ScheduleModel(self._case, self._base_mw, labels, self.planes)
        return self._model.solve(sizes, max(shortfall_per_mw, self.penalty_per_mw))

    @property
    def cost(self) -> float:
        """That of the last round's operation, with its slack."""
        return float(self._solved.by_window("cost").sum()) + self._end_cost

    @property
    def has_slack(self) -> bool:
        """Whether the last round's operation needed power or energy that is not there."""
        return bool((self._solved.by_window("slack_mw") > self._negligible_slack_mw()).any())

    @property
    def slack_tolerance(self) -> float:
        """A gap so small beside the cost of the slack that further rounds would not remove it."""
        slack_cost = self.penalty_per_mw * float(self._solved.by_window("slack_mw").sum())
        return GAP_SHARE_OF_SLACK * slack_cost if self.has_slack else 0.0

    @property
    def accuracy(self) -> float:
        """A difference in cost that the solver's tolerances could explain."""
        least_step_cost = 0.1 * self._typical_cost  # a step that costs nothing is solved no more exactly
        return SOLVER_ACCURACY * float(np.maximum(np.abs(self._solved.by_step("step_costs")), least_step_cost).sum())

    def _negligible_slack_mw(self) -> float:
        shares = self._shares(self._sizes)
        sizes_mw = [store.size_mw * shares[store.row].min() for store in self._case.stores]
        smallest_mw = min((size_mw for size_mw in sizes_mw if size_mw), default=0.0)
        return NEGLIGIBLE_SLACK_PU * battery_base_mw(smallest_mw, self._base_mw)

    def _shares(self, sizes: np.ndarray) -> np.ndarray:
        shares = np.ones((len(self._case.grid.tables["storage"]), 2))
        for store, size in zip(self._sized, sizes, strict=True):
            shares[store.row] = size / (store.battery.max_p_mw, store.battery.max_e_mwh)
        return shares

    def _is_tied(self, sizes: np.ndarray) -> bool:
        shares = self._shares(sizes)
        holds_energy = [store.battery.max_e_mwh and shares[store.row, 1] for store in self._case.stores]
        return any(holds_energy) or bool(self._tied.ramped.size)

    def solve_round(self, sizes: np.ndarray) -> None:
        """Solve the windows between the schedule's levels and powers, and take in their planes."""
        if self._tied.ramped.size and not len(self.planes):
            # A schedule without planes has no sense of the units' powers, so the first windows leave them free.
            self._take_planes(self._solve_between(sizes, self._windows, tie_ramps=False))
        self._take_planes(self._solve_between(sizes, self._windows))
        self._rounds += 1
        if not self._probed:
            # Until some need slack, the hardest windows are taken to be those that use the batteries most.
            swings_mwh = [np.ptp(self._solved.answers[steps]["e_mwh"], axis=0).sum() for steps in self._windows]
            count = math.ceil(PROBED_WINDOW_SHARE * len(self._windows))
            self._probed = [self._windows[at] for at in np.argsort(swings_mwh, kind="stable")[-count:]]
        self._note_slack(self._windows)

    def probe(self, sizes: np.ndarray, one_way: bool) -> bool:
        """Whether the hardest windows can be operated with these sizes. If not, the schedule model now knows why.

        Where the grid needs a battery, a few days set its size, and they are far quicker to solve than a round.
        With `one_way`, steps that need a battery to go both ways are held to one direction.
        """
        if (sizes.sum(axis=0) < RELEASE_SIZE_SHARE * self._totals_when_held).any():
            self._release_directions()
        probed = self._probed
        schedule = self._solve_between(sizes, probed)
        if self._note_slack(probed):
            self._take_planes(schedule)
            return False
        if one_way:
            relaxed = dict(self._solved.tasks), dict(self._solved.answers)
            simultaneous = self._solve_one_way(probed)
            if self._note_slack(probed):
                self._hold_directions(simultaneous)
                self._totals_when_held = sizes.sum(axis=0)
                return False
            self._solved.tasks, self._solved.answers = relaxed
        return True

    def _short_windows(self, solved: list[range]) -> list[range]:
        """Those of these windows that have slack, with the most first."""
        slack_mw = {steps: float(self._solved.answers[steps]["slack_mw"]) for steps in solved}
        negligible_mw = self._negligible_slack_mw()
        short = [steps for steps in solved if slack_mw[steps] > negligible_mw]
        return sorted(short, key=slack_mw.__getitem__, reverse=True)

    def _note_slack(self, solved: list[range]) -> bool:
        """Whether any of these windows has slack. Those with the most are probed from now on."""
        short = self._short_windows(solved)
        self._probed = list(dict.fromkeys(short + self._probed))[: len(self._probed)]
        return bool(short)

    def _solve_between(self, sizes: np.ndarray, chosen: list[range], tie_ramps: bool = True) -> Schedule | None:
        """Bring these windows up to the schedule for the sizes, which is returned unless nothing ties the steps."""
        case, shares = self._case, self._shares(sizes)
        schedule = self.schedule(sizes) if self._is_tied(sizes) else None
        self._sizes, self._end_cost = sizes, schedule.end_cost if schedule else 0.0
        levels_mwh = schedule.levels_mwh if schedule else np.zeros((len(case.times) + 1, len(case.stores)))
        powers = schedule.powers if schedule and tie_ramps else None
        tasks = {}
        for steps in chosen:
            tasks[steps] = Window(
                profiles=self._profiles.window(steps.start, steps.stop),
                shares=shares,
                levels_mwh=levels_mwh[[steps.start, steps.stop]],
                ramp_ranges_mw=ramp_ranges_mw(case, self._tied, steps, powers),
                directions=self._directions[steps.start : steps.stop],
                penalty_per_mw=self.penalty_per_mw if self._allows_slack else None,
            )
        rounding = 0.01 * self._negligible_slack_mw()
        changed = {steps: task for steps, task in tasks.items() if not self._solved.still_holds(steps, task, rounding)}
        self._solve(changed)
        return schedule

    def _take_planes(self, schedule: Schedule | None) -> None:
        shares = self._shares(self._sizes)
        powers = self._tied.in_state(self._solved.state())
        negligible_cost = NEGLIGIBLE_PLANE_SHARE * self._typical_cost
        costs, slopes = self._solved.by_step("step_costs"), self._solved.by_step("slopes")
        self.planes.add(powers, costs, slopes, self._base_mw, negligible_cost)
        if schedule and self._model:
            self._model.add_tangents(powers, shares[:, 0])
            self._model.add_tangents(schedule.powers, shares[:, 0])

    def _solve(self, tasks: dict[range, Window]) -> None:
        """A window that needed slack last time is not tried without."""
        if self._solved.answers:
            short = set(self._short_windows(list(tasks)))
            tasks = {steps: replace(task, elastic=steps in short) for steps, task in tasks.items()}
        self._solved.solve(tasks, f"round {self._rounds + 1}")

    def _priced_state(self) -> State:
        """The last round's state, with the nodal prices of the whole horizon."""
        state = self._solved.state()
        if not self._is_tied(self._sizes):
            return state
        # Where the grid only just has a solution, prices can be of any size, so they are taken a little inside.
        self.schedule(self._sizes * (1 + PRICING_MARGIN))
        assert self._model is not None
        prices = self._model.tie_prices()
        mispriced = prices.mispriced_steps(self._solved.by_step("slopes"), self._typical_cost / self._base_mw)
        tasks = {}
        for steps in self._windows:
            if mispriced[steps.start : steps.stop].any():
                tasks[steps] = replace(self._solved.tasks[steps], end_prices=prices.at_ends(self._case, steps))
        for steps, answer in self._solved.run(tasks, "prices").items():
            if answer["is_priced"]:
                state.lam_p[steps], state.lam_q[steps] = answer["lam_p"], answer["lam_q"]
        return state

    def raise_penalty(self) -> bool:
        """Make slack dearer, unless it is as dear as the solver can bear."""
        if self._penalty_rises == PENALTY_RISES:
            return False
        self._penalty_rises += 1
        self.penalty_per_mw *= PENALTY_GROWTH
        return True

    def keep_one_way(self, tolerance: float) -> bool:
        """Rule out charging and discharging at once, and say if that costs little.

        If not, those steps keep their direction from now on, and further rounds must adapt the schedule to that.
        """
        cost, had_slack = self.cost, self.has_slack
        simultaneous = self._solve_one_way(self._windows)
        extra_cost = max(self.cost - cost, 0.0)
        if extra_cost <= BURNING_TOLERANCES * tolerance and self._note_slack(self._windows) == had_slack:
            self._direction_gap += extra_cost
            return True
        self._hold_directions(simultaneous)
        return False

    def _solve_one_way(self, chosen: list[range]) -> np.ndarray:
        """Solve again those windows in which a battery goes both ways. Returns where it did (step × battery)."""
        simultaneous = np.zeros(self._directions.shape, dtype=bool)
        tasks = {}
        for steps in chosen:
            simultaneous[steps] = self._solved.answers[steps]["simultaneous"]
            if simultaneous[steps].any():
                tasks[steps] = replace(self._solved.tasks[steps], one_way=True)
        self._solve(tasks)
        return simultaneous

    def _hold_directions(self, held: np.ndarray) -> None:
        """In the steps that are flagged, keep the batteries to the direction that the grid now has of them."""
        charging = self._solved.by_step("drawn_mw") >= 0
        self._directions = np.where(held, np.where(charging, 1, -1), self._directions).astype(np.int8)
        least_cost = self.schedule(self._sizes).cost
        assert self._model is not None
        self._model.hold(self._directions)
        self._direction_gap += max(self.schedule(self._sizes).cost - least_cost, 0.0)

    def _release_directions(self) -> None:
        self._directions = np.zeros_like(self._directions)
        self._direction_gap, self._totals_when_held = 0.0, np.zeros(2)
        self._model = None

    def _tolerance(self) -> float:
        cost = np.abs(self._solved.by_step("step_costs")).sum()
        turnover = np.abs(self._solved.by_step("slopes") * self._tied.in_state(self._solved.state())).sum()
        return float(min(GAP_SHARE_OF_COST * cost, GAP_SHARE_OF_TURNOVER * turnover) + self.accuracy)

    def gap(self) -> float:
        """How much less than the last round's operation the planes allow, at its sizes."""
        if not self._is_tied(self._sizes):
            return 0.0
        return self.cost - self.schedule(self._sizes).cost

    def operate(self, sizes: np.ndarray, good_enough: float = 0.0) -> Solution:
        """Go on with these sizes until the gap is within the tolerance, or within `good_enough`."""
        if not (self._solved.answers and np.array_equal(sizes, self._sizes)):
            # With nothing to tie them, a window that needs slack has no solution, and the first one ends the run.
            self._allows_slack = self._is_tied(sizes)
            self.solve_round(sizes)
        last_round = self._rounds + ROUNDS
        while True:
            gap, tolerance = self.gap(), max(self._tolerance(), good_enough)
            is_last = self._rounds >= last_round
            if is_last or gap <= max(tolerance, self.slack_tolerance):
                if not self.has_slack and self.keep_one_way(np.inf if is_last else tolerance):
                    break
                if is_last or (self.has_slack and not self.raise_penalty()):
                    self._diagnose()
            self.solve_round(sizes)
        if gap > tolerance:
            warnings.warn(
                f"The operation had not settled after {ROUNDS} rounds. It keeps all limits, but another may cost up "
                f"to about {gap:,.4g} less.",
                GridstoreWarning,
                stacklevel=2,
            )
        case = self._inputs.resized(*self._shares(sizes).T).case(self._scenario) if self._sized else self._case
        solution = checked_solution(case, self._priced_state(), self._base_mw, self._direction_gap)
        return replace(solution, gap=max(gap, 0.0))

    def _diagnose(self) -> None:
        """Raise the error of the window that needs the most slack, which names the limits at fault."""
        worst = self._windows[int(self._solved.by_window("slack_mw").argmax())]
        task = self._solved.tasks[worst]
        self._solve({worst: replace(task, directions=0 * task.directions, penalty_per_mw=None, one_way=True)})
        raise SolverError("The windows of the horizon could not be joined within the limits.")
