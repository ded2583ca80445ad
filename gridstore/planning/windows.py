"""Cutting a long horizon into windows, and carrying the state from one to the next."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridstore.errors import InputError
from gridstore.network.case import Case, PreviousStep
from gridstore.network.stores import Store
from gridstore.opf.state import State
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.planning.outcomes import unpack

ROUNDING_H = 1e-6


class Window(NamedTuple):
    """The steps from `start` up to `solved_stop` are solved, and those up to `kept_stop` are kept."""

    start: int
    kept_stop: int
    solved_stop: int


def cut_windows(step_h: np.ndarray, window_h: float, lookahead_h: float) -> list[Window]:
    starts_h = np.r_[0, np.cumsum(step_h)[:-1]]

    def stop(start: int, length_h: float) -> int:
        """The first step that begins that long after `start`. Every window has a step."""
        return max(int(np.searchsorted(starts_h, starts_h[start] + length_h - ROUNDING_H)), start + 1)

    windows, start = [], 0
    while start < len(step_h):
        windows.append(Window(start, stop(start, window_h), stop(start, window_h + lookahead_h)))
        start = windows[-1].kept_stop
    return windows


def level_percent(store: Store, e_mwh: float) -> float:
    """A level as the state of charge that a `Battery` accepts."""
    battery = store.battery
    if e_mwh and np.isinf(battery.max_e_mwh):
        raise InputError(f"storage {store.label} has no capacity limit, so in a rolling run it needs soc_percent=0.")
    e_mwh = min(max(e_mwh, battery.min_e_mwh), battery.max_e_mwh)
    return min(100 * e_mwh / battery.max_e_mwh, 100.0) if battery.max_e_mwh else 0.0


def _continued_store(store: Store, whole: Store, first_mwh: float) -> Store:
    """A cyclic battery returns to the level at which the whole horizon began, not to the window's."""
    battery = whole.battery
    if battery.terminal == "cyclic":
        percent = level_percent(whole, first_mwh)
        battery = replace(battery, terminal="target", soc_percent=percent, terminal_soc_percent=percent)
    return replace(store, battery=battery)


def last_step(case: Case, state: State, step_h: float) -> PreviousStep:
    """Where a state ends, as the next steps need it. `step_h` is the length of its last step."""
    return PreviousStep(step_h, p_mw=state.p_mw[-1, : len(case.units.row)], e_mwh=state.e_mwh[-1])


def continued_case(case: Case, whole: Case, start: int, earlier: list[State]) -> Case:
    """A window's case, starting from the powers and levels at which the `earlier` windows ended."""
    if not earlier:
        return case
    first_levels_mwh = earlier[0].e_mwh[0].tolist()
    stores = tuple(map(_continued_store, case.stores, whole.stores, first_levels_mwh))
    return replace(case, before=last_step(case, earlier[-1], whole.step_h[start - 1]), stores=stores)


def steps_of(state: State, start: int, stop: int) -> State:
    """The steps from `start` up to, but without, `stop`."""
    arrays = {name: array[start:stop] for name, array in vars(state).items()}
    arrays["e_mwh"] = state.e_mwh[start : stop + 1]
    return State(**arrays)


def kept_state(arrays: NamedArrays, window: Window) -> State:
    """The steps that are kept of a window's packed solution."""
    return steps_of(unpack(arrays).state, 0, window.kept_stop - window.start)
