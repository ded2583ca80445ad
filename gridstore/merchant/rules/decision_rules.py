"""Decision rules, optimised anew for each day."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from gridstore.errors import InputError
from gridstore.merchant.market import Clock
from gridstore.merchant.plant import Plant, require_plant
from gridstore.merchant.policy import Moment
from gridstore.merchant.rules.curtailment import Curtailment
from gridstore.merchant.rules.day_rules import Rules
from gridstore.merchant.rules.day_scenarios import DayScenarios
from gridstore.merchant.rules.outlook import require_number
from gridstore.merchant.rules.program import optimise
from gridstore.merchant.rules.scenario_policy import ScenarioPolicy
from gridstore.merchant.rules.uncertainty_set import WIND, Errors, visible_errors
from gridstore.merchant.settlement import Settlement
from gridstore.scenarios.sets import ScenarioSet
from gridstore.timeseries.axis import format_time


class _PlannedDay(NamedTuple):
    """A day's rules, its steps in the market, and each of those steps' period in the rules."""

    rules: Rules
    steps: range
    periods: np.ndarray


@dataclass(eq=False)
class DecisionRules(ScenarioPolicy):
    """Chooses each day's bids together with affine rules for the wind and the battery, and then follows the rules.

    Make it from scenarios, or from a market's history with `fit`. In a backtest, each day is planned at its gate,
    from the level that the present day's nominal powers would leave at midnight.

    Attributes:
        scenarios: A scenario set with `wind_mw`, `price` and the settlement's imbalance prices, on the market's
            times. After `fit`, it holds the past forecast errors from which each day's set is made.
        settlement: `OnePrice()`, which is the default, or `TwoPrice()`.
        cvar_weight: The weight of the tail's mean profit, from 0 to 1. The expected profit has the rest.
        cvar_alpha: The tail is the worst `1 − cvar_alpha` share of the scenarios.
        band: The half width of the box. The rules keep all limits while each series is within this share of its
            mean, or of its standard deviation if that is larger. Real forecast errors are far wider than the default,
            which is the paper's, so give `fit` about 0.4.
        memory_h: A rule reacts only to periods within this many hours of its own. None sets no limit.
        full_matrices: Whether to optimise as if the whole day were known. In operation, updated forecasts then stand
            in for what is not yet known.
        wide_wind_box: Whether the wind rule must stay within the available wind over the scenarios' whole range,
            and not only over the box.

    Raises:
        InputError: If `scenarios` is not a scenario set, the settlement has no day-ahead bids, or a number is out
            of range.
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
        if self.memory_h is not None:
            require_number("memory_h", self.memory_h, 0)
        if self.cvar_alpha == 1:
            raise InputError("cvar_alpha must be below 1. For the worst 5 %, give 0.95.")
        if self.band == 0:
            raise InputError("band must be above 0, or nothing limits the rules' gains.")

    def optimise(self, plant: Plant) -> Rules:
        """Choose the bids and rules for scenarios of one day.

        Args:
            plant: The wind farm and its battery, which starts at its `soc_percent`.

        Returns:
            The day's bids and rules, which are themselves a policy for that day.

        Raises:
            InputError: If `plant` is not a `Plant`, or the policy was made by `fit`. If its scenarios reach into a
                second day, lack a series, have wind outside 0 to the farm's rating, or have a down price above the
                up price.
            SolverError: If HiGHS finds no optimum.
        """
        require_plant(plant)
        if not isinstance(self.scenarios, ScenarioSet):
            raise InputError("A fitted policy has no scenarios until it sees forecasts. Run it through backtest.")
        clock = Clock.of(self.scenarios.times, "The scenario set")
        if clock.day[-1] > 0:
            midnight = format_time(clock.times[np.argmax(clock.day > 0)])
            raise InputError(f"The scenarios reach into a second day at {midnight}. Cut them, or use backtest.")
        day = DayScenarios.of(self.scenarios, plant, self.settlement, clock, range(len(clock)))
        return self._optimise_day(plant, day, plant.start_mwh)

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, settlement, clock)
        self._planned_days: dict[int, _PlannedDay] = {}
        self._curtailment = Curtailment(plant, settlement, clock)

    def bid(self, now: Moment, steps: range) -> np.ndarray:
        day = self._day_scenarios(now, steps)
        rules = self._optimise_day(self.plant, day, self._expected_level_mwh(now, steps.start))
        periods = self._periods_of_day(steps)
        yesterday = self.clock.day[now.step] - 1
        self._planned_days.pop(yesterday, None)
        self._planned_days[self.clock.day[steps.start]] = _PlannedDay(rules, steps, periods)
        return rules.bid_mw[periods]

    def dispatch(self, now: Moment) -> tuple[float, float]:
        today = self._planned_days[self.clock.day[now.step]]
        p_mw, wind_mw = today.rules.request(now, today.steps, today.periods)
        return p_mw, self._curtailment.wind_to_use_mw(now, p_mw, wind_mw)

    def _optimise_day(self, plant: Plant, day: DayScenarios, start_mwh: float) -> Rules:
        visible = visible_errors(day, self.memory_h, self.full_matrices)
        errors = Errors.of(day, plant, visible, self.band, self.wide_wind_box)
        return optimise(plant, day, errors, start_mwh, self.cvar_weight, self.cvar_alpha)

    def _expected_level_mwh(self, now: Moment, midnight_step: int) -> float:
        """Where the nominal powers would take the present level by then."""
        e_mwh = now.e_mwh
        for step in range(now.step, midnight_step):
            rules, steps, periods = self._planned_days[self.clock.day[step]]
            period = periods[step - steps.start]
            wind_mw, charge_mw, discharge_mw = rules.nominal_mw[:, period]
            available_mw = rules.expected[WIND, period]
            _, _, e_mwh = self.plant.follow(e_mwh, available_mw, charge_mw - discharge_mw, wind_mw, self.clock.step_h)
        return e_mwh
