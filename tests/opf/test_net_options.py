"""The options in net.user_pf_options, and whatever else a net states, are followed or named."""

import copy
import inspect
import warnings

import numpy as np
import pandapower as pp
import pytest
from nets import one_bus, series, two_buses
from pandapower.control import DiscreteTapControl

import gridstore as gs

COMPARED = [("trafo", "loading_percent"), ("line", "p_from_mw"), ("ext_grid", "p_mw"), ("gen", "q_mvar")]


def two_feeds():
    """A load between two ext_grids, with a phase shifter, a warm line, and an sgen and a gen beyond their limits."""
    net = one_bus(vm_pu=1.04, va_degree=1)
    pp.create_buses(net, 3, 20)
    pp.create_transformer_from_parameters(net, 0, 1, 10, 20, 20, 1, 10, 200, 8, shift_degree=3)
    for ends in ((1, 2), (2, 3)):
        pp.create_line_from_parameters(net, *ends, 5, 0.2, 0.4, 10, 0.5, temperature_degree_celsius=80, alpha=0.004)
    pp.create_ext_grid(net, 3, vm_pu=1.03)
    pp.create_load(net, 2, 6, 1)
    pp.create_sgen(net, 2, 2, 1, scaling=0.5, max_p_mw=1, min_q_mvar=0, max_q_mvar=0.2)
    pp.create_gen(net, 2, 1, vm_pu=1.03, controllable=False, min_p_mw=2)
    return net


def figures(result):
    return [result[key].iat[0, 0] for key in COMPARED]


@pytest.mark.parametrize(
    "options",
    [
        {"calculate_voltage_angles": False},
        pytest.param({"trafo_loading": "power"}, marks=pytest.mark.conformance),
        pytest.param({"trafo_model": "pi"}, marks=pytest.mark.conformance),
        pytest.param({"consider_line_temperature": True}, marks=pytest.mark.conformance),
        pytest.param({"enforce_p_lims": True}, marks=pytest.mark.conformance),
        pytest.param({"enforce_q_lims": True}, marks=pytest.mark.conformance),
    ],
    ids=str,
)
def test_an_option_changes_the_result_as_it_changes_the_power_flow(options):
    net = two_feeds()
    plain = figures(gs.run_opf(net))
    pp.set_user_pf_options(net, **options)
    ours = figures(gs.run_opf(net))
    pp.runpp(net, numba=False)
    assert ours == pytest.approx([net[f"res_{table}"][column][0] for table, column in COMPARED], abs=1e-5)
    assert ours != pytest.approx(plain, abs=1e-3)


@pytest.mark.conformance
def test_angles_on_auto_are_those_of_the_power_flow():
    net = two_feeds()
    pp.set_user_pf_options(net, calculate_voltage_angles="auto")
    result = gs.run_opf(net)
    pp.runpp(net, numba=False)
    assert result["bus", "va_degree"].loc[0].tolist() == pytest.approx(net.res_bus.va_degree.tolist(), abs=1e-5)


def test_trafo_loading_says_what_a_limit_applies_to():
    net = one_bus(vm_pu=1.05)
    pp.create_transformer(net, 0, pp.create_bus(net, 0.4), "0.4 MVA 20/0.4 kV", max_loading_percent=100)
    pp.create_load(net, 1, 1)
    pp.set_user_pf_options(net, trafo_loading="power")
    result = gs.run_opf(net, shed_cost_per_mwh=500)
    assert np.hypot(result["trafo", "p_hv_mw"], result["trafo", "q_hv_mvar"]).at[0, 0] == pytest.approx(0.4)


@pytest.mark.conformance
def test_an_enforced_limit_does_not_cut_the_dispatch_that_was_applied():
    net = two_buses()
    gs.create_wind(net, 1, 2)
    pp.set_user_pf_options(net, enforce_p_lims=True)
    gs.run_opf(net, {("sgen", "max_p_mw"): series([3])}).apply(net)
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(-2, abs=0.01)


@pytest.fixture(scope="module")
def unmodelled():
    """A net with all that some option would bring into play. Tests change only the options of a shallow copy."""
    net = two_feeds()
    net.load["const_i_q_percent"] = 40.0
    net.ext_grid["free_angle"] = [False, True]
    net.trafo = net.trafo.assign(tap_side="hv", tap_pos=0, tap_neutral=0, tap_min=-2, tap_max=2, tap_step_percent=1)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    return net


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tdpf": True}, "tdpf=True"),
        ({"ac": False}, "ac=False.*formulation"),
        ({"distributed_slack": True}, "distributed_slack=True"),
        ({"voltage_depend_loads": True}, "voltage_depend_loads=True.*const_i_q_percent of load 0"),
        ({"run_control": True}, r"run_control=True.*controller 0 \(DiscreteTapControl\)"),
        ({"calculate_voltage_angles": False}, "calculate_voltage_angles=False.*ext_grid 1 has a free_angle"),
        ({"trafo_loading": "mva"}, "trafo_loading is 'mva'"),
        ({"trafo3w_losses": "core"}, "trafo3w_losses is 'core'"),
        ({"switch_rx_ratio": "2"}, "switch_rx_ratio is '2'"),
        ({"mode": "sc"}, "mode is 'sc'"),
        ({"trafo_modle": "pi"}, "'trafo_modle'.*Did you mean 'trafo_model'"),
    ],
)
def test_an_option_that_cannot_be_followed_is_refused(options, message, unmodelled):
    net = copy.copy(unmodelled)
    net.user_pf_options = options
    with pytest.raises(gs.InputError, match=message):
        gs.build_opf(net)


def test_options_that_change_nothing_are_accepted():
    net = two_buses()
    defaults = {name: each.default for name, each in inspect.signature(pp.runpp).parameters.items()}
    del defaults["net"], defaults["kwargs"]
    pp.set_user_pf_options(net, **defaults | {"distributed_slack": True, "run_control": True, "numba": False})
    assert gs.run_opf(net).cost == pytest.approx(30, rel=1e-3)


def test_voltage_dependent_loads_and_controllers_are_named_until_they_are_switched_off(unmodelled):
    net = copy.copy(unmodelled)
    with pytest.warns(gs.GridstoreWarning) as caught:
        gs.build_opf(net)
    loads, controllers = (str(each.message) for each in caught if each.category is gs.GridstoreWarning)
    assert "load 0 (const_i_q_percent)" in loads
    assert "controller 0 (DiscreteTapControl)" in controllers
    pp.set_user_pf_options(net, overwrite=True, voltage_depend_loads=False, run_control=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error", gs.GridstoreWarning)
        gs.build_opf(net)


@pytest.mark.conformance
def test_a_limit_that_has_no_flow_or_angle_to_apply_to_is_named():
    net = two_buses()
    pp.create_switch(net, 1, 0, "l", in_ka=0.1, max_loading_percent=100)
    with pytest.warns(gs.GridstoreWarning, match="max_loading_percent of switch 0 limits nothing"):
        gs.build_opf(net)
    buses = [pp.create_bus(net, kv) for kv in (110, 10)]
    pp.create_transformer3w(net, buses[0], 1, buses[1], "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["max_angle_degree"] = 10.0
    with pytest.raises(gs.InputError, match="trafo3w 0: max_angle_degree is 10"):
        gs.build_opf(net)
