"""The DC formulation: voltages of 1 pu, small angles, no losses and no reactive power."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridstore.network.case import Case
from gridstore.network.grid import Grid
from gridstore.opf.components import declare, mark_lazy


def add_magnitudes(block: Any, case: Case) -> np.ndarray:
    """V = 1"""
    return np.ones((len(case.times), len(case.grid.labels)))


def outflows(case: Case, vm: np.ndarray, va: np.ndarray) -> dict[str, np.ndarray]:
    """What leaves each node through branches and the shunts' conductance."""
    grid = case.grid
    p = np.tile(grid.y_shunt.real, (len(va), 1)).astype(object)
    for t in range(len(va)):
        for branch, (start, end) in enumerate(grid.branches.node.tolist()):
            flow, _ = end_flow(grid, branch, 0, vm[t], va[t])
            p[t, start], p[t, end] = p[t, start] + flow, p[t, end] - flow
    return {"p": p}


def add_flow_limits(block: Any, case: Case, vm: np.ndarray, va: np.ndarray) -> None:
    """−1 ≤ P / limit ≤ 1"""
    max_mw = case.branch.max_mva
    rows = {}
    for branch, t in np.argwhere(np.isfinite(max_mw).any(axis=2).T).tolist():
        end = int(max_mw[t, branch].argmin())
        flow, _ = end_flow(case.grid, branch, end, vm[t], va[t])
        rows[branch, end, t] = (-1.0, flow / float(max_mw[t, branch, end]), 1.0)
    mark_lazy(block, declare(block, "flow_limit", rows))


def end_flow(grid: Grid, branch: int, end: int, vm: np.ndarray, va: np.ndarray) -> tuple[Any, Any]:
    """P = (θ_from − θ_to − shift) / (x · tap ratio) into the from end, and no Q."""
    start, finish = grid.branches.node[branch]
    slope = float(grid.branches.dc_mw_per_rad[branch]) * (1 - 2 * end)
    return slope * va[start] - slope * va[finish] - slope * float(grid.branches.shift_rad[branch]), 0.0


def flows_mva(grid: Grid, vm_pu: np.ndarray, va_rad: np.ndarray) -> np.ndarray:
    """Power into each branch end (step × branch × end), from numbers and apart from the model."""
    branches = grid.branches
    angle = va_rad[:, branches.node[:, 0]] - va_rad[:, branches.node[:, 1]] - branches.shift_rad
    return np.asarray((branches.dc_mw_per_rad * angle)[:, :, None] * np.array([1, -1], dtype=complex))
