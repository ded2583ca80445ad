"""The two routes to Ipopt: the build inside CasADi, and whichever build cyipopt was linked to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np
import scipy.sparse as sp
import threadpoolctl
from numpy.typing import ArrayLike

from gridstore.aliases import SolverOptions
from gridstore.errors import SolverError
from gridstore.solvers.evaluator import Evaluator
from gridstore.solvers.matrix_form import Rows

IPOPT_INFINITY = 1e20  # Ipopt takes a bound of this size for none
INVALID_OPTION = "Invalid_Option"


class Bounds(NamedTuple):
    """The bounds of the scaled variables and rows."""

    z_low: np.ndarray
    z_high: np.ndarray
    row_low: np.ndarray
    row_high: np.ndarray


@dataclass(frozen=True)
class Point:
    """Variables with the multipliers of their bounds and of the rows (positive at an upper limit)."""

    z: np.ndarray
    bound_multipliers: np.ndarray
    row_multipliers: np.ndarray


@dataclass(frozen=True)
class Run:
    """One call of Ipopt; `code` is its name for how the call ended."""

    code: str
    point: Point
    iterations: int


Backend: TypeAlias = Callable[[Point, Bounds], Run]
"""Runs Ipopt from a starting point, on the functions and with the options that it was made with."""


class _Callback(ca.Callback):
    """A NumPy function that CasADi can call, with inputs and outputs as flat arrays of nonzeros.

    An exception in the function is appended to `raised`, for the caller to raise once Ipopt has stopped.
    """

    def __init__(
        self,
        name: str,
        input_sizes: Sequence[int],
        outputs: Sequence[ca.Sparsity],
        function: Callable[..., Sequence[ArrayLike]],
        raised: list[BaseException],
    ) -> None:
        ca.Callback.__init__(self)
        self._input_sizes = input_sizes
        self._outputs = outputs
        self._function = function
        self._raised = raised
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._input_sizes)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._input_sizes[i], 1)

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[memoryview | None], results: Sequence[memoryview | None]) -> int:
        """Fill the results that CasADi asks for, and return 0, or 1 on failure."""
        if self._raised:
            return 1
        try:
            arrays = [np.zeros(0) if a is None else np.frombuffer(a) for a in arguments]
            for result, value in zip(results, self._function(*arrays), strict=True):
                if result is not None:
                    np.frombuffer(result)[:] = value
        except BaseException as error:  # CasADi would swallow it, Ctrl-C included
            self._raised.append(error)
            return 1
        return 0


def _sparsity(height: int, width: int, rows: np.ndarray, columns: np.ndarray) -> ca.Sparsity:
    """The pattern of nonzeros that are given in column-major order."""
    starts = np.searchsorted(columns, np.arange(width + 1))
    return ca.Sparsity(height, width, starts.tolist(), rows.tolist())


class _BundledBlas(threadpoolctl.OpenBLASController):
    filename_prefixes = ("libcasadi-tp-openblas",)


@cache
def _blas() -> threadpoolctl.ThreadpoolController:
    """CasADi's own BLAS, once Ipopt has loaded it. On a grid's small blocks its threads only spin."""
    threadpoolctl.register(_BundledBlas)
    return threadpoolctl.ThreadpoolController().select(prefix="libcasadi-tp-openblas")


class CasadiIpopt:
    """CasADi's Ipopt, which calls back into an evaluator for all values and derivatives."""

    def __init__(self, evaluator: Evaluator, options: SolverOptions) -> None:
        # CasADi passes its parameters second, and there are none.
        def values(z: np.ndarray, _: np.ndarray) -> tuple[ArrayLike, ...]:
            found = evaluator.values(z)
            return found[0], found[1:]

        def gradient(z: np.ndarray, _: np.ndarray) -> tuple[ArrayLike, ...]:
            return evaluator.values(z)[0], evaluator.gradient(z)

        def jacobian(z: np.ndarray, _: np.ndarray) -> tuple[ArrayLike, ...]:
            return evaluator.values(z)[1:], evaluator.jacobian(z)

        def hessian(z: np.ndarray, _: np.ndarray, factor: np.ndarray, multipliers: np.ndarray) -> tuple[ArrayLike, ...]:
            return (evaluator.hessian(z, factor[0], multipliers),)

        n, m = evaluator.variable_count, evaluator.constraint_count
        scalar = ca.Sparsity.dense(1, 1)
        by_variable = ca.Sparsity.dense(n, 1)
        by_row = ca.Sparsity.dense(m, 1)
        jacobian_pattern = _sparsity(m, n, evaluator.jacobian_rows, evaluator.jacobian_columns)
        hessian_pattern = _sparsity(n, n, evaluator.hessian_rows, evaluator.hessian_columns)
        self._raised: list[BaseException] = []
        # CasADi does not keep Python callbacks alive, so this object must.
        self._values = _Callback("values", [n, 0], [scalar, by_row], values, self._raised)
        self._derivatives = {
            "grad_f": _Callback("gradient", [n, 0], [scalar, by_variable], gradient, self._raised),
            "jac_g": _Callback("jacobian", [n, 0], [by_row, jacobian_pattern], jacobian, self._raised),
            "hess_lag": _Callback("hessian", [n, 0, 1, m], [hessian_pattern], hessian, self._raised),
        }
        z = ca.MX.sym("z", n)
        objective, rows = self._values(z, ca.MX(0, 1))
        settings = {
            "print_time": False,
            "show_eval_warnings": False,
            "inputs_check": False,  # it prints a warning of its own on a grid in which nothing can be steered
            "calc_lam_p": False,
            "no_nlp_grad": True,
            **self._derivatives,
            "ipopt": options,
        }
        self._solver = ca.nlpsol("nlp", "ipopt", {"x": z, "f": objective, "g": rows}, settings)

    def __call__(self, start: Point, bounds: Bounds) -> Run:
        with _blas().limit(limits=1):
            found = self._solver(
                lbx=bounds.z_low,
                ubx=bounds.z_high,
                lbg=bounds.row_low,
                ubg=bounds.row_high,
                x0=start.z,
                lam_x0=start.bound_multipliers,
                lam_g0=start.row_multipliers,
            )
        stats = self._solver.stats()
        if self._raised:
            raise self._raised.pop()
        if stats["return_status"] in ("NonIpopt_Exception_Thrown", "User_Requested_Stop"):
            raise KeyboardInterrupt
        point = Point(
            z=found["x"].full().ravel(),
            bound_multipliers=found["lam_x"].full().ravel(),
            row_multipliers=found["lam_g"].full().ravel(),
        )
        return Run(stats["return_status"], point, stats.get("iter_count", 0))


