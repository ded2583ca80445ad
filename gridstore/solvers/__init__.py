"""From a Pyomo model to a solver and back."""

from __future__ import annotations

import pyomo.environ as pyo

from gridstore.aliases import Solver, SolverOptions
from gridstore.errors import InputError, suggestion
from gridstore.solvers.backends import BACKENDS
from gridstore.solvers.external import PyomoSession, highs_session
from gridstore.solvers.ipopt import IpoptSession
from gridstore.solvers.session import Outcome, Session, Status

__all__ = ["Outcome", "Session", "Status", "open_session"]


def open_session(
    model: pyo.Block, solver: Solver = "ipopt", options: SolverOptions | None = None, log: bool = False
) -> Session:
    """Bind a model to a solver, given by name or as a Pyomo solver object."""
    options = dict(options or {})
    if not isinstance(solver, str):
        return PyomoSession(model, solver, options, log)
    if solver in BACKENDS:
        return IpoptSession(model, solver, options, log)
    if solver == "highs":
        return highs_session(model, options, log)
    names = [*BACKENDS, "highs"]
    raise InputError(
        f"Unknown solver {solver!r}: choose one of {names}, or pass a Pyomo solver object." + suggestion(solver, names)
    )
