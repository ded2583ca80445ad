"""Which limits a solution stands at."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.network.case import Case
from gridstore.network.dclines import is_reversed
from gridstore.network.units import dcline_links
from gridstore.opf.state import State, angle_differences_rad, carried_mva, flows_mva

BINDING_TOLERANCE = 1e-5  # in pu and rad, as a share of a branch's limit, or as a share of the case's base power

Elements = Sequence[tuple[str, Label]]


class _Reached(NamedTuple):
    """For elements given as (table, index), whether they stand at the limit in that column (step × element)."""

    elements: Elements
    limit: str
    flags: np.ndarray


def binding_limits(case: Case, state: State) -> pd.DataFrame:
    """Branches first, then buses, batteries and units; within each limit, the most frequent first."""
    rows = []
    for limits_of in (_branches, _buses, _batteries, _units, _dclines):
        for elements, limit, flags in limits_of(case, state):
            step_counts = np.atleast_1d(flags.sum(axis=0))
            for at in np.argsort(-step_counts, kind="stable"):
                if step_counts[at]:
                    table, index = elements[at]
                    rows.append((table, index, limit, int(step_counts[at])))
    return pd.DataFrame(rows, columns=["element", "index", "limit", "steps"])


def _max_and_min(
    elements: Elements, quantity: str, x: np.ndarray, low: np.ndarray, high: np.ndarray, tolerance: float
) -> Iterator[_Reached]:
    """A value that is held by equal limits counts as reaching neither."""
    free = high - low > 2 * tolerance
    yield _Reached(elements, f"max_{quantity}", free & (x >= high - tolerance))
    yield _Reached(elements, f"min_{quantity}", free & (x <= low + tolerance))


def _branches(case: Case, state: State) -> Iterator[_Reached]:
    grid, limits = case.grid, case.branch
    branches = [grid.branch_element(at) for at in range(len(grid.branches.row))]
    loading = carried_mva(case, state, flows_mva(case, state)) / limits.max_mva
    yield _Reached(branches, "max_loading_percent", (loading >= 1 - BINDING_TOLERANCE).any(axis=2))
    angle_rad = angle_differences_rad(case, state)
    low, high = limits.min_angle_rad, limits.max_angle_rad
    yield from _max_and_min(branches, "angle_degree", angle_rad, low, high, BINDING_TOLERANCE)


def _buses(case: Case, state: State) -> Iterator[_Reached]:
    if case.settings.reactive:
        buses = [("bus", label) for label in case.grid.labels]
        limits = case.voltage
        yield from _max_and_min(buses, "vm_pu", state.vm_pu, limits.min_pu, limits.max_pu, BINDING_TOLERANCE)


def _batteries(case: Case, state: State) -> Iterator[_Reached]:
    tolerance_mw = BINDING_TOLERANCE * case.base_mw
    for at, store in enumerate(case.stores):
        battery = [("storage", store.label)]
        limits = store.limits
        p_mw = state.p_mw[:, len(case.units.row) + at]
        e_mwh = state.e_mwh[1:, at]
        yield from _max_and_min(battery, "p_mw", p_mw, limits.min_p_mw, limits.max_p_mw, tolerance_mw)
        yield from _max_and_min(battery, "e_mwh", e_mwh, limits.min_e_mwh, limits.max_e_mwh, tolerance_mw)


def _follows_weather(case: Case) -> np.ndarray:
    """By unit, whether it is an sgen whose `max_p_mw` is the available power: it can be curtailed, or has a series."""
    units = case.units
    rows_with_series, _ = case.profiles.get(("sgen", "max_p_mw"), ([], None))
    is_curtailable = ~np.isnan(units.reduction_cost_per_mwh)
    return np.asarray((units.table == "sgen") & (is_curtailable | np.isin(units.row, rows_with_series)))


def _units(case: Case, state: State) -> Iterator[_Reached]:
    units, tables = case.units, case.grid.tables
    tolerance_mw = BINDING_TOLERANCE * case.base_mw
    elements = [(str(table), tables[table].index[row]) for table, row in zip(units.table, units.row, strict=True)]
    # A load that may be shed is at its upper bound whenever it is served in full, which is no news.
    skipped = units.sheddable | (units.table == "dcline")
    p_mw = np.where(skipped, np.nan, state.p_mw[:, : len(elements)])
    q_mvar = np.where(skipped, np.nan, state.q_mvar[:, : len(elements)])
    at_max, at_min = _max_and_min(elements, "p_mw", p_mw, units.p_min_mw, units.p_max_mw, tolerance_mw)
    # Nor is it news that wind or sun gives all that there is, or cannot give less than nothing.
    follows_weather = _follows_weather(case)
    yield at_max._replace(flags=at_max.flags & ~follows_weather)
    yield at_min._replace(flags=at_min.flags & ~(follows_weather & (units.p_min_mw == 0)))
    change_mw = np.abs(np.diff(p_mw, axis=0))
    max_change_mw = units.ramp_mw_per_h[1:] * case.step_h[:-1, None]
    yield _Reached(elements, "ramp_mw_per_h", change_mw >= max_change_mw - tolerance_mw)
    if case.settings.reactive:
        yield from _max_and_min(elements, "q_mvar", q_mvar, units.q_min_mvar, units.q_max_mvar, tolerance_mw)


def _dclines(case: Case, state: State) -> Iterator[_Reached]:
    units, table = case.units, case.grid.tables["dcline"]
    tolerance_mw = BINDING_TOLERANCE * case.base_mw
    for link in dcline_links(case.grid, units):
        start, end = link.from_unit, link.to_unit
        row = units.row[start]
        line = [("dcline", table.index[row])]
        # What is sent back counts as negative, unless that is the line's only direction.
        from_mw, to_mw = state.p_mw[:, start], state.p_mw[:, end]
        p_mw = np.where(link.sends_forward(from_mw, to_mw), from_mw, -to_mw)
        low_mw = np.where(link.backward, -units.p_max_mw[:, end], units.p_min_mw[:, start])
        high_mw = np.where(link.forward, units.p_max_mw[:, start], -units.p_min_mw[:, end])
        if is_reversed(table)[row]:
            p_mw, low_mw, high_mw = -p_mw, -high_mw, -low_mw
        yield from _max_and_min(line, "p_mw", p_mw, low_mw, high_mw, tolerance_mw)
        if case.settings.reactive:
            for side, unit in (("from", start), ("to", end)):
                # The table limits what the converter supplies.
                low, high = -units.q_max_mvar[:, unit], -units.q_min_mvar[:, unit]
                yield from _max_and_min(line, f"q_{side}_mvar", -state.q_mvar[:, unit], low, high, tolerance_mw)
