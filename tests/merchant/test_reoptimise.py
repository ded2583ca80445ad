"""Rolling re-optimisation and its forecasts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from markets import assert_causal, assert_sound, synthetic_market

import gridstore as gs
from gridstore.merchant import Plant, Prescient, Reoptimise, ThresholdPrice, backtest, compare
from gridstore.merchant.forecast import Forecaster, spread
from gridstore.merchant.market import read_market

BATTERY = gs.Battery(max_p_mw=1, max_e_mwh=10, eta_discharge=0.9, soc_percent=0, terminal="free")
PLANT = Plant(wind_mw=1, grid_mw=1, battery=BATTERY)


def two_prices(days, low=10.0, high=50.0, wind_mw=0.25):
    return pd.DataFrame({"wind_mw": wind_mw, "price": np.tile(np.repeat([low, high], 12), days)})


def test_forecast_finds_the_decay_of_an_autoregression():
    rng, price = np.random.default_rng(0), np.zeros(4000)
    for t in range(1, len(price)):
        price[t] = 0.8 * price[t - 1] + rng.normal()
    data = read_market(pd.DataFrame({"wind_mw": 0.0, "price": price}), 1)
    forecast = Forecaster.fit(data, "price", "price_forecast", np.array([1, 2, 4]))
    calm, shocked = (forecast(np.r_[np.zeros(200), last], np.empty(0), data.clock) for last in (0, 1))
    assert shocked - calm == pytest.approx([0.8, (0.8**2 + 0.8**3) / 2], abs=0.05)


def test_spread_by_hand():
    clock = read_market(two_prices(1), 1).clock
    past = np.array([1.0, 1, 9, 1, 20, 28, 20, 20])
    found = spread(np.array([10, 10, 25, 10]), past, np.array([1, 4, 4, 9]), np.array([0.75, 0.25]), clock)
    assert found == pytest.approx(np.array([[10, 10], [8, 16], [24, 28], [10, 10]]))


def test_a_repeating_day_earns_what_foresight_would():
    """All of the cheap half's 3 MWh is stored, and 90 % of it is sold in the dear half."""
    policy, market = Reoptimise.fit(PLANT, two_prices(14)), two_prices(2)
    assert backtest(PLANT, policy, market).revenue == pytest.approx(2 * 50 * (3 + 0.9 * 3))


@pytest.mark.parametrize("costly", [{"eta_discharge": 0.15}, {"discharge_cost_per_mwh": 45}])
def test_does_not_cycle_when_it_costs_more_than_it_gains(costly):
    plant = PLANT.with_battery(**costly)
    found = backtest(plant, Reoptimise.fit(plant, two_prices(14), every_h=4), two_prices(2))
    assert found.dispatch.e_mwh.max() == 0


def test_reacts_to_prices_between_solves():
    market = two_prices(2)
    market.loc[[5, 15], "price"] = 500, -20
    found = backtest(PLANT, Reoptimise.fit(PLANT, two_prices(14), every_h=4), market).dispatch
    assert found.export_mw[[4, 5, 15]].tolist() == pytest.approx([0, 1, 0])
    assert found.p_mw[15] == pytest.approx(0.25)


@settings(max_examples=4, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 999), st.sampled_from(["h", "15min"]), st.booleans(), st.booleans())
def test_sound_and_causal(seed, freq, buys, unlimited):
    size = {"max_e_mwh": np.inf, "soc_percent": 0} if unlimited else {"max_e_mwh": 20, "min_e_mwh": 1}
    battery = gs.Battery(max_p_mw=4, eta_charge=0.9, leakage_percent_per_h=0.5, **size)
    plant = Plant(wind_mw=10, grid_mw=7, battery=battery, grid_charging=buys)
    policy = Reoptimise.fit(plant, synthetic_market(seed + 1, 7, freq, "2021-03-01"), every_h=3)
    market = synthetic_market(seed, 2, freq, mean_price=15)
    assert_sound(plant, policy, market)
    assert_causal(plant, policy, market, cut=1 + seed % 40)


def test_without_a_battery_it_meets_the_bound():
    plant = Plant(wind_mw=10, grid_mw=7)
    table = compare(plant, {"ours": Reoptimise.fit(plant, synthetic_market(days=7), every_h=12)}, synthetic_market(1))
    assert table.bound_percent["ours"] == pytest.approx(100)


def test_bad_input_is_named():
    history = synthetic_market(days=7, wind_mw=1)
    policy = Reoptimise.fit(PLANT, history)
    for call, message in (
        (lambda: Reoptimise.fit(PLANT, history, every_h=0), "every_h is 0"),
        (lambda: Reoptimise.fit(PLANT, history[:48]), "covers 48 h"),
        (lambda: backtest(PLANT, policy, synthetic_market(freq="15min", wind_mw=1)), "steps of 0.25 h"),
        (lambda: backtest(PLANT, policy, history.drop(columns="price_forecast")), "price_forecast"),
        (lambda: backtest(PLANT, policy, history, gs.merchant.TwoPrice()), "makes no bids"),
    ):
        with pytest.raises(gs.InputError, match=message):
            call()


@pytest.mark.conformance
def test_closes_a_third_of_the_gap_on_the_unseen_half_of_the_danish_year():
    year = gs.load_market("denmark2021", wind_mw=1)
    history, market = year.loc[:"2021-06"], year.loc["2021-07":]
    ours, bound, *thresholds = (
        backtest(PLANT, policy, market).revenue
        for policy in (
            Reoptimise.fit(PLANT, history),
            Prescient(),
            ThresholdPrice.fit(PLANT, history),
            ThresholdPrice.fit(PLANT, market),
        )
    )
    assert bound - ours < 2 / 3 * (bound - max(thresholds))
    assert [100 * earned / bound for earned in (*thresholds, ours)] == pytest.approx([72.3, 84.4, 89.7], abs=0.1)
