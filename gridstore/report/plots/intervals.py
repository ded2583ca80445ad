"""Values per interval on a time axis."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from gridstore.timeseries.axis import HOUR, step_hours

# More intervals than this are narrower than a pixel or two, and are merged into periods.
MAX_INTERVALS = 400
_PERIOD_NAMES_BY_HOURS = {1: "hourly", 6: "6-hour", 24: "daily", 168: "weekly"}
_ROUNDING_H = 1e-6
_LONGEST_DAY_H = 25
_TICK_DAYS_FROM_H = 72
_TICK_MONTHS_FROM_H = 24 * 89


class Steps:
    """The intervals to draw: the steps themselves, or, over a long horizon, periods of several.

    Attributes:
        edges: The intervals' bounds on the x axis.
        period: "daily" or the like if steps are merged, and otherwise empty.
    """

    def __init__(self, times: pd.Index, step_h: ArrayLike | None = None) -> None:
        self._step_h = step_hours(times, "The plotted frame") if step_h is None else np.asarray(step_h)
        self._times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
        elapsed_h = np.r_[0, np.cumsum(self._step_h)]
        self._span_h = float(elapsed_h[-1])

        self._first_steps = np.arange(len(times))  # of each interval
        self.period = ""
        if len(times) > MAX_INTERVALS:
            period_h = _shortest_period_h(self._span_h)
            period_of_step = (elapsed_h[:-1] + _ROUNDING_H) // period_h
            _, self._first_steps = np.unique(period_of_step, return_index=True)
            if len(self._first_steps) < len(times):
                self.period = _PERIOD_NAMES_BY_HOURS[period_h]

        edges_h = np.append(elapsed_h[self._first_steps], self._span_h)
        self.edges = _x_positions(self._times, edges_h)

    def mean(self, values: ArrayLike) -> np.ndarray:
        """Each interval's mean over time, from a value for each step."""
        weighted = np.asarray(values, dtype=float) * self._step_h
        return np.add.reduceat(weighted, self._first_steps) / np.add.reduceat(self._step_h, self._first_steps)

    def lowest(self, values: ArrayLike) -> np.ndarray:
        return np.fmin.reduceat(np.asarray(values, dtype=float), self._first_steps)

    def highest(self, values: ArrayLike) -> np.ndarray:
        return np.fmax.reduceat(np.asarray(values, dtype=float), self._first_steps)

    def zeros(self) -> np.ndarray:
        return np.zeros(len(self._first_steps))

    def draw_line(self, ax: Axes, values: np.ndarray, **style: Any) -> None:  # noqa: ANN401
        """A staircase with a value for each interval. `style` goes to Matplotlib."""
        style.setdefault("linewidth", 0.8 if len(values) > 100 else 1.6)
        ax.plot(self._corners_x(), np.repeat(values, 2), solid_joinstyle="miter", **style)

    def draw_band(self, ax: Axes, low: np.ndarray, high: np.ndarray, **style: Any) -> None:  # noqa: ANN401
        """The area between two staircases. `style` goes to Matplotlib."""
        ax.fill_between(self._corners_x(), np.repeat(low, 2), np.repeat(high, 2), linewidth=0, **style)

    def label_time_axis(self, ax: Axes, merged_as: str = "means") -> None:
        """Tick the x axis in the index's own zone, and say what a merged interval shows."""
        if isinstance(self._times, pd.DatetimeIndex):
            self._tick_dates(ax)
            label = self._date_label()
        else:
            ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 6, 10], integer=self._span_h >= 1))
            label = "hour"
        if self.period:
            label += f", {self.period} {merged_as}"
        ax.set_xlim(self.edges[0], self.edges[-1])
        ax.set_xlabel(label)

    def _corners_x(self) -> np.ndarray:
        """Each interval's start and end, in turn."""
        return np.repeat(self.edges, 2)[1:-1]

    def _tick_dates(self, ax: Axes) -> None:
        zone = self._times.tz or "UTC"
        # Ticks on set days of the month would collide at its end.
        in_days = _TICK_DAYS_FROM_H <= self._span_h < _TICK_MONTHS_FROM_H
        locator = dates.AutoDateLocator(tz=zone, minticks=3, maxticks=6, interval_multiples=not in_days)
        locator.intervald[dates.HOURLY] = [1, 2, 3, 6, 12, 24]
        locator.intervald[dates.MINUTELY] = [1, 5, 15, 30, 60]
        midnight = "%H:%M" if self._span_h <= _LONGEST_DAY_H else "%d %b"  # a single day's label has the date
        # The lists are for ticks in years, months, days, hours, minutes and seconds.
        formatter = dates.ConciseDateFormatter(
            locator,
            tz=zone,
            formats=["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"],
            zero_formats=["%Y", "%Y", "%d %b", midnight, "%H:%M", "%H:%M"],
            show_offset=False,
        )
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(formatter)

    def _date_label(self) -> str:
        first = self._times[0]
        label = f"{first.day} {first:%b %Y}"
        if self._span_h > _LONGEST_DAY_H:
            label = f"from {label}"
        if self._times.tz and self._span_h < _TICK_MONTHS_FROM_H:
            label += f" ({self._times.tz})"
        return label


def _shortest_period_h(span_h: float) -> int:
    """The shortest period of which at most `MAX_INTERVALS` fill the span, or else the longest there is."""
    for period_h in _PERIOD_NAMES_BY_HOURS:
        if span_h <= period_h * MAX_INTERVALS:
            return period_h
    return max(_PERIOD_NAMES_BY_HOURS)


def _x_positions(times: pd.Index, elapsed_h: np.ndarray) -> np.ndarray:
    """Hours after the first time, in Matplotlib's days if the index has dates and otherwise in hours."""
    if isinstance(times, pd.DatetimeIndex):
        return dates.date2num(times[0]) + elapsed_h / 24
    start_h = times[0] / HOUR if isinstance(times, pd.TimedeltaIndex) else times[0]
    return start_h + elapsed_h
