"""The backtest and the bound."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import assert_causal, assert_sound, synthetic_market
from nets import one_bus

import gridstore as gs
from gridstore.merchant import Forward, OnePrice, Plant, Policy, Prescient, SinglePrice, TwoPrice, backtest

SETTLEMENTS = [
    SinglePrice(),
    OnePrice(),
    TwoPrice(),
    TwoPrice(live_imbalance_prices=True),
    Forward(3, price_at="delivery"),
]
BATTERY = {"max_p_mw": 4, "max_e_mwh": 10, "eta_charge": 0.9, "eta_discharge": 0.85}
PLANT = Plant(wind_mw=10, grid_mw=7, battery=gs.Battery(**BATTERY))


class Nosy(Policy):
    """Reacts wildly to every number that it can see."""

    def _mood(self, now):
        return np.sin(sum(now[name].sum() for name in ("wind_mw", "price", "up_price", "price_forecast")) * 1e3)

    def bid(self, now, steps):
        return 12 * np.sin(self._mood(now) * 9 + np.array(steps))

    def dispatch(self, now):
        return 9 * self._mood(now), 5 + 9 * np.sin(50 * self._mood(now))


class Scripted(Policy):
    def __init__(self, bids=0.0, powers=None):
        self.bids, self.powers = bids, powers

    def bid(self, now, steps):
        return self.bids

    def dispatch(self, now):
        return (self.powers[now.step] if self.powers else 0), np.inf


@pytest.mark.parametrize("grid_charging", [False, True])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"terminal": "free", "leakage_percent_per_h": 1, "discharge_cost_per_mwh": 2},
        {"terminal": "value", "terminal_price_per_mwh": 30},
    ],
)
def test_the_bound_is_a_one_bus_opf(grid_charging, more):
    market = synthetic_market(mean_price=10)
    assert (market.price < 0).sum() > 10
    net = one_bus(min_p_mw=-7, max_p_mw=7 * grid_charging)
    gs.create_wind(net, 0, 10)
    gs.create_bes(net, 0, **BATTERY, **more)
    profiles = {
        ("sgen", "max_p_mw"): market.wind_mw.to_frame(0),
        ("poly_cost", "cp1_eur_per_mw"): market.price.to_frame(0),
    }
    plant = Plant(wind_mw=10, grid_mw=7, battery=gs.Battery(**BATTERY, **more), grid_charging=grid_charging)
    assert backtest(plant, Prescient(), market).revenue == pytest.approx(-gs.run_opf(net, profiles).cost, rel=1e-6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.sampled_from(SETTLEMENTS), st.integers(0, 99), st.booleans(), st.sampled_from(["h", "30min"]), st.integers(1, 44)
)
def test_any_policy_is_held_to_the_limits_and_to_the_present(settlement, seed, grid_charging, freq, cut):
    plant = Plant(wind_mw=10, grid_mw=7, battery=gs.Battery(**BATTERY, min_e_mwh=1), grid_charging=grid_charging)
    market = synthetic_market(seed, freq=freq)
    assert_sound(plant, Nosy(), market, settlement)
    assert_causal(plant, Nosy(), market, cut, settlement)


def test_the_check_of_causality_catches_a_policy_that_peeks():
    with pytest.raises(AssertionError):
        assert_causal(PLANT, type("Peeking", (Nosy,), {"sees_future": True})(), synthetic_market(), 10)


@pytest.mark.parametrize(("start", "hours"), [("2021-03-27", [24, 23, 24]), ("2021-10-30", [24, 25, 24])])
def test_bids_close_at_noon_the_day_before(start, hours):
    seen = []

    class Watcher(Policy):
        def bid(self, now, steps):
            counts = [len(now[name]) for name in ("wind_mw", "up_price", "price", "wind_forecast_mw")]
            seen.append((self.clock.times[now.step].hour, len(steps) / 4))
            assert counts == [now.step, now.step, steps.start, steps.stop]
            return 0

    backtest(PLANT, Watcher(), synthetic_market(start=start, freq="15min"), TwoPrice())
    assert seen == list(zip([0, 12, 12], hours, strict=True))


def test_two_price_settlement_nets_within_a_quarter_hour_only():
    wind = [8, 4, 6, 9, 9, 9, 3, 3, 6, 6, 6, 6]
    market = pd.DataFrame({"wind_mw": wind}, pd.date_range("2021-01-01", periods=12, freq="5min"))
    market.loc[market.index[0], ["price", "up_price", "down_price", "imbalance_price"]] = 40, 60, 20, 60
    plant = Plant(wind_mw=10, grid_mw=10)
    ledger = backtest(plant, Scripted([4] * 6 + [8] * 6), market, TwoPrice()).ledger
    expected = {
        "spot_revenue": 240,
        "contracted_mwh": 6,
        "surplus_mwh": 0.75,
        "shortage_mwh": 0.5,
        "revenue": 240 + 15 - 30,
    }
    assert ledger[list(expected)].to_dict() == pytest.approx(expected)
    assert backtest(plant, Scripted(6), market, OnePrice()).revenue == pytest.approx(240 + 15)


def test_forward_contracts_earn_the_price_of_the_step_that_made_them():
    market = pd.DataFrame({"wind_mw": [1, 0, 3], "price": [50, 10, 99], "up_price": 70, "down_price": 5})
    plant = Plant(wind_mw=3, grid_mw=3)
    assert backtest(plant, Scripted(2), market, Forward(1)).dispatch.revenue.tolist() == [5, 100 - 140, 20 + 5]
    assert backtest(plant, Prescient(), market, Forward(1)).revenue == pytest.approx(5 + 0 + 30)


def test_cycles_and_lifetime():
    battery = gs.Battery(max_p_mw=10, max_e_mwh=10, soc_percent=0)
    plant = Plant(wind_mw=0, grid_mw=10, battery=battery, grid_charging=True, cycle_life=lambda depth: 1000 / depth**2)
    ledger = backtest(plant, Scripted(powers=[10, -5, 5, -10]), pd.DataFrame({"wind_mw": [0] * 4, "price": 1})).ledger
    assert ledger[["equivalent_cycles", "rainflow_cycles"]].tolist() == [1.5, 2]
    assert ledger.lifetime_years == pytest.approx(4 / 8760 / (1 / 1000 + 1 / 4000))


def test_a_battery_that_hardly_cycles_lasts_its_calendar_life():
    """One cycle of a thousandth of the capacity in two hours would last 1,142 years."""
    battery = gs.Battery(max_p_mw=1, max_e_mwh=1000, soc_percent=0)
    market = pd.DataFrame({"wind_mw": [1, 1], "price": 1})
    for given_life, years in (({}, 25), ({"calendar_life_years": 15}, 15), ({"calendar_life_years": np.inf}, 1141.55)):
        plant = Plant(wind_mw=1, grid_mw=2, battery=battery, **given_life)
        assert backtest(plant, Scripted(powers=[1, -1]), market).ledger.lifetime_years == pytest.approx(years, abs=0.01)
    with pytest.raises(gs.InputError, match="calendar_life_years is 0"):
        Plant(wind_mw=1, grid_mw=1, calendar_life_years=0)


def test_a_leaking_battery_at_its_minimum_survives_a_calm():
    plant = PLANT.with_battery(min_e_mwh=5, leakage_percent_per_h=2, terminal="free")
    market = pd.DataFrame({"wind_mw": [0, 0, 5], "price": 10})
    assert backtest(plant, Prescient(), market).dispatch.e_mwh.tolist() == pytest.approx([4.9, 4.802, 5])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.drop(m.index[5]), "gap after 2021-03-27 04:00"),
        (lambda m: m.assign(price=m.price.mask(m.index.hour == 3)), "nan for the column price at 2021-03-27 03:00"),
        (lambda m: m.rename(columns={"up_price": "upprice"}), "Did you mean 'upprice'"),
        (lambda m: m.assign(wind_mw=m.wind_mw * 1000), "outside 0 to the farm's 10 MW"),
        (lambda m: m.assign(down_price=m.up_price + 1), "down_price.*is above its up_price"),
    ],
)
def test_bad_markets(change, message):
    with pytest.raises(gs.InputError, match=message):
        backtest(PLANT, Policy(), change(synthetic_market()), TwoPrice())


def test_a_bad_answer_names_the_policy_and_the_time():
    with pytest.raises(gs.InputError, match=r"Scripted answered .*nan.* at 2021-03-27 01:00"):
        backtest(PLANT, Scripted(powers=[0, np.nan]), synthetic_market())
    with pytest.raises(gs.InputError, match="each of 24 step"):
        backtest(PLANT, Scripted(bids=[1, 2]), synthetic_market(), TwoPrice())


def test_all_that_a_policy_is_handed_has_an_exported_class():
    seen = []

    class Watcher(Policy):
        def dispatch(self, now):
            seen.append((type(now), type(self.clock), isinstance(self.settlement, gs.merchant.Settlement)))
            return super().dispatch(now)

    assert isinstance(backtest(PLANT, Watcher(), synthetic_market(days=1), TwoPrice()), gs.merchant.Backtest)
    assert set(seen) == {(gs.merchant.Moment, gs.merchant.Clock, True)}


def test_the_merchant_plant_never_loads_pandapower():
    code = "import sys, gridstore as gs; gs.merchant.Plant, gs.Battery; sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_quarter_hourly_prices_and_bids_on_finer_wind():
    market = synthetic_market(days=1, freq="5min").assign(wind_mw=5.0)
    market["price"] = np.where(market.index.minute % 15, np.nan, np.where(market.index.minute < 30, -10, 30))
    market[["up_price", "down_price"]] = 99, -99
    bound = backtest(Plant(wind_mw=10, grid_mw=5), Prescient(), market, TwoPrice(bid_h=0.25))
    assert bound.revenue == pytest.approx(12 * 5 * 30)
