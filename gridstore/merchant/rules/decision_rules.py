"""Decision rules, optimised anew for each day."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from gridstore.errors import InputError
from gridstore.merchant.market import Clock
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment
from gridstore.merchant.rules.day_rules import Rules
from gridstore.merchant.rules.outlook import Day, ScenarioPolicy, require_number
from gridstore.merchant.rules.program import optimise
from gridstore.merchant.settlement import Settlement
from gridstore.scenarios.sets import ScenarioSet
from gridstore.timeseries.axis import when


@dataclass(eq=False)
class DecisionRules(ScenarioPolicy):
    """At each gate, chooses the day's bids and affine rules for the wind and the battery; then follows the rules.

    Attributes:
        scenarios: `wind_mw`, `price` and the settlement's imbalance prices, on the market's times.
        cvar_weight: The weight of the tail's mean profit, against that of the expected profit.
        cvar_alpha: The tail is the worst 1 − cvar_alpha share of the scenarios.
        band: The rules keep all limits while each series is within this share of its mean.
        memory_h: A rule reacts only to periods this near its own. None sets no limit.
        full_matrices: Optimise as if the whole day were known, and operate on updated forecasts in its place.
        wide_wind_box: Keep the wind rule within the available wind over the scenarios' whole range too.
    """

    _: KW_ONLY
    cvar_weight: float = 0.0
    cvar_alpha: float = 0.95
    band: float = 0.1
    memory_h: float | None = None
    full_matrices: bool = False
    wide_wind_box: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("cvar_weight", self.cvar_weight, 0, 1)
        require_number("cvar_alpha", self.cvar_alpha, 0, 1)
        require_number("band", self.band, 0)
        require_number("memory_h", 0 if self.memory_h is None else self.memory_h, 0)
        if self.cvar_alpha == 1:
            raise InputError("cvar_alpha must be below 1. For the worst 5 %, give 0.95.")
        if self.band == 0:
            raise InputError("band must be above 0, or nothing limits the rules' gains.")

    def optimise(self, plant: Plant) -> Rules:
        """The bids and rules for scenarios of one day, from the battery's starting level."""
        if not isinstance(self.scenarios, ScenarioSet):
            raise InputError("A fitted policy has no scenarios until it sees forecasts. Run it through backtest.")
        clock = Clock.of(self.scenarios.times, "The scenario set")
        if clock.day[-1]:
            second = when(clock.times[np.argmax(clock.day > 0)])
            raise InputError(f"The scenarios reach into a second day at {second}. Cut them, or use backtest.")
        day = Day.of(self.scenarios, plant, self.settlement, clock, range(len(clock)))
        return optimise(plant, day, plant.start_mwh, self)

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, settlement, clock)
        self._plans: dict[int, tuple[Rules, range, np.ndarray]] = {}

    def _level_mwh(self, now: Moment, midnight: int) -> float:
        """Where the nominal powers would take the present level by then."""
        e_mwh = now.e_mwh
        for step in range(now.step, midnight):
            rules, steps, periods = self._plans[self.clock.day[step]]
            t = periods[step - steps.start]
            wind_mw, charge_mw, discharge_mw = rules.nominal_mw[:, t]
            available_mw = rules.expected[-1, t]
            e_mwh = self.plant.follow(e_mwh, available_mw, charge_mw - discharge_mw, wind_mw, self.clock.step_h)[2]
        return e_mwh

    def bid(self, now: Moment, steps: range) -> Any:
        day, periods = self._day(now, steps)
        rules = optimise(self.plant, day, self._level_mwh(now, steps.start), self)
        self._plans.pop(self.clock.day[now.step] - 1, None)
        self._plans[self.clock.day[steps.start]] = rules, steps, periods
        return rules.bid_mw[periods]

    def dispatch(self, now: Moment) -> tuple[float, float]:
        rules, steps, periods = self._plans[self.clock.day[now.step]]
        return rules.request(now, steps, periods)
