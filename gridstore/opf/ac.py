"""The polar AC formulation."""

from __future__ import annotations

import cmath
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridstore.network.case import Case
from gridstore.network.grid import Grid
from gridstore.opf.components import declare, mark_lazy, variables


def add_magnitudes(block: Any, case: Case) -> np.ndarray:
    """min_vm_pu ≤ V ≤ max_vm_pu"""
    limits = case.voltage
    return variables(block, "vm_pu", case.grid.labels, limits.min_pu, limits.max_pu, start=1.0)


def outflows(case: Case, vm: np.ndarray, va: np.ndarray) -> dict[str, np.ndarray]:
    """What leaves each node through branches and shunts, with θ = θi − θk:

    P_i = V_i Σ V_k (G_ik cos θ + B_ik sin θ)        Q_i = V_i Σ V_k (G_ik sin θ − B_ik cos θ)
    """
    y = case.grid.admittance_matrix().tocoo()
    entries = list(zip(y.row.tolist(), y.col.tolist(), y.data.real.tolist(), y.data.imag.tolist(), strict=True))
    pairs = {(min(i, k), max(i, k)) for i, k, _, _ in entries if i != k}
    p, q = np.empty((2, *vm.shape), dtype=object)
    for t, (v, angle) in enumerate(zip(vm.tolist(), va.tolist(), strict=True)):
        # Four equations share each product, so that it is built, compiled and evaluated once.
        products = {}
        for i, k in pairs:
            both, theta = v[i] * v[k], angle[i] - angle[k]
            products[i, k] = both * pyo.cos(theta), both * pyo.sin(theta)
        p_terms: list[list[Any]] = [[] for _ in v]
        q_terms: list[list[Any]] = [[] for _ in v]
        for i, k, g, b in entries:
            if i == k:
                cos, sin, turn = v[i] ** 2, None, 0
            else:
                (cos, sin), turn = (products[i, k], 1) if i < k else (products[k, i], -1)
            for terms, of_cos, of_sin in ((p_terms[i], g, b * turn), (q_terms[i], -b, g * turn)):
                if of_cos:
                    terms.append(of_cos * cos)
                if of_sin:
                    terms.append(of_sin * sin)
        for i in range(len(v)):
            p[t, i], q[t, i] = sum(p_terms[i]), sum(q_terms[i])
    return {"p": p, "q": q}


def add_flow_limits(block: Any, case: Case, vm: np.ndarray, va: np.ndarray) -> None:
    """|I|² ≤ limit², or V²·|I|² ≤ limit² for a limit on MVA, at both ends. With y and y' the end's admittances,

        |I|² = (|y|·V − |y'|·V')² + 4·|y|·|y'|·V·V'·sin²((θ − θ' + arg(−y/y')) / 2)

    which, unlike the expanded form, loses no digits on very short lines.
    """
    branches, limits = case.grid.branches, case.branch
    highest = case.voltage.max_pu[:, branches.node]
    most = np.abs(branches.y_self) * highest + np.abs(branches.y_other) * highest[:, :, ::-1]
    most *= np.where(limits.on_current[:, None], 1.0, highest)
    rows = {}
    for branch, end in np.argwhere((limits.max_mva < most).any(axis=0)).tolist():
        near, far = branches.node[branch, end], branches.node[branch, 1 - end]
        y, y_far = complex(branches.y_self[branch, end]), complex(branches.y_other[branch, end])
        phase = cmath.phase(-y / y_far)
        for t, limit in enumerate(limits.max_mva[:, branch, end].tolist()):
            if limit < np.inf:
                a, b, v, v_far = abs(y) / limit, abs(y_far) / limit, vm[t, near], vm[t, far]
                turn = pyo.sin(0.5 * (va[t, near] - va[t, far] + phase))
                loading = (a * v - b * v_far) ** 2 + 4 * a * b * (v * v_far * turn**2)
                rows[branch, end, t] = (None, loading if limits.on_current[branch] else v**2 * loading, 1.0)
    mark_lazy(block, declare(block, "flow_limit", rows))


def end_flow(grid: Grid, branch: int, end: int, vm: np.ndarray, va: np.ndarray) -> tuple[Any, Any]:
    """P and Q into one end of a branch, as expressions of one step's variables."""
    near, far = grid.branches.node[branch, end], grid.branches.node[branch, 1 - end]
    y, y_far = complex(grid.branches.y_self[branch, end]), complex(grid.branches.y_other[branch, end])
    both, theta = abs(y_far) * vm[near] * vm[far], va[near] - va[far] - cmath.phase(y_far)
    return y.real * vm[near] ** 2 + both * pyo.cos(theta), -y.imag * vm[near] ** 2 + both * pyo.sin(theta)


def flows_mva(grid: Grid, vm_pu: np.ndarray, va_rad: np.ndarray) -> np.ndarray:
    """Complex power into each branch end (step × branch × end), from numbers and apart from the model."""
    v = (vm_pu * np.exp(1j * va_rad))[:, grid.branches.node]
    return np.asarray(v * np.conj(grid.branches.y_self * v + grid.branches.y_other * v[:, :, ::-1]))
