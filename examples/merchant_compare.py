"""The policies of each market design on one Danish week, between no battery and perfect foresight."""

import gridstore as gs
from gridstore import merchant

battery = gs.Battery(max_p_mw=34, max_e_mwh=245, eta_charge=0.95, eta_discharge=0.95, soc_percent=0)
plant = merchant.Plant(wind_mw=51, grid_mw=51, battery=battery)
year = gs.load_market("denmark2021", wind_mw=51).resample("h").mean()
history, week = year["2021-01-01":"2021-04-30"], year["2021-05-01":"2021-05-07"]

rules = merchant.DecisionRules.fit(plant, history, merchant.TwoPrice(), count=20, memory_h=0)
designs = {
    "single price": {
        "threshold": merchant.ThresholdPrice.fit(plant, history),
        "re-optimise": merchant.Reoptimise.fit(plant, history),
    },
    "day-ahead bids, two-price imbalance": {"daily programme": merchant.DayAhead(), "decision rules": rules},
    "forward contracts": {
        "dynamic programme": merchant.DynamicProgramme.fit(plant, history),
        "affine": merchant.AffinePolicy.fit(plant, history),
        "look-ahead": merchant.LookAhead.fit(plant, history),
    },
}
tables = {design: merchant.compare(plant, policies, week) for design, policies in designs.items()}
for design, table in tables.items():
    print(design)
    print(table[["revenue", "gain_percent", "bound_percent", "equivalent_cycles"]].round(1), "\n")
