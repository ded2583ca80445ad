"""The linear-quadratic stand-in for the dynamic programme, and its periodic Riccati equations.

The state is x = (level, wind, contracts s₁ … s_D, 1) and the control u = (battery power, new contract).
A step costs (x, u)ᵀ G (x, u), and the next state is F (x, u) with the wind at its mean.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.errors import SolverError
from gridstore.merchant.contracts.base import State
from gridstore.merchant.contracts.periodic import by_phase
from gridstore.merchant.market import Market
from gridstore.merchant.plant import Plant
from gridstore.storage import coefficients

LEVEL, NEWEST, ONE = 0, -2, -1
# Steady wind, equal prices or no battery would leave a quadratic flat or infinitely steep.
FLOOR = 1e-3
TOLERANCE = 1e-11
MAX_DAYS = 20_000


def state_vector(state: State) -> np.ndarray:
    return np.array([state.e_mwh, state.wind_mw, *state.contracts_mw, 1.0])


def curvature(jump: float, distance: float, deviation: float) -> float:
    """The x² coefficient of the least-squares parabola through a kink, with x normal about 0.

    The slope rises by `jump` at x = `distance`. The coefficient is half the mean second derivative.
    """
    return jump / 2 * math.exp(-((distance / deviation) ** 2) / 2) / (deviation * math.sqrt(2 * math.pi))


def stage_matrices(
    plant: Plant, rows: pd.DataFrame, next_wind_mw: float, step_h: float, lead_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """G and F for the step of the day whose history is `rows`."""
    battery, least_mw = plant.battery, FLOOR * (plant.wind_mw or plant.grid_mw or 1.0)
    level, wind, *contracts, one, power, sale = np.eye(lead_steps + 5)
    kept, stored, drained = coefficients(battery, step_h)
    after = kept * level + (stored + drained) / 2 * power
    shortage = contracts[0] + power - wind

    middle = (rows.up_price.mean() + rows.down_price.mean()) / 2
    spread = max((rows.up_price - rows.down_price).mean(), FLOOR * (rows.price.abs().mean() or 1.0))
    deviation_mw = max(rows.wind_mw.std(ddof=0), least_mw)
    # Past a limit the battery is no help, and each MWh is settled half the spread away from the middle price.
    half_mwh = max((battery.max_e_mwh - battery.min_e_mwh) / 2, least_mw * step_h)
    on_level = 2 * curvature(spread / 2, half_mwh, half_mwh)
    limits_mw = [max(abs(limit_mw), least_mw) for limit_mw in battery.p_range_mw]
    on_power = sum(curvature(step_h * spread / 2, limit_mw, min(limit_mw, deviation_mw)) for limit_mw in limits_mw)
    # Linear dynamics cannot lose energy both ways, so the losses are priced like the cycling costs.
    losses = middle * (drained - stored) + step_h * battery.cycling_cost(1, 1)
    on_power += curvature(max(losses, 0), 0, deviation_mw)

    squares = (
        (curvature(step_h * spread, 0, deviation_mw), shortage),
        (on_level, after - (battery.max_e_mwh + battery.min_e_mwh) / 2 * one),
        (on_power, power),
    )
    linear = np.outer(step_h * (middle * shortage - rows.price.mean() * sale), one)
    cost = sum(weight * np.outer(term, term) for weight, term in squares) + (linear + linear.T) / 2
    return cost, np.array([after, next_wind_mw * one, *contracts[1:], sale, one])


@dataclass(frozen=True)
class Regulator:
    """By step of the day: u = gains · x, the cost to go is xᵀ · costs · x plus a constant, and the mean wind."""

    gains: np.ndarray
    costs: np.ndarray
    wind_mw: np.ndarray

    @classmethod
    def of(cls, plant: Plant, history: Market, lead_steps: int, discount: float) -> Regulator:
        """H = G + discount · Fᵀ P[k+1] F,  K[k] = −H_uu⁻¹ H_ux,  P[k] = H_xx + H_xu K[k], until nothing moves."""
        parts, size = by_phase(history), lead_steps + 3
        steps, wind_mw = len(parts), np.array([rows.wind_mw.mean() for rows in parts])
        stages = [
            stage_matrices(plant, rows, next_mw, history.clock.step_h, lead_steps)
            for rows, next_mw in zip(parts, np.roll(wind_mw, -1), strict=True)
        ]
        gains, costs = np.zeros((steps, 2, size)), np.zeros((steps, size, size))
        # Were the cost to go to start flat, the first sales would never be delivered and would have no optimum.
        costs[:] = np.eye(size)
        for _ in range(MAX_DAYS):
            before = costs.copy()
            for phase, (cost, move) in reversed(list(enumerate(stages))):
                total = cost + discount * move.T @ costs[(phase + 1) % steps] @ move
                gains[phase] = -np.linalg.solve(total[size:, size:], total[size:, :size])
                found = total[:size, :size] + total[:size, size:] @ gains[phase]
                costs[phase] = (found + found.T) / 2
                # The constant settles slowly and steers nothing.
                costs[phase, ONE, ONE] = 0
            if np.abs(costs - before).max() <= TOLERANCE * np.abs(costs).max():
                return cls(gains, costs, wind_mw)
        raise SolverError(f"The Riccati equations did not settle in {MAX_DAYS} sweeps. Try a lower discount.")
