"""What the energy that a battery starts with is worth, so that selling it does not count as the battery's merit."""

from __future__ import annotations

from dataclasses import dataclass

from gridstore.merchant.battery_terms import gain_from_releasing
from gridstore.merchant.ledger import Backtest
from gridstore.merchant.market import Market
from gridstore.merchant.plant import Plant


@dataclass(frozen=True)
class OpeningEnergy:
    """cost = kept price · the starting level + extra price · what the last level falls short of it.

    Attributes:
        start_mwh: The starting level.
        kept_per_mwh: What the ledger credits for each MWh at the end, which is 0 unless `terminal="value"`.
        extra_per_mwh: What a stored MWh fetches at the market's mean price, after losses and costs, beyond what the
            ledger already takes for its absence.
    """

    start_mwh: float
    kept_per_mwh: float
    extra_per_mwh: float

    @classmethod
    def of(cls, plant: Plant, market: Market) -> OpeningEnergy:
        battery = plant.battery
        end_price = battery.terminal_price_per_mwh or 0.0
        kept_per_mwh = end_price if battery.terminal == "value" else 0.0
        is_penalised = battery.terminal == "soft_target" and (
            battery.level_mwh(battery.terminal_soc_percent or 0.0) >= plant.start_mwh
        )
        booked_per_mwh = end_price if is_penalised else kept_per_mwh
        sold_per_mwh = gain_from_releasing(battery, float(market["price"].mean()))
        return cls(plant.start_mwh, kept_per_mwh, max(sold_per_mwh - booked_per_mwh, 0.0))

    def cost(self, run: Backtest) -> float:
        drained_mwh = max(self.start_mwh - float(run.dispatch.e_mwh.iloc[-1]), 0.0)
        return self.kept_per_mwh * self.start_mwh + self.extra_per_mwh * drained_mwh
