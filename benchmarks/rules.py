"""Decision rules for 24 hours and 100 scenarios, in the setting of Ding et al., and the manual's tables for 2022."""

from __future__ import annotations

import argparse
import time

import numpy as np
import pandas as pd

import gridstore as gs
from gridstore.merchant import Moment, OnePrice, Plant, TwoPrice, backtest, compare
from gridstore.merchant.rules import BidForecast, DecisionRules, FilterControl, price_scenarios

LIMIT_S = 30
BATTERY = gs.Battery(max_p_mw=10, max_e_mwh=50, min_e_mwh=10, soc_percent=60, eta_charge=0.95, eta_discharge=0.95)
PLANT = Plant(wind_mw=100, grid_mw=100, battery=BATTERY)
SPRING_BATTERY = gs.Battery(max_p_mw=20, max_e_mwh=80, soc_percent=0, eta_charge=0.95, eta_discharge=0.95)
SPRING_PLANT = Plant(wind_mw=50, grid_mw=50, battery=SPRING_BATTERY)


def day(count: int = 100, seed: int = 0) -> gs.ScenarioSet:
    hours = np.arange(24)
    drift = np.random.default_rng(seed).normal(0, 4, (24, count)).cumsum(axis=0)
    wind_mw = pd.DataFrame(np.clip(55 + 15 * np.cos(hours / 4)[:, None] + drift, 0, 100))
    return price_scenarios(wind_mw, pd.Series(30 + 8 * np.sin(2 * np.pi * (hours - 8) / 24)), seed=seed + 1)


def print_times() -> None:
    for kind in (OnePrice, TwoPrice):
        for full in (False, True):
            policy = DecisionRules(day(), kind(live_imbalance_prices=True), cvar_weight=0.1, full_matrices=full)
            start = time.process_time()
            rules = policy.optimise(PLANT)
            print(
                f"{kind.__name__}, {'full matrices' if full else 'causal'}: {time.process_time() - start:.1f} s of CPU "
                f"(limit {LIMIT_S} s), objective {rules.objective:,.0f}"
            )


def print_spring() -> None:
    """What the battery adds from April to June 2022, with the paper's box and with a wider one."""
    hourly = gs.load_market("denmark2022", wind_mw=50).resample("h").mean()
    policies = {"filter control": FilterControl(BidForecast(TwoPrice()))}
    policies |= {f"band={band}": fit_on_march(hourly, band=band) for band in (0.1, 0.4)}
    table = compare(SPRING_PLANT, policies, hourly["2022-04-01":])
    print(table[["captured_percent", "battery_value", "revenue"]].round(1))


def fit_on_march(hourly: pd.DataFrame, count: int = 30, band: float = 0.1) -> DecisionRules:
    return DecisionRules.fit(SPRING_PLANT, hourly[:"2022-03-31"], TwoPrice(), count=count, memory_h=0, band=band)


def print_causes() -> None:
    """How the revenue of the paper's box moves when one thing at a time is changed."""
    hourly = gs.load_market("denmark2022", wind_mw=50).resample("h").mean().tz_convert("Etc/GMT-1")
    hourly = hourly["2022-01-24":"2022-06-29"]
    spring = hourly["2022-04-01":]

    class Refitted(DecisionRules):
        def bid(self, now: Moment, steps: range) -> np.ndarray:
            past = hourly[hourly.index < self.clock.times[now.step].normalize()]
            self.scenarios = DecisionRules.fit(self.plant, past, self.settlement, count=30).scenarios
            return super().bid(now, steps)

    march = hourly["2022-03-02":"2022-03-31"]
    mean_costs = {name: march.price + (march[name] - march.price).mean() for name in ("up_price", "down_price")}
    perfect = hourly.assign(price_forecast=hourly.price)
    worthless_end = SPRING_PLANT.with_battery(terminal="value", terminal_price_per_mwh=0)
    wind_alone = Plant(wind_mw=50, grid_mw=50)
    fitted = fit_on_march(hourly)
    runs = {
        "nothing": (SPRING_PLANT, fitted, spring),
        "no value on the end level": (worthless_end, fitted, spring),
        "refitted daily": (SPRING_PLANT, Refitted(fitted.scenarios, TwoPrice(), memory_h=0), spring),
        "67 scenarios": (SPRING_PLANT, fit_on_march(hourly, count=67), spring),
        "no battery": (wind_alone, fitted, spring),
        "mean imbalance costs": (SPRING_PLANT, fit_on_march(march.assign(**mean_costs)), spring),
        "band=0.4": (SPRING_PLANT, fit_on_march(hourly, band=0.4), spring),
        "perfect price forecast": (SPRING_PLANT, fit_on_march(perfect), perfect["2022-04-01":]),
    }
    forecast_revenue = backtest(wind_alone, BidForecast(TwoPrice()), spring).dispatch.revenue
    for change, run in runs.items():
        gain = (backtest(*run).dispatch.revenue - forecast_revenue) / forecast_revenue.sum()
        print(f"{change}: {gain.sum():+.1%}, and {gain[spring.up_price < 3000].sum():+.1%} without the two spikes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", action="store_true", help="print the manual's tables for 2022, and no times")
    if parser.parse_args().tables:
        print_spring()
        print_causes()
    else:
        print_times()
