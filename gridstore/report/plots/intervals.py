"""Values per interval on a time axis."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gridstore.timeseries.axis import HOUR, step_hours

# More intervals than this are narrower than a pixel or two, and are merged into periods.
MOST = 400
_PERIODS_H = {1: "hourly", 6: "6-hour", 24: "daily", 168: "weekly"}


class Steps:
    """The intervals to draw: the steps themselves, or, over a long horizon, periods of several.

    Attributes:
        edges: The intervals' bounds on the x axis.
        period: "daily" or the like if steps are merged, and otherwise empty.
    """

    def __init__(self, times: pd.Index, step_h: Any = None) -> None:
        self._hours = step_hours(times, "The plotted frame") if step_h is None else np.asarray(step_h)
        self._times = times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
        elapsed_h = np.r_[0, np.cumsum(self._hours)]
        self._span_h = float(elapsed_h[-1])
        self._firsts, self.period = np.arange(len(times)), ""
        if len(times) > MOST:
            period_h = next((hours for hours in _PERIODS_H if self._span_h <= hours * MOST), max(_PERIODS_H))
            self._firsts = np.unique((elapsed_h[:-1] + 1e-6) // period_h, return_index=True)[1]
            self.period = _PERIODS_H[period_h] if len(self._firsts) < len(times) else ""
        bounds_h = elapsed_h[np.r_[self._firsts, -1]]
        if isinstance(times, pd.DatetimeIndex):
            self.edges = dates.date2num(times[0]) + bounds_h / 24
        else:
            self.edges = (times[0] / HOUR if isinstance(times, pd.TimedeltaIndex) else times[0]) + bounds_h

    def mean(self, values: Any) -> np.ndarray:
        weighted = np.asarray(values, dtype=float) * self._hours
        return np.add.reduceat(weighted, self._firsts) / np.add.reduceat(self._hours, self._firsts)

    def lowest(self, values: Any) -> np.ndarray:
        return np.fmin.reduceat(np.asarray(values, dtype=float), self._firsts)

    def highest(self, values: Any) -> np.ndarray:
        return np.fmax.reduceat(np.asarray(values, dtype=float), self._firsts)

    def line(self, ax: Axes, values: np.ndarray, **style: Any) -> None:
        style.setdefault("linewidth", 0.8 if len(values) > 100 else 1.6)
        ax.plot(*self._corners(values), solid_joinstyle="miter", **style)

    def band(self, ax: Axes, low: np.ndarray, high: np.ndarray, **style: Any) -> None:
        ax.fill_between(*self._corners(low), self._corners(high)[1], linewidth=0, **style)

    def _corners(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.repeat(self.edges, 2)[1:-1], np.repeat(values, 2)

    def label(self, ax: Axes, merged_as: str = "means") -> None:
        """Tick the x axis in the index's own zone, and say what a merged interval shows."""
        times, words = self._times, "hour"
        if isinstance(times, pd.DatetimeIndex):
            zone = times.tz or "UTC"
            # Ticks on set days of the month would collide at its end.
            in_days = 72 <= self._span_h < 24 * 89
            locator = dates.AutoDateLocator(tz=zone, minticks=3, maxticks=6, interval_multiples=not in_days)
            formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
            zeros = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
            if self._span_h <= 25:  # the label has the date
                zeros[3] = "%H:%M"
            locator.intervald[dates.HOURLY] = [1, 2, 3, 6, 12, 24]
            locator.intervald[dates.MINUTELY] = [1, 5, 15, 30, 60]
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone, formats, None, zeros, False))
            words = "from " * (self._span_h > 25) + f"{times[0].day} {times[0]:%b %Y}"
            words += f" ({times.tz})" if times.tz and self._span_h < 24 * 89 else ""
        else:
            ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 6, 10], integer=self._span_h >= 1))
        ax.set_xlim(self.edges[0], self.edges[-1])
        ax.set_xlabel(words + f", {self.period} {merged_as}" * bool(self.period))
