"""A simple causal forecast of one market column, as means over blocks of the steps ahead."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gridstore.merchant.market import Clock, Market
from gridstore.merchant.settlement import SinglePrice

MEMORY_DAYS = 7
RIDGE_DAYS = 0.3  # the shrinkage counts for as much as this many days of history


@dataclass(frozen=True)
class Forecaster:
    """Each block's mean is the last week's mean plus a weighted sum of departures from it.

    Attributes:
        published: The column that holds a published forecast, if the history had one.
        edges: Where the blocks begin and end, in steps from the present one.
        typical_day: The mean by step of the day over the history's last week; it stands in for unseen days.
        weights: Block × signal.
    """

    published: str | None
    edges: np.ndarray
    typical_day: np.ndarray
    weights: np.ndarray

    @classmethod
    def fit(cls, history: Market, column: str, published: str, edges: np.ndarray) -> Forecaster:
        """One ridge regression for each block, on what was known at each hour of the history."""
        clock, values = history.clock, history[column]
        per_day = max(round(24 / clock.step_h), 1)
        slots, week = _slots(clock, per_day), slice(-MEMORY_DAYS * per_day, None)
        seen = np.bincount(slots[week], minlength=per_day)
        typical = np.bincount(slots[week], values[week], per_day) / np.maximum(seen, 1)
        typical[seen == 0] = values[week].mean()
        blank = cls(published if published in history.columns else None, edges, typical, np.empty(0))

        told = history.columns.get(published, values[:0])
        until = SinglePrice().known_until(published, clock, bidding=False)
        origins = np.arange(0, len(clock), max(per_day // 24, 1))
        found = [blank._signals(values[: t + 1], told[: until[t]], clock) for t in origins]
        means, signals = (np.array(part) for part in zip(*found, strict=True))
        totals, weights = np.r_[0, np.cumsum(values)], np.zeros(signals.shape[1:])
        for block, (first, stop) in enumerate(pairwise(edges)):
            inside = origins + stop <= len(clock)
            x, at = signals[inside, block], origins[inside]
            y = (totals[at + stop] - totals[at + first]) / (stop - first) - means[inside]
            gram = x.T @ x
            weights[block] = np.linalg.solve(
                gram + np.diag(RIDGE_DAYS * per_day / len(clock) * gram.diagonal() + 1e-9), x.T @ y
            )
        return replace(blank, weights=weights)

    def __call__(self, past: np.ndarray, told: np.ndarray, clock: Clock) -> np.ndarray:
        """`past` runs to the present step, and `told` as far as the published forecast is known."""
        mean, signals = self._signals(past, told, clock)
        return np.asarray(mean + (signals * self.weights).sum(axis=1))

    def _signals(self, past: np.ndarray, told: np.ndarray, clock: Clock) -> tuple[float, np.ndarray]:
        """The last week's mean, and block × signal."""
        per_day, step = len(self.typical_day), len(past) - 1
        week = past[-MEMORY_DAYS * per_day :]
        if missing := MEMORY_DAYS * per_day - len(week):
            before = (int(clock.hour[0] / 24 * per_day + 1e-6) + np.arange(-missing, 0)) % per_day
            week = np.concatenate([self.typical_day[before], week])
        mean = float(week.mean())
        week = week - mean
        # Both paths start at the present step, which is the last of the week.
        daily = week.reshape(MEMORY_DAYS, per_day).mean(axis=0)[np.arange(-1, self.edges[-1] - 1) % per_day]
        paths = [daily]
        if self.published:
            known = told[step : step + len(daily)] - mean
            paths.append(np.concatenate([known, daily[len(known) :]]))
        spans = (1, max(per_day // 24, 1), max(per_day // 4, 1), per_day)
        recent = [week[-span:].sum() / span for span in spans] + [path[0] for path in paths]
        signals = np.empty((len(self.edges) - 1, len(recent) + len(paths)))
        signals[:, : len(recent)] = recent
        signals[:, len(recent) :] = (np.add.reduceat(paths, self.edges[:-1], axis=1) / np.diff(self.edges)).T
        return mean, signals


def spread(means: np.ndarray, past: np.ndarray, lengths: np.ndarray, parts: np.ndarray, clock: Clock) -> np.ndarray:
    """Block × part: each block's mean, split as widely as blocks of its length varied within in the last week."""
    week = past[-max(round(MEMORY_DAYS * 24 / clock.step_h), 1) :]
    offsets, cuts = np.zeros((len(lengths), len(parts))), np.r_[0, np.cumsum(parts)]
    for length in np.unique(lengths[lengths <= len(week)]):
        blocks = week[len(week) % length :].reshape(-1, length)
        totals = np.concatenate([[0], np.sort((blocks - blocks.mean(axis=1, keepdims=True)).ravel()).cumsum()])
        at_cuts = np.interp(cuts * blocks.size, np.arange(len(totals)), totals)
        offsets[lengths == length] = np.diff(at_cuts) / (parts * blocks.size)
    # A block that is already at the week's extreme has no room to swing further. Shrink, so as to keep its mean.
    room = np.where(offsets > 0, week.max() - means[:, None], means[:, None] - week.min())
    scale = np.divide(room, np.abs(offsets), out=np.ones_like(offsets), where=offsets != 0).min(axis=1).clip(0, 1)
    return np.asarray(means[:, None] + scale[:, None] * offsets)


def _slots(clock: Clock, per_day: int) -> np.ndarray:
    return np.asarray((clock.hour / 24 * per_day + 1e-6).astype(int) % per_day)
