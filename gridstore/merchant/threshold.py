"""The energy-balancing threshold price of Dar, Kar and Chow: sell above it, store below it."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Literal

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.market import RATING_TOLERANCE, Clock, read_market
from gridstore.merchant.markov_chains import Distribution, count_chain, empirical_distribution, stationary_distribution
from gridstore.merchant.plant import Plant, require_plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.settlement import Settlement
from gridstore.storage import coefficients, step

WIND_LEVELS = 101  # of a counted chain, from 0 to the farm's rating
NEGLIGIBLE_PROBABILITY = 1e-12


class ThresholdPrice(Policy):
    """Sells all it can above a fixed price, and stores the wind below it.

    Wind that the battery cannot take is sold, or curtailed at a negative price. The policy never buys.
    `fit` and `from_chains` find the threshold at which the battery neither fills nor drains in the long run.

    Args:
        threshold: The price, per MWh, above which the plant sells.
        q: The probability that the plant sells when the price is at the threshold.
        seed: The seed of the random draws for `q`.

    Attributes:
        threshold: The given or fitted threshold, per MWh.
        q: The given or fitted probability of selling at the threshold.
        seed: The seed of the random draws.

    Raises:
        InputError: `threshold` is not a number, `q` is outside 0 to 1, or `seed` is not a whole number from 0 up.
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
        # How far below and above the threshold a price still counts as being at it.
        self._margin_below: float = 0.0
        self._margin_above: float = 0.0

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
        """Find the threshold at which the battery neither fills nor drains, on a history's statistics.

        Args:
            plant: The plant, whose power ratings and efficiencies set the balance.
            history: Past `wind_mw` and `price`, on evenly spaced steps.
            statistics: "empirical" takes the values as they are. "markov" rounds the prices to `price_step` and the
                wind to a hundredth of the rating, counts the transitions, and goes on as `from_chains` does.
            price_step: The spacing of the price levels for "markov", per MWh.
            seed: The seed of the policy's random draws.

        Returns:
            The fitted policy. Its threshold is never below 0.

        Raises:
            InputError: An argument is of the wrong kind or outside its range, or `price_step` gives over 3,000
                levels. The history lacks a column, or has a gap or wind outside 0 to the farm's rating.
        """
        if statistics not in ("empirical", "markov"):
            raise InputError(f"statistics is {statistics!r}, but must be 'empirical' or 'markov'.")
        if not (isinstance(price_step, Real) and 0 < float(price_step) < math.inf):
            raise InputError(f"price_step is {price_step!r}, but must be a number above 0.")
        require_plant(plant)
        data = read_market(history, plant.wind_mw, name="The history", optional=())
        if statistics == "markov":
            wind_step_mw = plant.wind_mw / (WIND_LEVELS - 1) or 1.0  # any step suits a plant without wind
            wind_chain = count_chain(data["wind_mw"], wind_step_mw)
            price_chain = count_chain(data["price"], price_step)
            return cls.from_chains(plant, wind_mw=wind_chain, price=price_chain, seed=seed)
        selling_share = _selling_share(plant, empirical_distribution(data["wind_mw"]))
        threshold, q = _threshold_and_q(empirical_distribution(data["price"]), selling_share)
        return cls(threshold, q, seed=seed)

    @classmethod
    def from_chains(cls, plant: Plant, *, wind_mw: pd.DataFrame, price: pd.DataFrame, seed: int = 0) -> ThresholdPrice:
        """Find the threshold as `fit` does, from the stationary distributions of two Markov chains.

        Each chain is a matrix of transition probabilities, with its levels as both the index and the columns, and
        a row for each level moved from. In operation, a price counts as its nearest level.

        Args:
            plant: The plant, whose power ratings and efficiencies set the balance.
            wind_mw: The chain of the available wind, with levels in MW.
            price: The chain of the price, with levels per MWh.
            seed: The seed of the policy's random draws.

        Returns:
            The fitted policy. Its threshold is never below 0.

        Raises:
            InputError: `plant` is not a `Plant`. A chain is not such a matrix, or has parts that never reach each
                other. A wind level is outside 0 to the farm's rating, or `seed` is not a whole number from 0 up.
        """
        require_plant(plant)
        wind = stationary_distribution(wind_mw, "wind_mw")
        prices = stationary_distribution(price, "price")
        if wind.levels[0] < 0 or wind.levels[-1] > plant.wind_mw * (1 + RATING_TOLERANCE):
            raise InputError(f"The wind_mw chain has levels outside 0 to the farm's {plant.wind_mw:g} MW.")
        threshold, q = _threshold_and_q(prices, _selling_share(plant, wind))
        policy: ThresholdPrice = cls(threshold, q, seed=seed)
        policy._round_prices_to(prices.levels)
        return policy

    def _round_prices_to(self, levels: np.ndarray) -> None:
        """If the threshold is one of the levels, let it stand for all prices up to halfway to its neighbours."""
        halfway = (levels - self.threshold) / 2
        if (halfway == 0).any():
            self._margin_below = -halfway[halfway < 0].max(initial=-np.inf)
            self._margin_above = halfway[halfway > 0].min(initial=np.inf)

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, settlement, clock)
        draws = np.random.default_rng(self.seed).random(len(clock))
        self._sells_at_threshold = (draws < self.q).tolist()
        self._store_below_price = float(self.threshold - self._margin_below)
        self._sell_above_price = float(self.threshold + self._margin_above)

    def dispatch(self, now: Moment) -> tuple[float, float]:
        """Hold the present price against the threshold, and sell or store.

        Args:
            now: What is known as the step begins.

        Returns:
            The battery's power (positive charges) and the wind to use, both in MW.
        """
        price = now["price"].item(now.step)
        wind_mw = now["wind_mw"].item(now.step)
        if price < 0:
            # Use only the wind that the battery can take.
            charge_mw, _ = step(self.plant.battery, now.e_mwh, wind_mw, self.clock.step_h)
            return charge_mw, charge_mw
        if price > self._sell_above_price or (price >= self._store_below_price and self._sells_at_threshold[now.step]):
            return wind_mw - self.plant.grid_mw, wind_mw
        return wind_mw, wind_mw


