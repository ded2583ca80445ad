"""Value iteration over the level and the outstanding contracts.

W[k](e, s₁ … s_D) is the expected discounted profit before step k of the day shows its wind and prices:

    W[k](e, s₁ … s_D) = E max_p { real-time profit(p, s₁) + C[k](e₊, s₂ … s_D) }
    C[k](e₊, s₂ … s_D) = max_s { price · s · hours + discount · W[k+1](e₊, s₂ … s_D, s) }

Wind and prices are drawn afresh each step, so the table needs no axis for them.
"""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from gridstore.errors import InputError, SolverError
from gridstore.merchant.contracts.periodic import PRICES, Distributions
from gridstore.merchant.contracts.stage import reachable, real_time_profit
from gridstore.merchant.plant import Plant
from gridstore.storage import coefficients

KINKS = 5
TOLERANCE = 1e-7
MAX_DAYS = 5000


def check_size(
    distributions: Distributions, storage_levels: int, contract_levels: int, lead_steps: int, max_gb: float
) -> None:
    """Refuse a grid before anything of its size exists. Decimals, because the count can overflow a float."""
    steps, books = len(distributions.wind), Decimal(contract_levels) ** lead_steps
    winds, prices = (max(map(len, tables)) for tables in (distributions.wind, distributions.prices))
    states, moves = steps * storage_levels * books, storage_levels + KINKS
    stages = steps * winds * storage_levels * contract_levels * moves * (storage_levels + prices)
    gb = 8 * (states + (4 * storage_levels + moves) * books + 2 * stages) / 10**9
    if gb > max_gb:
        raise InputError(
            f"The grid has {steps} steps a day × {storage_levels} storage levels × {contract_levels}^{lead_steps} "
            f"contracts = {states:.3g} states and needs {gb:.3g} GB, above max_gb={max_gb:g}. Use longer steps, "
            "a shorter lead or fewer levels, or LookAhead, which has no grid."
        )


@dataclass(frozen=True)
class Grid:
    plant: Plant
    step_h: float
    levels_mwh: np.ndarray
    contracts_mw: np.ndarray

    def moves(self, e_mwh: Any, wind_mw: float, due_mw: Any) -> tuple[np.ndarray, np.ndarray]:
        """The powers worth trying, along a new last axis, and the levels they lead to.

        Profit is piecewise linear in the power, so the best one reaches a grid level, a limit or one of the KINKS.
        """
        plant = self.plant
        e_mwh, due_mw = (part[..., None] for part in np.broadcast_arrays(e_mwh, due_mw))
        kept, stored, drained = coefficients(plant.battery, self.step_h)
        rise_mwh = self.levels_mwh - kept * e_mwh
        kinks_mw = np.broadcast_arrays(0.0, wind_mw - due_mw, wind_mw - plant.grid_mw, -due_mw, plant.import_mw)
        p_mw = np.concatenate([*kinks_mw, rise_mwh / np.where(rise_mwh > 0, stored, drained)], axis=-1)
        return reachable(plant, e_mwh, wind_mw, p_mw, self.step_h)

    def weights(self, e_mwh: np.ndarray) -> np.ndarray:
        """Each grid level's weight in a linear interpolation, along a new last axis."""
        return np.stack([np.interp(e_mwh, self.levels_mwh, unit) for unit in np.eye(len(self.levels_mwh))], axis=-1)


class _Backup:
    """The Bellman operator of one step of the day, with all that does not depend on the values worked out once."""

    def __init__(self, grid: Grid, distributions: Distributions, phase: int) -> None:
        prices = distributions.prices[phase]
        price, up_price, down_price = prices[list(PRICES)].to_numpy().T
        self.sales = np.outer(price, grid.contracts_mw) * grid.step_h
        self.chances, self.winds = prices.probability.to_numpy(), []
        due_mw = grid.contracts_mw[:, None]
        for wind_mw, chance in distributions.wind[phase].to_numpy():
            p_mw, after_mwh = grid.moves(grid.levels_mwh[:, None], wind_mw, grid.contracts_mw)
            profits = [
                real_time_profit(grid.plant, p_mw, wind_mw, due_mw, up, down, grid.step_h)
                for up, down in zip(up_price, down_price, strict=True)
            ]
            self.winds.append((chance, grid.weights(after_mwh), profits))

    def __call__(self, later: np.ndarray) -> np.ndarray:
        """From the next step's discounted values to this step's, both as level × contracts flattened."""
        levels, contracts = len(later), self.sales.shape[1]
        by_new_contract = np.moveaxis(later.reshape(levels, -1, contracts), -1, 0).copy()
        values = np.zeros((levels, contracts, by_new_contract.shape[-1]))
        # A last row of ones lets one matrix product both interpolate and add the profit.
        onward = np.ones((levels + 1, values.shape[-1]))
        for outcome, price_chance in enumerate(self.chances):
            onward[:-1] = (by_new_contract + self.sales[outcome][:, None, None]).max(axis=0)
            for wind_chance, weights, profits in self.winds:
                terms = np.concatenate([weights, profits[outcome][..., None]], axis=-1)
                # Level by level, the product stays in the cache.
                for level in range(levels):
                    values[level] += price_chance * wind_chance * (terms[level] @ onward).max(axis=1)
        return values.reshape(levels, -1)


def iterate(grid: Grid, distributions: Distributions, lead_steps: int, discount: float) -> np.ndarray:
    """W, as step of the day × level × one axis for each outstanding contract."""
    backups = [_Backup(grid, distributions, phase) for phase in range(len(distributions.wind))]
    steps, levels, contracts = len(backups), len(grid.levels_mwh), len(grid.contracts_mw)
    values = np.zeros((steps, levels, contracts**lead_steps))
    for _ in range(MAX_DAYS):
        before = values[0].copy()
        for phase in reversed(range(steps)):
            values[phase] = backups[phase](discount * values[(phase + 1) % steps])
        change = values[0] - before
        if np.ptp(change) <= TOLERANCE * np.abs(values[0]).max():
            # Once all states gain alike, the remaining days add a geometric series and change no decision.
            tail = change.mean() / (1 - discount**steps)
            values += tail * discount ** np.arange(steps, 0, -1)[:, None, None]
            return values.reshape(steps, levels, *[contracts] * lead_steps)
    raise SolverError(f"Value iteration did not settle in {MAX_DAYS} sweeps. Try a lower discount.")
