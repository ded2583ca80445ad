"""The linear-quadratic approximation of the dynamic programme, and its periodic Riccati equations.

The state is x = (level, wind, contracts s₁ … s_D, 1) and the control u = (battery power, new contract).
A step costs (x, u)ᵀ G (x, u), and the next state is F (x, u) with the wind at its mean.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import SolverError
from gridstore.merchant.contracts.base import State
from gridstore.merchant.contracts.periodic import by_phase
from gridstore.merchant.market import Market
from gridstore.merchant.plant import Plant
from gridstore.storage import coefficients

# Places in the state x.
LEVEL, NEWEST_CONTRACT, CONSTANT = 0, -2, -1
CONTROL_SIZE = 2
# Steady wind, equal prices or no battery would leave a quadratic flat or infinitely steep. So spreads and limits
# count as at least this share of the plant's size or of the mean price.
LEAST_SHARE = 1e-3
RELATIVE_TOLERANCE = 1e-11
MAX_SWEEPS = 20_000  # each goes backwards through one day


def state_vector(state: State) -> np.ndarray:
    return np.array([state.e_mwh, state.wind_mw, *state.contracts_mw, 1.0])


def _state_size(lead_steps: int) -> int:
    return lead_steps + 3  # the contracts, the level, the wind and the constant


def curvature(jump: float, distance: float, deviation: float) -> float:
    """The x² coefficient of the least-squares parabola through a kink, with x normal about 0.

    The slope rises by `jump` at x = `distance`. The coefficient is half the mean second derivative.
    """
    return jump / 2 * math.exp(-((distance / deviation) ** 2) / 2) / (deviation * math.sqrt(2 * math.pi))


class _Curvatures(NamedTuple):
    """The cost per square of the shortage, of the level's distance from half full, and of the battery's power."""

    shortage: float
    level: float
    power: float


def _fit_curvatures(plant: Plant, rows: pd.DataFrame, middle_price: float, step_h: float) -> _Curvatures:
    """The parabolas that replace the kinks of the true cost, at the mean prices of `rows`."""
    battery = plant.battery
    least_mw = LEAST_SHARE * (plant.wind_mw or plant.grid_mw or 1.0)
    least_spread = LEAST_SHARE * (rows.price.abs().mean() or 1.0)
    spread = max((rows.up_price - rows.down_price).mean(), least_spread)
    wind_std_mw = max(rows.wind_mw.std(ddof=0), least_mw)
    on_shortage = curvature(step_h * spread, 0, wind_std_mw)

    # Past a limit the battery is no help, and each MWh is settled half the spread away from the middle price.
    half_capacity_mwh = max((battery.max_e_mwh - battery.min_e_mwh) / 2, least_mw * step_h)
    on_level = 2 * curvature(spread / 2, half_capacity_mwh, half_capacity_mwh)  # a kink at empty and one at full
    limits_mw = [max(abs(limit_mw), least_mw) for limit_mw in battery.p_range_mw]
    on_power = sum(curvature(step_h * spread / 2, limit_mw, min(limit_mw, wind_std_mw)) for limit_mw in limits_mw)

    # Linear dynamics cannot lose energy both ways, so the losses are priced like the cycling costs.
    _, stored, drained = coefficients(battery, step_h)
    round_trip_cost = middle_price * (drained - stored) + step_h * battery.cycling_cost(1, 1)
    on_power += curvature(max(round_trip_cost, 0), 0, wind_std_mw)
    return _Curvatures(on_shortage, on_level, on_power)


def stage_matrices(
    plant: Plant, rows: pd.DataFrame, next_wind_mw: float, step_h: float, lead_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """G and F for the step of the day whose history is `rows`. The step costs

    hours · (middle price · shortage − forward price · new contract) + Σ curvature · (its quantity)²
    """
    battery = plant.battery
    # Each quantity is a row of coefficients on (x, u), so that rows combine as the quantities do.
    level, wind, *contracts, one, power, new_contract = np.eye(_state_size(lead_steps) + CONTROL_SIZE)
    kept, stored, drained = coefficients(battery, step_h)
    level_after = kept * level + (stored + drained) / 2 * power
    above_half_full = level_after - (battery.max_e_mwh + battery.min_e_mwh) / 2 * one
    shortage = contracts[0] + power - wind

    middle_price = (rows.up_price.mean() + rows.down_price.mean()) / 2
    curvatures = _fit_curvatures(plant, rows, middle_price, step_h)
    squares = ((curvatures.shortage, shortage), (curvatures.level, above_half_full), (curvatures.power, power))
    quadratic = sum(weight * np.outer(quantity, quantity) for weight, quantity in squares)
    linear = np.outer(step_h * (middle_price * shortage - rows.price.mean() * new_contract), one)
    cost = quadratic + (linear + linear.T) / 2
    transition = np.array([level_after, next_wind_mw * one, *contracts[1:], new_contract, one])
    return cost, transition


@dataclass(frozen=True)
class Regulator:
    """The solution of the Riccati equations, for each step k of the day.

    Attributes:
        gains: The matrices K[k] of the optimal control u = K[k] x.
        costs: The matrices P[k] of the cost to go, which is xᵀ P[k] x plus a constant.
        wind_mw: The mean wind.
        history: What the costs were fitted to.
        discount: The weight of the next step's cost.
    """

    gains: np.ndarray
    costs: np.ndarray
    wind_mw: np.ndarray
    history: Market
    discount: float

    @classmethod
    def of(cls, plant: Plant, history: Market, lead_steps: int, discount: float) -> Regulator:
        """H = G + discount · Fᵀ P[k+1] F,  K[k] = −H_uu⁻¹ H_ux,  P[k] = H_xx + H_xu K[k], until nothing moves."""
        rows_by_phase = by_phase(history)
        wind_mw = np.array([rows.wind_mw.mean() for rows in rows_by_phase])
        stages = [
            stage_matrices(plant, rows, next_wind_mw, history.clock.step_h, lead_steps)
            for rows, next_wind_mw in zip(rows_by_phase, np.roll(wind_mw, -1), strict=True)
        ]
        steps, size = len(stages), _state_size(lead_steps)
        x, u = slice(None, size), slice(size, None)
        gains = np.zeros((steps, CONTROL_SIZE, size))
        # Were the cost to go to start flat, the first sales would never be delivered and would have no optimum.
        costs = np.tile(np.eye(size), (steps, 1, 1))
        for _ in range(MAX_SWEEPS):
            before = costs.copy()
            for phase in reversed(range(steps)):
                stage_cost, transition = stages[phase]
                total = stage_cost + discount * transition.T @ costs[(phase + 1) % steps] @ transition
                gains[phase] = -np.linalg.solve(total[u, u], total[u, x])
                cost_to_go = total[x, x] + total[x, u] @ gains[phase]
                costs[phase] = (cost_to_go + cost_to_go.T) / 2
                # The constant settles slowly and steers nothing.
                costs[phase, CONSTANT, CONSTANT] = 0
            if np.abs(costs - before).max() <= RELATIVE_TOLERANCE * np.abs(costs).max():
                return cls(gains, costs, wind_mw, history, discount)
        raise SolverError(f"The Riccati equations did not settle in {MAX_SWEEPS} sweeps. Try a lower discount.")
