"""A window's plan, as what it asks of each step once the batteries' true levels are known."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridstore.network.case import Case
from gridstore.network.stores import Store
from gridstore.opf.state import State
from gridstore.planning.deviation import Targets, shed_mw
from gridstore.storage import Battery, step
from gridstore.storage.balance import coefficients

FULL_RAMP_SHARE = 1 - 1e-4  # a unit that uses this share of its ramp is at its limit


def _power_between(store: Store, before_mwh: float, after_mwh: float, step_h: float) -> float:
    """The power that takes a battery from one level to another in a step, whatever its limits."""
    kept, stored, drained = coefficients(store.battery, step_h)
    gain_mwh = after_mwh - kept * before_mwh
    return gain_mwh / (stored if gain_mwh > 0 else drained)


def _power_range_mw(store: Store, t: int, e_mwh: float, step_h: float, rounding_mwh: float) -> tuple[float, float]:
    """The powers that keep a battery within its limits on power and level. The two cross if there are none."""
    limits = store.limits
    min_p_mw, max_p_mw = limits.min_p_mw[t], limits.max_p_mw[t]
    low_mw = max(_power_between(store, e_mwh, limits.min_e_mwh[t], step_h), min_p_mw)
    high_mw = min(_power_between(store, e_mwh, limits.max_e_mwh[t], step_h), max_p_mw)
    if (low_mw - high_mw) * step_h > rounding_mwh:
        return low_mw, high_mw
    return min(low_mw, max_p_mw), max(high_mw, min_p_mw)


def _safe_levels_mwh(store: Store, step_h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest level after each step from which a battery can still keep its later limits."""
    limits = store.limits
    kept, stored, drained = coefficients(store.battery, step_h)
    most_gain_mwh = limits.max_p_mw * np.where(limits.max_p_mw > 0, stored, drained)
    least_gain_mwh = limits.min_p_mw * np.where(limits.min_p_mw > 0, stored, drained)
    low_mwh, high_mwh = np.full(len(step_h), -np.inf), np.full(len(step_h), np.inf)
    for t in range(len(step_h) - 1, 0, -1):
        low_mwh[t - 1] = (max(low_mwh[t], limits.min_e_mwh[t]) - most_gain_mwh[t]) / kept[t]
        high_mwh[t - 1] = (min(high_mwh[t], limits.max_e_mwh[t]) - least_gain_mwh[t]) / kept[t]
    return low_mwh, high_mwh


class Schedule:
    """The `plan` that was made for the `expected` case, read against the `actual` one. With None the batteries idle.

    Attributes:
        start_mwh: The batteries' levels before the first step.
    """

    def __init__(self, actual: Case, expected: Case, plan: State | None, rounding_mwh: float) -> None:
        self._actual, self._expected, self._plan = actual, expected, plan
        self._rounding_mwh = rounding_mwh
        self._safe_mwh = [_safe_levels_mwh(store, expected.step_h) for store in expected.stores]
        if plan is None:
            steps = len(expected.times)
            self._p_mw, self._shed_mw = np.zeros((steps, len(actual.stores))), np.zeros(steps)
            self.start_mwh = np.array([_idle_start_mwh(store.battery) for store in actual.stores])
        else:
            self._p_mw, self._shed_mw = plan.p_mw[:, len(actual.units.row) :], shed_mw(expected, plan)
            self.start_mwh = plan.e_mwh[0]
        if expected.before is not None:
            self.start_mwh = expected.before.e_mwh

    def targets(self, t: int, e_mwh: np.ndarray) -> Targets:
        """The planned powers of one step, cut to what the batteries' own limits allow from these levels."""
        hours = float(self._actual.step_h[t])
        p_mw, min_p_mw, max_p_mw = np.zeros((3, 1, len(e_mwh)))
        for at, store in enumerate(self._actual.stores):
            low_mw, high_mw = _power_range_mw(store, t, e_mwh[at], hours, self._rounding_mwh)
            safe_low_mw, safe_high_mw = (_power_between(store, e_mwh[at], mwh[t], hours) for mwh in self._safe_mwh[at])
            safe_mw = min(max(self._p_mw[t, at], safe_low_mw), safe_high_mw)
            p_mw[0, at] = min(max(safe_mw, low_mw), high_mw)
            min_p_mw[0, at], max_p_mw[0, at] = low_mw, high_mw
        return Targets(p_mw, min_p_mw, max_p_mw, self._shed_mw[t : t + 1])

    def levels_after(self, t: int, e_mwh: np.ndarray, p_mw: np.ndarray) -> np.ndarray:
        hours = float(self._actual.step_h[t])
        parts = zip(self._actual.stores, e_mwh.tolist(), p_mw.tolist(), strict=True)
        return np.array([step(store.battery, level_mwh, power_mw, hours)[1] for store, level_mwh, power_mw in parts])

    def all_targets(self, e_mwh: np.ndarray) -> Targets:
        """The targets of all steps, if the batteries meet each of them."""
        by_step = []
        for t in range(len(self._actual.times)):
            by_step.append(self.targets(t, e_mwh))
            e_mwh = self.levels_after(t, e_mwh, by_step[-1].p_mw[0])
        return Targets(*map(np.concatenate, zip(*by_step, strict=True)))

    def ramping_ahead(self, t: int, case: Case) -> Case | None:
        """Step t's case in which no unit is behind a plan that next ramps it at its full rate. None if none does."""
        if self._plan is None or t + 1 == len(self._expected.times):
            return None
        units = case.units
        planned_mw, next_mw = self._plan.p_mw[t : t + 2, : len(units.row)]
        full_ramp_mw = FULL_RAMP_SHARE * self._expected.units.ramp_mw_per_h[t + 1] * self._expected.step_h[t]
        rises, falls = next_mw - planned_mw > full_ramp_mw, planned_mw - next_mw > full_ramp_mw
        if not (rises | falls).any():
            return None
        if case.before is not None:
            reach_mw = units.ramp_mw_per_h * case.before.step_h
            planned_mw = np.clip(planned_mw, case.before.p_mw - reach_mw, case.before.p_mw + reach_mw)
        nearest_mw = np.clip(planned_mw, units.p_min_mw, units.p_max_mw)
        p_min_mw, p_max_mw = np.where(rises, nearest_mw, units.p_min_mw), np.where(falls, nearest_mw, units.p_max_mw)
        return replace(case, units=replace(units, p_min_mw=p_min_mw, p_max_mw=p_max_mw))


def _idle_start_mwh(battery: Battery) -> float:
    return battery.min_e_mwh if battery.soc_percent is None else battery.level_mwh(battery.soc_percent)
