"""Time the dynamic programme with four outstanding contracts, at the paper's three levels of wind and price.

python benchmarks/contracts.py            # the exit status is 1 if the limit is missed
python benchmarks/contracts.py --sweeps   # the tables of docs/merchant-contracts.md
"""

import itertools
import sys
import time
from functools import partial

import numpy as np
import pandas as pd

import gridstore as gs

LIMIT_S = 10
CAPACITIES_MWH = [0, 200, 600, 1200]
POLICIES = {
    "programme": gs.merchant.DynamicProgramme,
    "look-ahead": gs.merchant.LookAhead,
    "affine": gs.merchant.AffinePolicy,
}
BATTERY = gs.Battery(max_p_mw=np.inf, max_e_mwh=600, soc_percent=0, terminal="free")
PLANT = gs.merchant.Plant(wind_mw=100, grid_mw=100, battery=BATTERY)


def simulated(seed, steps, prices="independent"):
    """Equally likely levels. Real-time prices are twice and half of a forward price: a fresh draw, or the lagged."""
    rng = np.random.default_rng(seed)
    price, other = rng.choice([80.0] if prices == "constant" else [40.0, 80.0, 120.0], (2, steps))
    base = np.roll(price, 4) if prices == "tied" else other
    columns = {"wind_mw": rng.choice([17.0, 50.0, 83.0], steps), "price": price}
    times = pd.date_range("2021", periods=steps, freq="6h")
    return pd.DataFrame(columns | {"up_price": 2 * base, "down_price": base / 2}, times)


def trials(series):
    """Pairs of a history to fit on and a market to score on."""
    if not series.startswith("Danish"):
        return [(simulated(0, 8000, series), simulated(1, 480, series))]
    year = gs.load_market("denmark2021", wind_mw=100).tz_convert("Etc/GMT-1").resample("6h").mean()
    if series == "Danish, tied":
        base = year.price.shift(4).bfill()
        year = year.assign(up_price=np.maximum(2 * base, base / 2), down_price=np.minimum(2 * base, base / 2))
    return list(itertools.pairwise(quarter for _, quarter in year.groupby(year.index.quarter)))


def profit(series, capacities_mwh=CAPACITIES_MWH):
    """Revenue in millions, as capacity × policy."""
    total = 0
    for history, market in trials(series):
        tables = {
            name: gs.merchant.sweep(PLANT, partial(policy.fit, history=history), market, max_e_mwh=capacities_mwh)
            for name, policy in POLICIES.items()
        }
        total += pd.DataFrame(
            {name: table.revenue for name, table in tables.items()} | {"bound": tables["affine"].bound}
        )
    return total / 1e6


def main():
    if "--sweeps" in sys.argv:
        for series in ("independent", "constant", "tied", "Danish", "Danish, tied"):
            print(f"\n{series}\n{profit(series).round(2)}", flush=True)
        return 0
    history, start = simulated(0, 8000), time.process_time()
    policy = gs.merchant.DynamicProgramme.fit(PLANT, history, lead_steps=4, wind_levels=3, price_levels=3)
    seconds = time.process_time() - start
    verdict = "met" if seconds < LIMIT_S else "MISSED"
    print(f"{verdict:7}D = 4, {policy.values.size:,} states × 27 outcomes: {seconds:.2f} s of CPU (limit {LIMIT_S} s)")
    return int(seconds >= LIMIT_S)


if __name__ == "__main__":
    sys.exit(main())
