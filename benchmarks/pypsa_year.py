"""A pandapower net's year as PyPSA's linear, lossless sizing, for `against_pypsa.py`."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd
import pypsa

UNLIMITED_MW = 1e5
QUIET = {"output_flag": False, "progress": False}


def _add_branches(network: pypsa.Network, net) -> None:
    """Every branch as a line, in ohms at the buses' common 1 kV."""
    line, trafo, impedance = net.line, net.trafo, net.impedance
    line_kv = net.bus.vn_kv[line.from_bus].to_numpy()
    line_x = line.x_ohm_per_km * line.length_km / line_kv**2
    line_mva = np.sqrt(3) * line_kv * line.max_i_ka
    trafo_x = np.sqrt(trafo.vk_percent**2 - trafo.vkr_percent**2) / 100 / trafo.sn_mva
    for name, ends, x, mva in (
        ("line", line[["from_bus", "to_bus"]], line_x, line_mva),
        ("trafo", trafo[["hv_bus", "lv_bus"]], trafo_x, trafo.sn_mva),
        ("impedance", impedance[["from_bus", "to_bus"]], impedance.xft_pu / impedance.sn_mva, impedance.sn_mva),
    ):
        bus0, bus1 = ends.astype(str).to_numpy().T
        network.add(
            "Line", [f"{name} {at}" for at in ends.index], bus0=bus0, bus1=bus1, x=x.to_numpy(), s_nom=list(mva)
        )


def _add_generators(network: pypsa.Network, net, profiles) -> None:
    prices = profiles["poly_cost", "cp1_eur_per_mw"]
    for row, cost in net.poly_cost.iterrows():
        unit = net[cost.et].loc[cost.element]
        rating_mw = min(unit.max_p_mw, UNLIMITED_MW)
        if rating_mw > 0:
            network.add(
                "Generator",
                f"{cost.et} {cost.element}",
                bus=str(unit.bus),
                p_nom=rating_mw,
                p_min_pu=unit.min_p_mw / rating_mw,
                marginal_cost=prices.get(row, cost.cp1_eur_per_mw),
            )
    for index, available_mw in profiles["sgen", "max_p_mw"].items():
        farm = net.sgen.loc[index]
        network.add(
            "Generator", f"wind {index}", bus=str(farm.bus), p_nom=farm.max_p_mw, p_max_pu=available_mw / farm.max_p_mw
        )


def _add_batteries(network: pypsa.Network, net, per_mw: float, per_mwh: float) -> None:
    """A store between two links."""
    for index, battery in net.storage.iterrows():
        name, bus = f"battery {index}", str(battery.bus)
        network.add("Bus", name)
        network.add(
            "Store", name, bus=name, e_nom_extendable=True, e_nom_max=battery.max_e_mwh, e_cyclic=True,
            capital_cost=per_mwh,
        )  # fmt: skip
        network.add(
            "Link", f"charge {index}", bus0=bus, bus1=name, efficiency=battery.eta_charge, p_nom_extendable=True,
            p_nom_max=battery.max_p_mw, capital_cost=per_mw,
        )  # fmt: skip
        network.add(
            "Link", f"discharge {index}", bus0=name, bus1=bus, efficiency=battery.eta_discharge, p_nom_extendable=True
        )


def size_with_pypsa(net, profiles, cost_per_mw_year: float, cost_per_mwh_year: float) -> pd.DataFrame:
    """The sizes by storage index, as in a plan."""
    logging.disable(logging.WARNING)
    network = pypsa.Network()
    network.set_snapshots(profiles["sgen", "max_p_mw"].index)
    network.add("Bus", net.bus.index.astype(str))
    _add_branches(network, net)
    _add_generators(network, net, profiles)
    _add_batteries(network, net, cost_per_mw_year, cost_per_mwh_year)
    if len(net.load):
        demand_mw = profiles["load", "p_mw"].rename(columns="load {}".format)
        network.add("Load", demand_mw.columns, bus=net.load.bus.astype(str).to_numpy(), p_set=demand_mw)

    def one_rating(network: pypsa.Network, _: pd.Index) -> None:
        rating = network.model["Link-p_nom"]
        for index, eta in net.storage.eta_discharge.items():
            charge, discharge = (rating.sel(name=f"{way} {index}", drop=True) for way in ("charge", "discharge"))
            network.model.add_constraints(charge == eta * discharge, name=f"one rating {index}")

    status, _ = network.optimize(extra_functionality=one_rating, include_objective_constant=False, **QUIET)
    assert status == "ok"
    power_mw = [network.links.p_nom_opt[f"charge {index}"] for index in net.storage.index]
    return pd.DataFrame({"max_p_mw": power_mw, "max_e_mwh": network.stores.e_nom_opt.to_numpy()}, net.storage.index)
