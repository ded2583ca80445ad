"""One day's scenarios as checked arrays, by bidding period of a day-ahead settlement."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.market import RATING_TOLERANCE, Clock
from gridstore.merchant.plant import Plant
from gridstore.merchant.settlement import OnePrice, Settlement, TwoPrice
from gridstore.scenarios.sets import ScenarioSet
from gridstore.timeseries.axis import format_time


def require_day_ahead(settlement: Settlement) -> OnePrice | TwoPrice:
    if not isinstance(settlement, OnePrice | TwoPrice):
        raise InputError(f"This policy bids a day ahead, so it needs OnePrice() or TwoPrice(), not {settlement!r}.")
    return settlement


def uncertain_columns(settlement: Settlement) -> tuple[str, ...]:
    """The series that rules react to, each once, with the day-ahead price first and the wind last."""
    return tuple(dict.fromkeys(("price", settlement.surplus_column, settlement.shortage_column, "wind_mw")))


def period_starts(periods: np.ndarray) -> np.ndarray:
    """The position of each period's first step, from the period of each step."""
    return np.unique(periods, return_index=True)[1]


@dataclass(frozen=True)
class DayScenarios:
    """What the wind and the prices may be in each bidding period of a day.

    Attributes:
        settlement: The settlement whose periods and prices these are.
        times: The start of each period.
        period_h: The length of each period.
        series: An array of period × scenario for each of `uncertain_columns`, in that order.
        probabilities: The probability of each scenario.
    """

    settlement: Settlement
    times: pd.Index
    period_h: np.ndarray
    series: Mapping[str, np.ndarray]
    probabilities: np.ndarray

    @classmethod
    def of(
        cls, scenarios: ScenarioSet, plant: Plant, settlement: Settlement, clock: Clock, steps: range
    ) -> DayScenarios:
        """Average the set over each period. It has either all those steps of the clock, or each period's start."""
        periods = settlement.bid_periods(clock)[steps]
        _, starts, step_counts = np.unique(periods, return_index=True, return_counts=True)
        times = clock.times[steps]
        rows = scenarios.times.get_indexer(times)
        given = rows >= 0
        if not given[starts].all():
            raise InputError(
                f"The scenarios lack {format_time(times[starts][np.argmin(given[starts])])}, which the market has."
            )

        given_per_period = np.add.reduceat(given.astype(int), starts)
        share_of_period = given / np.repeat(given_per_period, step_counts)
        series = {
            name: np.add.reduceat(scenarios.array(name)[rows] * share_of_period[:, None], starts)
            for name in uncertain_columns(settlement)
        }
        day = cls(settlement, times[starts], step_counts * clock.step_h, series, scenarios.probabilities.to_numpy())
        day._require_possible(plant, labels=scenarios.probabilities.index)
        return day

    @property
    def down_price(self) -> np.ndarray:
        """What a surplus earns. Under one price, this and `up_price` are both the imbalance price."""
        return self.series[self.settlement.surplus_column]

    @property
    def up_price(self) -> np.ndarray:
        """What a shortage costs."""
        return self.series[self.settlement.shortage_column]

    def _require_possible(self, plant: Plant, labels: pd.Index) -> None:
        wind_mw = self.series["wind_mw"]
        outside_rating = (wind_mw < 0) | (wind_mw > plant.wind_mw * (1 + RATING_TOLERANCE))
        faults = {
            f"wind_mw outside 0 to the farm's {plant.wind_mw:g} MW": outside_rating,
            "down_price above up_price": self.down_price > self.up_price,
        }
        for fault, found in faults.items():
            if found.any():
                period, scenario = np.argwhere(found)[0]
                label = labels.tolist()[scenario]
                raise InputError(f"The scenario {label!r} has {fault} at {format_time(self.times[period])}.")
