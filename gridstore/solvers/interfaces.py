"""Pyomo's three interfaces to solvers, each behind the same few calls.

They are the legacy one of `SolverFactory`, `pyomo.contrib.solver`, and `pyomo.contrib.appsi`. Options that are set
on a solver object count, and the object has the same ones after a solve as before.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Protocol

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from gridstore.aliases import PyomoSolver, SolverOptions
from gridstore.errors import InputError

# The termination conditions, of any interface, that come with an optimum.
OPTIMAL = ("optimal", "locallyOptimal", "globallyOptimal", "convergenceCriteriaSatisfied")


class Interface(Protocol):
    def own_options(self) -> dict[str, object]:
        """Those that are set on the solver object."""

    def solve(self, model: pyo.Block, options: SolverOptions, log: bool) -> str:
        """Return the termination condition, and write an optimum into the model's variables."""

    def duals(self) -> Mapping[ConstraintData, float]: ...

    def reduced_costs(self) -> Mapping[VarData, float]: ...


class Legacy:
    """It returns multipliers only through suffixes, which the solver fills itself."""

    def __init__(self, solver: SolverBase, has_duals: bool) -> None:
        self._solver = solver
        self._has_duals = has_duals
        self._duals: Mapping[ConstraintData, float] = {}

    def own_options(self) -> dict[str, object]:
        return dict(getattr(self._solver, "options", {}).items())

    def solve(self, model: pyo.Block, options: SolverOptions, log: bool) -> str:
        dual = model.component("dual")
        if dual is not None and not (dual.ctype is pyo.Suffix and dual.import_enabled()):
            raise InputError("This solver returns prices through model.dual, which must be a Suffix for IMPORT.")
        for name in ("slack", "rc"):
            taken = model.component(name)
            if taken is not None and taken.ctype is not pyo.Suffix:
                raise InputError(f"This solver takes model.{name} for a Suffix. Give that component another name.")
        borrows_suffix = dual is None and self._has_duals
        if borrows_suffix:
            model.dual = dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        own_options = self.own_options()
        try:
            if isinstance(self._solver, PersistentSolver):  # it does not notice changes by itself
                self._solver.set_instance(model)
            results = self._solver.solve(model, tee=log, load_solutions=False, options=dict(options))
            termination = str(results.solver.termination_condition)
            if termination in OPTIMAL:
                model.solutions.load_from(results)
                self._duals = {} if dual is None else ComponentMap(dual.items())
            return termination
        finally:
            if borrows_suffix:
                model.del_component(dual)
            if isinstance(self._solver, LegacySolverWrapper | appsi.Solver):  # these keep a call's options
                for name in set(options) - set(own_options):
                    with suppress(KeyError):
                        del self._solver.options[name]
                self._solver.options = own_options

    def duals(self) -> Mapping[ConstraintData, float]:
        return self._duals

    def reduced_costs(self) -> Mapping[VarData, float]:
        return ComponentMap()


class Contrib:
    def __init__(self, solver: SolverBase) -> None:
        self._solver = solver

    def own_options(self) -> dict[str, object]:
        return dict(self._solver.config.solver_options.value())

    def solve(self, model: pyo.Block, options: SolverOptions, log: bool) -> str:
        self.results = self._solver.solve(
            model, tee=log, load_solutions=False, raise_exception_on_nonoptimal_result=False, solver_options=options
        )
        return self._loaded()

    def _loaded(self) -> str:
        termination = str(self.results.termination_condition.name)
        if termination in OPTIMAL:
            self.results.solution_loader.load_vars()
        return termination

    def duals(self) -> Mapping[ConstraintData, float]:
        return self.results.solution_loader.get_duals()

    def reduced_costs(self) -> Mapping[VarData, float]:
        return self.results.solution_loader.get_reduced_costs()


class Appsi(Contrib):
    """Its results are like those of its successor, but `solve` takes no settings."""

    def _options(self) -> dict[str, object]:
        """The solver's own dictionary, which is named after it, as in `highs_options`."""
        names = [name for name in dir(type(self._solver)) if name.endswith("_options")]
        return getattr(self._solver, names[0]) if names else {}

    def own_options(self) -> dict[str, object]:
        return dict(self._options())

    def solve(self, model: pyo.Block, options: SolverOptions, log: bool) -> str:
        config, own_options = self._solver.config, self.own_options()
        own_config = config.load_solution, config.stream_solver
        config.load_solution, config.stream_solver = False, log or config.stream_solver
        self._options().update(options)
        try:
            self.results = self._solver.solve(model)
        finally:
            config.load_solution, config.stream_solver = own_config
            self._options().clear()
            self._options().update(own_options)
        return self._loaded()


def interface_to(solver: PyomoSolver, has_duals: bool) -> Interface:
    """`has_duals` is False for a model with integers, where a legacy solver fails if it is asked for them."""
    if isinstance(solver, type) or not callable(getattr(solver, "solve", None)):
        raise InputError(f"solver must be a name or a Pyomo solver object, not {solver!r}.")
    if not isinstance(solver, LegacySolverWrapper | appsi.LegacySolverInterface):
        if isinstance(solver, SolverBase):
            return Contrib(solver)
        if isinstance(solver, appsi.Solver):
            return Appsi(solver)
    return Legacy(solver, has_duals)
