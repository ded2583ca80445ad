"""From a measured record through 10,000 wind scenarios to tomorrow's battery schedule."""

import pandas as pd

import gridstore as gs

net, profiles = gs.load_case("ieee14")
record = pd.read_csv(gs.case_path("ieee14") / "la_haute_borne.csv.gz", index_col="time", parse_dates=True)
past = record.loc[:"2015-11-30"]

model = gs.wind.WindModel.fit(past.speed_m_per_s)
curve = gs.wind.PowerCurve.fit(past.speed_m_per_s, past.power_mw, rated_mw=8.2).scaled(85)
speeds = model.sample("2015-12-01", count=10_000, seed=0, observed=past.speed_m_per_s)["speed_m_per_s"]
few = gs.ScenarioSet({("sgen", "max_p_mw", 0): curve(speeds)}).reduce(10)

each = gs.run_scenarios(net, profiles, few)
one = gs.run_stochastic_opf(net, profiles, few)
print(one.schedule.round(1))
print(f"Expected cost: {one.expected_cost:,.0f} with this schedule, {each.expected_cost:,.0f} with the wind known.")
print(f"Planning for the mean wind would cost {one.value_of_stochastic_solution:,.0f} more.")
