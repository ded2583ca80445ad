"""The policy of the discrete dynamic programme, and its two thresholds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np
import pandas as pd

from gridstore.errors import InputError, amount
from gridstore.merchant.contracts.base import ContractPolicy, State, read_history
from gridstore.merchant.contracts.iteration import Grid, check_size, iterate
from gridstore.merchant.contracts.periodic import Distributions, phases
from gridstore.merchant.contracts.stage import max_contract_mw, real_time_profit
from gridstore.merchant.plant import Plant
from gridstore.storage import coefficients


class DynamicProgramme(ContractPolicy):
    """Acts on a table of values from value iteration, at the wind and prices that it actually sees.

    Attributes:
        levels_mwh: The grid of storage levels.
        contracts_mw: The contracts that it can sell.
        values: Expected discounted profit, by step of the day, level and each outstanding contract, oldest first.
        distributions: The fitted `wind` and `prices`; `distributions.sample(times, seed)` simulates a market.
    """

    def __init__(self, grid: Grid, distributions: Distributions, lead_steps: int, discount: float) -> None:
        super().__init__(grid.plant, grid.step_h, lead_steps)
        self._grid, self._discount, self.distributions = grid, discount, distributions
        self.levels_mwh, self.contracts_mw = grid.levels_mwh, grid.contracts_mw
        self.values = iterate(grid, distributions, lead_steps, discount)

    @classmethod
    def fit(
        cls,
        plant: Plant,
        history: pd.DataFrame,
        *,
        lead_steps: int = 4,
        discount: float = 0.99,
        wind_levels: int = 3,
        price_levels: int = 3,
        storage_levels: int = 7,
        contract_levels: int = 7,
        max_gb: float = 0.5,
    ) -> DynamicProgramme:
        """Learn daily distributions from `history` and solve the programme. `discount` is per step."""
        market = read_history(plant, history, lead_steps, discount)
        for name, count, least in (
            ("wind_levels", wind_levels, 1),
            ("price_levels", price_levels, 1),
            ("storage_levels", storage_levels, 2),
            ("contract_levels", contract_levels, 2),
        ):
            if not (isinstance(count, Integral) and count >= least):
                raise InputError(f"{name} is {count!r}, but must be a whole number from {least} up.")
        distributions, battery = Distributions.of(market, wind_levels, price_levels), plant.battery
        check_size(distributions, int(storage_levels), int(contract_levels), int(lead_steps), amount("max_gb", max_gb))
        levels_mwh = np.unique(np.linspace(battery.min_e_mwh, battery.max_e_mwh, storage_levels))
        contracts_mw = np.linspace(0, max_contract_mw(plant), contract_levels)
        return cls(Grid(plant, market.clock.step_h, levels_mwh, contracts_mw), distributions, lead_steps, discount)

    def _onward(self, phase: int, pending_mw: np.ndarray, price: float) -> np.ndarray:
        """A sale now plus all later profit, as level after this step × new contract."""
        nearest = np.abs(pending_mw[:, None] - self.contracts_mw).argmin(axis=1)
        later = self.values[(phase + 1) % len(self.values)][(slice(None), *nearest)]
        return np.asarray(price * self._step_h * self.contracts_mw + self._discount * later)

    def _decide(self, state: State) -> tuple[float, float]:
        due_mw, onward = state.contracts_mw[0], self._onward(state.phase, state.contracts_mw[1:], state.price)
        p_mw, after_mwh = self._grid.moves(state.e_mwh, state.wind_mw, due_mw)
        profit = real_time_profit(
            self.plant, p_mw, state.wind_mw, due_mw, state.up_price, state.down_price, self._step_h
        )
        weights = self._grid.weights(after_mwh)
        best = np.argmax(profit + weights @ onward.max(axis=1))
        return p_mw[best], self.contracts_mw[np.argmax(weights[best] @ onward)]

    def thresholds(
        self, *, hour: float, pending_mw: Sequence[float], price: float, up_price: float, down_price: float
    ) -> tuple[float, float]:
        """The level in MWh up to which it pays to buy in real time, and that down to which it pays to sell.

        `hour` is the step's start on the local clock. `pending_mw` are the contracts for the next
        lead_steps − 1 steps, each taken as the nearest of `contracts_mw`.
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
        worth, battery = self._onward(phase, pending, price).max(axis=1), self.plant.battery
        _, stored, drained = coefficients(battery, self._step_h)
        buying = (up_price + battery.cycling_cost(1, 0)) * self._step_h / stored
        selling = (down_price - battery.cycling_cost(0, 1)) * self._step_h / drained
        lower, upper = (self.levels_mwh[np.argmax(worth - slope * self.levels_mwh)] for slope in (buying, selling))
        return float(lower), float(upper)
