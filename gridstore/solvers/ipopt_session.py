"""A Pyomo model bound to Ipopt."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from gridstore.aliases import SolverOptions
from gridstore.errors import InputError
from gridstore.solvers.allowance import SolverSettings
from gridstore.solvers.compile import CompiledModel
from gridstore.solvers.ipopt import NOT_LAZY, Programme
from gridstore.solvers.session import Outcome
from gridstore.solvers.suffixes import require_known_suffixes
from gridstore.solvers.support import require_algebraic


def _lazy_groups(compiled: CompiledModel) -> np.ndarray:
    """Each row's group. The rows of a lazy constraint that differ only in their last index, the step, share one."""
    lazy = compiled.marked("lazy")
    group_of: dict[tuple[int, Hashable], int] = {}
    groups = np.full(len(compiled.rows.offset), NOT_LAZY)
    for row, constraint in enumerate(compiled.constraints, 1):
        component_id = id(constraint.parent_component())
        if lazy.get(component_id):
            index = constraint.index()
            key = component_id, index[:-1] if isinstance(index, tuple) else index
            groups[row] = group_of.setdefault(key, len(group_of))
    return groups


class IpoptSession:
    """A Pyomo model, compiled once. A suffix `lazy` marks constraints indexed by (…, step) as lazy."""

    fills_suffixes = False

    def __init__(self, model: pyo.Block, backend: str, options: SolverOptions, log: bool) -> None:
        require_algebraic(model)
        require_known_suffixes(model)
        self.model = model
        self.settings = SolverSettings(backend, options, log)
        self.compiled = compiled = CompiledModel(model)
        for variable in compiled.variables:
            if not (variable.is_continuous() or variable.fixed):
                raise InputError(
                    f"{variable.name} is an integer variable, which Ipopt cannot handle. Solve with solver='highs' "
                    "and formulation='dc', or with a mixed-integer solver object."
                )
        self._programme = Programme(compiled.rows, compiled.scales(), _lazy_groups(compiled), backend, options, log)

    @property
    def iterations(self) -> int:
        return self._programme.iterations

    def solve(self) -> Outcome:
        outcome = self._programme.solve(self.compiled.data())
        if outcome.optimal:
            self.compiled.store(self._programme.x)
        return outcome

    def optimum(self) -> np.ndarray:
        return self._programme.optimum()

    def start_from(self, optimum: np.ndarray | None) -> None:
        self._programme.start_from(optimum)

    def duals(self, constraints: Iterable[ConstraintData]) -> np.ndarray:
        """NaN for a constraint that is not active."""
        duals_then_nan = np.append(self.compiled.sense * self._programme.duals, np.nan)
        rows = [self.compiled.row_of.get(id(constraint), -1) for constraint in constraints]
        return duals_then_nan[rows]

    def reduced_costs(self, variables: Iterable[VarData]) -> np.ndarray:
        """NaN for a variable that is in no active row."""
        costs_then_nan = np.append(self.compiled.sense * self._programme.reduced_costs, np.nan)
        columns = [self.compiled.column_of.get(id(variable), -1) for variable in variables]
        return costs_then_nan[columns]
