"""Two Danish weeks of day-ahead bidding and balancing: three ways to run a plant, with real and perfect forecasts."""

import pandas as pd

import gridstore as gs
from gridstore.merchant import DayAhead, Plant, backtest

real = gs.load_market("denmark2021", wind_mw=51)["2021-09-01":"2021-09-14"]
perfect = real.assign(wind_forecast_mw=real.wind_mw, price_forecast=real.price)

# It starts empty, so that no mode gains by selling energy that it was given.
battery = gs.Battery(max_p_mw=34, max_e_mwh=245, eta_charge=0.95, eta_discharge=0.95, soc_percent=0)
plant = Plant(wind_mw=51, grid_mw=51, battery=battery, grid_charging=True)
modes = {
    "no battery": (Plant(wind_mw=51, grid_mw=51), DayAhead(optimise=False)),
    "balancing only": (plant, DayAhead(optimise=False)),
    "optimised": (plant, DayAhead()),
}

tables = {}
for forecasts, market in (("Real", real), ("Perfect", perfect)):
    ledgers = pd.DataFrame({name: backtest(*run, market).ledger for name, run in modes.items()})
    tables[forecasts] = ledgers.loc[["revenue", "spot_revenue", "surplus_mwh", "shortage_mwh", "equivalent_cycles"]]
    print(f"{forecasts} forecasts")
    print(tables[forecasts].round(1), "\n")
