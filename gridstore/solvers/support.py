"""Refusing, by name, each part of a Pyomo model that a solver would pass over or cannot take."""

from __future__ import annotations

from collections.abc import Iterator

import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import identify_variables

from gridstore.errors import InputError, SolverError

INTEGRALITY_TOLERANCE = 1e-4

# The kinds of component that every solver takes, and those that demand nothing by themselves.
_UNDERSTOOD = {
    *("Block", "Var", "Constraint", "Objective", "Expression", "Param", "Suffix", "Set", "RangeSet", "SetOf"),
    *("BooleanVar", "ExternalFunction", "Port", "BuildAction", "BuildCheck"),
}
_THEN_HIGHS = "and solve with solver='highs' and formulation='dc', or with a mixed-integer solver object"
_DISJUNCTION = f"Apply TransformationFactory('gdp.bigm') to the model, {_THEN_HIGHS}."
_DISCRETISE = "Apply TransformationFactory('dae.finite_difference') or 'dae.collocation' to the model first."
_ADVICE = {
    "SOSConstraint": f"State it with binary variables (in a Piecewise, pw_repn='INC'), {_THEN_HIGHS}.",
    "Disjunction": _DISJUNCTION,
    "Disjunct": _DISJUNCTION,
    "LogicalConstraint": f"Apply TransformationFactory('contrib.logical_to_disjunctive') to the model, {_THEN_HIGHS}.",
    "Complementarity": "Apply TransformationFactory('mpec.simple_nonlinear') to the model first.",
    "ContinuousSet": _DISCRETISE,
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
    "Arc": "Apply TransformationFactory('network.expand_arcs') to the model first.",
}


class BeyondSolver(InputError, SolverError):
    """The model is sound, but this solver cannot take it."""


def only_objective(model: pyo.Block) -> pyo.Objective:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(
            f"The model needs exactly one active objective, not {[o.name for o in objectives]}. "
            "Deactivate the others, or add to the first one's `expr`."
        )
    return objectives[0]


def require_algebraic(model: pyo.Block, allow_sos: bool = False) -> None:
    """The model must be one objective and ordinary constraints. Solvers never look at anything else."""
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if kind in _UNDERSTOOD or (allow_sos and kind == "SOSConstraint"):
            continue
        if kind == "ContinuousSet" and component.get_discretization_info():
            continue
        if component.is_indexed() and not any(getattr(part, "active", True) for part in component.values()):
            continue
        advice = _ADVICE.get(kind, "Restate it with variables and constraints, or deactivate it.")
        raise InputError(f"{component.name} is a component of type {kind}, which the solver cannot take. {advice}")
    only_objective(model)


def _variables_in_use(model: pyo.Block) -> Iterator[VarData]:
    for part in model.component_data_objects((pyo.Objective, pyo.Constraint), active=True):
        yield from identify_variables(part.expr)


def discrete_variables(model: pyo.Block) -> list[VarData]:
    """The variables that are not continuous, not fixed, and in the objective or an active constraint."""
    if all(variable.is_continuous() or variable.fixed for variable in model.component_data_objects(pyo.Var)):
        return []
    found = {id(v): v for v in _variables_in_use(model) if not (v.is_continuous() or v.fixed)}
    return list(found.values())


def require_value(variable: VarData) -> None:
    if variable.fixed and (variable.value is None or variable.value != variable.value):
        raise InputError(f"{variable.name} is fixed, but has no value.")


def require_within_highs(model: pyo.Block) -> None:
    """HiGHS takes linear rows, with either integers or a quadratic objective. This is slow, so ask once it failed."""
    for variable in _variables_in_use(model):
        require_value(variable)
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        if constraint.body.polynomial_degree() not in (0, 1):
            raise BeyondSolver(
                f"{constraint.name} is not linear, so HiGHS cannot solve it. Use solver='ipopt', or "
                "formulation='dc' with linear constraints."
            )
    objective = only_objective(model)
    degree = objective.polynomial_degree()
    if degree not in (0, 1, 2):
        raise BeyondSolver(f"{objective.name} is neither linear nor quadratic, so HiGHS cannot solve it.")
    for variable in discrete_variables(model):
        if not variable.is_integer():
            raise BeyondSolver(f"{variable.name} has the domain {variable.domain}, which HiGHS cannot handle.")
        if degree == 2:
            raise BeyondSolver(
                f"{variable.name} is an integer variable and {objective.name} is quadratic, which HiGHS cannot solve "
                "together. Make the costs linear or piecewise linear."
            )


def require_kept(model: pyo.Block, discrete: list[VarData], solver_name: str) -> None:
    """A solver of continuous models may relax integers and special ordered sets, and still report an optimum."""
    for variable in discrete:
        if abs(variable.value - round(variable.value)) > INTEGRALITY_TOLERANCE:
            raise BeyondSolver(
                f"{variable.name} is an integer variable, but {solver_name} left it at {variable.value}."
            )
    for sos in model.component_data_objects(pyo.SOSConstraint, active=True):
        members = [variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])]
        used = [at for at, variable in enumerate(members) if abs(variable.value or 0) > INTEGRALITY_TOLERANCE]
        if used and used[-1] - used[0] >= sos.level:
            raise BeyondSolver(f"{sos.name} is an SOSConstraint, which {solver_name} did not keep.")
