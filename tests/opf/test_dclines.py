"""DC lines that send either way, on two islands whose best exchange is known by hand."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import series, stock

import gridstore as gs

LOAD_MW = 5
LOW, HIGH = ("dcline", "min_p_mw"), ("dcline", "max_p_mw")


def linked(min_p_mw=-3.0, max_p_mw=2.0, loss_percent=10, loss_mw=0.1, p_mw=1):
    """Buses 0 and 1, each with a load and an ext_grid, and with a DC line from 0 to 1."""
    net = stock()
    for bus in pp.create_buses(net, 2, 20):
        pp.create_load(net, bus, LOAD_MW)
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus), "ext_grid", 30)
    no_q = {f"{limit}_q_{end}_mvar": 0 for limit in ("min", "max") for end in ("from", "to")}
    pp.create_dcline(net, 0, 1, p_mw, loss_percent, loss_mw, 1, 1, max_p_mw=max_p_mw, **no_q)
    net.dcline["min_p_mw"] = min_p_mw
    return net


def priced(*by_step):
    return {("poly_cost", "cp1_eur_per_mw"): pd.DataFrame(np.array(by_step, dtype=float))}


def ends_mw(result):
    return np.column_stack([result["dcline", "p_from_mw"][0], result["dcline", "p_to_mw"][0]])


def least_cost(prices, low_mw=-3.0, high_mw=2.0, share=0.9, loss_mw=0.1):
    """The cost is linear in each direction, so the best flow is at a limit, or where both ends draw the same."""
    idle_mw = loss_mw / (1 + share)
    ends = [(high_mw, loss_mw - share * high_mw), (loss_mw + share * low_mw, -low_mw), (idle_mw, idle_mw)]
    return ((LOAD_MW + np.array(ends)) @ np.transpose(prices)).min(axis=0).sum()


@pytest.mark.parametrize("p_mw", [pytest.param(1, marks=pytest.mark.conformance), -1])
def test_a_two_way_line_loses_on_what_it_sends_as_in_the_power_flow(p_mw):
    net = linked(p_mw=p_mw)
    # pandapower skips the power flow of a net that has only slack buses.
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 20), 1, 0.1, 0.1, 0, 1)
    profiles = priced((10, 50), (50, 10), (30, 31))
    result = gs.run_opf(net, profiles)
    assert ends_mw(result) == pytest.approx(np.array([(2, -1.7), (-2.6, 3), (0.1 / 1.9, 0.1 / 1.9)]), abs=1e-6)
    assert result.losses_mw.tolist() == pytest.approx([0.3, 0.4, 0.2 / 1.9], abs=1e-6)
    for step in (0, 2, 1):
        result.apply(net, step)
        pp.runpp(net, numba=False)
        assert net.res_dcline.loc[0, ["p_from_mw", "p_to_mw"]].tolist() == pytest.approx(
            ends_mw(result)[step], abs=1e-6
        )
    assert gs.run_opf(net, profiles).cost == pytest.approx(result.cost)


@pytest.mark.conformance
@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    prices=st.lists(st.tuples(st.integers(-50, 50), st.integers(-50, 50)), min_size=1, max_size=3),
    loss_percent=st.sampled_from([10, 0, 2]),
    loss_mw=st.sampled_from([0.1, 0]),
    keywords=st.sampled_from([{}, {"formulation": "dc", "solver": "highs"}]),
)
def test_no_price_makes_a_line_burn_power_or_create_it(prices, loss_percent, loss_mw, keywords):
    prices = [*prices, (-20, -20), (0, 0)]
    result = gs.run_opf(linked(loss_percent=loss_percent, loss_mw=loss_mw), priced(*prices), **keywords)
    share = 1 - loss_percent / 100
    assert result.cost == pytest.approx(least_cost(prices, share=share, loss_mw=loss_mw), abs=1e-4)
    sent_mw, drawn_mw = ends_mw(result).max(axis=1), ends_mw(result).min(axis=1)
    assert -drawn_mw == pytest.approx(share * sent_mw - loss_mw, abs=1e-6)


@pytest.mark.conformance
def test_a_line_without_an_upper_limit_goes_one_way_too():
    net = linked(max_p_mw=np.nan)
    net.ext_grid["min_p_mw"] = 0.0
    result = gs.run_opf(net, priced((-20, -20)))
    assert ends_mw(result)[0] == pytest.approx([5.1 / 0.9, -5], abs=1e-6)


def test_profiles_set_the_directions_step_by_step():
    net = linked(min_p_mw=np.nan)
    profiles = priced(*[(50, 10)] * 4) | {LOW: series([-1, 0, 0.5, -4]), HIGH: series([2, 2, 2, -2])}
    result = gs.run_opf(net, profiles)
    assert ends_mw(result) == pytest.approx(np.array([(-0.8, 1), (0, 0.1), (0.5, -0.35), (-3.5, 4)]), abs=1e-6)
    result.apply(net, 0)
    assert net.dcline.p_mw[0] == pytest.approx(-1)
    assert gs.run_opf(net, profiles).cost == pytest.approx(result.cost)


@pytest.mark.conformance
def test_each_scenario_has_its_own_limits():
    scenarios = gs.ScenarioSet({(*LOW, 0): pd.DataFrame([[-1.0, -3.0, 0.0]])})
    results = gs.run_scenarios(linked(), priced((50, 10)), scenarios=scenarios, workers=1)
    sent_back_mw = [results[label]["dcline", "p_to_mw"].at[0, 0] for label in range(3)]
    assert sent_back_mw == pytest.approx([1, 3, 0.1], abs=1e-6)


@pytest.mark.parametrize(
    ("min_p_mw", "steps"), [(-3, {"max_p_mw": 1, "min_p_mw": 2}), (0, {"max_p_mw": 2, "min_p_mw": 1})]
)
def test_the_limit_that_binds_is_named_by_its_column(min_p_mw, steps):
    net = linked(min_p_mw, p_mw=-1)
    net.dcline[["min_q_to_mvar", "max_q_to_mvar"]] = -1.0, 1.0
    net.poly_cost["cq1_eur_per_mvar"] = 1.0
    binding = gs.run_opf(net, priced((10, 50), (50, 10), (50, 10))).binding_limits
    assert binding.set_index("limit").steps.to_dict() == steps | {"max_q_to_mvar": 3}


@pytest.mark.conformance
def test_a_piecewise_cost_is_a_fee_either_way():
    net = linked(loss_percent=0, loss_mw=0)
    pp.create_pwl_cost(net, 0, "dcline", [[-3, 0, -4], [0, 2, 5]])
    assert gs.run_opf(net, priced((10, 50), (50, 10), (32, 30))).costs.dcline.tolist() == pytest.approx(
        [10, 12, 0], abs=1e-5
    )


def test_the_physics_check_sees_power_that_flows_both_ways():
    problem = gs.build_opf(linked(), priced((30, 30)))
    problem.model.dcline_two_way_loss.deactivate()
    for end in ("from", "to"):
        problem["dcline", f"p_{end}_mw"].at[0, 0].fix(0.2)
    with pytest.raises(gs.SolverError, match="unit_mva at dcline_to 0"):
        problem.solve()


@pytest.mark.parametrize(
    ("columns", "profiles", "message"),
    [
        ({"loss_percent": -1}, {}, "dcline 0: loss_percent is -1"),
        ({"loss_percent": 100}, {}, "dcline 0: loss_percent is 100"),
        ({"loss_mw": -1}, {}, "dcline 0: loss_mw is -1"),
        ({"min_p_mw": np.nan, "max_p_mw": -1}, {}, "dcline 0: max_p_mw is -1"),
        ({"min_p_mw": np.nan, "p_mw": -1}, {LOW: series([0, -1])}, "dcline 0: min_p_mw is -1 at step 1.*one-way"),
    ],
)
def test_what_cannot_be_meant_is_refused(columns, profiles, message):
    with pytest.raises(gs.InputError, match=message):
        gs.build_opf(linked(**columns), profiles)


@pytest.mark.conformance
def test_a_long_horizon_with_negative_prices():
    prices = np.random.default_rng(0).integers(-10, 60, (400, 2))
    net = linked()
    gs.create_bes(net, 0, 1e-3, 1e-3, discharge_cost_per_mwh=500)
    result = gs.run_opf(net, priced(*prices), workers=1)
    assert result.cost == pytest.approx(least_cost(prices), rel=1e-5)
