"""The price model: price = baseline + scale · deviation, where the deviation follows a Markov chain."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gridstore.merchant.history import ROUNDING_H
from gridstore.merchant.market import MARKET_PERIODS_H
from gridstore.merchant.real_time.baseline import LONG_MEMORY_DAYS, SHORT_MEMORY_DAYS, WARM_UP_DAYS, Baseline, Record
from gridstore.merchant.real_time.chain import TREND_SCORES, Chain, Classes, trend_weight
from gridstore.merchant.real_time.recursion import Transition

MIN_SCALE = 1e-6  # per MWh, for prices that are all 0
DEVIATION_DECIMALS = 6
MIN_CONDITION_SPREAD = 1e-6
MIN_ERROR_SHARE = 0.01  # of the scale, so that an exact forecast's error has a logarithm
MAX_CONDITION = 3.0  # standard deviations; the leanings say nothing about conditions further out
CYCLES_PER_DAY = (1, 2, 3, 24, 48)  # the waves by which the chain leans with the time of day and of the hour


class Outlook(NamedTuple):
    """What is known beforehand about each step's price.

    Attributes:
        baseline: The price at a deviation of 0.
        scale: What a deviation of 1 adds to it.
        conditions: Step × condition, the things with which the chain's moves lean.
        new_price: Whether a new price is set at the step, or the last one holds.
    """

    baseline: np.ndarray
    scale: np.ndarray
    conditions: np.ndarray
    new_price: np.ndarray


@dataclass(frozen=True)
class PriceModel:
    """A fitted model of the price.

    Attributes:
        baseline: The path around which the price moves.
        period_h: How long a price holds, which is a step or a market period of several.
        classes: The ranges of the deviation.
        centres: Each condition's mean in the history.
        spreads: Each condition's standard deviation there.
        by_period: The chain from one price to the next.
        by_hour: The chain over an hour, for the far part of a plan.
    """

    baseline: Baseline
    period_h: float
    classes: Classes
    centres: np.ndarray
    spreads: np.ndarray
    by_period: Chain
    by_hour: Chain

    @classmethod
    def fit(cls, record: Record, hour: np.ndarray) -> PriceModel:
        """Fit the model to a record whose steps begin at those hours of the day."""
        baseline = Baseline.fit(record)
        period_h = _period_h(record, hour)
        outlook = _outlook(baseline, period_h, record, hour, 0)
        fitted = outlook.new_price.copy()
        fitted[: WARM_UP_DAYS * record.steps_per_day] = False
        # Rounding keeps an exact forecast's arithmetic errors from being taken for classes.
        deviations = ((record.values - outlook.baseline) / outlook.scale)[fitted].round(DEVIATION_DECIMALS)
        classes = Classes.fit(deviations)
        members = classes.of(deviations)
        weight = trend_weight(period_h)
        scores = classes.scores[members].tolist()
        trends = np.array(list(accumulate(scores, lambda trend, score: trend + weight * (score - trend))))

        conditions = outlook.conditions[fitted]
        centres, spreads = conditions.mean(axis=0), conditions.std(axis=0)
        spreads[spreads < MIN_CONDITION_SPREAD] = np.inf  # a condition that never varied teaches nothing
        conditions = _standardised(conditions, centres, spreads)
        by_period = by_hour = Chain.fit(classes, members, trends, conditions, 1, period_h)
        lag = round(1 / period_h)
        if lag > 1:
            by_hour = Chain.fit(classes, members, trends, conditions, lag, lag * period_h)
        return cls(baseline, period_h, classes, centres, spreads, by_period, by_hour)

    def outlook(self, record: Record, hour: np.ndarray) -> Outlook:
        """The outlook for the steps that begin at those hours. The first is the record's last step."""
        raw = _outlook(self.baseline, self.period_h, record, hour, len(record.values) - 1)
        return raw._replace(conditions=_standardised(raw.conditions, self.centres, self.spreads))

    def stages(self, outlook: Outlook, edges: np.ndarray) -> tuple[np.ndarray, list[Transition | None]]:
        """The prices, as stage × state, and the moves of stages that begin and end at those steps of an outlook."""
        baseline, scale, conditions = (stage_means(values, edges) for values in outlook[:3])
        prices = baseline[:, None] + np.outer(scale, self.classes.means.repeat(len(TREND_SCORES)))
        # The stages of a single step come first, and the hourly ones follow.
        is_single = np.diff(edges) == 1
        single = len(is_single) if is_single.all() else int(is_single.argmin())
        transitions: list[Transition | None] = [
            Transition(self.by_period.matrix, tilt) if moves else None
            for tilt, moves in zip(self.by_period.tilts(conditions[:single]), outlook.new_price[:single], strict=True)
        ]
        transitions += [Transition(self.by_hour.matrix, tilt) for tilt in self.by_hour.tilts(conditions[single:])]
        return prices, transitions


def stage_means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The means along the first axis between each edge and the next."""
    sums = np.add.reduceat(values, edges[:-1])
    return np.asarray((sums.T / np.diff(edges)).T)


def _outlook(model: Baseline, period_h: float, record: Record, hour: np.ndarray, first: int) -> Outlook:
    """The outlook from the record's step `first` on, with the conditions in their own units."""
    steps = first + len(hour)
    baseline = model.path(record, steps)
    errors = np.abs(record.values - baseline[: len(record.values)])
    usual_error = record.daily_mean(record.usual(errors, LONG_MEMORY_DAYS, steps))
    recent_error = record.daily_mean(record.usual(errors, SHORT_MEMORY_DAYS, steps))
    # High prices swing widely. The usual error keeps the scale up where the baseline is near 0.
    scale = np.abs(baseline) + usual_error + MIN_SCALE

    smooth_baseline = record.smoothed(baseline)
    usual_price = record.smoothed(record.usual(record.values, LONG_MEMORY_DAYS, steps))
    by_step = [
        (baseline - record.daily_mean(baseline)) / scale,
        (baseline - smooth_baseline) / scale,
        np.gradient(smooth_baseline) / scale,
        usual_price / scale,
        np.log(usual_error / scale + MIN_ERROR_SHARE),
        np.log(recent_error / scale + MIN_ERROR_SHARE),
        np.log(scale),
    ]
    angles = 2 * np.pi * np.outer(CYCLES_PER_DAY, hour) / 24
    conditions = np.column_stack([*(values[first:] for values in by_step), *np.sin(angles), *np.cos(angles)])
    new_price = _begins_period(hour, period_h, record.step_h)
    return Outlook(baseline[first:], scale[first:], conditions, new_price)


def _standardised(conditions: np.ndarray, centres: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    return np.asarray(((conditions - centres) / spreads).clip(-MAX_CONDITION, MAX_CONDITION))


def _period_h(record: Record, hour: np.ndarray) -> float:
    """The longest market period within which the price never changed, or else the step."""
    changes = np.diff(record.values, prepend=record.values[0]) != 0
    for period_h in MARKET_PERIODS_H:
        if period_h > record.step_h and _begins_period(hour, period_h, record.step_h)[changes].all():
            return period_h
    return record.step_h


def _begins_period(hour: np.ndarray, period_h: float, step_h: float) -> np.ndarray:
    return np.asarray((hour + ROUNDING_H) % period_h < step_h)
