"""Backward recursion for the marginal value of stored energy, after Zheng, Jaworski and Xu.

The value is concave in the level, and is taken as linear within each of some equal cells of it. So its slopes say
all, and each stage has them in closed form. Arrays of slopes are cell × state, from the lowest cell up.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridstore.merchant.battery_terms import cost_of_storing, gain_from_releasing
from gridstore.storage import Battery, coefficients


class Transition(NamedTuple):
    """The chance of moving from state i to state j, which is proportional to `matrix[i, j] · tilt[j]`."""

    matrix: np.ndarray
    tilt: np.ndarray


@dataclass(frozen=True)
class Stages:
    """What the battery faces in each of the stages ahead.

    Attributes:
        hours: Each stage's length.
        prices: Stage × state.
        transitions: How the state moves as each stage begins, or None where it stays.
        discharge_mw: The most that the battery can sell.
        charge_mw: The most that it can take, from the wind and the grid.
        excess_mw: The part of that which is wind beyond the connection's limit, and so is free.
        import_mw: The part of it that can be bought, and so is paid for at a negative price.
        gust_chance: The chance that the wind overfills the connection, though it is not expected to.
        gust_mw: What the battery can then take for free. It can sell nothing.
    """

    hours: np.ndarray
    prices: np.ndarray
    transitions: list[Transition | None]
    discharge_mw: np.ndarray
    charge_mw: np.ndarray
    excess_mw: np.ndarray
    import_mw: float
    gust_chance: np.ndarray
    gust_mw: np.ndarray


def marginal_values(battery: Battery, levels_mwh: np.ndarray, stages: Stages) -> list[np.ndarray]:
    """For each stage, what a MWh that is left after it is expected to earn, as cell × that stage's state.

    `levels_mwh` are the cells' evenly spaced edges. After the last stage only the battery's end condition counts.
    """
    cell_mwh = levels_mwh[1] - levels_mwh[0]
    kept, stored, drained = coefficients(battery, stages.hours)
    leaks = {share: _leakage_matrix(levels_mwh, share) for share in set(kept.tolist()) if share < 1}

    # A sale is never valued above a purchase, or the battery would do both at once to burn energy.
    prices = stages.prices.astype(np.float32)
    buy_at = cost_of_storing(battery, prices)
    sell_at = np.minimum(gain_from_releasing(battery, prices), buy_at)
    free_at = cost_of_storing(battery, 0.0)
    sell_cells = (stages.discharge_mw * drained / cell_mwh).tolist()
    charge_cells = (stages.charge_mw * stored / cell_mwh).tolist()
    # Curtailed wind is free: the excess at a positive price, and all that replaces no purchase at a negative one.
    free_cells = (stages.excess_mw * stored / cell_mwh).tolist()
    paid_cells = (np.minimum(stages.import_mw, stages.charge_mw) * stored / cell_mwh).tolist()
    gust_chance = stages.gust_chance.tolist()
    gust_cells = (stages.gust_mw * stored / cell_mwh).tolist()
    negative = stages.prices < 0
    any_negative = (stages.prices.min(axis=1) < 0).tolist()

    end_costs = [battery.terminal_cost(level_mwh) for level_mwh in levels_mwh.tolist()]
    end_values = -np.diff(end_costs) / cell_mwh
    values: np.ndarray = np.outer(end_values, np.ones(prices.shape[1])).astype(np.float32)
    after_stage = [values]
    for t in range(len(stages.hours) - 1, 0, -1):
        sold = _with_selling(values, sell_at[t], sell_cells[t])
        values = _with_charging(sold, buy_at[t], charge_cells[t] - free_cells[t])
        values = _with_charging(values, free_at, free_cells[t])
        if gust_chance[t]:
            in_gust = _with_charging(after_stage[-1], buy_at[t], charge_cells[t] - gust_cells[t])
            in_gust = _with_charging(in_gust, free_at, gust_cells[t])
            values = np.where(negative[t], values, values + gust_chance[t] * (in_gust - values))
        if any_negative[t] and (free_cells[t] or paid_cells[t] < charge_cells[t]):
            paid = _with_charging(sold[:, negative[t]], buy_at[t, negative[t]], paid_cells[t])
            values[:, negative[t]] = _with_charging(paid, free_at, charge_cells[t] - paid_cells[t])
        if leaks:
            values = leaks[kept[t]] @ values
        if transition := stages.transitions[t]:
            matrix, tilt = transition
            values = (values * tilt) @ matrix.T / (matrix @ tilt)
        after_stage.append(values)
    return after_stage[::-1]


def _with_charging(values: np.ndarray, cost: np.ndarray | float, cells: float) -> np.ndarray:
    """v(e) ← max(min(v(e), cost), v(e + cells)): the slopes if the level may first rise by so many cells."""
    if cells <= 0:
        return values
    whole = int(cells)
    near, far = values, np.minimum(values, cost)
    if whole:
        near = far.copy()
        np.maximum(near[:-whole], values[whole:], out=near[:-whole])
    np.maximum(far[: -whole - 1], values[whole + 1 :], out=far[: -whole - 1])
    return _mix(near, far, cells - whole)


def _with_selling(values: np.ndarray, gain: np.ndarray, cells: float) -> np.ndarray:
    """v(e) ← min(max(v(e), gain), v(e − cells)): the slopes if the level may first fall by so many cells."""
    whole = int(cells)
    near, far = values, np.maximum(values, gain)
    if whole:
        near = far.copy()
        np.minimum(near[whole:], values[:-whole], out=near[whole:])
    np.minimum(far[whole + 1 :], values[: -whole - 1], out=far[whole + 1 :])
    return _mix(near, far, cells - whole)


def _mix(near: np.ndarray, far: np.ndarray, share: float) -> np.ndarray:
    """A cell's mean slope, when that share of it reaches one cell further. It overwrites `far`, to save time."""
    far -= near
    far *= share
    far += near
    return far


def _leakage_matrix(levels_mwh: np.ndarray, kept: float) -> np.ndarray:
    """Takes the slopes of V(e) to those of V(kept · e). The lowest cell's slope holds below it too."""
    lower_mwh = np.concatenate([[-np.inf], levels_mwh[1:-1]])
    filled_mwh = np.clip(kept * levels_mwh[:, None], lower_mwh, levels_mwh[1:])
    return np.asarray(np.diff(filled_mwh, axis=0) / (levels_mwh[1] - levels_mwh[0]), np.float32)
