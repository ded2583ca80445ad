"""A small feeder over a few days, in variants that each tie the steps together in another way."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import series, stock

import gridstore as gs
from gridstore.planning.long import ties

COSTS = {"cost_per_mw_year": 15e3, "cost_per_mwh_year": 12e3}
WIND = ("sgen", "max_p_mw")
PRICE = ("poly_cost", "cp1_eur_per_mw")


def use_short_windows(monkeypatch, steps=12):
    """Make a few days count as a long horizon, which one model can still check."""
    monkeypatch.setattr(ties, "LONGEST_SINGLE_MODEL_STEPS", 2 * steps)
    monkeypatch.setattr(ties, "SHORTEST_WINDOW_STEPS", steps)
    monkeypatch.setattr(ties, "LONGEST_WINDOW_STEPS", steps)


def wind_mw(seed, steps):
    walk = np.cumsum(np.random.default_rng(seed).normal(0, 0.25, steps))
    return 12 * np.sin(walk + 0.8) ** 2


def feeder(steps=72, seed=0, freq="h", **battery):
    """Grid - load - wind farm and battery, in a row. The lines carry 6 MVA, and the farm has 12 MW."""
    net = stock()
    for _ in range(3):
        pp.create_bus(net, 20, min_vm_pu=0.94, max_vm_pu=1.06)
    pp.create_ext_grid(net, 0)
    pp.create_poly_cost(net, 0, "ext_grid", 0)
    for bus in (0, 1):
        pp.create_line_from_parameters(net, bus, bus + 1, 3, 0.2, 0.3, 10, 0.173, max_loading_percent=100)
    pp.create_load(net, 1, 3, 0.6)
    gs.create_wind(net, 2, 12)
    gs.create_bes(net, 2, 8, 60, **{"eta_charge": 0.93, "eta_discharge": 0.95, "soc_percent": None, **battery})
    daily = np.sin(2 * np.pi * np.arange(steps) / 24 - 2)
    price = 60 + 25 * daily + np.random.default_rng(seed + 100).normal(0, 8, steps)
    profiles = {
        ("load", "p_mw"): series(3 + 1.5 * daily, freq),
        WIND: series(wind_mw(seed, steps), freq),
        PRICE: series(price, freq),
    }
    return net, profiles


def second_site(net, profiles):
    gs.create_bes(net, 1, 8, 60, eta_charge=0.9, eta_discharge=0.9, soc_percent=None)


def load_beyond_the_line(net, profiles):
    profiles["load", "p_mw"] *= 1.7
    profiles[WIND] *= 0.2


def surplus_that_must_be_stored(net, profiles):
    profiles[WIND] = profiles[WIND].clip(upper=7)
    profiles["sgen", "min_p_mw"] = profiles[WIND]


def negative_prices(net, profiles):
    profiles[PRICE] -= 50


def ramped_generator(net, profiles):
    gen = pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=5, min_q_mvar=0, max_q_mvar=0)
    net.sgen["ramp_mw_per_h"] = pd.Series({gen: 0.4})
    pp.create_poly_cost(net, gen, "sgen", 50, cp2_eur_per_mw2=2)


def ramped_grid(net, profiles):
    net.ext_grid["ramp_mw_per_h"] = 1.0


def reactive_battery(net, profiles):
    net.storage[["min_q_mvar", "max_q_mvar", "sn_mva"]] = -8.0, 8.0, 8.0
    net.bus["max_vm_pu"] = 1.012


def leaking_battery_with_a_target(net, profiles):
    net.storage[["soc_percent", "terminal_soc_percent", "leakage_percent_per_h"]] = 30.0, 80.0, 0.2
    net.storage[["min_e_mwh", "discharge_cost_per_mwh"]] = 6.0, 3.0
    net.storage["terminal"] = "target"


def surplus_at_a_flat_price(net, profiles):
    surplus_that_must_be_stored(net, profiles)
    profiles[WIND] = profiles["sgen", "min_p_mw"] = 1.2 * profiles[WIND]
    profiles[PRICE] = 0 * profiles[PRICE] + 60


def plain(net, profiles):
    pass


_LONGER_VARIANTS = [
    second_site,
    surplus_that_must_be_stored,
    surplus_at_a_flat_price,
    negative_prices,
    ramped_grid,
    reactive_battery,
    leaking_battery_with_a_target,
]
VARIANTS = [
    plain,
    load_beyond_the_line,
    ramped_generator,
    *(pytest.param(variant, marks=pytest.mark.conformance) for variant in _LONGER_VARIANTS),
]
