"""The value function policy for real-time prices, its recursion and its models."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from markets import assert_causal, assert_sound, synthetic_market

import gridstore as gs
from gridstore.merchant import Plant, Prescient, Reoptimise, ThresholdPrice, ValueFunction, backtest, compare
from gridstore.merchant.real_time.baseline import Record
from gridstore.merchant.real_time.prices import PriceModel
from gridstore.merchant.real_time.recursion import Stages, Transition, marginal_values

BATTERY = gs.Battery(max_p_mw=1, max_e_mwh=4, eta_charge=0.9, eta_discharge=0.9, soc_percent=0, terminal="free")
ALONE = Plant(wind_mw=0, grid_mw=1, battery=BATTERY, grid_charging=True)
FARM = Plant(wind_mw=2, grid_mw=1.5, battery=BATTERY)
WEEK = synthetic_market(days=7, start="2021-03-01", wind_mw=2)

pytestmark = pytest.mark.filterwarnings("error::gridstore.GridstoreWarning")


def earlier(days):
    """The same plain hours, moved back by whole days so that they end before hour 0."""
    return days.set_axis(days.index - 24 * (days.index[-1] // 24 + 1))


def repeating_days(days, plant, step_h=1.0):
    """Plain hours. The price is negative for a few hours, and the wind exceeds `FARM`'s connection for some."""
    hours = np.arange(round(24 * days / step_h)) * step_h
    angle = 2 * np.pi * hours / 24
    price = 25 - 22 * np.cos(angle) + 15 * np.sin(2 * angle)
    return pd.DataFrame({"wind_mw": plant.wind_mw * (0.5 + 0.45 * np.sin(angle)), "price": price}, hours)


def spiky_days(days, seed):
    """Quarter hours at a known daily price, which spikes without warning in the evenings."""
    rng = np.random.default_rng(seed)
    hours = np.arange(96 * days) / 4
    day_ahead = 30 + np.cos(2 * np.pi * hours / 24)
    spikes = 300 * (rng.random(len(hours)) < 0.1) * (hours % 24 >= 16)
    return pd.DataFrame({"wind_mw": 0.0, "price": day_ahead + spikes, "price_forecast": day_ahead}, hours)


@pytest.mark.parametrize(("wind_mw", "import_mw"), [(0, 4), (2, 0), (6, 0), (6, 2), (2, 2)])
def test_recursion_agrees_with_trying_every_move(wind_mw, import_mw):
    """Every limit is a whole number of cells here, so the best move is to one of the levels."""
    rng = np.random.default_rng(wind_mw + import_mw)
    costs = {"charge_cost_per_mwh": 3, "discharge_cost_per_mwh": 7}
    end = {"terminal": "soft_target", "terminal_soc_percent": 50, "terminal_price_per_mwh": 20}
    battery = gs.Battery(max_p_mw=6, min_p_mw=-2, max_e_mwh=6, eta_charge=0.5, **costs, **end)
    grid_mw, levels = 4, np.arange(7.0)
    prices = rng.uniform(0, 60, (5, 3))
    prices[[1, 3], [0, 2]] = -8, -2
    moves = [Transition(rng.random((3, 3)), rng.random(3)) for _ in prices]

    def earned(change_mwh, price):
        p_mw = 2 * change_mwh if change_mwh > 0 else change_mwh
        lowest_mw, highest_mw = max(-p_mw, -import_mw), min(wind_mw - p_mw, grid_mw)
        displaces_wind = p_mw < min(wind_mw - grid_mw, 0)
        if lowest_mw > highest_mw or displaces_wind or not -2 <= p_mw <= 6:
            return -math.inf
        return max(price * lowest_mw, price * highest_mw) - battery.cycling_cost(max(p_mw, 0), max(-p_mw, 0))

    value = np.array([[-battery.terminal_cost(level)] * 3 for level in levels])
    for by_state, (matrix, tilt) in zip(prices[:0:-1], moves[:0:-1], strict=True):
        best = [
            [max(earned(to - level, price) + value[int(to), s] for to in levels) for s, price in enumerate(by_state)]
            for level in levels
        ]
        chances = matrix * tilt
        value = best @ (chances / chances.sum(axis=1, keepdims=True)).T

    limits_mw = [np.clip(grid_mw - wind_mw, 0, 2), min(wind_mw + import_mw, 6), max(wind_mw - grid_mw, 0)]
    stages = Stages(np.ones(5), prices, moves, *np.outer(limits_mw, np.ones(5)), import_mw, *np.zeros((2, 5)))
    assert marginal_values(battery, levels, stages)[0] == pytest.approx(np.diff(value, axis=0), abs=1e-4)


