"""The policies of each market design on one Danish month: what share of the battery's possible value do they earn?"""

import gridstore as gs
from gridstore import merchant

battery = gs.Battery(max_p_mw=34, max_e_mwh=245, eta_charge=0.95, eta_discharge=0.95, soc_percent=0)
plant = merchant.Plant(wind_mw=51, grid_mw=51, battery=battery)
year = gs.load_market("denmark2021", wind_mw=51).resample("h").mean()
history, month = year["2021-01-01":"2021-04-30"], year["2021-05-01":"2021-05-31"]

# Day-ahead prices are listed by the hour of delivery, and the default discount is for steps of six hours.
contracts = {"price_at": "delivery", "discount": 0.998}
designs = {
    "single price": {
        "value function": merchant.ValueFunction.fit(plant, history),
        "threshold": merchant.ThresholdPrice.fit(plant, history),
        "re-optimise": merchant.Reoptimise.fit(plant, history),
    },
    "day-ahead bids, two-price imbalance": {
        "adaptive": merchant.AdaptiveDayAhead.fit(plant, history),
        "daily programme": merchant.DayAhead(),
        "decision rules": merchant.DecisionRules.fit(
            plant, history, merchant.TwoPrice(), memory_h=0, count=20, band=0.4
        ),
    },
    "forward contracts": {
        "dynamic programme": merchant.DynamicProgramme.fit(plant, history, **contracts),
        "affine": merchant.AffinePolicy.fit(plant, history, **contracts),
        "look-ahead": merchant.LookAhead.fit(plant, history, **contracts),
    },
}
tables = {design: merchant.compare(plant, policies, month) for design, policies in designs.items()}
for design, table in tables.items():
    print(design)
    print(table[["captured_percent", "battery_value", "revenue"]].round().astype(int), "\n")
