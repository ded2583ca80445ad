"""Plants, histories and arguments off the beaten path."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from markets import synthetic_market

import gridstore as gs
from gridstore import merchant
from gridstore.merchant import Plant, Policy, ThresholdPrice, backtest, compare, sweep
from gridstore.merchant.model import PlantModel

PLANT = Plant(wind_mw=10, grid_mw=10, battery=gs.Battery(max_p_mw=4, max_e_mwh=10))
CALM = pd.DataFrame({"wind_mw": 0.1, "price": [30.0] * 12})


def test_letting_the_reserve_leak_away_does_not_beat_the_bound():
    table = compare(PLANT.with_battery(min_e_mwh=5, leakage_percent_per_h=2), {"idle": Policy()}, CALM)
    assert table.revenue["idle"] == pytest.approx(36)
    assert table.revenue["bound"] >= 36


def test_a_bound_that_loses_money_has_no_shares():
    plant = PLANT.with_battery(terminal="soft_target", terminal_soc_percent=100, terminal_price_per_mwh=100)
    table = compare(plant, {"idle": Policy()}, CALM)
    assert table.revenue["idle"] < table.revenue["bound"] < 0
    assert table.bound_percent.isna().all()


@pytest.mark.filterwarnings("ignore:The column 'price' looks misaligned")
@pytest.mark.parametrize("kind", [ThresholdPrice, merchant.Reoptimise, merchant.AffinePolicy, merchant.OptimalQuantile])
def test_only_gaps_in_the_columns_that_a_fit_reads_matter(kind):
    market = synthetic_market()
    history = pd.concat([market] * 7, ignore_index=True)
    gap = np.where(history.index == 30, np.nan, 1.0)
    clean, gappy = (kind.fit(PLANT, frame) for frame in (history, history.assign(up_price_forecast=gap)))
    assert backtest(PLANT, gappy, market[:6]).revenue == backtest(PLANT, clean, market[:6]).revenue
    with pytest.raises(gs.InputError, match="price at step 30"):
        kind.fit(PLANT, history.assign(price=gap))


def test_switches_last_for_one_solve():
    plant = Plant(wind_mw=0, grid_mw=4, grid_charging=True, battery=PLANT.battery)
    problem = PlantModel(plant.with_battery(eta_discharge=0.5, terminal="free"), np.ones(1))
    model = problem.model
    model.price = pyo.Param(mutable=True, initialize=-10.0)
    model.cost = pyo.Objective(expr=-model.price * model.export_mw[0])
    for _ in range(2):
        # A full store could take power only by burning it in a loop.
        model.price = -10.0
        problem.load(np.zeros(1), 10)
        assert problem.solve()[0] == pytest.approx([0])
        model.price = 10.0
        problem.load(np.zeros(1), 2)
        assert problem.solve()[0] == pytest.approx([-1])
        assert problem.session.duals([model.battery.balance[0]]) == pytest.approx([-5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: backtest(PLANT.battery, Policy(), CALM), "not a Battery"),
        (lambda: compare(PLANT.battery, {}, CALM), "not a Battery"),
        (lambda: ThresholdPrice.fit(PLANT.battery, CALM), "not a Battery"),
        (lambda: sweep(PLANT, Policy(), CALM, max_e_mw=[1]), "Did you mean 'max_e_mwh'"),
        (lambda: sweep(PLANT, merchant.DayAhead, synthetic_market(), max_e_mwh=[1]), "an instance"),
        (lambda: Plant(wind_mw=1, grid_mw=1, cycle_life=None), "cycle_life is None"),
        (lambda: merchant.TwoPrice(gate_hour="12:00"), "gate_hour is '12:00'"),
    ],
)
def test_slips_are_explained(call, message):
    with pytest.raises(gs.InputError, match=message):
        call()
