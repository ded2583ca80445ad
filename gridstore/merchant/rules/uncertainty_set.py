"""The errors that rules react to, and the box of errors within which the rules keep the plant's limits.

An error is one series' deviation from its mean in one period. Errors are numbered j = series · periods + period.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridstore.merchant.plant import Plant
from gridstore.merchant.rules.day_scenarios import DayScenarios, require_day_ahead

NEGLIGIBLE = 1e-9
WIND = -1  # the wind's place among the series


class Box(NamedTuple):
    """How far each error may fall below 0 and rise above it."""

    fall: np.ndarray
    rise: np.ndarray

    @property
    def width(self) -> np.ndarray:
        return self.fall + self.rise


@dataclass(frozen=True)
class Errors:
    """A day's errors, each counted in half widths of its box, so that a gain is in MW and the programme well scaled.

    Attributes:
        expected: The series' means, as series × period.
        unit: What an error of 1 stands for, in MW or in price per MWh, for each error.
        values: The errors in each scenario, as error × scenario.
        box: The errors for which the battery and the connection must keep their limits.
        wind_box: The errors for which the wind rule must keep within the available wind.
        visible: Whether a period's rules may react to an error, as period × error.
        updates: As `Rules.updates`.
    """

    expected: np.ndarray
    unit: np.ndarray
    values: np.ndarray
    box: Box
    wind_box: Box
    visible: np.ndarray
    updates: np.ndarray

    @classmethod
    def of(cls, day: DayScenarios, plant: Plant, visible: np.ndarray, band: float, wide_wind_box: bool) -> Errors:
        """`visible` comes from `visible_errors`. Rules also ignore each error on which all scenarios agree."""
        series = np.array(list(day.series.values()))
        expected = series @ day.probabilities
        deviations = series - expected[..., None]

        covariance = (deviations * day.probabilities) @ deviations.transpose(0, 2, 1)  # series × period × period
        std = np.sqrt(np.einsum("ktt->kt", covariance))
        varies = std > NEGLIGIBLE
        inverse_variance = varies / np.where(varies, std, 1) ** 2
        regression_slopes = covariance * inverse_variance[..., None]

        # A box in proportion to a mean near 0 would put no limit on the gains.
        half_width = band * np.maximum(np.abs(expected), std)
        fall, rise = half_width.copy(), half_width.copy()
        fall[WIND] = np.minimum(half_width[WIND], expected[WIND])
        rise[WIND] = np.clip(plant.wind_mw - expected[WIND], 0, half_width[WIND])

        unit = np.where(half_width > NEGLIGIBLE, half_width, 1).ravel()
        values = deviations.reshape(len(unit), -1) / unit[:, None]
        box = Box(fall.ravel() / unit, rise.ravel() / unit)
        around_all_scenarios = Box(np.maximum(box.fall, -values.min(axis=1)), np.maximum(box.rise, values.max(axis=1)))
        return cls(
            expected=expected,
            unit=unit,
            values=values,
            box=box,
            wind_box=around_all_scenarios if wide_wind_box else box,
            visible=visible & varies.ravel(),
            updates=regression_slopes,
        )

    @property
    def period_count(self) -> int:
        return self.expected.shape[1]

    def wind_error(self, period: int) -> int:
        """The number j of the wind's error in that period."""
        return len(self.unit) - self.period_count + period


def visible_errors(day: DayScenarios, memory_h: float | None, full_matrices: bool) -> np.ndarray:
    """Whether an error is known in a period and lies within the rules' memory, as period × error."""
    starts_h = np.cumsum(day.period_h) - day.period_h
    age_h = starts_h[:, None] - starts_h  # negative for an error in a later period
    reach_h = np.inf if memory_h is None else memory_h + NEGLIGIBLE
    in_memory = np.abs(age_h) <= reach_h
    live_prices = require_day_ahead(day.settlement).live_imbalance_prices

    def of_series(column: str) -> np.ndarray:
        if full_matrices or column == "price":
            return in_memory
        if column == "wind_mw" or live_prices:
            return in_memory & (age_h >= 0)
        return in_memory & (age_h > 0)

    return np.hstack([of_series(column) for column in day.series])
