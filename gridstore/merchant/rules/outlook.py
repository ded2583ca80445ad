"""Making scenarios: from noise on expected prices, or from the errors of past forecasts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.market import Clock, period_means, read_market
from gridstore.merchant.plant import Plant, require_plant
from gridstore.merchant.policy import Moment
from gridstore.merchant.rules.day_scenarios import period_starts, uncertain_columns
from gridstore.merchant.settlement import Settlement
from gridstore.scenarios.checks import is_whole
from gridstore.scenarios.sets import ScenarioSet
from gridstore.timeseries.axis import checked_floats, require_same_times

PRICES = ("price", "imbalance_price", "up_price", "down_price")


def require_number(name: str, value: object, low: float, high: float = math.inf) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high and math.isfinite(value)):
        limit = "up" if math.isinf(high) else f"to {high:g}"
        raise InputError(f"{name} is {value!r}, but must be a number from {low:g} {limit}.")


def price_scenarios(
    wind_mw: pd.DataFrame,
    price: pd.Series,
    imbalance_price: pd.Series | None = None,
    *,
    sigmas: tuple[float, float] = (0.2, 0.3),
    seed: int | Sequence[int] | np.random.Generator | None = 0,
) -> ScenarioSet:
    """Give each wind scenario random day-ahead and imbalance prices.

    Each price is `expected · (1 + σ ε)`, with ε drawn from the standard normal distribution. The factor is cut off
    at 0, so that noise never turns a price's sign.

    Args:
        wind_mw: The available wind in MW, with a row for each time and a column for each scenario.
        price: The expected day-ahead price per MWh, on the times of `wind_mw`.
        imbalance_price: The expected imbalance price per MWh, on the same times. Left out, it equals `price`.
        sigmas: The relative standard deviations σ of the day-ahead price and of the imbalance price.
        seed: The seed of the draws, as `numpy.random.default_rng` takes it.

    Returns:
        Equally likely scenarios with the keys `wind_mw`, `price`, `imbalance_price`, `up_price` and `down_price`.
            The up price is the higher of the two drawn prices, and the down price is the lower.

    Raises:
        InputError: If `sigmas` is not two numbers from 0 up, a price is not a Series on the times of `wind_mw`,
            or a value is missing.
    """
    if np.shape(sigmas) != (2,):
        raise InputError(f"sigmas is {sigmas!r}, but must be two numbers, for the day-ahead and imbalance prices.")
    wind_mw = ScenarioSet({"wind_mw": wind_mw})["wind_mw"]  # the set checks the frame
    rng = np.random.default_rng(seed)
    expected = {"price": price, "imbalance_price": price if imbalance_price is None else imbalance_price}
    drawn = {}
    for (name, series), sigma in zip(expected.items(), sigmas, strict=True):
        require_number(f"The sigma of {name}", sigma, 0)
        if not isinstance(series, pd.Series):
            raise InputError(f"{name} must be a Series on the times of wind_mw, not {type(series).__name__}.")
        require_same_times(series.index, name, wind_mw.index, "wind_mw")
        factors = np.maximum(1 + sigma * rng.standard_normal(wind_mw.shape), 0)
        drawn[name] = checked_floats(series.to_frame(name), "The expected prices", "the column") * factors
    both = [drawn["price"], drawn["imbalance_price"]]
    drawn["up_price"] = np.max(both, axis=0)
    drawn["down_price"] = np.min(both, axis=0)
    frames = {name: pd.DataFrame(values, wind_mw.index, wind_mw.columns) for name, values in drawn.items()}
    return ScenarioSet({"wind_mw": wind_mw} | frames)


def _whole_days(clock: Clock) -> np.ndarray:
    """The numbers of the days that have 24 hours."""
    day_lengths_h = np.bincount(clock.day) * clock.step_h
    return np.flatnonzero(np.isclose(day_lengths_h, 24))


def _last_days(history: pd.DataFrame, count: int) -> pd.DataFrame:
    """The history from the first of its last `count` whole days, so that an empty value before them does no harm."""
    if not isinstance(history, pd.DataFrame):
        return history  # for `read_market` to refuse
    clock = Clock.of(history.index, "The history")
    days = _whole_days(clock)
    return history[clock.day >= days[-count]] if len(days) >= count else history


@dataclass(frozen=True, repr=False)
class PastErrors:
    """How whole past days differed from their forecasts.

    All prices are measured from `price_forecast`, so a scenario keeps the order of its up and down prices.

    Attributes:
        errors: For each market column, the actual value less its forecast, as step of the day × day.
        sigmas: If given, prices are drawn by `price_scenarios`, and only the wind's errors are used.
        seed: The seed of those draws.
    """

    errors: Mapping[str, np.ndarray]
    sigmas: tuple[float, float] | None
    seed: int

    @classmethod
    def fit(
        cls,
        plant: Plant,
        history: pd.DataFrame,
        settlement: Settlement,
        count: int,
        sigmas: tuple[float, float] | None,
        seed: int,
    ) -> PastErrors:
        """The errors of the history's last `count` days of 24 hours, averaged over each bidding period."""
        if not is_whole(count) or count < 1:
            raise InputError(f"count is {count!r}, but must be a whole number of days from 1 up.")
        require_plant(plant)
        needed = ["wind_forecast_mw", "price_forecast"]
        if sigmas is None:
            needed += uncertain_columns(settlement)
        recent = _last_days(history, count)
        past = read_market(recent, plant.wind_mw, needed, "The history", optional=PRICES if sigmas is None else ())

        clock = past.clock
        days = _whole_days(clock)
        if not len(days):
            raise InputError("The history needs at least one whole day of 24 hours.")
        in_those_days = np.isin(clock.day, days)
        periods = settlement.bid_periods(clock)

        def errors_by_day(column: str, forecast_column: str) -> np.ndarray:
            by_step = period_means(past[column] - past[forecast_column], periods)
            return by_step[in_those_days].reshape(len(days), -1).T

        errors = {"wind_mw": errors_by_day("wind_mw", "wind_forecast_mw")}
        errors |= {name: errors_by_day(name, "price_forecast") for name in PRICES if name in past.columns}
        return cls(errors, sigmas, seed)

    def around_forecasts(
        self, now: Moment, steps: range, clock: Clock, periods: np.ndarray, plant: Plant
    ) -> ScenarioSet:
        """By bidding period, the day's forecasts plus each past day's errors at the same time on the clock."""
        starts = period_starts(periods)
        times = clock.times[steps][starts]
        share_of_day = clock.hour[steps][starts] / 24
        past_steps_per_day = len(self.errors["wind_mw"])
        rows = (share_of_day * past_steps_per_day + 1e-9).astype(int)

        def forecast(column: str) -> np.ndarray:
            return period_means(now[column][steps], periods)[starts]

        wind_mw = np.clip(forecast("wind_forecast_mw")[:, None] + self.errors["wind_mw"][rows], 0, plant.wind_mw)
        price = forecast("price_forecast")
        if self.sigmas is None:
            series = {name: price[:, None] + self.errors[name][rows] for name in PRICES if name in self.errors}
            series["wind_mw"] = wind_mw
            return ScenarioSet({name: pd.DataFrame(values, times) for name, values in series.items()})
        imbalance_price = forecast("imbalance_price_forecast") if "imbalance_price_forecast" in now else price
        return price_scenarios(
            pd.DataFrame(wind_mw, times),
            pd.Series(price, times),
            pd.Series(imbalance_price, times),
            sigmas=self.sigmas,
            seed=[self.seed, steps.start],
        )
