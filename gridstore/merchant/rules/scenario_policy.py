"""What the policies that bid on scenarios share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypedDict, Unpack

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.market import Clock
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.rules.day_scenarios import DayScenarios, require_day_ahead
from gridstore.merchant.rules.outlook import PastErrors
from gridstore.merchant.settlement import OnePrice, Settlement
from gridstore.scenarios.sets import ScenarioSet

ONE_PRICE = OnePrice()


class RuleOptions(TypedDict, total=False):
    """The keyword fields of `DecisionRules`, which `fit` passes on."""

    cvar_weight: float
    cvar_alpha: float
    band: float
    memory_h: float | None
    full_matrices: bool
    wide_wind_box: bool


@dataclass(eq=False)
class ScenarioPolicy(Policy):
    """A policy that bids each day on scenarios, which are either given or made from past forecast errors."""

    scenarios: ScenarioSet | PastErrors
    settlement: Settlement = ONE_PRICE

    def __post_init__(self) -> None:
        require_day_ahead(self.settlement)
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
        settlement: Settlement = ONE_PRICE,
        *,
        count: int = 100,
        sigmas: tuple[float, float] | None = None,
        seed: int = 0,
        **options: Unpack[RuleOptions],
    ) -> Self:
        """Make a policy whose scenarios are each day's forecasts plus the forecast errors of past days.

        The market that it then runs on needs the columns `wind_forecast_mw` and `price_forecast`.

        Args:
            plant: The wind farm and its battery.
            history: A past market with `wind_mw`, `price`, `wind_forecast_mw` and `price_forecast`. Without `sigmas`,
                it needs the settlement's imbalance prices too.
            settlement: `OnePrice()` or `TwoPrice()`.
            count: How many of the history's last whole days to use. Each becomes one scenario.
            sigmas: The relative standard deviations of the day-ahead and the imbalance price. If they are given,
                only the wind's errors are used, and `price_scenarios` draws the prices around `price_forecast` and,
                where the market has it, `imbalance_price_forecast`.
            seed: The seed of those draws.
            **options: The policy's other fields, such as `memory_h` of `DecisionRules`.

        Returns:
            A policy for `backtest`.

        Raises:
            InputError: If the settlement has no day-ahead bids, the history lacks a column, has a gap in the days
                that are used or holds no day of 24 hours, or `count` or an option is out of range.
        """
        past_errors = PastErrors.fit(plant, history, require_day_ahead(settlement), count, sigmas, seed)
        make: Callable[..., Self] = cls  # the options are fields of a subclass
        return make(past_errors, settlement, **options)

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, require_day_ahead(settlement), clock)
        self._periods = settlement.bid_periods(clock)

    def _day_scenarios(self, now: Moment, steps: range) -> DayScenarios:
        scenarios = self.scenarios
        if isinstance(scenarios, PastErrors):
            scenarios = scenarios.around_forecasts(now, steps, self.clock, self._periods[steps], self.plant)
        return DayScenarios.of(scenarios, self.plant, self.settlement, self.clock, steps)

    def _periods_of_day(self, steps: range) -> np.ndarray:
        """The bidding period of each of a day's steps, counted from the day's first."""
        return self._periods[steps] - self._periods[steps.start]
