"""Units without limits that share a bus do not pass power round between them."""

import pandapower as pp
import pyomo.environ as pyo
import pytest
from nets import stock, two_buses

import gridstore as gs


def gen_beside_ext_grid(**limits):
    net = two_buses(load_mw=2)
    net.load["q_mvar"] = 1.0
    pp.create_poly_cost(net, pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=1, **limits), "gen", 5)
    return net


def test_a_gen_with_one_limit_rests_beside_an_ext_grid_with_none():
    result = gs.run_opf(gen_beside_ext_grid(min_q_mvar=0.2))
    assert result["gen", "q_mvar"].at[0, 0] == pytest.approx(0.2)
    assert result["ext_grid", "q_mvar"].at[0, 0] == pytest.approx(0.8, abs=0.01)


@pytest.mark.conformance
def test_gens_without_limits_share_as_in_the_power_flow():
    net = gen_beside_ext_grid()
    pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=0)
    result = gs.run_opf(net)
    result.apply(net)
    pp.runpp(net, numba=False)
    for table in ("gen", "ext_grid"):
        assert result[table, "q_mvar"].loc[0].tolist() == pytest.approx(net[f"res_{table}"].q_mvar.tolist(), abs=1e-5)


def test_a_power_that_the_user_has_a_say_in_does_not_rest():
    problem = gs.build_opf(gen_beside_ext_grid())
    problem.solve()
    q_mvar = problem["ext_grid", "q_mvar"].at[0, 0]
    problem.model.wanted = pyo.Constraint(expr=q_mvar == 3)
    assert problem.solve()["ext_grid", "q_mvar"].at[0, 0] == pytest.approx(3)
    problem.model.wanted.deactivate()
    problem.model.objective.expr += (q_mvar + 2) ** 2
    assert problem.solve()["ext_grid", "q_mvar"].at[0, 0] == pytest.approx(-2, abs=1e-4)


@pytest.mark.conformance
def test_a_price_on_q_decides_who_supplies_it():
    net = gen_beside_ext_grid(min_q_mvar=0)
    net.ext_grid["min_q_mvar"] = 0.0
    net.poly_cost["cq1_eur_per_mvar"] = [3.0, 1.0]
    assert gs.run_opf(net)["gen", "q_mvar"].at[0, 0] == pytest.approx(1, abs=0.01)


@pytest.mark.conformance
@pytest.mark.parametrize(
    "add",
    [
        lambda net: pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=0, controllable=True),
        lambda net: pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=0, min_q_mvar=0, controllable=True),
        lambda net: pp.create_ext_grid(net, 0, net.ext_grid.vm_pu[0], min_p_mw=0, max_p_mw=0),
        lambda net: pp.create_storage(net, 0, 0, 1, controllable=True, min_p_mw=-1, max_p_mw=1),
        lambda net: pp.create_dcline(net, 0, 0, 0, 0, 0, 1, 1, max_p_mw=0),
    ],
)
def test_a_unit_that_adds_only_unlimited_q_to_an_unlimited_ext_grid_changes_nothing(add):
    net = stock("case30")
    net.ext_grid = net.ext_grid.drop(columns=["min_q_mvar", "max_q_mvar"])
    alone = gs.run_opf(net)
    add(net)
    result = gs.run_opf(net)
    assert result.cost == pytest.approx(alone.cost, rel=1e-7)
    assert result["ext_grid", "q_mvar"].abs().max(axis=None) <= abs(alone["ext_grid", "q_mvar"].at[0, 0]) + 1e-2
