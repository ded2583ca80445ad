"""A year of 5-minute steps under the threshold policy, and a month of them under re-optimisation."""

from __future__ import annotations

import time

import numpy as np

import gridstore as gs

LIMIT_S = 2.0

if __name__ == "__main__":
    market = gs.load_market("denmark2021", wind_mw=1)[["wind_mw", "price"]].resample("5min").ffill()
    market["price"] += np.random.default_rng(0).normal(0, 5, len(market))
    battery = gs.Battery(max_p_mw=1, max_e_mwh=10, eta_discharge=0.9, soc_percent=0, terminal="free")
    plant = gs.merchant.Plant(wind_mw=1, grid_mw=1, battery=battery)
    for policy, data, limit in (
        (gs.merchant.ThresholdPrice, market, f" (limit {LIMIT_S:g} s)"),
        (gs.merchant.Reoptimise, market.loc["2021-01"], ""),
    ):
        start = time.process_time()
        revenue = gs.merchant.backtest(plant, policy.fit(plant, data), data).revenue
        seconds = time.process_time() - start
        print(f"{policy.__name__}: fit and {len(data):,} steps in {seconds:.2f} s of CPU{limit}; earns {revenue:,.0f}")
