"""From a built model to an optimum that a battery can follow, or to the reason that there is none."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from gridstore.errors import SolverError
from gridstore.opf.diagnosis import find_violations, infeasible
from gridstore.opf.directions import one_way
from gridstore.opf.operation import Operation
from gridstore.solvers import Session, Status


def solve(session: Session, operations: Mapping[Any, Operation], added: Sequence[Any] = ()) -> float:
    """Leave the optimum in the model, and return the most that other battery directions could save."""
    first = next(iter(operations.values()))
    stores = {id(store): store for operation in operations.values() for store in operation.stores}
    with one_way(session, list(stores.values()), first.base_mw) as directions:
        outcome = directions.solve()
        if not outcome.optimal and outcome.status is not Status.UNBOUNDED:
            violations = find_violations(session.model, operations, added)
            if (outcome.status is Status.INFEASIBLE) if violations is None else len(violations):
                raise infeasible(violations, first, directions.held)
            if violations is not None:
                # The elastic solve found a point within all limits, which is a better place to start.
                outcome = directions.solve()
    if outcome.status is Status.UNBOUNDED:
        raise SolverError(
            "The cost falls without end. Units with different prices can trade any amount: give each ext_grid, "
            "gen and controllable sgen or load a min_p_mw and a max_p_mw, or limit the branches between them."
        )
    if not outcome.optimal:
        raise SolverError(
            f"The solver stopped without an optimum ({outcome.message}). Pass log=True to see its progress, "
            "and solver_options to change its limits."
        )
    return directions.gap
