"""The Danish year under DayAhead: its time at two step lengths, or with --tables the tables of the manual page."""

from __future__ import annotations

import argparse
import time
from dataclasses import replace

import pandas as pd

import gridstore as gs
from gridstore.merchant import DayAhead, Plant, backtest

LIMIT_S = 30
BATTERY = gs.Battery(max_p_mw=34, max_e_mwh=245, eta_charge=0.95, eta_discharge=0.95)
PLANT = Plant(wind_mw=51, grid_mw=51, battery=BATTERY, grid_charging=True)
SHOWN = ["revenue", "spot_revenue", "surplus_mwh", "shortage_mwh", "equivalent_cycles", "lifetime_years"]


def by_minute(market: pd.DataFrame) -> pd.DataFrame:
    """Wind is interpolated, so that the controller has something to follow within each quarter hour."""
    minutes = pd.date_range(market.index[0], periods=15 * len(market), freq="min")
    return market.reindex(minutes, method="ffill").assign(wind_mw=market.wind_mw.reindex(minutes).interpolate())


def print_times(market: pd.DataFrame) -> None:
    for name, year in (("15-minute", market), ("1-minute", by_minute(market))):
        start = time.process_time()
        revenue = backtest(PLANT, DayAhead(), year).ledger.revenue
        print(f"{name} steps: {time.process_time() - start:.1f} s of CPU (limit {LIMIT_S} s), revenue {revenue:,.0f}")


def print_table(title: str, market: pd.DataFrame, runs: dict[str, tuple[Plant, DayAhead]]) -> None:
    runs = {"no battery": (Plant(wind_mw=51, grid_mw=51), DayAhead(optimise=False))} | runs
    table = pd.DataFrame({name: backtest(*run, market).ledger[SHOWN] for name, run in runs.items()}).T
    table["added"] = table.revenue - table.revenue["no battery"]
    print(f"\n{title}\n{table.to_string(float_format='{:,.1f}'.format)}", flush=True)


def print_tables(market: pd.DataFrame) -> None:
    modes = {"balancing only": (PLANT, DayAhead(optimise=False)), "optimised": (PLANT, DayAhead())}
    variants = {
        "no curtailment": (PLANT, DayAhead(curtail=False)),
        "no buying": (replace(PLANT, grid_charging=False), DayAhead()),
    }
    print_table("Real forecasts", market, modes | variants)
    print_table("Perfect forecasts", market.assign(wind_forecast_mw=market.wind_mw, price_forecast=market.price), modes)
    goals = {f"goal {percent} %": (PLANT, DayAhead(end_soc_percent=percent)) for percent in (0, 25, 50, 100)}
    values = {f"value {price}": (PLANT, DayAhead(end_value_per_mwh=price)) for price in (20, 40, 60, 100)}
    print_table("End level", market, goals | values)
    sizes = {
        f"{p_mw} MW, {e_mwh} MWh": (PLANT.with_battery(max_p_mw=p_mw, max_e_mwh=e_mwh), DayAhead())
        for p_mw in (10, 30, 50)
        for e_mwh in (60, 120, 240)
    }
    print_table("Power and energy", market, sizes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", action="store_true")
    (print_tables if parser.parse_args().tables else print_times)(gs.load_market("denmark2021", wind_mw=51))
