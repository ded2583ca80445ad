"""Solving through Pyomo's own interfaces: HiGHS, or a solver object that the user brings."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.contrib.appsi.solvers.highs import Highs as AppsiHighs
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from gridstore.aliases import PyomoSolver, SolverOptions
from gridstore.errors import GridstoreError, SolverError
from gridstore.solvers import support
from gridstore.solvers.allowance import SolverSettings
from gridstore.solvers.interfaces import OPTIMAL, Contrib, Legacy, interface_to
from gridstore.solvers.options import highs_options, plain_options
from gridstore.solvers.session import Outcome, Status
from gridstore.solvers.suffixes import require_known_suffixes

QP_ITERATIONS = 10_000
QP_ITERATIONS_PER_VARIABLE = 50
MAX_REASON_LENGTH = 300  # characters of a solver's own error that are quoted

# The termination conditions of all interfaces. Any other is a failure.
_STATUS = {
    **dict.fromkeys(OPTIMAL, Status.OPTIMAL),
    **dict.fromkeys(("infeasible", "provenInfeasible", "locallyInfeasible"), Status.INFEASIBLE),
    "unbounded": Status.UNBOUNDED,
}
# HiGHS's names for the settings in the `config` of Pyomo's objects.
_HIGHS_NAMES = {"time_limit": "time_limit", "threads": "threads", "mip_gap": "mip_rel_gap", "logfile": "log_file"}
# Pyomo redirects the whole process's output during a solve, and deadlocks if two threads do so at once.
_ONE_AT_A_TIME = threading.RLock()


def _stop_highs_threads() -> None:
    """A forked process, ours or the caller's, would wait for ever on threads that it does not inherit."""
    if "highspy" in sys.modules:
        sys.modules["highspy"].Highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_highs_threads)


class PyomoSession:
    """A model and a solver object of any of Pyomo's interfaces."""

    iterations = 0

    def __init__(self, model: pyo.Block, solver: PyomoSolver, options: SolverOptions, log: bool) -> None:
        self.model = model
        self._name = type(solver).__name__
        self._discrete = support.discrete_variables(model)
        self._interface = interface_to(solver, has_duals=not self._discrete)
        self.fills_suffixes = isinstance(self._interface, Legacy)
        self._options: SolverOptions = {**self._interface.own_options(), **options}
        self.settings = SolverSettings(None, self._options, log)

    def solve(self) -> Outcome:
        try:
            with _ONE_AT_A_TIME:
                termination = self._run()
        except GridstoreError:
            raise
        except (ApplicationError, PyomoException, RuntimeError, TypeError, ValueError) as error:
            self._refuse_what_failed(error)
            reason = str(error).strip()[:MAX_REASON_LENGTH]
            raise SolverError(f"The solver {self._name} could not run: {reason}") from error
        status = _STATUS.get(termination, Status.FAILED)
        if status is Status.FAILED:
            self._refuse_what_failed(None)
        if status is not Status.OPTIMAL:
            return Outcome(status, termination)
        support.require_kept(self.model, self._discrete, self._name)
        objective = support.only_objective(self.model)
        return Outcome(status, termination, int(objective.sense) * pyo.value(objective))

    def _run(self) -> str:
        return self._interface.solve(self.model, self._options, self.settings.log)

    def _refuse_what_failed(self, error: Exception | None) -> None:
        """Raise an error that names the part of the model that the solver cannot take, if one is known."""
        if "SOS" in str(error):
            support.require_algebraic(self.model)

    def optimum(self) -> np.ndarray:
        return np.zeros(0)

    def start_from(self, optimum: np.ndarray | None) -> None:
        """These solvers choose their own start."""

    def duals(self, constraints: Iterable[ConstraintData]) -> np.ndarray:
        """NaN where the solver gives none, as after an integer solve."""
        return _looked_up(self._interface.duals, constraints)

    def reduced_costs(self, variables: Iterable[VarData]) -> np.ndarray:
        return _looked_up(self._interface.reduced_costs, variables)


def _looked_up(ask: Callable[[], Mapping], parts: Iterable[ConstraintData | VarData]) -> np.ndarray:
    try:
        known = ask()
    except (PyomoException, RuntimeError):
        return np.array([np.nan for _ in parts])
    return np.array([known.get(part, np.nan) for part in parts], dtype=float)


class HighsSession(PyomoSession):
    """HiGHS through one of Pyomo's persistent interfaces, which pass on only what changed between solves."""

    def __init__(self, model: pyo.Block, solver: PyomoSolver | None, options: SolverOptions, log: bool) -> None:
        """`solver` is the user's object, or None for one of our own."""
        support.require_algebraic(model)
        require_known_suffixes(model)
        if solver is not None:
            own_options = plain_options(interface_to(solver, has_duals=True).own_options())
            options = {**_configured_options(solver), **own_options, **options}
        if isinstance(solver, AppsiHighs) and support.only_objective(model).polynomial_degree() == 2:
            solver = None  # HiGHS solves quadratic costs, but this older interface cannot pass them on
        # Its quadratic method can cycle, and Ctrl-C does not stop it.
        defaults: dict[str, object] = {
            "qp_iteration_limit": QP_ITERATIONS + QP_ITERATIONS_PER_VARIABLE * model.nvariables()
        }
        if solver is None:
            # Pyomo catches its output only during a solve, and not while it passes on the changes.
            defaults["output_flag"] = log or "log_file" in options
        super().__init__(model, solver or Highs(), {**defaults, **highs_options(options)}, log)
        self._name = "HiGHS"
        self._earlier_runs_s = 0.0

    def _run(self) -> str:
        options = dict(self._options)
        if "threads" in options:
            _stop_highs_threads()  # HiGHS refuses to run with another number of threads than those it has
        limit_s = options.get("time_limit")
        if isinstance(limit_s, float):
            options["time_limit"] = limit_s + self._earlier_runs_s  # it counts the time of all runs together
        termination = self._interface.solve(self.model, options, self.settings.log)
        if type(self._interface) is Contrib:
            self._earlier_runs_s = self._interface.results.timing_info.highs_time
        return termination

    def _refuse_what_failed(self, error: Exception | None) -> None:
        support.require_within_highs(self.model)


def is_highs(solver: PyomoSolver) -> bool:
    return isinstance(solver, Highs | AppsiHighs)


def _configured_options(solver: Highs | AppsiHighs) -> dict[str, object]:
    configured = solver.config.value()
    return {option: configured[name] for name, option in _HIGHS_NAMES.items() if configured.get(name)}
