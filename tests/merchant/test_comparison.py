"""What a battery adds, its share of the possible value, and the yardsticks beside it."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import assert_causal, synthetic_market

import gridstore as gs
from gridstore.merchant import (
    Bound,
    Forward,
    OnePrice,
    Plant,
    Policy,
    Prescient,
    SinglePrice,
    ThresholdPrice,
    TwoPrice,
    backtest,
    compare,
    sweep,
)
from gridstore.merchant.foresight import ForesightModel
from gridstore.merchant.plain_bidder import PlainBidder

MARKET = pd.DataFrame({"wind_mw": [2, 2, 0], "price": [-10, 10, 50]})
PLANT = Plant(wind_mw=2, grid_mw=2, battery=gs.Battery(max_p_mw=1, max_e_mwh=2, soc_percent=0))
WITH_BIDS = [OnePrice(), TwoPrice(), Forward(2, price_at="delivery"), Forward(30, price_at="delivery")]


class Scripted(Policy):
    def __init__(self, powers_mw):
        self.powers_mw = powers_mw

    def dispatch(self, now):
        return self.powers_mw[now.step], np.inf


def test_every_column_worked_by_hand():
    """The script sells at −10, with a battery or without. It shifts one MWh from 10 to 50, and the bound two."""
    table = compare(PLANT, {"script": Scripted([0, 1, -1]), "idle": Policy()}, MARKET)
    expected = {
        "captured_percent": [0, 80, 0, 100],
        "battery_value": [0, 40, 0, 50],
        "revenue": [20, 40, 0, 70],
        "revenue_without_battery": [20, 0, 0, 20],
        "opening_energy_cost": [0, 0, 0, 0],
        "gain_percent": [0, np.nan, np.nan, 250],
        "bound_percent": [200 / 7, 400 / 7, 0, 100],
    }
    rows = ["no battery", "script", "idle", "bound"]
    pd.testing.assert_frame_equal(table.iloc[:, :7], pd.DataFrame(expected, rows, dtype=float))


def test_a_better_bidder_is_not_the_batterys_merit():
    market = synthetic_market(days=2)
    plant = Plant(wind_mw=10, grid_mw=10, battery=gs.Battery(max_p_mw=4, max_e_mwh=8, soc_percent=0))
    table = sweep(plant, Prescient(), market, TwoPrice(), max_e_mwh=[0, 1e-3])
    assert (table.revenue > 1.04 * table.plain_bidder_revenue).all()
    assert table.gain_percent.tolist() == pytest.approx([0, 0], abs=0.05)
    assert table.captured_percent.tolist() == pytest.approx([np.nan, 100], nan_ok=True)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"terminal": "free", "eta_charge": 0.9, "eta_discharge": 0.8, "discharge_cost_per_mwh": 7, "min_e_mwh": 10},
        {"terminal": "target", "terminal_soc_percent": 10, "soc_percent": 100},
        {"terminal": "value", "terminal_price_per_mwh": 30},
        {"terminal": "soft_target", "terminal_soc_percent": 50, "terminal_price_per_mwh": 20},
    ],
)
def test_at_a_flat_price_a_battery_is_worth_nothing_whatever_it_starts_with(more):
    market = pd.DataFrame({"wind_mw": [10.0] * 12, "price": 50.0})
    plant = Plant(wind_mw=50, grid_mw=50, battery=gs.Battery(max_p_mw=20, max_e_mwh=80, **more))
    table = compare(plant, {"drain": ThresholdPrice(0), "idle": Policy()}, market)
    assert table.revenue["drain"] > 1.1 * table.revenue["no battery"]
    assert table.battery_value.tolist() == table.gain_percent.tolist() == [0, 0, 0, 0]
    assert table.captured_percent.isna().all()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.integers(-20, 90), min_size=4, max_size=4), st.sampled_from([None, 0, 15, 70]))
def test_the_possible_value_is_that_of_the_best_of_all_schedules(prices, end_value):
    """A lossless battery of whole MW and MWh has an optimum in whole numbers, so brute force finds it."""
    end = {} if end_value is None else {"terminal": "value", "terminal_price_per_mwh": end_value}
    plant = Plant(wind_mw=0, grid_mw=1, battery=gs.Battery(max_p_mw=1, max_e_mwh=4, **end), grid_charging=True)
    kept_price = end_value or 0
    values = []
    for powers in itertools.product([-1, 0, 1], repeat=4):
        rises = np.cumsum(powers)
        if np.abs(rises).max() <= 2:
            end_price = kept_price if rises[-1] > 0 else max(np.mean(prices), kept_price)
            values.append(end_price * rises[-1] - np.dot(powers, prices))
    assert Bound(plant, pd.DataFrame({"wind_mw": 0, "price": prices})).battery_value == pytest.approx(max(values))


@pytest.mark.parametrize("settlement", WITH_BIDS, ids=repr)
@pytest.mark.parametrize("forecast", [{}, {"wind_forecast_mw": 4.0}], ids=["no forecast", "forecast"])
def test_the_plain_bidder_sells_a_steady_wind_at_the_full_price(settlement, forecast):
    columns = {"wind_mw": 4.0, "price": 50.0, "up_price": 90.0, "down_price": 5.0, "imbalance_price": 5.0}
    market = pd.DataFrame(columns | forecast, pd.date_range("2021", periods=96, freq="h"))
    plant = Plant(wind_mw=10, grid_mw=10)
    run = backtest(plant, PlainBidder(), market, settlement)
    assert run.dispatch.revenue.iloc[30:].tolist() == [200] * 66
    assert compare(plant, {}, market, settlement, bound=False).revenue.to_dict() == {"no battery": run.revenue}


@pytest.mark.parametrize("settlement", WITH_BIDS, ids=repr)
def test_the_plain_bidder_without_a_forecast_is_causal(settlement):
    market = synthetic_market().drop(columns="wind_forecast_mw")
    assert_causal(Plant(wind_mw=10, grid_mw=10), PlainBidder(), market, 14, settlement)


@pytest.mark.parametrize(("lead_steps", "bid_mw"), [(2, 1), (3, 2)])
def test_the_plain_bidder_trusts_the_present_wind_over_an_old_forecast_for_two_hours(lead_steps, bid_mw):
    market = pd.DataFrame({"wind_mw": [1] * 4, "wind_forecast_mw": 2, "price": 20, "up_price": 70, "down_price": 9})
    assert backtest(PLANT, PlainBidder(), market, Forward(lead_steps)).dispatch.bid_mw.iloc[-1] == bid_mw


@pytest.mark.parametrize("dead", [{"max_p_mw": 0, "leakage_percent_per_h": 5}, {"min_e_mwh": 2}])
def test_a_battery_that_cannot_move_adds_nothing_even_if_the_policy_minds_it(dead):
    class Superstitious(Policy):
        def dispatch(self, now):
            return 0, self.plant.battery.max_e_mwh

    plant = PLANT.with_battery(soc_percent=100, terminal="value", terminal_price_per_mwh=7, **dead)
    table = compare(plant, {"own": Superstitious()}, MARKET.assign(price=10))
    assert table.battery_value.tolist() == [0, 0, 0]
    assert table.revenue_without_battery.tolist() == [40, 40, 40]


def test_the_plain_bidder_signs_no_contract_at_a_negative_price():
    market = pd.DataFrame({"wind_mw": 1, "price": [-5, 20, 20], "up_price": 70, "down_price": -9})
    assert backtest(PLANT, PlainBidder(), market, Forward(1)).dispatch.bid_mw.tolist() == [0, 0, 1]
    by_delivery = Forward(1, price_at="delivery")
    assert backtest(PLANT, PlainBidder(), market.assign(price=[20, 20, -5]), by_delivery).ledger.contracted_mwh == 1


def test_under_a_single_price_the_plain_bidder_is_the_best_that_a_farm_can_do():
    plant, market = Plant(wind_mw=10, grid_mw=6), synthetic_market(mean_price=10)
    assert Bound(plant, market).revenue_without_battery == pytest.approx(backtest(plant, Prescient(), market).revenue)


def test_a_bound_is_shared_or_skipped(monkeypatch):
    full = compare(PLANT, {"idle": Policy()}, MARKET)
    bound = Bound(PLANT, MARKET)
    assert (bound.run.revenue, bound.battery_value) == pytest.approx((70, 50))
    monkeypatch.delattr(ForesightModel, "schedule")
    shared = compare(PLANT, {"idle": Policy()}, MARKET.assign(price_forecast=1.0), bound=bound)
    pd.testing.assert_frame_equal(shared, full)
    skipped = compare(PLANT, {"idle": Policy()}, MARKET, bound=False)
    pd.testing.assert_frame_equal(skipped, full.drop("bound").assign(captured_percent=np.nan, bound_percent=np.nan))
    sizes = sweep(PLANT, Scripted([1, 1, -1]), MARKET, bound=False, max_p_mw=[0.5, 1])
    assert sizes.battery_value.tolist() == [25, 50] and sizes.bound.isna().all()


@pytest.mark.parametrize(
    ("what", "case"),
    [
        ("plant", (PLANT.with_battery(max_e_mwh=1), MARKET, SinglePrice())),
        ("market", (PLANT, MARKET.assign(price=1), SinglePrice())),
        ("market", (PLANT, MARKET.iloc[:2], SinglePrice())),
        ("settlement", (PLANT, MARKET.assign(imbalance_price=1), OnePrice(imbalance_h=1))),
    ],
)
def test_a_bound_for_another_case_is_refused(what, case):
    with pytest.raises(gs.InputError, match=f"made for another {what}"):
        compare(PLANT, {"idle": Policy()}, MARKET, bound=Bound(*case))


def test_a_policy_that_needs_a_battery_is_measured_against_the_plain_bidder_and_says_so():
    class ByLevel(Policy):
        def dispatch(self, now):
            return 1 - 2 * now.e_mwh / self.plant.battery.max_e_mwh, 2

    with pytest.warns(gs.GridstoreWarning, match="ByLevel cannot run without a battery.*ZeroDivisionError"):
        table = compare(PLANT, {"own": ByLevel()}, MARKET)
    assert table.revenue_without_battery["own"] == table.revenue["no battery"]


def test_the_run_without_a_battery_leaves_no_trace_in_a_policy():
    class Logging(Policy):
        def __init__(self):
            self.levels_mwh = []

        def dispatch(self, now):
            self.levels_mwh.append(now.e_mwh)
            return 1, 2

    policy = Logging()
    compare(PLANT, {"own": policy}, MARKET, bound=False)
    assert policy.levels_mwh == [0, 1, 2]


def test_a_policy_that_cannot_be_copied_is_compared_all_the_same():
    class Handle:
        def __deepcopy__(self, memo):
            raise RuntimeError("one of a kind")

    policy = Scripted([0, 1, -1])
    policy.handle = Handle()
    assert compare(PLANT, {"own": policy}, MARKET, bound=False).battery_value["own"] == 40


def test_sweep_of_capacities_up_to_unlimited():
    market = pd.DataFrame({"wind_mw": [2, 2, 0, 1], "price": [0, 0, 50, 50]})
    table = sweep(PLANT.with_battery(max_p_mw=2), Scripted([1, 0, -1, 0]), market, max_e_mwh=[0, 1, np.inf])
    assert table.columns[0] == "captured_percent"
    assert table.bound.tolist() == pytest.approx([50, 100, 200])
    assert table.possible_battery_value.tolist() == pytest.approx([0, 50, 150])
    assert table.captured_percent.tolist() == pytest.approx([np.nan, 100, 100 / 3], nan_ok=True)
    assert table.plain_bidder_revenue.tolist() == [50, 50, 50]
