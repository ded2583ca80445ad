"""The multi-period optimal power flow problem."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from gridstore.errors import suggestion
from gridstore.network.case import Case, Settings, read_case, warn_of_unsupplied
from gridstore.network.grid import read_grid
from gridstore.network.profiles import Profiles, read_profiles
from gridstore.opf.expressions import expressions_of
from gridstore.opf.model import build_model
from gridstore.opf.result import NoSuchResult, Result
from gridstore.opf.solution import checked
from gridstore.opf.solving import solve
from gridstore.opf.state import read_state
from gridstore.opf.verify import warn_of_wild_voltages
from gridstore.solvers import open_session
from gridstore.solvers.compile import paused_gc


class Problem:
    """An optimal power flow, built but not solved. `model` is an ordinary Pyomo model, open to additions."""

    def __init__(self, case: Case) -> None:
        self._operation = build_model(case, case.base_mw)
        self.model = model = self._operation.block
        self._own = set(map(id, model.component_objects(pyo.Constraint)))

    def __getitem__(self, key: tuple[str, str]) -> pd.DataFrame:
        """The model's variables or expressions for a result's column, as a frame of time × active element."""
        table, column = key
        case = self._operation.case
        columns = expressions_of(table, self._operation) if table in case.grid.tables else {}
        if column not in columns:
            raise NoSuchResult(
                f"The model has {list(columns)} for {table}, not {column!r}.{suggestion(column, columns)}"
            )
        rows, items = columns[column]()
        order = np.argsort(rows)
        return pd.DataFrame(items[:, order], case.times, case.grid.tables[table].index[rows[order]], dtype=object)

    @paused_gc()
    def solve(
        self, solver: Any = "ipopt", *, solver_options: Mapping[str, Any] | None = None, log: bool = False
    ) -> Result:
        """Solve the model as it now stands. The arguments are those of `run_opf`."""
        operation = self._operation
        session = open_session(self.model, solver, solver_options, log)
        constraints = (c for c in self.model.component_objects(pyo.Constraint, active=True) if id(c) not in self._own)
        gap = solve(session, {None: operation}, [row for c in constraints for row in c.values() if row.active])
        solution = checked(operation.case, read_state(operation, session), operation.base_mw, gap)
        warn_of_wild_voltages(operation.case, [solution.state])
        return Result(operation.case, solution)


def build_opf(
    net: Any,
    profiles: Profiles | None = None,
    *,
    formulation: Literal["ac", "dc"] = "ac",
    branch_limit: Literal["current", "mva"] | None = None,
    shed_cost_per_mwh: float | None = None,
) -> Problem:
    """Build the model that `run_opf` solves, to add constraints or another objective first."""
    grid = read_grid(net)
    case = read_case(grid, read_profiles(grid.tables, profiles), Settings(formulation, branch_limit, shed_cost_per_mwh))
    warn_of_unsupplied(case)
    return Problem(case)


@paused_gc()
def run_opf(
    net: Any,
    profiles: Profiles | None = None,
    *,
    formulation: Literal["ac", "dc"] = "ac",
    branch_limit: Literal["current", "mva"] | None = None,
    shed_cost_per_mwh: float | None = None,
    solver: Any = "ipopt",
    solver_options: Mapping[str, Any] | None = None,
    log: bool = False,
) -> Result:
    """Find the cheapest operation of a net over the steps of its profiles. The net is not changed.

    Args:
        net: A pandapower net.
        profiles: Frames of time × element index, by (table, column). None means one hour of the net as it is.
        formulation: The full AC equations, or their lossless linear DC approximation.
        branch_limit: What ratings limit. None follows each branch's `branch_limit` column, else current.
        shed_cost_per_mwh: If given, fixed loads may be cut at this price.
        solver: "ipopt", "cyipopt", "highs" (not for AC networks) or a Pyomo solver object.
        solver_options: Passed to the solver; they override ours.
        log: Print the solver's log.

    Raises:
        InputError: The net or a profile is wrong.
        InfeasibleError: No operation within the limits was found; it says what would have to give way.
        SolverError: The solver did not converge.
    """
    problem = build_opf(
        net, profiles, formulation=formulation, branch_limit=branch_limit, shed_cost_per_mwh=shed_cost_per_mwh
    )
    return problem.solve(solver, solver_options=solver_options, log=log)
