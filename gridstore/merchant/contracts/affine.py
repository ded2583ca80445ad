"""The policy that is optimal for the linear-quadratic approximation."""

from __future__ import annotations

import pandas as pd

from gridstore.merchant.alignment import PriceAt
from gridstore.merchant.contracts.base import ContractPolicy, State, read_history
from gridstore.merchant.contracts.riccati import Regulator, state_vector
from gridstore.merchant.contracts.stage import max_contract_mw
from gridstore.merchant.plant import Plant


class AffinePolicy(ContractPolicy):
    """Sets the battery's power and the new contract as affine functions of the level, the wind and the contracts.

    Make it with `fit`. The functions are optimal for a quadratic approximation of the costs, and their results are
    cut to the plant's limits. Present prices affect only curtailment.

    Attributes:
        gains: For each step of the day, the matrix from (level in MWh, wind in MW, outstanding contracts in MW with
            the oldest first, 1) to (battery power in MW, new contract in MW).
    """

    def __init__(
        self, plant: Plant, step_h: float, lead_steps: int, regulator: Regulator, *, price_at: PriceAt = "sale"
    ) -> None:
        super().__init__(plant, step_h, lead_steps, price_at)
        self._regulator = regulator
        self.gains = regulator.gains

    @classmethod
    def fit(
        cls,
        plant: Plant,
        history: pd.DataFrame,
        *,
        lead_steps: int = 4,
        price_at: PriceAt = "sale",
        discount: float = 0.99,
    ) -> AffinePolicy:
        """Fit quadratic costs to a history, and solve their Riccati equations.

        Args:
            plant: The wind farm and its battery, whose capacity must be finite.
            history: At least a day of `wind_mw`, `price`, `up_price` and `down_price`, on steps that divide a day.
            lead_steps: The number of steps from the sale of a contract to its delivery.
            price_at: The row that has a contract's `price`, in the history and in the markets to come. Use "delivery"
                for day-ahead prices, such as those of `load_market`, and "sale" for prices by the time of sale.
            discount: The weight of the next step's profit against this one's, above 0 and below 1.

        Returns:
            A policy for that plant, step length and lead.

        Raises:
            InputError: If the plant or the history is not as described, or a number is out of range.
            SolverError: If the Riccati equations do not converge.
        """
        market = read_history(plant, history, lead_steps, discount, price_at)
        regulator = Regulator.of(plant, market, lead_steps, discount)
        return cls(plant, market.clock.step_h, lead_steps, regulator, price_at=price_at)

    def _solve_without_battery(self, plant: Plant) -> None:
        self.gains = Regulator.of(plant, self._regulator.history, self._lead_steps, self._regulator.discount).gains

    def _decide(self, state: State) -> tuple[float, float]:
        p_mw, contract_mw = self.gains[state.phase] @ state_vector(state)
        # The gains know nothing of the connection, and would discharge only to displace wind.
        lowest_p_mw = min(state.wind_mw - self.plant.grid_mw, 0.0)
        contract_mw = min(max(contract_mw, 0.0), max_contract_mw(self.plant))
        return max(p_mw, lowest_p_mw), contract_mw
