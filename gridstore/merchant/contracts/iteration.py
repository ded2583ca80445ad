"""Value iteration over the level and the outstanding contracts.

W[k](e, s₁ … s_D) is the expected discounted profit before step k of the day shows its wind and prices:

    W[k](e, s₁ … s_D) = E max_p { real-time profit(p, s₁) + C[k](e₊, s₂ … s_D) }
    C[k](e₊, s₂ … s_D) = max_s { price · s · hours + discount · W[k+1](e₊, s₂ … s_D, s) }

Here e is the level, s₁ … s_D are the contracts with s₁ due now, p is the battery's power, e₊ is the level that it
leads to, and C is the continuation value. Wind and prices are drawn afresh each step, so the table needs no axis
for them.
"""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from gridstore.errors import InputError, SolverError
from gridstore.merchant.contracts.periodic import PRICES, Distributions
from gridstore.merchant.contracts.stage import max_contract_mw, reachable, real_time_profit
from gridstore.merchant.plant import Plant
from gridstore.storage import coefficients

KINK_COUNT = 5  # the powers that `Grid.moves` tries besides those that reach a grid level
RELATIVE_TOLERANCE = 1e-7
MAX_SWEEPS = 5000  # each goes backwards through one day
BYTES_PER_FLOAT = 8


def require_fits_in_memory(
    distributions: Distributions, storage_levels: int, contract_levels: int, lead_steps: int, max_gb: float
) -> None:
    """Refuse a grid before anything of its size exists."""
    steps = len(distributions.wind)
    wind_outcomes = max(map(len, distributions.wind))
    price_outcomes = max(map(len, distributions.prices))
    moves = storage_levels + KINK_COUNT
    contract_combinations = Decimal(contract_levels) ** lead_steps  # this can overflow a float

    states = steps * storage_levels * contract_combinations
    working_floats = (4 * storage_levels + moves) * contract_combinations
    # Each move has an interpolation weight for each level, and a profit for each outcome of the prices.
    move_floats = steps * wind_outcomes * storage_levels * contract_levels * moves * (storage_levels + price_outcomes)
    gb = BYTES_PER_FLOAT * (states + working_floats + 2 * move_floats) / 10**9
    if gb > max_gb:
        raise InputError(
            f"The grid has {steps} steps a day × {storage_levels} storage levels × {contract_levels}^{lead_steps} "
            f"contracts = {states:.3g} states and needs {gb:.3g} GB, above max_gb={max_gb:g}. Use longer steps, "
            "a shorter lead or fewer levels, or LookAhead, which has no grid."
        )


