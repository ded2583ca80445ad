"""The fitted quadratics, the Riccati equations and the look-ahead step, each against a direct calculation."""

import itertools

import numpy as np
import pytest
from markets import synthetic_market
from scipy.stats import norm

import gridstore as gs
from gridstore.merchant.contracts import AffinePolicy, LookAhead
from gridstore.merchant.contracts.base import read_history
from gridstore.merchant.contracts.periodic import by_phase
from gridstore.merchant.contracts.riccati import Regulator, curvature, stage_matrices

BATTERY = gs.Battery(max_p_mw=3, max_e_mwh=30, eta_charge=0.8, eta_discharge=0.9, discharge_cost_per_mwh=1)
PLANT = gs.merchant.Plant(wind_mw=10, grid_mw=8, battery=BATTERY, grid_charging=True)
HISTORY = synthetic_market(3, days=20, freq="6h", start="2021-01-04")
NORMAL = norm.ppf((np.arange(100_000) + 0.5) / 100_000)


def test_curvature_is_that_of_a_least_squares_parabola():
    x = 3 * NORMAL
    assert curvature(5, 2, 3) == pytest.approx(np.polyfit(x, 5 * np.maximum(x - 2, 0), 2)[0], rel=1e-3)


def test_the_real_time_cost_is_fitted_over_the_winds_spread():
    rows = HISTORY[::4]
    cost, _ = stage_matrices(PLANT, rows, 0.0, 6.0, lead_steps=1)
    x = rows.wind_mw.std(ddof=0) * NORMAL
    square, slope, _ = np.polyfit(x, 6 * x * np.where(x > 0, rows.up_price.mean(), rows.down_price.mean()), 2)
    assert (cost[2, 2], 2 * cost[2, 3]) == pytest.approx((square, slope), rel=1e-3)


def test_the_gains_are_the_first_move_of_a_long_quadratic_programme():
    discount, steps, start = 0.8, 120, np.array([12.0, 7.0, 3.0, 5.0, 1.0])
    parts = by_phase(read_history(PLANT, HISTORY, 2, discount, "delivery"))
    # The state as a matrix on (1, all controls), and the whole horizon's cost as one quadratic form in those.
    unit = np.eye(1 + 2 * steps)
    state, total = np.outer(start, unit[0]), np.zeros_like(unit)
    for t in range(steps):
        cost, move = stage_matrices(PLANT, parts[(t + 1) % 4], parts[(t + 2) % 4].wind_mw.mean(), 6.0, 2)
        both = np.vstack([state, unit[1 + 2 * t : 3 + 2 * t]])
        total, state = total + discount**t * both.T @ cost @ both, move @ both
    # The last two sales are never delivered, so they are left out.
    free = np.setdiff1d(np.arange(1, 1 + 2 * steps), [2 * steps - 2, 2 * steps])
    controls = np.linalg.solve(total[np.ix_(free, free)], -total[free, 0])
    policy = AffinePolicy.fit(PLANT, HISTORY, lead_steps=2, discount=discount, price_at="delivery")
    assert policy.gains[1] @ start == pytest.approx(controls[:2], rel=1e-7)


