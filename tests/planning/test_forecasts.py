"""A rolling run on forecasts: the batteries keep to their plan as far as the limits allow, and nothing looks ahead."""

import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import one_bus, prices, reference_day, series, two_buses

import gridstore as gs

LOAD, WIND, PRICE = ("load", "p_mw"), ("sgen", "max_p_mw"), ("poly_cost", "cp1_eur_per_mw")


def weak_bus(max_p_mw=5.0):
    net = one_bus(min_p_mw=-5.0, max_p_mw=max_p_mw)
    pp.create_load(net, 0, 0)
    return net


def run(net, price, expected_mw, actual_mw, freq=None, **keywords):
    """The prices are known, and the load is not."""
    actual = prices(price, freq) | {LOAD: series(actual_mw, freq)}
    return gs.run_rolling_opf(net, actual, forecasts=actual | {LOAD: series(expected_mw, freq)}, **keywords)


def battery_mw(result, index=0):
    return pytest.approx(result["storage", "p_mw"][index].tolist(), abs=1e-5)


def test_the_plan_follows_the_forecast_and_is_paid_at_the_actual_prices():
    net = one_bus()
    gs.create_bes(net, 0, 1, 1, soc_percent=0)
    result = gs.run_rolling_opf(net, prices([50, 20]), forecasts=prices([10, 90]))
    assert battery_mw(result) == [1, -1]
    assert result.cost == pytest.approx(30, abs=1e-5)
    assert result["bus", "lam_p"][0].tolist() == pytest.approx([50, 20], abs=1e-4)


@pytest.mark.parametrize(
    ("options", "freq", "max_e_mwh"),
    [({}, "15min", 0.5), ({"formulation": "dc"}, "h", 2), ({"formulation": "dc", "solver": "highs"}, "2h", 4)],
)
def test_a_battery_gives_way_to_a_limit_and_then_to_its_own_level(options, freq, max_e_mwh):
    net = weak_bus()
    gs.create_bes(net, 0, 2, max_e_mwh, soc_percent=0)
    result = run(net, [10, 20, 90], [1, 1, 1], [4.5, 1, 1], freq, **options)
    # It does not make up for the lost charge in the second step, which no limit demands.
    assert battery_mw(result) == [0.5, 0, -0.5]
    assert result["bus", "lam_p"][0].tolist()[1:] == pytest.approx([20, 90], abs=1e-3)


def test_the_next_window_is_planned_from_the_true_level():
    net = weak_bus()
    gs.create_bes(net, 0, 2, 2, soc_percent=0)
    result = run(net, [10, 20, 90], [1, 1, 1], [4.5, 1, 1], window_h=1, lookahead_h=2)
    assert battery_mw(result) == [0.5, 1.5, -2]


def test_on_a_line_the_deviation_just_reaches_the_rating_in_pandapowers_power_flow():
    net = two_buses(max_mva=5)
    gs.create_bes(net, 1, 2, 2, soc_percent=0)
    result = run(net, [10, 90], [1, 1], [4.5, 1])
    net.load["p_mw"], net.storage["p_mw"] = 4.5, result["storage", "p_mw"].iloc[0]
    pp.runpp(net, numba=False)
    assert net.res_line.loading_percent[0] == pytest.approx(100, abs=1e-3)


def test_the_least_deviation_comes_before_the_cost_and_the_cost_settles_ties():
    net = weak_bus()
    for cost_per_mwh in (7, 3):
        gs.create_bes(net, 0, 1, 2, terminal="value", terminal_price_per_mwh=40, discharge_cost_per_mwh=cost_per_mwh)
    net.storage["soc_percent"] = 100.0
    # At the actual price both would gladly discharge in full.
    actual = prices([500]) | {LOAD: series([6.5])}
    result = gs.run_rolling_opf(net, actual, forecasts=prices([30]) | {LOAD: series([1])})
    assert result["storage", "p_mw"].iloc[0].tolist() == pytest.approx([-0.5, -1], abs=1e-5)


def test_a_dear_generator_runs_and_wind_is_curtailed_before_a_battery_deviates():
    net = weak_bus()
    pp.create_poly_cost(net, pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=9), "gen", 5000)
    gs.create_wind(net, 0, 10)
    gs.create_bes(net, 0, 2, 2, soc_percent=0)
    actual = prices([10, 90]) | {LOAD: series([6, 0]), WIND: series([0, 9])}
    result = gs.run_rolling_opf(net, actual, forecasts=actual | {LOAD: series([0, 0]), WIND: series([0, 0])})
    assert battery_mw(result) == [2, -2]
    assert result["gen", "p_mw"].at[0, 0] == pytest.approx(3, abs=1e-5)
    assert result["sgen", "curtailed_mw"].at[1, 0] == pytest.approx(6, abs=1e-5)


