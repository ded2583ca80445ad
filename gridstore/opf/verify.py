"""The physics check. It uses the case's numbers and complex arithmetic, never the model or the solver.

The model's balances and limits are restated here on purpose, each as an excess that is positive where it is violated.
`_checks` lists them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gridstore.errors import SolverError
from gridstore.network.case import Case
from gridstore.network.units import dcline_links
from gridstore.opf.batteries import battery_base_mw
from gridstore.opf.state import State, angle_differences_rad, carried_mva, flows_mva
from gridstore.opf.variables import unit_keys
from gridstore.storage import step
from gridstore.timeseries.axis import format_time

TOLERANCE = 1e-6  # in pu and rad, as a share of a rating, or as a share of the case's base power


class _Check(NamedTuple):
    """The (step × item) `excess` may be at most `TOLERANCE` · `scale`. `name` is its label in `Result.checks`."""

    name: str
    excess: np.ndarray
    item_name: Callable[[int], str]
    scale: float | np.ndarray = 1.0


def verify(case: Case, state: State, base_mw: float) -> dict[str, float]:
    """The largest excess of each kind, if all are within tolerance."""
    largest = {}
    for name, excess, item_name, scale in _checks(case, state, base_mw):
        largest[name] = float(excess.max(initial=0.0))
        if not (excess <= TOLERANCE * scale).all():
            t, item = np.unravel_index((excess / scale).argmax(), excess.shape)
            raise SolverError(
                f"The solver's answer fails the physics check {name} "
                f"at {item_name(int(item))}, {format_time(case.times[t])}: "
                f"off by {excess[t, item]:.3g}. Tighten the solver's tolerances, and "
                "change limits in the net and not by deactivating the model's constraints."
            )
    return largest


def _checks(case: Case, state: State, base_mw: float) -> Iterator[_Check]:
    def bus(node: int) -> str:
        return f"bus {case.grid.labels[node]}"

    def branch(at: int) -> str:
        table, index = case.grid.branch_element(at)
        return f"{table} {index}"

    def branch_or_bus(at: int) -> str:
        branches = len(case.grid.branches.row)
        return branch(at) if at < branches else bus(at - branches)

    def unit(at: int) -> str:
        table, index = unit_keys(case)[at]
        return f"{table} {index}"

    def battery(at: int) -> str:
        return f"storage {case.stores[at].label}"

    flows = flows_mva(case, state)
    battery_bases_mw = np.array([battery_base_mw(store.size_mw, base_mw) for store in case.stores])
    yield _Check("balance_mva", _imbalance_mva(case, state, flows), bus, base_mw)
    if case.settings.reactive:
        yield _Check("voltage_pu", _outside(state.vm_pu, case.voltage.min_pu, case.voltage.max_pu), bus)
    yield _Check("loading_share", _overload_share(case, state, flows), branch)
    yield _Check("angle_rad", _angle_excess_rad(case, state), branch_or_bus)
    yield _Check("unit_mva", _unit_excess_mva(case, state), unit, base_mw)
    yield _Check("battery_mva", _battery_excess_mva(case, state), battery, battery_bases_mw)
    yield _Check("battery_mwh", _battery_excess_mwh(case, state), battery, battery_bases_mw)


def _outside(x: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """How far x lies outside its limits; negative within them."""
    return np.asarray(np.maximum(low - x, x - high))


def _imbalance_mva(case: Case, state: State, flows: np.ndarray) -> np.ndarray:
    """|supply − what the shunts draw − what flows into the branches|, at each node"""
    grid = case.grid
    nodes = np.concatenate([case.units.node, [store.node for store in case.stores]]).astype(int)
    sign = np.concatenate([case.units.sign, -np.ones(len(case.stores))])
    supply_mva = sign * (state.p_mw + 1j * state.q_mvar)
    shunt_mva = state.vm_pu**2 * np.conj(grid.y_shunt)
    mismatch_mva = -shunt_mva
    np.add.at(mismatch_mva.T, nodes, supply_mva.T)
    np.subtract.at(mismatch_mva.T, grid.branches.node.ravel(), flows.reshape(len(flows), -1).T)
    return np.abs(mismatch_mva if case.settings.reactive else mismatch_mva.real)


def _overload_share(case: Case, state: State, flows: np.ndarray) -> np.ndarray:
    loading_by_end = carried_mva(case, state, flows) / case.branch.max_mva
    return loading_by_end.max(axis=2) - 1


def _angle_excess_rad(case: Case, state: State) -> np.ndarray:
    """How far the angle across each branch passes its limits, and then how far each node is from its held angle."""
    across = _outside(angle_differences_rad(case, state), case.branch.min_angle_rad, case.branch.max_angle_rad)
    held_rad = case.grid.reference_rad
    off_reference = np.where(np.isnan(held_rad), 0.0, np.abs(state.va_rad - held_rad))
    return np.hstack([across, off_reference])


def _unit_excess_mva(case: Case, state: State) -> np.ndarray:
    """Each unit's worst excess over its limits on P, ramp, DC line losses, Q and converter."""
    units = case.units
    p, q = state.p_mw[:, : len(units.row)], state.q_mvar[:, : len(units.row)]
    excess = _outside(p, units.p_min_mw, units.p_max_mw)

    max_change_mw = units.ramp_mw_per_h[1:] * case.step_h[:-1, None]
    excess[1:] = np.maximum(excess[1:], np.abs(np.diff(p, axis=0)) - max_change_mw)

    for link in dcline_links(case.grid, units):
        # One end sends, so power that is burnt by flowing both ways would show as a gap.
        ends_mw = p[:, link.from_unit], p[:, link.to_unit]
        sent_mw, drawn_mw = np.where(link.sends_forward(*ends_mw), ends_mw, ends_mw[::-1])
        gap_mw = np.abs(link.share * sent_mw + drawn_mw - link.loss_mw)
        excess[:, link.to_unit] = np.maximum(excess[:, link.to_unit], gap_mw)

    if case.settings.reactive:
        # A load that is shed keeps its power factor, so its Q shrinks with the share that is served.
        can_shed = units.sheddable & (units.p_max_mw > 0)
        served_share = np.divide(p, units.p_max_mw, out=np.ones_like(p), where=can_shed)
        excess = np.maximum(excess, _outside(q, served_share * units.q_min_mvar, served_share * units.q_max_mvar))
        converter_mva = np.where(units.converter_mva > 0, units.converter_mva, np.inf)
        excess = np.maximum(excess, np.hypot(p, q) - converter_mva)
    return excess


