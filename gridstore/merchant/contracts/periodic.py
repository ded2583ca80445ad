"""Wind and prices as independent draws from distributions that repeat each day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.market import Clock, Market

PRICES = ("price", "up_price", "down_price")
MAX_ROUNDS = 200


def phases(hour: np.ndarray, step_h: float) -> np.ndarray:
    """Each step's place in the local day. Rounding keeps long steps in place across a clock change."""
    count = 24 / step_h
    if abs(count - round(count)) > 1e-6:
        raise InputError(f"Steps of {step_h:g} h do not divide a day, so their distributions cannot repeat daily.")
    return np.floor(hour / step_h + 0.5 + 1e-9).astype(int) % round(count)


def by_phase(history: Market) -> list[pd.DataFrame]:
    """The history's rows for each step of the day."""
    step_h = history.clock.step_h
    phase, frame = phases(history.clock.hour, step_h), pd.DataFrame(dict(history.columns))
    parts = [frame[phase == k] for k in range(round(24 / step_h))]
    for k, part in enumerate(parts):
        if part.empty:
            raise InputError(f"The history has no step at hour {k * step_h:g} of the day; it must cover a whole day.")
    return parts


def _groups(series: pd.Series, count: int) -> np.ndarray:
    """Each value's group, of at most `count`: k-means from evenly spaced centres."""
    values = series.to_numpy()
    centres = np.unique(values)
    if len(centres) > count:
        centres = np.linspace(centres[0], centres[-1], 2 * count + 1)[1::2]
    for _ in range(MAX_ROUNDS):
        group = np.searchsorted((centres[1:] + centres[:-1]) / 2, values)
        members = np.bincount(group, minlength=len(centres))
        means = np.bincount(group, values, len(centres)) / np.maximum(members, 1)
        centres, before = np.where(members, means, centres), centres
        if np.array_equal(centres, before):
            break
    return group


def _outcomes(rows: pd.DataFrame, *groups: np.ndarray) -> pd.DataFrame:
    cells = rows.groupby(list(groups))
    return cells.mean().assign(probability=cells.size() / len(rows)).reset_index(drop=True)


@dataclass(frozen=True)
class Distributions:
    """For each step of the day, a table of the wind's outcomes and one of the prices', with their `probability`."""

    wind: list[pd.DataFrame]
    prices: list[pd.DataFrame]

    @classmethod
    def of(cls, history: Market, wind_levels: int, price_levels: int) -> Distributions:
        """Forward and real-time prices are grouped apart and counted together, so they may be related or not."""
        wind, prices = [], []
        for rows in by_phase(history):
            wind.append(_outcomes(rows[["wind_mw"]], _groups(rows.wind_mw, wind_levels)))
            groups = (_groups(series, price_levels) for series in (rows.price, rows.up_price + rows.down_price))
            prices.append(_outcomes(rows[list(PRICES)], *groups))
        return cls(wind, prices)

    def sample(self, times: pd.Index, seed: int = 0) -> pd.DataFrame:
        """A market on those times in which every step is drawn afresh."""
        clock, rng = Clock.of(times, "times"), np.random.default_rng(seed)
        if abs(clock.step_h * len(self.wind) - 24) > 1e-6:
            raise InputError(f"times has steps of {clock.step_h:g} h, but the history had {24 / len(self.wind):g} h.")
        phase = phases(clock.hour, clock.step_h)
        market = pd.DataFrame(0.0, times, ["wind_mw", *PRICES])
        for k, tables in enumerate(zip(self.wind, self.prices, strict=True)):
            for table in tables:
                drawn = table.iloc[rng.choice(len(table), np.sum(phase == k), p=table.probability)]
                columns = table.columns.drop("probability")
                market.loc[phase == k, columns] = drawn[columns].to_numpy()
        return market