@pytest.mark.parametrize(("load_mw", "powers_mw", "shed_mw"), [(4.5, [0.5, -0.5], 0), (6, [0, 0], 1)])
def test_no_load_is_shed_to_keep_a_plan(load_mw, powers_mw, shed_mw):
    net = weak_bus()
    gs.create_bes(net, 0, 2, 2, soc_percent=0)
    result = run(net, [10, 90], [1, 1], [load_mw, 1], shed_cost_per_mwh=1000)
    assert battery_mw(result) == powers_mw
    assert result["load", "shed_mw"][0].tolist() == pytest.approx([shed_mw, 0], abs=1e-5)


def test_load_that_is_cheaper_to_shed_than_to_serve_moves_no_battery():
    net = weak_bus()
    gs.create_bes(net, 0, 2, 2, soc_percent=0)
    load = {LOAD: series([1, 1])}
    result = gs.run_rolling_opf(net, prices([300, 90]) | load, forecasts=prices([10, 90]) | load, shed_cost_per_mwh=200)
    assert battery_mw(result) == [2, -2]
    assert result["load", "shed_mw"][0].tolist() == pytest.approx([1, 0], abs=1e-5)


def test_a_battery_that_fell_behind_still_reaches_a_later_reserve():
    net = weak_bus()
    gs.create_bes(net, 0, 1, 2, soc_percent=0, terminal="free")
    actual = prices([10, 50, 20]) | {LOAD: series([5, 0, 0]), ("storage", "min_e_mwh"): series([0, 0, 2])}
    result = gs.run_rolling_opf(net, actual, forecasts=actual | {LOAD: series([0, 0, 0])})
    assert battery_mw(result) == [0, 1, 1]


def test_a_forecast_without_a_solution_still_prepares_the_battery():
    net = weak_bus()
    gs.create_bes(net, 0, 2, 2, soc_percent=0)
    with pytest.warns(gs.GridstoreWarning, match="In 1 of 1 windows, the first from step 0"):
        result = run(net, [90, 80, 10], [1, 1, 20], [1, 1, 6.5])
    assert battery_mw(result) == [0, 2, -2]


def test_an_end_level_out_of_reach_is_approached_and_reported():
    net = weak_bus()
    gs.create_bes(net, 0, 2, 4, soc_percent=100)
    with pytest.warns(gs.GridstoreWarning) as caught:
        result = run(net, [30, 30, 30], [5, 5, 4], [7, 5, 4], window_h=1)
    assert battery_mw(result) == [-2, 0, 1]
    assert "In 2 of 3 windows, the first from step 1" in str(caught[0].message)
    assert "storage 0 ends at 3 MWh and not at 4 MWh" in str(caught[1].message)


def test_an_actual_step_without_a_solution_names_its_time_and_limit():
    net = two_buses(max_mva=5)
    gs.create_bes(net, 1, 2, 2, soc_percent=0)
    with pytest.raises(gs.InfeasibleError, match="line 0 at 2024-01-01 02:00:00") as caught:
        run(net, [90, 80, 70, 60], [1, 1, 1, 1], [1, 1, 6, 1], "h")
    assert caught.value.violations.amount[0] == pytest.approx(1, abs=0.01)


def test_a_slow_generator_ramps_ahead_as_planned():
    net = weak_bus(max_p_mw=1.0)
    pp.create_poly_cost(net, pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=9, ramp_mw_per_h=2), "gen", 100)
    result = run(net, [10] * 4, [1, 1, 1, 7], [1, 1, 1, 6.5])
    assert result["gen", "p_mw"][0].tolist() == pytest.approx([0, 2, 4, 5.5], abs=1e-5)


@pytest.mark.parametrize("batteries", [0, 1])
def test_without_storage_the_forecasts_do_not_matter(batteries):
    net = weak_bus()
    for _ in range(batteries):
        gs.create_bes(net, 0, 0, 0)
    assert run(net, [10, -20], [1, 1], [6, 3], shed_cost_per_mwh=100).cost == pytest.approx(90, abs=1e-4)


def random_system(seed, *, ramps, steps=6):
    """A weak line to a load, wind and two batteries, with prices that can be negative."""
    rng = np.random.default_rng(seed)
    net = two_buses(max_mva=5)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    gs.create_wind(net, 1, 8)
    ramp = {"ramp_mw_per_h": 0.3} if ramps else {}
    gen = pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=2, min_q_mvar=-1, max_q_mvar=1, **ramp)
    pp.create_poly_cost(net, gen, "gen", 35)
    gs.create_bes(net, 1, 2, 6, eta_charge=0.9, eta_discharge=0.95, soc_percent=None, leakage_percent_per_h=0.5)
    gs.create_bes(net, 1, 1, 20, eta_charge=0.8, sn_mva=1, discharge_cost_per_mwh=2)

    def draw():
        ranges = {PRICE: (-20, 100), LOAD: (2, 5.5), WIND: (0, 8)}
        values = {key: series(rng.uniform(low, high, steps)) for key, (low, high) in ranges.items()}
        values[WIND][rng.random(steps) < 0.3] = 0.0
        return values

    return net, draw


