"""One day's bids and rules, and how they are carried out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.market import Clock
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.rules.outlook import day_ahead
from gridstore.merchant.settlement import Settlement
from gridstore.timeseries.axis import require_same_times


@dataclass(eq=False, repr=False, kw_only=True)
class Rules(Policy):
    """power = nominal + gains · (series − expected), for the wind used, charging and discharging, in that order.

    It is itself a policy, for the day that it was made for.

    Attributes:
        times: The starts of the bidding periods.
        columns: The series that the rules react to.
        expected: Their means, as series × period.
        bid_mw: The bid for each period.
        nominal_mw: Power × period.
        gains: Power × period × series × period of the error.
        updates: Series × latest known period × period: the error to expect per unit of the latest known one.
        profits: What the optimiser took each of its scenarios to earn, without netting or saturation.
        objective: The optimiser's mix of their mean and their tail.
    """

    settlement: Settlement
    times: pd.Index
    columns: tuple[str, ...]
    expected: np.ndarray
    bid_mw: np.ndarray
    nominal_mw: np.ndarray
    gains: np.ndarray
    updates: np.ndarray
    profits: np.ndarray
    objective: float

    def __repr__(self) -> str:
        return f"<Rules: {len(self.times)} period(s), objective {self.objective:,.2f}>"

    def request(self, now: Moment, steps: range, periods: np.ndarray) -> tuple[float, float]:
        """The netted battery power and the wind to use now. `periods` gives each of the day's steps its period."""
        t, errors = periods[now.step - steps.start], np.zeros_like(self.expected)
        for k, column in enumerate(self.columns):
            values = now[column][steps.start : steps.stop]
            if not len(values):
                continue
            seen = periods[: len(values)]
            means, last = np.bincount(seen, values) / np.bincount(seen), seen[-1]
            if last == t and column != "price":
                means[t] = values[-1]  # follow the wind within a period, and not its running mean
            errors[k, : last + 1] = means - self.expected[k, : last + 1]
            errors[k, last + 1 :] = self.updates[k, last, last + 1 :] * errors[k, last]
        wind_mw, charge_mw, discharge_mw = self.nominal_mw[:, t] + np.einsum("pkj,kj->p", self.gains[:, t], errors)
        return float(charge_mw - discharge_mw), float(wind_mw)

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        if type(day_ahead(settlement)) is not type(self.settlement):
            raise InputError(f"These rules were made for {self.settlement!r}, not for {settlement!r}.")
        super().start(plant, settlement, clock)
        self._periods = settlement.bid_periods(clock)
        starts = np.unique(self._periods, return_index=True)[1]
        require_same_times(clock.times[starts], "The market", self.times, "the rules")

    def bid(self, now: Moment, steps: range) -> Any:
        return self.bid_mw[self._periods[steps]]

    def dispatch(self, now: Moment) -> tuple[float, float]:
        return self.request(now, range(len(self._periods)), self._periods)
