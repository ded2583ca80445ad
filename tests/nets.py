"""Nets and profiles that several tests use."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

import gridstore as gs

HOURS = np.arange(24)


@cache
def _stock(name, *args):
    return getattr(pn, name)(*args) if name else pp.create_empty_network()


def stock(name="", *args):
    """A fresh copy of one of pandapower's nets, or of an empty one; making them anew is slow."""
    return copy.deepcopy(_stock(name, *args))


def reference_day(name="case14", wind_mw=85, max_p_mw=80, max_e_mwh=200):
    net = stock(name)
    net.ext_grid["controllable"] = True
    wind = gs.create_wind(net, 5, wind_mw)
    gs.create_bes(net, 5, max_p_mw, max_e_mwh, eta_charge=0.95, eta_discharge=0.95, soc_percent=50)
    scale = 0.7 + 0.3 * np.sin(2 * np.pi * HOURS / 24 - 2)
    profiles = {
        ("load", column): pd.DataFrame(np.outer(scale, net.load[column]), columns=net.load.index)
        for column in ("p_mw", "q_mvar")
    }
    profiles["sgen", "max_p_mw"] = pd.DataFrame({wind: wind_mw * (0.5 + 0.3 * np.cos(HOURS / 4))})
    return net, profiles


def one_bus(price=30.0, **ext_grid):
    """A bus whose ext_grid has poly_cost 0."""
    net = stock()
    pp.create_ext_grid(net, pp.create_bus(net, 20), **ext_grid)
    if price is not None:
        pp.create_poly_cost(net, 0, "ext_grid", price)
    return net


def two_buses(load_mw=1.0, max_mva=None, price=30.0):
    """The same with a short line to a load."""
    net = one_bus(price)
    pp.create_bus(net, 20)
    limit = {} if max_mva is None else {"max_loading_percent": 100}
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 0, (max_mva or 10) / 20 / np.sqrt(3), **limit)
    pp.create_load(net, 1, load_mw)
    return net


def series(values, freq=None, element=0):
    index = None if freq is None else pd.date_range("2024-01-01", periods=len(values), freq=freq)
    return pd.DataFrame({element: np.asarray(values, dtype=float)}, index=index)


def prices(values, freq=None):
    return {("poly_cost", "cp1_eur_per_mw"): series(values, freq)}


def reference_scenarios(count=10, wind_mw=85):
    share = 0.5 + 0.45 * np.cos(HOURS[:, None] / 4 + 2 * np.pi * np.arange(count) / count)
    return gs.ScenarioSet({("sgen", "max_p_mw", 0): pd.DataFrame(wind_mw * share)})


def simbench_like():
    """One bus in SimBench's form, which cannot export: a sunny hour and a dark one, while the clocks go back."""
    net = one_bus(min_p_mw=0)
    pp.create_load(net, 0, 2, q_mvar=0.5, profile="H0")
    pp.create_sgen(net, 0, 4, type="PV", profile="PV1")
    pp.create_storage(net, 0, -1, 2, sn_mva=1, soc_percent=0, min_p_mw=-1, max_p_mw=0, profile="home")
    net.storage["efficiency_percent"] = 0.9
    stamps = [f"30.10.2016 02:{minute:02}" for minute in (0, 15, 30, 45)] * 2
    net["profiles"] = {
        "load": pd.DataFrame({"time": stamps, "H0_pload": 1.0, "H0_qload": 0.5}),
        "renewables": pd.DataFrame({"time": stamps, "PV1": [1.0] * 4 + [-1e-5] * 4}),
        "powerplants": pd.DataFrame({"time": stamps}),
        "storage": pd.DataFrame({"time": stamps, "home": 0.1}),
    }
    return net