@pytest.mark.parametrize("ramps", [False, True])
@settings(max_examples=2, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10_000), last_kept=st.integers(0, 4))
def test_later_actual_values_change_nothing_before_them(ramps, seed, last_kept):
    net, draw = random_system(seed, ramps=ramps)
    forecasts, actual, other = draw(), draw(), draw()
    # The line cannot carry this load alone, and the forecast's wind hides it.
    actual[LOAD].iloc[last_kept], actual[WIND].iloc[last_kept], forecasts[WIND].iloc[last_kept] = 5.5, 0, 8
    changed = {key: pd.concat([actual[key][: last_kept + 1], other[key][last_kept + 1 :]]) for key in actual}
    with warnings.catch_warnings(action="ignore", category=gs.GridstoreWarning):
        first, second = (
            gs.run_rolling_opf(net, values, forecasts=forecasts, window_h=3, lookahead_h=2)
            for values in (actual, changed)
        )
    for table in ("storage", "gen", "sgen", "ext_grid"):
        powers_mw = first[table, "p_mw"].loc[:last_kept].to_numpy()
        assert second[table, "p_mw"].loc[:last_kept].to_numpy() == pytest.approx(powers_mw, abs=1e-4)
    assert first.cost != pytest.approx(second.cost)


@pytest.mark.parametrize(
    ("ramps", "options"),
    [
        (False, {}),
        pytest.param(True, {}, marks=pytest.mark.conformance),
        pytest.param(False, {"shed_cost_per_mwh": 60}, marks=pytest.mark.conformance),
    ],
)
@settings(max_examples=2, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10_000))
def test_perfect_forecasts_cost_what_the_plain_run_costs(ramps, options, seed):
    net, draw = random_system(seed, ramps=ramps)
    actual = draw()
    keywords = {"window_h": 3, "lookahead_h": 3, **options}
    cost = gs.run_rolling_opf(net, actual, **keywords).cost
    assert gs.run_rolling_opf(net, actual, forecasts=actual, **keywords).cost == pytest.approx(cost, abs=1e-2)


@pytest.mark.conformance
def test_on_14_buses_wrong_forecasts_cost_more_and_perfect_ones_do_not():
    net, day = reference_day()
    keywords = {"window_h": 6, "lookahead_h": 18}
    cost = gs.run_opf(net, day).cost
    assert gs.run_rolling_opf(net, day, forecasts=day, **keywords).cost == pytest.approx(cost, rel=1e-7)
    wrong = day | {WIND: day[WIND][::-1].reset_index(drop=True)}
    assert gs.run_rolling_opf(net, day, forecasts=wrong, **keywords).cost > cost + 10


def test_a_checkpoint_resumes_with_its_warnings_and_knows_its_forecasts(tmp_path):
    net = weak_bus()
    gs.create_bes(net, 0, 2, 2, soc_percent=0)
    arguments = (net, [10, 90, 20, 80], [1, 20, 1, 1], [4.5, 1, 1, 1])
    keywords = {"window_h": 2, "checkpoint": tmp_path}
    for _ in range(2):
        with pytest.warns(gs.GridstoreWarning, match="In 1 of 2 windows"):
            assert battery_mw(run(*arguments, **keywords)) == [0.5, -0.5, 2, -2]
        (last,) = tmp_path.glob("*window-2*")
        last.unlink()
    with pytest.raises(gs.InputError, match="other inputs"):
        run(net, [10, 90, 20, 80], [1, 1, 1, 1], [4.5, 1, 1, 1], **keywords)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({LOAD: None}, r"forecasts lacks \('load', 'p_mw'\), which profiles has"),
        ({("load", "q_mvar"): series([1, 1], "h")}, r"forecasts has \('load', 'q_mvar'\), which profiles lacks"),
        ({LOAD: series([1, 1], "h", element=1)}, r"forecasts lacks \('load', 'p_mw'\) for load 0"),
        ({LOAD: series([1, np.nan], "h")}, r"In forecasts: .*'p_mw'\) has nan for load 0 at 2024-01-01 01:00"),
        ({LOAD: series([1, 1], "2h"), WIND: series([1, 1], "2h")}, "The forecast has the time 2024-01-01 02:00"),
        ({LOAD: series([1], "h"), WIND: series([1], "h")}, "The forecast lacks the time 2024-01-01 01:00"),
        ({WIND: series([1, -1], "h")}, "In forecasts: sgen 0: max_p_mw is -1 at 2024-01-01 01:00"),
    ],
)
def test_bad_forecasts_are_refused(changes, message):
    net = weak_bus()
    pp.create_load(net, 0, 0)
    gs.create_wind(net, 0, 1)
    actual = {LOAD: series([1, 1], "h"), WIND: series([1, 1], "h")}
    forecasts = {key: frame for key, frame in (actual | changes).items() if frame is not None}
    with pytest.raises(gs.InputError, match=message):
        gs.run_rolling_opf(net, actual, forecasts=forecasts)
