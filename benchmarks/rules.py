"""Decision rules for 24 hours and 100 scenarios, in the setting of Ding et al."""

from __future__ import annotations

import time

import numpy as np
import pandas as pd

import gridstore as gs
from gridstore.merchant import OnePrice, Plant, TwoPrice
from gridstore.merchant.rules import DecisionRules, price_scenarios

LIMIT_S = 30
BATTERY = gs.Battery(max_p_mw=10, max_e_mwh=50, min_e_mwh=10, soc_percent=60, eta_charge=0.95, eta_discharge=0.95)
PLANT = Plant(wind_mw=100, grid_mw=100, battery=BATTERY)


def day(count: int = 100, seed: int = 0) -> gs.ScenarioSet:
    hours = np.arange(24)
    drift = np.random.default_rng(seed).normal(0, 4, (24, count)).cumsum(axis=0)
    wind_mw = pd.DataFrame(np.clip(55 + 15 * np.cos(hours / 4)[:, None] + drift, 0, 100))
    return price_scenarios(wind_mw, pd.Series(30 + 8 * np.sin(2 * np.pi * (hours - 8) / 24)), seed=seed + 1)


if __name__ == "__main__":
    for kind in (OnePrice, TwoPrice):
        for full in (False, True):
            policy = DecisionRules(day(), kind(live_imbalance_prices=True), cvar_weight=0.1, full_matrices=full)
            start = time.process_time()
            rules = policy.optimise(PLANT)
            print(
                f"{kind.__name__}, {'full matrices' if full else 'causal'}: {time.process_time() - start:.1f} s of CPU "
                f"(limit {LIMIT_S} s), objective {rules.objective:,.0f}"
            )
