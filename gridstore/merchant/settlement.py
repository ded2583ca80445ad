"""How a plant is paid: when it bids, what it knows by then, and what deviations cost."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gridstore.errors import InputError, amount
from gridstore.merchant.market import Clock, Market
from gridstore.timeseries.axis import when

NOON = 12.0
CLEARING_H = 1.0  # from the gate's closing until the day-ahead prices are published


def _published_until(clock: Clock, hour: float) -> np.ndarray:
    """At each step, how many steps are known of a series that is published for tomorrow at that hour."""
    tomorrow = clock.hour >= hour - 1e-9
    return np.maximum.accumulate(np.searchsorted(clock.day, clock.day + tomorrow, side="right"))


@dataclass(frozen=True)
class Settlement:
    """`surplus_column` and `shortage_column` name the prices of delivering more and less than was sold."""

    surplus_column: ClassVar[str] = "price"
    shortage_column: ClassVar[str] = "price"

    def gates(self, clock: Clock) -> list[tuple[int, range]]:
        """(the step at whose start a bid is due, the steps that it is for), in order."""
        return []

    def bid_periods(self, clock: Clock) -> np.ndarray:
        """Each step's bidding period; a bid is constant over one."""
        return np.arange(len(clock))

    def imbalance_periods(self, clock: Clock) -> np.ndarray:
        """Each step's settlement period; deviations within one net out."""
        return np.arange(len(clock))

    def contract_price(self, market: Market) -> np.ndarray:
        """What each MWh that is bid for a step earns."""
        return market["price"]

    def known_until(self, column: str, clock: Clock, bidding: bool) -> np.ndarray:
        """At each step, how many of the column's values are known when bidding, or when dispatching."""
        return _published_until(clock, NOON) if "forecast" in column else np.arange(1, len(clock) + 1)

    def deviation_prices(self, market: Market) -> tuple[np.ndarray, np.ndarray]:
        """The prices of a surplus and of a shortage, at each step."""
        surplus, shortage = market[self.surplus_column], market[self.shortage_column]
        if (crossed := surplus > shortage).any():
            at = int(np.argmax(crossed))
            raise InputError(
                f"The market's down_price ({surplus[at]:g}) is above its up_price ({shortage[at]:g}) at "
                f"{when(market.clock.times[at])}. A surplus cannot earn more than a shortage costs."
            )
        return surplus, shortage


@dataclass(frozen=True)
class SinglePrice(Settlement):
    """No bids: all that is delivered earns `price`, which is known as each step begins."""


@dataclass(frozen=True, kw_only=True)
class _DayAhead(Settlement):
    gate_hour: float = NOON
    bid_h: float = 1.0
    imbalance_h: float = 0.25
    live_imbalance_prices: bool = False

    def __post_init__(self) -> None:
        for name in ("gate_hour", "bid_h", "imbalance_h"):
            amount(name, getattr(self, name))
        if not 0 <= self.gate_hour <= 24 - CLEARING_H:
            raise InputError(f"gate_hour is {self.gate_hour}, but must be from 0 to 23.")
        if not (0 < self.imbalance_h <= self.bid_h <= 1):
            raise InputError(f"Need 0 < imbalance_h ({self.imbalance_h}) ≤ bid_h ({self.bid_h}) ≤ 1 hour.")

    def gates(self, clock: Clock) -> list[tuple[int, range]]:
        starts = np.searchsorted(clock.day, np.arange(clock.day[-1] + 2)).tolist()
        open_until = _published_until(clock, self.gate_hour)
        return [
            (min(int(np.searchsorted(open_until, stop)), start), range(start, stop))
            for start, stop in itertools.pairwise(starts)
            if start < stop
        ]

    def bid_periods(self, clock: Clock) -> np.ndarray:
        return clock.periods(self.bid_h)

    def imbalance_periods(self, clock: Clock) -> np.ndarray:
        return clock.periods(self.imbalance_h)

    def known_until(self, column: str, clock: Clock, bidding: bool) -> np.ndarray:
        steps = np.arange(len(clock))
        if "forecast" in column:
            return _published_until(clock, self.gate_hour)
        if column == "price":
            until = _published_until(clock, self.gate_hour + CLEARING_H)
            # A bid never sees its own day's prices, not even the first day's, which is made at step 0.
            for gate, days in reversed(self.gates(clock) if bidding else []):
                until[gate] = min(until[gate], days.start)
            return until
        if column == "wind_mw" or (self.live_imbalance_prices and not bidding):
            return steps + (not bidding)
        periods = self.bid_periods(clock)
        return np.searchsorted(periods, periods)


@dataclass(frozen=True, kw_only=True)
class OnePrice(_DayAhead):
    """Day-ahead bids earn `price`, and deviations either way settle at `imbalance_price`.

    Attributes:
        gate_hour: The local hour at which bids for the next day close. Prices come an hour later.
        bid_h: The length of a bidding period.
        imbalance_h: The length of a settlement period.
        live_imbalance_prices: Whether a period's imbalance prices are known during it, or only after.
    """

    surplus_column = shortage_column = "imbalance_price"


@dataclass(frozen=True, kw_only=True)
class TwoPrice(_DayAhead):
    """As `OnePrice`, but a surplus earns `down_price` and a shortage costs `up_price`."""

    surplus_column, shortage_column = "down_price", "up_price"


@dataclass(frozen=True)
class Forward(Settlement):
    """Each step the plant may sell, at that step's `price`, for delivery `lead_steps` later.

    A surplus earns `down_price` and a shortage costs `up_price`. A step's wind and prices are known as it begins.
    """

    lead_steps: int = 4
    surplus_column, shortage_column = "down_price", "up_price"

    def __post_init__(self) -> None:
        if not (hasattr(self.lead_steps, "__index__") and self.lead_steps >= 1):
            raise InputError(f"lead_steps is {self.lead_steps!r}, but must be a whole number from 1 up.")

    def gates(self, clock: Clock) -> list[tuple[int, range]]:
        return [(step - self.lead_steps, range(step, step + 1)) for step in range(self.lead_steps, len(clock))]

    def contract_price(self, market: Market) -> np.ndarray:
        return np.r_[np.zeros(self.lead_steps), market["price"]][: len(market.clock)]
