"""Settling a dispatch."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gridstore.merchant.market import Market, period_means
from gridstore.merchant.plant import Plant
from gridstore.merchant.settlement import Settlement, SinglePrice

HOURS_PER_YEAR = 8760


@dataclass(frozen=True, repr=False)
class Backtest:
    """`dispatch` has a row for each step, with its powers, level and money; `ledger` has the totals."""

    plant: Plant
    dispatch: pd.DataFrame
    step_h: float

    def __repr__(self) -> str:
        return f"<Backtest: revenue {self.revenue:,.2f} over {len(self.dispatch)} step(s)>"

    @property
    def revenue(self) -> float:
        """Spot and balancing revenue, less the battery's own costs."""
        return float(self.dispatch.revenue.sum())

    @cached_property
    def ledger(self) -> pd.Series:
        money = self.dispatch[["revenue", "spot_revenue", "balancing_revenue", "battery_cost"]].sum()
        powers = {"contracted": "bid", "delivered": "export"} | {
            name: name for name in ("surplus", "shortage", "curtailed")
        }
        energy = {f"{name}_mwh": self.dispatch[f"{column}_mw"].sum() * self.step_h for name, column in powers.items()}
        return pd.concat([money, pd.Series(energy | self._wear())])

    def _wear(self) -> dict[str, float]:
        """Equivalent cycles are throughput over twice the capacity. Lifetime adds up each rainflow cycle's damage."""
        import rainflow

        levels_mwh, life = np.r_[self.plant.start_mwh, self.dispatch.e_mwh], self.plant.cycle_life
        capacity_mwh = self.plant.battery.max_e_mwh or np.inf
        # The library drops a series' last stretch unless a further point follows it.
        found = rainflow.extract_cycles([*levels_mwh.tolist(), levels_mwh[-1]])
        cycles = [(swing / capacity_mwh, count) for swing, _, count, _, _ in found if swing > 1e-6 * capacity_mwh]
        damage = sum(count / life(depth) if callable(life) else count * depth / life for depth, count in cycles)
        return {
            "equivalent_cycles": np.abs(np.diff(levels_mwh)).sum() / (2 * capacity_mwh),
            "rainflow_cycles": sum(count for _, count in cycles),
            "lifetime_years": len(self.dispatch) * self.step_h / HOURS_PER_YEAR / damage if damage else np.inf,
        }


def settle(plant: Plant, settlement: Settlement, market: Market, flows: dict[str, np.ndarray]) -> Backtest:
    """`flows` has bid_mw, export_mw, wind_mw, p_mw and e_mwh by step."""
    step_h, battery = market.clock.step_h, plant.battery
    periods = settlement.imbalance_periods(market.clock)
    sold_mw = flows["export_mw"] if isinstance(settlement, SinglePrice) else flows["bid_mw"]
    deviation_mw = period_means(flows["export_mw"] - sold_mw, periods)
    surplus_mw, shortage_mw = np.maximum(deviation_mw, 0), np.maximum(-deviation_mw, 0)
    surplus_price, shortage_price = settlement.deviation_prices(market)
    spot = sold_mw * settlement.contract_price(market) * step_h
    balancing = (surplus_mw * surplus_price - shortage_mw * shortage_price) * step_h
    cost = battery.cycling_cost(np.maximum(flows["p_mw"], 0) * step_h, np.maximum(-flows["p_mw"], 0) * step_h)
    cost[-1] += battery.terminal_cost(flows["e_mwh"][-1])
    columns = flows | {
        "curtailed_mw": market["wind_mw"] - flows["wind_mw"],
        "surplus_mw": surplus_mw,
        "shortage_mw": shortage_mw,
        "spot_revenue": spot,
        "balancing_revenue": balancing,
        "battery_cost": cost,
        "revenue": spot + balancing - cost,
    }
    return Backtest(plant, pd.DataFrame(columns, market.clock.times) + 0.0, step_h)
