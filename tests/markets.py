"""Synthetic markets, and the checks that every merchant policy must pass."""

import numpy as np
import pandas as pd
import pytest

import gridstore as gs


def synthetic_market(seed=0, days=3, freq="h", start="2021-03-27", wind_mw=10.0, mean_price=25.0):
    """Wind at `freq` and hourly prices, some negative. The default start spans a clock change."""
    rng = np.random.default_rng(seed)
    first = pd.Timestamp(start, tz="Europe/Copenhagen")
    times = pd.date_range(first, first + pd.DateOffset(days=days), freq=freq, inclusive="left")
    hour = np.asarray((times - first) // pd.Timedelta(hours=1))

    def noise(spread):
        return rng.normal(0, spread, hour[-1] + 1)[hour]

    share = 0.45 + 0.4 * np.sin(hour / 5 + rng.uniform(0, 6))
    expected = mean_price + 20 * np.sin(2 * np.pi * (hour - 11) / 24)
    price, system = expected + noise(10), noise(15)
    columns = {
        "wind_mw": wind_mw * np.clip(share + noise(0.1) + rng.normal(0, 0.05, len(hour)), 0, 1),
        "wind_forecast_mw": wind_mw * share,
        "price": price,
        "price_forecast": expected,
        "imbalance_price": price + system,
        "up_price": price + np.maximum(system, 0),
        "down_price": price + np.minimum(system, 0),
    }
    return pd.DataFrame(columns, times)


def assert_sound(plant, policy, market, settlement=None):
    """Energy balances, no limit is passed, and the policy does not beat the bound."""
    found = gs.merchant.backtest(plant, policy, market, settlement)
    d, battery, hours = found.dispatch, plant.battery, found.step_h
    kept = (1 - battery.leakage_percent_per_h / 100) ** hours
    moved = np.where(d.p_mw > 0, d.p_mw * battery.eta_charge, d.p_mw / battery.eta_discharge) * hours
    assert d.e_mwh.to_numpy() == pytest.approx(np.r_[plant.start_mwh, d.e_mwh[:-1]] * kept + moved, abs=1e-9)
    assert (d.export_mw + d.p_mw + d.curtailed_mw).to_numpy() == pytest.approx(market.wind_mw.to_numpy(), abs=1e-9)
    lowest_mw = -plant.grid_mw * plant.grid_charging
    for values, low, high in (
        (d.e_mwh, 0 if battery.leakage_percent_per_h else battery.min_e_mwh, battery.max_e_mwh),
        (d.p_mw, -battery.max_discharge_mw, battery.max_p_mw),
        (d.export_mw, lowest_mw, plant.grid_mw),
        (d.bid_mw, lowest_mw, plant.grid_mw),
        (d.wind_mw, 0, market.wind_mw),
    ):
        assert values.between(low - 1e-9, high + 1e-9).all(), values.name
    bound = gs.merchant.Bound(plant, market, settlement or policy.settlement).run.revenue
    assert found.revenue <= bound + 1e-6 * abs(bound) + 1e-6
    return found


def assert_causal(plant, policy, market, cut, settlement=None):
    """Replace all that is unknown before step `cut`; nothing decided before it may change."""
    settlement = settlement or policy.settlement
    day_ahead = isinstance(settlement, gs.merchant.OnePrice | gs.merchant.TwoPrice)
    steps, last = np.arange(len(market)), market.index[cut - 1]
    days_ahead = (market.index.tz_localize(None).normalize() - last.tz_localize(None).normalize()).days
    changed, other = market.copy(), market.iloc[::-1].set_axis(market.index) * 0.7
    for column in market:
        published_hour = 12 if "forecast" in column else 13 if column == "price" and day_ahead else None
        unknown = steps >= cut if published_hour is None else days_ahead > (last.hour >= published_hour)
        if column == "price" and getattr(settlement, "price_at", None) == "delivery":
            unknown = steps >= cut + settlement.lead_steps
        changed.loc[unknown, column] = other.loc[unknown, column]
    if "up_price" in changed:
        changed["up_price"] = changed[["up_price", "down_price"]].max(axis=1)
    first, second = (gs.merchant.backtest(plant, policy, data, settlement).dispatch for data in (market, changed))
    assert not first.wind_mw.equals(second.wind_mw) or not first.p_mw.equals(second.p_mw)
    assert np.allclose(first[["p_mw", "wind_mw"]][:cut], second[["p_mw", "wind_mw"]][:cut], atol=1e-9)
    sold = days_ahead <= (last.hour >= 12) if day_ahead else steps < cut + getattr(settlement, "lead_steps", 0)
    assert np.allclose(first.bid_mw[sold], second.bid_mw[sold], atol=1e-9)
