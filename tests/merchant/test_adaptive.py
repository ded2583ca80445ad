"""AdaptiveDayAhead against cases by hand and the bound, and on awkward plants, markets and histories."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import assert_causal, assert_sound, synthetic_market

import gridstore as gs
from gridstore.merchant import (
    AdaptiveDayAhead,
    DayAhead,
    OnePrice,
    Plant,
    Prescient,
    SinglePrice,
    TwoPrice,
    backtest,
    compare,
)
from gridstore.merchant.adaptive.valuation import Outlook, Valuation

BATTERY = gs.Battery(max_p_mw=4, max_e_mwh=12, eta_charge=0.9, eta_discharge=0.9, soc_percent=0, terminal="free")
PLANT = Plant(wind_mw=10, grid_mw=10, battery=BATTERY)
WIND_ALONE = Plant(wind_mw=10, grid_mw=10)
HISTORY = synthetic_market(seed=1, days=10, start="2021-03-17")
MARKET = synthetic_market(days=2)
FORECASTS = ["wind_forecast_mw", "price_forecast"]


def hand_market(price, wind_mw, loss=5.0):
    """Exact forecasts, on plain hours. Any deviation loses `loss` per MWh."""
    frame = pd.DataFrame({"price": price, "wind_mw": wind_mw}, dtype=float)
    forecasts = frame.assign(price_forecast=frame.price, wind_forecast_mw=frame.wind_mw)
    return forecasts.assign(up_price=frame.price + loss, down_price=frame.price - loss)


def dispatch_of(history, market=MARKET):
    return backtest(PLANT, AdaptiveDayAhead.fit(PLANT, history), market).dispatch


def test_it_sells_the_cheapest_hours_wind_in_the_dearest():
    price = np.full(24, 50.0)
    price[3], price[18] = 10, 100
    plant = PLANT.with_battery(max_e_mwh=3.6)
    run = backtest(plant, AdaptiveDayAhead(), hand_market(price, 5))
    assert run.revenue == pytest.approx(5 * price.sum() - 4 * 10 + 4 * 0.81 * 100)
    assert run.dispatch.bid_mw[[3, 18]].tolist() == pytest.approx([1, 8.24])


def test_it_plans_again_when_prices_clear_otherwise_than_forecast():
    price = np.full(24, 50.0)
    price[3], price[18] = 10, 200
    run = backtest(PLANT, AdaptiveDayAhead(), hand_market(price, 5).assign(price_forecast=50.0))
    assert run.dispatch.bid_mw.to_numpy() == pytest.approx(5)
    assert run.dispatch.p_mw[[3, 18]].tolist() == pytest.approx([4, -4])


@pytest.mark.parametrize("price", [0, 40, -10])
def test_a_flat_price_leaves_the_battery_idle(price):
    run = backtest(PLANT, AdaptiveDayAhead(), hand_market(np.full(48, price), 5))
    assert run.revenue == pytest.approx(48 * 5 * max(price, 0), abs=1e-6)
    assert run.ledger.equivalent_cycles == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "end_mwh"),
    [
        ({"terminal": "value", "terminal_price_per_mwh": 500}, 12),
        ({"terminal": "value", "terminal_price_per_mwh": 500, "max_e_mwh": np.inf}, 72 * 4 * 0.9),
        ({"terminal": "soft_target", "terminal_price_per_mwh": 500, "terminal_soc_percent": 50}, 6),
        ({"soc_percent": 100, "min_e_mwh": 2}, 2),
    ],
)
def test_it_ends_at_the_level_that_pays(changes, end_mwh):
    run = backtest(PLANT.with_battery(**changes), AdaptiveDayAhead(), hand_market(np.full(72, 40), 5))
    assert run.dispatch.e_mwh.iloc[-1] == pytest.approx(end_mwh)


def test_it_does_not_sell_tomorrow_what_will_have_leaked_away():
    """The price doubles over eight hours, but only a fifth of the stored energy outlasts even one."""
    price = 50 + 20 * np.sin(np.arange(48) / 24 * 2 * np.pi)
    run = backtest(PLANT.with_battery(leakage_percent_per_h=80), AdaptiveDayAhead(), hand_market(price, 5))
    assert run.revenue == pytest.approx(5 * price.sum())


@pytest.mark.parametrize("grid_charging", [False, True])
def test_the_recursion_finds_the_linear_programmes_optimum(grid_charging):
    plant = replace(PLANT, grid_mw=7, grid_charging=grid_charging)
    plant = plant.with_battery(leakage_percent_per_h=2, charge_cost_per_mwh=1, discharge_cost_per_mwh=3, soc_percent=40)
    # So few hours that every worth at which a decision turns is in the recursion's sample.
    market = pd.DataFrame({"price": [30.0, 5, 60, 12, 90, 45], "wind_mw": [2.0, 9, 1, 3, 6, 0]})
    price, wind_mw = market[["price"]].to_numpy(), market[["wind_mw"]].to_numpy()
    outlook = Outlook(np.ones(6), np.zeros(6), wind_mw, price, price, price, np.empty(0), 0.0)
    p_mw = Valuation(plant, outlook, plant.start_mwh).best_powers_mw(6)[:, 0]
    assert p_mw == pytest.approx(backtest(plant, Prescient(), market, SinglePrice()).dispatch.p_mw.to_numpy(), abs=1e-6)


@pytest.mark.conformance
def test_with_exact_forecasts_it_nears_the_bound():
    market = synthetic_market(days=4, mean_price=50)
    history, market = (
        frame.assign(price_forecast=frame.price, wind_forecast_mw=frame.wind_mw) for frame in (HISTORY, market)
    )
    policy = AdaptiveDayAhead.fit(PLANT, history)
    bids_only = market.assign(up_price=market.price, down_price=market.price)
    assert compare(PLANT, {"it": policy}, bids_only).captured_percent["it"] > 90


@pytest.mark.conformance
@pytest.mark.parametrize("forecast", ["missing", "upside down", "noise"])
def test_it_learns_a_daily_pattern_whatever_price_forecast_it_is_given(forecast):
    both = hand_market(np.tile(50 + 30 * np.sin(np.arange(24) / 24 * 2 * np.pi), 12), 5, loss=30)
    exact = backtest(PLANT, AdaptiveDayAhead.fit(PLANT, both[:240]), both[240:])
    both["price_forecast"] = (
        100 - both.price if forecast == "upside down" else np.random.default_rng(0).normal(0, 500, 288)
    )
    if forecast == "missing":
        del both["price_forecast"]
    run = backtest(PLANT, AdaptiveDayAhead.fit(PLANT, both[:240]), both[240:])
    wind_alone = 5 * both.price[240:].sum()
    assert run.revenue - wind_alone > 0.98 * (exact.revenue - wind_alone) > 0


def test_it_corrects_a_wind_forecast_that_is_always_too_high():
    wind_mw = 3 + 2 * np.sin(np.arange(24 * 41) / 7)
    both = hand_market(50, wind_mw).assign(wind_forecast_mw=wind_mw + 3)
    run = backtest(WIND_ALONE, AdaptiveDayAhead.fit(PLANT, both[:-24]), both[-24:])
    assert np.abs(run.dispatch.bid_mw - wind_mw[-24:]).mean() < 0.1 * 3


def test_it_bids_less_where_a_shortage_has_been_the_dearer():
    bids_mw = []
    for up, down in ((30, 1), (1, 30)):
        history = HISTORY.assign(up_price=HISTORY.price + up, down_price=HISTORY.price - down)
        bids_mw.append(backtest(WIND_ALONE, AdaptiveDayAhead.fit(PLANT, history), MARKET[:24]).dispatch.bid_mw.mean())
    assert bids_mw[0] < bids_mw[1] - 0.5


def test_under_one_price_it_bids_what_it_expects_to_deliver():
    both = hand_market(np.full(96, 50), 5).assign(imbalance_price=10.0)
    run = backtest(PLANT, AdaptiveDayAhead.fit(PLANT, both[:72]), both[72:], OnePrice())
    assert run.dispatch.bid_mw.to_numpy() == pytest.approx(5)


def test_it_makes_up_for_a_miss_within_the_settlement_period():
    market = hand_market(np.full(96, 50), np.tile([1, 7, 7, 5], 24), loss=40).set_axis(np.arange(96) / 4)
    history = market.set_axis(market.index - 24)
    plant = PLANT.with_battery(max_p_mw=0)
    spilling = market.assign(down_price=-20.0)
    policy = AdaptiveDayAhead.fit(plant, history.assign(down_price=-20.0))
    run = backtest(plant, policy, spilling, TwoPrice(imbalance_h=1))
    # The hour's bid is 5 MW. After 1 MW in its first quarter, it needs 19 / 3 MW in each of the others.
    assert run.dispatch.export_mw.iloc[:3].tolist() == pytest.approx([1, 19 / 3, 19 / 3])


@pytest.mark.parametrize("settlement", [TwoPrice(), OnePrice()], ids=repr)
@pytest.mark.parametrize("cut", [13, pytest.param(30, marks=pytest.mark.conformance)])
def test_it_is_causal(settlement, cut):
    assert_causal(PLANT, AdaptiveDayAhead.fit(PLANT, HISTORY), MARKET, cut, settlement)


@pytest.mark.conformance
@pytest.mark.parametrize("settlement", [TwoPrice(), OnePrice(bid_h=0.25, live_imbalance_prices=True)], ids=repr)
@pytest.mark.parametrize("cut", [1, 49, 52, 53, 150])
def test_it_is_causal_within_the_hour_and_without_a_history(settlement, cut):
    assert_causal(PLANT, AdaptiveDayAhead(), synthetic_market(freq="15min"), cut, settlement)


def test_a_second_backtest_repeats_the_first():
    history = HISTORY.copy()
    policy = AdaptiveDayAhead.fit(PLANT, history)
    first = backtest(PLANT, policy, MARKET).dispatch
    history["price"] = 0.0
    pd.testing.assert_frame_equal(backtest(PLANT, policy, MARKET).dispatch, first)


@st.composite
def cases(draw):
    def one_of(*options):
        return draw(st.sampled_from(options))

    max_p_mw, max_e_mwh = one_of((4, 12), (0, 0), (0, 5), (np.inf, 12), (4, np.inf), (30, 1))
    has_range = 0 < max_e_mwh < np.inf
    battery = gs.Battery(
        max_p_mw=max_p_mw,
        max_e_mwh=max_e_mwh,
        min_e_mwh=one_of(0, 0.3) * has_range,
        soc_percent=one_of(30, 100) * has_range,
        eta_charge=one_of(1, 0.8),
        leakage_percent_per_h=one_of(0, 2, 95),
        discharge_cost_per_mwh=one_of(0, 8, -3),
        **one_of({}, {"terminal": "value", "terminal_price_per_mwh": 40}),
    )
    plant = Plant(wind_mw=one_of(10, 0), grid_mw=one_of(10, 4, 0), battery=battery, grid_charging=draw(st.booleans()))
    start, freq = one_of("2021-03-27", "2021-10-30"), one_of("h", "30min", "3h")
    market = synthetic_market(draw(st.integers(0, 99)), 2, freq, start, plant.wind_mw, one_of(25, -20))
    market = market.iloc[int(len(market) * one_of(0, 0.1, 0.3)) : int(len(market) * one_of(1, 0.7))]
    market = market.drop(columns=one_of([], FORECASTS, FORECASTS[:1], FORECASTS[1:]))
    history = synthetic_market(1, 3, one_of("h", "15min", "6h"), one_of("2021-03-24", "2020-01-01"), plant.wind_mw)
    history = history.iloc[: one_of(2, 9, None)].drop(columns=one_of([], FORECASTS, ["up_price", "imbalance_price"]))
    policy = AdaptiveDayAhead.fit(plant, history) if draw(st.booleans()) else AdaptiveDayAhead()
    options = one_of({}, {"gate_hour": 0}, {"gate_hour": 23, "imbalance_h": 1}, {"bid_h": 0.25}, {"gate_hour": 9.5})
    return plant, policy, market, one_of(TwoPrice, OnePrice)(live_imbalance_prices=draw(st.booleans()), **options)


@pytest.mark.conformance
@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(cases())
def test_any_plant_market_and_history_give_a_sound_run(case):
    assert_sound(*case)


@pytest.mark.conformance
@pytest.mark.parametrize("settlement", [TwoPrice(), OnePrice()], ids=repr)
def test_it_is_sound_when_the_clocks_go_back(settlement):
    assert_sound(PLANT, AdaptiveDayAhead(), synthetic_market(days=2, start="2021-10-30"), settlement)


@pytest.mark.conformance
def test_a_history_means_the_same_in_any_zone_and_step():
    day = MARKET[:24]
    expected = dispatch_of(HISTORY, day)
    quarter_hours = pd.date_range(HISTORY.index[0], periods=4 * len(HISTORY), freq="15min")
    finer = HISTORY.reindex(quarter_hours, method="ffill")
    for history in (HISTORY.tz_convert("Asia/Tokyo"), HISTORY.tz_localize(None), finer):
        pd.testing.assert_frame_equal(dispatch_of(history, day), expected, atol=1e-6)
    assert not np.allclose(backtest(PLANT, AdaptiveDayAhead(), day).dispatch.bid_mw, expected.bid_mw)


def test_the_part_of_a_history_that_is_not_past_is_left_out():
    day = MARKET[:24]
    with pytest.warns(gs.GridstoreWarning, match="market begins at 2021-03-27.*last 47 of its 287 steps") as caught:
        overlapping = dispatch_of(pd.concat([HISTORY, MARKET]), day)
    assert caught[0].filename == __file__
    pd.testing.assert_frame_equal(overlapping, dispatch_of(HISTORY, day))
    with pytest.warns(gs.GridstoreWarning, match="last 23 of its 23 steps"):
        later = dispatch_of(MARKET[24:], day)
    pd.testing.assert_frame_equal(later, backtest(PLANT, AdaptiveDayAhead(), day).dispatch)


def test_only_the_columns_that_it_reads_must_be_whole():
    policy = AdaptiveDayAhead.fit(PLANT, HISTORY.assign(imbalance_price=np.nan, note="any"))
    backtest(PLANT, policy, MARKET[:3])
    with pytest.raises(gs.InputError, match=r"history has nan for the column imbalance_price at 2021-03-17"):
        backtest(PLANT, policy, MARKET, OnePrice())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: AdaptiveDayAhead.fit(BATTERY, HISTORY), "plant must be a merchant.Plant"),
        (lambda: AdaptiveDayAhead.fit(PLANT, None), "The history is a NoneType"),
        (lambda: AdaptiveDayAhead.fit(PLANT, HISTORY.drop(columns="price")), "The history needs a column 'price'"),
        (lambda: dispatch_of(HISTORY.reset_index(drop=True)), "unknown which comes first"),
        (lambda: backtest(PLANT, AdaptiveDayAhead(), MARKET, SinglePrice()), "needs a day-ahead market"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(gs.InputError, match=message):
        call()


@pytest.mark.conformance
def test_it_captures_most_of_the_batterys_value_in_a_spring_that_it_was_not_built_on():
    battery = gs.Battery(max_p_mw=20, max_e_mwh=80, eta_charge=0.95, eta_discharge=0.95, soc_percent=0)
    plant = Plant(wind_mw=50, grid_mw=50, battery=battery)
    hours = gs.load_market("denmark2022", wind_mw=50).resample("h").mean()
    policies = {"adaptive": AdaptiveDayAhead.fit(plant, hours["2022-03-01":"2022-03-31"]), "paper": DayAhead()}
    table = compare(plant, policies, hours["2022-04-01":])
    assert table.captured_percent["adaptive"] == pytest.approx(91, abs=1.5)
    assert table.captured_percent["paper"] == pytest.approx(13, abs=1.5)
    # The share does not come from bidding badly without the battery.
    assert table.revenue_without_battery["adaptive"] > 0.995 * table.revenue["no battery"]
