"""Bad input is refused by name before a solver starts."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import prices, series, two_buses

import gridstore as gs

LOAD, WIND = ("load", "p_mw"), ("sgen", "max_p_mw")


def dated(year, **kwargs):
    return pd.DataFrame({0: [1.0, 2.0]}, pd.date_range(str(year), periods=2, freq="h", **kwargs))


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        ({LOAD: dated(2018), WIND: dated(2019)}, r"'sgen', 'max_p_mw'.*2019-01-01.*'load', 'p_mw'.*2018-01-01"),
        ({LOAD: dated(2018), WIND: dated(2018, tz="UTC")}, "has a time zone"),
        ({LOAD: series([1, 2]), WIND: series([1, 2, 3])}, r"'load', 'p_mw'\) lacks the time 2"),
        ({LOAD: series([1, np.nan], "h")}, r"'load', 'p_mw'.*nan for load 0 at 2024-01-01 01:00"),
        ({LOAD: pd.DataFrame({0: [1, "1,5"]})}, "1,5 for load 0 at step 1"),
        ({LOAD: dated(2018).iloc[::-1]}, "times must increase"),
        ({LOAD: dated(2018).rename(index=str)}, "pd.to_datetime"),
        ({LOAD: series([1]).iloc[:0]}, "no time steps"),
        ({LOAD: series([1], element=7)}, "column 7"),
        ({LOAD: series([1], element="0")}, "labels are text"),
        ({LOAD: series([1])[0]}, "must be a DataFrame"),
        ({("sgen", "p_mw"): series([1])}, r"sgen 0.*\('sgen', 'max_p_mw'\)"),
        ({("ext_grid", "p_mw"): series([1])}, r"\('ext_grid', 'max_p_mw'\)"),
        ({("load", "max_p_mw"): series([1])}, r"not controllable: give \('load', 'p_mw'\)"),
        ({("load", "pmw"): series([1])}, "Did you mean 'p_mw'"),
        ({("loads", "p_mw"): series([1])}, "Did you mean 'load'"),
        ({("line", "in_service"): series([0])}, "cannot take effect on line 0"),
        ({("line", "max_loading_percent"): series([100, 0])}, "line 0: max_loading_percent is 0 at step 1"),
        ({("line", "max_i_ka"): series([1])}, "must be set for max_i_ka to limit"),
        ({WIND: series([1, -1])}, "sgen 0: max_p_mw is -1 at step 1"),
    ],
)
def test_profiles(profiles, message):
    net = two_buses()
    gs.create_wind(net, 1, 2)
    with pytest.raises(gs.InputError, match=message):
        gs.build_opf(net, profiles)


def test_empty_frames_and_other_zones_are_accepted():
    hours = dated(2018, tz="UTC")
    profiles = {("gen", "p_mw"): pd.DataFrame(), LOAD: hours, ("load", "q_mvar"): hours.tz_convert("Asia/Tokyo")}
    assert gs.run_opf(two_buses(), profiles)["load", "q_mvar"][0].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("bus", "vn_kv", 0.0, "bus 0: vn_kv is 0"),
        ("line", "x_ohm_per_km", np.nan, "line 0: x_ohm_per_km is nan"),
        ("line", ["r_ohm_per_km", "x_ohm_per_km"], 0.0, "line 0: its impedance is zero"),
        ("line", "to_bus", 9, "line 0: to_bus is 9"),
        ("line", "branch_limit", "amps", "line 0: branch_limit is amps"),
        ("load", "p_mw", np.nan, "load 0: p_mw is nan"),
        ("load", "p_mw", "much", "load 0: p_mw is 'much'"),
        ("ext_grid", "in_service", False, "needs an ext_grid"),
        ("ext_grid", "ramp_mw_per_h", -1, "ext_grid 0: ramp_mw_per_h is -1"),
        ("poly_cost", "element", np.nan, "poly_cost 0: element is nan"),
        ("poly_cost", "cp1_eur_per_mw", np.nan, "poly_cost 0: cp1_eur_per_mw is nan"),
        ("storage", "ramp_mw_per_h", 1, "storage 0: ramp_mw_per_h is 1"),
        ("storage", "eta_charge", 85, "storage 0: eta_charge is 85"),
        ("storage", "terminal", "cyclical", "storage 0: terminal.*Did you mean 'cyclic'"),
    ],
)
def test_tables(table, column, value, message):
    net = two_buses()
    gs.create_bes(net, 1, 1, 1)
    net[table][column] = value
    with pytest.raises(gs.InputError, match=message):
        gs.build_opf(net)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda net: pp.create_svc(net, 1, 1, -10, 1, 90), "svc 0 is in service"),
        (lambda net: pp.create_tcsc(net, 0, 1, 1, -10, 1, 140), "tcsc 0 is in service"),
        (lambda net: pp.create_poly_cost(net, 0, "ext_grid", 1, check=False), "ext_grid 0 has two costs"),
        (lambda net: pp.create_pwl_cost(net, 0, "ext_grid", [[0, 1, 1]], check=False), "ext_grid 0 has two costs"),
        (lambda net: pp.create_pwl_cost(net, 0, "load", [[0, 1, 9], [1, 2, 3]]), "pwl_cost 0: the curve is not convex"),
        (lambda net: pp.create_pwl_cost(net, 0, "load", [[0, 1, 1], [2, 3, 3]]), "must start where"),
        (lambda net: pp.create_gen(net, 0, 1, vm_pu=1.03, controllable=False), "ext_grid 0 and gen 0 hold bus 0"),
        (lambda net: gs.create_wind(net, 5, 1), "no bus 5"),
        (lambda net: gs.create_wind(net, 1, -1), "max_p_mw is -1"),
        (lambda net: gs.create_bes(net, 1, 1, 1, eta_chrage=0.9), "Did you mean 'eta_charge'"),
        (lambda net: gs.create_bes(net, 1, 1, 1, terminal="target"), "terminal_soc_percent.*must be given"),
        (lambda net: gs.create_bes(net, 1, 1, 1, min_e_mwh=0.6), "soc_percent is 50"),
    ],
)
def test_elements(add, message):
    net = two_buses()
    with pytest.raises(gs.InputError, match=message):
        add(net)
        gs.build_opf(net)


def test_an_unmodelled_element_out_of_service_is_no_obstacle():
    net = two_buses()
    pp.create_svc(net, 1, 1, -10, 1, 90, in_service=False)
    assert gs.run_opf(net).cost == pytest.approx(30, rel=1e-3)


def test_arguments_and_result_keys():
    net = two_buses()
    for arguments in ({"formulation": "DC"}, {"solver": "ipop"}, {"shed_cost_per_mwh": -1}, {"solver": 3}):
        with pytest.raises(gs.InputError, match=next(iter(arguments))):
            gs.run_opf(net, **arguments)
    result = gs.run_opf(net, prices([1, 2]))
    assert ("bus", "vm") not in result
    with pytest.raises(gs.InputError, match="Did you mean 'vm_pu'"):
        result["bus", "vmpu"]
    with pytest.raises(gs.InputError, match="not one of the times"):
        result.apply(net, 5)
