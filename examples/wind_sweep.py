"""The battery that is used, and the wind-storage plant's profit, at 20 to 50 % wind penetration."""

import pandas as pd

import gridstore as gs

net, profiles = gs.load_case("ieee14")
record = pd.read_csv(gs.case_path("ieee14") / "la_haute_borne.csv.gz", index_col="time", parse_dates=True)
past = record.loc[:"2015-11-30"]
model = gs.wind.WindModel.fit(past.power_mw, rated_mw=8.2)
paths_mw = model.sample("2015-12-01", observed=past.power_mw)["power_mw"] * 85 / 8.2
few = gs.ScenarioSet({("sgen", "max_p_mw", 0): paths_mw}).reduce(10)

table = gs.sweep_wind(net, profiles, few, penetration_percent=[20, 30, 40, 50])
print(table.round(1).to_string())
