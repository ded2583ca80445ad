"""Whole days, against values from an independent model."""

import copy

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from nets import reference_day, stock
from pandapower.toolbox import nets_equal

import gridstore as gs


def test_case14_for_one_hour():
    assert gs.run_opf(stock("case14")).cost == pytest.approx(8081.53, abs=0.01)


@pytest.mark.parametrize(("day", "cost"), [(("case14",), 91_695.36), (("case118", 850, 800, 2000), 1_689_795.87)])
def test_reference_day(day, cost):
    result = gs.run_opf(*reference_day(*day))
    assert result.cost == pytest.approx(cost, rel=1e-5)
    assert result.costs.to_numpy().sum() == pytest.approx(cost, rel=1e-5)


def test_a_solve_leaves_net_and_profiles_alone():
    net, profiles = reference_day()
    before, frames = copy.deepcopy(net), copy.deepcopy(profiles)
    gs.run_opf(net, profiles)
    assert nets_equal(net, before)
    assert list(net) == list(before)
    assert net._pd2ppc_lookups == before._pd2ppc_lookups
    assert all(frames[key].equals(profiles[key]) for key in frames)


def test_json_round_trip_keeps_the_cost():
    net, profiles = reference_day()
    gs.create_bes(net, 3, 5, 10, terminal="value", terminal_price_per_mwh=20, sn_mva=6, min_p_mw=-3)
    again = pp.from_json_string(pp.to_json(net))
    assert gs.run_opf(again, profiles).cost == pytest.approx(gs.run_opf(net, profiles).cost, rel=1e-9)


def test_pinned_slack_voltage_is_diagnosed():
    net, profiles = reference_day()
    net.ext_grid["controllable"] = False
    with pytest.raises(gs.InfeasibleError, match=r"net.ext_grid\['controllable'\] = True") as caught:
        gs.run_opf(net, profiles)
    violations = caught.value.violations
    load_mw = profiles["load", "p_mw"].sum(axis=1)
    assert (load_mw[violations.time] < load_mw.median()).all()
    assert set(violations.limit) <= {"reactive", "voltage"}


def test_a_large_battery_may_not_solve_the_pinned_day_by_burning_energy():
    net, profiles = reference_day(max_p_mw=800, max_e_mwh=100)
    net.storage[["eta_charge", "eta_discharge"]] = 0.85
    net.ext_grid["controllable"] = False
    with pytest.raises(gs.InfeasibleError, match="charges and discharges at once"):
        gs.run_opf(net, profiles)


@pytest.mark.parametrize(("bus", "step"), [(3, 2), (9, 13)])
def test_prices_are_finite_differences_of_cost(bus, step):
    net, profiles = reference_day()
    hours = np.r_[0, np.cumsum(np.tile([0.25, 2.0, 1.0], 8))[:-1]]
    profiles = {key: frame.set_axis(hours) for key, frame in profiles.items()}
    result = gs.run_opf(net, profiles)
    load = net.load.index[net.load.bus == bus][0]
    for column, price in (("p_mw", "lam_p"), ("q_mvar", "lam_q")):
        costs = []
        for change in (-0.05, 0.05):
            moved = copy.deepcopy(profiles)
            moved["load", column].loc[hours[step], load] += change
            costs.append(gs.run_opf(net, moved).cost)
        slope = (costs[1] - costs[0]) / 0.1 / result.step_h.iloc[step]
        assert result["bus", price][bus].iloc[step] == pytest.approx(slope, abs=2e-3)


def test_base_power_changes_nothing():
    net, profiles = reference_day()
    result = gs.run_opf(net, profiles)
    net.sn_mva = 0.1
    assert np.allclose(gs.run_opf(net, profiles)["bus", "lam_p"], result["bus", "lam_p"], atol=1e-5)


def test_dc_matches_pandapower_under_congestion():
    net = stock("case30")
    net.line["max_loading_percent"] = 75.0
    result = gs.run_opf(net, formulation="dc")
    pp.rundcopp(net)
    assert result["line", "loading_percent"].max(axis=None) == pytest.approx(75)
    assert result.cost == pytest.approx(net.res_cost, rel=1e-6)
    assert np.allclose(result["bus", "lam_p"].iloc[0], net.res_bus.lam_p, atol=1e-3)
    assert np.allclose(result["line", "p_from_mw"].iloc[0], net.res_line.p_from_mw, atol=1e-3)


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
def test_other_solvers_agree_on_dc(solver):
    net, profiles = reference_day()
    net.poly_cost["cp2_eur_per_mw2"] = 0.0
    net.poly_cost["cp1_eur_per_mw"] = [20.0, 25, 40, 41, 42]
    net.ext_grid["max_p_mw"] = 110.0
    ours = gs.run_opf(net, profiles, formulation="dc")
    theirs = gs.run_opf(net, profiles, formulation="dc", solver=pyo.SolverFactory(solver) if "_" in solver else solver)
    assert theirs.cost == pytest.approx(ours.cost, rel=1e-7)
    assert np.allclose(theirs["bus", "lam_p"], ours["bus", "lam_p"], atol=1e-3)


@pytest.mark.conformance
@pytest.mark.parametrize("day", [("case14",), ("case118", 850, 800, 2000)])
def test_cyipopt_gives_the_same_costs_and_prices(day):
    default, other = (gs.run_opf(*reference_day(*day), solver=solver) for solver in ("ipopt", "cyipopt"))
    assert other.cost == pytest.approx(default.cost, rel=1e-8)
    assert np.allclose(other["bus", "lam_p"], default["bus", "lam_p"], atol=1e-4)
