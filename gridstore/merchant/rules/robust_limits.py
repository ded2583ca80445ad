"""The rules' gains as variables, and the constraints that keep the plant's limits for every error in the box.

Throughout, t is a bidding period and j an error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression

from gridstore.aliases import Expression
from gridstore.merchant.model import solved_values
from gridstore.merchant.plant import Plant
from gridstore.merchant.rules.uncertainty_set import NEGLIGIBLE, WIND, Box, Errors
from gridstore.storage import coefficients


def weighted_sum(factors: np.ndarray, variables: Sequence[VarData]) -> LinearExpression:
    """Σ factor · variable, without the terms whose factor is negligible."""
    used = np.flatnonzero(np.abs(factors) > NEGLIGIBLE).tolist()
    return LinearExpression(constant=0, linear_coefs=factors[used].tolist(), linear_vars=[variables[i] for i in used])


def true_pairs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The (row, column) of each true entry, row by row, as an index for Pyomo."""
    return [(row, column) for row, column in np.argwhere(mask).tolist()]


class WorstCase(NamedTuple):
    """The most that a quantity can fall below its nominal value, and rise above it."""

    fall: LinearExpression
    rise: LinearExpression


class Gain:
    """How a quantity in each period responds to each error: `gain[t, j] = plus[t, j] − minus[t, j]`.

    The two parts are the multipliers of the box's faces in the dual of the worst case. They exist where `pattern`
    (period × error) is true. Elsewhere, and before the first period, the gain is 0.
    """

    def __init__(self, model: pyo.Block, name: str, pattern: np.ndarray) -> None:
        self.pattern = pattern
        self.pairs = true_pairs(pattern)
        self.plus = pyo.Var(self.pairs, bounds=(0, None), initialize=0.0)
        self.minus = pyo.Var(self.pairs, bounds=(0, None), initialize=0.0)
        model.add_component(f"{name}_plus", self.plus)
        model.add_component(f"{name}_minus", self.minus)

    def __getitem__(self, pair: tuple[int, int]) -> Expression:
        if pair[0] >= 0 and self.pattern[pair]:
            return self.plus[pair] - self.minus[pair]
        return 0.0

    def worst_case(self, t: int, box: Box, without_error: int | None = None) -> WorstCase:
        """fall = Σ_j (box.fall · plus + box.rise · minus),  rise = Σ_j (box.rise · plus + box.fall · minus)"""
        errors = [j for j in np.flatnonzero(self.pattern[t]).tolist() if j != without_error]
        parts = [self.plus[t, j] for j in errors] + [self.minus[t, j] for j in errors]
        fall, rise = box.fall[errors], box.rise[errors]
        return WorstCase(
            fall=weighted_sum(np.concatenate([fall, rise]), parts),
            rise=weighted_sum(np.concatenate([rise, fall]), parts),
        )

    def solved(self) -> np.ndarray:
        """The optimal gains, as period × error."""
        gains = np.zeros(self.pattern.shape)
        gains[self.pattern] = solved_values(self.plus) - solved_values(self.minus)
        return gains


@dataclass(frozen=True)
class Gains:
    """The gains of the three rules, and those of the export and the battery's level, which follow from them."""

    wind: Gain
    charge: Gain
    discharge: Gain
    export: Gain
    level: Gain


def add_gains(model: pyo.Block, plant: Plant, period_h: np.ndarray, errors: Errors) -> Gains:
    """Add the gains, and tie them together for each error as the powers themselves are tied:

    export[t] = wind[t] − charge[t] + discharge[t]
    level[t] = kept · level[t − 1] + stored · charge[t] − drained · discharge[t]
    """
    # The wind rule follows the present wind even where the scenarios agree on it.
    present_wind = np.eye(errors.period_count, len(errors.unit), k=errors.wind_error(0), dtype=bool)
    wind_pattern = errors.visible | (present_wind & (errors.box.width > 0))
    wind = Gain(model, "wind", wind_pattern)
    export = Gain(model, "export", wind_pattern)
    # Without a battery these gains could only be 0, and leaving them out more than halves the programme.
    battery_pattern = errors.visible & (plant.battery.p_range_mw != (0, 0))
    charge = Gain(model, "charge", battery_pattern)
    discharge = Gain(model, "discharge", battery_pattern)
    # The level carries every error that the battery has reacted to so far.
    level = Gain(model, "level", np.logical_or.accumulate(battery_pattern))

    kept, stored, drained = (part.tolist() for part in coefficients(plant.battery, period_h))
    model.export_gain = pyo.Constraint(
        export.pairs, rule=lambda _, t, j: export[t, j] == wind[t, j] - charge[t, j] + discharge[t, j]
    )
    model.level_gain = pyo.Constraint(
        level.pairs,
        rule=lambda _, t, j: (
            level[t, j] == kept[t] * level[t - 1, j] + stored[t] * charge[t, j] - drained[t] * discharge[t, j]
        ),
    )
    return Gains(wind=wind, charge=charge, discharge=discharge, export=export, level=level)


def add_robust_limits(model: pyo.Block, plant: Plant, errors: Errors, gains: Gains) -> None:
    """low ≤ nominal − largest fall, and nominal + largest rise ≤ high, for every limit of the plant."""
    battery = model.battery
    model.robust = pyo.ConstraintList()
    for t in range(errors.period_count):
        for gain, nominal, (low, high) in (
            (gains.charge, battery.charge_mw[t], battery.charge_mw[t].bounds),
            (gains.discharge, battery.discharge_mw[t], battery.discharge_mw[t].bounds),
            (gains.level, battery.e_mwh[t], battery.e_mwh[t].bounds),
            (gains.export, model.export_mw[t], (-plant.import_mw, plant.grid_mw)),
        ):
            worst = gain.worst_case(t, errors.box)
            model.robust.add(nominal - worst.fall >= low)
            if high is not None:
                model.robust.add(nominal + worst.rise <= high)
        _add_wind_limits(model, errors, gains.wind, t)


def _add_wind_limits(model: pyo.Block, errors: Errors, gain: Gain, t: int) -> None:
    """0 ≤ wind used ≤ wind available in period t, for every error in the wind's box."""
    box = errors.wind_box
    model.robust.add(model.wind_mw[t] - gain.worst_case(t, box).fall >= 0)
    # The upper limit moves with the present wind's error, so take that error's two ends in turn.
    present = errors.wind_error(t)
    rise_from_others = gain.worst_case(t, box, without_error=present).rise
    for error in (-float(box.fall[present]), float(box.rise[present])):
        available_mw = float(errors.expected[WIND, t] + errors.unit[present] * error)
        model.robust.add(model.wind_mw[t] + rise_from_others + error * gain[t, present] <= available_mw)
