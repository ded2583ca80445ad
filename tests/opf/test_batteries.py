"""Batteries in a net, against cases worked by hand and against brute force."""

import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import one_bus, prices, series, two_buses
from scipy.optimize import linprog

import gridstore as gs

EMPTY = {"soc_percent": 0, "terminal": "free"}


def trade(price, freq=None, max_p_mw=1, max_e_mwh=1, **battery):
    net = one_bus()
    gs.create_bes(net, 0, max_p_mw, max_e_mwh, **battery)
    result = gs.run_opf(net, prices(price, freq))
    return result, result["storage", "p_mw"][0].to_numpy(), result["storage", "e_mwh"][0].to_numpy()


@pytest.mark.parametrize(
    ("price", "battery", "power", "cost"),
    [
        ([100, 10, 100], EMPTY, [0, 1, -1], -90),
        ([10, 100], EMPTY | {"eta_charge": 0.9, "eta_discharge": 0.9}, [1, -0.81], -71),
        ([10, 15], EMPTY | {"discharge_cost_per_mwh": 6}, [0, 0], 0),
        ([10, 15], EMPTY | {"discharge_cost_per_mwh": 3, "charge_cost_per_mwh": 1}, [1, -1], -1),
        ([10, 100, 90], EMPTY | {"min_p_mw": -0.6}, [1, -0.6, -0.4], -86),
        ([100, 10], {"min_e_mwh": 0.2}, [-0.3, 0.3], -27),
        ([100, 10], {"soc_percent": None}, [-1, 1], -90),
        ([20, 10], {"terminal": "target", "terminal_soc_percent": 80}, [-0.5, 0.8], -2),
        ([10], {"terminal": "soft_target", "terminal_soc_percent": 80, "terminal_price_per_mwh": 4}, [-0.5], -1.8),
        ([10], {"terminal": "soft_target", "terminal_soc_percent": 80, "terminal_price_per_mwh": 40}, [0.3], 3),
        ([10], {"terminal": "value", "terminal_price_per_mwh": 25}, [0.5], -20),
        ([10, 100], EMPTY | {"sn_mva": 0.5}, [0.5, -0.5], -45),
        ([10, 100], EMPTY | {"max_p_mw": np.inf, "eta_charge": 0.5}, [2, -1], -80),
        ([10, 100], {"max_p_mw": 0, "max_e_mwh": 0}, [0, 0], 0),
        # Being paid to charge must not start a loop.
        ([10], {"charge_cost_per_mwh": -50}, [0], 0),
    ],
)
def test_worked_by_hand(price, battery, power, cost):
    result, p_mw, _ = trade(price, **battery)
    assert p_mw == pytest.approx(power, abs=1e-6)
    assert result.cost == pytest.approx(cost, abs=1e-5)


def test_leakage_over_quarter_hours():
    _, p_mw, e_mwh = trade([10, 11, 50, 90], "15min", leakage_percent_per_h=1, **EMPTY)
    assert e_mwh == pytest.approx(np.r_[0, e_mwh[:-1]] * 0.99**0.25 + p_mw / 4, abs=1e-8)
    assert e_mwh.max() > 0.49


def test_one_of_two_batteries_out_of_service():
    net = one_bus()
    gs.create_bes(net, 0, 1, 1, in_service=False)
    gs.create_bes(net, 0, 1, 1, **EMPTY)
    result = gs.run_opf(net, prices([10, 100]))
    assert result["storage", "p_mw"].to_numpy() == pytest.approx(np.array([[0, 1], [0, -1]]), abs=1e-6)
    assert (result["storage", "e_mwh"][0] == 0).all()


def test_a_storage_row_made_by_pandapower():
    net = one_bus()
    pp.create_storage(net, 0, 0, 2, controllable=True, min_p_mw=-1, max_p_mw=3)
    assert gs.run_opf(net, prices([10, 100, 50])).cost == pytest.approx(-130, abs=1e-5)


def test_limits_that_change_by_step():
    net = one_bus()
    gs.create_bes(net, 0, 1, 1, **EMPTY)
    profiles = prices([10, 20, 100]) | {
        ("storage", "max_p_mw"): series([0.25, 1, 1]),
        ("storage", "min_e_mwh"): series([0, 0, 0.1]),
    }
    assert gs.run_opf(net, profiles)["storage", "p_mw"][0].tolist() == pytest.approx([0.25, 0.75, -0.9], abs=1e-6)


