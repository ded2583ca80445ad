"""Size and site a battery on consecutive hours of one year, and try the plan on days of the next.

Three days from each season keep this example quick. For a real answer, size on every hour of the year.
"""

import pandas as pd

import gridstore as gs

WIND = ("sgen", "max_p_mw", 0)
net, one_day = gs.load_case("ieee14")
record = pd.read_csv(gs.case_path("ieee14") / "la_haute_borne.csv.gz", index_col="time", parse_dates=True)
available_mw = record.power_mw.clip(lower=0) * 85 / 8.2
three_days = {key: pd.concat([frame] * 3, ignore_index=True) for key, frame in one_day.items()}
seasons = {start: available_mw.loc[start:].to_numpy()[:72] for start in ("2014-01", "2014-04", "2014-07", "2014-10")}
unseen = gs.ScenarioSet.from_days({WIND: available_mw.loc["2015"]})

# The case's battery stands by the wind farm; a second candidate stands by the largest load.
gs.create_bes(net, bus=2, max_p_mw=80, max_e_mwh=200, eta_charge=0.85, eta_discharge=0.85)
net.storage["soc_percent"] = None  # each stretch chooses the level that it starts and ends at
plan = gs.size_bes(
    net,
    three_days,
    gs.ScenarioSet({WIND: pd.DataFrame(seasons)}),
    cost_per_mw_year=gs.annuity(250_000, rate=0.07, years=15),
    cost_per_mwh_year=gs.annuity(150_000, rate=0.07, years=15),
)
print(plan.sizes.assign(bus=net.storage.bus).round(1))

trial = plan.evaluate(unseen.select(unseen.probabilities.index[::15]), one_day)
low, high = trial.annual_saving_interval
print(f"On unseen days it saves {trial.annual_saving:,.0f} a year (95 % interval {low:,.0f} to {high:,.0f}).")
