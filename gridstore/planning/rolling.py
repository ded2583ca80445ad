"""A long horizon, solved window by window."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from gridstore.aliases import FilePath, Workers
from gridstore.errors import GridstoreWarning, InfeasibleError, InputError, amount
from gridstore.net_type import pandapowerNet
from gridstore.network.case import Case, read_case
from gridstore.network.profiles import ProfileArrays, Profiles
from gridstore.opf.diagnosis import could_help
from gridstore.opf.missing_limits import warn_of_missing_limits
from gridstore.opf.model import ReusedModel
from gridstore.opf.result import Result, missing_in
from gridstore.opf.solution import checked_solution
from gridstore.opf.state import State, joined_states
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.parallel.progress import progress_bar
from gridstore.parallel.runner import Runner
from gridstore.planning.ahead import Operator, RunAhead
from gridstore.planning.fingerprint import open_checkpoint
from gridstore.planning.following import Follower
from gridstore.planning.forecasts import read_forecasts
from gridstore.planning.inputs import Options, Setup, read_inputs, read_setup
from gridstore.planning.outcomes import pack
from gridstore.planning.window_plan import WindowPlanner
from gridstore.planning.windows import Window, continued_case, cut_windows, kept_state
from gridstore.timeseries.axis import format_time

END_LEVEL_TOLERANCE = 1e-4  # as a share of the capacity


def run_rolling_opf(
    net: pandapowerNet,
    profiles: Profiles,
    *,
    forecasts: Profiles | None = None,
    window_h: float = 24,
    lookahead_h: float = 0,
    workers: Workers = 1,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    **options: Unpack[Options],
) -> Result:
    """Solve `window_h` + `lookahead_h` hours at a time and keep the first `window_h`, to the profiles' end.

    Stored energy and the powers that ramps start from carry over. Each battery's end condition applies at the
    end of each solve, and a cyclic one returns to the level at which the whole horizon began.

    With `forecasts`, each solve only plans the batteries. The grid then meets the actual `profiles` step by step, and
    a battery leaves its plan only as far as the limits demand. No decision sees a later actual value.

    Args:
        net: A pandapower net. It is not changed.
        profiles: Frames of time × element index, by (table, column), over the whole horizon.
        forecasts: What the plans expect, with the keys, elements and times of `profiles`. None means that each solve
            knows the actual values.
        window_h: The hours that are kept of each solve.
        lookahead_h: The further hours that each solve sees.
        workers: Where a long run's later windows are solved ahead of time, as for `run_scenarios`.
        progress: Whether to show a bar. None shows it on a terminal or in a notebook.
        checkpoint: A folder that keeps each finished window, from which the same call resumes.
        **options: The keywords of `run_opf`, such as `formulation` and `solver`.

    Returns:
        One checked result for the whole horizon.

    Raises:
        InputError: An input is wrong, or the checkpoint is from other inputs.
        InfeasibleError: A window has no solution, or with `forecasts` an actual step. The message names the time
            and the limit.
        SolverError: The solver did not converge.

    Warns:
        GridstoreWarning: A window's forecast had no solution, or a battery misses its level at the horizon's end.
            Or the result is beyond a rating or outside 0.9 to 1.1 pu where the net sets no limit.
    """
    setup = read_setup(net, profiles, options)
    forecast = None if forecasts is None else read_forecasts(setup, forecasts)
    if amount("window_h", window_h) == 0:
        raise InputError("window_h must be above 0.")
    amount("lookahead_h", lookahead_h)
    inputs = read_inputs(setup, None)
    arguments = (window_h, lookahead_h) if forecast is None else (window_h, lookahead_h, forecast)
    runner = Runner(setup.choice.usable(workers), progress, open_checkpoint(checkpoint, inputs, *arguments))
    whole = inputs.first
    windows = cut_windows(whole.step_h, window_h, lookahead_h)
    operator = RunAhead(partial(_new_operator, setup, whole, forecast), whole, windows, runner)

    states: list[State] = []
    direction_gap = 0.0
    beyond_limits: list[Window] = []
    for window in progress_bar(windows, len(windows), "windows", progress):
        try:
            arrays = runner.once(f"window-{window.start}", partial(operator.run, window, states))
        except InfeasibleError as error:
            first, last = whole.times[window.start], whole.times[window.solved_stop - 1]
            message = f"In the window from {format_time(first)} to {format_time(last)}: {error}"
            if forecast is not None and could_help(error, "stored energy"):
                message += "\n  - hold energy in reserve with cautious forecasts, in case their error is the cause"
            if len(windows) > 1 and could_help(error, "foresight"):
                message += "\n  - lengthen lookahead_h, in case the cut between windows is the cause"
            raise InfeasibleError(message, error.violations) from None
        states.append(kept_state(arrays, window))
        direction_gap += float(arrays["direction_gap"])
        if not arrays.get("planned_within_limits", True):
            beyond_limits.append(window)
        if len(states) == 1:
            operator.run_parts(states[0])

    solution = checked_solution(whole, joined_states(states), whole.base_mw, direction_gap)
    result = Result(whole, solution)
    warn_of_missing_limits(missing_in(result))
    if forecast is not None:
        _warn_of_plans_beyond_limits(whole, beyond_limits, len(windows))
        _warn_of_missed_end_levels(whole, solution.state)
    return result


def _new_operator(setup: Setup, whole: Case, forecast: ProfileArrays | None) -> Operator:
    return _WithForesight(setup, whole) if forecast is None else _OnForecasts(setup, whole, forecast)


class _WithForesight:
    """Runs each window as its optimum on the actual values."""

    def __init__(self, setup: Setup, whole: Case) -> None:
        self._setup, self._whole = setup, whole
        self._model = ReusedModel(setup.choice, whole.base_mw)

    def run(self, window: Window, earlier: list[State]) -> NamedArrays:
        setup = self._setup
        case = read_case(setup.grid, setup.profiles.window(window.start, window.solved_stop), setup.settings)
        return pack(self._model.solve(continued_case(case, self._whole, window.start, earlier)))


class _OnForecasts:
    """Plans each window on the forecast, and follows that plan on the actual values."""

    def __init__(self, setup: Setup, whole: Case, forecast: ProfileArrays) -> None:
        self._setup, self._whole, self._forecast = setup, whole, forecast
        # Even the model's scale comes from the forecast, as it can decide between plans of equal cost.
        self._planner = WindowPlanner(setup.choice, self._expected(0, len(whole.times)).base_mw)
        self._follower = Follower(setup, whole)

    def _expected(self, start: int, stop: int) -> Case:
        return read_case(self._setup.grid, self._forecast.window(start, stop), self._setup.settings)

    def run(self, window: Window, earlier: list[State]) -> NamedArrays:
        expected = self._expected(window.start, window.solved_stop)
        # The batteries of the whole horizon have the widest of its actual power limits, which a plan may not know.
        expected = continued_case(expected, replace(self._whole, stores=expected.stores), window.start, earlier)
        plan = self._planner.plan(expected)
        solution = self._follower.follow(window, expected, plan)
        return pack(solution) | {"planned_within_limits": np.asarray(plan.within_limits)}


def _warn_of_plans_beyond_limits(whole: Case, windows: list[Window], window_count: int) -> None:
    if windows:
        first = format_time(whole.times[windows[0].start])
        warnings.warn(
            f"In {len(windows)} of {window_count} windows, the first from {first}, "
            "no plan kept all the limits and end levels on the forecasts. The batteries took the plan that came "
            "nearest, and the actual operation keeps the limits.",
            GridstoreWarning,
            stacklevel=3,
        )


def _warn_of_missed_end_levels(whole: Case, state: State) -> None:
    for store, first_mwh, last_mwh in zip(whole.stores, state.e_mwh[0], state.e_mwh[-1], strict=True):
        battery = store.battery
        if battery.terminal not in ("cyclic", "target"):
            continue
        goal_mwh = first_mwh if battery.terminal == "cyclic" else battery.level_mwh(battery.terminal_soc_percent or 0)
        scale_mwh = battery.max_e_mwh if np.isfinite(battery.max_e_mwh) else store.size_mw
        if scale_mwh and abs(last_mwh - goal_mwh) > END_LEVEL_TOLERANCE * scale_mwh:
            storage = whole.grid.tables["storage"].named_label(store.row)
            warnings.warn(
                f"{storage} ends at {last_mwh:.4g} MWh and not at {goal_mwh:.4g} MWh, since the limits "
                "kept it from that level. The cost puts no price on the difference.",
                GridstoreWarning,
                stacklevel=3,
            )
