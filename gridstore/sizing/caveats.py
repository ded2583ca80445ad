"""Warnings for sizes that are optimal as asked, but likely to mislead."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from gridstore.errors import GridstoreWarning
from gridstore.network.case import Case
from gridstore.network.stores import Store
from gridstore.opf.relief import relieving_steps
from gridstore.opf.state import State
from gridstore.planning.outcomes import Outcomes
from gridstore.scenarios.sets import ScenarioSet, is_reduced
from gridstore.sizing.candidates import Candidates
from gridstore.storage import Battery
from gridstore.storage.balance import coefficients

NOTABLE_EXCESS_SHARE = 0.05  # of the capacity
ROUNDING_SHARE = 0.01  # of the capacity: a battery this near to full or empty counts as that


class ReducedScenariosWarning(GridstoreWarning):
    """The sizes were chosen on scenarios that `ScenarioSet.reduce` kept."""


class PinnedLevelWarning(GridstoreWarning):
    """A battery is larger than it would be with a free starting level."""


def warn_of_reduction(scenarios: ScenarioSet | None) -> None:
    if scenarios is not None and is_reduced(scenarios):
        warnings.warn(
            f"The sizes are chosen on {len(scenarios)} scenario(s) from a reduced set. Reduction keeps typical "
            "scenarios and drops the extreme ones, in which a battery earns most or the grid needs it, so the battery "
            "may come out far too small. Size on consecutive hours or on the whole set, or try the plan on the whole "
            "set with plan.evaluate.",
            ReducedScenariosWarning,
            stacklevel=3,
        )


def warn_of_pinned_levels(candidates: Candidates, sizes: np.ndarray, operation: Outcomes) -> None:
    """Name each battery whose starting level enlarges it. This reads the solved schedules, and solves nothing."""
    largest_mwh, price_per_mwh = candidates.largest[:, 1], candidates.price_per_year[:, 1]
    capacity_mwh = sizes[:, 1]
    # A capacity that is free of cost, or at its cap, need not shrink when less would do.
    was_chosen = (capacity_mwh > 0) & (capacity_mwh < (1 - ROUNDING_SHARE) * largest_mwh) & (price_per_mwh > 0)
    pinned = [at for at, store in enumerate(candidates.stores) if was_chosen[at] and _is_pinned(store.battery)]
    if not pinned:
        return

    uses: dict[int, list[_Use]] = {at: [] for at in pinned}
    for scenario, state in enumerate(operation.states):
        case = operation.inputs.case(scenario)
        relieves = relieving_steps(case, state)
        for at in pinned:
            uses[at].append(_use(case, state, candidates.stores[at], relieves))

    for at in pinned:
        store = candidates.stores[at]
        enough_mwh = _enough_mwh(store.battery, uses[at], candidates.min_duration_h)
        excess_mwh = capacity_mwh[at] - enough_mwh
        if excess_mwh > NOTABLE_EXCESS_SHARE * capacity_mwh[at]:
            remedy = "soc_percent=None" + ("" if store.battery.terminal == "cyclic" else " with terminal='cyclic'")
            storage = operation.inputs.setup.grid.tables["storage"].named_label(store.row)
            warnings.warn(
                f"{storage} must start and end at {store.battery.soc_percent:g} %, which enlarges it by "
                f"about {_rounded(excess_mwh, 2)} MWh, to {_rounded(capacity_mwh[at], 3)} MWh. "
                f"{remedy} frees the starting level.",
                PinnedLevelWarning,
                stacklevel=3,
            )


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):,g}"


def _is_pinned(battery: Battery) -> bool:
    """Whether it returns to a given level. One that may end elsewhere has no free counterpart to compare with."""
    if battery.soc_percent is None:
        return False
    is_target = battery.terminal == "target" and battery.terminal_soc_percent == battery.soc_percent
    return battery.terminal == "cyclic" or is_target


class _Need(NamedTuple):
    """The range of levels and the power rating that some work takes, if the battery may start at any level."""

    range_mwh: float
    p_mw: float


class _Use(NamedTuple):
    """What a battery does in one scenario.

    Attributes:
        schedule: What its whole schedule takes.
        relief: What the steps take in which it keeps the grid within a limit.
        is_cramped: Whether those steps alone take all the room between the starting level and full, or empty.
    """

    schedule: _Need
    relief: _Need
    is_cramped: bool


def _enough_mwh(battery: Battery, uses: list[_Use], min_duration_h: float | None) -> float:
    """About the capacity that would do with a free starting level.

    The same schedules fit wherever their range does. But if the grid's limits have forced the size, the schedules
    also trade with room that would not pay for itself, and only the steps that relieve the grid count.
    """
    is_forced = any(use.is_cramped for use in uses)
    range_mwh, p_mw = np.max([use.relief if is_forced else use.schedule for use in uses], axis=0)
    usable_share = 1 - battery.min_e_mwh / battery.max_e_mwh
    return float(max(range_mwh / usable_share if usable_share else np.inf, (min_duration_h or 0) * p_mw))


def _use(case: Case, state: State, candidate: Store, relieves: np.ndarray) -> _Use:
    """`case` has the candidate at its chosen size."""
    at = [store.label for store in case.stores].index(candidate.label)
    battery = case.stores[at].battery
    level_mwh = state.e_mwh[:, at]
    p_mw = state.p_mw[:, len(case.units.row) + at]
    low_mw, high_mw = battery.p_range_mw

    # The least that each step adds to the level, and the least that it takes. A step that gives no relief may go the
    # other way at full power. Wind that is still curtailed counts as surplus, since a freer battery might take it.
    _, stored, drained = coefficients(battery, case.step_h)
    surplus_mw = p_mw + _curtailed_wind_mw(case, state)
    must_charge, must_discharge = relieves & (p_mw > 0), relieves & (p_mw < 0)
    rise_mwh = np.where(must_charge, stored * surplus_mw, drained * low_mw)
    fall_mwh = np.where(must_discharge, -drained * p_mw, -stored * high_mw)

    rounding_mwh = ROUNDING_SHARE * battery.max_e_mwh
    above_mwh, below_mwh = battery.max_e_mwh - level_mwh[0], level_mwh[0] - battery.min_e_mwh
    # A rise at the start and a fall at the end need room above the starting level; the other two need it below.
    forced_above_mwh = max(rise_mwh.cumsum().max(), fall_mwh[::-1].cumsum().max())
    forced_below_mwh = max(fall_mwh.cumsum().max(), rise_mwh[::-1].cumsum().max())
    is_cramped = any(
        forced_mwh > rounding_mwh and forced_mwh > room_mwh - rounding_mwh
        for forced_mwh, room_mwh in ((forced_above_mwh, above_mwh), (forced_below_mwh, below_mwh))
    )
    relief_range_mwh = max(_largest_run(rise_mwh), _largest_run(fall_mwh))
    return _Use(
        schedule=_Need(float(np.ptp(level_mwh)), _rating_mw(case, battery, p_mw)),
        relief=_Need(relief_range_mwh, _rating_mw(case, battery, p_mw[relieves])),
        is_cramped=is_cramped,
    )


def _curtailed_wind_mw(case: Case, state: State) -> np.ndarray:
    units = case.units
    farms = np.flatnonzero((units.table == "sgen") & ~np.isnan(units.reduction_cost_per_mwh))
    return np.asarray((units.p_max_mw[:, farms] - state.p_mw[:, farms]).sum(axis=1))


def _largest_run(changes: np.ndarray) -> float:
    """The largest sum of consecutive changes. They may wrap around, as a cyclic schedule does."""
    totals = np.r_[0, changes, changes].cumsum()
    return float((totals - np.minimum.accumulate(totals)).max())


def _rating_mw(case: Case, battery: Battery, p_mw: np.ndarray) -> float:
    """The `max_p_mw` that these powers take. A converter that also gives reactive power may need all that it has."""
    if case.settings.reactive and any(battery.q_range_mvar):
        return battery.max_p_mw
    low_mw, high_mw = battery.p_range_mw
    charging_share = p_mw.max(initial=0) / high_mw if high_mw else 0.0
    discharging_share = p_mw.min(initial=0) / low_mw if low_mw else 0.0
    return float(battery.max_p_mw * max(charging_share, discharging_share))
