"""The policy that is optimal for the linear-quadratic stand-in."""

from __future__ import annotations

import pandas as pd

from gridstore.merchant.contracts.base import ContractPolicy, State, read_history
from gridstore.merchant.contracts.riccati import Regulator, state_vector
from gridstore.merchant.contracts.stage import max_contract_mw
from gridstore.merchant.plant import Plant


class AffinePolicy(ContractPolicy):
    """The battery's power and the new contract are affine in the level, the wind and the outstanding contracts.

    Attributes:
        gains: For each step of the day, the matrix from (level, wind, contracts oldest first, 1) to (power, contract).
    """

    def __init__(self, plant: Plant, step_h: float, lead_steps: int, regulator: Regulator) -> None:
        super().__init__(plant, step_h, lead_steps)
        self.gains = regulator.gains

    @classmethod
    def fit(cls, plant: Plant, history: pd.DataFrame, *, lead_steps: int = 4, discount: float = 0.99) -> AffinePolicy:
        """Fit quadratic costs to `history` and solve their Riccati equations. `discount` is per step."""
        market = read_history(plant, history, lead_steps, discount)
        return cls(plant, market.clock.step_h, lead_steps, Regulator.of(plant, market, lead_steps, discount))

    def _decide(self, state: State) -> tuple[float, float]:
        p_mw, contract_mw = self.gains[state.phase] @ state_vector(state)
        # The gains know nothing of the connection, and would discharge only to displace wind.
        p_mw = max(p_mw, min(state.wind_mw - self.plant.grid_mw, 0.0))
        return p_mw, min(max(contract_mw, 0.0), max_contract_mw(self.plant))
