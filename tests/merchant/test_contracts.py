"""The three policies for forward contracts: what they share, and their input checks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import assert_causal, assert_sound, synthetic_market

import gridstore as gs
from gridstore.merchant.contracts import AffinePolicy, DynamicProgramme, LookAhead
from gridstore.merchant.contracts.periodic import phases

POLICIES = pytest.mark.parametrize("kind", [DynamicProgramme, AffinePolicy, LookAhead])
PLANT = gs.merchant.Plant(wind_mw=10, grid_mw=10, battery=gs.Battery(max_p_mw=4, max_e_mwh=20))
HISTORY = synthetic_market(7, days=12, freq="6h", start="2021-01-04")

batteries = st.builds(
    gs.Battery,
    max_p_mw=st.sampled_from([4, 0.3, np.inf]),
    max_e_mwh=st.just(20),
    min_e_mwh=st.sampled_from([0, 3]),
    eta_charge=st.sampled_from([0.8, 1]),
    eta_discharge=st.sampled_from([0.9, 1]),
    leakage_percent_per_h=st.sampled_from([0, 1]),
    discharge_cost_per_mwh=st.sampled_from([0, 2]),
)
plants = st.builds(
    gs.merchant.Plant,
    wind_mw=st.just(10),
    grid_mw=st.sampled_from([6, 15]),
    battery=batteries,
    grid_charging=st.booleans(),
)


@POLICIES
@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(plant=plants, seed=st.integers(0, 99), lead_steps=st.integers(1, 3), cut=st.integers(6, 20))
def test_sound_and_causal_with_negative_prices_and_a_clock_change(kind, plant, seed, lead_steps, cut):
    history = synthetic_market(seed + 100, days=6, freq="3h", mean_price=10)
    market = synthetic_market(seed, freq="3h", mean_price=10)
    assert (market.up_price < 0).any()
    policy = kind.fit(plant, history, lead_steps=lead_steps, discount=0.9, price_at="delivery")
    assert_sound(plant, policy, market)
    assert_causal(plant, policy, market, cut)


@POLICIES
@pytest.mark.parametrize("max_e_mwh", [0, 20])
def test_a_steady_market_ends_up_sold_forward(kind, max_e_mwh):
    plant = gs.merchant.Plant(wind_mw=12, grid_mw=12, battery=gs.Battery(max_p_mw=4, max_e_mwh=max_e_mwh))
    market = HISTORY.assign(wind_mw=6.0, price=50.0, up_price=75.0, down_price=25.0)
    dispatch = gs.merchant.backtest(plant, kind.fit(plant, market), market).dispatch
    assert dispatch.bid_mw[-12:].to_numpy() == pytest.approx(6, abs=0.01)


@POLICIES
def test_one_price_for_everything_leaves_the_winds_worth(kind):
    plant = gs.merchant.Plant(wind_mw=10, grid_mw=10)
    market = HISTORY.assign(price=30.0, up_price=30.0, down_price=30.0)
    revenue = gs.merchant.backtest(plant, kind.fit(plant, market), market).revenue
    assert revenue == pytest.approx(30 * 6 * market.wind_mw.sum())


@POLICIES
def test_without_its_battery_a_policy_acts_as_if_fitted_without(kind):
    # The connection is wider than the farm, so that the battery also raises the largest contract.
    plant = gs.merchant.Plant(wind_mw=10, grid_mw=15, battery=PLANT.battery)
    alone = gs.merchant.Plant(wind_mw=10, grid_mw=15)
    policy, fitted_alone = (kind.fit(each, HISTORY, lead_steps=2, price_at="delivery") for each in (plant, alone))
    before, without, after = (
        gs.merchant.backtest(each, policy, HISTORY[:8]).dispatch for each in (plant, alone, plant)
    )
    pd.testing.assert_frame_equal(without, gs.merchant.backtest(alone, fitted_alone, HISTORY[:8]).dispatch)
    pd.testing.assert_frame_equal(before, after)
    assert not without.bid_mw.equals(before.bid_mw)


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
def test_long_steps_keep_their_place_in_the_day_across_a_clock_change(start):
    times = pd.date_range(start, periods=12, freq="6h", tz="Europe/Copenhagen")
    assert phases(times.hour.to_numpy(), 6.0).tolist() == [0, 1, 2, 3] * 3


@POLICIES
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"history": HISTORY.drop(columns="up_price")}, "history needs a column 'up_price'"),
        ({"history": HISTORY.assign(price=HISTORY.price.mask(HISTORY.index.day == 5))}, "price.*2021-01-05"),
        ({"history": HISTORY.assign(down_price=999.0)}, "down_price.*2021-01-04"),
        ({"history": HISTORY[:3]}, "no step at hour 18"),
        ({"history": synthetic_market(freq="5h")}, "do not divide a day"),
        ({"plant": PLANT.with_battery(max_e_mwh=np.inf, soc_percent=0)}, "max_e_mwh is inf"),
        ({"discount": 1}, "discount is 1"),
        ({"lead_steps": 0}, "lead_steps is 0"),
    ],
)
def test_bad_input_to_fit(kind, changes, message):
    with pytest.raises(gs.InputError, match=message):
        kind.fit(**{"plant": PLANT, "history": HISTORY, "price_at": "delivery"} | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plant": PLANT.with_battery(max_e_mwh=5)}, "another plant"),
        ({"market": synthetic_market()}, "steps of 1 h, but the history had 6 h"),
        ({"settlement": gs.merchant.Forward(2, price_at="delivery")}, "lead_steps=4"),
    ],
)
def test_a_policy_refuses_what_it_was_not_solved_for(changes, message):
    with pytest.raises(gs.InputError, match=message):
        gs.merchant.backtest(
            **{"plant": PLANT, "policy": AffinePolicy.fit(PLANT, HISTORY, price_at="delivery"), "market": HISTORY}
            | changes
        )
