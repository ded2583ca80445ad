"""Sell above one price and store below it: what share of the battery's possible value does that earn?"""

import math

import gridstore as gs

year = gs.load_market("denmark2021", wind_mw=1).resample("h").mean()
history, market = year.loc["2021-01"], year.loc["2021-02"]
battery = gs.Battery(max_p_mw=1, max_e_mwh=10, eta_discharge=0.9, soc_percent=0, terminal="free")
plant = gs.merchant.Plant(wind_mw=1, grid_mw=1, battery=battery)

tables = {}
for name, statistics in (("February's own", market), ("January's", history)):
    policy = gs.merchant.ThresholdPrice.fit(plant, statistics)
    tables[name] = gs.merchant.sweep(plant, policy, market, max_e_mwh=[5, 10, 45, math.inf])
    print(f"February on {name} statistics: {policy}")
    print(tables[name][["captured_percent", "revenue", "plain_bidder_revenue", "bound"]].round().astype(int))
