"""The limits of batteries, as the diagnosis lists them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from gridstore.opf.diagnosis import limit as words
from gridstore.opf.diagnosis.limit import Limit, Stage
from gridstore.opf.diagnosis.scope import (
    POWER_WEIGHT,
    Scope,
    column_of,
    own_limit,
    sides_of,
)
from gridstore.solvers.elastic import Side
from gridstore.storage import Battery

# Dear, or the battery would be blamed for every shortfall.
END_LEVEL_WEIGHT = 200 * POWER_WEIGHT
LEVEL_WEIGHT = 1.5 * END_LEVEL_WEIGHT


def battery_levels(scope: Scope) -> Iterator[Limit]:
    per_mwh = 1 / scope.unit_mw / float(scope.case.step_h.min())

    def limit(side: Side, column: str, t: int, weight: float, rule: str, reach_mwh: float = math.inf) -> Limit:
        describe = partial(words.against, "the level", "MWh", rule)
        numbers = weight * per_mwh, scope.tolerance_mw, reach_mwh
        return Limit(side, "level", element, column, t, Stage.GRID, *numbers, describe, store.node)

    for store, block in zip(scope.case.stores, scope.operation.stores, strict=True):
        element, last = scope.element("storage", store.row), block.steps.last()
        # A battery that is being sized has rows for its levels as well as bounds.
        for name in ("e_mwh", "level_limit", "level_floor"):
            for t, item in (block.component(name) or {}).items():
                for side in sides_of(item):
                    if name == "e_mwh" and item.fixed:
                        yield limit(side, "", t, END_LEVEL_WEIGHT, "the level that it has to reach by then")
                    else:
                        bound = Side(item, -1) if name == "level_floor" else side
                        column = column_of(bound, "e_mwh")
                        yield limit(side, column, t, LEVEL_WEIGHT, f"its {column}")
        if block.component("end_level") is not None:
            is_cyclic = store.battery.terminal == "cyclic"
            column = "terminal" if is_cyclic else "terminal_soc_percent"
            rule = 'its start, to which terminal = "cyclic" returns it' if is_cyclic else f"its {column}"
            for side in sides_of(block.end_level):
                yield limit(side, column, last, END_LEVEL_WEIGHT, rule, _end_room_mwh(store.battery, side))


def _end_room_mwh(battery: Battery, side: Side) -> float:
    """How much higher or lower a battery could end without its terminal condition."""
    percent = battery.soc_percent if battery.terminal == "cyclic" else battery.terminal_soc_percent
    if percent is None:
        return battery.max_e_mwh - battery.min_e_mwh
    level_mwh = battery.level_mwh(percent)
    return battery.max_e_mwh - level_mwh if side.sign > 0 else level_mwh - battery.min_e_mwh


def fixed_battery_powers(scope: Scope) -> Iterator[Limit]:
    """Those that the user fixed. A battery that follows a given schedule has no energy balance."""
    for block in scope.operation.stores:
        for name in ("charge_mw", "discharge_mw", "q_mvar") if block.balance.active else ():
            for t, power in (block.component(name) or {}).items():
                if power.fixed:
                    yield from (own_limit(side, scope.unit_mw, t) for side in sides_of(power))
