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
print(table[["revenue", "gain_percent", "bound_percent", "equivalent_cycles"]].round(1))
gap = table.revenue["bound"] - table.revenue
print(f"Re-optimising closes {1 - gap['reoptimise'] / gap['threshold']:.0%} of the threshold's gap to the bound.")
