"""The bound of a long market, solved in stretches, is that of one model with all its switches."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridstore as gs
from gridstore.merchant import Bound, Forward, Plant, Prescient, SinglePrice, TwoPrice, backtest, stretches

ENDS = [{}, {"terminal": "free"}, {"terminal": "value", "terminal_price_per_mwh": 10}]
ENDS += [{"terminal": "soft_target", "terminal_soc_percent": 80, "terminal_price_per_mwh": 40}]
SETTLEMENTS = [SinglePrice(), TwoPrice(), Forward(3, price_at="delivery")]


def market_with_negative_spells(seed):
    """Half-hourly steps for 30 hours, with two hours of negative prices near the start, the middle and the end."""
    rng = np.random.default_rng(seed)
    price = rng.uniform(10, 60, 30)
    for first in (rng.integers(0, 2), rng.integers(12, 16), rng.integers(26, 29)):
        price[first : first + 2] = rng.uniform(-40, -20, 2)
    price = price.repeat(2)
    columns = {"wind_mw": rng.uniform(0, 2, 60), "price": price, "up_price": price + 4, "down_price": price - 4}
    return pd.DataFrame(columns, pd.date_range("2021", periods=60, freq="30min"))


def assert_same_as_one_model(seed, settlement, battery):
    battery = gs.Battery(max_p_mw=2, eta_charge=0.9, eta_discharge=0.8, **battery)
    plant, market = Plant(wind_mw=2, grid_mw=5, battery=battery, grid_charging=True), market_with_negative_spells(seed)

    def optima():
        bound = Bound(plant, market, settlement)
        return backtest(plant, Prescient(), market, settlement).revenue, bound.run.revenue, bound.battery_value

    in_one_model = optima()
    found = []
    solve = stretches._StretchSolver.solve
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stretches, "MOST_STEPS_AT_ONCE", 0)
        patch.setattr(stretches, "FIRST_MARGIN_H", 0.5)
        patch.setattr(stretches._StretchSolver, "solve", lambda *given: found.append(solve(*given)) or found[-1])
        assert optima() == pytest.approx(in_one_model, abs=3e-7 * abs(in_one_model[1]))
    return found


@pytest.mark.conformance
def test_a_stretch_that_is_too_short_is_refused_and_widened():
    found = assert_same_as_one_model(0, SinglePrice(), {"max_e_mwh": 2})
    assert None in found and any(found)


@pytest.mark.conformance
@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.integers(0, 99), st.sampled_from(SETTLEMENTS), st.sampled_from(ENDS), st.sampled_from([0, 3]), st.integers(1, 3)
)
def test_any_battery_under_any_settlement(seed, settlement, end, leakage_percent_per_h, max_e_mwh):
    battery = {"max_e_mwh": max_e_mwh, "min_e_mwh": 0.5, "leakage_percent_per_h": leakage_percent_per_h, **end}
    assert_same_as_one_model(seed, settlement, battery)
