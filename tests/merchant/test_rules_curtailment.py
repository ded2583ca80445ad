"""Decision rules spill no wind that is known to pay, and deliver none that is known to lose."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridstore as gs
from gridstore.merchant import OnePrice, Plant, TwoPrice, backtest
from gridstore.merchant.rules import DecisionRules, Rules
from gridstore.merchant.rules.day_scenarios import uncertain_columns

PLANT = Plant(wind_mw=10, grid_mw=7, battery=gs.Battery(max_p_mw=4, max_e_mwh=3, soc_percent=0))


def fixed_rules(settlement, bid_mw, wind_mw, p_mw):
    """Rules without gains, which ask for these powers whatever happens."""
    columns, hours = uncertain_columns(settlement), len(bid_mw)
    return Rules(
        settlement=settlement,
        times=pd.RangeIndex(hours),
        columns=columns,
        expected=np.zeros((len(columns), hours)),
        bid_mw=np.array(bid_mw),
        nominal_mw=np.array([wind_mw, np.maximum(p_mw, 0), -np.minimum(p_mw, 0)]),
        gains=np.zeros((3, hours, len(columns), hours)),
        updates=np.zeros((len(columns), hours, hours)),
        profits=np.zeros(1),
        objective=0,
    )


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("kind", [OnePrice, TwoPrice])
def test_negative_prices_in_other_scenarios_spill_nothing(kind, live):
    price = pd.DataFrame([[-40.0, 5.0, 30.0, 30.0]] * 2)
    series = {"price": price, "imbalance_price": price, "up_price": price + 2, "down_price": price - 2}
    series["wind_mw"] = 0 * price + 40
    policy = DecisionRules(gs.ScenarioSet(series), kind(live_imbalance_prices=live))
    market = pd.DataFrame({name: frame[1] for name, frame in series.items()})
    plant = Plant(wind_mw=50, grid_mw=50)
    for variant in (policy, policy.optimise(plant)):
        assert backtest(plant, variant, market).dispatch.export_mw.tolist() == pytest.approx([40, 40])


@pytest.mark.parametrize("kind", [OnePrice, TwoPrice])
@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 999))
def test_no_other_use_of_the_wind_earns_more_at_live_prices(kind, seed):
    rng, settlement = np.random.default_rng(seed), kind(live_imbalance_prices=True)
    down, price, up = np.sort(rng.normal(0, 20, (3, 24)), axis=0)
    columns = {"price": price, "up_price": up, "down_price": down, "imbalance_price": rng.normal(0, 20, 24)}
    market = pd.DataFrame(columns).assign(wind_mw=rng.uniform(0, 10, 24))
    rules = fixed_rules(settlement, rng.uniform(0, 7, 24), rng.uniform(0, 10, 24), rng.uniform(-6, 6, 24))
    found = backtest(PLANT, rules, market).dispatch

    p_mw = found.p_mw.to_numpy()
    exports_mw = np.linspace(np.maximum(-p_mw, 0), np.minimum(market.wind_mw.to_numpy() - p_mw, 7), 200)
    deviations_mw = exports_mw - rules.bid_mw
    prices = np.where(deviations_mw > 0, market[settlement.surplus_column], market[settlement.shortage_column])
    assert (found.balancing_revenue >= (prices * deviations_mw).max(axis=0) - 1e-9).all()


def test_a_shortage_is_made_up_within_its_settlement_period():
    columns = {"wind_mw": [2.0, 9, 9, 9, 9, 9], "price": 5, "up_price": 5, "down_price": -5}
    market = pd.DataFrame(columns, np.arange(6) / 12)
    rules = fixed_rules(TwoPrice(live_imbalance_prices=True), [5.0], [1.0], [0.0])
    assert backtest(PLANT, rules, market).dispatch.export_mw.tolist() == pytest.approx([2, 7, 6, 5, 5, 5])


def test_the_rule_decides_only_while_the_deciding_price_is_in_doubt():
    market = pd.DataFrame({"wind_mw": 6.0, "price": [-1, 1], "imbalance_price": [9, -9]})
    rules = fixed_rules(OnePrice(), [5.0, 5.0], [2.0, 2.0], [0.0, 0.0])
    assert backtest(PLANT, rules, market).dispatch.export_mw.tolist() == pytest.approx([2, 6])
