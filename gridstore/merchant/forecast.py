"""A simple causal forecast of one market column, as means over blocks of the steps ahead."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gridstore.merchant.market import Clock, Market
from gridstore.merchant.settlement import SinglePrice

MEMORY_DAYS = 7
RIDGE_DAYS = 0.3  # the shrinkage counts for as much as this many days of history
MIN_RIDGE = 1e-9  # keeps the regression solvable when a predictor is always 0


@dataclass(frozen=True)
class Forecaster:
    """Each block's mean is the last week's mean plus a weighted sum of predictors, which are departures from it.

    Attributes:
        published: The column that holds a published forecast, if the history had one.
        edges: Where the blocks begin and end, in steps from the present one.
        typical_day: The mean by step of the day over the history's last week; it stands in for unseen days.
        weights: Block × predictor.
    """

    published: str | None
    edges: np.ndarray
    typical_day: np.ndarray
    weights: np.ndarray

    @classmethod
    def fit(cls, history: Market, column: str, published: str, edges: np.ndarray) -> Forecaster:
        """One ridge regression for each block, on what was known at each hour of the history."""
        clock, values = history.clock, history[column]
        steps_per_day = max(round(24 / clock.step_h), 1)
        unfitted = cls(
            published=published if published in history.columns else None,
            edges=edges,
            typical_day=_typical_day(values, clock, steps_per_day),
            weights=np.empty(0),
        )

        # An origin is a step from which a forecast is made.
        origins = np.arange(0, len(clock), max(steps_per_day // 24, 1))
        published_values = history.columns.get(published, np.empty(0))
        known_until = SinglePrice().known_until(published, clock, bidding=False)
        samples = [unfitted.predictors(values[: t + 1], published_values[: known_until[t]], clock) for t in origins]
        week_means = np.array([week_mean for week_mean, _ in samples])
        predictors = np.array([by_block for _, by_block in samples])

        running_totals = _running_totals(values)
        shrinkage = RIDGE_DAYS * steps_per_day / len(clock)
        weights = np.zeros(predictors.shape[1:])
        for block, (first, stop) in enumerate(pairwise(edges)):
            in_history = origins + stop <= len(clock)
            at = origins[in_history]
            block_means = (running_totals[at + stop] - running_totals[at + first]) / (stop - first)
            departures = block_means - week_means[in_history]
            weights[block] = ridge_regression(predictors[in_history, block], departures, shrinkage)
        return replace(unfitted, weights=weights)

    def __call__(self, past: np.ndarray, published_values: np.ndarray, clock: Clock) -> np.ndarray:
        """Each block's mean. `past` runs to the present step, and `published_values` as far as they are known."""
        week_mean, predictors = self.predictors(past, published_values, clock)
        return np.asarray(week_mean + (predictors * self.weights).sum(axis=1))

    def predictors(self, past: np.ndarray, published_values: np.ndarray, clock: Clock) -> tuple[float, np.ndarray]:
        """The last week's mean, and the departures from it as block × predictor.

        All blocks share the latest value, the means over the last 1, 6 and 24 hours, and each path's present value.
        Each also has its own mean of each path. The paths are the week's daily shape and any published forecast.
        """
        steps_per_day = len(self.typical_day)
        week = self._last_week(past, clock)
        week_mean = float(week.mean())
        departures = week - week_mean

        # Both paths start at the present step, which is the last of the week.
        daily_shape = departures.reshape(MEMORY_DAYS, steps_per_day).mean(axis=0)
        daily_path = daily_shape[np.arange(-1, self.edges[-1] - 1) % steps_per_day]
        paths = [daily_path]
        if self.published:
            step = len(past) - 1
            known = published_values[step : step + len(daily_path)] - week_mean
            paths.append(np.concatenate([known, daily_path[len(known) :]]))
        path_means = np.add.reduceat(paths, self.edges[:-1], axis=1) / np.diff(self.edges)

        windows = (1, max(steps_per_day // 24, 1), max(steps_per_day // 4, 1), steps_per_day)
        recent_means = [departures[-window:].sum() / window for window in windows]
        shared = recent_means + [path[0] for path in paths]
        predictors = np.empty((len(self.edges) - 1, len(shared) + len(paths)))
        predictors[:, : len(shared)] = shared
        predictors[:, len(shared) :] = path_means.T
        return week_mean, predictors

    def _last_week(self, past: np.ndarray, clock: Clock) -> np.ndarray:
        """The week up to the present step, with the typical day for what lies before the market's first step."""
        steps_per_day = len(self.typical_day)
        week = past[-MEMORY_DAYS * steps_per_day :]
        missing_steps = MEMORY_DAYS * steps_per_day - len(week)
        if not missing_steps:
            return week
        first_step_of_day = int(clock.hour[0] / 24 * steps_per_day + 1e-6)
        steps_of_day = (first_step_of_day + np.arange(-missing_steps, 0)) % steps_per_day
        return np.concatenate([self.typical_day[steps_of_day], week])


def _typical_day(values: np.ndarray, clock: Clock, steps_per_day: int) -> np.ndarray:
    """The last week's mean at each step of the day, or its overall mean at a step that it never had."""
    last_week = slice(-MEMORY_DAYS * steps_per_day, None)
    week = values[last_week]
    step_of_day = (clock.hour[last_week] / 24 * steps_per_day + 1e-6).astype(int) % steps_per_day
    counts = np.bincount(step_of_day, minlength=steps_per_day)
    means = np.bincount(step_of_day, week, steps_per_day) / np.maximum(counts, 1)
    means[counts == 0] = week.mean()
    return means


def ridge_regression(x: np.ndarray, y: np.ndarray, shrinkage: float) -> np.ndarray:
    """The weights w with (XᵀX + shrinkage · diag(XᵀX)) w = Xᵀy."""
    gram = x.T @ x
    ridge = np.diag(shrinkage * gram.diagonal() + MIN_RIDGE)
    return np.linalg.solve(gram + ridge, x.T @ y)


def _running_totals(values: np.ndarray) -> np.ndarray:
    """The sums of the first 0, 1, 2, … values."""
    return np.concatenate([[0], np.cumsum(values)])


def spread(means: np.ndarray, past: np.ndarray, lengths: np.ndarray, parts: np.ndarray, clock: Clock) -> np.ndarray:
    """Split each block's mean into the means of its lower and its higher steps, as block × part.

    The parts lie as far apart as they did within blocks of the same length in the last week. `lengths` are the
    blocks' numbers of steps, and `parts` are the shares of a block's steps, from the lowest values to the highest.
    """
    steps_per_week = max(round(MEMORY_DAYS * 24 / clock.step_h), 1)
    week = past[-steps_per_week:]
    part_edges = _running_totals(parts)
    offsets = np.zeros((len(lengths), len(parts)))
    for length in np.unique(lengths[lengths <= len(week)]):
        blocks = week[len(week) % length :].reshape(-1, length)
        departures = blocks - blocks.mean(axis=1, keepdims=True)
        totals = _running_totals(np.sort(departures.ravel()))
        totals_at_edges = np.interp(part_edges * blocks.size, np.arange(len(totals)), totals)
        offsets[lengths == length] = np.diff(totals_at_edges) / (parts * blocks.size)

    # A block that is already at the week's extreme has no room to swing further. Shrink, so as to keep its mean.
    room = np.where(offsets > 0, week.max() - means[:, None], means[:, None] - week.min())
    share_that_fits = np.divide(room, np.abs(offsets), out=np.ones_like(offsets), where=offsets != 0)
    scale = share_that_fits.min(axis=1).clip(0, 1)
    return np.asarray(means[:, None] + scale[:, None] * offsets)