def test_leakage_by_hand():
    """Half leaks away before 1 MW can be sold for an hour at 10, so each of the first 2 MWh is worth 5."""
    battery = gs.Battery(max_p_mw=1, max_e_mwh=4, leakage_percent_per_h=50, terminal="free")
    stages = Stages(
        np.ones(2), np.full((2, 1), 10.0), [None, None], np.ones(2), np.zeros(2), np.zeros(2), 0, *np.zeros((2, 2))
    )
    assert marginal_values(battery, np.arange(5.0), stages)[0].ravel() == pytest.approx([5, 5, 0, 0])


def test_a_gust_by_hand():
    """Up to 2 MWh sell at 10 in the last hour, unless a gust fills the connection, as it does one time in four."""
    battery = gs.Battery(max_p_mw=2, max_e_mwh=3, terminal="free")
    limits = {"discharge_mw": np.full(2, 2.0), "charge_mw": np.zeros(2), "excess_mw": np.zeros(2), "import_mw": 0}
    gusts = {"gust_chance": np.full(2, 0.25), "gust_mw": np.ones(2)}
    stages = Stages(np.ones(2), np.full((2, 1), 10.0), [None, None], **limits, **gusts)
    assert marginal_values(battery, np.arange(4.0), stages)[0].ravel() == pytest.approx([7.5, 7.5, 0])


@pytest.mark.conformance
@pytest.mark.parametrize(
    ("plant", "step_h"),
    [
        (ALONE, 1),
        (ALONE, 0.25),
        (ALONE, 4),
        (ALONE.with_battery(max_p_mw=math.inf, sn_mva=0.7, min_e_mwh=1, soc_percent=50), 1),
        (ALONE.with_battery(min_p_mw=-0.3, leakage_percent_per_h=2, discharge_cost_per_mwh=8), 1),
        (ALONE.with_battery(max_e_mwh=math.inf), 1),
        (FARM, 1),
        (FARM.with_battery(terminal="value", terminal_price_per_mwh=45, charge_cost_per_mwh=2), 1),
        (Plant(wind_mw=2, grid_mw=0.6, battery=BATTERY, grid_charging=True), 1),
    ],
)
def test_a_repeating_day_earns_nearly_what_foresight_would(plant, step_h):
    policy = ValueFunction.fit(plant, earlier(repeating_days(10, plant, step_h)))
    market = repeating_days(2, plant, step_h)
    ours, bound = (backtest(plant, each, market).revenue for each in (policy, Prescient()))
    idle = backtest(plant.with_battery(max_p_mw=0, min_p_mw=0), policy, market).revenue
    assert 0.98 < (ours - idle) / (bound - idle) < 1 + 1e-9


def test_keeps_a_reserve_for_spikes_that_the_forecast_does_not_show():
    """The day-ahead spread would not pay for the losses."""
    plant = ALONE.with_battery(max_e_mwh=1)
    market = spiky_days(3, seed=1)
    found = backtest(plant, ValueFunction.fit(plant, earlier(spiky_days(20, seed=0))), market)
    assert (found.dispatch.e_mwh[market.index % 24 == 15.75] > 0.9).all()
    assert found.revenue > 0.9 * backtest(plant, Prescient(), market).revenue


def test_keeps_room_for_gusts_that_the_connection_cannot_carry():
    """The price is flat, so all that the battery can earn is the 0.5 MW that each gust would spill."""
    is_gust = np.random.default_rng(0).random(24 * 13) < 0.15
    days = pd.DataFrame({"wind_mw": np.where(is_gust, 2.0, 0.3), "price": 40.0})
    plant, market = FARM.with_battery(max_e_mwh=1), days[240:]
    found = backtest(plant, ValueFunction.fit(plant, days[:240]), market)
    assert found.ledger.curtailed_mwh < 0.2 * 0.5 * is_gust[240:].sum()


