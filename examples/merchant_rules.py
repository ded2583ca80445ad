"""Bid and operate a morning by linear decision rules, and check the optimiser's promise on fresh scenarios."""

import numpy as np
import pandas as pd

import gridstore as gs
from gridstore.merchant.rules import BidForecast, DecisionRules, OptimalQuantile, price_scenarios, simulate

battery = gs.Battery(max_p_mw=10, max_e_mwh=50, min_e_mwh=10, soc_percent=60, eta_charge=0.95, eta_discharge=0.95)
plant = gs.merchant.Plant(wind_mw=100, grid_mw=100, battery=battery)
settlement = gs.merchant.OnePrice(live_imbalance_prices=True)

rng = np.random.default_rng(0)
price = pd.Series([24, 22, 21, 21, 23, 28, 36, 42])
imbalance_price = pd.Series([24, 18, 16, 21, 26, 28, 45, 50])
winds_mw = np.clip(50 + rng.normal(0, 5, (2, 8, 100)).cumsum(axis=1), 0, 100)
planned, fresh = (price_scenarios(pd.DataFrame(winds_mw[k]), price, imbalance_price, seed=k + 1) for k in (0, 1))

rules = DecisionRules(planned, settlement, cvar_weight=0.1).optimise(plant)
policies = {
    "bid the forecast": BidForecast(settlement),
    "optimal quantile": OptimalQuantile(planned, settlement),
    "decision rules": rules,
}
profits = {name: simulate(plant, policy, fresh) for name, policy in policies.items()}

print(f"The optimiser expects {rules.profits.mean():,.0f}. On fresh scenarios:")
for name, earned in profits.items():
    print(f"  {name:17} mean {earned.mean():7,.0f}, worst 5 % {earned.nsmallest(5).mean():7,.0f}")
