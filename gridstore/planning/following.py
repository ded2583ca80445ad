"""Meeting a window's actual values step by step, with the batteries as near to their plan as the limits allow."""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

import numpy as np

from gridstore.errors import SolverError
from gridstore.network.case import Case, PreviousStep, read_case
from gridstore.opf.model import ReusedModel
from gridstore.opf.solution import Solution, checked_solution
from gridstore.opf.state import State, joined_states
from gridstore.planning.deviation import (
    Departure,
    DeviationModel,
    Targets,
    departure,
    deviation_base_mw,
    shed_mw,
    without_end_condition,
)
from gridstore.planning.inputs import Setup
from gridstore.planning.schedule import Schedule
from gridstore.planning.window_plan import WindowPlan, has_ramps
from gridstore.planning.windows import Window, last_step, level_percent, steps_of
from gridstore.timeseries.axis import format_time

TOLERANCE_PU = 1e-7  # a smaller departure from the plan is the solver's rounding
LEVEL_TOLERANCE_PU = 5e-7  # above what a plan may be off by, and below what the physics check allows


class Follower:
    """Follows the plan of window after window. What it does in a step never depends on a later actual value."""

    def __init__(self, setup: Setup, whole: Case) -> None:
        self._setup, self._base_mw = setup, whole.base_mw
        self._deviation_base_mw = deviation_base_mw(whole.stores, self._base_mw)
        self._tolerance = Departure(TOLERANCE_PU * self._deviation_base_mw, TOLERANCE_PU * self._base_mw)
        self._window_model = DeviationModel(setup.choice, whole, "cost and deviation")
        self._step_model = DeviationModel(setup.choice, whole, "cost and deviation")
        self._nearest_model = DeviationModel(setup.choice, whole, "deviation")
        self._cheapest_model = DeviationModel(setup.choice, whole, "cost")

    def follow(self, window: Window, expected: Case, plan: WindowPlan) -> Solution:
        """What happens in the window's kept steps, under the `plan` that was made for the `expected` case."""
        actual = self._case(window.start, window.kept_stop)
        schedule = Schedule(actual, expected, plan.state, LEVEL_TOLERANCE_PU * self._deviation_base_mw)
        before, e_mwh = expected.before, schedule.start_mwh
        # Without ramps each step stands alone, so one solve settles all those in which the batteries keep to the plan.
        at_once = None
        if not (has_ramps(actual) or has_ramps(expected)):
            at_once = self._window_model.solve(actual, schedule.all_targets(e_mwh))

        states = []
        for t, at in enumerate(range(window.start, window.kept_stop)):
            targets = schedule.targets(t, e_mwh)
            state = None
            if at_once is not None:
                state = self._on_plan(steps_of(at_once, t, t + 1), shed_mw(actual, at_once)[t], targets)
            if state is None:
                case = self._case(at, at + 1, before)
                state = self._solve_step(case, schedule.ramping_ahead(t, case), targets)
                if state is None:
                    self._raise_cause(case, e_mwh)
            p_mw = state.p_mw[0, len(actual.units.row) :]
            state = replace(state, e_mwh=np.array([e_mwh, schedule.levels_after(t, e_mwh, p_mw)]))
            states.append(state)
            before, e_mwh = last_step(actual, state, actual.step_h[t]), state.e_mwh[-1]
        return checked_solution(actual, joined_states(states), self._base_mw, plan.direction_gap)

    def _case(self, start: int, stop: int, before: PreviousStep | None = None) -> Case:
        setup = self._setup
        return replace(read_case(setup.grid, setup.profiles.window(start, stop), setup.settings), before=before)

    def _on_plan(self, state: State, state_shed_mw: float, targets: Targets) -> State | None:
        """One step's state with the batteries exactly at their targets, if it is within rounding of the plan."""
        left = departure(state, state_shed_mw, targets)
        within_own_limits = (targets.min_p_mw <= targets.max_p_mw).all()
        if not (within_own_limits and np.less_equal(left, self._tolerance).all()):
            return None
        unit_count = state.p_mw.shape[1] - targets.p_mw.shape[1]
        return replace(state, p_mw=np.hstack([state.p_mw[:, :unit_count], targets.p_mw]))

    def _solve_step(self, case: Case, ramping_ahead: Case | None, targets: Targets) -> State | None:
        """The cheapest operation of one step among those that depart least from the plan; None if there is none."""
        for tried in (case,) if ramping_ahead is None else (ramping_ahead, case):
            state = self._step_model.solve(tried, targets)
            if state is not None and (on_plan := self._on_plan(state, shed_mw(case, state)[0], targets)):
                return on_plan

        nearest = self._nearest_model.solve(case, targets)
        if nearest is None:
            return None
        least = departure(nearest, shed_mw(case, nearest)[0], targets)
        most = Departure(*np.add(least, self._tolerance).tolist())
        if least.deviation_mw <= self._tolerance.deviation_mw:
            # The batteries have no part in it, so how much to shed is a matter of price alone.
            most = most._replace(extra_shed_mw=np.inf)
        return self._cheapest_model.solve(case, targets, most)

    def _raise_cause(self, case: Case, e_mwh: np.ndarray) -> NoReturn:
        """Solve the step as an ordinary case, whose error names the limits that cannot be kept."""
        percents = map(level_percent, case.stores, e_mwh.tolist())
        stores = tuple(map(without_end_condition, case.stores, percents))
        ReusedModel(self._setup.choice, self._base_mw).solve(replace(case, stores=stores))
        raise SolverError(
            f"The solver found no operation near the batteries' plan at {format_time(case.times[0])}, although the "
            "step has a solution. Pass log=True to see its progress, and solver_options to change its limits."
        )
