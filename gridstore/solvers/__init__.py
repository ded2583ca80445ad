"""From a Pyomo model to a solver and back."""

from __future__ import annotations

import pyomo.environ as pyo

from gridstore.aliases import Solver, SolverOptions
from gridstore.errors import InputError, suggestion
from gridstore.solvers.backends import BACKENDS
from gridstore.solvers.external import HighsSession, PyomoSession, is_highs
from gridstore.solvers.ipopt_session import IpoptSession
from gridstore.solvers.options import highs_options, ipopt_options, plain_options
from gridstore.solvers.session import Outcome, Session, Status
from gridstore.solvers.support import require_algebraic

__all__ = ["Outcome", "Session", "Status", "checked_options", "open_session"]


def checked_options(solver: Solver, options: SolverOptions | None) -> SolverOptions:
    """The options as the solver takes them. An unknown solver or option is refused, as far as it can be told here."""
    options = plain_options(options)
    if not isinstance(solver, str):
        return options
    if solver in BACKENDS:
        return ipopt_options(options, solver)
    if solver == "highs":
        return highs_options(options)
    names = [*BACKENDS, "highs"]
    raise InputError(
        f"Unknown solver {solver!r}: choose one of {names}, or pass a Pyomo solver object." + suggestion(solver, names)
    )


def open_session(
    model: pyo.Block, solver: Solver = "ipopt", options: SolverOptions | None = None, log: bool = False
) -> Session:
    """Bind a model to a solver, given by name or as a Pyomo solver object."""
    options = checked_options(solver, options)
    if solver == "highs":
        return HighsSession(model, None, options, log)
    if isinstance(solver, str):
        return IpoptSession(model, solver, options, log)
    if is_highs(solver):
        return HighsSession(model, solver, options, log)
    require_algebraic(model, allow_sos=True)
    return PyomoSession(model, solver, options, log)
