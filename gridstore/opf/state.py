"""A solved operation as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridstore.network.case import Case
from gridstore.opf.components import values
from gridstore.opf.operation import FORMULATIONS, Operation
from gridstore.solvers import Session


@dataclass(frozen=True)
class State:
    """Arrays by step and node, injection (units, then batteries) or battery.

    `e_mwh` has one more row than there are steps: the level at the start comes first.
    """

    vm_pu: np.ndarray
    va_rad: np.ndarray
    p_mw: np.ndarray
    q_mvar: np.ndarray
    e_mwh: np.ndarray
    lam_p: np.ndarray
    lam_q: np.ndarray


def read_state(operation: Operation, session: Session, weight: float = 1.0) -> State:
    """`weight` is that of this operation's cost in the objective, which the multipliers carry too."""
    case = operation.case
    p_mw = values(operation.power["p"])
    prices = {
        power: session.duals(rows.flat).reshape(rows.shape) / (weight * case.step_h[:, None])
        for power, rows in operation.balance.items()
    }
    levels = [[store.start_mwh.value, *(e.value for e in store.e_mwh.values())] for store in operation.stores]
    return State(
        vm_pu=values(operation.vm),
        va_rad=values(operation.va),
        p_mw=p_mw,
        q_mvar=values(operation.power["q"]) if "q" in operation.power else np.zeros_like(p_mw),
        e_mwh=np.array(levels, dtype=float).reshape(-1, len(case.times) + 1).T,
        lam_p=prices["p"],
        lam_q=prices.get("q", np.zeros_like(prices["p"])),
    )


def flows_mva(case: Case, state: State) -> np.ndarray:
    """Complex power into each branch end (step × branch × end)."""
    return np.asarray(FORMULATIONS[case.settings.formulation].flows_mva(case.grid, state.vm_pu, state.va_rad))


def carried_mva(case: Case, state: State, flows: np.ndarray) -> np.ndarray:
    """What each branch end's limit applies to: apparent power, or current as MVA at 1 pu."""
    vm_pu = state.vm_pu[:, case.grid.branches.node]
    return np.asarray(np.abs(flows) / np.where(case.branch.on_current[:, None], vm_pu, 1.0))