def test_follows_a_forecast_that_differs_from_all_days_before():
    days = pd.DataFrame({"wind_mw": 0.0, "price": np.random.default_rng(0).uniform(10, 60, 24 * 32)})
    days["price_forecast"] = days.price
    policy, market = ValueFunction.fit(ALONE, days[:-48]), days[-48:]
    bound = backtest(ALONE, Prescient(), market).revenue
    assert backtest(ALONE, policy, market).revenue > 0.97 * bound
    with pytest.warns(gs.GridstoreWarning, match="The history has the column 'price_forecast', but the market"):
        unaided = backtest(ALONE, policy, market.drop(columns="price_forecast"))
    assert 0 < unaided.revenue < 0.97 * bound


@pytest.mark.parametrize("column", ["price_forecast", "wind_forecast_mw"])
def test_warns_of_a_forecast_that_only_the_market_has(column):
    policy = ValueFunction.fit(FARM, WEEK[:144].drop(columns=column))
    with pytest.warns(gs.GridstoreWarning, match=f"The market has the column '{column}', but the history") as caught:
        backtest(FARM, policy, WEEK[144:150])
    assert [warning.filename for warning in caught] == [__file__]


def test_leaves_out_the_part_of_a_history_that_is_not_past():
    market = WEEK[144:]
    with pytest.warns(gs.GridstoreWarning, match="market begins at 2021-03-07.*last 24 of its 168 steps") as caught:
        overlapping = backtest(FARM, ValueFunction.fit(FARM, WEEK), market)
    assert caught[0].filename == __file__
    expected = backtest(FARM, ValueFunction.fit(FARM, WEEK[:144]), market)
    pd.testing.assert_frame_equal(overlapping.dispatch, expected.dispatch)


def test_says_so_if_it_has_only_the_future_to_learn_from():
    with pytest.warns(gs.GridstoreWarning, match="has thus seen the future"):
        backtest(FARM, ValueFunction.fit(FARM, WEEK[24:]), WEEK[:3])


def test_a_history_means_the_same_in_any_zone():
    history, market = WEEK[:144], WEEK[144:]
    expected = backtest(FARM, ValueFunction.fit(FARM, history), market)
    found = backtest(FARM, ValueFunction.fit(FARM, history.tz_convert("Asia/Tokyo")), market)
    pd.testing.assert_frame_equal(found.dispatch, expected.dispatch)


@pytest.mark.parametrize("cut", [12, 13])
def test_is_causal_around_noon(cut):
    market = synthetic_market(1, 2, start="2021-03-08", wind_mw=2)[:30]
    assert_causal(FARM, ValueFunction.fit(FARM, WEEK), market, cut)


@pytest.mark.conformance
def test_learns_from_the_run_what_the_history_did_not_show():
    plant = ALONE.with_battery(max_e_mwh=1)
    history = earlier(spiky_days(6, seed=0)).assign(price=lambda frame: frame.price_forecast)
    market = spiky_days(6, seed=1)
    levels_mwh = backtest(plant, ValueFunction.fit(plant, history), market).dispatch.e_mwh
    assert levels_mwh[15.75] == 0
    assert levels_mwh[5 * 24 + 15.75] > 0.5