def _casadi(evaluator: Evaluator, options: SolverOptions) -> Backend:
    try:
        return CasadiIpopt(evaluator, options)
    except RuntimeError as error:
        if "option" not in str(error).lower():
            raise
        return lambda start, _: Run(INVALID_OPTION, start, 0)


# cyipopt reports Ipopt's status as a number, and CasADi by its name.
_CODE_NAMES = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small",
    4: "Diverging_Iterates",
    6: "Feasible_Point_Found",
    -1: "Maximum_Iterations_Exceeded",
    -2: "Restoration_Failed",
    -4: "Maximum_CpuTime_Exceeded",
    -5: "Maximum_WallTime_Exceeded",
    -12: INVALID_OPTION,
}


def _cyipopt(evaluator: Evaluator, options: SolverOptions) -> Backend:
    try:
        import cyipopt
    except ImportError as error:
        raise SolverError(
            "solver='cyipopt' needs the cyipopt package: install gridstore's `cyipopt` extra to build it "
            "against your own Ipopt, or `cyipopt-wheels` for a ready build."
        ) from error

    def run(start: Point, bounds: Bounds) -> Run:
        iterations = [0]
        callbacks = SimpleNamespace(
            objective=lambda z: evaluator.values(z)[0],
            constraints=lambda z: evaluator.values(z)[1:],
            gradient=evaluator.gradient,
            jacobian=evaluator.jacobian,
            jacobianstructure=lambda: (evaluator.jacobian_rows, evaluator.jacobian_columns),
            hessian=lambda z, multipliers, factor: evaluator.hessian(z, factor, multipliers),
            # cyipopt takes the lower triangle.
            hessianstructure=lambda: (evaluator.hessian_columns, evaluator.hessian_rows),
            intermediate=lambda _, iteration, *rest: iterations.append(iteration),
        )
        z_low, z_high, row_low, row_high = (np.clip(bound, -IPOPT_INFINITY, IPOPT_INFINITY) for bound in bounds)
        n, m = evaluator.variable_count, evaluator.constraint_count
        problem = cyipopt.Problem(n, m, callbacks, lb=z_low, ub=z_high, cl=row_low, cu=row_high)
        for name, value in options.items():
            try:
                problem.add_option(name, value)
            except TypeError:
                return Run(INVALID_OPTION, start, 0)
        z, info = problem.solve(
            start.z,
            lagrange=start.row_multipliers,
            zl=np.maximum(-start.bound_multipliers, 0),
            zu=np.maximum(start.bound_multipliers, 0),
        )
        point = Point(z, info["mult_x_U"] - info["mult_x_L"], info["mult_g"])
        return Run(_CODE_NAMES.get(info["status"], info["status_msg"].decode()), point, iterations[-1])

    return run


BACKENDS: dict[str, Callable[[Evaluator, SolverOptions], Backend]] = {"ipopt": _casadi, "cyipopt": _cyipopt}


def refused_options(backend: str, options: SolverOptions) -> SolverOptions:
    """Which of the options that Ipopt refused are to blame. It does not say, so each is tried alone on a tiny model."""
    rows = Rows(np.zeros(2), sp.csr_array(np.ones((2, 1))), sp.csr_array((2, 0)), ())
    evaluator = Evaluator(rows, np.array([1]), np.ones(1), np.ones(2))
    zero, one = np.zeros(1), np.ones(1)
    refused = {}
    for name, value in options.items():
        solver = BACKENDS[backend](evaluator, {name: value, "sb": "yes", "print_level": 0})
        if solver(Point(zero, zero, zero), Bounds(zero, one, zero, one)).code == INVALID_OPTION:
            refused[name] = value
    return refused or options
