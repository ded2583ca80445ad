"""Steps without a value: those that only seem so, and the remark on the true gaps."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridstore.timeseries.axis import HOUR
from gridstore.timeseries.table import listing
from gridstore.timeseries.time_steps import Fill, nanoseconds

_MAX_COLUMNS_LISTED = 5
_MIN_VALUES_IN_PATTERN = 4


def without_spacer_rows(
    stamped: pd.DataFrame, stamps_are_ends: bool, has_lengths: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Columns with a value in every second or fourth row have a longer step than the table, and no gaps.

    If that goes for all columns alike, the empty rows are left out. Otherwise each value holds through them.
    """
    stamps_ns = nanoseconds(stamped.index)
    has_value = stamped.notna()
    steps_ns = {name: _longer_step_ns(stamps_ns, column.to_numpy()) for name, column in has_value.items()}
    coarse = {name: step_ns for name, step_ns in steps_ns.items() if step_ns}
    if not coarse:
        return stamped, []
    minutes = " or ".join(f"{step_ns / 60e9:g}" for step_ns in sorted(set(coarse.values())))
    remark = (
        f"there is a value only every {minutes} minutes in {listing(coarse, _MAX_COLUMNS_LISTED)}, and each is taken "
        "to hold that long. If the empty rows between are gaps, give fill."
    )
    is_used = has_value.any(axis=1).to_numpy()
    if not has_lengths and set(coarse.values()) == {_longer_step_ns(stamps_ns, is_used)}:
        return stamped[is_used], [remark]

    held = stamped.copy()
    for name, step_ns in coarse.items():
        value_times_ns = pd.Series(stamps_ns, dtype="Int64").where(has_value[name].to_numpy())
        nearest_ns = value_times_ns.bfill() if stamps_are_ends else value_times_ns.ffill()
        is_within = ((nearest_ns - stamps_ns).abs() < step_ns).fillna(False).to_numpy(dtype=bool)
        held[name] = (stamped[name].bfill() if stamps_are_ends else stamped[name].ffill()).where(is_within)
    return held, [remark]


def _longer_step_ns(stamps_ns: np.ndarray, has_value: np.ndarray) -> int | None:
    """The step that all values keep, if it is up to an hour or two rows long, and empty rows lie between them."""
    if not _MIN_VALUES_IN_PATTERN <= has_value.sum() <= len(has_value) / 2 + 1:
        return None
    gaps_ns = np.diff(stamps_ns[has_value])
    step_ns = int(gaps_ns.min())
    rows_apart = np.diff(np.flatnonzero(has_value))
    is_regular = not (gaps_ns % step_ns).any() and (gaps_ns == step_ns).mean() > 0.5
    is_short = step_ns <= HOUR.value or rows_apart.min() == 2
    return step_ns if is_regular and is_short and rows_apart.min() > 1 else None


def lengths_at_step_change(stamps: pd.DatetimeIndex) -> tuple[np.ndarray | None, list[str]]:
    """Each row's seconds, if a stretch of hours or half-hours gives way to one of shorter steps, and a remark."""
    gaps_s = np.diff(nanoseconds(stamps)) / 1e9
    if len(gaps_s) < 2 * _MIN_VALUES_IN_PATTERN:
        return None, []
    short_s = gaps_s.min()
    change = int(gaps_s.argmin())
    before, after = gaps_s[:change], gaps_s[change:]
    if min(len(before), len(after)) < _MIN_VALUES_IN_PATTERN or before.min() not in (1800, 3600):
        return None, []
    long_s = before.min()
    keeps_steps = not (before % long_s).any() and not (gaps_s % short_s).any()
    if not (keeps_steps and (before == long_s).mean() > 0.9 and (after == short_s).mean() > 0.9):
        return None, []
    remark = f"its step changes from {long_s / 60:g} to {short_s / 60:g} minutes at {stamps[change]}."
    return np.where(np.arange(len(stamps)) < change, long_s, short_s), [f"{remark} Earlier values hold for their step."]


def gap_remarks(frame: pd.DataFrame, fill: Fill | None) -> list[str]:
    is_gap = frame.isna()
    counts = is_gap.sum()
    if not counts.any():
        return []
    by_column = [f"{count:,} in {name!r}" for name, count in counts[counts > 0].items()]
    if len(by_column) > _MAX_COLUMNS_LISTED:
        by_column = [*by_column[:_MAX_COLUMNS_LISTED], "…"]
    if fill is None:
        advice = "Give fill='interpolate', 'previous' or 'zero' to fill them."
    else:
        advice = f"fill={fill!r} has no value to go by at the ends."
    return [
        f"{counts.sum():,} missing value(s) in {len(frame):,} steps stay NaN ({', '.join(by_column)}), "
        f"the first at {is_gap.any(axis=1).idxmax()}. {advice}"
    ]
