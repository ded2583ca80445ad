"""The physics check. It uses the case's numbers and complex arithmetic, never the model or the solver."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from gridstore.errors import GridstoreWarning, SolverError
from gridstore.network.case import Case
from gridstore.network.operating_limits import HIGHEST_VM_PU
from gridstore.network.units import dcline_links
from gridstore.opf.batteries import battery_base_mw
from gridstore.opf.operation import unit_keys
from gridstore.opf.state import State, carried_mva, flows_mva
from gridstore.storage import step
from gridstore.timeseries.axis import when

TOLERANCE = 1e-6  # in pu and rad, as a share of a rating, or as a share of the case's base power

# (check, step × item excess, the name of an item)
Check = tuple[str, np.ndarray, Callable[[int], str]]


def _outside(x: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    return np.asarray(np.maximum(low - x, x - high))


def _network(case: Case, state: State) -> Iterator[Check]:
    grid, flows = case.grid, flows_mva(case, state)

    def bus(node: int) -> str:
        return f"bus {grid.labels[node]}"

    def branch(at: int) -> str:
        return "{} {}".format(*grid.branch_element(at))

    nodes = np.r_[case.units.node, [store.node for store in case.stores]].astype(int)
    sign = np.r_[case.units.sign, -np.ones(len(case.stores))]
    left = -(state.vm_pu**2 * np.conj(grid.y_shunt)).T
    np.add.at(left, nodes, (sign * (state.p_mw + 1j * state.q_mvar)).T)
    np.subtract.at(left, grid.branches.node.ravel(), flows.reshape(len(flows), -1).T)
    yield "balance_mva", np.abs(left.T if case.settings.reactive else left.T.real), bus
    if case.settings.reactive:
        yield "voltage_pu", _outside(state.vm_pu, case.voltage.min_pu, case.voltage.max_pu), bus
    yield "loading_share", (carried_mva(case, state, flows) / case.branch.max_mva).max(axis=2) - 1, branch
    angle = -np.diff(state.va_rad[:, grid.branches.node])[:, :, 0]
    yield "angle_rad", _outside(angle, case.branch.min_angle_rad, case.branch.max_angle_rad), branch


def _units(case: Case, state: State) -> Iterator[Check]:
    units = case.units
    p, q = state.p_mw[:, : len(units.row)], state.q_mvar[:, : len(units.row)]

    def unit(at: int) -> str:
        return "{} {}".format(*unit_keys(case)[at])

    excess = _outside(p, units.p_min_mw, units.p_max_mw)
    excess[1:] = np.maximum(excess[1:], np.abs(np.diff(p, axis=0)) - units.ramp_mw_per_h[1:] * case.step_h[:-1, None])
    for sender, receiver, share, loss_mw in dcline_links(case.grid, units):
        excess[:, receiver] = np.abs(share * p[:, sender] + p[:, receiver] - loss_mw)
    if case.settings.reactive:
        served = np.divide(p, units.p_max_mw, out=np.ones_like(p), where=units.sheddable & (units.p_max_mw > 0))
        excess = np.maximum(excess, _outside(q, served * units.q_min_mvar, served * units.q_max_mvar))
        excess = np.maximum(excess, np.hypot(p, q) - np.where(units.circle_mva > 0, units.circle_mva, np.inf))
    yield "unit_mva", excess, unit


def _batteries(case: Case, state: State) -> Iterator[Check]:
    power, energy = np.zeros((2, len(case.times), len(case.stores)))
    for at, store in enumerate(case.stores):
        battery, limits, e = store.battery, store.limits, state.e_mwh[:, at]
        p, q = (values[:, len(case.units.row) + at] for values in (state.p_mw, state.q_mvar))
        power[:, at] = _outside(p, limits.min_p_mw, limits.max_p_mw)
        if case.settings.reactive:
            beyond = np.maximum(_outside(q, *battery.q_range_mvar), np.hypot(p, q) - (battery.sn_mva or np.inf))
            power[:, at] = np.maximum(power[:, at], beyond)
        # The simulation goes one way at a time, so energy burnt in a loop would show as a gap.
        followed, level = step(battery, e[:-1], p, case.step_h)
        gaps = np.abs(level - e[1:]), np.abs(followed - p) * case.step_h
        energy[:, at] = np.max([*gaps, _outside(e[1:], limits.min_e_mwh, limits.max_e_mwh)], axis=0)
    for name, excess in (("battery_mva", power), ("battery_mwh", energy)):
        yield name, excess, lambda at: f"storage {case.stores[at].label}"


def verify(case: Case, state: State, base_mw: float) -> dict[str, float]:
    """The largest excess of each kind, if all are within tolerance."""
    worst = {}
    for check, excess, name in (*_network(case, state), *_units(case, state), *_batteries(case, state)):
        scale: Any = base_mw if check.endswith("_mva") else 1.0
        if check.startswith("battery"):
            scale = np.array([battery_base_mw(store.size_mw, base_mw) for store in case.stores])
        worst[check] = float(excess.max(initial=0.0))
        if not (excess <= TOLERANCE * scale).all():
            t, item = np.unravel_index((excess / scale).argmax(), excess.shape)
            raise SolverError(
                f"The solver's answer fails the physics check {check} at {name(int(item))}, {when(case.times[t])}: "
                f"off by {excess[t, item]:.3g}. Tighten the solver's tolerances, and "
                "change limits in the net and not by deactivating the model's constraints."
            )
    return worst


def warn_of_wild_voltages(case: Case, states: Iterable[State]) -> None:
    """Once, and apart from `verify`, which may run on a worker whose warnings nobody sees."""
    limits = case.voltage
    for state in states:
        vm_pu = state.vm_pu
        wild = ((vm_pu > 1.25) & (limits.max_pu == HIGHEST_VM_PU)) | ((vm_pu < 0.75) & (limits.min_pu == 0))
        if wild.any():
            t, node = np.argwhere(wild)[0]
            warnings.warn(
                f"bus {case.grid.labels[node]} has no voltage limit and ends at {vm_pu[t, node]:.2f} pu. "
                "Set net.bus['min_vm_pu'] and net.bus['max_vm_pu'] for an operation that a real grid can follow.",
                GridstoreWarning,
                stacklevel=2,
            )
            return
