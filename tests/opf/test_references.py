"""Every ext_grid and slack gen holds its angle, as in pandapower's power flow."""

import copy

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import one_bus, series

import gridstore as gs

pytestmark = pytest.mark.filterwarnings("error::gridstore.GridstoreWarning")


def fed_from_both_ends(shift_degree=0):
    """ext_grid 0, a line, a load, a line five times as long, a transformer, and bus 3 for a second source."""
    net = one_bus()
    pp.create_buses(net, 3, 20)
    for ends, km in (((0, 1), 1), ((1, 2), 5)):
        pp.create_line_from_parameters(net, *ends, km, 0.1, 0.4, 0, 0.3)
    pp.create_transformer_from_parameters(net, 2, 3, 40, 20, 20, 0.3, 10, 0, 0, shift_degree)
    pp.create_load(net, 1, 6)
    return net


def add_cheap_ext_grid(net, bus=3, **columns):
    pp.create_poly_cost(net, pp.create_ext_grid(net, bus, **columns), "ext_grid", 10)


def assert_same_flows(result, net, run=pp.runpp):
    run(net, numba=False)
    assert result["line", "p_from_mw"].loc[0].tolist() == pytest.approx(net.res_line.p_from_mw.tolist(), abs=1e-5)


@pytest.mark.conformance
@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    first=st.floats(-170, 170), lead=st.floats(-2, 2), shift=st.sampled_from([0, 150, 330]), turns=st.integers(-1, 1)
)
def test_two_ext_grids_share_the_load_as_in_the_power_flow(first, lead, shift, turns):
    net = fed_from_both_ends(shift)
    net.ext_grid["va_degree"] = first
    add_cheap_ext_grid(net, va_degree=first - shift + lead + 360 * turns)
    untouched = copy.deepcopy(net)
    results = {formulation: gs.run_opf(net, formulation=formulation) for formulation in ("ac", "dc")}
    results["ac"].apply(net)
    assert net.ext_grid.va_degree.equals(untouched.ext_grid.va_degree)

    # pandapower's DC power flow, which also starts its AC one, needs both angles in one turn.
    untouched.ext_grid.loc[1, "va_degree"] -= 360 * turns
    assert_same_flows(results["ac"], untouched)
    assert_same_flows(results["dc"], untouched, pp.rundcpp)


def test_the_impedances_and_not_the_prices_split_the_load():
    net = fed_from_both_ends()
    add_cheap_ext_grid(net)
    # The reactances are 0.4 Ω one way, and 2 Ω and the transformer's 1 Ω the other.
    supply_mw = gs.run_opf(net, formulation="dc")["ext_grid", "p_mw"]
    assert supply_mw.at[0, 1] == pytest.approx(6 * 0.4 / 3.4, rel=1e-3)


def test_a_slack_gen_is_held_at_zero_and_stays_a_slack():
    net = fed_from_both_ends()
    net.ext_grid["va_degree"] = 0.5
    pp.create_poly_cost(net, pp.create_gen(net, 3, 0, slack=True, min_vm_pu=0.99, max_vm_pu=1.01), "gen", 10)
    result = gs.run_opf(net)
    assert result["bus", "va_degree"].loc[0, [0, 3]].tolist() == pytest.approx([0.5, 0])
    result.apply(net)
    assert net.gen.slack[0]
    assert_same_flows(result, net)


@pytest.mark.parametrize(
    ("free", "held"), [([True, False], 1), pytest.param([True, True], 0, marks=pytest.mark.conformance)]
)
def test_a_free_angle_lets_the_cheap_source_serve_all_and_an_island_keeps_a_reference(free, held):
    net = fed_from_both_ends()
    add_cheap_ext_grid(net, va_degree=7)
    net.ext_grid = net.ext_grid.assign(free_angle=free, min_p_mw=0.0)
    held_degree = net.ext_grid.va_degree[held]
    result = gs.run_opf(net)
    assert result["ext_grid", "p_mw"].at[0, 0] == pytest.approx(0, abs=1e-6)
    assert result["ext_grid", "va_degree"].at[0, held] == pytest.approx(held_degree)
    result.apply(net)
    assert net.ext_grid.va_degree[held] == held_degree
    assert_same_flows(result, net)


