"""The entry points of the multi-period optimal power flow. `opf/operation.py` lists what the model consists of."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from gridstore.aliases import FilePath, Solver, SolverOptions, Workers
from gridstore.errors import GridstoreError, suggestion
from gridstore.net_type import pandapowerNet
from gridstore.network.case import Case, Settings, read_case, warn_of_unsupplied
from gridstore.network.grid import read_grid
from gridstore.network.profiles import Profiles, read_profiles
from gridstore.network.simbench_year import warn_of_misread_simbench
from gridstore.opf.expressions import expressions_of
from gridstore.opf.missing_limits import warn_of_missing_limits
from gridstore.opf.model import SolverChoice, build_model
from gridstore.opf.result import NoSuchResult, Result, missing_in
from gridstore.opf.solution import checked_solution
from gridstore.opf.solving import solve
from gridstore.opf.state import read_state
from gridstore.parallel.runner import Runner
from gridstore.planning.fingerprint import open_checkpoint
from gridstore.planning.inputs import Inputs, Setup
from gridstore.planning.long.ties import is_long
from gridstore.planning.outcomes import solve_all
from gridstore.solvers import open_session
from gridstore.solvers.compile import paused_gc
from gridstore.solvers.suffixes import fill_suffixes


class Problem:
    """An optimal power flow that is built but not solved. `build_opf` makes it.

    Attributes:
        model: An ordinary Pyomo model, open to further smooth constraints and to another objective. `model.cost`
            is the operating cost, and `model.objective` minimises it.
    """

    def __init__(self, case: Case) -> None:
        self._operation = build_model(case, case.base_mw)
        self.model: pyo.ConcreteModel = self._operation.block
        self._built_in_ids = {id(constraint) for constraint in self.model.component_objects(pyo.Constraint)}

    def __getitem__(self, key: tuple[str, str]) -> pd.DataFrame:
        """The model's variables or expressions for one column of the result, as in `problem["gen", "p_mw"]`.

        Args:
            key: The table and the column. `bus` has `vm_pu` and `va_degree`. `ext_grid`, `gen`, `sgen`, `load` and
                `storage` have `p_mw` and `q_mvar`, and `storage` also `charge_mw`, `discharge_mw` and `e_mwh`.
                Branches and `dcline` have the powers at their ends, such as `p_from_mw` and `q_hv_mvar`. The DC
                formulation has no reactive powers.

        Returns:
            A frame with a row for each time and a column for each element that is in service and supplied. Its
                cells are Pyomo variables or expressions, or plain numbers for what the model holds fixed.

        Raises:
            InputError: The model has no such table or column. This error is also a `KeyError`.
        """
        table, column = key
        case = self._operation.case
        columns = expressions_of(table, self._operation) if table in case.grid.tables else {}
        if column not in columns:
            raise NoSuchResult(
                f"The model has {list(columns)} for {table}, not {column!r}.{suggestion(column, columns)}"
            )
        rows, items = columns[column]()
        order = np.argsort(rows)
        labels = case.grid.tables[table].index[rows[order]]
        return pd.DataFrame(items[:, order], case.times, labels, dtype=object)

    @paused_gc()
    def solve(
        self, solver: Solver = "ipopt", *, solver_options: SolverOptions | None = None, log: bool = False
    ) -> Result:
        """Solve the model as it now stands. It can be changed and solved again afterwards.

        Import suffixes named `dual`, `rc`, `ipopt_zL_out` or `ipopt_zU_out` are filled.

        Args:
            solver: `"ipopt"`, `"cyipopt"`, `"highs"` (not for AC networks) or a Pyomo solver object.
            solver_options: The solver's own options, which override gridstore's.
            log: Whether to print the solver's log.

        Returns:
            The checked result. With an objective of your own, its `cost` is still the operating cost, and its
                prices are the slopes of your objective.

        Raises:
            InputError: The solver or one of its options is unknown or invalid. Or the model has not exactly one
                active objective, or has a part that [the solver cannot take](../solvers.md#what-each-solver-takes).
            InfeasibleError: No operation within the limits was found. It says what would have to give way, which
                may be a constraint that you added.
            SolverError: The solver could not run or did not converge, the cost has no floor, or the answer failed
                the physics check.

        Warns:
            GridstoreWarning: The result is beyond a rating or outside 0.9 to 1.1 pu where the net sets no limit.
        """
        operation = self._operation
        session = open_session(self.model, solver, solver_options, log)
        direction_gap = solve(session, {None: operation}, self._added_rows())
        solution = checked_solution(operation.case, read_state(operation, session), operation.base_mw, direction_gap)
        fill_suffixes(session)
        result = Result(operation.case, solution)
        warn_of_missing_limits(missing_in(result))
        return result

    def _added_rows(self) -> list[ConstraintData]:
        """The active rows of the constraints that the user added."""
        rows: list[ConstraintData] = []
        for constraint in self.model.component_objects(pyo.Constraint, active=True):
            if id(constraint) not in self._built_in_ids:
                rows.extend(row for row in constraint.values() if row.active)
        return rows


def build_opf(
    net: pandapowerNet,
    profiles: Profiles | None = None,
    *,
    formulation: Literal["ac", "dc"] = "ac",
    branch_limit: Literal["current", "mva"] | None = None,
    shed_cost_per_mwh: float | None = None,
) -> Problem:
    """Build the model that `run_opf` solves, so that you can add constraints or another objective first.

    Args:
        net: A pandapower net. It is not changed.
        profiles: What changes over time, as frames of time × element index under the keys (table, column), in the
            column's own unit. None means one hour of the net as it is.
        formulation: `"ac"` for the full AC equations, or `"dc"` for their lossless linear approximation.
        branch_limit: Whether the branches' ratings limit `"current"` or apparent power (`"mva"`). None follows
            each branch's `branch_limit` column, and limits current where that is empty.
        shed_cost_per_mwh: The price of each MWh of fixed load that is not served. None allows no shedding.

    Returns:
        The problem. Change its `model`, and then call its `solve`.

    Raises:
        InputError: The net, a profile or an argument is wrong, or the model would be too large.

    Warns:
        GridstoreWarning: An element in service has no path to an ext_grid or a slack gen, and is left out.
    """
    grid = read_grid(net)
    profile_arrays = read_profiles(grid.tables, profiles)
    warn_of_misread_simbench(net, profile_arrays)
    case = read_case(grid, profile_arrays, Settings(formulation, branch_limit, shed_cost_per_mwh))
    warn_of_unsupplied(case)
    return Problem(case)


def run_opf(
    net: pandapowerNet,
    profiles: Profiles | None = None,
    *,
    formulation: Literal["ac", "dc"] = "ac",
    branch_limit: Literal["current", "mva"] | None = None,
    shed_cost_per_mwh: float | None = None,
    solver: Solver = "ipopt",
    solver_options: SolverOptions | None = None,
    log: bool = False,
    workers: Workers = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
) -> Result:
    """Find the cheapest operation of a net over all the steps of its profiles at once.

    A [long horizon](../long-horizons.md), such as a year, is solved in windows that are brought to agree.

    Args:
        net: A pandapower net. It is not changed.
        profiles: What changes over time, as frames of time × element index under the keys (table, column), in the
            column's own unit. None means one hour of the net as it is.
        formulation: `"ac"` for the full AC equations, or `"dc"` for their lossless linear approximation.
        branch_limit: Whether the branches' ratings limit `"current"` or apparent power (`"mva"`). None follows
            each branch's `branch_limit` column, and limits current where that is empty.
        shed_cost_per_mwh: The price of each MWh of fixed load that is not served. None allows no shedding.
        solver: `"ipopt"`, `"cyipopt"`, `"highs"` (not for AC networks) or a Pyomo solver object.
        solver_options: The solver's own options, which override gridstore's.
        log: Whether to print the solver's log.
        workers: Where the windows of a long horizon are solved, as for `run_scenarios`.
        progress: Whether a long horizon shows a bar. None shows it on a terminal or in a notebook.
        checkpoint: A folder that keeps each finished solve, from which the same call resumes.

    Returns:
        The dispatch, flows, voltages, prices and costs of each step, after they have passed the physics check.

    Raises:
        InputError: The net, a profile or an argument is wrong, the model would be too large, or the checkpoint is
            from other inputs.
        InfeasibleError: No operation within the limits was found. It says what would have to give way.
        SolverError: The solver could not run or did not converge, the cost has no floor, or the answer failed the
            physics check.

    Warns:
        GridstoreWarning: An element in service has no path to an ext_grid or a slack gen, and is left out. Or the
            result is beyond a rating or outside 0.9 to 1.1 pu where the net sets no limit. Or a long horizon ran out
            of rounds.
    """
    grid = read_grid(net)
    settings = Settings(formulation, branch_limit, shed_cost_per_mwh)
    setup = Setup(grid, read_profiles(grid.tables, profiles), settings, SolverChoice(solver, solver_options, log))
    warn_of_misread_simbench(net, setup.profiles)
    inputs = Inputs(setup, {}, pd.Series({"profiles": 1.0}))
    case = inputs.first
    warn_of_unsupplied(case)
    if not (is_long(case) or checkpoint):
        with paused_gc():
            return Problem(case).solve(solver, solver_options=solver_options, log=log)
    (answer,) = solve_all(inputs, Runner(workers, progress, open_checkpoint(checkpoint, inputs))).answers
    if isinstance(answer, GridstoreError):
        raise answer
    result = Result(case, answer)
    warn_of_missing_limits(missing_in(result))
    return result
