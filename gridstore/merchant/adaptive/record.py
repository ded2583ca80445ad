"""What has been seen so far, of the history and of the market, by local day and time of day."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.merchant.history import count_past_steps, hours_on_market_clock, warn_of_late_history
from gridstore.merchant.market import COLUMNS, TIME_TOLERANCE, Clock, read_market
from gridstore.merchant.policy import Moment

FORECAST_COLUMNS = ("wind_forecast_mw", "price_forecast")
MEMORY_DAYS = 120
SHORTEST_SLOT_H = 0.25
SATURDAY, SUNDAY = 5, 6


@dataclass(frozen=True)
class History:
    """A market frame from before the backtest, and the rating of the farm whose wind it has."""

    frame: pd.DataFrame
    wind_mw: float

    def read(self, price_columns: tuple[str, ...] = ()) -> dict[str, np.ndarray]:
        """The checked wind, price and forecasts, and those of the further columns that the frame has."""
        optional = (*FORECAST_COLUMNS, *price_columns)
        return dict(read_market(self.frame, self.wind_mw, name="The history", optional=optional).columns)


class Stages:
    """The stretches over which a plan is constant: the bidding periods, joined if shorter than a quarter hour.

    A slot is a stage's time of day. When the clocks change, a slot has no stage or two.
    """

    def __init__(self, clock: Clock, bid_h: float) -> None:
        period_h = max(bid_h, clock.step_h)
        self.slot_h = period_h * math.ceil(SHORTEST_SLOT_H / period_h - TIME_TOLERANCE)
        self.slots_per_day = math.ceil(24 / self.slot_h - TIME_TOLERANCE)
        since_start = np.floor(clock.elapsed_h / self.slot_h + TIME_TOLERANCE)
        begins = (np.diff(since_start, prepend=-1) > 0) | (np.diff(clock.day, prepend=-1) > 0)
        self.of_step = np.cumsum(begins) - 1
        self.edges = np.append(np.flatnonzero(begins), len(clock))
        self.length_h = np.diff(self.edges) * clock.step_h
        self.day = clock.day[begins]
        self.slot = self.slot_at(clock.hour[begins])

    def __len__(self) -> int:
        return len(self.day)

    def slot_at(self, hour: np.ndarray) -> np.ndarray:
        return np.minimum(hour / self.slot_h + TIME_TOLERANCE, self.slots_per_day - 1).astype(int)

    def means(self, values: np.ndarray, first: int, stop: int) -> np.ndarray:
        """The mean in each of the stages from `first` to before `stop`, as far as the steps' values go."""
        steps = slice(self.edges[first], min(self.edges[stop], len(values)))
        stages = self.of_step[steps] - first
        return np.bincount(stages, values[steps]) / np.bincount(stages)


class Record:
    """A table of day × slot for each market column, with NaN for what is unknown. Wind is per unit of the rating.

    The history's days come first. A cell is a position in a flattened table.

    Attributes:
        cells: Each stage's cell.
        latest: The last cell that is known of each column, or −1.
        days_off: Day × whether it is a Saturday and whether it is a Sunday.
        columns: The columns that the market has.
    """

    def __init__(
        self, clock: Clock, stages: Stages, wind_mw: float, history: History | None, price_columns: tuple[str, ...]
    ) -> None:
        self.slot_h, self.slots_per_day = stages.slot_h, stages.slots_per_day
        self._stages, self._wind_mw = stages, wind_mw
        self._wanted = ("wind_mw", "price", *FORECAST_COLUMNS, *price_columns)
        self._steps_seen = dict.fromkeys(COLUMNS, 0)
        self.columns: set[str] = set()
        self.latest = dict.fromkeys(COLUMNS, -1)

        rows, past_days, past_hours = _place_history(history, clock, stages.slot_h)
        # However long the time between the history and the market is, one blank day stands for it.
        gap_days = max(-int(past_days.max()) - 2, 0) if rows.size else 0
        self.first_day = -int(past_days.min(initial=0)) - gap_days
        days = np.arange(-self.first_day, clock.day[-1] + 1)
        self.days_off = _days_off(clock, np.where(days < 0, days - gap_days, days))
        self.cells = (self.first_day + stages.day) * self.slots_per_day + stages.slot
        self.tables = {column: np.full((len(days), self.slots_per_day), np.nan) for column in self._wanted}
        if history is not None:
            cells = (self.first_day + gap_days + past_days) * self.slots_per_day + stages.slot_at(past_hours)
            self._enter_history(history, price_columns, rows, cells)

    def _enter_history(
        self, history: History, price_columns: tuple[str, ...], rows: np.ndarray, cells: np.ndarray
    ) -> None:
        filled, positions = np.unique(cells, return_inverse=True)
        for column, values in history.read(price_columns).items():
            is_wind = column.startswith("wind")
            if filled.size and (history.wind_mw or not is_wind):
                means = np.bincount(positions, values[rows]) / np.bincount(positions)
                self.tables[column].flat[filled] = means / history.wind_mw if is_wind else means
                self.latest[column] = int(filled[-1])

    def update(self, now: Moment, only: tuple[str, ...] = ()) -> None:
        """Enter what has become known, of all columns or `only` some. A stage that is under way has its mean so far."""
        self.columns = self.columns or {column for column in self._wanted if column in now}
        for column in only or self.columns:
            values, seen = now[column], self._steps_seen[column]
            if len(values) > seen:
                first = self._stages.of_step[seen]
                means = self._stages.means(values, first, len(self._stages))
                if column.startswith("wind"):
                    means = means / (self._wind_mw or 1.0)
                cells = self.cells[first : first + len(means)]
                self.tables[column].flat[cells] = means
                self.latest[column] = int(cells[-1])
                self._steps_seen[column] = len(values)

    def recent_days(self, stop_day: int) -> slice:
        """The days before `stop_day` that are remembered."""
        return slice(max(stop_day - MEMORY_DAYS, 0), stop_day)

    def has_day(self, column: str, day: int) -> bool:
        """Whether the market has published a forecast column for that day."""
        return column in self.columns and self.latest[column] // self.slots_per_day >= day


def _place_history(history: History | None, clock: Clock, slot_h: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The history's rows that are used, with their days (0 is the market's first) and hours on the market's clock.

    A row that is longer than a slot is repeated for each of its slots.
    """
    if history is None:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    past = Clock.of(history.frame.index, "The history")
    step_h, past_steps = past.step_h, count_past_steps(past, clock)
    if past_steps < len(past):
        left_out = f"the last {len(past) - past_steps} of its {len(past)} steps"
        warn_of_late_history(past, clock, f"AdaptiveDayAhead leaves out {left_out}, which would show it the future.")
    remembered_steps = math.ceil(MEMORY_DAYS * 24 / step_h)
    rows = np.arange(past_steps)[-remembered_steps:]
    _, local_h = hours_on_market_clock(past, clock)
    parts = math.ceil(step_h / slot_h - TIME_TOLERANCE)
    hours = np.add.outer(local_h[rows], np.arange(parts) * step_h / parts).ravel()
    days = np.floor(hours / 24 + TIME_TOLERANCE).astype(int)
    return rows.repeat(parts), days, hours - 24 * days


def _days_off(clock: Clock, days: np.ndarray) -> np.ndarray:
    """Whether each day is a Saturday, and whether it is a Sunday. Plain hours have no weekdays."""
    if not isinstance(clock.times, pd.DatetimeIndex):
        return np.zeros((len(days), 2))
    weekdays = (clock.times[0].weekday() + days) % 7
    return np.equal.outer(weekdays, [SATURDAY, SUNDAY]).astype(float)
