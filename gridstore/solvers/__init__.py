"""From a Pyomo model to a solver and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gridstore.errors import InputError, suggestion
from gridstore.solvers.backends import BACKENDS
from gridstore.solvers.external import PyomoSession, highs_session
from gridstore.solvers.ipopt import IpoptSession
from gridstore.solvers.session import Outcome, Session, Status

__all__ = ["Outcome", "Session", "Status", "open_session"]


def open_session(
    model: Any, solver: Any = "ipopt", options: Mapping[str, Any] | None = None, log: bool = False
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
