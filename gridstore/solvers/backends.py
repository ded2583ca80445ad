"""The two routes to Ipopt: the build inside CasADi, and whichever build cyipopt was linked to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np
import threadpoolctl

from gridstore.errors import InputError, SolverError
from gridstore.solvers.evaluator import Evaluator

Bounds = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Point:
    """Variables with the multipliers of their bounds and of the rows (positive at an upper limit)."""

    z: np.ndarray
    on_bounds: np.ndarray
    on_rows: np.ndarray


@dataclass(frozen=True)
class Run:
    """One call of Ipopt; `code` is its name for how the call ended."""

    code: str
    point: Point
    iterations: int


Backend = Callable[[Point, Bounds], Run]


class _Callback(ca.Callback):
    """A NumPy function that CasADi can call, with inputs and outputs as flat arrays of nonzeros."""

    def __init__(
        self,
        name: str,
        inputs: Sequence[int],
        outputs: Sequence[ca.Sparsity],
        function: Callable[..., Sequence[Any]],
        raised: list[BaseException],
    ) -> None:
        ca.Callback.__init__(self)
        self._inputs, self._outputs, self._function, self._raised = inputs, outputs, function, raised
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._inputs[i], 1)

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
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
    def __init__(self, f: Evaluator, options: dict[str, Any]) -> None:
        def values(z: np.ndarray, _: np.ndarray) -> tuple[Any, ...]:
            return f.values(z)[0], f.values(z)[1:]

        def gradient(z: np.ndarray, _: np.ndarray) -> tuple[Any, ...]:
            return f.values(z)[0], f.gradient(z)

        def jacobian(z: np.ndarray, _: np.ndarray) -> tuple[Any, ...]:
            return f.values(z)[1:], f.jacobian(z)

        def hessian(z: np.ndarray, _: np.ndarray, factor: np.ndarray, y: np.ndarray) -> tuple[Any, ...]:
            return (f.hessian(z, factor[0], y),)

        one, n, m = (ca.Sparsity.dense(size, 1) for size in (1, f.n, f.m))
        first = _sparsity(f.m, f.n, f.jacobian_rows, f.jacobian_columns)
        second = _sparsity(f.n, f.n, f.hessian_rows, f.hessian_columns)
        self._raised: list[BaseException] = []
        # CasADi does not keep Python callbacks alive, so this object must.
        self._values = _Callback("values", [f.n, 0], [one, m], values, self._raised)
        self._derivatives = {
            "grad_f": _Callback("gradient", [f.n, 0], [one, n], gradient, self._raised),
            "jac_g": _Callback("jacobian", [f.n, 0], [m, first], jacobian, self._raised),
            "hess_lag": _Callback("hessian", [f.n, 0, 1, f.m], [second], hessian, self._raised),
        }
        z = ca.MX.sym("z", f.n)
        objective, rows = self._values(z, ca.MX(0, 1))
        settings = {
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }
        self._solver = ca.nlpsol(
            "nlp",
            "ipopt",
            {"x": z, "f": objective, "g": rows},
            settings | self._derivatives | {"ipopt": options},
        )

    def __call__(self, start: Point, bounds: Bounds) -> Run:
        given = dict(zip(("lbx", "ubx", "lbg", "ubg"), bounds, strict=True))
        given |= {"x0": start.z, "lam_x0": start.on_bounds, "lam_g0": start.on_rows}
        with _blas().limit(limits=1):
            found = self._solver(**given)
        stats = self._solver.stats()
        if self._raised:
            raise self._raised.pop()
        if stats["return_status"] in ("NonIpopt_Exception_Thrown", "User_Requested_Stop"):
            raise KeyboardInterrupt
        point = Point(*(found[name].full().ravel() for name in ("x", "lam_x", "lam_g")))
        return Run(stats["return_status"], point, stats.get("iter_count", 0))


def _casadi(f: Evaluator, options: dict[str, Any]) -> Backend:
    try:
        return CasadiIpopt(f, options)
    except RuntimeError as error:
        reason = str(error).strip().splitlines()[-1].rsplit(": ", 2)[-2:]
        raise InputError(f"Ipopt refused the solver options. {': '.join(reason)}") from error


_CODES = {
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
    -12: "Invalid_Option",
}


def _cyipopt(f: Evaluator, options: dict[str, Any]) -> Backend:
    try:
        import cyipopt
    except ImportError as error:
        raise SolverError(
            "solver='cyipopt' needs the cyipopt package: install gridstore's `cyipopt` extra to build it "
            "against your own Ipopt, or `cyipopt-wheels` for a ready build."
        ) from error

    def run(start: Point, bounds: Bounds) -> Run:
        steps = [0]
        callbacks = SimpleNamespace(
            objective=lambda z: f.values(z)[0],
            constraints=lambda z: f.values(z)[1:],
            gradient=f.gradient,
            jacobian=f.jacobian,
            jacobianstructure=lambda: (f.jacobian_rows, f.jacobian_columns),
            hessian=lambda z, y, factor: f.hessian(z, factor, y),
            hessianstructure=lambda: (f.hessian_columns, f.hessian_rows),
            intermediate=lambda _, iteration, *rest: steps.append(iteration),
        )
        problem = cyipopt.Problem(f.n, f.m, callbacks, *(np.clip(bound, -1e20, 1e20) for bound in bounds))
        for name, value in options.items():
            try:
                problem.add_option(name, value)
            except TypeError as error:
                raise InputError(f"Ipopt refused the solver option {name}={value!r}.") from error
        z, info = problem.solve(
            start.z,
            lagrange=start.on_rows,
            zl=np.maximum(-start.on_bounds, 0),
            zu=np.maximum(start.on_bounds, 0),
        )
        point = Point(z, info["mult_x_U"] - info["mult_x_L"], info["mult_g"])
        return Run(_CODES.get(info["status"], info["status_msg"].decode()), point, steps[-1])

    return run


BACKENDS: dict[str, Callable[[Evaluator, dict[str, Any]], Backend]] = {"ipopt": _casadi, "cyipopt": _cyipopt}
