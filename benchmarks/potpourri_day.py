"""A reference day in opf-potpourri. against_peers.py runs this where that is installed, so it cannot import gridstore.

Usage: python potpourri_day.py DAY.json ANSWER.json
"""

from __future__ import annotations

import json
import sys
import time
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
from potpourri.models_multi_period.ACOPF_multi_period import ACOPF_multi_period
from potpourri.technologies.battery import Battery_multi_period


def add_profiles(net: Any, day: dict[str, Any]) -> None:
    """SimBench's form: each element names a column of factors on its own power."""
    loads = {}
    for column, suffix in (("p_mw", "_pload"), ("q_mvar", "_qload")):
        factors = pd.DataFrame(day[f"load.{column}"], columns=net.load.index) / net.load[column]
        loads[column] = factors.fillna(0.0).add_suffix(suffix)
    wind = pd.DataFrame(day["sgen.max_p_mw"], columns=net.sgen.index) / net.sgen.p_mw
    for table in (net.load, net.sgen):
        table["profile"] = table.index.astype(str)
    clock = pd.DataFrame({"time": wind.index})
    net["profiles"] = {
        "load": pd.concat([clock, *loads.values()], axis=1),
        "renewables": pd.concat([clock, wind.rename(columns=str)], axis=1),
        "powerplants": clock,
        "storage": clock,
    }


def build(net: Any, battery: pd.Series, hours: int) -> Any:
    opf = ACOPF_multi_period(net, toT=hours)
    model = opf.model
    store = Battery_multi_period(
        opf.net,
        penetration=0,
        power_pu=battery.max_p_mw / net.sn_mva,
        # Its step is fixed at a quarter of an hour; a quarter of the capacity makes each step count as an hour.
        capacity_pu_h=battery.max_e_mwh / net.sn_mva * opf.deltaT,
        efficiency=battery.eta_charge,
        soc_min=0.0,
        initial_soc_fraction=battery.soc_percent / 100,
    )
    store.random_indexes = [int(battery.bus)]  # it would draw the buses at random
    store.get_all(model)
    opf.add_OPF()
    model.BAT_Q.fix(0.0)
    # The first step's power is left out of its energy balance, so it would be free energy.
    model.BAT_Pchg[0, 0].fix(0.0)
    model.BAT_Pdis[0, 0].fix(0.0)

    # It numbers the generators as pandapower's power flow does. Each step's cost is that of a whole hour.
    units = [(table, index) for table in ("ext_grid", "gen") for index in net[table].index]
    prices = net.poly_cost.set_index(["et", "element"]).loc[units]
    model.cost = pyo.Objective(
        expr=sum(
            price.cp0_eur
            + price.cp1_eur_per_mw * net.sn_mva * model.pG[unit, hour]
            + price.cp2_eur_per_mw2 * net.sn_mva**2 * model.pG[unit, hour] ** 2
            for unit, price in enumerate(prices.itertuples())
            for hour in model.T
        )
    )
    return opf


def main(day_path: Path, answer_path: Path) -> None:
    day = json.loads(day_path.read_text())
    net = pp.from_json_string(day["net"])
    battery = net.storage.iloc[0]
    net.storage = net.storage.iloc[:0]
    add_profiles(net, day)
    pp.runpp(net)  # pandapower's late imports and compiling are start-up, which is not counted

    start = time.perf_counter()
    opf = build(net, battery, len(day["load.p_mw"]))
    built = time.perf_counter()
    status = opf.solve(solver="ipopt", print_solver_output=False)
    solved = time.perf_counter()
    pyo.assert_optimal_termination(status)
    answer = {"build_s": built - start, "solve_s": solved - built, "cost": pyo.value(opf.model.cost)}
    answer_path.write_text(json.dumps(answer))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
