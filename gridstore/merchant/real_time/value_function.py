"""The policy that holds each real-time price against the expected value of stored energy."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from operator import neg

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.battery_terms import cost_of_storing, gain_from_releasing
from gridstore.merchant.history import ROUNDING_H, count_past_steps, warn_of_late_history
from gridstore.merchant.market import Clock, Market, read_market
from gridstore.merchant.plant import Plant, require_plant
from gridstore.merchant.policy import Moment, Policy, require_single_price
from gridstore.merchant.real_time.planner import FORECASTS, Plan, Planner, fit_prices
from gridstore.merchant.real_time.prices import PriceModel
from gridstore.merchant.settlement import Settlement
from gridstore.storage import coefficients

MIN_HISTORY_H = 144
MIN_HISTORY_STEPS = 24
NEGLIGIBLE_GAIN = 1e-5  # as a share of the price; the values have single precision, and a tie is no reason to trade
NEGLIGIBLE_MW = 1e-9


class ValueFunction(Policy):
    """Charges while the price is below the expected value of a stored MWh, and sells while it is above.

    That value depends on the level, the time and the latest prices. It comes from a backward recursion on a Markov
    model of the price around its day-ahead forecast. The policy makes no bids, so it runs under `SinglePrice` alone.
    Make one with `fit`.
    """

    def __init__(self, history: Market, prices: PriceModel) -> None:
        self._history = history
        self._prices = prices

    @classmethod
    def fit(cls, plant: Plant, history: pd.DataFrame) -> ValueFunction:
        """Learn from a history how the price and the wind move around their forecasts.

        The fitted policy suits any battery, so one will do for a whole `sweep`.

        Args:
            plant: The plant, whose rating the history's wind is checked against.
            history: At least six days and 24 steps of `wind_mw` and `price`, at the market's step. The day-ahead
                price goes in `price_forecast`. That and `wind_forecast_mw` are each used if the market has it too.
                Otherwise the policy forecasts from the days before, and warns if only one of the two has the column.

        Returns:
            The fitted policy.

        Raises:
            InputError: `plant` is not a `Plant`. The history is too short, lacks a column, or has a gap or wind
                outside 0 to the farm's rating.
        """
        require_plant(plant)
        data = read_market(history, plant.wind_mw, name="The history", optional=FORECASTS.values())
        steps, step_h = len(data.clock), data.clock.step_h
        if not _is_long_enough(steps, step_h):
            raise InputError(
                f"The history covers {steps * step_h:g} h in {steps} step(s), "
                f"but the price model needs at least {MIN_HISTORY_H} h and {MIN_HISTORY_STEPS} steps."
            )
        return cls(data, fit_prices(data))

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        """Prepare for a backtest. Any part of the history from the market's start on is left out, with a warning.

        If too little would be left, the whole history is used, and the warning says that the policy knows the future.

        Args:
            plant: The plant to run.
            settlement: How the plant is paid in this run.
            clock: The times of the market's steps.

        Raises:
            InputError: The settlement is not `SinglePrice`, or the market's step differs from the history's. Only one
                of the history and the market has plain hours for times.
        """
        require_single_price("ValueFunction", settlement, clock, self._history.clock.step_h)
        super().start(plant, settlement, clock)
        history = _history_before(self._history, clock)
        prices = self._prices if history is self._history else fit_prices(history)
        self._planner = Planner(plant, clock, history, prices)
        self._plan: Plan | None = None
        self._kept, self._stored, self._drained = coefficients(plant.battery, clock.step_h)

    def dispatch(self, now: Moment) -> tuple[float, float]:
        """Renew the value function if that is due, then trade up to the level at which it meets the price.

        Args:
            now: What is known as the step begins.

        Returns:
            The battery's power (positive charges) and the wind to use, both in MW.
        """
        price, wind_mw = now["price"].item(now.step), now["wind_mw"].item(now.step)
        used_mw = wind_mw if price >= 0 else 0.0
        if not self._planner.can_trade:
            return 0.0, used_mw
        if self._plan is None or now.step not in self._plan.steps:
            self._plan = self._planner.plan(now, self._plan.trend if self._plan else 0.0)
        values = self._plan.observe(now.step, price)
        levels_mwh, left_mwh = self._plan.levels_mwh, self._kept * now.e_mwh

        def worth_charging_mw(at_price: float) -> float:
            cost = cost_of_storing(self.plant.battery, at_price)
            cells = _cells_worth_more(values, cost + NEGLIGIBLE_GAIN * abs(cost))
            return (levels_mwh[cells] - left_mwh) / self._stored if cells else 0.0

        # The cheaper source comes first: wind that the connection cannot carry, or purchases at a negative price.
        cheaper_mw = max(wind_mw - self.plant.grid_mw, 0.0) if price >= 0 else self.plant.import_mw
        charge_mw = worth_charging_mw(max(price, 0.0))
        if cheaper_mw > max(charge_mw, 0.0):
            charge_mw = min(worth_charging_mw(min(price, 0.0)), cheaper_mw)
        if charge_mw > NEGLIGIBLE_MW:
            return charge_mw, used_mw

        gain = gain_from_releasing(self.plant.battery, price)
        cells_to_keep = _cells_worth_as_much(values, gain - NEGLIGIBLE_GAIN * abs(gain))
        return min(levels_mwh[cells_to_keep] - left_mwh, 0.0) / self._drained, used_mw


def _cells_worth_more(falling_values: list[float], worth: float) -> int:
    return bisect_left(falling_values, -worth, key=neg)


def _cells_worth_as_much(falling_values: list[float], worth: float) -> int:
    return bisect_right(falling_values, -worth, key=neg)


def _is_long_enough(steps: int, step_h: float) -> bool:
    return steps * step_h >= MIN_HISTORY_H - ROUNDING_H and steps >= MIN_HISTORY_STEPS


def _history_before(history: Market, market: Clock) -> Market:
    """The history up to the market's start, in the market's time zone. It is the same object if it was so already."""
    past = history.clock
    steps = count_past_steps(past, market)
    if steps < len(past):
        if _is_long_enough(steps, past.step_h):
            left_out = f"the last {len(past) - steps} of its {len(past)} steps"
            consequence = f"ValueFunction leaves out {left_out}, which would show it the future."
        else:
            steps = len(past)
            consequence = (
                "Too little of it comes before that, so ValueFunction learns from all of it. "
                "The policy has thus seen the future, and its result is no test on unseen prices."
            )
        warn_of_late_history(past, market, consequence)

    times = past.times[:steps]
    zone = getattr(market.times, "tz", None)
    if zone is not None and isinstance(times, pd.DatetimeIndex) and times.tz is not None:
        times = times.tz_convert(zone)
    clock = Clock.of(times, "The history")
    if np.array_equal(clock.hour, past.hour):
        return history
    return Market(clock, {column: values[:steps] for column, values in history.columns.items()})
