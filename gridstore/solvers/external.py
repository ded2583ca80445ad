"""Solving through Pyomo's own interfaces: HiGHS, or a solver object that the user brings."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.solvers.highs import Highs

from gridstore.errors import InputError, SolverError
from gridstore.solvers.session import Outcome, Status

_STATUS = {
    **dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), Status.OPTIMAL),
    "convergenceCriteriaSatisfied": Status.OPTIMAL,
    **dict.fromkeys(("infeasible", "provenInfeasible", "locallyInfeasible"), Status.INFEASIBLE),
    "unbounded": Status.UNBOUNDED,
}
# Pyomo redirects the whole process's output during a solve, and deadlocks if two threads do so at once.
_ONE_AT_A_TIME = threading.RLock()


def _stop_highs_threads() -> None:
    """A forked process, ours or the caller's, would wait for ever on threads that it does not inherit."""
    if "highspy" in sys.modules:
        sys.modules["highspy"].Highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_highs_threads)


def highs_session(model: Any, options: dict[str, Any], log: bool) -> PyomoSession:
    """HiGHS through Pyomo's persistent interface, which passes on only what changed between solves."""
    # Its quadratic method can cycle, deaf to Ctrl-C.
    return PyomoSession(model, Highs(), {"qp_iteration_limit": 10_000 + 50 * model.nvariables()} | options, log)


class PyomoSession:
    """Takes solvers from `pyomo.environ.SolverFactory` and from `pyomo.contrib.solver`."""

    iterations = 0

    def __init__(self, model: Any, solver: Any, options: dict[str, Any], log: bool) -> None:
        if not callable(getattr(solver, "solve", None)):
            raise InputError(f"solver must be a name or a Pyomo solver object, not {solver!r}.")
        self.model, self._solver, self._options, self._log = model, solver, options, log
        self._classic = isinstance(solver, LegacySolverWrapper) or not isinstance(solver, SolverBase)
        if self._classic and model.component("dual") is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def solve(self) -> Outcome:
        try:
            with _ONE_AT_A_TIME:
                ending = self._solve_classic() if self._classic else self._solve_current()
        except (ApplicationError, PyomoException, RuntimeError, ValueError) as error:
            reason = str(error).strip()[:300]
            raise SolverError(f"The solver {type(self._solver).__name__} could not run: {reason}") from error
        status = _STATUS.get(ending, Status.FAILED)
        if status is not Status.OPTIMAL:
            return Outcome(status, ending)
        objective = next(self.model.component_data_objects(pyo.Objective, active=True))
        return Outcome(status, ending, int(objective.sense) * pyo.value(objective))

    def _solve_classic(self) -> str:
        results = self._solver.solve(self.model, tee=self._log, load_solutions=False, options=self._options)
        ending = str(results.solver.termination_condition)
        if _STATUS.get(ending) is Status.OPTIMAL:
            self.model.solutions.load_from(results)
        return ending

    def _solve_current(self) -> str:
        self._results = self._solver.solve(
            self.model,
            tee=self._log,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=self._options,
        )
        ending = str(self._results.termination_condition.name)
        if _STATUS.get(ending) is Status.OPTIMAL:
            self._results.solution_loader.load_vars()
        return ending

    def duals(self, constraints: Iterable[Any]) -> np.ndarray:
        """NaN where the solver gives none, as after an integer solve."""
        try:
            known = self.model.dual if self._classic else self._results.solution_loader.get_duals()
        except (PyomoException, RuntimeError):
            known = {}
        return np.array([known.get(constraint, np.nan) for constraint in constraints], dtype=float)
