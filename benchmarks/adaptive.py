"""AdaptiveDayAhead on Danish quarters: the tables of its manual page, and its time."""

from __future__ import annotations

import time
from dataclasses import replace

import pandas as pd

import gridstore as gs
from gridstore.merchant import AdaptiveDayAhead, DayAhead, OnePrice, Plant, Settlement, TwoPrice, backtest, compare

BATTERY = gs.Battery(max_p_mw=20, max_e_mwh=80, eta_charge=0.95, eta_discharge=0.95, soc_percent=0)
PLANT = Plant(wind_mw=50, grid_mw=50, battery=BATTERY)
TWO_PRICES = TwoPrice()


def split(year: pd.DataFrame, quarter: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The month before a quarter, and the quarter."""
    return year[year.index.month == 3 * quarter - 3], year[year.index.quarter == quarter]


def print_row(
    name: str, history: pd.DataFrame, market: pd.DataFrame, plant: Plant = PLANT, settlement: Settlement = TWO_PRICES
) -> None:
    policies = {"adaptive": AdaptiveDayAhead.fit(plant, history) if len(history) else AdaptiveDayAhead()}
    if "price_forecast" in market:
        policies["paper"] = DayAhead()
    table = compare(plant, policies, market, settlement)
    shares = ", ".join(f"{policy} {table.captured_percent[policy]:.0f} %" for policy in policies)
    revenue, alone = table.loc["adaptive", ["revenue", "revenue_without_battery"]] / 1000
    plain = table.revenue["no battery"] / 1000
    print(f"{name}: {shares}; revenue {revenue:,.0f}, without the battery {alone:,.0f}, plain {plain:,.0f}", flush=True)


def print_time(name: str, history: pd.DataFrame, market: pd.DataFrame, settlement: Settlement = TWO_PRICES) -> None:
    seconds = []
    for plant in (PLANT, Plant(wind_mw=50, grid_mw=50)):
        start = time.process_time()
        backtest(plant, AdaptiveDayAhead.fit(plant, history), market, settlement)
        seconds.append(time.process_time() - start)
    print(f"{name}: {seconds[0]:.1f} s of CPU, and {seconds[1]:.1f} s without a battery", flush=True)


def main() -> None:
    fine = split(gs.load_market("denmark2022", wind_mw=50), 2)
    history, spring = (frame.resample("h").mean() for frame in fine)
    print_time("hourly steps", history, spring)
    print_time("15-minute steps", *fine)
    print_time("15-minute steps and bids", *fine, TwoPrice(bid_h=0.25))

    print_row("April to June 2022", history, spring)
    print_row("no history", history[:0], spring)
    print_row("no price forecast", history, spring.drop(columns="price_forecast"))
    print_row("no forecasts", history, spring.drop(columns=["price_forecast", "wind_forecast_mw"]))
    print_row("may buy", history, spring, replace(PLANT, grid_charging=True))
    print_row("30 MW connection", history, spring, replace(PLANT, grid_mw=30))
    print_row("40 MW and 400 MWh", history, spring, PLANT.with_battery(max_p_mw=40, max_e_mwh=400))
    print_row("one price", history, spring, settlement=OnePrice())
    print_row("15-minute steps", *fine)
    print_row("15-minute steps and bids", *fine, settlement=TwoPrice(bid_h=0.25))

    year = gs.load_market("denmark2021", wind_mw=50).resample("h").mean()
    for quarter in (1, 2, 3, 4):
        print_row(f"2021, quarter {quarter}", *split(year, quarter))


if __name__ == "__main__":
    main()
