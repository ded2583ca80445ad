"""Which limits a solution stands at."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridstore.network.case import Case
from gridstore.opf.state import State, carried_mva, flows_mva

NEAR = 1e-5


def _reached(case: Case, state: State) -> Iterator[tuple[Any, str, np.ndarray]]:
    """(each item's table and index, the limit's column, step × item flags). A held value is no limit."""
    grid, units, near_mw = case.grid, case.units, NEAR * case.base_mw

    def sides(items: Any, name: str, x: np.ndarray, low: Any, high: Any, near: float) -> Iterator[Any]:
        free = high - low > 2 * near
        yield items, f"max_{name}", free & (x >= high - near)
        yield items, f"min_{name}", free & (x <= low + near)

    branches = [grid.branch_element(at) for at in range(len(grid.branches.row))]
    loading = carried_mva(case, state, flows_mva(case, state)) / case.branch.max_mva
    yield branches, "max_loading_percent", (loading >= 1 - NEAR).any(axis=2)
    angle = -np.diff(state.va_rad[:, grid.branches.node])[:, :, 0]
    yield from sides(branches, "angle_degree", angle, case.branch.min_angle_rad, case.branch.max_angle_rad, NEAR)
    if case.settings.reactive:
        buses = [("bus", label) for label in grid.labels]
        yield from sides(buses, "vm_pu", state.vm_pu, case.voltage.min_pu, case.voltage.max_pu, NEAR)
    for at, store in enumerate(case.stores):
        one, limits, p_mw = [("storage", store.label)], store.limits, state.p_mw[:, len(units.row) + at]
        yield from sides(one, "p_mw", p_mw, limits.min_p_mw, limits.max_p_mw, near_mw)
        yield from sides(one, "e_mwh", state.e_mwh[1:, at], limits.min_e_mwh, limits.max_e_mwh, near_mw)
    named = [(str(table), grid.tables[table].index[row]) for table, row in zip(units.table, units.row, strict=True)]
    p_mw, q_mvar = (np.where(units.sheddable, np.nan, x[:, : len(named)]) for x in (state.p_mw, state.q_mvar))
    yield from sides(named, "p_mw", p_mw, units.p_min_mw, units.p_max_mw, near_mw)
    yield (
        named,
        "ramp_mw_per_h",
        np.abs(np.diff(p_mw, axis=0)) >= units.ramp_mw_per_h[1:] * case.step_h[:-1, None] - near_mw,
    )
    if case.settings.reactive:
        yield from sides(named, "q_mvar", q_mvar, units.q_min_mvar, units.q_max_mvar, near_mw)


def binding_limits(case: Case, state: State) -> pd.DataFrame:
    """Branches first, then buses, batteries and units; within each limit, the most frequent first."""
    rows = []
    for items, limit, flags in _reached(case, state):
        counts = np.atleast_1d(flags.sum(axis=0))
        rows += [(*items[at], limit, int(counts[at])) for at in np.argsort(-counts, kind="stable") if counts[at]]
    return pd.DataFrame(rows, columns=["element", "index", "limit", "steps"])