def _selling_share(plant: Plant, wind: Distribution) -> float:
    """The share of time ρ with (1 − ρ) · inflow while storing = ρ · net outflow while selling.

    With one rating d for all and the loss η on discharge, it is eq. (15): ρ = ημ / (d + ημ − μ).
    """
    _, stored_per_mwh, drained_per_mwh = coefficients(plant.battery, 1.0)
    low_mw, high_mw = plant.battery.p_range_mw
    storing_p_mw = np.minimum(wind.levels, high_mw)
    inflow_mw = (stored_per_mwh * wind.probabilities) @ storing_p_mw
    # Wind above the connection's limit charges even while the plant sells.
    selling_p_mw = np.clip(wind.levels - plant.grid_mw, low_mw, high_mw)
    level_rise_mw = selling_p_mw * np.where(selling_p_mw > 0, stored_per_mwh, drained_per_mwh)
    outflow_mw = -wind.probabilities @ level_rise_mw
    return float(inflow_mw / (inflow_mw + outflow_mw)) if outflow_mw > 0 else 1.0


def _threshold_and_q(prices: Distribution, selling_share: float) -> tuple[float, float]:
    """The level and q at which P(price > level) + q · P(price = level) = the selling share, eqs. (16) to (19)."""
    levels, probabilities = prices
    at_or_above = np.cumsum(probabilities[::-1])[::-1]
    total = at_or_above[0]  # 1, but for rounding
    sells_enough = at_or_above >= selling_share * total - NEGLIGIBLE_PROBABILITY
    occurs = probabilities > NEGLIGIBLE_PROBABILITY
    highest = np.flatnonzero(sells_enough & occurs)[-1]
    if levels[highest] < 0:
        return 0.0, 1.0  # curtailing beats selling at a loss, even if the balance is then lost
    q = 1 - (at_or_above[highest] - selling_share) / probabilities[highest]
    return float(levels[highest]), float(np.clip(q, 0, 1))
