"""Settling a dispatch: the money at each step, and the totals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.merchant.market import Market, period_means
from gridstore.merchant.plant import Plant
from gridstore.merchant.settlement import Settlement, SinglePrice

HOURS_PER_YEAR = 8760
NEGLIGIBLE_CYCLE_DEPTH = 1e-6  # as a share of the capacity
MONEY_COLUMNS = ["revenue", "spot_revenue", "balancing_revenue", "battery_cost"]
# Each energy in the ledger, and the column of the dispatch that it adds up.
ENERGY_COLUMNS = {
    "contracted_mwh": "bid_mw",
    "delivered_mwh": "export_mw",
    "surplus_mwh": "surplus_mw",
    "shortage_mwh": "shortage_mw",
    "curtailed_mwh": "curtailed_mw",
}


class Operation(NamedTuple):
    """What the plant bid and did at each step. These are the first columns of `Backtest.dispatch`."""

    bid_mw: np.ndarray
    export_mw: np.ndarray
    p_mw: np.ndarray
    wind_mw: np.ndarray
    e_mwh: np.ndarray


@dataclass(frozen=True, repr=False)
class Backtest:
    """What a plant did and earned under a policy. `backtest` returns it.

    `dispatch` has these columns. Money is in the currency of the market's prices.

    | column | meaning |
    |---|---|
    | `bid_mw` | the power sold beforehand for the step |
    | `export_mw` | the power delivered, which is negative when the plant buys |
    | `p_mw` | the battery's power, which is positive when it charges |
    | `wind_mw`, `curtailed_mw` | the wind that was used, and the wind that was not |
    | `e_mwh` | the battery's level after the step |
    | `surplus_mw`, `shortage_mw` | the export above or below the bid, as the mean over the settlement period |
    | `spot_revenue` | what the bid earns, or under `SinglePrice` the export |
    | `balancing_revenue` | what a surplus earns, less what a shortage costs |
    | `battery_cost` | the battery's throughput costs, and in the last step the penalty or value of its end level |
    | `revenue` | `spot_revenue` + `balancing_revenue` − `battery_cost` |

    Attributes:
        plant: The plant that was run.
        dispatch: A row for each step of the market, with the columns above.
        step_h: The length of a step, in hours.
    """

    plant: Plant
    dispatch: pd.DataFrame
    step_h: float

    def __repr__(self) -> str:
        return f"<Backtest: revenue {self.revenue:,.2f} over {len(self.dispatch)} step(s)>"

    @property
    def revenue(self) -> float:
        """The spot and balancing revenue of the whole run, less the battery's own costs."""
        return float(self.dispatch.revenue.sum())

    @cached_property
    def ledger(self) -> pd.Series:
        """The totals of the run.

        | entry | meaning |
        |---|---|
        | `revenue`, `spot_revenue`, `balancing_revenue`, `battery_cost` | the sums of those columns of `dispatch` |
        | `contracted_mwh`, `delivered_mwh` | the energy that was bid and exported, net of purchases |
        | `surplus_mwh`, `shortage_mwh` | the energy that was settled as a deviation from the bids |
        | `curtailed_mwh` | the available wind that was not used |
        | `equivalent_cycles` | the level's total movement, over twice the capacity |
        | `rainflow_cycles` | the number of cycles of any depth, by rainflow counting |
        | `lifetime_years` | how long the plant's `cycle_life` lasts with such cycles, up to its `calendar_life_years` |
        """
        money = self.dispatch[MONEY_COLUMNS].sum()
        energies = {entry: self.dispatch[column].sum() * self.step_h for entry, column in ENERGY_COLUMNS.items()}
        return pd.concat([money, pd.Series(energies | self._wear())])

    def _wear(self) -> dict[str, float]:
        """The ledger's cycles and lifetime. The battery is worn out when its cycles' damages add up to 1."""
        levels_mwh = np.concatenate([[self.plant.start_mwh], self.dispatch.e_mwh])
        capacity_mwh = self.plant.battery.max_e_mwh or np.inf  # so that no battery has no cycles
        cycles = _rainflow_cycles(levels_mwh, capacity_mwh)
        cycle_life = self.plant.cycle_life
        if callable(cycle_life):
            damage = sum(count / cycle_life(depth) for depth, count in cycles)
        else:
            damage = sum(count * depth / cycle_life for depth, count in cycles)
        years = len(self.dispatch) * self.step_h / HOURS_PER_YEAR
        return {
            "equivalent_cycles": np.abs(np.diff(levels_mwh)).sum() / (2 * capacity_mwh),
            "rainflow_cycles": sum(count for _, count in cycles),
            "lifetime_years": min(years / damage if damage else np.inf, self.plant.calendar_life_years),
        }


def _rainflow_cycles(levels_mwh: np.ndarray, capacity_mwh: float) -> list[tuple[float, float]]:
    """Each cycle's depth as a share of the capacity, and its count: 1 for a whole cycle and 0.5 for a half."""
    import rainflow

    # The library drops a series' last stretch unless a further point follows it.
    cycles = rainflow.extract_cycles([*levels_mwh.tolist(), levels_mwh[-1]])
    negligible_mwh = NEGLIGIBLE_CYCLE_DEPTH * capacity_mwh
    return [(range_mwh / capacity_mwh, count) for range_mwh, _, count, _, _ in cycles if range_mwh > negligible_mwh]


def settle(plant: Plant, settlement: Settlement, market: Market, operation: Operation) -> Backtest:
    """revenue = (sold · contract price + surplus · its price − shortage · its price) · hours − the battery's cost."""
    step_h = market.clock.step_h
    periods = settlement.imbalance_periods(market.clock)
    sold_mw = operation.export_mw if isinstance(settlement, SinglePrice) else operation.bid_mw
    deviation_mw = period_means(operation.export_mw - sold_mw, periods)
    surplus_mw = np.maximum(deviation_mw, 0)
    shortage_mw = np.maximum(-deviation_mw, 0)

    surplus_price, shortage_price = settlement.deviation_prices(market)
    spot_revenue = sold_mw * settlement.contract_price(market) * step_h
    balancing_revenue = (surplus_mw * surplus_price - shortage_mw * shortage_price) * step_h

    charged_mwh = np.maximum(operation.p_mw, 0) * step_h
    discharged_mwh = np.maximum(-operation.p_mw, 0) * step_h
    battery_cost = plant.battery.cycling_cost(charged_mwh, discharged_mwh)
    battery_cost[-1] += plant.battery.terminal_cost(operation.e_mwh[-1])

    columns = operation._asdict() | {
        "curtailed_mw": market["wind_mw"] - operation.wind_mw,
        "surplus_mw": surplus_mw,
        "shortage_mw": shortage_mw,
        "spot_revenue": spot_revenue,
        "balancing_revenue": balancing_revenue,
        "battery_cost": battery_cost,
        "revenue": spot_revenue + balancing_revenue - battery_cost,
    }
    dispatch = pd.DataFrame(columns, market.clock.times) + 0.0  # turns each −0.0 into 0.0
    return Backtest(plant, dispatch, step_h)