@pytest.mark.parametrize("mean_price", [25, -10])
def test_no_feasible_choice_beats_the_look_ahead_step(mean_price):
    """Where stored energy has a negative worth, charging and discharging at once would pay."""
    history, market = (synthetic_market(seed, 8, "6h", "2021-01-04", mean_price=mean_price) for seed in (1, 2))
    policy = LookAhead.fit(PLANT, history, lead_steps=2, discount=0.9, future_weight=0.7, price_at="delivery")
    d = gs.merchant.backtest(PLANT, policy, market).dispatch
    costs = Regulator.of(PLANT, read_history(PLANT, history, 2, 0.9, "delivery"), 2, 0.9).costs
    levels_mwh, bids_mw = [PLANT.start_mwh, *d.e_mwh], d.bid_mw.to_numpy()

    def cost(t, p_mw, wind_mw, e_mwh, sale_mw):
        row, over_mw, phase = market.iloc[t], wind_mw - p_mw - bids_mw[t], (t + 1) % 4
        profit = market.price.iloc[t + 2] * sale_mw + np.minimum(row.up_price * over_mw, row.down_price * over_mw)
        x = np.stack(np.broadcast_arrays(e_mwh, history.wind_mw[phase::4].mean(), bids_mw[t + 1], sale_mw, 1), -1)
        return 6 * (np.maximum(-p_mw, 0) - profit) + 0.9 * 0.7 * np.sum(x @ costs[phase] * x, axis=-1)

    for t in range(len(market) - 2):
        requests = itertools.product(np.linspace(-3, 3, 61).tolist(), np.linspace(0, 10, 21).tolist())
        available_mw = float(market.wind_mw.iloc[t])
        tried = np.array([PLANT.follow(levels_mwh[t], available_mw, *request, 6.0) for request in requests])
        best = cost(t, *tried.T, np.linspace(0, 8, 41)[:, None]).min()
        assert cost(t, *d[["p_mw", "wind_mw", "e_mwh"]].iloc[t], bids_mw[t + 2]) <= best + 1e-4


@pytest.mark.parametrize("kind", [AffinePolicy, LookAhead])
def test_hourly_steps_with_a_lead_of_a_day_need_no_grid(kind):
    policy = kind.fit(PLANT, synthetic_market(1, days=10), lead_steps=24, discount=0.998, price_at="delivery")
    ledger = gs.merchant.backtest(PLANT, policy, synthetic_market(2, days=2)).ledger
    assert ledger.contracted_mwh > 0
    assert ledger.revenue > 0


@pytest.mark.parametrize("size", [0.01, 200])
def test_look_ahead_is_the_same_at_any_size_and_in_any_currency(size):
    def run(size, rate):
        battery = gs.Battery(max_p_mw=3 * size, max_e_mwh=30 * size, eta_charge=0.8)
        plant = gs.merchant.Plant(wind_mw=10 * size, grid_mw=8 * size, battery=battery)
        data = HISTORY * [size if column.endswith("_mw") else rate for column in HISTORY]
        policy = LookAhead.fit(plant, data[:60], price_at="delivery")
        return gs.merchant.backtest(plant, policy, data[60:]).revenue / (size * rate)

    assert run(size, rate=size) == pytest.approx(run(1, 1), rel=1e-6)


def test_a_leaking_battery_is_kept_at_its_minimum_at_negative_prices():
    """Burning energy would pay here, and the battery can neither stay idle nor discharge."""
    battery = gs.Battery(
        max_p_mw=9, max_e_mwh=20, min_e_mwh=10, soc_percent=50, eta_charge=0.8, leakage_percent_per_h=1
    )
    plant = gs.merchant.Plant(wind_mw=10, grid_mw=15, battery=battery, grid_charging=True)
    history = HISTORY.assign(price=-50.0, up_price=-40.0, down_price=-60.0)
    market = history[:4].assign(price=-5.0, up_price=-4.0, down_price=-6.0)
    dispatch = gs.merchant.backtest(plant, LookAhead.fit(plant, history), market).dispatch
    assert dispatch.p_mw.tolist() == pytest.approx([10 * (1 - 0.99**6) / (0.8 * 6)] * 4, rel=1e-6)


@pytest.mark.parametrize("future_weight", [0, 1])
def test_without_a_battery_the_contract_is_the_one_that_the_solver_finds(future_weight, caplog):
    def bids_mw(max_e_mwh):
        plant = gs.merchant.Plant(wind_mw=10, grid_mw=8, battery=gs.Battery(max_p_mw=0, max_e_mwh=max_e_mwh))
        policy = LookAhead.fit(plant, HISTORY, price_at="delivery", future_weight=future_weight)
        return gs.merchant.backtest(plant, policy, HISTORY[:16]).dispatch.bid_mw.to_numpy()

    solved_mw = bids_mw(1e-3)
    assert bids_mw(0) == pytest.approx(solved_mw, abs=1e-4)
    assert bids_mw(1e-6) == pytest.approx(solved_mw, abs=1e-4)
    assert "Hessian" not in caplog.text
