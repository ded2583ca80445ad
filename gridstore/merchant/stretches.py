"""The best schedule of a long market, with binary switches only in short stretches that are solved one by one.

At negative prices the linear optimum burns energy by charging and discharging at once. Forbidding that in one model of
a year takes HiGHS many minutes, though the change reaches only hours. So each stretch around such steps is solved by
itself, twice. With its first and last levels held, it fits into the rest. With those levels free but priced at the
linear optimum's duals, it bounds what any schedule could gain by moving them. If the two agree, the whole is optimal.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyomo.environ as pyo

from gridstore.errors import InfeasibleError
from gridstore.merchant.foresight import ForesightModel, Schedule, Terms
from gridstore.merchant.model import MIP_GAP, solved_values
from gridstore.merchant.plant import with_free_end_level
from gridstore.solvers.compile import paused_gc
from gridstore.storage import coefficients

MOST_STEPS_AT_ONCE = 1000
FIRST_MARGIN_H = 12.0  # on each side of a step that needs a switch; it doubles where that is too little
GAPS_PER_STRETCH = 2  # the bound's own, and that between the bound and the held solution


def best_schedule(whole: ForesightModel) -> Schedule:
    """The optimum in which no step charges and discharges at once."""
    with paused_gc():
        if len(whole.step_h) > MOST_STEPS_AT_ONCE and (schedule := _in_stretches(whole)):
            return schedule
        whole.solve()
    return whole.schedule()


def _in_stretches(whole: ForesightModel) -> Schedule | None:
    """None if a stretch grows to the whole market."""
    whole.optimum()
    schedule = whole.schedule()
    margins_h = dict.fromkeys(sorted(whole.overlapping_steps()), FIRST_MARGIN_H)
    if not margins_h:
        return schedule
    solver = _StretchSolver(whole, len(_stretches(whole.terms, margins_h)))
    solved: dict[range, Schedule | None] = {}
    while True:
        stretches = _stretches(whole.terms, margins_h)
        if len(stretches[0]) == len(whole.step_h):
            return None
        solved = {steps: solved.get(steps) or solver.solve(steps) for steps in stretches}
        parts = {steps: part for steps, part in solved.items() if part}
        if len(parts) == len(stretches):
            return _patched(schedule, parts.items())
        for steps in solved.keys() - parts.keys():
            margins_h |= {step: 2 * margin_h for step, margin_h in margins_h.items() if step in steps}


def _stretches(terms: Terms, margins_h: dict[int, float]) -> list[range]:
    """The steps within each given step's margin, widened to whole periods and joined where they meet."""
    count = len(terms.step_h)
    starts_periods = (np.diff(terms.bid_period) > 0) & (np.diff(terms.imbalance_period) > 0)
    cuts = np.concatenate([[0], np.flatnonzero(starts_periods) + 1, [count]])
    is_inside = np.zeros(count, dtype=int)
    for step, margin_h in margins_h.items():
        margin = round(margin_h / terms.step_h[0])
        first = cuts[np.searchsorted(cuts, max(step - margin, 0), side="right") - 1]
        stop = cuts[np.searchsorted(cuts, min(step + margin + 1, count))]
        is_inside[first:stop] = 1
    edges = np.flatnonzero(np.diff(is_inside, prepend=0, append=0)).tolist()
    return [range(first, stop) for first, stop in zip(edges[::2], edges[1::2], strict=True)]


def _patched(schedule: Schedule, parts: Iterable[tuple[range, Schedule]]) -> Schedule:
    for steps, part in parts:
        for column, values in zip(schedule, part, strict=True):
            column[steps.start : steps.stop] = values
    return schedule


class _StretchSolver:
    """Solves stretches of a model that has just been solved as a linear programme."""

    def __init__(self, whole: ForesightModel, stretch_count: int) -> None:
        self._whole = whole
        block = whole.model.battery
        self._levels_mwh = solved_values(block.e_mwh)
        kept, _, _ = coefficients(whole.plant.battery, whole.step_h)
        self._start_value_per_mwh = kept * whole.session.duals(block.balance.values())
        # Together, the stretches keep to the gap that one model would.
        self._gap = MIP_GAP * max(abs(pyo.value(whole.model.revenue)), 1.0) / (GAPS_PER_STRETCH * stretch_count)

    def solve(self, steps: range) -> Schedule | None:
        """The stretch's best schedule between its levels, or None unless that is shown to suit the whole."""
        part = self._model_of(steps)
        part.solve()
        highest_revenue = pyo.value(part.model.revenue)
        if steps.start:
            part.model.battery.start_mwh.fix(self._levels_mwh.item(steps.start - 1))
        if steps.stop < len(self._levels_mwh):
            part.end_mwh.fix(self._levels_mwh.item(steps.stop - 1))
        try:
            part.solve()
        except InfeasibleError:
            return None
        return part.schedule() if pyo.value(part.model.revenue) >= highest_revenue - self._gap else None

    def _model_of(self, steps: range) -> ForesightModel:
        """The stretch, free to buy its first level from the steps before and to sell its last to those after."""
        whole = self._whole
        plant, is_last = whole.plant, steps.stop == len(self._levels_mwh)
        if not is_last:
            plant = with_free_end_level(plant)
        elif plant.battery.terminal == "cyclic":
            plant = plant.with_battery(terminal="target", terminal_soc_percent=plant.battery.soc_percent)
        options = {"mip_rel_gap": 0.0, "mip_abs_gap": self._gap}
        part = ForesightModel(plant, whole.terms.within(slice(steps.start, steps.stop)), options)
        block, whole_levels = part.model.battery, whole.model.battery.e_mwh
        for t, step in enumerate(steps):
            block.e_mwh[t].bounds = whole_levels[step].bounds
        if steps.start:
            block.start_mwh.unfix()
            block.start_mwh.bounds = whole_levels[steps.start - 1].bounds
            part.add_to_revenue(-self._start_value_per_mwh.item(steps.start) * block.start_mwh)
        if not is_last:
            part.add_to_revenue(self._start_value_per_mwh.item(steps.stop) * part.end_mwh)
        elif whole.draining_charge:
            part.charge_for_draining(*whole.draining_charge)
        return part