def test_references_on_one_fused_bus_must_agree():
    net = fed_from_both_ends()
    net.ext_grid = net.ext_grid.assign(va_degree=5.0, min_p_mw=0.0)
    beside = pp.create_bus(net, 20)
    pp.create_switch(net, 0, beside, "b")
    pp.create_gen(net, beside, 0, slack=True, min_p_mw=0, max_p_mw=0, min_q_mvar=0, max_q_mvar=0)
    add_cheap_ext_grid(net, beside, va_degree=6, min_q_mvar=0, max_q_mvar=0)
    with pytest.raises(gs.InputError, match=r"ext_grid 0 and ext_grid 1 .* different va_degree: 5 and 6"):
        gs.build_opf(net)
    net.ext_grid.loc[1, "va_degree"] = 5.0
    assert gs.run_opf(net)["bus", "va_degree"].at[0, beside] == pytest.approx(5)


def test_a_reference_that_overlooks_a_vector_group_is_pointed_out():
    net = fed_from_both_ends(150)
    add_cheap_ext_grid(net)
    with pytest.warns(gs.GridstoreWarning, match=r"ext_grid 1 is held at 0°.*ext_grid 0.* -150°.*free_angle"):
        gs.build_opf(net)


def test_a_gen_is_freed_by_its_slack_column():
    net = fed_from_both_ends()
    pp.create_gen(net, 3, 0, slack=True, free_angle=True)
    with pytest.raises(gs.InputError, match=r"gen 0: free_angle .* set slack to False"):
        gs.build_opf(net)


def test_the_physics_check_sees_a_reference_that_has_moved():
    net = fed_from_both_ends()
    add_cheap_ext_grid(net)
    problem = gs.build_opf(net)
    problem.model.va_rad[3, 0].bounds = 0.01, 0.01
    with pytest.raises(gs.SolverError, match="angle_rad at bus 3"):
        problem.solve()


@pytest.mark.conformance
def test_a_checkpoint_tells_a_free_angle_from_a_held_one(tmp_path):
    net = fed_from_both_ends()
    add_cheap_ext_grid(net, max_p_mw=6)
    profiles = {("load", "p_mw"): series([6])}
    cost = gs.run_opf(net, profiles, checkpoint=tmp_path, workers=1).cost
    net.ext_grid["free_angle"] = False
    assert gs.run_opf(net, profiles, checkpoint=tmp_path, workers=1).cost == cost
    net.ext_grid["free_angle"] = True
    with pytest.raises(gs.InputError, match="checkpoint"):
        gs.run_opf(net, profiles, checkpoint=tmp_path, workers=1)


@pytest.mark.conformance
def test_curtailment_on_a_simbench_hv_grid_holds_in_the_power_flow():
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net("1-HV-mixed--0-no_sw")
    net.line["max_loading_percent"] = 60.0
    net.load["scaling"] = 0.3
    available_mw = net.sgen.p_mw
    net.sgen = net.sgen.assign(controllable=True, min_p_mw=0.0, max_p_mw=available_mw, min_q_mvar=0.0, max_q_mvar=0.0)
    for index in net.ext_grid.index:
        pp.create_poly_cost(net, index, "ext_grid", 30)
    result = gs.run_opf(net)
    assert result["sgen", "curtailed_mw"].loc[0].sum() > 1

    # Only the dispatch goes into the net, so that nothing can move a reference.
    net.sgen["p_mw"] = result["sgen", "p_mw"].loc[0]
    assert_same_flows(result, net)
    assert np.nanmax(net.res_line.loading_percent) == pytest.approx(60, abs=1e-3)
