"""A result beyond a rating or the usual voltage band, where no limit covers it, is never silent."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import one_bus, prices, series, stock, two_buses

import gridstore as gs
from gridstore.opf.missing_limits import MissingLimitWarning

DEAR = {"cost_per_mw_year": 1e9, "cost_per_mwh_year": 1e9}
DC = {"formulation": "dc"}


def heard_from(call):
    """The call's answer, and its warnings of missing limits."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        answer = call()
    return answer, [each for each in heard if each.category is MissingLimitWarning]


def solved(net, profiles=None, **options):
    """The missing limits and the text of their warning, which come together or not at all."""
    result, heard = heard_from(lambda: gs.run_opf(net, profiles, **options))
    assert len(heard) == (not result.missing_limits.empty) == ("missing_limits" in repr(result))
    return result.missing_limits, "".join(str(each.message) for each in heard)


def test_the_warning_and_the_frame_name_the_element_value_time_count_and_column():
    net = two_buses()  # a line of 10 MVA
    net.line["name"] = "North"
    missing, text = solved(net, {("load", "p_mw"): series([5, 12, 15, 10], "h")}, **DC)
    worst = ["line", 0, "North", "max_loading_percent", pytest.approx(150), pd.Timestamp("2024-01-01 02:00"), 2]
    assert missing.to_numpy().tolist() == [worst]
    assert text == (
        "line 0 (North) has no loading limit and reaches 150.0 % of its rating at 2024-01-01 02:00:00; it is "
        "overloaded in 2 step(s), and is the only such branch. Set net.line['max_loading_percent'] for an operation "
        "that a real grid can follow."
    )


@pytest.mark.parametrize(("limit", "warns"), [(np.nan, True), (0, True), (120, False), (np.inf, False)])
def test_only_a_limit_that_was_set_covers_an_overload(limit, warns):
    net = two_buses(11)
    net.line["max_loading_percent"] = limit
    assert len(solved(net, **DC)[0]) == warns


def long_line(load_mw):
    net = two_buses(load_mw)
    net.line[["length_km", "max_i_ka"]] = 100.0, 99999.0
    return net


@pytest.mark.parametrize(("load_mw", "side", "other"), [(5, "min_vm_pu", "max_vm_pu"), (-6, "max_vm_pu", "min_vm_pu")])
def test_a_limit_on_one_side_does_not_cover_the_other(load_mw, side, other):
    wide = {"min_vm_pu": 0.7, "max_vm_pu": 1.3}
    net = long_line(load_mw)
    net.bus[other] = wide[other]
    missing, text = solved(net)
    pp.runpp(net, numba=False)
    assert missing[["index", "limit", "worst"]].to_numpy().tolist() == [[1, side, pytest.approx(net.res_bus.vm_pu[1])]]
    assert f"net.bus['{side}']" in text
    net.bus[side] = wide[side]
    assert solved(net)[0].empty


def test_every_kind_of_branch_agrees_with_the_power_flow():
    net = stock()
    hv, mv, lv, far, behind, beyond, last = pp.create_buses(net, 7, [110, 20, 10, 20, 20, 20, 20])
    pp.create_ext_grid(net, hv)
    pp.create_transformer3w(net, hv, mv, lv, "63/25/38 MVA 110/20/10 kV")
    pp.create_transformer(net, hv, far, "25 MVA 110/20 kV", index=4)
    pp.create_impedance(net, far, behind, 0.001, 0.001, sn_mva=20)
    pp.create_switch(net, behind, beyond, "b", z_ohm=0.01, in_ka=0.5)
    pp.create_switch(net, beyond, last, "b")
    pp.create_loads(net, [mv, last], [30, 28])
    missing, text = solved(net)
    pp.runpp(net, numba=False)
    assert missing.set_index(["element", "index"]).worst.to_dict() == pytest.approx(
        {
            ("trafo3w", 0): net.res_trafo3w.loading_percent[0],
            ("trafo", 4): net.res_trafo.loading_percent[4],
            ("impedance", 0): 100 * net.res_impedance.i_from_ka[0] * np.sqrt(3) * 20 / 20,
            ("switch", 0): net.res_switch.loading_percent[0],
        },
        rel=1e-4,
    )
    assert text.startswith("switch 0 has") and "worst of 4 such branches" in text


def test_a_matpower_branch_without_a_rating_is_no_overload(tmp_path):
    """A line, a transformer and a tapped branch with charging each carry about three times the base power."""
    (tmp_path / "case.m").write_text(
        """function mpc = unrated
        mpc.version = '2';
        mpc.baseMVA = 10;
        mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 110 1 1.1 0.9;
                   3 1 0 0 0 0 1 1 0 20 1 1.1 0.9; 4 1 30 0 0 0 1 1 0 20 1 1.1 0.9];
        mpc.gen = [1 0 0 99 -99 1 10 1 99 0];
        mpc.branch = [1 2 0.001 0.002 0 0 0 0 0 0 1 -360 360; 2 3 0.001 0.002 0 0 0 0 0 0 1 -360 360;
                      3 4 0.001 0.002 0.01 0 0 0 1.01 0 1 -360 360];
        mpc.gencost = [2 0 0 2 30 0];
        """
    )
    net = gs.read_network(tmp_path / "case.m")
    assert [len(net[table]) for table in ("line", "trafo", "impedance")] == [1, 1, 1]
    assert solved(net)[0].empty


