"""A solved operation as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridstore.network.case import Case
from gridstore.opf.components import values
from gridstore.opf.formulation import FORMULATIONS
from gridstore.opf.operation import Operation
from gridstore.solvers import Session


@dataclass(frozen=True)
class State:
    """The values of an operation's variables, and its prices.

    Attributes:
        vm_pu: Voltage magnitudes (step × node).
        va_rad: Voltage angles (step × node).
        p_mw: Active powers (step × injection). The injections are the units, then the batteries.
        q_mvar: Reactive powers (step × injection).
        e_mwh: Each battery's level at the start and after each step, so with one more row than there are steps.
        lam_p: The price of a MWh (step × node).
        lam_q: The price of a Mvarh (step × node).
    """

    vm_pu: np.ndarray
    va_rad: np.ndarray
    p_mw: np.ndarray
    q_mvar: np.ndarray
    e_mwh: np.ndarray
    lam_p: np.ndarray
    lam_q: np.ndarray


def read_state(operation: Operation, session: Session, weight: float = 1.0) -> State:
    """Read a solved model. `weight` is that of this operation's cost in the objective."""
    case, variables = operation.case, operation.variables
    prices = {}
    for power, rows in operation.balance.items():
        # A multiplier is the price of a MW over the whole step, times the weight.
        multipliers = session.duals(rows.flat).reshape(rows.shape)
        prices[power] = multipliers / (weight * case.step_h[:, None])
    levels_mwh = []
    for store in operation.stores:
        after_steps_mwh = [level.value for level in store.e_mwh.values()]
        levels_mwh.append([store.start_mwh.value, *after_steps_mwh])
    p_mw = values(variables.power["p"])
    return State(
        vm_pu=values(variables.vm),
        va_rad=values(variables.va),
        p_mw=p_mw,
        q_mvar=values(variables.power["q"]) if "q" in variables.power else np.zeros_like(p_mw),
        e_mwh=np.array(levels_mwh, dtype=float).reshape(-1, len(case.times) + 1).T,
        lam_p=prices["p"],
        lam_q=prices.get("q", np.zeros_like(prices["p"])),
    )


def joined_states(states: list[State]) -> State:
    """The states of consecutive windows as one."""
    arrays = {name: np.concatenate([getattr(state, name) for state in states]) for name in vars(states[0])}
    # Each window's levels begin with the last one's final level, which is kept only once.
    arrays["e_mwh"] = np.concatenate([states[0].e_mwh[:1], *(state.e_mwh[1:] for state in states)])
    return State(**arrays)


def angle_differences_rad(case: Case, state: State) -> np.ndarray:
    """θ_from − θ_to (step × branch)."""
    at_ends = state.va_rad[:, case.grid.branches.node]
    return -np.diff(at_ends)[:, :, 0]


def flows_mva(case: Case, state: State) -> np.ndarray:
    """Complex power into each branch end (step × branch × end)."""
    return FORMULATIONS[case.settings.formulation].flows_mva(case.grid, state.vm_pu, state.va_rad)


def carried_mva(case: Case, state: State, flows: np.ndarray) -> np.ndarray:
    """What each branch end's limit applies to: apparent power, or current as MVA at 1 pu."""
    vm_pu = state.vm_pu[:, case.grid.branches.node]
    return np.asarray(np.abs(flows) / np.where(case.branch.on_current[:, None], vm_pu, 1.0))
