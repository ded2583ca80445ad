"""Where a day's scenarios come from: a given set, past forecast errors, or noise on prices."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.market import Clock, period_means, read_market
from gridstore.merchant.plant import Plant, require_plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.settlement import OnePrice, Settlement, TwoPrice
from gridstore.scenarios.checks import is_whole
from gridstore.scenarios.sets import ScenarioSet
from gridstore.timeseries.axis import numbers, require_same_times, when

PRICES = ("price", "imbalance_price", "up_price", "down_price")


def require_number(name: str, value: Any, low: float, high: float = math.inf) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high and math.isfinite(value)):
        limit = "up" if math.isinf(high) else f"to {high:g}"
        raise InputError(f"{name} is {value!r}, but must be a number from {low:g} {limit}.")


def day_ahead(settlement: Settlement) -> OnePrice | TwoPrice:
    if not isinstance(settlement, OnePrice | TwoPrice):
        raise InputError(f"This policy bids a day ahead, so it needs OnePrice() or TwoPrice(), not {settlement!r}.")
    return settlement


def signals(settlement: Settlement) -> tuple[str, ...]:
    """The uncertain series, with the day-ahead price first and the wind last."""
    return tuple(dict.fromkeys(("price", settlement.surplus_column, settlement.shortage_column, "wind_mw")))


def price_scenarios(
    wind_mw: pd.DataFrame,
    price: pd.Series,
    imbalance_price: pd.Series | None = None,
    *,
    sigmas: tuple[float, float] = (0.2, 0.3),
    seed: Any = 0,
) -> ScenarioSet:
    """Give each wind scenario (time × scenario) the prices `expected · (1 + σ ε)`, with ε standard normal.

    `sigmas` are for the day-ahead and the imbalance price; the latter is expected to equal the former unless
    given. Noise never turns a price's sign. The higher of the two is the up price, and the lower the down price.
    """
    if np.shape(sigmas) != (2,):
        raise InputError(f"sigmas is {sigmas!r}, but must be two numbers, for the day-ahead and imbalance prices.")
    wind_mw = ScenarioSet({"wind_mw": wind_mw})["wind_mw"]
    rng, drawn = np.random.default_rng(seed), {}
    expected = {"price": price, "imbalance_price": price if imbalance_price is None else imbalance_price}
    for (name, series), sigma in zip(expected.items(), sigmas, strict=True):
        require_number(f"The sigma of {name}", sigma, 0)
        if not isinstance(series, pd.Series):
            raise InputError(f"{name} must be a Series on the times of wind_mw, not {type(series).__name__}.")
        require_same_times(series.index, name, wind_mw.index, "wind_mw")
        factors = np.maximum(1 + sigma * rng.standard_normal(wind_mw.shape), 0)
        drawn[name] = numbers(series.to_frame(name), "The expected prices", "the column") * factors
    both = list(drawn.values())
    drawn |= {"up_price": np.max(both, axis=0), "down_price": np.min(both, axis=0)}
    frames = {name: pd.DataFrame(values, wind_mw.index, wind_mw.columns) for name, values in drawn.items()}
    return ScenarioSet({"wind_mw": wind_mw} | frames)


@dataclass(frozen=True)
class Day:
    """A day's scenarios by bidding period. `series` holds arrays of period × scenario."""

    times: pd.Index
    step_h: np.ndarray
    series: Mapping[str, np.ndarray]
    probabilities: np.ndarray

    @classmethod
    def of(cls, scenarios: ScenarioSet, plant: Plant, settlement: Settlement, clock: Clock, steps: range) -> Day:
        """The set has either all those steps of the clock, or the start of each bidding period."""
        periods = settlement.bid_periods(clock)[steps]
        _, starts, counts = np.unique(periods, return_index=True, return_counts=True)
        times = clock.times[steps]
        rows = scenarios.times.get_indexer(times)
        if (absent := rows[starts] < 0).any():
            raise InputError(f"The scenarios lack {when(times[starts][np.argmax(absent)])}, which the market has.")
        given = rows >= 0
        shares = given / np.repeat(np.add.reduceat(given.astype(int), starts), counts)
        series = {
            name: np.add.reduceat(scenarios.array(name)[rows] * shares[:, None], starts) for name in signals(settlement)
        }
        wind_mw, crossed = series["wind_mw"], series[settlement.surplus_column] > series[settlement.shortage_column]
        outside = (wind_mw < 0) | (wind_mw > plant.wind_mw * (1 + 1e-6))
        for wrong, fault in (
            (outside, f"wind_mw outside 0 to the farm's {plant.wind_mw:g} MW"),
            (crossed, "down_price above up_price"),
        ):
            if wrong.any():
                t, s = np.argwhere(wrong)[0]
                label = scenarios.probabilities.index.tolist()[s]
                raise InputError(f"The scenario {label!r} has {fault} at {when(times[starts[t]])}.")
        return cls(times[starts], counts * clock.step_h, series, scenarios.probabilities.to_numpy())


