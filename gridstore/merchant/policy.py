"""What a policy is, and what it gets to see."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from gridstore.errors import InputError
from gridstore.merchant.market import Clock, Market
from gridstore.merchant.plant import Plant
from gridstore.merchant.settlement import OnePrice, Settlement, SinglePrice, TwoPrice


class Moment:
    """What is known at one step of a backtest. A policy's `bid` and `dispatch` receive it as `now`.

    `now[column]` is a read-only array of that market column, from step 0 to the last step that is known by now.
    The settlement decides how far that is. In `dispatch`, `now["price"][now.step]` is the present price.
    A column that the market lacks raises `InputError`, and `column in now` tells whether it has one.

    The backtest moves the same object from step to step, so keep values from it and not the object itself.

    Attributes:
        step: The position of the present step, counted from 0.
        e_mwh: The battery's level as the step begins, in MWh.
        bid_mw: What has been sold for each step of the market, in MW. It is 0 where no bid has been made yet.
        export_mw: What was delivered at each step of the market, in MW. It is 0 from the present step on.
    """

    __slots__ = ("_known_until", "_market", "bid_mw", "e_mwh", "export_mw", "step")

    def __init__(
        self, market: Market, until: Mapping[str, list[int]], bid_mw: np.ndarray, export_mw: np.ndarray
    ) -> None:
        self._market = market
        self._known_until = until
        self.step: int = 0
        self.e_mwh: float = 0.0
        self.bid_mw: np.ndarray = _read_only_view(bid_mw)
        self.export_mw: np.ndarray = _read_only_view(export_mw)

    def __getitem__(self, column: str) -> np.ndarray:
        return self._market[column][: self._known_until[column][self.step]]

    def __contains__(self, column: str) -> bool:
        return column in self._known_until


def _read_only_view(values: np.ndarray) -> np.ndarray:
    """A policy sees what the backtest later writes into the array, but cannot change it."""
    view = values.view()
    view.flags.writeable = False
    return view


class Policy:
    """The base class of all policies, which decide what a plant bids and how it runs.

    To write your own, subclass it and override `dispatch`. Under a settlement with bids, override `bid` too.
    As it stands, it bids the wind forecast (or nothing, without one), sells all wind and leaves the battery idle.

    Attributes:
        settlement: The settlement that `backtest` uses unless it is given another. From `start` on, the one in use.
        sees_future: Whether the policy is shown the whole market at every step. This is only for a bound.
        plant: The plant that is being run. `start` sets it.
        clock: The times of the market's steps. `start` sets it.
    """

    settlement: Settlement = SinglePrice()
    sees_future = False

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        """Prepare for a backtest, which calls this once, on a shallow copy of the policy.

        Override it to set up whatever changes during a run, and call `super().start(plant, settlement, clock)`.

        Args:
            plant: The plant to run.
            settlement: How the plant is paid in this run.
            clock: The times of the market's steps.
        """
        self.plant = plant
        self.settlement = settlement
        self.clock = clock

    def bid(self, now: Moment, steps: range) -> ArrayLike:
        """Decide what to sell for some coming steps. The backtest calls this whenever a bid is due.

        The backtest cuts the bids to the connection's limits, and averages them over each bidding period.

        Args:
            now: What is known as the bid is due.
            steps: The positions of the steps that the bid is for.

        Returns:
            The power to sell in MW, as one number for each of the steps or one for all. A negative bid buys.
        """
        if "wind_forecast_mw" in now:
            forecast_mw = now["wind_forecast_mw"]
            if len(forecast_mw) >= steps.stop:
                return forecast_mw[steps.start : steps.stop]
        return 0.0

    def dispatch(self, now: Moment) -> tuple[float, float]:
        """Decide how to run the plant in the present step. The backtest cuts the answer to all limits.

        Args:
            now: What is known as the step begins.

        Returns:
            The battery's power (positive charges) and the wind to use, both in MW.
        """
        return 0.0, self.plant.wind_mw


def require_single_price(name: str, settlement: Settlement, clock: Clock, history_step_h: float) -> None:
    """Refuse a run that does not suit a fitted policy which makes no bids."""
    if not isinstance(settlement, SinglePrice):
        raise InputError(f"{name} makes no bids, so it needs SinglePrice(), not {settlement!r}.")
    if not math.isclose(clock.step_h, history_step_h):
        raise InputError(f"The market has steps of {clock.step_h:g} h, but the history had {history_step_h:g} h.")


def require_day_ahead_market(name: str, settlement: Settlement) -> OnePrice | TwoPrice:
    if not isinstance(settlement, OnePrice | TwoPrice):
        raise InputError(f"{name} needs a day-ahead market, TwoPrice() or OnePrice(), not {settlement!r}.")
    return settlement


def known_surplus_price(now: Moment, settlement: Settlement) -> float:
    """What a surplus earns in the present step. The day-ahead price stands in until that is published."""
    prices = now[settlement.surplus_column]
    if len(prices) <= now.step:
        prices = now["price"]
    return prices.item(now.step)
