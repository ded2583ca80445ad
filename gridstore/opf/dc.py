"""The DC formulation: voltages of 1 pu, small angles, no losses and no reactive power."""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Expression
from gridstore.network.case import Case
from gridstore.network.grid import Grid
from gridstore.opf.components import declare, mark_lazy


def add_magnitudes(block: pyo.Block, case: Case) -> np.ndarray:
    """V = 1"""
    return np.ones((len(case.times), len(case.grid.labels)))


def outflows(case: Case, vm: np.ndarray, va: np.ndarray) -> dict[str, np.ndarray]:
    """What leaves each node through branches and the shunts' conductance."""
    grid = case.grid
    p = np.tile(grid.y_shunt.real, (len(va), 1)).astype(object)
    for t in range(len(va)):
        for branch, (from_node, to_node) in enumerate(grid.branches.node.tolist()):
            flow, _ = end_flow(grid, branch, 0, vm[t], va[t])
            p[t, from_node], p[t, to_node] = p[t, from_node] + flow, p[t, to_node] - flow
    return {"p": p}


def add_flow_limits(block: pyo.Block, case: Case, vm: np.ndarray, va: np.ndarray) -> None:
    """−1 ≤ P / limit ≤ 1, at the end with the lower limit, since both ends carry the same power"""
    max_mw = case.branch.max_mva
    limited = np.isfinite(max_mw).any(axis=2)
    rows = {}
    for branch, t in np.argwhere(limited.T).tolist():
        end = int(max_mw[t, branch].argmin())
        flow, _ = end_flow(case.grid, branch, end, vm[t], va[t])
        rows[branch, end, t] = (-1.0, flow / float(max_mw[t, branch, end]), 1.0)
    mark_lazy(block, declare(block, "flow_limit", rows))


def end_flow(grid: Grid, branch: int, end: int, vm: np.ndarray, va: np.ndarray) -> tuple[Expression, Expression]:
    """P = (θ_from − θ_to − shift) / (x · tap ratio) into the from end, −P into the to end, and no Q."""
    from_node, to_node = grid.branches.node[branch]
    sign = 1 if end == 0 else -1
    mw_per_rad = float(grid.branches.dc_mw_per_rad[branch]) * sign
    shift_rad = float(grid.branches.shift_rad[branch])
    p = mw_per_rad * va[from_node] - mw_per_rad * va[to_node] - mw_per_rad * shift_rad
    return p, 0.0


def flows_mva(grid: Grid, vm_pu: np.ndarray, va_rad: np.ndarray) -> np.ndarray:
    """Power into each branch end (step × branch × end), from numbers and apart from the model."""
    branches = grid.branches
    angle = va_rad[:, branches.node[:, 0]] - va_rad[:, branches.node[:, 1]] - branches.shift_rad
    p_from_mw = branches.dc_mw_per_rad * angle
    sign_by_end = np.array([1, -1], dtype=complex)
    return np.asarray(p_from_mw[:, :, None] * sign_by_end)
