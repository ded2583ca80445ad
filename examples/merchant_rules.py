"""Bid and operate a Danish week by linear decision rules, and see how much of the battery's value they capture."""

import gridstore as gs
from gridstore.merchant.rules import BidForecast, DecisionRules, FilterControl, OptimalQuantile

battery = gs.Battery(max_p_mw=20, max_e_mwh=80, eta_charge=0.95, eta_discharge=0.95, soc_percent=0)
plant = gs.merchant.Plant(wind_mw=50, grid_mw=50, battery=battery)
settlement = gs.merchant.TwoPrice()
hourly = gs.load_market("denmark2022", wind_mw=50).resample("h").mean()
history, week = hourly[:"2022-03-31"], hourly["2022-04-01":"2022-04-07"]

policies = {
    "optimal quantile": OptimalQuantile.fit(plant, history, settlement, count=30),
    "filter control": FilterControl(BidForecast(settlement)),
    # Real forecast errors are far wider than the default box of ±10 %.
    "decision rules": DecisionRules.fit(plant, history, settlement, count=30, memory_h=0, band=0.4),
}
table = gs.merchant.compare(plant, policies, week)
print(
    table[["captured_percent", "battery_value", "revenue", "revenue_without_battery"]].round().astype(int).to_string()
)
