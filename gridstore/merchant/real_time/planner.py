"""From what is known at a step to the marginal values of stored energy for the steps until the next plan."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from gridstore.errors import GridstoreWarning, warn_caller
from gridstore.merchant.battery_terms import usable_power_mw
from gridstore.merchant.history import ROUNDING_H
from gridstore.merchant.market import TIME_TOLERANCE, Clock, Market
from gridstore.merchant.plant import Plant, with_free_end_level
from gridstore.merchant.policy import Moment
from gridstore.merchant.real_time.baseline import Record
from gridstore.merchant.real_time.chain import TREND_SCORES, trend_weight
from gridstore.merchant.real_time.prices import Outlook, PriceModel, stage_means
from gridstore.merchant.real_time.recursion import Stages, marginal_values
from gridstore.merchant.real_time.wind import WindModel
from gridstore.merchant.settlement import NOON
from gridstore.storage import coefficients

FORECASTS = {"price": "price_forecast", "wind_mw": "wind_forecast_mw"}
FITTED_DAYS = 3 * 365  # the models are fitted on no more than the latest so many days
RECENT_DAYS = 28  # and forecast from so many
REFIT_GROWTH = 0.25  # they are fitted again whenever the known steps have grown by this share
PLAN_EVERY_H = 6.0
PLAN_EVERY_H_UNAIDED = 3.0  # without a published price forecast, a plan ages sooner
SHORT_STEP_H = 0.1  # with shorter steps a plan takes long, so there is one a day
MIN_HORIZON_H, MAX_HORIZON_H = 36.0, 168.0
HORIZON_CYCLES = 2.0  # beyond a day, a plan looks ahead by the time of so many full cycles
CELLS = 32
MAX_RISE_H = 48.0  # a plan covers no levels that take longer to reach


def fit_prices(history: Market) -> PriceModel:
    """The price model of a history alone."""
    step_h = history.clock.step_h
    latest = slice(-_steps_in(FITTED_DAYS, step_h), None)
    forecast = history["price_forecast"][latest] if "price_forecast" in history.columns else None
    return PriceModel.fit(Record(history["price"][latest], forecast, step_h), history.clock.hour[latest])


class Planner:
    """Makes the plans of one run, and keeps their models up to date."""

    def __init__(self, plant: Plant, clock: Clock, history: Market, prices: PriceModel) -> None:
        self._plant = plant
        self._clock = clock
        self._history = history
        self._prices = prices
        self._wind: WindModel | None = None
        self._fitted_steps = len(history.clock)
        # The run is joined to the history where that last reached the same time of day.
        overshoot_h = (history.clock.hour[-1] + clock.step_h - clock.hour[0] + ROUNDING_H) % 24
        self._history_steps = len(history.clock) - int(overshoot_h / clock.step_h)

        self._discharge_mw, self._charge_mw = usable_power_mw(plant)
        _, stored, drained = coefficients(plant.battery, 1.0)
        self._rise_mw = stored * self._charge_mw
        self._fall_mw = drained * self._discharge_mw
        usable_mwh = plant.battery.max_e_mwh - plant.battery.min_e_mwh
        self.can_trade = self._rise_mw + self._fall_mw > 0
        cycle_h = math.inf
        if self._rise_mw and self._fall_mw:
            cycle_h = usable_mwh / self._rise_mw + usable_mwh / self._fall_mw
        self._horizon_h = min(max(24 + HORIZON_CYCLES * cycle_h, MIN_HORIZON_H), MAX_HORIZON_H)

    def plan(self, now: Moment, trend: float) -> Plan:
        """The plan from the present step on. `trend` is the price's, before the present one."""
        if now.step == 0:
            self._warn_of_unused_forecasts(now)
        self._refit_if_due(now)
        clock = self._clock
        hour = clock.hour[now.step : now.step + math.ceil(self._horizon_h / clock.step_h) + 1]
        record = self._record(now, "price", RECENT_DAYS)
        outlook = self._prices.outlook(record, hour)

        # Once the next plan is an hour old, this one goes on in stages of an hour.
        own_steps = self._steps_until_next_plan(record, hour)
        single_steps = min(own_steps + record.steps_per_hour, len(hour))
        edges = np.array([*range(single_steps), *range(single_steps, len(hour), record.steps_per_hour), len(hour)])

        # The end condition counts once it is in sight, or if the battery cannot cycle within any horizon.
        meets_end = now.step + len(hour) == len(clock) or self._horizon_h == MAX_HORIZON_H
        plant = self._plant if meets_end else with_free_end_level(self._plant)
        levels_mwh = self._levels_mwh(now.e_mwh)
        values = marginal_values(plant.battery, levels_mwh, self._stages(now, outlook, edges))
        return Plan(range(now.step, now.step + own_steps), levels_mwh, values, self._prices, outlook, trend)

    def _warn_of_unused_forecasts(self, now: Moment) -> None:
        """A forecast is of use only if the history shows how far to trust it, and the market goes on with it."""
        for column, forecast in FORECASTS.items():
            matters = column == "price" or self._plant.wind_mw > 0
            if matters and (forecast in now) != (forecast in self._history.columns):
                has_it, lacks_it = ("market", "history") if forecast in now else ("history", "market")
                warn_caller(
                    GridstoreWarning(
                        f"The {has_it} has the column {forecast!r}, but the {lacks_it} does not, so ValueFunction "
                        f"forecasts {column} from the days before instead. Give the column to both, or to neither."
                    )
                )

    def _steps_until_next_plan(self, record: Record, hour: np.ndarray) -> int:
        """One plan is always made at noon, when tomorrow's forecasts come."""
        every_h = PLAN_EVERY_H_UNAIDED if record.forecast is None else PLAN_EVERY_H
        if record.step_h < SHORT_STEP_H:
            every_h = 24
        since_due_h = (hour[1:] - NOON + TIME_TOLERANCE) % every_h
        due = np.flatnonzero(since_due_h < record.step_h)
        return int(due[0]) + 1 if len(due) else len(hour)

    def _levels_mwh(self, e_mwh: float) -> np.ndarray:
        """The edges of the cells. For a very large battery they cover only what is within reach."""
        battery = self._plant.battery
        lowest_mwh = max(battery.min_e_mwh, e_mwh - self._horizon_h * self._fall_mw)
        rise_mwh = MAX_RISE_H * (self._rise_mw or self._fall_mw)
        highest_mwh = min(battery.max_e_mwh, max(e_mwh, lowest_mwh) + rise_mwh)
        # A full battery that cannot discharge would otherwise have cells of no width.
        one_rise_below_mwh = max(highest_mwh - rise_mwh, battery.min_e_mwh)
        return np.linspace(min(lowest_mwh, one_rise_below_mwh), highest_mwh, CELLS + 1)

    def _stages(self, now: Moment, outlook: Outlook, edges: np.ndarray) -> Stages:
        """The prices, and the battery's limits under the expected wind."""
        plant = self._plant
        prices, transitions = self._prices.stages(outlook, edges)
        wind_mw = gust_chance = gust_mw = np.zeros(len(prices))
        if self._wind:
            wind_mw = self._wind.expected_mw(self._record(now, "wind_mw", RECENT_DAYS), int(edges[-1]))
            wind_mw = stage_means(wind_mw, edges).clip(0, plant.wind_mw)
            gust_chance, gust_mw = self._gusts(wind_mw, self._wind.errors_mw(edges[:-1]))
        return Stages(
            hours=np.diff(edges) * self._clock.step_h,
            prices=prices,
            transitions=transitions,
            discharge_mw=(plant.grid_mw - wind_mw).clip(0, self._discharge_mw),
            charge_mw=(wind_mw + plant.import_mw).clip(0, self._charge_mw),
            excess_mw=(wind_mw - plant.grid_mw).clip(0, self._charge_mw),
            import_mw=plant.import_mw,
            gust_chance=gust_chance,
            gust_mw=gust_mw,
        )

    def _gusts(self, wind_mw: np.ndarray, errors_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the expected wind fits the connection: the chance that the real one does not, and its excess then."""
        plant = self._plant
        possible_mw = np.minimum(wind_mw[:, None] + errors_mw, plant.wind_mw)
        excess_mw = (possible_mw - plant.grid_mw).clip(0, self._charge_mw)
        is_gust = (excess_mw > 0) & (wind_mw <= plant.grid_mw)[:, None]
        return is_gust.mean(axis=1), excess_mw.sum(axis=1) / np.maximum(is_gust.sum(axis=1), 1)

    def _refit_if_due(self, now: Moment) -> None:
        known_steps = self._history_steps + now.step + 1
        has_grown = known_steps >= (1 + REFIT_GROWTH) * self._fitted_steps
        loses_forecast = now.step == 0 and "price_forecast" in self._history.columns and "price_forecast" not in now
        if has_grown or loses_forecast:
            record = self._record(now, "price", FITTED_DAYS)
            hour = np.concatenate([self._history.clock.hour[: self._history_steps], self._clock.hour[: now.step + 1]])
            self._prices = PriceModel.fit(record, hour[-len(record.values) :])
            self._fitted_steps = known_steps
        if self._plant.wind_mw and (has_grown or self._wind is None):
            self._wind = WindModel.fit(self._record(now, "wind_mw", FITTED_DAYS))

    def _record(self, now: Moment, column: str, days: int) -> Record:
        """The latest days of a column, from the history and then the run."""
        step_h, joint = self._clock.step_h, self._history_steps
        first = max(joint + now.step + 1 - _steps_in(days, step_h), 0)

        def joined(name: str) -> np.ndarray:
            return np.concatenate([self._history[name][first:joint], now[name][max(first - joint, 0) :]])

        forecast = FORECASTS[column]
        has_forecast = forecast in now and forecast in self._history.columns
        return Record(joined(column), joined(forecast) if has_forecast else None, step_h)


class Plan:
    """The marginal values for some steps, and the state of the price as those steps go by.

    Attributes:
        steps: The steps that the plan is for.
        levels_mwh: The edges of the cells.
        trend: The trend of the prices that have been seen.
    """

    def __init__(
        self,
        steps: range,
        levels_mwh: np.ndarray,
        values: list[np.ndarray],
        model: PriceModel,
        outlook: Outlook,
        trend: float,
    ) -> None:
        # Lists are much quicker than arrays for the single numbers of a step.
        self.steps = steps
        self.levels_mwh: list[float] = levels_mwh.tolist()
        self.trend = trend
        self._values = values
        self._baseline: list[float] = outlook.baseline.tolist()
        self._scale: list[float] = outlook.scale.tolist()
        self._new_price: list[bool] = outlook.new_price.tolist()
        self._class_edges: list[float] = model.classes.edges.tolist()
        self._class_means: list[float] = model.classes.means.tolist()
        self._class_scores: list[float] = model.classes.scores.tolist()
        self._trend_weight = trend_weight(model.period_h)

    def observe(self, step: int, price: float) -> list[float]:
        """Take in a step's price, and return each cell's marginal value, interpolated between the nearest states."""
        at = step - self.steps.start
        deviation = (price - self._baseline[at]) / self._scale[at]
        if self._new_price[at]:
            score = self._class_scores[bisect_left(self._class_edges, deviation)]
            self.trend += self._trend_weight * (score - self.trend)
        values = self._values[at]
        weights = np.zeros(values.shape[1], values.dtype)
        near_trends = _neighbours(TREND_SCORES, self.trend)
        for row, row_share in _neighbours(self._class_means, deviation):
            for column, column_share in near_trends:
                weights[row * len(TREND_SCORES) + column] = row_share * column_share
        by_cell: list[float] = values.dot(weights).tolist()
        return by_cell


def _neighbours(points: Sequence[float], value: float) -> list[tuple[int, float]]:
    """The positions of the rising points around a value, with their weights. Beyond an end, that end holds."""
    above = bisect_right(points, value)
    if above in (0, len(points)):
        return [(max(above - 1, 0), 1.0)]
    share = (value - points[above - 1]) / (points[above] - points[above - 1])
    return [(above - 1, 1 - share), (above, share)]


def _steps_in(days: int, step_h: float) -> int:
    """The steps in so many days. A step that is longer than a day counts as one."""
    return max(round(days * 24 / step_h), days)
