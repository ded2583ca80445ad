"""The Danish year under DayAhead: its time at two step lengths, or with --tables the tables of the manual page."""

from __future__ import annotations

import argparse
import itertools
import time
from dataclasses import replace

import pandas as pd

import gridstore as gs
from gridstore.merchant import Bound, DayAhead, Plant, TwoPrice, backtest, compare, sweep

LIMIT_S = 30
BATTERY = gs.Battery(max_p_mw=34, max_e_mwh=245, eta_charge=0.95, eta_discharge=0.95)
PLANT = Plant(wind_mw=51, grid_mw=51, battery=BATTERY, grid_charging=True)
SHOWN = ["captured_percent", "battery_value", "revenue", "surplus_mwh", "shortage_mwh", "equivalent_cycles"]


def by_minute(market: pd.DataFrame) -> pd.DataFrame:
    """Wind is interpolated, so that the controller has something to follow within each quarter hour."""
    minutes = pd.date_range(market.index[0], periods=15 * len(market), freq="min")
    return market.reindex(minutes, method="ffill").assign(wind_mw=market.wind_mw.reindex(minutes).interpolate())


def print_times(market: pd.DataFrame) -> None:
    for name, year in (("15-minute", market), ("1-minute", by_minute(market))):
        start = time.process_time()
        revenue = backtest(PLANT, DayAhead(), year).ledger.revenue
        print(f"{name} steps: {time.process_time() - start:.1f} s of CPU (limit {LIMIT_S} s), revenue {revenue:,.0f}")


def print_table(title: str, table: pd.DataFrame) -> None:
    shown = table[[*SHOWN, "lifetime_years"]]
    print(f"\n{title}\n{shown.to_string(float_format='{:,.1f}'.format)}", flush=True)


def print_tables(market: pd.DataFrame) -> None:
    bound = Bound(PLANT, market, TwoPrice())
    modes = {"balancing only": DayAhead(optimise=False), "optimised": DayAhead()}
    no_curtailment = {"no curtailment": DayAhead(curtail=False)}
    print_table("Real forecasts", compare(PLANT, modes | no_curtailment, market, bound=bound))
    print_table("No buying", compare(replace(PLANT, grid_charging=False), {"optimised": DayAhead()}, market))
    perfect = market.assign(wind_forecast_mw=market.wind_mw, price_forecast=market.price)
    print_table("Perfect forecasts", compare(PLANT, modes, perfect, bound=bound))
    goals = {f"goal {percent} %": DayAhead(end_soc_percent=percent) for percent in (0, 25, 50, 100)}
    values = {f"value {price}": DayAhead(end_value_per_mwh=price) for price in (20, 40, 60, 100)}
    print_table("End level", compare(PLANT, goals | values, market, bound=bound))
    powers_mw, energies_mwh = zip(*itertools.product((10, 30, 50), (60, 120, 240)), strict=True)
    print_table("Power and energy", sweep(PLANT, DayAhead(), market, max_p_mw=powers_mw, max_e_mwh=energies_mwh))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", action="store_true")
    (print_tables if parser.parse_args().tables else print_times)(gs.load_market("denmark2021", wind_mw=51))
