"""Day-ahead bidding and balancing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import assert_causal, assert_sound, synthetic_market
from scipy.optimize import Bounds, LinearConstraint, milp

import gridstore as gs
from gridstore.merchant import DayAhead, Forward, OnePrice, Plant, SinglePrice, TwoPrice, backtest

LOSSY = gs.Battery(max_p_mw=4, max_e_mwh=10, eta_charge=0.9, eta_discharge=0.85, leakage_percent_per_h=1, min_e_mwh=1)
PLANT = Plant(wind_mw=10, grid_mw=10, battery=LOSSY, grid_charging=True)
IDEAL = Plant(wind_mw=10, grid_mw=10, battery=gs.Battery(max_p_mw=4, max_e_mwh=10))
PAPER_BATTERY = gs.Battery(max_p_mw=34, max_e_mwh=245, eta_charge=0.95, eta_discharge=0.95)
PAPER_PLANT = Plant(wind_mw=51, grid_mw=51, battery=PAPER_BATTERY, grid_charging=True)


def market_of(wind_mw, freq="h", price=30.0, **columns):
    """Forecasts are right, and deviations cost 10 either way, unless the columns say otherwise."""
    price = np.asarray(price, dtype=float)
    usual = {"wind_forecast_mw": wind_mw, "price_forecast": price, "up_price": price + 10, "down_price": price - 10}
    times = pd.date_range("2021-06-01", periods=len(wind_mw), freq=freq)
    return pd.DataFrame({"wind_mw": wind_mw, "price": price} | usual | columns, times)


def perfect(market):
    return market.assign(wind_forecast_mw=market.wind_mw, price_forecast=market.price)


def papers_optimum(day, start_mwh, curtail, value=0.0, goal_mwh=None):
    """Eqs. (1)–(11) for PLANT as matrices over wind, charge, discharge, level and switch."""
    n, price, wind = len(day), day.price_forecast.to_numpy(), day.wind_forecast_mw.to_numpy()
    one, none, last = np.eye(n), np.zeros((n, n)), np.eye(n)[-1]
    carried = 0.99 * start_mwh * one[0]
    rows = [
        LinearConstraint(np.hstack([one, -one, one, none, none]), -10, 10),
        LinearConstraint(np.hstack([none, none, one, none, 4 * one]), ub=4),
        LinearConstraint(np.hstack([none, one, none, none, -4 * one]), ub=0),
        LinearConstraint(
            np.hstack([none, -0.9 * one, one / 0.85, one - 0.99 * np.eye(n, k=-1), none]), carried, carried
        ),
    ]
    if goal_mwh is not None:
        rows.append(LinearConstraint(np.r_[np.zeros(3 * n), last, np.zeros(n)], goal_mwh, goal_mwh))
    bounds = Bounds(np.r_[wind * (not curtail), np.repeat([0, 0, 1, 0], n)], np.r_[wind, np.repeat([4, 4, 10, 1], n)])
    gain, binary = np.r_[price, -price, price, value * last, np.zeros(n)], np.repeat([0, 0, 0, 0, 1], n)
    return -milp(-gain, constraints=rows, bounds=bounds, integrality=binary, options={"mip_rel_gap": 1e-9}).fun


def test_the_papers_settlement_worked_by_hand():
    # The bid is 6 MW. A lossless 1 MW battery trims the quarters' 9, 6, 2 and 6.5 MW to 8, 6, 3 and 6.
    market = market_of([9, 6, 2, 6.5], "15min", 30, wind_forecast_mw=6, up_price=50, down_price=20)
    ledger = backtest(IDEAL.with_battery(max_p_mw=1), DayAhead(optimise=False), market).ledger
    assert ledger.spot_revenue == pytest.approx(6 * 30)
    assert (ledger.surplus_mwh, ledger.shortage_mwh) == pytest.approx((2 * 0.25, 3 * 0.25))
    assert ledger.balancing_revenue == pytest.approx(0.5 * 20 - 0.75 * 50)
    assert ledger.revenue == pytest.approx(152.5)


@pytest.mark.parametrize("curtail", [True, False])
@pytest.mark.parametrize(
    ("end", "written"),
    [({}, {}), ({"end_value_per_mwh": 40}, {"value": 40}), ({"end_soc_percent": 70}, {"goal_mwh": 7})],
)
def test_a_days_bids_earn_the_optimum_of_the_papers_milp(end, written, curtail):
    day = perfect(synthetic_market(3, days=1, start="2021-10-31", mean_price=12))
    # A long negative stretch, in which a battery without the switch would burn energy.
    assert (day.price < 0).sum() > 4
    bid_mw = backtest(PLANT, DayAhead(curtail=curtail, **end), day).dispatch.bid_mw
    best, spot = papers_optimum(day, 5, curtail, **written), bid_mw @ day.price
    # At 40 it pays to end full: the last hours' prices are far lower.
    assert spot + written.get("value", 0) * 10 == pytest.approx(best, rel=1e-6)


def test_each_later_day_is_optimal_for_its_own_forecasts():
    market = perfect(synthetic_market(1, days=4, mean_price=15))
    done = backtest(PLANT, DayAhead(curtail=False), market).dispatch
    assert done.export_mw.to_numpy() == pytest.approx(done.bid_mw.to_numpy(), abs=1e-6)
    before_mwh = done.e_mwh.shift(fill_value=5)
    for _, day in market.groupby(market.index.date):
        best = papers_optimum(day, before_mwh[day.index[0]], curtail=False)
        assert done.revenue[day.index].sum() == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(("hour", "second_day_mwh"), [(11, 48 - 1.5), (12, 48)])
def test_the_starting_level_is_estimated_from_the_level_at_noon(hour, second_day_mwh):
    # A lull before the gate closes is known to have drained the battery, and is made up for. A later one is not.
    wind_mw = np.full(48, 2.0)
    wind_mw[hour] = 0.5
    plant = IDEAL.with_battery(eta_charge=1, discharge_cost_per_mwh=1)
    done = backtest(plant, DayAhead(end_soc_percent=50), market_of(wind_mw, wind_forecast_mw=2.0)).dispatch
    assert done.bid_mw[24:].sum() == pytest.approx(second_day_mwh)


def test_a_goal_out_of_reach_is_approached():
    done = backtest(IDEAL, DayAhead(end_soc_percent=100), market_of(np.full(24, 0.1))).dispatch
    assert done.e_mwh.iloc[-1] == pytest.approx(5 + 2.4)


def test_the_plan_ignores_the_batterys_own_end_condition():
    plant = IDEAL.with_battery(terminal="target", terminal_soc_percent=100)
    assert backtest(plant, DayAhead(), market_of(np.full(24, 2.0))).dispatch.e_mwh.iloc[-1] == pytest.approx(0)


def test_the_controller_makes_up_within_a_quarter_hour_and_then_forgets():
    # Each lull is 6 MW deep and the battery has 4, which leaves 2 MW for a minute to make up.
    wind_mw = np.full(30, 6.0)
    wind_mw[[3, 14]] = 0
    done = backtest(IDEAL, DayAhead(optimise=False), market_of(wind_mw, "min", wind_forecast_mw=6)).dispatch
    expected_mw = np.zeros(30)
    expected_mw[[3, 4, 14]] = -4, -2, -4
    assert done.p_mw.to_numpy() == pytest.approx(expected_mw)
    assert done.shortage_mw.to_numpy() == pytest.approx(np.repeat([2 / 15, 0], 15))


@pytest.mark.parametrize(
    ("curtail", "settlement", "bid_mw", "export_mw"),
    [
        (True, TwoPrice(), [0, 2, 2], [0, 5, 5]),
        (True, TwoPrice(live_imbalance_prices=True), [0, 2, 2], [0, 2, 5]),
        (False, TwoPrice(), [2, 2, 2], [5, 5, 5]),
    ],
)
def test_wind_is_curtailed_when_a_surplus_is_known_to_lose_money(curtail, settlement, bid_mw, export_mw):
    market = market_of([6.0, 6, 6], price=[-5, 5, 30], wind_forecast_mw=2)
    policy = DayAhead(optimise=False, curtail=curtail)
    done = backtest(IDEAL.with_battery(max_p_mw=1), policy, market, settlement).dispatch
    assert done[["bid_mw", "export_mw", "p_mw"]].T.to_numpy() == pytest.approx(np.array([bid_mw, export_mw, [1] * 3]))


def test_the_papers_way_fails_behind_a_small_connection_and_names_the_day():
    plant, market = replace(IDEAL, grid_mw=7), market_of(np.repeat([5.0, 10.0], 24))
    with pytest.raises(gs.InfeasibleError, match=r"2021-06-02.*curtail=True"):
        backtest(plant, DayAhead(curtail=False), market)
    assert backtest(plant, DayAhead(), market).dispatch.bid_mw[24:].to_numpy() == pytest.approx(7)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 999),
    options=st.sampled_from(
        [{}, {"optimise": False}, {"curtail": False}, {"end_soc_percent": 60}, {"end_value_per_mwh": 20}]
    ),
    settlement=st.sampled_from([TwoPrice(), OnePrice(), TwoPrice(bid_h=0.5, live_imbalance_prices=True)]),
    freq=st.sampled_from(["h", "30min"]),
    start=st.sampled_from(["2021-03-27", "2021-10-30", "2021-06-01 15:00"]),
    buying=st.booleans(),
    cut=st.integers(1, 44),
)
def test_it_is_sound_and_causal(seed, options, settlement, freq, start, buying, cut):
    market = synthetic_market(seed, days=2, freq=freq, start=start)
    plant = replace(PLANT, grid_mw=7 if options.get("curtail", True) else 10, grid_charging=buying)
    plant = plant.with_battery(min_e_mwh=0)
    assert_sound(plant, DayAhead(**options), market, settlement)
    assert_causal(plant, DayAhead(**options), market, cut, settlement)


def test_it_is_sound_and_causal_within_settlement_periods():
    market = synthetic_market(5, days=2, freq="5min")
    assert_sound(PLANT.with_battery(min_e_mwh=0), DayAhead(), market)
    assert_causal(PLANT, DayAhead(), market, cut=12 * 12 + 2)


def test_one_policy_serves_a_sweep_of_sizes():
    # Each day, every MWh of capacity is filled at 10 and sold at 50.
    market = market_of(np.full(48, 2.0), price=np.tile(np.repeat([10, 50], 12), 2))
    table = gs.merchant.sweep(IDEAL.with_battery(soc_percent=0), DayAhead(), market, max_e_mwh=[0, 5, 10])
    assert table.revenue.to_numpy() == pytest.approx(48 * 2 * 30 + 2 * 40 * np.array([0, 5, 10]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end_soc_percent": 120}, "end_soc_percent is 120"),
        ({"end_soc_percent": 5}, "end_soc_percent is 5.*min_e_mwh"),
        ({"end_value_per_mwh": np.nan}, "end_value_per_mwh is nan"),
        ({"end_value_per_mwh": "high"}, "finite number"),
        ({"end_value_per_mwh": 1, "end_soc_percent": 50}, "not both"),
        ({"end_soc_percent": 50, "optimise": False}, "optimise=False"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(gs.InputError, match=message):
        backtest(PLANT, DayAhead(**options), market_of([1.0, 2.0]))


@pytest.mark.parametrize("column", ["wind_forecast_mw", "price_forecast"])
def test_a_missing_forecast_is_named(column):
    with pytest.raises(gs.InputError, match=column):
        backtest(PLANT, DayAhead(), market_of([1.0, 2.0]).drop(columns=column))


@pytest.mark.parametrize("settlement", [SinglePrice(), Forward()])
def test_a_settlement_without_day_ahead_bids_is_refused(settlement):
    with pytest.raises(gs.InputError, match="day-ahead market"):
        backtest(PLANT, DayAhead(), market_of([1.0, 2.0]), settlement)


def test_the_danish_year_is_whole_and_its_prices_are_in_order():
    year = gs.load_market("denmark2021", wind_mw=51)
    assert year.index.equals(pd.date_range("2021", "2022", freq="15min", tz="Europe/Copenhagen", inclusive="left"))
    assert year.notna().all(axis=None)
    assert year.price.between(year.down_price, year.up_price).all()
    assert (year.imbalance_price.eq(year.up_price) | year.imbalance_price.eq(year.down_price)).all()
    # The source's own values, by its wall clock, on either side of each change.
    assert year.price["2021-03-28"].iloc[:16:4].tolist() == [43.77, 38.62, 35.43, 35.0]
    assert year.price["2021-10-31"].iloc[4:20:4].tolist() == [60.87, 64.49, 64.49, 57.11]


@pytest.mark.conformance
def test_the_battery_adds_over_a_tenth_to_the_danish_years_revenue():
    year = gs.load_market("denmark2021", wind_mw=51)
    alone = backtest(Plant(wind_mw=51, grid_mw=51), DayAhead(optimise=False), year).revenue
    runs = [
        (PAPER_PLANT, DayAhead()),
        (replace(PAPER_PLANT, grid_charging=False), DayAhead()),
        (PAPER_PLANT, DayAhead(optimise=False)),
    ]
    gains_percent = [100 * (backtest(*run, year).revenue / alone - 1) for run in runs]
    assert alone == pytest.approx(6_689_619, abs=1)
    assert gains_percent == pytest.approx([35.2, 17.1, 4.2], abs=0.1)


@pytest.mark.conformance
@pytest.mark.parametrize(
    ("forecasts", "sizes", "end", "revenue"),
    [
        (perfect, {}, {}, 10_475e3),
        (pd.DataFrame, {}, {"end_soc_percent": 50}, 8_812e3),
        (pd.DataFrame, {}, {"end_value_per_mwh": 60}, 8_889e3),
        (pd.DataFrame, {"max_p_mw": 30, "max_e_mwh": 120}, {}, 8_101e3),
    ],
)
def test_a_figure_from_each_table_of_the_manual(forecasts, sizes, end, revenue):
    year = forecasts(gs.load_market("denmark2021", wind_mw=51))
    found = backtest(PAPER_PLANT.with_battery(**sizes), DayAhead(**end), year)
    assert found.revenue == pytest.approx(revenue, abs=2e3)