def _battery_excess_mva(case: Case, state: State) -> np.ndarray:
    """Each battery's worst excess over its limits on P, Q and converter."""
    excess = np.zeros((len(case.times), len(case.stores)))
    for at, store in enumerate(case.stores):
        column = len(case.units.row) + at
        p, q = state.p_mw[:, column], state.q_mvar[:, column]
        excess[:, at] = _outside(p, store.limits.min_p_mw, store.limits.max_p_mw)
        if case.settings.reactive:
            min_q_mvar, max_q_mvar = store.battery.q_range_mvar
            converter_mva = store.battery.sn_mva or np.inf
            reactive_excess = np.maximum(_outside(q, min_q_mvar, max_q_mvar), np.hypot(p, q) - converter_mva)
            excess[:, at] = np.maximum(excess[:, at], reactive_excess)
    return excess


def _battery_excess_mwh(case: Case, state: State) -> np.ndarray:
    """How far each battery strays from a simulation of its schedule, or passes the limits on its level."""
    excess = np.zeros((len(case.times), len(case.stores)))
    for at, store in enumerate(case.stores):
        p_mw = state.p_mw[:, len(case.units.row) + at]
        before_mwh, after_mwh = state.e_mwh[:-1, at], state.e_mwh[1:, at]
        # The simulation goes one way at a time, so energy burnt by going both ways would show as a gap.
        simulated_mw, simulated_mwh = step(store.battery, before_mwh, p_mw, case.step_h)
        level_gap = np.abs(simulated_mwh - after_mwh)
        power_gap = np.abs(simulated_mw - p_mw) * case.step_h
        beyond_limits = _outside(after_mwh, store.limits.min_e_mwh, store.limits.max_e_mwh)
        excess[:, at] = np.max([level_gap, power_gap, beyond_limits], axis=0)
    return excess