@pytest.mark.parametrize("table", ["storage", "sgen"])
def test_a_converter_circle_limits_reactive_power(table):
    net = one_bus()
    net.poly_cost["cq1_eur_per_mvar"] = 1.0
    if table == "storage":
        gs.create_bes(net, 0, 0.8, 10, sn_mva=1, terminal="free")
    else:
        gs.create_wind(net, 0, 0.8, sn_mva=1)
    result = gs.run_opf(net)
    assert (abs(result[table, "p_mw"].at[0, 0]), abs(result[table, "q_mvar"].at[0, 0])) == pytest.approx((0.8, 0.6))


def best_by_enumeration(price, eta, start_mwh):
    steps, best = len(price), np.inf
    for charging in itertools.product([True, False], repeat=steps):
        level = np.tril(np.ones((steps, steps))) * np.where(charging, eta, 1 / eta)
        room = np.r_[np.full(steps, 1 - start_mwh), np.full(steps, start_mwh)]
        best = min(
            best, linprog(price, np.r_[level, -level], room, bounds=[(0, 1) if c else (-1, 0) for c in charging]).fun
        )
    return best


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(-60, 30), min_size=2, max_size=5), st.floats(0.6, 1), st.sampled_from([0, 50, 100]))
def test_negative_prices_give_the_best_real_schedule(price, eta, soc):
    result, p_mw, e_mwh = trade(price, eta_charge=eta, eta_discharge=eta, soc_percent=soc, terminal="free")
    assert np.diff(np.r_[soc / 100, e_mwh]) == pytest.approx(np.where(p_mw > 0, p_mw * eta, p_mw / eta), abs=1e-6)
    assert result.cost == pytest.approx(best_by_enumeration(price, eta, soc / 100), abs=1e-4)


def test_negative_prices_behind_a_line():
    net = two_buses()
    gs.create_bes(net, 1, 1, 1, eta_charge=0.8, eta_discharge=0.8, soc_percent=100)
    result = gs.run_opf(net, prices([-50, -50]))
    assert result["storage", "p_mw"][0].tolist() == pytest.approx([-0.64, 1], abs=1e-5)
    assert result.direction_gap > 0


def test_a_must_run_surplus_that_only_a_loop_could_absorb():
    net = one_bus(min_p_mw=0)
    pp.create_sgen(net, 0, 0.1)
    gs.create_bes(net, 0, 5, 1, eta_charge=0.8, eta_discharge=0.8, soc_percent=100, terminal="free")
    with pytest.raises(gs.InfeasibleError, match=r"(?s)at once.*surplus of 0.1 MW"):
        gs.run_opf(net, prices([10, 10]))


def test_solving_twice_leaves_no_direction_held():
    net = one_bus()
    gs.create_bes(net, 0, 1, 1, eta_charge=0.8, soc_percent=100)
    problem = gs.build_opf(net, prices([-50, -50]))
    problem.solve()
    assert all(v.ub == 1 for v in (*problem["storage", "charge_mw"][0], *problem["storage", "discharge_mw"][0]))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_clock_change_days(day, hours):
    net = one_bus()
    pp.create_load(net, 0, 2)
    start = pd.Timestamp(day, tz="Europe/Berlin")
    times = pd.date_range(start, start + pd.DateOffset(days=1), freq="h", inclusive="left")
    result = gs.run_opf(net, {("load", "p_mw"): pd.DataFrame({0: np.arange(hours) + 1.0}, times)})
    assert result.cost == pytest.approx(30 * hours * (hours + 1) / 2)
    result.apply(net, f"{day} 23:00")
    assert net.load.p_mw[0] == hours


@pytest.mark.parametrize("load_mw", [0.005, 500])
def test_a_small_battery_beside_a_huge_stand_in_limit(load_mw):
    net = one_bus()
    pp.create_load(net, 0, load_mw)
    pp.create_poly_cost(net, pp.create_sgen(net, 0, 0, controllable=True, min_p_mw=0, max_p_mw=99999), "sgen", 1e4)
    gs.create_bes(net, 0, 0.001, 0.002, eta_charge=0.8, eta_discharge=0.8, soc_percent=100)
    result = gs.run_opf(net, prices([-500, -500]))
    assert result.cost == pytest.approx(-500 * (2 * load_mw + 0.00036), rel=1e-6)
    assert result.checks["battery_mwh"] < 1e-8


def test_power_that_a_profile_forces_beyond_the_capacity_is_located():
    net = one_bus()
    gs.create_bes(net, 0, 1, 1, soc_percent=0, terminal="free")
    with pytest.raises(gs.InfeasibleError, match="storage 0 at 2024-01-01 00:00:00: the level would be 1 MWh above"):
        gs.run_opf(net, {("storage", "min_p_mw"): series([1, -1, -1], "2h")})
