"""The cheapest day-ahead schedule of the modified IEEE 14-bus system, with and without its battery."""

import pandas as pd

import gridstore as gs

net, profiles = gs.load_case("ieee14")
result = gs.run_opf(net, profiles)

schedule = {
    "wind_mw": result["sgen", "p_mw"][0],
    "charging_mw": result["storage", "p_mw"][0],
    "stored_mwh": result["storage", "e_mwh"][0],
    "price": result["bus", "lam_p"][5],
}
print(pd.DataFrame(schedule).round(1))

net.storage["in_service"] = False
print(f"The day costs {result.cost:,.0f} with the battery and {gs.run_opf(net, profiles).cost:,.0f} without.")
