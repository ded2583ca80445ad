"""Sell Danish wind a day ahead in six-hour blocks: learn from January and February, and trade March."""

import gridstore as gs

blocks = gs.load_market("denmark2021", wind_mw=51).tz_convert("Etc/GMT-1").resample("6h").mean()
history, market = blocks.loc[:"2021-02"], blocks.loc["2021-03"]
battery = gs.Battery(max_p_mw=34, max_e_mwh=245, eta_charge=0.95, eta_discharge=0.95, soc_percent=0, terminal="free")
plant = gs.merchant.Plant(wind_mw=51, grid_mw=51, battery=battery)

# These are day-ahead prices: each row's price is for delivery in that row.
programme = gs.merchant.DynamicProgramme.fit(plant, history, lead_steps=4, price_at="delivery")
policies = {
    "dynamic programme": programme,
    "affine": gs.merchant.AffinePolicy.fit(plant, history, lead_steps=4, price_at="delivery"),
    "look-ahead": gs.merchant.LookAhead.fit(plant, history, lead_steps=4, price_at="delivery"),
}
table = gs.merchant.compare(plant, policies, market)
print(table[["captured_percent", "revenue", "revenue_without_battery", "contracted_mwh"]].round(1).to_string())

lower, upper = programme.thresholds(hour=0, pending_mw=[17, 17, 17], price=45, up_price=52, down_price=40)
print(f"At midnight, with 17 MW sold for the day, buy up to {lower:.0f} MWh and sell down to {upper:.0f} MWh.")
