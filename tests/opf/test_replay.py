"""pandapower's power flow on our set points must give our results."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import one_bus, reference_day, series, stock, two_buses

import gridstore as gs

BRANCHES = ("line", "trafo", "trafo3w", "impedance", "dcline")
INJECTIONS = ("ext_grid", "gen", "sgen", "load", "storage", "shunt", "ward", "xward", "motor")


def assert_replays(net, result, time=0):
    result.apply(net, time)
    pp.runpp(net, voltage_depend_loads=False, numba=False, tolerance_mva=1e-9)
    compared = 0
    for table, column in result:
        theirs = net[f"res_{table}"]
        if (table in (*BRANCHES, *INJECTIONS) and column in theirs) or (table, column[:2]) in (
            ("bus", "vm"),
            ("bus", "va"),
        ):
            ours, theirs = result[table, column].loc[time], theirs[column].astype(float)
            gap = (ours - theirs)[theirs.notna() & net[table].in_service]
            assert (gap.abs() < (1e-6 if column.startswith("vm_") else 1e-4)).all(), (table, column, gap.abs().max())
            compared += 1
    assert compared > 4


@pytest.mark.parametrize(
    "name",
    [
        ("example_multivoltage",),
        ("mv_oberrhein",),
        ("mv_oberrhein", "generation"),
        ("create_cigre_network_hv",),
        ("create_cigre_network_mv", "all"),
        ("create_cigre_network_lv",),
    ],
    ids=" ".join,
)
def test_stock_nets_with_wind_and_a_battery(name):
    net = stock(*name)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.85, 1.12
    for index in net.ext_grid.index:
        pp.create_poly_cost(net, index, "ext_grid", 30)
    for index in net.gen.index:
        net.gen.loc[index, ["min_p_mw", "max_p_mw"]] = 0, net.gen.p_mw[index] * 1.1
        pp.create_poly_cost(net, index, "gen", 10)
    if "generation" in name:
        net.sgen = net.sgen.assign(
            controllable=True, min_p_mw=0.0, max_p_mw=net.sgen.p_mw * 3, min_q_mvar=0.0, max_q_mvar=0.0
        )
        net.line["max_loading_percent"] = 60.0
    load = net.load.p_mw.idxmax()
    bus, size_mw = net.load.bus[load], net.load.p_mw[load] / 4
    gs.create_wind(net, bus, size_mw, sn_mva=size_mw * 1.1)
    gs.create_bes(net, bus, size_mw, size_mw, eta_charge=0.9, soc_percent=0)
    profiles = {
        ("poly_cost", "cp1_eur_per_mw"): series([15, 50]),
        ("load", "scaling"): pd.DataFrame(np.outer([0.8, 1], net.load.scaling), columns=net.load.index),
    }
    result = gs.run_opf(net, profiles)
    if "generation" in name:
        assert result["sgen", "curtailed_mw"].to_numpy().sum() > 1
        assert result["line", "loading_percent"].max(axis=None) == pytest.approx(60)
    for time in (0, 1):
        assert_replays(net, result, time)


def test_reference_day_and_its_bus_powers():
    net, profiles = reference_day()
    result = gs.run_opf(net, profiles)
    assert_replays(net, result, 13)
    assert np.allclose(result["bus", "p_mw"].loc[13], net.res_bus.p_mw, atol=1e-5)
    assert result.losses_mw[13] == pytest.approx(-net.res_bus.p_mw.sum(), abs=1e-5)


def test_a_150_degree_vector_group():
    net = one_bus()
    pp.create_transformer(net, 0, pp.create_bus(net, 0.4), "0.4 MVA 20/0.4 kV")
    pp.create_load(net, 1, 0.01)
    result = gs.run_opf(net)
    assert result["bus", "va_degree"].at[0, 1] == pytest.approx(-150, abs=0.2)
    assert_replays(net, result)
    flow = gs.run_opf(net, formulation="dc")["trafo", "p_hv_mw"]
    assert flow.at[0, 0] == pytest.approx(0.01)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    tap=st.integers(-2, 2), shift=st.sampled_from([0, 30, 150, 330]), back=st.floats(0.5, 2), kv=st.floats(0.38, 0.42)
)
def test_iron_losses_taps_and_asymmetric_impedances(tap, shift, back, kv):
    net = one_bus(va_degree=7)
    pp.create_buses(net, 2, 0.4)
    taps = {"tap_side": "lv", "tap_neutral": 0, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 0, 1, 1, 21, kv, 1, 6, 10, 1.5, shift, tap_pos=tap, df=0.9, **taps)
    pp.create_impedance(net, 1, 2, 0.01, 0.02, 1, rtf_pu=0.01 * back, xtf_pu=0.03, bf_pu=0.01, bt_pu=0.02)
    pp.create_load(net, 2, 0.2, 0.1)
    assert_replays(net, gs.run_opf(net))


def test_every_other_element_with_odd_labels():
    net = stock()
    a, b, c, d, off, e = (pp.create_bus(net, 20, index=index) for index in (900, 4, 77, 12, 5, 31))
    net.bus.loc[off, "in_service"] = False
    pp.create_ext_grid(net, a, vm_pu=1.01, index=8)
    for index, ends in {9: (a, b), 2: (b, c), 40: (c, off), 41: (a, c), 42: (a, b)}.items():
        pp.create_line(net, *ends, 2, "NA2XS2Y 1x240 RM/25 12/20 kV", index=index, in_service=index != 42)
    pp.create_switch(net, c, 41, "l", closed=False)
    pp.create_switch(net, a, 42, "l", closed=False)
    pp.create_switch(net, c, d, "b", z_ohm=0.5)
    pp.create_switch(net, d, e, "b")
    pp.create_motor(net, b, 0.3, 0.85, efficiency_percent=90, loading_percent=70, scaling=0.9)
    pp.create_ward(net, c, 0.1, 0.05, 0.2, 0.1)
    pp.create_xward(net, c, 0.1, 0.05, 0.2, 0.1, 1, 20, 1.0, index=3)
    pp.create_shunt(net, e, -0.3, 0.01, vn_kv=21, step=2, max_step=2)
    pp.create_asymmetric_load(net, d, 0.1, 0.2, 0.05, 0.01)
    pp.create_asymmetric_sgen(net, d, 0.02, 0.0, 0.05)
    pp.create_gen(net, b, 1.0, vm_pu=1.008, scaling=0.5, controllable=False, index=6)
    pp.create_storage(net, d, 0.2, 1, scaling=2)
    pp.create_load(net, e, 1, scaling=3, controllable=True, min_p_mw=0.4, max_p_mw=2, min_q_mvar=0, max_q_mvar=0)
    pp.create_load(net, off, 5, in_service=False)
    result = gs.run_opf(net)
    assert result["gen", "p_mw"].at[0, 6] == pytest.approx(0.5)
    assert result["load", "p_mw"].loc[0].tolist() == pytest.approx([0.4, 0], abs=1e-6)
    assert_replays(net, result)


def test_bus_labels_may_be_huge():
    net = stock()
    a, b = (pp.create_bus(net, 20, index=index) for index in (4 * 10**9, 3))
    pp.create_ext_grid(net, a)
    pp.create_line_from_parameters(net, a, b, 1, 0.1, 0.1, 0, 1)
    pp.create_load(net, b, 1.0)
    assert gs.run_opf(net)["bus", "vm_pu"].at[0, b] == pytest.approx(1 - 0.1 / 400, abs=1e-6)


@pytest.mark.parametrize("direction", [1, -1])
def test_two_islands_and_a_dc_line(direction):
    net = two_buses(price=30 - 20 * direction)
    far = pp.create_bus(net, 20)
    pp.create_gen(net, far, 0, slack=True, min_vm_pu=0.98, max_vm_pu=1.02)
    pp.create_poly_cost(net, 0, "gen", 30)
    pp.create_load(net, far, 3)
    limits = {f"{m}_q_{end}_mvar": q for m, q in (("min", -0.1), ("max", 0.3)) for end in ("from", "to")}
    pp.create_dcline(net, 1, far, 0.1 * direction, 2, 0.05, 1, 1, max_p_mw=2, **limits)
    result = gs.run_opf(net)
    sent, received = (result["dcline", f"p_{end}_mw"].at[0, 0] for end in ("from", "to")[::direction])
    assert (sent, received) == pytest.approx((2, -(2 * 0.98 - 0.05)))
    result.apply(net)
    pp.runpp(net, numba=False)
    assert np.allclose(net.res_bus.vm_pu, result["bus", "vm_pu"].loc[0], atol=1e-8)
    assert net.res_gen.p_mw[0] == pytest.approx(result["gen", "p_mw"].at[0, 0], abs=1e-6)
    assert net.res_dcline.q_from_mvar[0] == pytest.approx(result["dcline", "q_from_mvar"].at[0, 0], abs=1e-5)


def test_an_ext_grid_with_a_free_angle_trades_up_to_the_line_limit():
    net = two_buses(max_mva=4)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 1), "ext_grid", 50)
    net.ext_grid["free_angle"] = [False, True]
    # pandapower skips the power flow, and the angles, of a net that has only slack buses.
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 20), 1, 0.1, 0.1, 0, 1)
    result = gs.run_opf(net)
    assert result["line", "loading_percent"].at[0, 0] == pytest.approx(100)
    assert_replays(net, result)


def test_shed_load_replays():
    net = two_buses(load_mw=2, max_mva=1)
    net.load[["q_mvar", "scaling"]] = 1.5, 2.0
    result = gs.run_opf(net, shed_cost_per_mwh=1000)
    assert result["load", "q_mvar"].at[0, 0] / result["load", "p_mw"].at[0, 0] == pytest.approx(0.75)
    assert result["load", "shed_mw"].at[0, 0] == pytest.approx(4 - 0.8, abs=1e-3)
    assert result.costs.at[0, "shedding"] == pytest.approx(3200, abs=1)
    assert_replays(net, result)


def test_tables_edited_by_hand_mean_the_same():
    net = stock("example_multivoltage")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.85, 1.12
    cost = gs.run_opf(net).cost
    net.switch = net.switch.drop(columns="z_ohm").astype({"closed": "boolean"})
    net.switch.loc[net.switch.closed.idxmax(), "closed"] = pd.NA
    for table in ("bus", "line", "trafo", "trafo3w", "load", "gen", "ext_grid", "xward"):
        net[table] = net[table].astype(object)
    net.bus.loc[3, "in_service"] = None
    assert gs.run_opf(net).cost == pytest.approx(cost)


@pytest.mark.parametrize("count", [1_200, pytest.param(20_000, marks=pytest.mark.conformance)])
def test_a_long_chain_of_closed_switches_is_one_bus(count):
    net = two_buses()
    cost = gs.run_opf(net).cost
    chain = [1, *pp.create_buses(net, count, 20)]
    pp.create_switches(net, chain[:-1], chain[1:], "b")
    net.load["bus"] = chain[-1]
    result = gs.run_opf(net)
    assert result.cost == pytest.approx(cost)
    assert result["bus", "vm_pu"].loc[0, chain].nunique() == 1
