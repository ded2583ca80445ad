"""Re-optimise every hour on forecasts learnt from the winter, against a fixed threshold, for a week in April."""

import gridstore as gs

year = gs.load_market("denmark2021", wind_mw=51)
history, market = year.loc[:"2021-03"], year.loc["2021-04-01":"2021-04-07"]
battery = gs.Battery(max_p_mw=34, max_e_mwh=245, eta_charge=0.95, eta_discharge=0.95, soc_percent=0, terminal="free")
plant = gs.merchant.Plant(wind_mw=51, grid_mw=51, battery=battery)

policies = {
    "threshold": gs.merchant.ThresholdPrice.fit(plant, history),
    "reoptimise": gs.merchant.Reoptimise.fit(plant, history),
}
table = gs.merchant.compare(plant, policies, market)
print(table[["captured_percent", "battery_value", "revenue"]].round().astype(int))
