"""One step of a plant with a contract due: what it can do and what that earns. Arguments may be arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridstore.merchant.plant import Plant
from gridstore.storage import step


def max_contract_mw(plant: Plant) -> float:
    """The most that the plant could deliver. Without a cap, one favourable price would be worth any amount."""
    return min(plant.grid_mw, plant.wind_mw - plant.battery.p_range_mw[0])


def reachable(plant: Plant, e_mwh: Any, wind_mw: Any, p_mw: Any, step_h: float) -> tuple[Any, Any]:
    """The nearest power that the connection, the wind and the battery allow, and the level after."""
    return step(plant.battery, e_mwh, np.clip(p_mw, -plant.grid_mw, wind_mw + plant.import_mw), step_h)


def best_export_mw(plant: Plant, p_mw: Any, wind_mw: Any, due_mw: Any, up_price: float, down_price: float) -> Any:
    """All that can be delivered; only the contract if a surplus costs money; the least if a shortage is paid for."""
    wanted_mw = np.inf if down_price >= 0 else due_mw if up_price >= 0 else -np.inf
    return np.clip(wanted_mw, np.maximum(-p_mw, -plant.import_mw), np.minimum(wind_mw - p_mw, plant.grid_mw))


def real_time_profit(
    plant: Plant, p_mw: Any, wind_mw: Any, due_mw: Any, up_price: float, down_price: float, step_h: float
) -> Any:
    """down price · surplus − up price · shortage − the battery's costs"""
    surplus_mw = best_export_mw(plant, p_mw, wind_mw, due_mw, up_price, down_price) - due_mw
    cost = plant.battery.cycling_cost(np.maximum(p_mw, 0), np.maximum(-p_mw, 0))
    return step_h * (np.where(surplus_mw > 0, down_price, up_price) * surplus_mw - cost)
