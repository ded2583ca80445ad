"""`ValueFunction` against `Reoptimise` on a year of 5-minute steps: their times, and what they earn in New York.

With no argument it times both on Danish prices with noise added. With the path of a CSV file that has the columns
`time`, `real_time` and `day_ahead`, it fits on all years but the last and scores on the last.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

import gridstore as gs
from gridstore.merchant import Plant, Reoptimise, ValueFunction, backtest

LIMIT_RATIO = 0.2  # for a battery alone
BATTERIES = ((1.0, 0.0), (0.5, 10.0), (0.25, 50.0))  # MW, and the cost of each MWh discharged


def timed(
    kind: type[ValueFunction | Reoptimise], plant: Plant, history: pd.DataFrame, market: pd.DataFrame
) -> tuple[float, float]:
    """The revenue, and the CPU seconds of the fit and the backtest."""
    start = time.process_time()
    revenue = backtest(plant, kind.fit(plant, history), market).revenue
    return revenue, time.process_time() - start


def time_with_wind() -> None:
    year = gs.load_market("denmark2021", wind_mw=51).resample("5min").ffill()
    year["price_forecast"] = year.price
    year["price"] += np.random.default_rng(0).normal(0, 5, len(year))
    battery = gs.Battery(max_p_mw=34, max_e_mwh=245, eta_charge=0.95, eta_discharge=0.95, soc_percent=0)
    plant = Plant(wind_mw=51, grid_mw=51, battery=battery)
    history = year.shift(-365, freq="24h")  # only the time is of interest, so the same prices will do
    ours_s, theirs_s = (timed(kind, plant, history, year)[1] for kind in (ValueFunction, Reoptimise))
    print(f"fit and {len(year):,} steps: ValueFunction {ours_s:.1f} s of CPU, Reoptimise {theirs_s:.1f} s")
    print(f"ratio {ours_s / theirs_s:.2f}")


def foresight_revenue(battery: gs.Battery, market: pd.DataFrame) -> float:
    """The bound for a battery alone that is half full or more at each midnight, and sells only at a price above 0."""
    clock, price = gs.merchant.Clock.of(market.index), market.price.to_numpy()
    most_mwh = np.full(len(price), battery.max_p_mw * clock.step_h)
    half_mwh = battery.max_e_mwh / 2
    ends_day = np.diff(clock.day, append=-1) != 0
    # The variables are the MWh bought, the MWh sold and the level, at each step.
    costs = np.concatenate([price, battery.discharge_cost_per_mwh - price, np.zeros(len(price))])
    lower = np.concatenate([np.zeros(2 * len(price)), half_mwh * ends_day])
    upper = np.concatenate([most_mwh, most_mwh * (price > 0), np.full(len(price), battery.max_e_mwh)])
    same, before = sparse.eye(len(price)), sparse.eye(len(price), k=-1)
    balance = sparse.hstack([-battery.eta_charge * same, same / battery.eta_discharge, same - before])
    start_mwh = np.zeros(len(price))
    start_mwh[0] = half_mwh
    return -linprog(costs, A_eq=balance, b_eq=start_mwh, bounds=np.column_stack([lower, upper])).fun


def score_batteries_alone(path: Path) -> None:
    prices = pd.read_csv(path, index_col="time", parse_dates=True)
    years = pd.DataFrame({"wind_mw": 0.0, "price": prices.real_time, "price_forecast": prices.day_ahead})
    is_scored = years.index.year == years.index.year[-1]
    history, market = years[~is_scored], years[is_scored]
    for p_mw, cost in BATTERIES:
        losses = {"eta_charge": 0.9, "eta_discharge": 0.9, "discharge_cost_per_mwh": cost}
        battery = gs.Battery(max_p_mw=p_mw, max_e_mwh=1, soc_percent=0, terminal="free", **losses)
        plant = Plant(wind_mw=0, grid_mw=p_mw, battery=battery, grid_charging=True)
        # With no wind the plain bidder earns nothing, so all revenue is the battery's value.
        possible = foresight_revenue(battery, market)
        print(f"{p_mw:g} MW, {cost:g} per MWh discharged: no battery earns 0, and the bound {possible:,.0f}")
        times_s = []
        for kind in (ValueFunction, Reoptimise):
            revenue, seconds = timed(kind, plant, history, market)
            times_s.append(seconds)
            print(f"  {kind.__name__} captures {100 * revenue / possible:.1f} % ({revenue:,.0f}) in {seconds:.1f} s")
        print(f"  ratio of the times {times_s[0] / times_s[1]:.2f} (limit {LIMIT_RATIO:g})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", nargs="?", type=Path, help="a CSV file of real-time and day-ahead prices")
    path = parser.parse_args().prices
    if path:
        score_batteries_alone(path)
    else:
        time_with_wind()
