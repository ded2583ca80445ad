"""Two Danish weeks of day-ahead bidding: what the battery adds under three policies, with real and exact forecasts."""

import gridstore as gs
from gridstore.merchant import AdaptiveDayAhead, DayAhead, Plant, compare

real = gs.load_market("denmark2021", wind_mw=51)["2021-08-01":"2021-09-14"]
perfect = real.assign(wind_forecast_mw=real.wind_mw, price_forecast=real.price)

battery = gs.Battery(max_p_mw=34, max_e_mwh=245, eta_charge=0.95, eta_discharge=0.95, soc_percent=0)
plant = Plant(wind_mw=51, grid_mw=51, battery=battery, grid_charging=True)

tables = {}
for forecasts, data in (("Real", real), ("Perfect", perfect)):
    history, market = data[:"2021-08-31"], data["2021-09-01":]
    policies = {
        "balancing only": DayAhead(optimise=False),
        "daily plan": DayAhead(),
        "adaptive": AdaptiveDayAhead.fit(plant, history),
    }
    tables[forecasts] = compare(plant, policies, market)
    print(f"{forecasts} forecasts")
    print(tables[forecasts][["captured_percent", "battery_value", "revenue"]].round(1), "\n")