def test_a_transformer_that_is_rated_at_the_base_power_is_still_rated():
    net = one_bus()
    pp.create_transformer_from_parameters(net, 0, pp.create_bus(net, 0.4), net.sn_mva, 20, 0.4, 1, 4, 0, 0)
    pp.create_load(net, 1, 1.5 * net.sn_mva)
    assert solved(net, **DC)[0].worst.tolist() == pytest.approx([150])


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.integers(-20, 20), min_size=1, max_size=4))
def test_the_steps_and_the_worst_are_those_of_the_load(loads_mw):
    missing, _ = solved(two_buses(), {("load", "p_mw"): series(loads_mw)}, **DC)
    beyond_mw = [abs(load_mw) for load_mw in loads_mw if abs(load_mw) > 10]
    assert missing.steps.sum() == len(beyond_mw)
    assert missing.worst.sum() == pytest.approx(10 * max(beyond_mw, default=0))


def overloaded():
    """With no wind, 15 MW pass the line of 10 MVA, and the flat price leaves the battery idle."""
    net = two_buses(15)
    gs.create_wind(net, 1, 4)
    gs.create_bes(net, 1, 1, 1, eta_charge=0.9)
    wind = gs.ScenarioSet({("sgen", "max_p_mw", 0): pd.DataFrame({"breeze": [2.0, 4], "calm": [1.0, 0]})})
    return net, {("sgen", "max_p_mw"): series([1, 0])}, wind


ROUTES = {
    "run_opf": lambda net, calm, wind, **more: gs.run_opf(net, calm, **DC, **more),
    "build_opf": lambda net, calm, wind: gs.build_opf(net, calm, **DC).solve(),
    "scenarios": lambda net, calm, wind, **more: gs.run_scenarios(net, None, wind, **DC, **more),
    "two_stage": lambda net, calm, wind, **more: gs.run_stochastic_opf(net, None, wind, **DC, **more),
    "rolling": lambda net, calm, wind, **more: gs.run_rolling_opf(net, calm, window_h=1, **DC, **more),
    "forecasts": lambda net, calm, wind, **more: gs.run_rolling_opf(net, calm, forecasts=calm, **DC, **more),
    "size_bes": lambda net, calm, wind, **more: gs.size_bes(net, None, wind, **DEAR, **DC, **more),
    "sweep": lambda net, calm, wind, **more: gs.sweep_wind(net, None, wind, [10, 20], **DC, **more),
}


def assert_warns_once_here(call):
    answer, heard = heard_from(call)
    assert [each.filename for each in heard] == [__file__]
    assert "reaches 150.0 %" in str(heard[0].message)
    assert len(answer.missing_limits) and "missing_limits" in repr(answer)
    return answer


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_warns_once_at_the_line_that_called(route):
    assert_warns_once_here(lambda: ROUTES[route](*overloaded()))


@pytest.mark.conformance
@pytest.mark.parametrize("route", [route for route in ROUTES if route != "build_opf"])
def test_also_if_workers_or_a_checkpoint_did_the_solving(route, tmp_path):
    with ThreadPoolExecutor(1) as executor:
        for workers in (executor, 1):
            assert_warns_once_here(lambda: ROUTES[route](*overloaded(), workers=workers, checkpoint=tmp_path))  # noqa: B023


@pytest.mark.conformance
def test_a_long_horizon_warns_once():
    net, _, _ = overloaded()
    calm = {("sgen", "max_p_mw"): series(np.tile([1, 0], 1200))}
    assert assert_warns_once_here(lambda: gs.run_opf(net, calm, workers=1, **DC)).missing_limits.steps[0] == 2400
    assert_warns_once_here(lambda: gs.size_bes(net, calm, workers=1, **DEAR, **DC))


def test_a_plan_does_not_say_plainly_that_no_battery_pays_and_its_trial_warns_too():
    net, _, wind = overloaded()
    plan, _ = heard_from(lambda: gs.size_bes(net, None, wind, **DEAR, **DC))
    assert "no battery pays while limits are missing" in repr(plan)
    assert plan.missing_limits[["scenario", "time", "steps"]].to_numpy().tolist() == [["calm", 1, 4]]
    assert_warns_once_here(lambda: plan.evaluate(wind))
    assert len(heard_from(lambda: plan.annual_cost_at(plan.sizes))[1]) == 1


def test_a_saving_against_an_overloaded_grid_is_pointed_out():
    net = two_buses()
    gs.create_bes(net, 1, 3, 3, soc_percent=0)
    profiles = prices([10, 90]) | {("load", "p_mw"): series([2, 12])}
    plan, heard = heard_from(lambda: gs.size_bes(net, profiles, cost_per_mw_year=1, cost_per_mwh_year=1, **DC))
    assert not heard
    _, (warning,) = heard_from(lambda: plan.annual_saving)
    assert "120.0 % of its rating at step 1 without the plan's batteries" in str(warning.message)
    assert warning.filename == __file__


def test_each_scenario_is_held_to_its_own_limits():
    net = long_line(5)
    floors = gs.ScenarioSet({("bus", "min_vm_pu", 1): pd.DataFrame({"wide": [0.7], "none": [0.0]})})
    results, _ = heard_from(lambda: gs.run_scenarios(net, None, floors, workers=1))
    assert results.missing_limits[["scenario", "steps"]].to_numpy().tolist() == [["none", 1]]
