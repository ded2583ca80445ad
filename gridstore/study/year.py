"""A study's data as consecutive steps: short gaps filled, and long ones left out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.network.profiles import Profiles, ProfilesWithGaps
from gridstore.planning.inputs import read_inputs, read_setup
from gridstore.study.records import errors_in, parse_start
from gridstore.study.system import System
from gridstore.timeseries.axis import HOUR

LONGEST_FILLED_GAP = pd.Timedelta(hours=6)
SHORTEST_SEASON_DAYS = 80  # a little under a quarter, so that a few stray days do not hide a missing one
_CALENDAR = pd.date_range("2001-01-01", "2001-12-31")  # any year without a leap day


@dataclass(frozen=True)
class Year:
    """The data that a battery is sized on, which may be more or less than a year.

    Attributes:
        values: Time × driver, without the steps of long gaps.
        step: The length of every step.
        is_filled: Whether each of those values was filled in.
        gaps: A row for each gap in a series: its `series`, `start`, `hours` and `treatment`.
    """

    values: pd.DataFrame
    step: pd.Timedelta
    is_filled: pd.DataFrame
    gaps: pd.DataFrame

    @property
    def step_h(self) -> float:
        return float(self.step / HOUR)

    @property
    def hours(self) -> float:
        return len(self.values) * self.step_h

    @property
    def filled_hours(self) -> float:
        return int(self.is_filled.any(axis=1).sum()) * self.step_h

    @property
    def left_out_hours(self) -> float:
        times = self.values.index
        return float((times[-1] + self.step - times[0]) / HOUR - self.hours)

    @property
    def follows_gap(self) -> np.ndarray:
        """For each step, whether it is the first after a long gap."""
        return np.asarray(self.values.index.to_series().diff() > self.step)

    @property
    def stretches(self) -> int:
        return 1 + int(self.follows_gap.sum())

    def describe(self) -> str:
        times = self.values.index
        sentences = [f"The data is {self.hours:,g} hours from {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}."]
        if self.filled_hours:
            sentences.append(f"Short gaps are filled, {self.filled_hours:,g} h in all.")
        if self.stretches > 1:
            left_out = f"{self.left_out_hours:,g} h in all"
            sentences.append(f"Long gaps are left out, {left_out}, and cut it into {self.stretches} stretches.")
        return " ".join(sentences)


def _gap_table(missing: pd.DataFrame, is_filled: pd.DataFrame, step: pd.Timedelta) -> pd.DataFrame:
    parts = []
    for name in missing:
        changes = np.diff(missing[name].to_numpy(dtype=int), prepend=0, append=0)
        starts, stops = np.flatnonzero(changes == 1), np.flatnonzero(changes == -1)
        columns = {
            "series": name,
            "start": missing.index[starts],
            "hours": (stops - starts) * (step / HOUR),
            "treatment": np.where(is_filled[name].to_numpy()[starts], "filled", "left out"),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).sort_values("start", kind="stable", ignore_index=True)


def _fill_short_gaps(values: pd.Series, step: pd.Timedelta) -> pd.Series:
    """With a straight line between the values on either side."""
    missing = values.isna()
    steps_of_gap = missing.groupby((~missing).cumsum()).transform("sum")
    is_long = missing & (steps_of_gap > LONGEST_FILLED_GAP // step)
    return values.interpolate(limit_area="inside").mask(is_long)


def _chosen_span(history: pd.DataFrame, start: str | None, hours: float | None) -> pd.DatetimeIndex:
    """The times from `start` for `hours`, as far as the data has them, from its first whole step to its last."""
    times = history.index
    first = times[0] if start is None else parse_start(start, times.tz)
    elapsed_h = (times - first) / HOUR
    is_chosen = (elapsed_h >= 0) & (elapsed_h < (hours or np.inf))
    whole_times = times[is_chosen & history.notna().all(axis=1)]
    if len(whole_times) < 2:
        raise InputError(
            f"fewer than two of the steps from {first} have a value in every series. "
            f"The series share the time from {times[0]} to {times[-1]}."
        )
    return times[(times >= whole_times[0]) & (times <= whole_times[-1])]


def read_year(system: System, start: str | None, hours: float | None) -> Year:
    """All the data that the series share, or that from `start` for `hours`."""
    history = system.history
    with errors_in("sizing"):
        if history is None:
            raise InputError('on = "year" needs a series that comes from a file.')
        filled = history.apply(_fill_short_gaps, step=system.step)
        span = _chosen_span(filled, start, hours)
    filled, missing = filled.loc[span], history.loc[span].isna()
    is_filled = missing & filled.notna()
    values = filled.dropna()
    year = Year(values, system.step, is_filled.loc[values.index], _gap_table(missing, is_filled, system.step))
    if year.filled_hours:
        system.source.note(f"A gap of up to {LONGEST_FILLED_GAP / HOUR:g} hours is filled with a straight line.")
    if year.stretches > 1:
        system.source.note("In a long gap the batteries rest and keep their level, and ramps are free across it.")
    return year


def profiles_of(system: System, year: Year, values: pd.DataFrame) -> Profiles:
    """The year's values, or a forecast of them, as OPF profiles in which no ramp limit spans a gap."""
    profiles = ProfilesWithGaps(system.by_element(values), year.step_h)
    if year.stretches == 1:
        return profiles
    units = read_inputs(read_setup(system.net, profiles, system.options), None).first.units
    has_ramp = np.isfinite(units.ramp_mw_per_h).any(axis=0)
    ramp_mw_per_h = np.where(year.follows_gap[:, None], np.inf, units.ramp_mw_per_h)
    for table in np.unique(units.table[has_ramp]).tolist():
        limited = has_ramp & (units.table == table)
        labels = system.net[table].index[units.row[limited]]
        profiles[table, "ramp_mw_per_h"] = pd.DataFrame(ramp_mw_per_h[:, limited], values.index, labels)
    return profiles


def missing_seasons(times: pd.DatetimeIndex) -> str | None:
    """A warning if, for a season or longer, no year of the data has a day."""
    days = times.tz_localize(None).normalize().unique()
    covered = np.flatnonzero(_CALENDAR.strftime("%m-%d").isin(days.strftime("%m-%d").str.replace("02-29", "02-28")))
    following = np.append(covered[1:], covered[0] + len(_CALENDAR))
    spans = []
    for before, after in zip(covered, following, strict=True):
        if after - before > SHORTEST_SEASON_DAYS:
            first, last = _CALENDAR[(before + 1) % len(_CALENDAR)], _CALENDAR[(after - 1) % len(_CALENDAR)]
            spans.append(f"from {first.day} {first:%B} to {last.day} {last:%B}")
    if not spans:
        return None
    return (
        f"The data misses whole seasons: it has no day {' or '.join(spans)}. "
        "The rest stands for the year, so the size and the saving may be far off."
    )
