"""The threshold price policy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from markets import assert_causal, assert_sound, synthetic_market

import gridstore as gs
from gridstore.merchant import Plant, ThresholdPrice, backtest, sweep


def plant_of(max_e_mwh=np.inf, grid_mw=1.0, **battery):
    fields = {"max_p_mw": 1, "max_e_mwh": max_e_mwh, "soc_percent": 0, "terminal": "free"} | battery
    return Plant(wind_mw=1, grid_mw=grid_mw, battery=gs.Battery(**fields))


def frame(wind_mw, price):
    return pd.DataFrame({"wind_mw": wind_mw, "price": price})


def chain(levels, rows):
    return pd.DataFrame(rows, levels, levels)


WIND = chain([0.0, 1.0], [[0.8, 0.2], [0.3, 0.7]])  # stationary: 0.6, 0.4
PRICE = chain([10, 20, 40], [[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])  # 0.25, 0.5, 0.25


@pytest.mark.parametrize("eta", [1.0, 0.9])
def test_threshold_and_q_follow_the_papers_equations(eta):
    plant, mu = plant_of(eta_discharge=eta), 0.4
    q = (eta * mu / (1 + eta * mu - mu) - 0.25) / 0.5
    history = frame([0.1, 0.7, 0.3, 0.5], [20, 10, 40, 20])
    for policy in (
        ThresholdPrice.from_chains(plant, wind_mw=WIND, price=PRICE),
        ThresholdPrice.from_chains(plant, wind_mw=WIND, price=PRICE.iloc[::-1, ::-1]),
        ThresholdPrice.fit(plant, history),
        ThresholdPrice.fit(plant, history.assign(price=[21, 9, 38, 18]), statistics="markov", price_step=10),
    ):
        assert (policy.threshold, policy.q) == pytest.approx((20, q))


def test_a_price_counts_as_its_nearest_level_in_a_chain():
    policy = ThresholdPrice.from_chains(plant_of(), wind_mw=WIND, price=PRICE)
    prices = np.repeat([14.0, 16, 29, 31], 1000)
    sold = backtest(plant_of(), policy, frame(0.5, prices)).dispatch.export_mw > 0
    assert sold.groupby(prices).mean().tolist() == pytest.approx([0, 0.3, 0.3, 1], abs=0.05)


def test_dispatch_by_hand():
    """Store, fill up and sell the rest, curtail at a negative price, then sell up to the connection and run dry."""
    market = frame([0.6, 0.8, 0.5, 0.7, 0.1], [10, 20, -5, 50, 40])
    found = backtest(plant_of(1.0, eta_discharge=0.8), ThresholdPrice(30), market)
    assert found.dispatch.export_mw.tolist() == pytest.approx([0, 0.4, 0, 1, 0.6])
    assert found.dispatch.e_mwh.tolist() == pytest.approx([0.6, 1, 1, 0.625, 0])
    assert found.revenue == pytest.approx(8 + 50 + 24)


@pytest.mark.parametrize(
    "plant",
    [
        plant_of(),
        plant_of(eta_discharge=0.8),
        plant_of(grid_mw=0.6, max_p_mw=0.3, min_p_mw=-0.45, eta_charge=0.85, eta_discharge=0.9),
    ],
    ids=["lossless", "lossy", "unequal ratings"],
)
def test_energy_balances_in_the_long_run(plant):
    """A store too large to fill or empty ends where it began. Noise is about 1 % of what passes through."""
    rng, steps = np.random.default_rng(1), 30_000
    history, market = (frame(rng.beta(1, 2, steps), rng.integers(1, 5, steps) * 10) for _ in range(2))
    plant = plant.with_battery(max_e_mwh=1e5, soc_percent=50)
    policy = ThresholdPrice.fit(plant, history)
    moves_mwh = np.diff(backtest(plant, policy, market).dispatch.e_mwh)
    assert 0.1 < policy.q < 0.9
    assert abs(moves_mwh.sum()) < 0.03 * moves_mwh.clip(0).sum()


def test_the_draw_is_seeded():
    market = frame(0.5, np.full(50, 20))
    first, again, other = (backtest(plant_of(), ThresholdPrice(20, 0.5, seed=s), market).dispatch for s in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


@pytest.mark.parametrize("statistics", ["empirical", "markov"])
def test_never_sells_at_a_negative_price(statistics):
    market = synthetic_market(wind_mw=1, mean_price=-10)
    policy = ThresholdPrice.fit(plant_of(2), market, statistics=statistics)
    export_mw = backtest(plant_of(2), policy, market).dispatch.export_mw
    assert policy.threshold == 0
    assert (export_mw[market.price < 0] == 0).all() and export_mw.sum() > 0


@pytest.mark.parametrize(("wind_mw", "expected"), [(0.0, (30, 0)), (1.0, (10, 1))])
def test_calm_never_sells_and_full_wind_always_does(wind_mw, expected):
    policy = ThresholdPrice.fit(plant_of(), frame(wind_mw, [10, 20, 30]))
    assert (policy.threshold, policy.q) == pytest.approx(expected)


@settings(max_examples=4, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 999), st.sampled_from(["h", "15min"]), st.sampled_from(["empirical", "markov"]), st.booleans())
def test_sound_and_causal(seed, freq, statistics, buys):
    battery = gs.Battery(max_p_mw=4, max_e_mwh=10, min_e_mwh=1, eta_charge=0.9, leakage_percent_per_h=0.5)
    plant = Plant(wind_mw=10, grid_mw=7, battery=battery, grid_charging=buys)
    policy = ThresholdPrice.fit(plant, synthetic_market(seed + 1), statistics=statistics)
    market = synthetic_market(seed, freq=freq, mean_price=15)
    assert assert_sound(plant, policy, market).dispatch.export_mw.min() >= 0
    assert_causal(plant, policy, market, cut=1 + seed % 60)


def test_capacity_sweep_runs_from_none_to_unlimited():
    market = synthetic_market(days=7, wind_mw=1)
    table = sweep(plant_of(), lambda plant: ThresholdPrice.fit(plant, market), market, max_e_mwh=[0, 5, 1e4, np.inf])
    assert table.revenue[0] == pytest.approx(table.bound[0]) == market.wind_mw @ market.price.clip(lower=0)
    assert table.revenue[0] < table.revenue[5] < table.bound[5] < table.bound[np.inf]
    assert table.revenue[np.inf] == pytest.approx(table.revenue[1e4])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: ThresholdPrice(np.nan), "threshold is nan"),
        (lambda p: ThresholdPrice(1, 1.5), "q is 1.5"),
        (lambda p: ThresholdPrice(1, seed=None), "seed is None"),
        (lambda p: ThresholdPrice.fit(p, frame(0.5, [1, np.nan, 2])), "history.*price"),
        (lambda p: ThresholdPrice.fit(p, frame(0.5, [1, 2]), statistics="mean"), "statistics is 'mean'"),
        (lambda p: ThresholdPrice.fit(p, frame(0.5, [1, 2]), price_step=0), "price_step is 0"),
        (lambda p: ThresholdPrice.fit(p, frame(0.5, range(4000)), statistics="markov"), "4000 levels"),
        (lambda p: ThresholdPrice.from_chains(p, wind_mw=WIND.to_numpy(), price=PRICE), "wind_mw chain must be"),
        (lambda p: ThresholdPrice.from_chains(p, wind_mw=WIND, price=PRICE.T), "row of 10"),
        (lambda p: ThresholdPrice.from_chains(p, wind_mw=PRICE, price=PRICE), "outside 0 to the farm's"),
        (lambda p: ThresholdPrice.from_chains(p, wind_mw=WIND, price=chain([1, 2], np.eye(2))), "never reach"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(gs.InputError, match=message):
        call(plant_of())


@pytest.mark.conformance
def test_share_of_the_bound_on_the_danish_months():
    """The paper's setting: a month at a time, its own statistics, ten hours of lossless storage. It claims 90 %."""
    year, plant = gs.load_market("denmark2021", wind_mw=1), plant_of(10)
    earned = bound = 0.0
    for _, month in year.groupby(year.index.month):
        earned += backtest(plant, ThresholdPrice.fit(plant, month), month).revenue
        bound += backtest(plant, gs.merchant.Prescient(), month).revenue
    assert 100 * earned / bound == pytest.approx(83.3, abs=0.1)
