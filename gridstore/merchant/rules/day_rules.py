"""One day's bids and rules, and how they are carried out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.market import Clock
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.rules.curtailment import Curtailment
from gridstore.merchant.rules.day_scenarios import period_starts, require_day_ahead
from gridstore.merchant.settlement import Settlement
from gridstore.timeseries.axis import require_same_times


@dataclass(eq=False, repr=False, kw_only=True)
class Rules(Policy):
    """One day's bids and decision rules, as `DecisionRules.optimise` returns them. They are a policy for that day.

    Three powers have a rule, in this order: the wind used, charging and discharging. In each bidding period,
    `power = nominal + gains · error`, where an error is the value of a series less its mean. In a backtest, the wind
    rule gives way wherever the known prices say how much wind pays.

    Attributes:
        settlement: The settlement that the rules were made for.
        times: The start of each bidding period.
        columns: The names of the series that the rules react to, with the day-ahead price first and the wind last.
        expected: The means of those series, in price per MWh or in MW, as series × period.
        bid_mw: The bid for each period.
        nominal_mw: The three powers when every series is at its mean, as power × period.
        gains: The change of a power in MW per unit of an error, as power × period × series × period of the error.
        updates: The error to expect in a later period per unit of the latest known error of the same series,
            as series × latest known period × later period.
        profits: What the optimiser took each of its scenarios to earn. It neither nets charging against discharging,
            nor cuts the powers to the plant's limits outside the box, nor corrects the wind rule.
        objective: The optimiser's weighted sum of the mean of those profits and the mean of their tail.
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
        """Apply the rules to what is known now, in a market that may be longer than their day.

        Args:
            now: What is known at the present step.
            steps: The market's steps that make up the rules' day.
            periods: The bidding period of each of those steps, counted from 0.

        Returns:
            The battery's power, which is charging less discharging, and the wind to use, both in MW.
                They are not yet cut to the plant's limits, nor is the wind corrected for the known prices.
        """
        present = periods[now.step - steps.start]
        errors = np.zeros_like(self.expected)
        for series, column in enumerate(self.columns):
            known = now[column][steps.start : steps.stop]
            if not len(known):
                continue
            known_periods = periods[: len(known)]
            means = np.bincount(known_periods, known) / np.bincount(known_periods)
            last = known_periods[-1]
            if last == present and column != "price":
                means[present] = known[-1]  # follow the wind within a period, and not its running mean
            errors[series, : last + 1] = means - self.expected[series, : last + 1]
            errors[series, last + 1 :] = self.updates[series, last, last + 1 :] * errors[series, last]
        response_mw = np.einsum("pkj,kj->p", self.gains[:, present], errors)  # sums over series k and periods j
        wind_mw, charge_mw, discharge_mw = self.nominal_mw[:, present] + response_mw
        return float(charge_mw - discharge_mw), float(wind_mw)

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        """Check that a backtest suits the rules. `backtest` calls this before its first step.

        Args:
            plant: The wind farm and its battery.
            settlement: The backtest's settlement.
            clock: The times of the market's steps.

        Raises:
            InputError: If the rules were made for another kind of settlement, or for other bidding periods.
        """
        if type(require_day_ahead(settlement)) is not type(self.settlement):
            raise InputError(f"These rules were made for {self.settlement!r}, not for {settlement!r}.")
        super().start(plant, settlement, clock)
        self._periods = settlement.bid_periods(clock)
        self._curtailment = Curtailment(plant, settlement, clock)
        require_same_times(clock.times[period_starts(self._periods)], "The market", self.times, "the rules")

    def bid(self, now: Moment, steps: range) -> np.ndarray:
        return self.bid_mw[self._periods[steps]]

    def dispatch(self, now: Moment) -> tuple[float, float]:
        p_mw, wind_mw = self.request(now, range(len(self._periods)), self._periods)
        return p_mw, self._curtailment.wind_to_use_mw(now, p_mw, wind_mw)