@dataclass(frozen=True, repr=False)
class PastErrors:
    """How whole past days differed from their forecasts, as arrays of time of day × day.

    All prices are measured from `price_forecast`, so a scenario keeps the order of its up and down prices.
    """

    errors: Mapping[str, np.ndarray]
    sigmas: tuple[float, float] | None
    seed: int

    @classmethod
    def fit(
        cls, plant: Plant, history: pd.DataFrame, settlement: Settlement, count: int, sigmas: Any, seed: int
    ) -> PastErrors:
        if not is_whole(count) or count < 1:
            raise InputError(f"count is {count!r}, but must be a whole number of days from 1 up.")
        needed = ["wind_forecast_mw", "price_forecast", *(signals(settlement) if sigmas is None else ())]
        require_plant(plant)
        past = read_market(history, plant.wind_mw, needed, "The history", optional=PRICES if sigmas is None else ())
        clock = past.clock
        days = np.flatnonzero(np.isclose(np.bincount(clock.day) * clock.step_h, 24))[-count:]
        if not len(days):
            raise InputError("The history needs at least one whole day of 24 hours.")
        bases = {"wind_mw": "wind_forecast_mw"} | {name: "price_forecast" for name in PRICES if name in past.columns}
        periods, kept = settlement.bid_periods(clock), np.isin(clock.day, days)
        errors = {
            name: period_means(past[name] - past[base], periods)[kept].reshape(len(days), -1).T
            for name, base in bases.items()
        }
        return cls(errors, sigmas, seed)

    def around(self, now: Moment, steps: range, clock: Clock, periods: np.ndarray, plant: Plant) -> ScenarioSet:
        """By bidding period, the day's forecasts plus each past day's errors at the same time on the clock."""
        starts = np.unique(periods, return_index=True)[1]
        times = clock.times[steps][starts]
        slots = (clock.hour[steps][starts] / 24 * len(self.errors["wind_mw"]) + 1e-9).astype(int)

        def forecast(column: str) -> np.ndarray:
            return period_means(now[column][steps], periods)[starts]

        wind_mw = np.clip(forecast("wind_forecast_mw")[:, None] + self.errors["wind_mw"][slots], 0, plant.wind_mw)
        price = forecast("price_forecast")
        if self.sigmas is None:
            series = {name: price[:, None] + self.errors[name][slots] for name in PRICES if name in self.errors}
            return ScenarioSet({name: pd.DataFrame(a, times) for name, a in (series | {"wind_mw": wind_mw}).items()})
        imbalance = forecast("imbalance_price_forecast") if "imbalance_price_forecast" in now else price
        expected = pd.Series(price, times), pd.Series(imbalance, times)
        return price_scenarios(
            pd.DataFrame(wind_mw, times), *expected, sigmas=self.sigmas, seed=[self.seed, steps.start]
        )


@dataclass(eq=False)
class ScenarioPolicy(Policy):
    """A policy that bids each day on scenarios."""

    scenarios: ScenarioSet | PastErrors
    settlement: Settlement = OnePrice()  # noqa: RUF009 (it is frozen)

    def __post_init__(self) -> None:
        day_ahead(self.settlement)
        if not isinstance(self.scenarios, ScenarioSet | PastErrors):
            raise InputError(
                f"scenarios must be a ScenarioSet, not {type(self.scenarios).__name__}. "
                f"To learn from a history, use {type(self).__name__}.fit."
            )

    @classmethod
    def fit(
        cls,
        plant: Plant,
        history: pd.DataFrame,
        settlement: Settlement = settlement,
        *,
        count: int = 100,
        sigmas: tuple[float, float] | None = None,
        seed: int = 0,
        **options: Any,
    ) -> Self:
        """Make each day's scenarios from its forecasts and the errors of the history's last `count` whole days.

        With `sigmas`, only the wind's errors are used, and prices are drawn as by `price_scenarios`.
        """
        return cls(PastErrors.fit(plant, history, day_ahead(settlement), count, sigmas, seed), settlement, **options)

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, day_ahead(settlement), clock)
        self._periods = settlement.bid_periods(clock)

    def _day(self, now: Moment, steps: range) -> tuple[Day, np.ndarray]:
        """The scenarios for those steps, and each step's period in them."""
        scenarios = self.scenarios
        if isinstance(scenarios, PastErrors):
            scenarios = scenarios.around(now, steps, self.clock, self._periods[steps], self.plant)
        day = Day.of(scenarios, self.plant, self.settlement, self.clock, steps)
        return day, self._periods[steps] - self._periods[steps.start]
