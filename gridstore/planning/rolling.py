"""A long horizon, solved window by window."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np

from gridstore.aliases import FilePath
from gridstore.errors import InfeasibleError, InputError, amount
from gridstore.net_type import pandapowerNet
from gridstore.network.case import Case, PreviousStep, read_case
from gridstore.network.profiles import Profiles
from gridstore.network.stores import Store
from gridstore.opf.model import ReusedModel
from gridstore.opf.result import Result
from gridstore.opf.solution import checked_solution
from gridstore.opf.state import State
from gridstore.opf.verify import warn_of_implausible_voltages
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.parallel.progress import progress_bar
from gridstore.parallel.runner import Runner
from gridstore.planning.fingerprint import open_checkpoint
from gridstore.planning.inputs import Options, read_inputs, read_setup
from gridstore.planning.outcomes import pack, unpack
from gridstore.timeseries.axis import format_time

ROUNDING_H = 1e-6


class _Window(NamedTuple):
    """The steps from `start` up to `solved_stop` are solved, and those up to `kept_stop` are kept."""

    start: int
    kept_stop: int
    solved_stop: int


def _windows(step_h: np.ndarray, window_h: float, lookahead_h: float) -> list[_Window]:
    starts_h = np.r_[0, np.cumsum(step_h)[:-1]]

    def stop(start: int, length_h: float) -> int:
        """The first step that begins that long after `start`. Every window has a step."""
        return max(int(np.searchsorted(starts_h, starts_h[start] + length_h - ROUNDING_H)), start + 1)

    windows, start = [], 0
    while start < len(step_h):
        windows.append(_Window(start, stop(start, window_h), stop(start, window_h + lookahead_h)))
        start = windows[-1].kept_stop
    return windows


def _continued_store(store: Store, whole: Store, first_mwh: float) -> Store:
    """A cyclic battery returns to the level at which the whole horizon began, not to the window's."""
    battery = whole.battery
    if battery.terminal == "cyclic":
        if first_mwh and np.isinf(battery.max_e_mwh):
            raise InputError(
                f"storage {store.label} has no capacity limit, so in a rolling run it needs soc_percent=0."
            )
        first_mwh = min(max(first_mwh, battery.min_e_mwh), battery.max_e_mwh)
        percent = min(100 * first_mwh / battery.max_e_mwh, 100.0) if battery.max_e_mwh else 0.0
        battery = replace(battery, terminal="target", soc_percent=percent, terminal_soc_percent=percent)
    return replace(store, battery=battery)


def _continued_case(case: Case, whole: Case, start: int, earlier: list[State]) -> Case:
    """A window's case, starting from the powers and levels at which the `earlier` windows ended."""
    last = earlier[-1]
    before = PreviousStep(whole.step_h[start - 1], p_mw=last.p_mw[-1, : len(case.units.row)], e_mwh=last.e_mwh[-1])
    first_levels_mwh = earlier[0].e_mwh[0].tolist()
    stores = tuple(map(_continued_store, case.stores, whole.stores, first_levels_mwh))
    return replace(case, before=before, stores=stores)


def _solve_window(model: ReusedModel, case: Case) -> NamedArrays:
    return pack(model.solve(case))


def _first_steps(state: State, count: int) -> State:
    arrays = {name: array[:count] for name, array in vars(state).items()}
    arrays["e_mwh"] = state.e_mwh[: count + 1]
    return State(**arrays)


def _joined(states: list[State]) -> State:
    arrays = {name: np.concatenate([getattr(state, name) for state in states]) for name in vars(states[0])}
    # Each window's levels begin with the last one's final level, which is kept only once.
    arrays["e_mwh"] = np.concatenate([states[0].e_mwh[:1], *(state.e_mwh[1:] for state in states)])
    return State(**arrays)


def run_rolling_opf(
    net: pandapowerNet,
    profiles: Profiles,
    *,
    window_h: float = 24,
    lookahead_h: float = 0,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    **options: Unpack[Options],
) -> Result:
    """Solve `window_h` + `lookahead_h` hours at a time and keep the first `window_h`, to the profiles' end.

    Stored energy and the powers that ramps start from carry over. Each battery's end condition applies at the
    end of each solve, and a cyclic one returns to the level at which the whole horizon began.

    Args:
        net: A pandapower net. It is not changed.
        profiles: Frames of time × element index, by (table, column), over the whole horizon.
        window_h: The hours that are kept of each solve.
        lookahead_h: The further hours that each solve sees.
        progress: Whether to show a bar. None shows it on a terminal or in a notebook.
        checkpoint: A folder that keeps each finished window, from which the same call resumes.
        **options: The keywords of `run_opf`, such as `formulation` and `solver`.

    Returns:
        One checked result for the whole horizon.

    Raises:
        InputError: An input is wrong, or the checkpoint is from other inputs.
        InfeasibleError: A window has no solution. The message names the window and the limit.
        SolverError: The solver did not converge.
    """
    if amount("window_h", window_h) == 0:
        raise InputError("window_h must be above 0.")
    amount("lookahead_h", lookahead_h)
    setup = read_setup(net, profiles, options)
    inputs = read_inputs(setup, None)
    runner = Runner(checkpoint=open_checkpoint(checkpoint, inputs, window_h, lookahead_h))
    whole = inputs.first
    model = ReusedModel(setup.choice, whole.base_mw)
    windows = _windows(whole.step_h, window_h, lookahead_h)

    states: list[State] = []
    direction_gap = 0.0
    for window in progress_bar(windows, len(windows), "windows", progress):
        case = read_case(setup.grid, setup.profiles.window(window.start, window.solved_stop), setup.settings)
        if states:
            case = _continued_case(case, whole, window.start, states)
        try:
            solution = unpack(runner.once(f"window-{window.start}", partial(_solve_window, model, case)))
        except InfeasibleError as error:
            message = f"In the window from {format_time(case.times[0])} to {format_time(case.times[-1])}: {error}"
            if len(windows) > 1:
                message += "\n  - lengthen lookahead_h, in case the cut between windows is the cause"
            raise InfeasibleError(message, error.violations) from None
        states.append(_first_steps(solution.state, window.kept_stop - window.start))
        direction_gap += solution.direction_gap

    solution = checked_solution(whole, _joined(states), whole.base_mw, direction_gap)
    warn_of_implausible_voltages(whole, [solution.state])
    return Result(whole, solution)
