"""The polar AC formulation."""

from __future__ import annotations

import cmath

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Expression
from gridstore.network.case import Case
from gridstore.network.grid import Grid
from gridstore.opf.components import declare, mark_lazy, variables


def add_magnitudes(block: pyo.Block, case: Case) -> np.ndarray:
    """min_vm_pu ≤ V ≤ max_vm_pu"""
    limits = case.voltage
    return variables(block, "vm_pu", case.grid.labels, limits.min_pu, limits.max_pu, start=1.0)


def outflows(case: Case, vm: np.ndarray, va: np.ndarray) -> dict[str, np.ndarray]:
    """What leaves each node through branches and shunts, with θ = θi − θk:

    P_i = V_i Σ V_k (G_ik cos θ + B_ik sin θ)        Q_i = V_i Σ V_k (G_ik sin θ − B_ik cos θ)
    """
    y = case.grid.admittance_matrix().tocoo()
    entries = list(zip(y.row.tolist(), y.col.tolist(), y.data.real.tolist(), y.data.imag.tolist(), strict=True))
    neighbours = {(min(i, k), max(i, k)) for i, k, _, _ in entries if i != k}
    p, q = np.empty((2, *vm.shape), dtype=object)
    for t, (v, angle) in enumerate(zip(vm.tolist(), va.tolist(), strict=True)):
        # Four equations share each product, so that it is built, compiled and evaluated once.
        products = {}
        for i, k in neighbours:
            vv, theta = v[i] * v[k], angle[i] - angle[k]
            products[i, k] = vv * pyo.cos(theta), vv * pyo.sin(theta)

        p_terms: list[list[Expression]] = [[] for _ in v]
        q_terms: list[list[Expression]] = [[] for _ in v]
        for i, k, g, b in entries:
            if i == k:
                vv_cos = v[i] ** 2
                sin_sign = 0
            elif i < k:
                vv_cos, vv_sin = products[i, k]
                sin_sign = 1
            else:
                vv_cos, vv_sin = products[k, i]
                sin_sign = -1
            # A term with a factor of 0 is left out, so that it is never evaluated.
            if g:
                p_terms[i].append(g * vv_cos)
            if b:
                q_terms[i].append(-b * vv_cos)
            if b and sin_sign:
                p_terms[i].append(b * sin_sign * vv_sin)
            if g and sin_sign:
                q_terms[i].append(g * sin_sign * vv_sin)
        for i in range(len(v)):
            p[t, i], q[t, i] = sum(p_terms[i]), sum(q_terms[i])
    return {"p": p, "q": q}


def add_flow_limits(block: pyo.Block, case: Case, vm: np.ndarray, va: np.ndarray) -> None:
    """|I|² ≤ limit², or V²·|I|² ≤ limit² for a limit on MVA, at both ends. With y and y' the end's admittances,

        |I|² = (|y|·V − |y'|·V')² + 4·|y|·|y'|·V·V'·sin²((θ − θ' + arg(−y/y')) / 2)

    which, unlike the expanded form, loses no digits on very short lines.
    """
    branches, limits = case.grid.branches, case.branch
    rows = {}
    for branch, end in _ends_that_can_overload(case):
        near, far = branches.node[branch, end], branches.node[branch, 1 - end]
        y, y_far = complex(branches.y_self[branch, end]), complex(branches.y_other[branch, end])
        phase = cmath.phase(-y / y_far)
        for t, limit in enumerate(limits.max_mva[:, branch, end].tolist()):
            if limit < np.inf:
                # The admittances are divided by the limit, so that the row's own limit is 1.
                a, a_far = abs(y) / limit, abs(y_far) / limit
                v, v_far = vm[t, near], vm[t, far]
                half_sine = pyo.sin(0.5 * (va[t, near] - va[t, far] + phase))
                current_squared = (a * v - a_far * v_far) ** 2 + 4 * a * a_far * (v * v_far * half_sine**2)
                loading_squared = current_squared if limits.on_current[branch] else v**2 * current_squared
                rows[branch, end, t] = (None, loading_squared, 1.0)
    mark_lazy(block, declare(block, "flow_limit", rows))


def _ends_that_can_overload(case: Case) -> list[list[int]]:
    """Each [branch, end] whose limit some voltages within their own limits would pass. The rest need no row."""
    branches, limits = case.grid.branches, case.branch
    max_vm_pu = case.voltage.max_pu[:, branches.node]
    largest_mva = np.abs(branches.y_self) * max_vm_pu + np.abs(branches.y_other) * max_vm_pu[:, :, ::-1]
    largest_mva *= np.where(limits.on_current[:, None], 1.0, max_vm_pu)
    return np.argwhere((limits.max_mva < largest_mva).any(axis=0)).tolist()


def end_flow(grid: Grid, branch: int, end: int, vm: np.ndarray, va: np.ndarray) -> tuple[Expression, Expression]:
    """P + jQ = V²·conj(y) + V·V'·|y'|·exp(j(θ − θ' − arg y')) into one end of a branch, in one step."""
    near, far = grid.branches.node[branch, end], grid.branches.node[branch, 1 - end]
    y, y_far = complex(grid.branches.y_self[branch, end]), complex(grid.branches.y_other[branch, end])
    amplitude = abs(y_far) * vm[near] * vm[far]
    theta = va[near] - va[far] - cmath.phase(y_far)
    p = y.real * vm[near] ** 2 + amplitude * pyo.cos(theta)
    q = -y.imag * vm[near] ** 2 + amplitude * pyo.sin(theta)
    return p, q


def flows_mva(grid: Grid, vm_pu: np.ndarray, va_rad: np.ndarray) -> np.ndarray:
    """Complex power into each branch end (step × branch × end), from numbers and apart from the model."""
    v = (vm_pu * np.exp(1j * va_rad))[:, grid.branches.node]
    return np.asarray(v * np.conj(grid.branches.y_self * v + grid.branches.y_other * v[:, :, ::-1]))
