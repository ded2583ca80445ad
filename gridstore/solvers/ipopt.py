"""Solving with Ipopt: scaling, warm starts, limits that join only when passed, and retries."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridstore.errors import InputError
from gridstore.solvers.backends import BACKENDS, Backend, Point
from gridstore.solvers.compile import CompiledModel, Data, Rows
from gridstore.solvers.evaluator import Evaluator
from gridstore.solvers.session import Outcome, Status

FEASIBLE = 1e-7  # the largest violation of a scaled row in an accepted point
NEARLY_BINDING = 0.3  # a lazy row this close to its limit joins along with the violated ones

_ALWAYS = {
    "sb": "yes",
    "tol": 1e-8,
    "constr_viol_tol": FEASIBLE,
    "acceptable_constr_viol_tol": FEASIBLE,
    "acceptable_compl_inf_tol": 1e-6,
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "no",
    "max_iter": 1000,
    "diverging_iterates_tol": 1e10,
}
# Grid models arrive well scaled, so MUMPS's own scaling and Ipopt's extra refinement only cost time.
# Mehrotra's predictor and corrector about halve the iterations; they are less sure, hence the careful retry.
_QUICK = {
    "mu_strategy": "adaptive",
    "mu_oracle": "probing",
    "corrector_type": "affine",
    "constr_mult_init_max": 0.0,
    "bound_mult_init_val": 10.0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "min_refinement_steps": 0,
    "max_iter": 200,
}
_WARM = {
    "warm_start_init_point": "yes",
    **{f"warm_start_{side}_{way}": 1e-2 for side in ("bound", "slack_bound") for way in ("push", "frac")},
    "warm_start_mult_bound_push": 1e-1,
    "max_iter": 80,
}
_SETTINGS: dict[str, dict[str, Any]] = {"warm": _QUICK | _WARM, "quick": _QUICK, "careful": {}}
_STATUS = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Solved_To_Acceptable_Level": Status.OPTIMAL,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Diverging_Iterates": Status.UNBOUNDED,
}


class Programme:
    """Rows, solved again and again for changing data.

    `lazy_group` is −1 for an ordinary row. Rows with a group stay out of Ipopt's sight until a solution
    violates one of the group; the optimum is the same, and most branch limits never join.
    """

    def __init__(
        self,
        rows: Rows,
        scales: tuple[np.ndarray, np.ndarray],
        lazy_group: np.ndarray,
        backend: str,
        options: dict[str, Any],
        log: bool,
    ) -> None:
        # With as many equations as variables Ipopt only seeks feasibility and its multipliers are not
        # prices. One spare variable, in no row, keeps every problem an optimisation.
        linear = sp.hstack([rows.linear, sp.csr_array((len(rows.offset), 1))], format="csr")
        self._rows = Rows(rows.offset, linear, rows.weights, rows.terms)
        self._x_scale, self._row_scale = np.r_[scales[0], 1.0], scales[1].copy()
        self._group = lazy_group
        self._hidden = lazy_group >= 0
        self._backend, self._options = BACKENDS[backend], {"print_level": 5 if log else 0} | options
        self._all = Evaluator(self._rows, np.arange(1, len(rows.offset)), self._x_scale, self._row_scale.copy())
        self._chosen = np.full(1, -1)
        self._solvers: dict[str, Backend] = {}
        self._objective_options: dict[str, float] = {}
        self._last: Point | None = None
        self.iterations = 0

    @property
    def x(self) -> np.ndarray:
        assert self._last is not None
        return (self._last.z / self._x_scale)[:-1]

    @property
    def duals(self) -> np.ndarray:
        assert self._last is not None
        return -self._last.on_rows * self._row_scale / self._row_scale[0]

    def solve(self, data: Data) -> Outcome:
        z, z_low, z_high = (
            np.r_[part, spare] * self._x_scale for part, spare in ((data.x, 0), (data.x_low, -1), (data.x_high, 1))
        )
        self._bounds = z_low, z_high, data.low * self._row_scale, data.high * self._row_scale
        self._numbers = data.numbers
        self._all.set_numbers(data.numbers)
        if not self._objective_options:
            self._scale_objective(z)
        # Rows of fixed variables alone would make the Jacobian singular; they are checked here instead.
        free = (z_low < z_high)[self._all.jacobian_columns]
        self._settled = np.bincount(self._all.jacobian_rows[free] + 1, minlength=len(self._hidden)) == 0
        if (z_low > z_high).any() or (self._excess(z)[self._settled] > FEASIBLE).any():
            return Outcome(Status.INFEASIBLE, "fixed values contradict a limit")

        cold = Point(z, np.zeros(len(z)), np.zeros(len(self._hidden)))
        attempts = [("quick", cold), ("careful", cold)]
        if self._last is not None:
            attempts.insert(0, ("warm", self._last))
        for settings, start in attempts:
            if settings == "careful":
                self._hidden[:] = False
            code, point = self._run_until_lazy_rows_hold(settings, start)
            status = _STATUS.get(code, Status.FAILED)
            if status is Status.OPTIMAL:
                self._last = point
                return Outcome(status, code, self._all.values(point.z)[0])
            if status is Status.INFEASIBLE and settings == "quick":
                break
        return Outcome(status, code)

    def _scale_objective(self, z: np.ndarray) -> None:
        """Bring the typical slope to 30, and keep Ipopt from rescaling by the steepest, often a penalty."""
        slopes = np.abs(self._all.gradient(z))
        slopes = slopes[np.isfinite(slopes) & (slopes > 0)]
        if not slopes.size:
            slopes = np.ones(1)
        self._row_scale[0] = 30 / max(np.median(slopes), slopes.max() / 1e4)
        self._objective_options = {"nlp_scaling_obj_target_gradient": float(slopes.max() * self._row_scale[0])}

    def _excess(self, z: np.ndarray) -> np.ndarray:
        values = self._all.values(z)
        return np.maximum(self._bounds[2] - values, values - self._bounds[3])

    def _run_until_lazy_rows_hold(self, settings: str, start: Point) -> tuple[str, Point]:
        while True:
            code, point = self._run(settings, start)
            if _STATUS.get(code) is not Status.OPTIMAL:
                return code, point
            excess = self._excess(point.z)
            if not (excess[self._hidden] > FEASIBLE).any():
                return code, point
            self._hidden &= ~np.isin(self._group, self._group[excess > -NEARLY_BINDING])

    def _run(self, settings: str, start: Point) -> tuple[str, Point]:
        chosen = 1 + np.flatnonzero(~(self._hidden | self._settled)[1:])
        if not np.array_equal(chosen, self._chosen):
            self._chosen, self._solvers = chosen, {}
            self._evaluator = Evaluator(self._rows, chosen, self._x_scale, self._row_scale)
        self._evaluator.set_numbers(self._numbers)
        if settings not in self._solvers:
            options = _ALWAYS | self._objective_options | _SETTINGS[settings] | self._options
            self._solvers[settings] = self._backend(self._evaluator, options)
        z_low, z_high, low, high = self._bounds
        run = self._solvers[settings](
            Point(np.clip(start.z, z_low, z_high), start.on_bounds, start.on_rows[chosen]),
            (z_low, z_high, low[chosen], high[chosen]),
        )
        if run.code == "Invalid_Option":
            raise InputError(f"Ipopt refused the solver options {self._options}.")
        self.iterations += run.iterations
        on_rows = np.zeros(len(low))
        on_rows[chosen] = run.point.on_rows
        return run.code, Point(run.point.z, run.point.on_bounds, on_rows)


class IpoptSession:
    """A Pyomo model, compiled once. A suffix `lazy` marks constraints indexed by (…, step) as lazy."""

    def __init__(self, model: Any, backend: str, options: dict[str, Any], log: bool) -> None:
        self.model = model
        self.compiled = compiled = CompiledModel(model)
        lazy = compiled.marked("lazy")
        groups: dict[tuple[int, Any], int] = {}
        lazy_group = np.full(len(compiled.rows.offset), -1)
        for row, constraint in enumerate(compiled.constraints, 1):
            if (family := id(constraint.parent_component())) in lazy:
                lazy_group[row] = groups.setdefault((family, constraint.index()[:-1]), len(groups))
        self._programme = Programme(compiled.rows, compiled.scales(), lazy_group, backend, options, log)

    @property
    def iterations(self) -> int:
        return self._programme.iterations

    def solve(self) -> Outcome:
        outcome = self._programme.solve(self.compiled.data())
        if outcome.optimal:
            self.compiled.store(self._programme.x)
        return outcome

    def duals(self, constraints: Iterable[Any]) -> np.ndarray:
        duals = np.r_[self.compiled.sense * self._programme.duals, np.nan]
        return duals[[self.compiled.row_of.get(id(constraint), -1) for constraint in constraints]]
