"""Names for the types that all folders share."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor
from typing import Any, Protocol, TypeAlias

Label: TypeAlias = Hashable
"""The index of an element in its table, or the name of a scenario."""

Expression: TypeAlias = Any
"""A number, an array, or a Pyomo variable, parameter or expression. They mix freely and have no common type."""

FilePath: TypeAlias = str | os.PathLike[str]
"""A path, as text or as a `pathlib.Path`."""

SolverOptions: TypeAlias = Mapping[str, object]
"""A solver's own options, by its names for them."""


class PyomoSolver(Protocol):
    """A solver object of Pyomo's, such as `SolverFactory("gurobi")` returns."""

    @property
    def solve(self) -> Callable[..., Any]: ...


Solver: TypeAlias = str | PyomoSolver
"""`"ipopt"`, `"cyipopt"`, `"highs"` or a Pyomo solver object."""


class DaskClient(Protocol):
    """A `distributed.Client`. Dask is optional, so it is known by what it does."""

    def get_executor(self, *, pure: bool) -> Executor: ...

    def nthreads(self) -> Mapping[str, int]: ...


Workers: TypeAlias = int | Executor | DaskClient | None
"""A number of local processes, a `concurrent.futures` executor, a Dask client, or None for every core."""