def test_the_chain_finds_the_decay_of_an_autoregression():
    """The price is set each hour and holds for two steps."""
    rng, deviations = np.random.default_rng(0), np.zeros(24 * 200)
    for t in range(1, len(deviations)):
        deviations[t] = 0.7 * deviations[t - 1] + rng.normal()
    price = 100 + deviations.repeat(2)
    model = PriceModel.fit(Record(price, np.full(len(price), 100.0), 0.5), np.arange(len(price)) / 2 % 24)
    assert model.period_h == 1
    matrix = model.by_period.matrix
    means = model.classes.means.repeat(len(matrix) // len(model.classes.means))
    shares = np.linalg.matrix_power(matrix.astype(float), 200)[0]
    assert shares @ (means * (matrix @ means)) / (shares @ means**2) == pytest.approx(0.7, abs=0.05)


@pytest.mark.parametrize("price", [-20.0, 0.0, 37.0])
def test_a_constant_price_moves_a_lossless_battery_only_if_buying_pays(price):
    plant = ALONE.with_battery(eta_charge=1, eta_discharge=1)
    days = pd.DataFrame({"wind_mw": 0.0, "price": np.full(168, price)})
    found = backtest(plant, ValueFunction.fit(plant, earlier(days)), days[:30])
    assert found.revenue == pytest.approx(4 * max(-price, 0))
    assert found.dispatch.p_mw.abs().sum() == pytest.approx(4 * (price < 0))


@pytest.mark.conformance
@settings(max_examples=6, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 999), st.sampled_from(["h", "30min"]), st.booleans(), st.booleans(), st.booleans())
def test_sound_and_causal(seed, freq, buys, unlimited, forecasts):
    size = {"max_e_mwh": np.inf, "soc_percent": 0} if unlimited else {"max_e_mwh": 12, "min_e_mwh": 1}
    battery = gs.Battery(max_p_mw=4, eta_charge=0.9, leakage_percent_per_h=0.5, **size)
    plant = Plant(wind_mw=10, grid_mw=7, battery=battery, grid_charging=buys)
    history = synthetic_market(seed + 1, 6, freq, "2021-03-01")
    market = synthetic_market(seed, 2, freq, "2021-10-30" if seed % 2 else "2021-03-27", mean_price=15)
    if not forecasts:
        history, market = history[["wind_mw", "price"]], market[["wind_mw", "price"]]
    policy = ValueFunction.fit(plant, history)
    assert_sound(plant, policy, market)
    assert_causal(plant, policy, market, cut=1 + seed % 45)


@pytest.mark.parametrize("stuck", [{"max_e_mwh": 0}, {"max_p_mw": 0}, {"min_p_mw": 0, "soc_percent": 100}])
def test_a_battery_that_cannot_move_leaves_the_farm_to_curtail_at_negative_prices(stuck):
    market = repeating_days(1, FARM)
    found = backtest(FARM.with_battery(**stuck), ValueFunction.fit(FARM, earlier(repeating_days(6, FARM))), market)
    assert found.revenue == pytest.approx(market.price.clip(lower=0) @ market.wind_mw.clip(upper=1.5))


def test_bad_input_is_named():
    history = repeating_days(6, FARM)
    policy = ValueFunction.fit(FARM, history)
    for call, message in (
        (lambda: ValueFunction.fit(FARM, history.iloc[:48]), "covers 48 h"),
        (lambda: ValueFunction.fit(FARM, history.iloc[::12]), "in 12 step"),
        (lambda: ValueFunction.fit(BATTERY, history), "must be a merchant.Plant"),
        (lambda: ValueFunction.fit(FARM, history.drop(columns="price")), "needs a column 'price'"),
        (lambda: backtest(FARM, policy, history.iloc[::2]), "steps of 2 h, but the history had 1 h"),
        (lambda: backtest(FARM, policy, synthetic_market(wind_mw=2), gs.merchant.TwoPrice()), "needs SinglePrice"),
        (lambda: backtest(FARM, policy, WEEK), "unknown which comes first"),
    ):
        with pytest.raises(gs.InputError, match=message):
            call()


@pytest.mark.conformance
def test_beats_the_other_single_price_policies_in_a_danish_spring():
    battery = gs.Battery(max_p_mw=20, max_e_mwh=80, eta_charge=0.95, eta_discharge=0.95, soc_percent=0)
    plant = Plant(wind_mw=50, grid_mw=50, battery=battery)
    year = gs.load_market("denmark2021", wind_mw=50).resample("h").mean()
    history, market = year.loc["2021-01":"2021-03"], year.loc["2021-04":"2021-05"]
    policies = {kind.__name__: kind.fit(plant, history) for kind in (ValueFunction, Reoptimise, ThresholdPrice)}
    captured_percent = compare(plant, policies, market).captured_percent
    assert captured_percent[list(policies)].tolist() == pytest.approx([80.1, 74.7, 40.8], abs=0.4)
