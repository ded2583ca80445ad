"""Time the dynamic programme with four outstanding contracts, at the paper's three levels of wind and price.

python benchmarks/contracts.py            # the exit status is 1 if the limit is missed
python benchmarks/contracts.py --sweeps   # the tables of docs/merchant-contracts.md
"""

import itertools
import sys
import time

import numpy as np
import pandas as pd

import gridstore as gs

LIMIT_S = 10
SERIES = ["Danish", "Danish, tied", "independent", "constant", "tied"]
CAPACITIES_MWH = [200, 600, 1200]
POLICIES = {
    "programme": gs.merchant.DynamicProgramme,
    "look-ahead": gs.merchant.LookAhead,
    "affine": gs.merchant.AffinePolicy,
}
BATTERY = gs.Battery(max_p_mw=np.inf, max_e_mwh=600, soc_percent=0, terminal="free")
PLANT = gs.merchant.Plant(wind_mw=100, grid_mw=100, battery=BATTERY)


def simulated(seed, steps, prices="independent"):
    """Equally likely levels, with each price in its row of sale.

    Real-time prices are twice and half of a forward price: a fresh draw, or that of the contract which is due.
    """
    rng = np.random.default_rng(seed)
    price, other = rng.choice([80.0] if prices == "constant" else [40.0, 80.0, 120.0], (2, steps))
    base = np.roll(price, 4) if prices == "tied" else other
    columns = {"wind_mw": rng.choice([17.0, 50.0, 83.0], steps), "wind_forecast_mw": 50.0, "price": price}
    times = pd.date_range("2021", periods=steps, freq="6h")
    return pd.DataFrame(columns | {"up_price": 2 * base, "down_price": base / 2}, times)


def danish(case, tied):
    """Blocks of six hours, with each price in its row of delivery."""
    blocks = gs.load_market(case, wind_mw=100).tz_convert("Etc/GMT-1").resample("6h").mean()
    if not tied:
        return blocks
    twice, half = 2 * blocks.price, blocks.price / 2
    return blocks.assign(up_price=np.maximum(twice, half), down_price=np.minimum(twice, half))


def trials(series):
    """Pairs of a history to fit on and a market to score on."""
    if not series.startswith("Danish"):
        return [(simulated(0, 8000, series), simulated(1, 480, series))]
    year, next_year = (danish(case, series == "Danish, tied") for case in ("denmark2021", "denmark2022"))
    quarters = [quarter for _, quarter in year.groupby(year.index.quarter)]
    # January 2022 has two days without wind data.
    spring = next_year.loc["2022-02":"2022-03"], next_year.loc["2022-04":"2022-06"]
    return [*itertools.pairwise(quarters), spring]


def comparisons(series, max_e_mwh):
    """The table of `compare` for each trial."""
    plant = PLANT.with_battery(max_e_mwh=max_e_mwh)
    price_at = "delivery" if series.startswith("Danish") else "sale"
    tables = []
    for history, market in trials(series):
        policies = {name: kind.fit(plant, history, price_at=price_at) for name, kind in POLICIES.items()}
        tables.append(gs.merchant.compare(plant, policies, market))
    return tables


def totals(tables):
    """The captured share, and the revenue in millions with and without the battery, over all trials."""
    total = sum(tables)
    captured_percent = 100 * total.battery_value / total.battery_value["bound"]
    revenues = total[["revenue", "revenue_without_battery"]] / 1e6
    return pd.concat([captured_percent.rename("captured_percent"), revenues, total.contracted_mwh], axis=1)


def print_sweeps():
    for series, max_e_mwh in itertools.product(SERIES, CAPACITIES_MWH):
        tables = comparisons(series, max_e_mwh)
        print(f"\n{series}, {max_e_mwh} MWh\n{totals(tables).round(2).to_string()}", flush=True)
        if len(tables) > 1:
            by_trial = pd.concat([table.revenue / 1e6 for table in tables], axis=1, ignore_index=True)
            print(f"revenue by trial\n{by_trial.round(2)}", flush=True)


def main():
    if "--sweeps" in sys.argv:
        print_sweeps()
        return 0
    history, start = simulated(0, 8000), time.process_time()
    policy = gs.merchant.DynamicProgramme.fit(PLANT, history, lead_steps=4, wind_levels=3, price_levels=3)
    seconds = time.process_time() - start
    verdict = "met" if seconds < LIMIT_S else "MISSED"
    print(f"{verdict:7}D = 4, {policy.values.size:,} states × 27 outcomes: {seconds:.2f} s of CPU (limit {LIMIT_S} s)")
    return int(seconds >= LIMIT_S)


if __name__ == "__main__":
    sys.exit(main())
