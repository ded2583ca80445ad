"""What a net's columns mean: costs, limits and ramps, on cases worked by hand."""

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from nets import one_bus, prices, reference_day, series, two_buses

import gridstore as gs


@pytest.mark.parametrize(("controllable", "vm_pu"), [(False, 1.02), (True, 1.05)])
def test_ext_grid_voltage_is_pinned_unless_controllable(controllable, vm_pu):
    net = two_buses(5, price=None)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    net.ext_grid["vm_pu"], net.ext_grid["controllable"] = 1.02, controllable
    assert gs.run_opf(net)["bus", "vm_pu"].at[0, 0] == pytest.approx(vm_pu, abs=1e-6)


def test_fused_buses_keep_the_tightest_band_and_a_gen_without_limits_keeps_its_bus():
    net = two_buses(5)
    net.ext_grid["controllable"] = True
    pp.create_switch(net, 0, pp.create_bus(net, 20), "b")
    net.bus["max_vm_pu"] = [1.1, 1.1, 1.03]
    pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=0, max_vm_pu=np.nan)
    assert gs.run_opf(net)["bus", "vm_pu"].loc[0, [0, 2]].tolist() == pytest.approx([1.03, 1.03], abs=1e-6)


def test_a_voltage_that_runs_away_for_want_of_limits_is_pointed_out():
    net = two_buses(5)
    net.ext_grid["controllable"] = True
    with pytest.warns(gs.GridstoreWarning, match="has no voltage limit"):
        gs.run_opf(net)


@pytest.mark.parametrize("held", [{}, {"controllable": True, "min_p_mw": 2, "max_p_mw": 2}])
def test_a_load_pays_its_polynomial(held):
    net = one_bus(price=None)
    pp.create_poly_cost(net, pp.create_load(net, 0, 2, **held), "load", 3, cp0_eur=5, cp2_eur_per_mw2=7)
    assert gs.run_opf(net).cost == pytest.approx(39)


def test_a_cost_stays_on_its_own_sgen():
    net = one_bus(min_p_mw=0)
    pp.create_load(net, 0, 5)
    pp.create_poly_cost(net, pp.create_sgen(net, 0, 1), "sgen", 100)
    pp.create_sgen(net, 0, 0, controllable=True, min_p_mw=0, max_p_mw=3)
    result = gs.run_opf(net)
    assert result["sgen", "p_mw"].loc[0].tolist() == pytest.approx([1, 3])
    assert result.costs.loc[0].to_dict() == pytest.approx({"ext_grid": 30, "sgen": 100})


@pytest.mark.parametrize(("load_mw", "cost", "price"), [(1, 30, 30), (-1, -10, 10), (7, 210, 30)])
def test_piecewise_cost(load_mw, cost, price):
    net = one_bus(price=None)
    pp.create_pwl_cost(net, 0, "ext_grid", [[-5, 0, 10], [0, 5, 30]])
    pp.create_load(net, 0, load_mw)
    result = gs.run_opf(net)
    assert (result.cost, result["bus", "lam_p"].at[0, 0]) == pytest.approx((cost, price))


def test_mixed_costs_and_the_breakdown_match_the_objective():
    net = one_bus(price=0)
    net.poly_cost["cp2_eur_per_mw2"] = 5.0
    load = pp.create_load(net, 0, 0, controllable=True, min_p_mw=0, max_p_mw=9)
    pp.create_pwl_cost(net, load, "load", [[0, 2, -100], [2, 9, -35]])
    problem = gs.build_opf(net, prices([0, 0], "30min"))
    result = problem.solve()
    assert result["load", "p_mw"].iat[0, 0] == pytest.approx(3.5)
    assert result.cost == pytest.approx(5 * 3.5**2 - 200 - 35 * 1.5)
    assert pyo.value(problem.model.objective) == pytest.approx(result.cost)


def test_curtailment_has_its_price():
    net = one_bus()
    gs.create_wind(net, 0, 4, curtailment_cost_per_mwh=10)
    result = gs.run_opf(net, prices([-5, -20]) | {("sgen", "max_p_mw"): series([2, 3])})
    assert result["sgen", "curtailed_mw"][0].tolist() == pytest.approx([0, 3], abs=1e-6)
    assert result.costs.sum().to_dict() == pytest.approx({"ext_grid": 10, "curtailment": 30})


def test_ramps_follow_the_step_length():
    net = one_bus(min_p_mw=0)
    for ramp, price in ((5, 1), (np.nan, 2)):
        gen = pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=20, ramp_mw_per_h=ramp)
        pp.create_poly_cost(net, gen, "gen", price)
    pp.create_load(net, 0, 0)
    p_mw = gs.run_opf(net, {("load", "p_mw"): series([1, 10, 10], "15min")})["gen", "p_mw"]
    assert p_mw.to_numpy() == pytest.approx(np.array([[1, 0], [2.25, 7.75], [3.5, 6.5]]), abs=1e-5)


@pytest.mark.parametrize(("branch_limit", "mva"), [(None, 4 * 1.05), ("mva", 4)])
def test_a_rating_limits_current_or_mva(branch_limit, mva):
    net = two_buses(10, max_mva=2)
    net.line[["parallel", "df", "max_loading_percent"]] = 2, 0.8, 125.0
    net.ext_grid["vm_pu"] = 1.05
    result = gs.run_opf(net, branch_limit=branch_limit, shed_cost_per_mwh=500)
    assert np.hypot(result["line", "p_from_mw"], result["line", "q_from_mvar"]).at[0, 0] == pytest.approx(mva)
    assert result["line", "loading_percent"].at[0, 0] == pytest.approx(125)