@dataclass(frozen=True)
class Grid:
    """The storage levels and contracts at which the values are tabulated."""

    plant: Plant
    step_h: float
    levels_mwh: np.ndarray
    contracts_mw: np.ndarray

    @classmethod
    def of(cls, plant: Plant, step_h: float, storage_levels: int, contract_levels: int) -> Grid:
        # A battery without usable capacity has a single level.
        levels_mwh = np.unique(np.linspace(plant.battery.min_e_mwh, plant.battery.max_e_mwh, storage_levels))
        return cls(plant, step_h, levels_mwh, np.linspace(0, max_contract_mw(plant), contract_levels))

    def moves(
        self, e_mwh: float | np.ndarray, wind_mw: float, due_mw: float | np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The powers worth trying, along a new last axis, and the levels they lead to.

        Profit is piecewise linear in the power, so the best one reaches a grid level, a limit or a kink.
        """
        plant = self.plant
        start_mwh, contract_mw = (part[..., None] for part in np.broadcast_arrays(e_mwh, due_mw))
        kept, stored, drained = coefficients(plant.battery, self.step_h)
        rise_mwh = self.levels_mwh - kept * start_mwh
        to_grid_levels_mw = rise_mwh / np.where(rise_mwh > 0, stored, drained)
        kinks_mw = np.broadcast_arrays(
            0.0,  # the battery is idle
            wind_mw - contract_mw,  # wind and battery just meet the contract
            wind_mw - plant.grid_mw,  # they just fill the connection
            -contract_mw,  # the battery alone meets the contract
            plant.import_mw,  # it charges with all that the plant may buy
        )
        p_mw = np.concatenate([*kinks_mw, to_grid_levels_mw], axis=-1)
        return reachable(plant, start_mwh, wind_mw, p_mw, self.step_h)

    def weights(self, e_mwh: np.ndarray) -> np.ndarray:
        """Each grid level's weight in a linear interpolation, along a new last axis."""
        return np.stack([np.interp(e_mwh, self.levels_mwh, unit) for unit in np.eye(len(self.levels_mwh))], axis=-1)


class _WindOutcome(NamedTuple):
    """Where each move leads and what it earns, at one outcome of the wind.

    Attributes:
        probability: The outcome's probability.
        weights: The interpolation of the level after the move, as level × contract due × move × grid level.
        profits: For each outcome of the prices, the real-time profit as level × contract due × move.
    """

    probability: float
    weights: np.ndarray
    profits: list[np.ndarray]


class _BellmanOperator:
    """One step of the day in the recursion, with all that does not depend on the values worked out once."""

    def __init__(self, grid: Grid, distributions: Distributions, phase: int) -> None:
        prices = distributions.prices[phase]
        price, up_price, down_price = prices[list(PRICES)].to_numpy().T
        self.price_probabilities = prices.probability.to_numpy()
        self.sales = np.outer(price, grid.contracts_mw) * grid.step_h  # outcome of the prices × new contract
        self.winds: list[_WindOutcome] = []
        due_mw = grid.contracts_mw[:, None]
        for wind_mw, probability in distributions.wind[phase].to_numpy():
            p_mw, after_mwh = grid.moves(grid.levels_mwh[:, None], wind_mw, grid.contracts_mw)
            profits = [
                real_time_profit(grid.plant, p_mw, wind_mw, due_mw, up, down, grid.step_h)
                for up, down in zip(up_price, down_price, strict=True)
            ]
            self.winds.append(_WindOutcome(probability, grid.weights(after_mwh), profits))

    def __call__(self, next_values: np.ndarray) -> np.ndarray:
        """From the next step's discounted values to this step's, both as level × combination of contracts."""
        levels, contracts = len(next_values), self.sales.shape[1]
        # The pending contracts s₂ … s_D are those that this step and the next share.
        by_new_contract = np.moveaxis(next_values.reshape(levels, -1, contracts), -1, 0).copy()
        pending_combinations = by_new_contract.shape[-1]
        values = np.zeros((levels, contracts, pending_combinations))
        # A last row of ones lets one matrix product both interpolate and add the profit.
        continuation = np.ones((levels + 1, pending_combinations))
        for outcome, price_probability in enumerate(self.price_probabilities):
            continuation[:-1] = (by_new_contract + self.sales[outcome][:, None, None]).max(axis=0)
            for wind_probability, weights, profits in self.winds:
                weights_and_profit = np.concatenate([weights, profits[outcome][..., None]], axis=-1)
                probability = price_probability * wind_probability
                # Level by level, the product stays in the cache.
                for level in range(levels):
                    values[level] += probability * (weights_and_profit[level] @ continuation).max(axis=1)
        return values.reshape(levels, -1)


def value_iteration(grid: Grid, distributions: Distributions, lead_steps: int, discount: float) -> np.ndarray:
    """W, as step of the day × level × one axis for each outstanding contract."""
    steps, levels, contracts = len(distributions.wind), len(grid.levels_mwh), len(grid.contracts_mw)
    operators = [_BellmanOperator(grid, distributions, phase) for phase in range(steps)]
    values = np.zeros((steps, levels, contracts**lead_steps))
    for _ in range(MAX_SWEEPS):
        before = values[0].copy()
        for phase in reversed(range(steps)):
            values[phase] = operators[phase](discount * values[(phase + 1) % steps])
        change = values[0] - before
        if np.ptp(change) <= RELATIVE_TOLERANCE * np.abs(values[0]).max():
            # Once all states gain alike, the remaining days add a geometric series and change no decision.
            remaining_days_value = change.mean() / (1 - discount**steps)
            steps_to_midnight = np.arange(steps, 0, -1)
            values += remaining_days_value * discount ** steps_to_midnight[:, None, None]
            contract_axes = [contracts] * lead_steps
            return values.reshape(steps, levels, *contract_axes)
    raise SolverError(f"Value iteration did not settle in {MAX_SWEEPS} sweeps. Try a lower discount.")
