"""The energy-balancing threshold price of Dar, Kar and Chow: sell above it, store below it."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Literal

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.market import Clock, read_market
from gridstore.merchant.plant import Plant, require_plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.settlement import Settlement
from gridstore.storage import coefficients, step

WIND_LEVELS = 101
MAX_LEVELS = 3000
Distribution = tuple[np.ndarray, np.ndarray]  # rising levels, and their probabilities


class ThresholdPrice(Policy):
    """Sells all it can above `threshold`, stores below it, and at it sells with probability `q`.

    Wind that the battery cannot take is sold, or curtailed at a negative price. It never buys.
    """

    def __init__(self, threshold: float, q: float = 1.0, *, seed: int = 0) -> None:
        if not isinstance(threshold, Real) or math.isnan(threshold):
            raise InputError(f"threshold is {threshold!r}, but must be a price.")
        if not (isinstance(q, Real) and 0 <= float(q) <= 1):
            raise InputError(f"q is {q!r}, but must be a probability from 0 to 1.")
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"seed is {seed!r}, but must be a whole number from 0 up.")
        self.threshold: float = float(threshold)
        self.q: float = float(q)
        self.seed: int = int(seed)
        # How far below and above the threshold a price still belongs to its level in a chain.
        self._reach: tuple[float, float] = (0.0, 0.0)

    def __repr__(self) -> str:
        return f"ThresholdPrice(threshold={self.threshold:g}, q={self.q:.3g})"

    @classmethod
    def fit(
        cls,
        plant: Plant,
        history: pd.DataFrame,
        *,
        statistics: Literal["empirical", "markov"] = "empirical",
        price_step: float = 1.0,
        seed: int = 0,
    ) -> ThresholdPrice:
        """The threshold at which the store neither fills nor drains in the long run, on the history's statistics.

        "empirical" takes the values as they are. "markov" rounds prices to `price_step` and wind to a
        hundredth of the rating, counts the transitions, and takes the chains' stationary distributions.
        """
        if statistics not in ("empirical", "markov"):
            raise InputError(f"statistics is {statistics!r}, but must be 'empirical' or 'markov'.")
        if not (isinstance(price_step, Real) and 0 < float(price_step) < math.inf):
            raise InputError(f"price_step is {price_step!r}, but must be a number above 0.")
        require_plant(plant)
        data = read_market(history, plant.wind_mw, name="The history", optional=())
        if statistics == "empirical":
            share = _selling_share(plant, _frequencies(data["wind_mw"]))
            return cls(*_threshold(_frequencies(data["price"]), share), seed=seed)
        wind = _count_chain(data["wind_mw"], plant.wind_mw / (WIND_LEVELS - 1) or 1.0)
        return cls.from_chains(plant, wind_mw=wind, price=_count_chain(data["price"], price_step), seed=seed)

    @classmethod
    def from_chains(cls, plant: Plant, *, wind_mw: pd.DataFrame, price: pd.DataFrame, seed: int = 0) -> ThresholdPrice:
        """The same from transition matrices, labelled by level, with a row for each level moved from.

        In operation a price counts as its nearest level.
        """
        wind, prices = _stationary(wind_mw, "wind_mw"), _stationary(price, "price")
        if wind[0][0] < 0 or wind[0][-1] > plant.wind_mw * (1 + 1e-6):
            raise InputError(f"The wind_mw chain has levels outside 0 to the farm's {plant.wind_mw:g} MW.")
        policy = cls(*_threshold(prices, _selling_share(plant, wind)), seed=seed)
        offsets = (prices[0] - policy.threshold) / 2
        if (offsets == 0).any():
            policy._reach = (-offsets[offsets < 0].max(initial=-np.inf), offsets[offsets > 0].min(initial=np.inf))
        return policy

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, settlement, clock)
        self._sells_at_threshold = (np.random.default_rng(self.seed).random(len(clock)) < self.q).tolist()
        self._band = float(self.threshold - self._reach[0]), float(self.threshold + self._reach[1])

    def dispatch(self, now: Moment) -> tuple[float, float]:
        price, wind_mw = now["price"].item(now.step), now["wind_mw"].item(now.step)
        if price < 0:
            charge_mw = step(self.plant.battery, now.e_mwh, wind_mw, self.clock.step_h)[0]
            return charge_mw, charge_mw
        low, high = self._band
        if price > high or (price >= low and self._sells_at_threshold[now.step]):
            return wind_mw - self.plant.grid_mw, wind_mw
        return wind_mw, wind_mw


def _frequencies(values: np.ndarray) -> Distribution:
    levels, counts = np.unique(values, return_counts=True)
    return levels, counts / len(values)


def _count_chain(values: np.ndarray, spacing: float) -> pd.DataFrame:
    """The last value is followed by the first, so that no level is a dead end."""
    levels, state = np.unique(np.round(values / spacing) * spacing, return_inverse=True)
    if len(levels) > MAX_LEVELS:
        raise InputError(f"price_step {spacing:g} gives {len(levels)} levels, over {MAX_LEVELS}. Take a larger one.")
    counts = np.zeros((len(levels), len(levels)))
    np.add.at(counts, (state, np.roll(state, -1)), 1)
    return pd.DataFrame(counts / counts.sum(axis=1, keepdims=True), levels, levels)


def _stationary(chain: pd.DataFrame, name: str) -> Distribution:
    """π (I − P + ones) = 1, eqs. (6) and (8)."""
    if not (
        isinstance(chain, pd.DataFrame)
        and len(chain)
        and chain.index.is_unique
        and chain.index.equals(chain.columns)
        and all(dtype.kind in "iuf" for dtype in (chain.index.dtype, *chain.dtypes))
        and np.isfinite(chain.index).all()
    ):
        raise InputError(f"The {name} chain must be a DataFrame of numbers, with the same levels as index and columns.")
    chain = chain.sort_index().sort_index(axis=1)
    levels, moves = chain.index.to_numpy(dtype=float), chain.to_numpy(dtype=float)
    if not (sound := (moves >= 0).all(axis=1) & (np.abs(moves.sum(axis=1) - 1) < 1e-6)).all():
        raise InputError(f"In the {name} chain, the row of {levels[~sound][0]:g} must be probabilities that sum to 1.")
    shares, _, rank, _ = np.linalg.lstsq((np.eye(len(levels)) - moves + 1).T, np.ones(len(levels)), rcond=1e-12)
    if rank < len(levels):
        raise InputError(f"The {name} chain has parts that never reach each other, so no one stationary distribution.")
    return levels, shares.clip(0) / shares.clip(0).sum()


def _selling_share(plant: Plant, wind: Distribution) -> float:
    """The share of time ρ with (1 − ρ) · inflow while storing = ρ · net outflow while selling.

    With one rating d for all and the loss η on discharge, it is eq. (15): ρ = ημ / (d + ημ − μ).
    """
    wind_mw, probability = wind
    _, stored, drained = coefficients(plant.battery, 1.0)
    low_mw, high_mw = plant.battery.p_range_mw
    inflow = stored * probability @ np.minimum(wind_mw, high_mw)
    # Wind above the connection's limit charges even while the plant sells.
    selling_mw = np.clip(wind_mw - plant.grid_mw, low_mw, high_mw)
    outflow = -probability @ (selling_mw * np.where(selling_mw > 0, stored, drained))
    return float(inflow / (inflow + outflow)) if outflow > 0 else 1.0


def _threshold(prices: Distribution, share: float) -> tuple[float, float]:
    """The level and q at which P(price > level) + q · P(price = level) = share, eqs. (16) to (19)."""
    levels, probability = prices
    at_least = np.cumsum(probability[::-1])[::-1]
    at = np.flatnonzero((at_least >= share * at_least[0] - 1e-12) & (probability > 1e-12))[-1]
    if levels[at] < 0:
        return 0.0, 1.0  # curtailing beats selling at a loss, even if the balance is then lost
    return float(levels[at]), float(np.clip(1 - (at_least[at] - share) / probability[at], 0, 1))