@pytest.mark.parametrize("change", [{"max_i_ka": 0.0}, {"max_i_ka": np.nan}, {"max_loading_percent": np.nan}])
def test_an_empty_rating_is_no_limit(change):
    net = two_buses(10, max_mva=2)
    net.line = net.line.assign(**change)
    assert gs.run_opf(net)["line", "p_to_mw"].at[0, 0] == pytest.approx(-10)


def test_angle_limit():
    net = two_buses(10)
    net.line["max_angle_degree"] = 0.1
    result = gs.run_opf(net, formulation="dc", shed_cost_per_mwh=500)
    assert result["load", "p_mw"].at[0, 0] == pytest.approx(np.radians(0.1) * 400 / 0.1)


@pytest.mark.parametrize("formulation", ["ac", "dc"])
def test_an_overloaded_line_is_named_with_its_step_and_shortfall(formulation):
    profiles = {("load", "p_mw"): series([1, 3, 1], "h")}
    with pytest.raises(gs.InfeasibleError, match=r"line 0 at 2024-01-01 01:00:00.*shortfall of 1") as caught:
        gs.run_opf(two_buses(max_mva=2), profiles, formulation=formulation)
    assert caught.value.violations.amount.tolist() == pytest.approx([1], abs=0.01)


def test_too_little_generation_is_a_shortfall():
    net = one_bus(max_p_mw=2)
    pp.create_load(net, 0, 5)
    with pytest.raises(gs.InfeasibleError, match=r"(?s)bus 0 at step 0: a shortfall of 3 MW.*shed_cost_per_mwh"):
        gs.run_opf(net)


def test_an_unreachable_target_level_is_named():
    net = one_bus()
    gs.create_bes(net, 0, 1, 10, soc_percent=0, terminal="target", terminal_soc_percent=50)
    with pytest.raises(gs.InfeasibleError, match="storage 0 at step 1: the level would be 3 MWh below"):
        gs.run_opf(net, prices([1, 2]))


def test_a_load_behind_an_open_switch_is_reported_unserved():
    net = two_buses()
    pp.create_switch(net, 1, 0, "l", closed=False)
    with pytest.warns(gs.GridstoreWarning, match=r"load 0.* 1 MW of load is unserved"):
        result = gs.run_opf(net, shed_cost_per_mwh=900)
    assert result["load", "shed_mw"].at[0, 0] == 1
    assert result.cost == pytest.approx(900)


def test_limitless_trade_is_explained():
    net = one_bus()
    pp.create_poly_cost(net, pp.create_gen(net, 0, 0), "gen", 10)
    with pytest.raises(gs.SolverError, match="max_p_mw"):
        gs.run_opf(net)


def test_own_constraints_and_objective():
    problem = gs.build_opf(*reference_day())
    flow = problem["line", "p_from_mw"].at[13, 0]
    problem.model.cap = pyo.Constraint(expr=pyo.sqrt(flow**2 + 1) <= np.hypot(50, 1))
    cheapest = problem.solve()
    assert cheapest["line", "p_from_mw"].at[13, 0] == pytest.approx(50)

    problem.model.objective.deactivate()
    problem.model.exported = pyo.Objective(expr=sum(problem["gen", "p_mw"][1]), sense=pyo.maximize)
    other = problem.solve()
    assert other["gen", "p_mw"][1].sum() > cheapest["gen", "p_mw"][1].sum() + 100
    assert other.cost > cheapest.cost


def test_an_impossible_constraint_of_ones_own_is_named():
    problem = gs.build_opf(two_buses())
    problem.model.too_much = pyo.Constraint(expr=problem["ext_grid", "p_mw"].at[0, 0] <= 0.5)
    with pytest.raises(gs.InfeasibleError, match="too_much"):
        problem.solve()


@pytest.mark.parametrize(
    ("tamper", "check"),
    [
        (lambda model: model.flow_limit.deactivate(), "loading_share at line 0"),
        (lambda model: model.balance_p[1, 0].deactivate(), "balance_mva at bus 1"),
        (lambda model: model.storage[0].balance.deactivate(), "battery_mwh at storage 0"),
    ],
)
def test_the_physics_check_does_not_trust_the_model(tamper, check):
    net = two_buses(3, max_mva=2)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    gs.create_bes(net, 1, 1, 0.1, terminal="free")
    problem = gs.build_opf(net, shed_cost_per_mwh=500)
    tamper(problem.model)
    with pytest.raises(gs.SolverError, match=check):
        problem.solve()


def test_options_and_logs_pass_through(capfd):
    gs.run_opf(two_buses())
    assert capfd.readouterr() == ("", "")
    gs.run_opf(two_buses(), log=True)
    assert "Optimal Solution Found" in capfd.readouterr().out
    with pytest.raises(gs.SolverError, match="Maximum_Iterations_Exceeded"):
        gs.run_opf(*reference_day(), solver_options={"max_iter": 1})
    with pytest.raises(gs.InputError, match="max_itre"):
        gs.run_opf(two_buses(), solver_options={"max_itre": 1})
