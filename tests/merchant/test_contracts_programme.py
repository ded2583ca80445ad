"""Value iteration against brute force and against simulation, and the threshold structure."""

import itertools

import numpy as np
import pandas as pd
import pytest
from markets import synthetic_market

import gridstore as gs
from gridstore.merchant.contracts import DynamicProgramme
from gridstore.merchant.contracts.base import State
from gridstore.merchant.contracts.iteration import Grid
from gridstore.merchant.contracts.stage import real_time_profit

# The hand-made prices are by sale, but each lies between the down and the up price of its own row.
pytestmark = pytest.mark.filterwarnings("ignore:The column 'price' looks misaligned")

COLUMNS = ["wind_mw", "price", "up_price", "down_price"]
# Night and day: the equally likely winds, and the equally likely (forward, up, down) prices.
WINDS = [(0, 2), (1, 2)]
PRICES = [((30, 50, 10), (5, -2, -8)), ((40, 90, 20), (60, 70, -5))]


def history_of(winds, prices):
    """Each combination once, on steps of 12 hours."""
    night, day = ([(w, *p) for w, p in itertools.product(*pair)] for pair in zip(winds, prices, strict=True))
    rows = [row for pair in zip(night, day, strict=True) for row in pair]
    return pd.DataFrame(rows, pd.date_range("2021", periods=len(rows), freq="12h"), COLUMNS, dtype=float)


def brute_force(lead_steps, max_p_mw, import_mw, discount):
    """Backward induction over whole MW, trying every power, use of wind and contract. A level is 12 MWh."""
    states = list(itertools.product(range(2), range(3), *[range(3)] * lead_steps))

    def options(phase, level, due, pending, wind, price, up, down):
        for after, used, sale in itertools.product(range(3), range(wind + 1), range(3)):
            export = used - (after - level)
            if abs(after - level) <= max_p_mw and -import_mw <= export <= 2:
                profit = price * sale + down * max(export - due, 0) - up * max(due - export, 0)
                yield 12 * profit, (1 - phase, after, *pending, sale)

    choices = {
        (k, level, due, *pending): [list(options(k, level, due, pending, w, *p)) for w in WINDS[k] for p in PRICES[k]]
        for k, level, due, *pending in states
    }
    values = dict.fromkeys(states, 0.0)
    for _ in range(90):
        values = {
            state: sum(max(profit + discount * values[to] for profit, to in tried) for tried in outcomes) / 4
            for state, outcomes in choices.items()
        }
    return np.reshape(list(values.values()), (2, *[3] * (lead_steps + 1)))


@pytest.mark.parametrize(("lead_steps", "max_p_mw", "grid_charging"), [(1, 2, True), (2, 1, False), (3, 1, True)])
def test_value_iteration_agrees_with_brute_force(lead_steps, max_p_mw, grid_charging):
    battery = gs.Battery(max_p_mw=max_p_mw, max_e_mwh=24)
    plant = gs.merchant.Plant(wind_mw=2, grid_mw=2, battery=battery, grid_charging=grid_charging)
    policy = DynamicProgramme.fit(
        plant, history_of(WINDS, PRICES), lead_steps=lead_steps, discount=0.8, storage_levels=3, contract_levels=3
    )
    assert policy.values == pytest.approx(brute_force(lead_steps, max_p_mw, 2 * grid_charging, 0.8), rel=1e-6)


@pytest.mark.parametrize("grid_charging", [False, True])
def test_no_power_beats_the_few_that_are_tried(grid_charging):
    battery = gs.Battery(
        max_p_mw=7, max_e_mwh=20, eta_charge=0.8, eta_discharge=0.9, leakage_percent_per_h=2, charge_cost_per_mwh=3
    )
    plant = gs.merchant.Plant(wind_mw=10, grid_mw=4, battery=battery, grid_charging=grid_charging)
    grid, rng = Grid(plant, 2.0, np.linspace(0, 20, 4), np.zeros(1)), np.random.default_rng(0)
    for _ in range(100):
        e_mwh, wind_mw, due_mw = rng.uniform(0, [20, 10, 4]).tolist()
        (down, up), worth = np.sort(rng.normal(0, 40, 2)), np.cumsum(rng.normal(0, 200, 4))
        p_mw, after_mwh = grid.moves(e_mwh, wind_mw, due_mw)
        best = np.max(real_time_profit(plant, p_mw, wind_mw, due_mw, up, down, 2.0) + grid.weights(after_mwh) @ worth)
        requests = itertools.product(np.linspace(-4, 7, 56).tolist(), np.linspace(0, wind_mw, 6).tolist())
        p_mw, used_mw, after_mwh = np.array([plant.follow(e_mwh, wind_mw, *request, 2.0) for request in requests]).T
        over_mw = used_mw - p_mw - due_mw
        profit = 2 * (np.minimum(up * over_mw, down * over_mw) - 3 * np.maximum(p_mw, 0))
        assert np.max(profit + np.interp(after_mwh, grid.levels_mwh, worth)) <= best + 1e-9


