"""From a built model to an optimum that a battery can follow, or to the reason that there is none."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from pyomo.core.base.constraint import ConstraintData

from gridstore.aliases import Label
from gridstore.errors import InfeasibleError, SolverError
from gridstore.network.case import Case
from gridstore.opf.circulation import without_circulation
from gridstore.opf.diagnosis import Findings, RampEdges, find_violations, infeasible_error
from gridstore.opf.directions import one_direction_at_a_time
from gridstore.opf.operation import Operation
from gridstore.solvers import Session, Status
from gridstore.solvers.allowance import Allowance
from gridstore.solvers.support import discrete_variables

TROUBLESOME_PRICE_PER_MWH = 1e8


def solve(
    session: Session,
    operations: Mapping[Label, Operation],
    added: Sequence[ConstraintData] = (),
    ramp_edges: RampEdges | None = None,
) -> float:
    """Leave the optimum in the model, and return the most that other battery directions could save.

    `operations` are by scenario (None for the only one), and `added` are the user's own constraints.
    """
    # The solve and its diagnosis share the user's time limit.
    allowance = Allowance(session.settings)
    first = next(iter(operations.values()))
    # Scenarios may share a battery, which must count once.
    stores = {id(store): store for operation in operations.values() for store in operation.stores}
    dcline_pairs = [pair for operation in operations.values() for pair in operation.dcline_pairs]
    with (
        without_circulation(session.model, operations.values(), added),
        one_direction_at_a_time(session, list(stores.values()), first.base_mw, dcline_pairs) as directions,
    ):
        outcome = directions.solve()
        if outcome.status in (Status.INFEASIBLE, Status.FAILED):
            found = find_violations(session.model, operations, added, ramp_edges or {}, allowance)
            if isinstance(found, Findings) and not found.violations:
                # The diagnosis found a point within all limits, which is a better place to start.
                outcome = directions.solve()
            elif isinstance(found, Findings) or outcome.status is Status.INFEASIBLE:
                cases = {scenario: operation.case for scenario, operation in operations.items()}
                raise infeasible_error(found, cases, directions.held)
    if outcome.status is Status.INFEASIBLE and (discrete := discrete_variables(session.model)):
        raise InfeasibleError(
            "No operation within the limits was found. There is one if the integer variables, "
            f"such as {discrete[0].name}, may take fractions."
        )
    if outcome.status is Status.UNBOUNDED:
        raise SolverError(
            "The cost falls without end. Units with different prices can trade any amount: give each ext_grid, "
            "gen and controllable sgen or load a min_p_mw and a max_p_mw, or limit the branches between them."
            + _high_price_advice(first.case)
        )
    if not outcome.optimal:
        raise SolverError(
            f"The solver stopped without an optimum ({outcome.message}). Pass log=True to see its progress, "
            "and solver_options to change its limits." + _high_price_advice(first.case)
        )
    return directions.gap


def _high_price_advice(case: Case) -> str:
    price_per_mwh = np.nan_to_num(case.units.reduction_cost_per_mwh).max(initial=0.0)
    if price_per_mwh < TROUBLESOME_PRICE_PER_MWH:
        return ""
    return f" A price of {price_per_mwh:g} for shedding or curtailment may be too high for the solver: try a lower one."
