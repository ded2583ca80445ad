"""One step of a plant with a contract due: what it can do and what that earns."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from gridstore.merchant.plant import Plant
from gridstore.storage import step

# A policy asks about one power, and value iteration about a whole grid of them at once.
FloatOrArray = TypeVar("FloatOrArray", float, np.ndarray)


def max_contract_mw(plant: Plant) -> float:
    """The most that the plant could deliver. Without a cap, one favourable price would be worth any amount."""
    lowest_p_mw, _ = plant.battery.p_range_mw
    return min(plant.grid_mw, plant.wind_mw - lowest_p_mw)


def reachable(
    plant: Plant, e_mwh: FloatOrArray, wind_mw: float, p_mw: FloatOrArray, step_h: float
) -> tuple[FloatOrArray, FloatOrArray]:
    """The nearest power that the connection, the wind and the battery allow, and the level after."""
    return step(plant.battery, e_mwh, np.clip(p_mw, -plant.grid_mw, wind_mw + plant.import_mw), step_h)


def best_export_mw(
    plant: Plant,
    p_mw: float | np.ndarray,
    wind_mw: float,
    due_mw: float | np.ndarray,
    up_price: float,
    down_price: float,
) -> float | np.ndarray:
    """The export that earns most at a given battery power. Only curtailment is left to choose."""
    wanted_mw: float | np.ndarray
    if down_price >= 0:
        wanted_mw = np.inf
    elif up_price >= 0:
        wanted_mw = due_mw  # a surplus costs money
    else:
        wanted_mw = -np.inf  # even a shortage is paid for
    least_mw = np.maximum(-p_mw, -plant.import_mw)
    most_mw = np.minimum(wind_mw - p_mw, plant.grid_mw)
    return np.clip(wanted_mw, least_mw, most_mw)


def real_time_profit(
    plant: Plant,
    p_mw: np.ndarray,
    wind_mw: float,
    due_mw: float | np.ndarray,
    up_price: float,
    down_price: float,
    step_h: float,
) -> np.ndarray:
    """hours · (down price · surplus − up price · shortage − cycling cost), for each of the battery's powers."""
    surplus_mw = best_export_mw(plant, p_mw, wind_mw, due_mw, up_price, down_price) - due_mw
    imbalance_price = np.where(surplus_mw > 0, down_price, up_price)
    cycling_cost = plant.battery.cycling_cost(np.maximum(p_mw, 0), np.maximum(-p_mw, 0))
    return step_h * (imbalance_price * surplus_mw - cycling_cost)
