"""The terms on which a plant's battery trades: how fast, and what a stored MWh costs and fetches."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from gridstore.merchant.plant import Plant, can_shift_energy
from gridstore.storage import Battery

Prices = TypeVar("Prices", float, np.ndarray)


def carried_power_mw(plant: Plant) -> tuple[float, float]:
    """The most that the battery can discharge and charge, given the wind and the connection. Both are positive."""
    low_mw, high_mw = plant.battery.p_range_mw
    return min(-low_mw, plant.grid_mw), min(high_mw, plant.wind_mw + plant.import_mw)


def usable_power_mw(plant: Plant) -> tuple[float, float]:
    """The carried power, or none if the battery has no power or no room to use it."""
    return carried_power_mw(plant) if can_shift_energy(plant) else (0.0, 0.0)


def cost_of_storing(battery: Battery, price: Prices) -> Prices:
    """What it costs to raise the level by a MWh."""
    return (price + battery.charge_cost_per_mwh) / battery.eta_charge


def gain_from_releasing(battery: Battery, price: Prices) -> Prices:
    """What it earns to lower the level by a MWh."""
    return (price - battery.discharge_cost_per_mwh) * battery.eta_discharge
