"""The policy of the discrete dynamic programme, and its two thresholds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real

import numpy as np
import pandas as pd

from gridstore.errors import InputError, amount
from gridstore.merchant.alignment import PriceAt
from gridstore.merchant.contracts.base import ContractPolicy, State, read_history
from gridstore.merchant.contracts.iteration import Grid, require_fits_in_memory, value_iteration
from gridstore.merchant.contracts.periodic import Distributions, phases
from gridstore.merchant.contracts.stage import real_time_profit
from gridstore.merchant.plant import Plant
from gridstore.storage import coefficients


class DynamicProgramme(ContractPolicy):
    """Acts on a table of values from value iteration, at the wind and prices that it actually sees.

    Make it with `fit`. The table grows as `contract_levels ** lead_steps`, so the policy suits long steps and a
    short lead.

    Attributes:
        levels_mwh: The grid of storage levels.
        contracts_mw: The contracts that it can sell.
        values: The expected discounted profit, indexed by the step of the day, the storage level, and each
            outstanding contract with the oldest first.
        distributions: The fitted outcomes. Its `wind` and `prices` hold a table for each step of the day, with a
            `probability` for each row. `distributions.sample(times, seed)` draws a market from them.
    """

    def __init__(
        self, grid: Grid, distributions: Distributions, lead_steps: int, discount: float, *, price_at: PriceAt = "sale"
    ) -> None:
        super().__init__(grid.plant, grid.step_h, lead_steps, price_at)
        self._discount = discount
        self.distributions = distributions
        self._solve(grid)

    def _solve(self, grid: Grid) -> None:
        self._grid = grid
        self.levels_mwh = grid.levels_mwh
        self.contracts_mw = grid.contracts_mw
        self.values = value_iteration(grid, self.distributions, self._lead_steps, self._discount)

    def _solve_without_battery(self, plant: Plant) -> None:
        self._solve(Grid.of(plant, self._step_h, 1, len(self.contracts_mw)))

    @classmethod
    def fit(
        cls,
        plant: Plant,
        history: pd.DataFrame,
        *,
        lead_steps: int = 4,
        price_at: PriceAt = "sale",
        discount: float = 0.99,
        wind_levels: int = 3,
        price_levels: int = 3,
        storage_levels: int = 7,
        contract_levels: int = 7,
        max_gb: float = 0.5,
    ) -> DynamicProgramme:
        """Learn the daily distributions of wind and prices from a history, and solve the dynamic programme.

        Args:
            plant: The wind farm and its battery, whose capacity must be finite.
            history: At least a day of `wind_mw`, `price`, `up_price` and `down_price`, on steps that divide a day.
            lead_steps: The number of steps from the sale of a contract to its delivery.
            price_at: The row that has a contract's `price`, in the history and in the markets to come. Use "delivery"
                for day-ahead prices, such as those of `load_market`, and "sale" for prices by the time of sale.
            discount: The weight of the next step's profit against this one's, above 0 and below 1.
            wind_levels: The most outcomes of the wind at each step of the day.
            price_levels: The most outcomes of the forward price, and of the real-time prices, at each step of the day.
            storage_levels: The number of evenly spaced levels from empty to full, at least 2.
            contract_levels: The number of evenly spaced contracts from 0 to the most that the plant could deliver,
                at least 2.
            max_gb: The most memory that the programme may need, in GB.

        Returns:
            A policy for that plant, step length and lead.

        Raises:
            InputError: If the plant or the history is not as described, a number is out of range, or the grid
                needs more than `max_gb`.
            SolverError: If value iteration does not converge.
        """
        market = read_history(plant, history, lead_steps, discount, price_at)
        for name, count, least in (
            ("wind_levels", wind_levels, 1),
            ("price_levels", price_levels, 1),
            ("storage_levels", storage_levels, 2),
            ("contract_levels", contract_levels, 2),
        ):
            if not (isinstance(count, Integral) and count >= least):
                raise InputError(f"{name} is {count!r}, but must be a whole number from {least} up.")
        distributions = Distributions.of(market, wind_levels, price_levels)
        if price_at == "delivery":
            distributions = replace(distributions, price_delay_steps=lead_steps)
        max_gb = amount("max_gb", max_gb)
        require_fits_in_memory(distributions, int(storage_levels), int(contract_levels), int(lead_steps), max_gb)
        grid = Grid.of(plant, market.clock.step_h, storage_levels, contract_levels)
        return cls(grid, distributions, lead_steps, discount, price_at=price_at)

    def _continuation_values(self, phase: int, pending_mw: np.ndarray, price: float) -> np.ndarray:
        """A sale now plus all later profit, as level after this step × new contract."""
        nearest_contracts = np.abs(pending_mw[:, None] - self.contracts_mw).argmin(axis=1)
        next_values = self.values[(phase + 1) % len(self.values)]
        later_profit = next_values[:, *nearest_contracts]
        return np.asarray(price * self._step_h * self.contracts_mw + self._discount * later_profit)

    def _decide(self, state: State) -> tuple[float, float]:
        due_mw, pending_mw = state.contracts_mw[0], state.contracts_mw[1:]
        continuation = self._continuation_values(state.phase, pending_mw, state.price)
        p_mw, after_mwh = self._grid.moves(state.e_mwh, state.wind_mw, due_mw)
        profit = real_time_profit(
            self.plant, p_mw, state.wind_mw, due_mw, state.up_price, state.down_price, self._step_h
        )
        weights = self._grid.weights(after_mwh)
        best_move = np.argmax(profit + weights @ continuation.max(axis=1))
        best_contract = np.argmax(weights[best_move] @ continuation)
        return p_mw[best_move], self.contracts_mw[best_contract]

    def thresholds(
        self, *, hour: float, pending_mw: Sequence[float], price: float, up_price: float, down_price: float
    ) -> tuple[float, float]:
        """Find the levels up to which it pays to buy in real time, and down to which it pays to sell.

        Args:
            hour: The step's start on the local clock, in hours.
            pending_mw: The contracts for the next `lead_steps − 1` steps, in MW. Each is taken as the nearest of
                `contracts_mw`.
            price: The price of the contract on offer, per MWh.
            up_price: What a shortage now costs per MWh.
            down_price: What a surplus now earns per MWh.

        Returns:
            The level up to which to buy and the level down to which to sell, in MWh. Both are among `levels_mwh`.

        Raises:
            InputError: If `pending_mw` has the wrong length, a number is not finite, `hour` or a contract is
                negative, or `down_price` is above `up_price`.
        """
        if np.shape(pending_mw) != (self._lead_steps - 1,):
            raise InputError(f"pending_mw is {pending_mw!r}, but must list the next {self._lead_steps - 1} contracts.")
        for name, value in (("price", price), ("up_price", up_price), ("down_price", down_price)):
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise InputError(f"{name} is {value!r}, but must be a finite number.")
        if down_price > up_price:
            raise InputError(f"down_price ({down_price:g}) is above up_price ({up_price:g}).")
        phase = int(phases(np.asarray(amount("hour", hour)), self._step_h))
        pending = np.array([amount("A contract in pending_mw", contract_mw) for contract_mw in pending_mw])

        value_by_level = self._continuation_values(phase, pending, price).max(axis=1)
        battery = self.plant.battery
        _, stored, drained = coefficients(battery, self._step_h)
        # Both are per MWh in the battery, so they include the losses.
        buying_price = (up_price + battery.cycling_cost(1, 0)) * self._step_h / stored
        selling_price = (down_price - battery.cycling_cost(0, 1)) * self._step_h / drained
        lower_mwh = self.levels_mwh[np.argmax(value_by_level - buying_price * self.levels_mwh)]
        upper_mwh = self.levels_mwh[np.argmax(value_by_level - selling_price * self.levels_mwh)]
        return float(lower_mwh), float(upper_mwh)
