"""The policy that holds each real-time price against the expected value of stored energy."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.market import Clock, Market, read_market
from gridstore.merchant.plant import Plant, require_plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.real_time.baseline import Record
from gridstore.merchant.real_time.chain import TREND_SCORES, trend_weight
from gridstore.merchant.real_time.prices import PriceModel, stage_means
from gridstore.merchant.real_time.recursion import Stages, cost_of_storing, gain_from_releasing, marginal_values
from gridstore.merchant.real_time.wind import WindModel
from gridstore.merchant.settlement import Settlement, SinglePrice
from gridstore.storage import coefficients

FORECASTS = {"price": "price_forecast", "wind_mw": "wind_forecast_mw"}
MIN_HISTORY_H = 144
MIN_HISTORY_STEPS = 24
FITTED_DAYS = 3 * 365  # the models are fitted on no more than the latest so many days
RECENT_DAYS = 21  # and forecast from so many
REFIT_GROWTH = 0.5  # they are fitted again whenever the known steps have grown by this share
PLAN_EVERY_H = 24.0
PLAN_EVERY_H_WITH_WIND = 6.0
MIN_HORIZON_H, MAX_HORIZON_H = 36.0, 168.0
HORIZON_CYCLES = 4.0  # beyond a day, a plan looks ahead by the time of so many full cycles
MIN_CELLS, MAX_CELLS = 24, 48
MAX_RISE_H = 48.0  # a plan covers no levels that take longer to reach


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
                Otherwise the policy forecasts from the days before.

        Returns:
            The fitted policy.

        Raises:
            InputError: `plant` is not a `Plant`. The history is too short, lacks a column, or has a gap or wind
                outside 0 to the farm's rating.
        """
        require_plant(plant)
        data = read_market(history, plant.wind_mw, name="The history", optional=FORECASTS.values())
        steps, step_h = len(data.clock), data.clock.step_h
        if steps * step_h < MIN_HISTORY_H - 1e-6 or steps < MIN_HISTORY_STEPS:
            raise InputError(
                f"The history covers {steps * step_h:g} h in {steps} step(s), "
                f"but the price model needs at least {MIN_HISTORY_H} h and {MIN_HISTORY_STEPS} steps."
            )
        latest = slice(-round(FITTED_DAYS * 24 / step_h), None)
        forecast = data["price_forecast"][latest] if "price_forecast" in data.columns else None
        return cls(data, PriceModel.fit(Record(data["price"][latest], forecast, step_h), data.clock.hour[latest]))

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        """Prepare for a backtest.

        Args:
            plant: The plant to run.
            settlement: How the plant is paid in this run.
            clock: The times of the market's steps.

        Raises:
            InputError: The settlement is not `SinglePrice`, or the market's step differs from the history's.
        """
        past = self._history.clock
        if not isinstance(settlement, SinglePrice):
            raise InputError(f"ValueFunction makes no bids, so it needs SinglePrice(), not {settlement!r}.")
        if not math.isclose(clock.step_h, past.step_h):
            raise InputError(f"The market has steps of {clock.step_h:g} h, but the history had {past.step_h:g} h.")
        super().start(plant, settlement, clock)
        low_mw, high_mw = plant.battery.p_range_mw
        self._charge_mw = min(high_mw, plant.wind_mw + plant.import_mw)
        self._discharge_mw = min(-low_mw, plant.grid_mw)
        self._kept, self._stored, self._drained = coefficients(plant.battery, clock.step_h)
        # The run is joined to the history where that last reached the same time of day.
        overshoot_h = (past.hour[-1] + past.step_h - clock.hour[0] + 1e-6) % 24
        self._history_steps = len(past) - int(overshoot_h / past.step_h)
        self._fitted_steps = len(past)
        self._wind: WindModel | None = None
        self._plan: _Plan | None = None
        self._trend = 0.0

    def dispatch(self, now: Moment) -> tuple[float, float]:
        """Renew the value function if that is due, then trade up to the level at which it meets the price.

        Args:
            now: What is known as the step begins.

        Returns:
            The battery's power (positive charges) and the wind to use, both in MW.
        """
        plant, battery = self.plant, self.plant.battery
        price, wind_mw = now["price"].item(now.step), now["wind_mw"].item(now.step)
        used_mw = wind_mw if price >= 0 else 0.0
        if battery.max_e_mwh == battery.min_e_mwh or not (self._charge_mw or self._discharge_mw):
            return 0.0, used_mw
        if self._plan is None or now.step == self._plan.steps.stop:
            self._plan = self._make_plan(now)
        values = self._marginal_values(self._plan, now.step, price)
        levels_mwh, left_mwh = self._plan.levels_mwh, self._kept * now.e_mwh

        def worth_charging_mw(at_price: float) -> float:
            cells = np.count_nonzero(values > cost_of_storing(battery, at_price) + 1e-9)
            return (levels_mwh[cells] - left_mwh) / self._stored if cells else 0.0

        # The cheaper source comes first: wind that the connection cannot carry, or purchases at a negative price.
        cheaper_mw = max(wind_mw - plant.grid_mw, 0.0) if price >= 0 else plant.import_mw
        charge_mw = worth_charging_mw(max(price, 0.0))
        if charge_mw < cheaper_mw:
            charge_mw = min(worth_charging_mw(min(price, 0.0)), cheaper_mw)
        if charge_mw > 1e-9:
            return charge_mw, used_mw
        cells = np.count_nonzero(values >= gain_from_releasing(battery, price) - 1e-9)
        return min(levels_mwh[cells] - left_mwh, 0.0) / self._drained, used_mw

    def _marginal_values(self, plan: _Plan, step: int, price: float) -> np.ndarray:
        """Note the present price, and find each cell's marginal value between the states around it."""
        at = step - plan.steps.start
        deviation = (price - plan.baseline[at]) / plan.scale[at]
        if plan.new_price[at]:
            score = plan.scores[bisect_left(plan.edges, deviation)]
            self._trend += plan.weight * (score - self._trend)
        row, row_share = _between(plan.means, deviation)
        column, share = _between(TREND_SCORES.tolist(), self._trend)
        weights = np.zeros((len(plan.means) + 1, len(TREND_SCORES)))
        weights[row, column] = (1 - row_share) * (1 - share)
        weights[row, column + 1] = (1 - row_share) * share
        weights[row + 1, column] = row_share * (1 - share)
        weights[row + 1, column + 1] = row_share * share
        return np.asarray(plan.values[at] @ weights[:-1].ravel())

    def _record(self, now: Moment, column: str, days: int) -> Record:
        """The latest days of a column, from the history and then the run."""
        step_h, joint = self.clock.step_h, self._history_steps
        first = max(joint + now.step + 1 - round(days * 24 / step_h), 0)

        def joined(name: str) -> np.ndarray:
            return np.concatenate([self._history[name][first:joint], now[name][max(first - joint, 0) :]])

        forecast = FORECASTS[column]
        has_forecast = forecast in now and forecast in self._history.columns
        return Record(joined(column), joined(forecast) if has_forecast else None, step_h)

    def _refit_if_due(self, now: Moment) -> None:
        known_steps = self._history_steps + now.step + 1
        has_grown = known_steps >= (1 + REFIT_GROWTH) * self._fitted_steps
        lost_forecast = now.step == 0 and "price_forecast" in self._history.columns and "price_forecast" not in now
        if has_grown or lost_forecast:
            record = self._record(now, "price", FITTED_DAYS)
            hour = np.concatenate([self._history.clock.hour[: self._history_steps], self.clock.hour[: now.step + 1]])
            self._prices = PriceModel.fit(record, hour[-len(record.values) :])
            self._fitted_steps = known_steps
        if self.plant.wind_mw and (has_grown or self._wind is None):
            self._wind = WindModel.fit(self._record(now, "wind_mw", FITTED_DAYS))

    def _make_plan(self, now: Moment) -> _Plan:
        self._refit_if_due(now)
        plant, clock, model = self.plant, self.clock, self._prices
        levels_mwh, horizon_h = self._levels_and_horizon(now.e_mwh)
        steps = min(math.ceil(horizon_h / clock.step_h) + 1, len(clock) - now.step)
        hour = clock.hour[now.step : now.step + steps]

        # Plans are renewed at noon, when tomorrow's forecasts come. Beyond its own steps, a plan goes by the hour.
        every_h = PLAN_EVERY_H_WITH_WIND if plant.wind_mw else PLAN_EVERY_H
        due = np.flatnonzero((hour[1:] - 12 + 1e-6) % every_h < clock.step_h)
        own_steps = int(due[0]) + 1 if len(due) else steps
        record = self._record(now, "price", RECENT_DAYS)
        single_steps = min(own_steps + record.steps_per_hour, steps)
        edges = np.concatenate(
            [np.arange(single_steps), np.arange(single_steps, steps, record.steps_per_hour), [steps]]
        )

        outlook = model.outlook(record, hour)
        new_price = model.begins_period(hour, clock.step_h)
        prices, transitions = model.stages(outlook, edges, new_price)
        winds_mw = np.zeros((len(prices), 1))
        if self._wind:
            winds_mw = self._wind.winds_mw(self._record(now, "wind_mw", RECENT_DAYS), steps)
            winds_mw = stage_means(winds_mw, edges).clip(0, plant.wind_mw)
        stages = Stages(
            hours=np.diff(edges) * clock.step_h,
            prices=prices,
            transitions=transitions,
            discharge_mw=(plant.grid_mw - winds_mw).clip(0, self._discharge_mw).mean(axis=1),
            charge_mw=(winds_mw + plant.import_mw).clip(0, self._charge_mw).mean(axis=1),
            excess_mw=(winds_mw - plant.grid_mw).clip(0, self._charge_mw).mean(axis=1),
            import_mw=plant.import_mw,
        )
        return _Plan(
            steps=range(now.step, now.step + own_steps),
            levels_mwh=levels_mwh.tolist(),
            values=marginal_values(plant.battery, levels_mwh, stages),
            baseline=outlook.baseline.tolist(),
            scale=outlook.scale.tolist(),
            new_price=new_price.tolist(),
            edges=model.classes.edges.tolist(),
            means=model.classes.means.tolist(),
            scores=model.classes.scores.tolist(),
            weight=trend_weight(model.period_h),
        )

    def _levels_and_horizon(self, e_mwh: float) -> tuple[np.ndarray, float]:
        """The edges of a plan's cells, and the hours that it looks ahead."""
        battery = self.plant.battery
        _, stored, drained = coefficients(battery, 1.0)
        rise_mw, fall_mw = stored * self._charge_mw, drained * self._discharge_mw
        usable_mwh = battery.max_e_mwh - battery.min_e_mwh
        cycle_h = usable_mwh / rise_mw + usable_mwh / fall_mw if rise_mw and fall_mw else math.inf
        horizon_h = min(max(24 + HORIZON_CYCLES * cycle_h, MIN_HORIZON_H), MAX_HORIZON_H)
        fastest_mw = max(rise_mw, fall_mw)
        lowest_mwh = max(battery.min_e_mwh, e_mwh - horizon_h * fastest_mw)
        highest_mwh = min(battery.max_e_mwh, max(e_mwh, lowest_mwh) + MAX_RISE_H * fastest_mw)
        steps_to_cross = (highest_mwh - lowest_mwh) / (fastest_mw * self.clock.step_h)
        cells = min(max(round(steps_to_cross), MIN_CELLS), MAX_CELLS)
        return np.linspace(lowest_mwh, highest_mwh, cells + 1), horizon_h


@dataclass(frozen=True)
class _Plan:
    steps: range
    levels_mwh: list[float]
    values: list[np.ndarray]
    baseline: list[float]
    scale: list[float]
    new_price: list[bool]
    edges: list[float]
    means: list[float]
    scores: list[float]
    weight: float


def _between(points: list[float], value: float) -> tuple[int, float]:
    """The rising point at or below a value, and the share of the way to the next. Beyond the ends, they hold."""
    if len(points) == 1:
        return 0, 0.0
    below = min(max(bisect_right(points, value) - 1, 0), len(points) - 2)
    share = (value - points[below]) / (points[below + 1] - points[below])
    return below, min(max(share, 0.0), 1.0)