@pytest.fixture(scope="module")
def lattice():
    """The paper's setting, with wind, contracts and levels all in whole MW, so that the grid loses nothing."""
    prices = [((30, 37, 11), (43, 71, 29)), ((47, 97, 23), (59, 67, 31))]
    battery = gs.Battery(max_p_mw=np.inf, max_e_mwh=72, soc_percent=0, terminal="free")
    plant = gs.merchant.Plant(wind_mw=4, grid_mw=10, battery=battery, grid_charging=True)
    history = history_of([(0, 3), (1, 4)], prices)
    return DynamicProgramme.fit(plant, history, lead_steps=2, discount=0.9, storage_levels=7, contract_levels=11)


def test_value_is_rising_and_concave_in_the_level(lattice):
    assert np.diff(lattice.values, axis=1).min() > 0
    assert np.diff(lattice.values, 2, axis=1).max() < 1e-6


def test_what_is_left_is_projected_between_two_thresholds(lattice):
    cases = set()
    for phase, pending, (up, down) in itertools.product(range(2), range(0, 6), [(41, 13), (53, 33), (79, 43)]):
        lower, upper = lattice.thresholds(hour=12 * phase, pending_mw=[pending], price=35, up_price=up, down_price=down)
        assert 0 <= lower <= upper <= 72
        for e_mwh, wind_mw, due_mw in itertools.product([0.0, 31.0, 72.0], [0.0, 1.3, 4.0], [0, 2, 4]):
            p_mw, _ = lattice._decide(State(phase, e_mwh, np.array([due_mw, pending]), wind_mw, 35, up, down))
            left_mwh = e_mwh + 12 * (wind_mw - due_mw)
            assert e_mwh + 12 * p_mw == pytest.approx(np.clip(left_mwh, lower, upper))
            if 0 < lower < upper < 72:
                cases.add(int(np.searchsorted([lower, upper], left_mwh)))
    assert cases == {0, 1, 2}


def test_losses_widen_the_thresholds_as_worked_by_hand():
    # A stored MWh later spares 0.9 MWh of shortage at 100, discounted by half: it is worth 45.
    battery = gs.Battery(max_p_mw=9, max_e_mwh=12, eta_charge=0.8, eta_discharge=0.9)
    plant = gs.merchant.Plant(wind_mw=9, grid_mw=9, battery=battery, grid_charging=True)
    policy = DynamicProgramme.fit(plant, history_of([(0,)] * 2, [[(0, 100, 0)]] * 2), lead_steps=2, discount=0.5)

    def at(up, down):
        return policy.thresholds(hour=0, pending_mw=[9], price=0, up_price=up, down_price=down)

    assert [at(35.9, 0), at(36.1, 0), at(60, 49.9), at(60, 50.1)] == [(12, 12), (0, 12), (0, 12), (0, 0)]


def test_the_backtest_earns_what_the_values_promise(lattice):
    times = pd.date_range("2021", periods=3600, freq="12h")
    market = lattice.distributions.sample(times, seed=1)
    d = gs.merchant.backtest(lattice.plant, lattice, market).dispatch
    # The programme counts a sale when it is made, the ledger when it is delivered.
    profit = (d.spot_revenue.shift(-2) + d.balancing_revenue).to_numpy()[:-2]
    at = (
        np.arange(3599) % 2,
        *(np.rint(x[:3599]).astype(int) for x in (np.r_[0, d.e_mwh] / 12, d.bid_mw, d.bid_mw[1:])),
    )
    promised = lattice.values[at]
    surprise = profit + 0.9 * promised[1:] - promised[:-1]
    error = surprise.std() / np.sqrt(len(surprise))
    assert abs(surprise.mean()) < 3 * error < 0.06 * profit.mean()


def test_levels_are_the_means_of_clusters():
    history = history_of([(0, 1, 2, 8, 10)] * 2, [[(30, 40, 20)]] * 2)
    policy = DynamicProgramme.fit(gs.merchant.Plant(wind_mw=10, grid_mw=10), history, lead_steps=1, wind_levels=2)
    assert policy.distributions.wind[0].to_numpy() == pytest.approx(np.array([[1, 0.6], [9, 0.4]]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lead_steps": 24}, r"24 steps a day × 7 storage levels × 7\^24 contracts = 3.22e\+22 states and needs .* GB"),
        ({"lead_steps": 500}, r"7\^500"),
        ({"lead_steps": 1, "storage_levels": 10**5}, "above max_gb"),
        ({"contract_levels": 1}, "contract_levels is 1"),
    ],
)
def test_a_grid_that_will_not_do_is_refused(options, message):
    with pytest.raises(gs.InputError, match=message):
        DynamicProgramme.fit(
            gs.merchant.Plant(wind_mw=10, grid_mw=10), synthetic_market(), price_at="delivery", **options
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"pending_mw": []}, "next 1 contracts"), ({"price": np.nan}, "price is nan"), ({"down_price": 9}, "above")],
)
def test_bad_input_to_thresholds(lattice, changes, message):
    with pytest.raises(gs.InputError, match=message):
        lattice.thresholds(**{"hour": 0, "pending_mw": [1], "price": 2, "up_price": 3, "down_price": 1} | changes)
