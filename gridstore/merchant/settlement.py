"""How a plant is paid: when it bids, what it knows by then, and what deviations cost."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import ClassVar, get_args

import numpy as np

from gridstore.errors import InputError, amount
from gridstore.merchant.alignment import PriceAt, warn_if_misaligned
from gridstore.merchant.market import TIME_TOLERANCE, Clock, Market
from gridstore.timeseries.axis import format_time

NOON = 12.0
CLEARING_H = 1.0  # from the gate's closing until the day-ahead prices are published


def _published_until(clock: Clock, hour: float) -> np.ndarray:
    """At each step, how many steps are known of a series that is published for tomorrow at that hour."""
    tomorrow_is_published = clock.hour >= hour - TIME_TOLERANCE
    last_known_day = np.where(tomorrow_is_published, clock.day + 1, clock.day)
    known_steps = np.searchsorted(clock.day, last_known_day, side="right")
    # What was published stays known when the clocks go back.
    return np.maximum.accumulate(known_steps)


@dataclass(frozen=True)
class Settlement:
    """The rules by which a plant is paid: when it bids, what it knows by then, and what deviations cost.

    This is the base class of `SinglePrice`, `OnePrice`, `TwoPrice` and `Forward`. Pass one of those to `backtest`.
    A policy has the one in use as `self.settlement`.

    Attributes:
        surplus_column: The market column with the price that is earned for delivering more than was sold.
        shortage_column: The market column with the price that is paid for delivering less than was sold.
    """

    surplus_column: ClassVar[str] = "price"
    shortage_column: ClassVar[str] = "price"

    def check(self, market: Market) -> None:
        """Refuse prices that cannot be settled, and warn of doubtful ones. A backtest calls this before it starts.

        Args:
            market: The market's columns, as the backtest has read them.

        Raises:
            InputError: The market lacks a column, or a surplus would earn more than a shortage costs.
        """
        self.deviation_prices(market)

    def gates(self, clock: Clock) -> list[tuple[int, range]]:
        """List the gate closures, which are the moments when a bid is due.

        Args:
            clock: The times of the market's steps.

        Returns:
            For each bid in order, the step at whose start it is due and the steps that it is for.
        """
        return []

    def bid_periods(self, clock: Clock) -> np.ndarray:
        """Group the steps into bidding periods. A bid is constant over each.

        Args:
            clock: The times of the market's steps.

        Returns:
            Each step's bidding period, counted from 0.

        Raises:
            InputError: The market's steps do not divide the periods.
        """
        return np.arange(len(clock))

    def imbalance_periods(self, clock: Clock) -> np.ndarray:
        """Group the steps into settlement periods. Deviations from the bid net out within each.

        Args:
            clock: The times of the market's steps.

        Returns:
            Each step's settlement period, counted from 0.

        Raises:
            InputError: The market's steps do not divide the periods.
        """
        return np.arange(len(clock))

    def contract_price(self, market: Market) -> np.ndarray:
        """Find what a bid earns.

        Args:
            market: The market's columns, as the backtest has read them.

        Returns:
            For each step, the price per MWh that is sold for delivery in it.
        """
        return market["price"]

    def known_until(self, column: str, clock: Clock, bidding: bool) -> np.ndarray:
        """Find how much of a market column a policy may see at each step.

        Args:
            column: The column's name.
            clock: The times of the market's steps.
            bidding: True for what is known when a bid is made, and False for what is known when dispatching.

        Returns:
            For each step, how many of the column's values are known, from the first on.
        """
        if "forecast" in column:
            return _published_until(clock, NOON)
        return np.arange(1, len(clock) + 1)

    def deviation_prices(self, market: Market) -> tuple[np.ndarray, np.ndarray]:
        """Find the prices at which deviations from the bid are settled.

        Args:
            market: The market's columns, as the backtest has read them.

        Returns:
            The price of a surplus and the price of a shortage, per MWh, at each step.

        Raises:
            InputError: The market lacks one of the columns, or a surplus would earn more than a shortage costs.
        """
        surplus, shortage = market[self.surplus_column], market[self.shortage_column]
        crossed = surplus > shortage
        if crossed.any():
            at = int(np.argmax(crossed))
            raise InputError(
                f"The market's down_price ({surplus[at]:g}) is above its up_price ({shortage[at]:g}) at "
                f"{format_time(market.clock.times[at])}. A surplus cannot earn more than a shortage costs."
            )
        return surplus, shortage


@dataclass(frozen=True)
class SinglePrice(Settlement):
    """A market without bids. All that is delivered earns `price`, which is known as each step begins."""


@dataclass(frozen=True, kw_only=True)
class _DayAheadSettlement(Settlement):
    """What `OnePrice` and `TwoPrice` share: one bid for each local day, which is due on the day before."""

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
        day_edges = np.searchsorted(clock.day, np.arange(clock.day[-1] + 2)).tolist()
        due_until = _published_until(clock, self.gate_hour)
        gates = []
        for start, stop in itertools.pairwise(day_edges):
            if start < stop:
                gate = int(np.searchsorted(due_until, stop))
                gates.append((min(gate, start), range(start, stop)))
        return gates

    def bid_periods(self, clock: Clock) -> np.ndarray:
        return clock.periods(self.bid_h)

    def imbalance_periods(self, clock: Clock) -> np.ndarray:
        return clock.periods(self.imbalance_h)

    def known_until(self, column: str, clock: Clock, bidding: bool) -> np.ndarray:
        if "forecast" in column:
            return _published_until(clock, self.gate_hour)
        if column == "price":
            return self._prices_known_until(clock, bidding)
        past_steps = np.arange(len(clock))
        if column == "wind_mw":
            return past_steps if bidding else past_steps + 1
        if self.live_imbalance_prices and not bidding:
            return past_steps + 1
        # Imbalance prices are known up to the start of the present bidding period.
        periods = self.bid_periods(clock)
        return np.searchsorted(periods, periods)

    def _prices_known_until(self, clock: Clock, bidding: bool) -> np.ndarray:
        until = _published_until(clock, self.gate_hour + CLEARING_H)
        if bidding:
            # A bid never sees its own day's prices, not even the first day's, which is made at step 0.
            for gate, steps in reversed(self.gates(clock)):
                until[gate] = min(until[gate], steps.start)
        return until


@dataclass(frozen=True, kw_only=True)
class OnePrice(_DayAheadSettlement):
    """A day-ahead market in which bids earn `price`, and deviations either way settle at `imbalance_price`.

    Attributes:
        gate_hour: The local hour, from 0 to 23, at which the bids for the next day close. Forecasts for that day
            are known from then on, and its prices an hour later.
        bid_h: The length of a bidding period, in hours. It is at most 1.
        imbalance_h: The length of a settlement period, in hours. It is at most `bid_h`.
        live_imbalance_prices: Whether a step's imbalance price is known as the step begins. If not, it is known
            once its bidding period is over.

    Raises:
        InputError: The gate's hour or a period's length is outside its range.
    """

    surplus_column = "imbalance_price"
    shortage_column = "imbalance_price"


@dataclass(frozen=True, kw_only=True)
class TwoPrice(_DayAheadSettlement):
    """A day-ahead market in which bids earn `price`, a surplus earns `down_price` and a shortage costs `up_price`.

    Attributes:
        gate_hour: The local hour, from 0 to 23, at which the bids for the next day close. Forecasts for that day
            are known from then on, and its prices an hour later.
        bid_h: The length of a bidding period, in hours. It is at most 1.
        imbalance_h: The length of a settlement period, in hours. It is at most `bid_h`.
        live_imbalance_prices: Whether a step's up and down prices are known as the step begins. If not, they are
            known once its bidding period is over.

    Raises:
        InputError: The gate's hour or a period's length is outside its range.
    """

    surplus_column = "down_price"
    shortage_column = "up_price"


@dataclass(frozen=True)
class Forward(Settlement):
    """A forward market. At each step the plant may sell a contract for delivery `lead_steps` later.

    A surplus earns `down_price` and a shortage costs `up_price`. As a step begins, a policy knows its wind, its up
    and down prices, and the price of the contract on offer, which is `now["price"][-1]`.

    For day-ahead prices, such as those of `load_market`, use `price_at="delivery"`. A backtest warns if the market's
    prices evidently do not suit `price_at`.

    Attributes:
        lead_steps: The number of steps from a contract to its delivery.
        price_at: The row of the market that has a contract's `price`: that of its "delivery", or that of its "sale".

    Raises:
        InputError: `lead_steps` is not a whole number from 1 up, or `price_at` is neither of the two.
    """

    lead_steps: int = 4
    price_at: PriceAt = field(default="sale", kw_only=True)
    surplus_column = "down_price"
    shortage_column = "up_price"

    def __post_init__(self) -> None:
        if not (hasattr(self.lead_steps, "__index__") and self.lead_steps >= 1):
            raise InputError(f"lead_steps is {self.lead_steps!r}, but must be a whole number from 1 up.")
        if self.price_at not in get_args(PriceAt):
            raise InputError(f"price_at is {self.price_at!r}, but must be 'delivery' or 'sale'.")

    def gates(self, clock: Clock) -> list[tuple[int, range]]:
        return [(step - self.lead_steps, range(step, step + 1)) for step in range(self.lead_steps, len(clock))]

    def contract_price(self, market: Market) -> np.ndarray:
        if self.price_at == "delivery":
            return market["price"]
        delayed_prices = np.concatenate([np.zeros(self.lead_steps), market["price"]])
        return delayed_prices[: len(market.clock)]

    def known_until(self, column: str, clock: Clock, bidding: bool) -> np.ndarray:
        until = super().known_until(column, clock, bidding)
        if column == "price" and self.price_at == "delivery":
            return np.minimum(until + self.lead_steps, len(clock))
        return until

    def check(self, market: Market) -> None:
        super().check(market)
        warn_if_misaligned(market, self.lead_steps, self.price_at)
