"""A long horizon, solved window by window."""

from __future__ import annotations

from dataclasses import fields, replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from gridstore.errors import InfeasibleError, InputError, amount
from gridstore.network.case import Before, Case, read_case
from gridstore.network.profiles import Profiles
from gridstore.network.stores import Store
from gridstore.opf.model import ReusedModel
from gridstore.opf.result import Result
from gridstore.opf.solution import checked
from gridstore.opf.state import State
from gridstore.opf.verify import warn_of_wild_voltages
from gridstore.parallel.checkpoint import Checkpoint, Folder
from gridstore.planning.inputs import Options, read_inputs, read_setup
from gridstore.planning.runner import Arrays, Runner, fingerprint, pack, progress_bar, unpack
from gridstore.timeseries.axis import when


def _windows(step_h: np.ndarray, window_h: float, lookahead_h: float) -> list[tuple[int, int, int]]:
    """(first step, end of the steps that are kept, end of the steps that are seen)"""
    starts_h = np.r_[0, np.cumsum(step_h)[:-1]]
    windows, start = [], 0
    while start < len(step_h):
        ends_h = starts_h[start] + np.array([window_h, window_h + lookahead_h]) - 1e-6
        kept, seen = np.maximum(np.searchsorted(starts_h, ends_h), start + 1).tolist()
        windows.append((start, kept, seen))
        start = kept
    return windows


def _continued(store: Store, whole: Store, first_mwh: float) -> Store:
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


def _solved(model: ReusedModel, case: Case) -> Arrays:
    return pack(model.solve(case))


def _first_steps(state: State, count: int) -> State:
    return State(**{name: array[: count + (name == "e_mwh")] for name, array in vars(state).items()})


def _joined(states: list[State]) -> State:
    arrays = {field.name: np.concatenate([getattr(state, field.name) for state in states]) for field in fields(State)}
    return State(**arrays | {"e_mwh": np.concatenate([states[0].e_mwh[:1], *(state.e_mwh[1:] for state in states)])})


def run_rolling_opf(
    net: Any,
    profiles: Profiles,
    *,
    window_h: float = 24,
    lookahead_h: float = 0,
    progress: bool | None = None,
    checkpoint: Folder = None,
    **options: Unpack[Options],
) -> Result:
    """Solve `window_h` + `lookahead_h` hours at a time and keep the first `window_h`, to the profiles' end.

    Stored energy and the powers that ramps start from carry over. Each battery's end condition applies at the
    end of each solve. The result covers the whole horizon; the other arguments are those of `run_scenarios`.
    """
    if amount("window_h", window_h) == 0:
        raise InputError("window_h must be above 0.")
    amount("lookahead_h", lookahead_h)
    setup = read_setup(net, profiles, options)
    inputs = read_inputs(setup, None)
    saved = Checkpoint(checkpoint, (fingerprint(inputs), window_h, lookahead_h)) if checkpoint else None
    whole, runner = inputs.first, Runner(checkpoint=saved)
    model, windows = ReusedModel(setup.choice, whole.base_mw), _windows(whole.step_h, window_h, lookahead_h)
    states: list[State] = []
    gap = 0.0
    for start, kept, seen in progress_bar(windows, len(windows), "windows", progress):
        case = read_case(setup.grid, setup.profiles.window(start, seen), setup.settings)
        if states:
            before = Before(whole.step_h[start - 1], states[-1].p_mw[-1, : len(case.units.row)], states[-1].e_mwh[-1])
            stores = tuple(map(_continued, case.stores, whole.stores, states[0].e_mwh[0].tolist()))
            case = replace(case, before=before, stores=stores)
        try:
            solution = unpack(runner.once(f"window-{start}", partial(_solved, model, case)))
        except InfeasibleError as error:
            span = f"In the window from {when(case.times[0])} to {when(case.times[-1])}"
            hint = "\n  - lengthen lookahead_h, in case the cut between windows is the cause" * (len(windows) > 1)
            raise InfeasibleError(f"{span}: {error}{hint}", error.violations) from None
        states.append(_first_steps(solution.state, kept - start))
        gap += solution.direction_gap
    solution = checked(whole, _joined(states), whole.base_mw, gap)
    warn_of_wild_voltages(whole, [solution.state])
    return Result(whole, solution)
