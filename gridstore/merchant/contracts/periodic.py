"""Wind and prices as independent draws from distributions that repeat each day.

A step's phase is its place in the local day: with steps of six hours, the phases are 0 to 3.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.market import Clock, Market

PRICES = ("price", "up_price", "down_price")
MAX_K_MEANS_ROUNDS = 200


def steps_per_day(step_h: float) -> int:
    steps = 24 / step_h
    if abs(steps - round(steps)) > 1e-6:
        raise InputError(f"Steps of {step_h:g} h do not divide a day, so their distributions cannot repeat daily.")
    return round(steps)


def phases(hour: np.ndarray, step_h: float) -> np.ndarray:
    """Each step's place in the local day. Rounding keeps long steps in place across a clock change."""
    nearest_step = np.floor(hour / step_h + 0.5 + 1e-9).astype(int)
    return nearest_step % steps_per_day(step_h)


def by_phase(history: Market) -> list[pd.DataFrame]:
    """The history's rows for each step of the day."""
    step_h = history.clock.step_h
    phase = phases(history.clock.hour, step_h)
    frame = pd.DataFrame(dict(history.columns))
    parts = [frame[phase == k] for k in range(steps_per_day(step_h))]
    for k, part in enumerate(parts):
        if part.empty:
            raise InputError(f"The history has no step at hour {k * step_h:g} of the day; it must cover a whole day.")
    return parts


def _k_means(series: pd.Series, count: int) -> np.ndarray:
    """Each value's cluster, of at most `count`."""
    values = series.to_numpy()
    centres = np.unique(values)
    if len(centres) > count:
        # Start from the middles of `count` equal bins.
        centres = np.linspace(centres[0], centres[-1], 2 * count + 1)[1::2]
    for _ in range(MAX_K_MEANS_ROUNDS):
        borders = (centres[1:] + centres[:-1]) / 2
        cluster = np.searchsorted(borders, values)
        sizes = np.bincount(cluster, minlength=len(centres))
        means = np.bincount(cluster, weights=values, minlength=len(centres)) / np.maximum(sizes, 1)
        moved = np.where(sizes > 0, means, centres)
        if np.array_equal(moved, centres):
            break
        centres = moved
    return cluster


def _outcomes(rows: pd.DataFrame, clusterings: list[np.ndarray]) -> pd.DataFrame:
    """The mean and the probability of each combination of clusters that occurs in the rows."""
    combinations = rows.groupby(clusterings)
    return combinations.mean().assign(probability=combinations.size() / len(rows)).reset_index(drop=True)


@dataclass(frozen=True)
class Distributions:
    """For each step of the day, a table of the wind's outcomes and one of the prices', with their `probability`.

    The `price` in a step's table is that of the contract which is sold then. A market lists it `price_delay_steps`
    rows later, which is the lead with `price_at="delivery"`.
    """

    wind: list[pd.DataFrame]
    prices: list[pd.DataFrame]
    price_delay_steps: int = 0

    @classmethod
    def of(cls, history: Market, wind_levels: int, price_levels: int) -> Distributions:
        """Forward and real-time prices are clustered apart and counted together, so they may be related or not."""
        wind, prices = [], []
        for rows in by_phase(history):
            wind.append(_outcomes(rows[["wind_mw"]], [_k_means(rows.wind_mw, wind_levels)]))
            forward_cluster = _k_means(rows.price, price_levels)
            real_time_cluster = _k_means(rows.up_price + rows.down_price, price_levels)
            prices.append(_outcomes(rows[list(PRICES)], [forward_cluster, real_time_cluster]))
        return cls(wind, prices)

    def sample(self, times: pd.Index, seed: int = 0) -> pd.DataFrame:
        """Draw a market in which every step is independent of the others.

        Args:
            times: The market's times, on steps as long as the history's.
            seed: The seed of the draws.

        Returns:
            A market with `wind_mw`, `price`, `up_price` and `down_price`. It lists its prices as the history did.

        Raises:
            InputError: If the steps are uneven, or not as long as the history's.
        """
        clock = Clock.of(times, "times")
        rng = np.random.default_rng(seed)
        if abs(clock.step_h * len(self.wind) - 24) > 1e-6:
            raise InputError(f"times has steps of {clock.step_h:g} h, but the history had {24 / len(self.wind):g} h.")
        phase = phases(clock.hour, clock.step_h)
        # The first rows list the prices of sales from before the market's start.
        earlier_phase = (phase[0] + np.arange(-self.price_delay_steps, 0)) % len(self.wind)
        phase = np.concatenate([earlier_phase, phase])
        market = pd.DataFrame(0.0, range(len(phase)), ["wind_mw", *PRICES])
        for k, tables in enumerate(zip(self.wind, self.prices, strict=True)):
            in_phase = phase == k
            for table in tables:
                drawn_rows = rng.choice(len(table), np.sum(in_phase), p=table.probability)
                columns = table.columns.drop("probability")
                market.loc[in_phase, columns] = table.iloc[drawn_rows][columns].to_numpy()
        market["price"] = market.price.shift(self.price_delay_steps)
        return market.iloc[self.price_delay_steps :].set_axis(times)
