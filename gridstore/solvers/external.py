"""Solving through Pyomo's own interfaces: HiGHS, or a solver object that the user brings."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterable

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.core.base.constraint import ConstraintData

from gridstore.aliases import PyomoSolver, SolverOptions
from gridstore.errors import InputError, SolverError
from gridstore.solvers.allowance import SolverSettings
from gridstore.solvers.session import Outcome, Status

QP_ITERATIONS = 10_000
QP_ITERATIONS_PER_VARIABLE = 50
MAX_REASON_LENGTH = 300  # characters of a solver's own error that are quoted

# The termination conditions of both interfaces. Any other is a failure.
_STATUS = {
    "optimal": Status.OPTIMAL,
    "locallyOptimal": Status.OPTIMAL,
    "globallyOptimal": Status.OPTIMAL,
    "convergenceCriteriaSatisfied": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "provenInfeasible": Status.INFEASIBLE,
    "locallyInfeasible": Status.INFEASIBLE,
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


def highs_session(model: pyo.Block, options: SolverOptions, log: bool) -> PyomoSession:
    """HiGHS through Pyomo's persistent interface, which passes on only what changed between solves."""
    # Its quadratic method can cycle, and Ctrl-C does not stop it.
    iteration_limit = QP_ITERATIONS + QP_ITERATIONS_PER_VARIABLE * model.nvariables()
    # Pyomo catches its output only during a solve, and not while it passes on the changes.
    defaults: SolverOptions = {"qp_iteration_limit": iteration_limit, "output_flag": log}
    return PyomoSession(model, Highs(), {**defaults, **options}, log)


class PyomoSession:
    """Takes solvers of both of Pyomo's interfaces: the legacy `SolverFactory`, and `pyomo.contrib.solver`."""

    iterations = 0

    def __init__(self, model: pyo.Block, solver: PyomoSolver, options: SolverOptions, log: bool) -> None:
        if not callable(getattr(solver, "solve", None)):
            raise InputError(f"solver must be a name or a Pyomo solver object, not {solver!r}.")
        self.model = model
        self.settings = SolverSettings(None, options, log)
        self._solver = solver
        self._options = options
        self._log = log
        self._is_legacy = isinstance(solver, LegacySolverWrapper) or not isinstance(solver, SolverBase)
        if self._is_legacy and model.component("dual") is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def solve(self) -> Outcome:
        try:
            with _ONE_AT_A_TIME:
                termination = self._solve_legacy() if self._is_legacy else self._solve_contrib()
        except (ApplicationError, PyomoException, RuntimeError, ValueError) as error:
            reason = str(error).strip()[:MAX_REASON_LENGTH]
            raise SolverError(f"The solver {type(self._solver).__name__} could not run: {reason}") from error
        status = _STATUS.get(termination, Status.FAILED)
        if status is not Status.OPTIMAL:
            return Outcome(status, termination)
        objective = next(self.model.component_data_objects(pyo.Objective, active=True))
        return Outcome(status, termination, int(objective.sense) * pyo.value(objective))

    def _solve_legacy(self) -> str:
        results = self._solver.solve(self.model, tee=self._log, load_solutions=False, options=self._options)
        termination = str(results.solver.termination_condition)
        if _STATUS.get(termination) is Status.OPTIMAL:
            self.model.solutions.load_from(results)
        return termination

    def _solve_contrib(self) -> str:
        self._results = self._solver.solve(
            self.model,
            tee=self._log,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=self._options,
        )
        termination = str(self._results.termination_condition.name)
        if _STATUS.get(termination) is Status.OPTIMAL:
            self._results.solution_loader.load_vars()
        return termination

    def optimum(self) -> np.ndarray:
        return np.zeros(0)

    def start_from(self, optimum: np.ndarray | None) -> None:
        """These solvers choose their own start."""

    def duals(self, constraints: Iterable[ConstraintData]) -> np.ndarray:
        """NaN where the solver gives none, as after an integer solve."""
        try:
            known = self.model.dual if self._is_legacy else self._results.solution_loader.get_duals()
        except (PyomoException, RuntimeError):
            known = {}
        return np.array([known.get(constraint, np.nan) for constraint in constraints], dtype=float)
