"""The levels and powers that batteries and ramped units cannot reach, whatever the network does.

It follows the range that each can be in from step to step, so it needs no solver and suits a horizon of any length.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridstore.errors import InfeasibleError
from gridstore.network.case import Case
from gridstore.network.stores import Store
from gridstore.opf.diagnosis.limit import Element, number
from gridstore.opf.diagnosis.message import violations_frame
from gridstore.opf.diagnosis.scope import TOLERANCE_PU
from gridstore.storage.balance import coefficients
from gridstore.timeseries.axis import format_time


class _Miss(NamedTuple):
    element: Element
    step: int
    kind: str
    column: str
    amount: float
    unit: str
    words: str
    advice: str


def unreachable_error(case: Case) -> InfeasibleError:
    """The error for a case that has no solution even without its network. It names each element's first miss."""
    tolerance = TOLERANCE_PU * case.base_mw
    by_element = [_level_misses(case, store) for store in case.stores]
    ramped = np.flatnonzero(np.isfinite(case.units.ramp_mw_per_h).any(axis=0))
    by_element += [_ramp_misses(case, unit) for unit in ramped.tolist()]
    firsts = [next((miss for miss in misses if miss.amount > tolerance), None) for misses in by_element]
    found = [miss for miss in firsts if miss is not None]
    lines = ["No operation within the limits was found."]
    if not found:
        lines.append("Even without the network, the batteries cannot keep their levels and terminal conditions.")
        return InfeasibleError("\n".join(lines))

    lines.append("Even without the network, this would have to give way:")
    lines += [f"  - {miss.element.label} at {format_time(case.times[miss.step])}: {miss.words}" for miss in found]
    lines.append("What to try:")
    lines += [f"  - {miss.advice}" for miss in found]
    rows = []
    for element, step, kind, column, amount, unit, _, _ in found:
        rows.append((None, case.times[step], element.table, element.key, kind, amount, unit, column, element.name))
    return InfeasibleError("\n".join(lines), violations_frame(rows, remedies=[]))


def _level_misses(case: Case, store: Store) -> Iterator[_Miss]:
    battery, limits = store.battery, store.limits
    element = Element.of(case.grid.tables["storage"], store.row)

    is_cut = battery.sn_mva in np.abs(battery.p_range_mw)
    power_columns = "sn_mva, min_p_mw and max_p_mw" if is_cut else "min_p_mw and max_p_mw"

    def misses(t: int, floor_mwh: float, ceiling_mwh: float, columns: tuple[str, str]) -> Iterator[_Miss]:
        sides = ("below", floor_mwh - high_mwh, "lower"), ("above", low_mwh - ceiling_mwh, "raise")
        for column, (beyond, amount, way) in zip(columns, sides, strict=True):
            if amount > 0:
                words = f"the level would be {number(amount)} MWh {beyond} its {column}"
                advice = f"{way} {column} of {element.label}, or widen its {power_columns}"
                yield _Miss(element, t, "level", column, amount, "MWh", words, advice)

    low_mwh, high_mwh = battery.min_e_mwh, battery.max_e_mwh
    if battery.soc_percent is not None:
        low_mwh = high_mwh = battery.level_mwh(battery.soc_percent)
    kept, stored, drained = coefficients(battery, case.step_h)
    least_mwh, most_mwh = (p_mw * np.where(p_mw > 0, stored, drained) for p_mw in (limits.min_p_mw, limits.max_p_mw))
    for t in range(len(case.times)):
        low_mwh, high_mwh = kept[t] * low_mwh + least_mwh[t], kept[t] * high_mwh + most_mwh[t]
        yield from misses(t, limits.min_e_mwh[t], limits.max_e_mwh[t], ("min_e_mwh", "max_e_mwh"))
        low_mwh, high_mwh = max(low_mwh, limits.min_e_mwh[t]), min(high_mwh, limits.max_e_mwh[t])

    # A cyclic battery has to return to its soc_percent.
    column = {"cyclic": "soc_percent", "target": "terminal_soc_percent"}.get(battery.terminal)
    if column is not None and getattr(battery, column) is not None:
        goal_mwh = battery.level_mwh(getattr(battery, column))
        advice = f'let {element.label} end at another level, with terminal = "free" or "soft_target"'
        for miss in misses(len(case.times) - 1, goal_mwh, goal_mwh, (column, column)):
            yield miss._replace(advice=advice)


def _ramp_misses(case: Case, unit: int) -> Iterator[_Miss]:
    units = case.units
    element = Element.of(case.grid.tables[units.table[unit]], units.row[unit])
    min_mw, max_mw = units.p_min_mw[:, unit].tolist(), units.p_max_mw[:, unit].tolist()
    changes_mw = (units.ramp_mw_per_h[1:, unit] * case.step_h[:-1]).tolist()
    low_mw, high_mw = min_mw[0], max_mw[0]
    for t, change_mw in enumerate(changes_mw, 1):
        low_mw, high_mw = max(low_mw - change_mw, min_mw[t]), min(high_mw + change_mw, max_mw[t])
        if low_mw > high_mw:
            amount = low_mw - high_mw
            words = f"its limits on P change its power by {number(amount)} MW more than its ramp_mw_per_h allows"
            yield _Miss(
                element, t, "ramp", "ramp_mw_per_h", amount, "MW", words, f"raise ramp_mw_per_h of {element.label}"
            )
