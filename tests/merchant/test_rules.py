"""Linear decision rules and their three baselines."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import assert_causal, assert_sound, synthetic_market
from scipy.optimize import linprog

import gridstore as gs
from gridstore.merchant import OnePrice, Plant, SinglePrice, TwoPrice, backtest
from gridstore.merchant.rules import (
    BidForecast,
    DecisionRules,
    FilterControl,
    OptimalQuantile,
    bandwidth_sweep,
    price_scenarios,
    risk_frontier,
    simulate,
)
from gridstore.merchant.rules.day_rules import Rules

ONE, TWO = OnePrice(live_imbalance_prices=True), TwoPrice(live_imbalance_prices=True)
BATTERY = gs.Battery(max_p_mw=4, max_e_mwh=6, min_e_mwh=1, eta_charge=0.9, eta_discharge=0.85)
PLANT = Plant(wind_mw=10, grid_mw=7, battery=BATTERY)
HISTORY = synthetic_market(9, days=6, start="2021-02-01")


def scenarios(hours=4, count=10, seed=0, sigmas=(0.2, 0.3), wind_spread=3.0):
    wind_mw = pd.DataFrame(5 + wind_spread * np.random.default_rng(seed).uniform(-1, 1, (hours, count)))
    return price_scenarios(wind_mw, pd.Series(30 + 9 * np.cos(2.0 * np.arange(hours))), sigmas=sigmas, seed=seed + 99)


def test_two_interval_example_of_the_paper():
    gains = np.zeros((3, 2, 3, 2))
    gains[0, :, 2], gains[1, :, 1], gains[2, :, 1] = np.eye(2), [[-2.17, 0], [0, -2.34]], [[0.15, -2.17], [-2.17, 0]]
    updates = np.zeros((3, 2, 2))
    updates[1, 0, 1] = -1  # after an error of −1, the updated forecast has the +1 to come
    rules = Rules(
        settlement=ONE,
        times=pd.RangeIndex(2),
        columns=("price", "imbalance_price", "wind_mw"),
        expected=np.array([[20, 20], [23, 21], [52.9, 59.3]]),
        bid_mw=np.zeros(2),
        nominal_mw=np.array([[52.9, 59.3], [5, 5], [5, 5]]),
        gains=gains,
        updates=updates,
        profits=np.zeros(1),
        objective=0,
    )
    battery = gs.Battery(max_p_mw=10, max_e_mwh=50, min_e_mwh=10, soc_percent=60, eta_charge=0.95, eta_discharge=0.95)
    plant = Plant(wind_mw=100, grid_mw=100, battery=battery)
    market = pd.DataFrame({"price": [21, 22], "imbalance_price": [22, 22], "wind_mw": [58.9, 66.3]})
    found = backtest(plant, rules, market).dispatch
    assert found.p_mw.tolist() == pytest.approx([4.49, -4.51])
    assert found.wind_mw.tolist() == pytest.approx([58.9, 66.3])
    nearly_full = backtest(plant.with_battery(soc_percent=96), rules, market).dispatch
    assert nearly_full.p_mw[0] == pytest.approx(2 / 0.95)


@pytest.mark.parametrize(("full", "live"), [(False, True), (False, False), (True, True)])
def test_robust_counterpart_equals_a_programme_over_the_vertices(full, live):
    few, band = scenarios(hours=2, count=12), 0.25
    plant = replace(PLANT.with_battery(leakage_percent_per_h=3, discharge_cost_per_mwh=1), grid_mw=6)
    policy = DecisionRules(
        few, OnePrice(live_imbalance_prices=live), band=band, full_matrices=full, wide_wind_box=False
    )
    rules = policy.optimise(plant)
    series = np.vstack([few.array(name) for name in rules.columns])
    mean = series.mean(axis=1)

    # The unknowns are, for each power and hour, the nominal value and six gains.
    def powers(point):
        return np.kron(np.eye(6), np.r_[1, point - mean]).reshape(3, 2, 42)

    def levels(charge, discharge):
        return np.array([[1, 0], [0.97, 1]]) @ (0.9 * charge - discharge / 0.85)

    rows, limits, idle = [], [], 3 * 0.97 ** np.array([1, 2])
    for signs in itertools.product((-1, 1), repeat=6):
        vertex = mean * (1 + band * np.array(signs))
        wind, charge, discharge = powers(vertex)
        for value, low, high in (
            (wind, 0, vertex[4:]),
            (charge, 0, 4),
            (discharge, 0, 4),
            (wind - charge + discharge, 0, 6),
            (levels(charge, discharge), 1 - idle, 6 - idle),
        ):
            rows += [value, -value]
            limits += [high * np.ones(2), -low * np.ones(2)]
    found = np.concatenate([rules.nominal_mw[..., None], rules.gains.reshape(3, 2, 6)], axis=2).ravel()
    assert (np.vstack(rows) @ found <= np.concatenate(limits) + 1e-6).all()

    rows.append(powers(mean)[1:].sum(axis=0))
    limits.append(np.full(2, 4))
    profit, constant = np.zeros(42), 6 * np.maximum(mean[:2] - mean[2:4], 0).sum() + mean[:2].mean() * (idle[1] - 3)
    for point in series.T:
        wind, charge, discharge = powers(point)
        sold = point[2:4] @ (wind - charge + discharge) - discharge.sum(axis=0)
        profit += (sold + point[:2].mean() * levels(charge, discharge)[1]) / 12
    known = np.tile([1, 1, 1, live, 0, 1, 0, 1, 1, 1, 1, live, 1, 1], 3)
    bounds = [(None, None) if seen or full else (0, 0) for seen in known]
    best = linprog(-profit, np.vstack(rows), np.concatenate(limits), bounds=bounds)
    assert rules.objective == pytest.approx(constant - best.fun, rel=1e-7)


@pytest.mark.parametrize("settlement", [ONE, TWO, TwoPrice()])
def test_planned_profits_are_real_while_scenarios_stay_in_the_box(settlement):
    few, plant = scenarios(sigmas=(0.05, 0.05), wind_spread=1), PLANT.with_battery(eta_charge=1, eta_discharge=1)
    policy = DecisionRules(few, settlement, band=0.3, cvar_weight=0.4, cvar_alpha=0.9)
    profits = simulate(plant, policy, few).to_numpy()
    rules = policy.optimise(plant)
    assert np.abs(rules.gains[1:]).max() > 0.01
    assert profits == pytest.approx(rules.profits, abs=1e-5)
    assert rules.objective == pytest.approx(0.6 * profits.mean() + 0.4 * profits.min())


def test_wide_wind_box_never_plans_on_wind_that_a_scenario_lacks():
    few = scenarios(count=8, sigmas=(0.4, 0.6))
    wind_mw = few.array("wind_mw")

    def phantom_mw(wide):
        rules = DecisionRules(few, ONE, wide_wind_box=wide).optimise(replace(PLANT, grid_mw=20))
        errors = np.array([few.array(name) for name in rules.columns]) - rules.expected[..., None]
        return (rules.nominal_mw[0, :, None] + np.einsum("tkj,kjs->ts", rules.gains[0], errors) - wind_mw).max()

    assert phantom_mw(True) < 1e-6 < 1 < phantom_mw(False)


def test_energy_value_decides_the_end_level():
    few = scenarios(sigmas=(0, 0), wind_spread=0)
    market = pd.DataFrame({name: few[name][0] for name in ("wind_mw", "price", "imbalance_price")})
    for price, end_mwh in ((0, 1), (100, 6)):
        plant = PLANT.with_battery(terminal="value", terminal_price_per_mwh=price)
        assert backtest(plant, DecisionRules(few), market).dispatch.e_mwh.iloc[-1] == pytest.approx(end_mwh)


def test_next_day_is_planned_from_the_level_expected_at_midnight():
    # The battery is emptied late on the first day, so the second must buy before it can sell.
    price = np.r_[np.full(23, 10.0), 90, 5, 80]
    market = pd.DataFrame({"wind_mw": 0.0, "price": price, "imbalance_price": price})
    certain = gs.ScenarioSet({name: market[[name]].set_axis([0], axis=1) for name in market})
    battery = gs.Battery(max_p_mw=2, max_e_mwh=2, soc_percent=100, discharge_cost_per_mwh=1)
    plant = Plant(wind_mw=1, grid_mw=5, battery=battery, grid_charging=True)
    assert backtest(plant, DecisionRules(certain), market).dispatch.p_mw[-3:].tolist() == pytest.approx([-2, 2, -2])


def test_frontier_trades_the_mean_for_the_tail_and_a_wider_box_costs():
    policy, fresh = DecisionRules(scenarios(count=30), ONE, cvar_alpha=0.8), scenarios(count=5, seed=1)
    frontier = risk_frontier(PLANT, policy, fresh, [0, 0.5, 1])
    assert frontier.index.name == "cvar_weight"
    assert (np.diff(frontier.planned_expected_profit) < 0).all() and (np.diff(frontier.planned_tail_profit) > 0).all()
    profits = simulate(PLANT, policy, fresh)
    assert frontier.iloc[0, :2].tolist() == pytest.approx([profits.mean(), profits.min()])
    assert (np.diff(bandwidth_sweep(PLANT, policy, fresh.select([0]), [0.05, 0.1, 0.3]).objective) < 0).all()


def test_price_scenarios_have_the_asked_noise_and_keep_their_sign():
    drawn = price_scenarios(pd.DataFrame(np.ones((2, 5000))), pd.Series([40, -10]), pd.Series([50, -20]))
    assert drawn["price"].mean(axis=1).tolist() == pytest.approx([40, -10], rel=0.02)
    assert drawn["price"].std(axis=1).tolist() == pytest.approx([8, 2], rel=0.04)
    assert drawn["imbalance_price"].std(axis=1).tolist() == pytest.approx([15, 6], rel=0.04)
    assert drawn["imbalance_price"].loc[1].max() == 0


@pytest.mark.parametrize("settlement", [ONE, TWO])
def test_no_bid_beats_the_optimal_quantile(settlement):
    even = scenarios(count=7)
    # With the prices certain, they are independent of the wind, as the quantile's formula assumes.
    few = gs.ScenarioSet(
        {key: even[key] if key == "wind_mw" else 0 * even[key] + even.mean().array(key) for key in list(even.keys())},
        np.arange(1, 8) / 28,
    )
    plant = Plant(wind_mw=10, grid_mw=10)
    earned = simulate(plant, OptimalQuantile(few, settlement), few) @ few.probabilities
    assert earned == pytest.approx(DecisionRules(few, settlement).optimise(plant).objective)
    assert earned > simulate(plant, BidForecast(settlement), few) @ few.probabilities


def test_filter_control_holds_the_bid_while_it_can():
    market = pd.DataFrame({"wind_mw": [6, 4, 9], "wind_forecast_mw": 5, "price": 10, "imbalance_price": 10})
    found = backtest(PLANT.with_battery(eta_charge=1, eta_discharge=1), FilterControl(BidForecast()), market)
    assert found.dispatch.export_mw.tolist() == pytest.approx([5, 5, 6])


def test_fit_adds_past_errors_at_the_same_hour_to_the_forecast():
    history, market = HISTORY.copy(), synthetic_market(days=2, freq="15min")
    history["wind_forecast_mw"], history["wind_mw"] = 1.0, 1 + history.index.hour / 24
    history["up_price"], history["down_price"] = history.price + 1, history.price - 1
    found = backtest(replace(PLANT, grid_mw=10), OptimalQuantile.fit(PLANT, history, TWO), market).dispatch
    assert found.bid_mw.to_numpy() == pytest.approx(market.wind_forecast_mw + market.index.hour / 24)


@pytest.mark.parametrize(
    ("settlement", "options", "grid_charging"),
    [
        (ONE, {"sigmas": (0.2, 0.3)}, False),
        pytest.param(TwoPrice(), {"cvar_weight": 0.3, "full_matrices": True}, True, marks=pytest.mark.conformance),
    ],
)
@settings(max_examples=2, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 99), cut=st.integers(2, 20))
def test_policies_are_sound_and_causal(settlement, options, grid_charging, seed, cut):
    market = synthetic_market(seed, days=2, freq="30min", mean_price=15)[40:66]
    plant = replace(PLANT.with_battery(leakage_percent_per_h=1), grid_charging=grid_charging)
    quantile = OptimalQuantile.fit(plant, HISTORY, settlement)
    rules = DecisionRules.fit(plant, HISTORY, settlement, memory_h=int(grid_charging), **options)
    for policy in (rules, BidForecast(settlement), quantile, FilterControl(quantile)):
        assert_sound(plant, policy, market)
        assert_causal(plant, policy, market, cut)


def test_fit_minds_gaps_only_in_the_days_that_it_uses():
    history = HISTORY.assign(wind_mw=HISTORY.wind_mw.mask(HISTORY.index.day == 2))
    fitted, whole = (OptimalQuantile.fit(PLANT, frame, TWO, count=4) for frame in (history, HISTORY))
    assert backtest(PLANT, fitted, HISTORY[:24]).revenue == backtest(PLANT, whole, HISTORY[:24]).revenue
    with pytest.raises(gs.InputError, match="2021-02-02"):
        OptimalQuantile.fit(PLANT, history, TWO, count=5)


def test_without_a_battery_the_rules_are_those_of_a_battery_that_holds_nothing():
    policy = DecisionRules(scenarios(hours=2), TWO)
    empty = PLANT.with_battery(max_e_mwh=0, min_e_mwh=0, eta_charge=1, eta_discharge=1)
    assert policy.optimise(Plant(wind_mw=10, grid_mw=7)).objective == pytest.approx(policy.optimise(empty).objective)


def test_unlimited_battery_and_zero_prices_leave_the_programme_bounded():
    few = price_scenarios(scenarios()["wind_mw"], pd.Series([0, 30, -5, 20]))
    plant = Plant(wind_mw=10, grid_mw=7, battery=gs.Battery(max_p_mw=4, max_e_mwh=np.inf, soc_percent=0))
    assert DecisionRules(few, TWO).optimise(plant).objective > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DecisionRules(HISTORY), "DecisionRules.fit"),
        (lambda: DecisionRules(scenarios(), SinglePrice()), "OnePrice"),
        (lambda: DecisionRules(scenarios(), band=0), "band"),
        (lambda: DecisionRules(scenarios(), cvar_weight=2), "cvar_weight"),
        (lambda: DecisionRules(scenarios()).optimise(BATTERY), "Plant, not a Battery"),
        (lambda: simulate(BATTERY, BidForecast(), scenarios()), "Plant, not a Battery"),
        (lambda: DecisionRules(scenarios(hours=25)).optimise(PLANT), "second day at .*24"),
        (lambda: DecisionRules(scenarios()).optimise(replace(PLANT, wind_mw=6)), "wind_mw outside .* at .*0"),
        (lambda: DecisionRules.fit(PLANT, HISTORY.drop(columns="price_forecast")), "price_forecast"),
        (lambda: DecisionRules.fit(PLANT, HISTORY[:20]), "whole day"),
        (lambda: backtest(PLANT, DecisionRules(scenarios()), HISTORY), "lack 2021-02-01"),
        (lambda: price_scenarios(pd.DataFrame([[1], [1]]), pd.Series([1, np.nan])), "price"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(gs.InputError, match=message):
        call()
