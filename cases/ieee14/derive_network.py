"""Derive network.json, the modified IEEE 14-bus system without its wind farm and battery.

The tables here number the buses from 1, as the paper does; pandapower's index is one less.
"""

import math
from pathlib import Path
from typing import NamedTuple

import pandapower as pp
import pandapower.networks


class Generator(NamedTuple):
    name: str
    min_p_mw: float
    max_p_mw: float
    min_q_mvar: float
    max_q_mvar: float
    cp1_eur_per_mw: float
    cp2_eur_per_mw2: float


PEAK_LOAD_MW = 212.0
WIND_BUS = 6

# A steep merit order, since a round trip of 72 % only pays across a wide spread of prices.
GENERATORS = {
    1: Generator("base", 20.0, 125.0, -40.0, 60.0, 17.0, 0.04),
    2: Generator("mid-merit", 0.0, 25.0, -30.0, 40.0, 32.0, 0.8),
    3: Generator("peaker 1", 0.0, 80.0, -20.0, 40.0, 100.0, 0.3),
    8: Generator("peaker 2", 0.0, 62.4, -20.0, 40.0, 110.0, 0.3),
}

# case14() has most of the lower network at 208 V, where these powers would be hundreds of kiloamperes.
LOWER_NETWORK_KV = 33.0
UPPER_LINE_MVA = 120.0
LOWER_LINE_MVA = 50.0
TRAFO_MVA = 100.0


def place_generators(net: pp.pandapowerNet) -> None:
    net.gen = net.gen[net.gen["bus"] != WIND_BUS - 1].reset_index(drop=True)
    net.poly_cost = net.poly_cost.iloc[:0]
    for table in ("ext_grid", "gen"):
        net[table]["controllable"] = True
        for index, bus in net[table]["bus"].items():
            unit = GENERATORS[bus + 1]
            for column in ("name", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"):
                net[table].at[index, column] = getattr(unit, column)
            # The stock set point at bus 8 lies above that bus's own limit.
            net[table].at[index, "vm_pu"] = min(net[table].at[index, "vm_pu"], net.bus.at[bus, "max_vm_pu"])
            pp.create_poly_cost(net, index, table, unit.cp1_eur_per_mw, cp2_eur_per_mw2=unit.cp2_eur_per_mw2)
    # The OPF ignores these set points; they keep a plain power flow within the units' MW limits.
    capacity_mw = sum(unit.max_p_mw for unit in GENERATORS.values())
    net.gen["p_mw"] = (net.gen["max_p_mw"] * PEAK_LOAD_MW / capacity_mw).round(1)


def scale_loads(net: pp.pandapowerNet) -> None:
    net.load[["p_mw", "q_mvar"]] *= PEAK_LOAD_MW / net.load["p_mw"].sum()


def raise_lower_network(net: pp.pandapowerNet) -> None:
    """Move the 208 V buses to a subtransmission voltage, keeping every per-unit admittance."""
    buses = net.bus.index[net.bus["vn_kv"] < 1]
    lines = net.line["from_bus"].isin(buses)
    impedance_ratio = (LOWER_NETWORK_KV / net.bus.at[buses[0], "vn_kv"]) ** 2
    net.line.loc[lines, ["r_ohm_per_km", "x_ohm_per_km"]] *= impedance_ratio
    net.line.loc[lines, "c_nf_per_km"] /= impedance_ratio
    net.trafo.loc[net.trafo["lv_bus"].isin(buses), "vn_lv_kv"] = LOWER_NETWORK_KV
    net.shunt.loc[net.shunt["bus"].isin(buses), "vn_kv"] = LOWER_NETWORK_KV
    net.bus.loc[buses, "vn_kv"] = LOWER_NETWORK_KV


def rate_branches(net: pp.pandapowerNet) -> None:
    """Replace the stock 9,900 MVA, which stands for no limit."""
    line_kv = net.line["from_bus"].map(net.bus["vn_kv"])
    line_mva = line_kv.gt(LOWER_NETWORK_KV).map({True: UPPER_LINE_MVA, False: LOWER_LINE_MVA})
    net.line["max_i_ka"] = line_mva / (math.sqrt(3) * line_kv)
    # A short-circuit voltage is relative to the rating, so it must follow for the impedance to stay.
    for column in ("vk_percent", "vkr_percent"):
        net.trafo[column] *= TRAFO_MVA / net.trafo["sn_mva"]
    net.trafo["sn_mva"] = TRAFO_MVA


def build_network() -> pp.pandapowerNet:
    net = pandapower.networks.case14()
    net.name = "modified IEEE 14-bus system"
    place_generators(net)
    scale_loads(net)
    raise_lower_network(net)
    rate_branches(net)
    for table in [name for name in net if name.startswith("res_")]:
        del net[table]
    return net


if __name__ == "__main__":
    pp.to_json(build_network(), str(Path(__file__).with_name("network.json")))
