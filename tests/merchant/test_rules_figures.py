"""The paper's headline claim for decision rules, and the figures in their manual page."""

import numpy as np
import pandas as pd
import pytest

import gridstore as gs
from gridstore.merchant import OnePrice, Plant, TwoPrice, backtest, compare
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

pytestmark = pytest.mark.conformance

LIVE = OnePrice(live_imbalance_prices=True)
BATTERY = gs.Battery(max_p_mw=10, max_e_mwh=50, min_e_mwh=10, soc_percent=60, eta_charge=0.95, eta_discharge=0.95)
PLANT = Plant(wind_mw=100, grid_mw=100, battery=BATTERY)


def danish_day(day):
    """100 scenarios to plan on and 100 fresh ones, around that day's wind forecast and its actual prices."""
    hourly = gs.load_market("denmark2021", wind_mw=100).resample("h").mean()
    today = hourly[24 * day : 24 * day + 24]
    errors_mw = (hourly.wind_mw - hourly.wind_forecast_mw).to_numpy().reshape(-1, 24)[10:210].T
    wind_mw = np.clip(today[["wind_forecast_mw"]].to_numpy() + errors_mw, 0, 100)
    return [
        price_scenarios(pd.DataFrame(wind_mw[:, k::2], today.index), today.price, today.imbalance_price, seed=[day, k])
        for k in (0, 1)
    ]


def test_gain_in_the_papers_setting():
    rows = []
    for planned, fresh in map(danish_day, (0, 3, 6, 9)):
        rules = DecisionRules(planned, LIVE, cvar_weight=0.1).optimise(PLANT)
        policies = {"forecast": BidForecast(LIVE), "quantile": OptimalQuantile(planned, LIVE), "rules": rules}
        rows.append({name: simulate(PLANT, policy, fresh).mean() for name, policy in policies.items()})
        rows[-1]["planned"] = rules.profits.mean()
    # The paper claims 11 %. This is 34 % over bidding the forecast, but 2.6 % over the best bid with no battery.
    assert pd.DataFrame(rows).mean().tolist() == pytest.approx([33_025, 43_238, 44_369, 52_162], rel=1e-3)


@pytest.mark.parametrize(
    ("settlement", "captured_percent", "revenues"),
    [
        (LIVE, [-14.4, 20.6], [155_120, 145_577, 179_913, 142_252, 206_959, 372_142]),
        (TwoPrice(), [1.4, 55.5], [146_888, 138_370, 134_277, 138_605, 142_835, 173_652]),
    ],
)
def test_fortnight(settlement, captured_percent, revenues):
    year = gs.load_market("denmark2021", wind_mw=100)
    history, market = year[:"2021-04-30"], year["2021-05-01":"2021-05-14"]
    policies = {
        "forecast": BidForecast(settlement),
        "quantile": OptimalQuantile.fit(PLANT, history, settlement),
        "filter": FilterControl(BidForecast(settlement)),
        "rules": DecisionRules.fit(PLANT, history, settlement, memory_h=0),
    }
    table = compare(PLANT, policies, market)
    assert table.revenue.tolist() == pytest.approx(revenues, rel=1e-3)
    assert table.captured_percent[["filter", "rules"]].tolist() == pytest.approx(captured_percent, abs=1)


def test_a_box_far_narrower_than_the_errors_bids_power_that_is_not_there():
    battery = gs.Battery(max_p_mw=20, max_e_mwh=80, eta_charge=0.95, eta_discharge=0.95, soc_percent=0)
    plant = Plant(wind_mw=50, grid_mw=50, battery=battery)
    hourly = gs.load_market("denmark2022", wind_mw=50).resample("h").mean().tz_convert("Etc/GMT-1")
    history, day = hourly[:"2022-03-31"], hourly.loc["2022-05-19"]
    most_wind_mw = day.wind_forecast_mw + (history.wind_mw - history.wind_forecast_mw)[-30 * 24 :].max()

    def most_overbid_mw(band):
        policy = DecisionRules.fit(plant, history, TwoPrice(), count=30, memory_h=0, band=band)
        return (backtest(plant, policy, day).dispatch.bid_mw - most_wind_mw - battery.max_p_mw).max()

    assert most_overbid_mw(0.4) < 0 < most_overbid_mw(0.1)


def test_risk_frontier():
    planned, fresh = danish_day(3)
    table = risk_frontier(PLANT, DecisionRules(planned, LIVE), fresh)
    assert table.planned_expected_profit.tolist() == pytest.approx([76_003, 75_980, 73_322, 69_534], rel=1e-3)
    assert table.planned_tail_profit.tolist() == pytest.approx([46_778, 47_465, 54_811, 56_414], rel=1e-3)
    assert table.expected_profit.tolist() == pytest.approx([67_621, 67_515, 67_453, 66_075], rel=1e-3)
    assert table.tail_profit.tolist() == pytest.approx([35_457, 35_548, 37_474, 34_375], rel=1e-3)


def test_bandwidth_sweep_and_variants():
    planned, fresh = danish_day(3)
    variants = {"memory_h": 0}, {"wide_wind_box": False}, {"full_matrices": True}
    others = [bandwidth_sweep(PLANT, DecisionRules(planned, LIVE, **options), fresh, [0.1]) for options in variants]
    table = pd.concat([bandwidth_sweep(PLANT, DecisionRules(planned, LIVE), fresh), *others])
    promised = [82_464, 76_003, 72_954, 71_845, 72_459, 76_542, 76_310]
    earned = [67_214, 67_621, 67_903, 67_946, 67_722, 67_621, 67_454]
    assert table.objective.tolist() == pytest.approx(promised, rel=1e-3)
    assert table.expected_profit.tolist() == pytest.approx(earned, rel=1e-3)
