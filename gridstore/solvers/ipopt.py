"""Solving with Ipopt: scaling, warm starts, limits that join only when passed, and retries."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridstore.aliases import SolverOptions
from gridstore.errors import InputError
from gridstore.solvers.backends import BACKENDS, INVALID_OPTION, Backend, Bounds, Point, refused_options
from gridstore.solvers.cost_scale import CostScale
from gridstore.solvers.evaluator import Evaluator
from gridstore.solvers.matrix_form import Data, Rows, Scales
from gridstore.solvers.session import Outcome, Status

FEASIBILITY_TOLERANCE = 1e-7  # the largest violation of a scaled row in an accepted point
NEARLY_BINDING = 0.3  # a lazy row this close to its limit joins along with the violated ones
# Signs that a grid is stressed, so that all its lazy rows join: the share of them in sight, or a run's iterations.
STRESSED_SHARE = 0.25
STRESSED_ITERATIONS = 40
NOT_LAZY = -1  # the lazy group of an ordinary row
HARMLESS_MOVE = 1e-9  # how far a scaled equation may be upset by putting a variable back within its bounds

_COMMON_OPTIONS: SolverOptions = {
    "sb": "yes",
    "tol": 1e-8,
    "constr_viol_tol": FEASIBILITY_TOLERANCE,
    "acceptable_constr_viol_tol": FEASIBILITY_TOLERANCE,
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "no",
    "max_iter": 1000,
    "diverging_iterates_tol": 1e10,
}
# Grid models arrive well scaled, so MUMPS's own scaling and Ipopt's extra refinement only cost time.
# Mehrotra's predictor and corrector about halve the iterations; they are less sure, hence the careful retry.
_QUICK_OPTIONS: SolverOptions = {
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
_WARM_START_OPTIONS: SolverOptions = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-2,
    "warm_start_bound_frac": 1e-2,
    "warm_start_slack_bound_push": 1e-2,
    "warm_start_slack_bound_frac": 1e-2,
    "warm_start_mult_bound_push": 1e-1,
    "max_iter": 80,
}
# An optimum of the same steps with other batteries is a good start, once it is pushed well inside its bounds.
_RESTART_OPTIONS: SolverOptions = {
    "warm_start_bound_push": 3e-2,
    "warm_start_bound_frac": 3e-2,
    "warm_start_slack_bound_push": 3e-2,
    "warm_start_slack_bound_frac": 3e-2,
    "warm_start_mult_bound_push": 1.0,
}
_OPTIONS_BY_ATTEMPT: dict[str, SolverOptions] = {
    "restart": {**_QUICK_OPTIONS, **_WARM_START_OPTIONS, **_RESTART_OPTIONS},
    "warm": {**_QUICK_OPTIONS, **_WARM_START_OPTIONS},
    "quick": _QUICK_OPTIONS,
    "careful": {},
}
OUT_OF_TIME = ("Maximum_CpuTime_Exceeded", "Maximum_WallTime_Exceeded")
_STATUS = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Solved_To_Acceptable_Level": Status.OPTIMAL,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Diverging_Iterates": Status.UNBOUNDED,
}


class Programme:
    """Rows, solved again and again for changing data.

    `lazy_group` is `NOT_LAZY` for an ordinary row. Rows with a group stay out of Ipopt's sight until a solution
    violates one of the group. An optimum without them is one with them too, and most branch limits never join.

    Attributes:
        x: The variables at the last optimum, unscaled.
    """

    def __init__(
        self, rows: Rows, scales: Scales, lazy_group: np.ndarray, backend: str, options: SolverOptions, log: bool
    ) -> None:
        # With as many equations as variables Ipopt only seeks feasibility and its multipliers are not
        # prices. One spare variable, in no row, keeps every problem an optimisation.
        row_count = len(rows.offset)
        spare_column = sp.csr_array((row_count, 1))
        self._rows = replace(rows, linear=sp.hstack([rows.linear, spare_column], format="csr"))
        self._x_scale = np.append(scales.x, 1.0)
        self._row_scale = scales.rows.copy()
        self._all_rows = Evaluator(self._rows, np.arange(1, row_count), self._x_scale, self._row_scale.copy())

        self._lazy_group = lazy_group
        self._hidden = lazy_group != NOT_LAZY
        self._backend = backend
        self._user_options: SolverOptions = {"print_level": 5 if log else 0, **options}
        self._cost_scale: CostScale | None = None
        self._objective_options: SolverOptions = {}
        # The rows that Ipopt last saw, and its solver for each kind of attempt on them.
        self._visible_rows: np.ndarray | None = None
        self._solvers: dict[str, Backend] = {}
        self._last_optimum: Point | None = None
        self._given_start: np.ndarray | None = None
        self._warm_attempt = "warm"
        self.iterations = 0
        self.x = np.zeros(0)

    @property
    def duals(self) -> np.ndarray:
        """The rise of the objective per unit rise of each row's limit, at the last optimum."""
        assert self._last_optimum is not None
        return -self._last_optimum.row_multipliers * self._row_scale / self._row_scale[0]

    @property
    def reduced_costs(self) -> np.ndarray:
        """The rise of the objective per unit rise of the bound that holds each variable, at the last optimum."""
        point = self._last_optimum
        assert point is not None
        objective_slopes = self._all_rows.gradient(point.z) * self._row_scale[0]
        row_slopes = point.row_multipliers[1:] @ self._all_rows.jacobian_matrix(point.z)
        return np.asarray((objective_slopes + row_slopes) * self._x_scale / self._row_scale[0])[:-1]

    def optimum(self) -> np.ndarray:
        """The last optimum as one array, with multipliers that do not depend on the objective's scale."""
        point = self._last_optimum
        assert point is not None
        multipliers = np.concatenate([point.bound_multipliers, point.row_multipliers]) / self._row_scale[0]
        return np.concatenate([point.z, multipliers])

    def start_from(self, optimum: np.ndarray | None) -> None:
        """Begin the next solve at an `optimum`, or afresh if there is none or it is another programme's."""
        fits = optimum is not None and len(optimum) == 2 * len(self._x_scale) + len(self._row_scale)
        self._given_start = optimum if fits else None
        self._last_optimum, self._warm_attempt = None, "restart"

    def _take_given_start(self) -> None:
        if self._given_start is not None:
            z, multipliers = np.split(self._given_start, [len(self._x_scale)])
            self._last_optimum = Point(z, *np.split(multipliers * self._row_scale[0], [len(z)]))
            self._given_start = None

    def solve(self, data: Data, cold_attempts: Iterable[str] = ("quick", "careful")) -> Outcome:
        """Try from the last optimum, then from `data.x` with the quick options, then with Ipopt's defaults."""
        z = self._load(data)
        bounds_cross = (self._bounds.z_low > self._bounds.z_high).any()
        if bounds_cross or (self._excess(z)[self._constant_rows] > FEASIBILITY_TOLERANCE).any():
            return Outcome(Status.INFEASIBLE, "fixed values contradict a limit")

        self._take_given_start()
        cold = Point(z, np.zeros(len(z)), np.zeros(len(self._hidden)))
        attempts = [(attempt, cold) for attempt in cold_attempts]
        if self._last_optimum is not None:
            attempts.insert(0, (self._warm_attempt, self._last_optimum))
        for attempt, start in attempts:
            if attempt == "careful":
                self._hidden[:] = False
            code, point = self._run_until_lazy_rows_hold(attempt, start)
            status = _STATUS.get(code, Status.FAILED)
            if status is Status.OPTIMAL:
                self._last_optimum = point
                self.x = self._within_bounds(point.z, data)
                return Outcome(status, code, self._all_rows.values(np.append(self.x, 0.0) * self._x_scale)[0])
            if (status is Status.INFEASIBLE and attempt == "quick") or code in OUT_OF_TIME:
                break
        return Outcome(status, code)

    def _load(self, data: Data) -> np.ndarray:
        """Take the bounds and numbers of one solve, and return its scaled starting point."""
        # The spare variable starts at 0, within ±1.
        z = np.append(data.x, 0.0) * self._x_scale
        self._bounds = Bounds(
            z_low=np.append(data.x_low, -1.0) * self._x_scale,
            z_high=np.append(data.x_high, 1.0) * self._x_scale,
            row_low=data.row_low * self._row_scale,
            row_high=data.row_high * self._row_scale,
        )
        self._numbers = data.numbers
        self._is_fixed = self._bounds.z_low >= self._bounds.z_high
        self._all_rows.set_numbers(data.numbers)
        self._all_rows.set_fixed(self._is_fixed)
        self._scale_objective(z)

        # Rows of fixed variables alone would make the Jacobian singular, so `solve` checks them and Ipopt does not.
        free_entries = ~self._is_fixed[self._all_rows.jacobian_columns]
        rows_of_free_entries = self._all_rows.jacobian_rows[free_entries] + 1
        self._constant_rows = np.bincount(rows_of_free_entries, minlength=len(self._hidden)) == 0
        return z

    def _scale_objective(self, z: np.ndarray) -> None:
        """Keep the scale of the last solve, and with it the solvers, unless the prices have changed widely."""
        scale = CostScale.of(self._all_rows.gradient(z), self._x_scale)
        if self._cost_scale is not None and scale.is_near(self._cost_scale):
            return
        self._cost_scale = scale
        self._row_scale[0] = scale.factor
        self._objective_options = scale.options()
        self._visible_rows = self._last_optimum = None

    def _within_bounds(self, z: np.ndarray, data: Data) -> np.ndarray:
        """The unscaled variables, put back within the bounds that Ipopt relaxes: a high price would pay for that hair.

        A variable stays outside if moving it would upset an equation, as a voltage at a very short line would.
        """
        rows, columns = self._all_rows.jacobian_rows + 1, self._all_rows.jacobian_columns
        in_equation = (self._bounds.row_low == self._bounds.row_high)[rows]
        move = np.clip(z, self._bounds.z_low, self._bounds.z_high) - z
        upsets = in_equation & (np.abs(self._all_rows.jacobian(z) * move[columns]) > HARMLESS_MOVE)
        stays = np.bincount(columns[upsets], minlength=len(z))[:-1] > 0
        x = (z / self._x_scale)[:-1]
        return np.where(stays, x, np.clip(x, data.x_low, data.x_high))

    def _excess(self, z: np.ndarray) -> np.ndarray:
        """How far each scaled row lies outside its bounds; negative within them."""
        values = self._all_rows.values(z)
        return np.maximum(self._bounds.row_low - values, values - self._bounds.row_high)

    def _run_until_lazy_rows_hold(self, attempt: str, start: Point) -> tuple[str, Point]:
        while True:
            iterations_before = self.iterations
            code, point = self._run(attempt, start)
            if _STATUS.get(code) is not Status.OPTIMAL:
                return code, point
            excess = self._excess(point.z)
            if not (excess[self._hidden] > FEASIBILITY_TOLERANCE).any():
                return code, point
            joining_groups = self._lazy_group[excess > -NEARLY_BINDING]
            self._hidden &= ~np.isin(self._lazy_group, joining_groups)
            if attempt == "quick" and self._is_stressed(self.iterations - iterations_before):
                self._hidden[:] = False

    def _is_stressed(self, iterations: int) -> bool:
        """Whether a cold start needs every limit in sight.

        Limits also keep Ipopt's first steps short. Without them it roams on a stressed grid, and may settle in a
        dearer local optimum.
        """
        hidden_share = self._hidden.sum() / (self._lazy_group != NOT_LAZY).sum()
        return bool(1 - hidden_share > STRESSED_SHARE or iterations > STRESSED_ITERATIONS)

    def _run(self, attempt: str, start: Point) -> tuple[str, Point]:
        """Call Ipopt once on the visible rows. The point that is returned has a multiplier for every row."""
        left_out = self._hidden | self._constant_rows
        visible = 1 + np.flatnonzero(~left_out[1:])
        solver = self._solver_for(attempt, visible)
        z_low, z_high, row_low, row_high = self._bounds
        run = solver(
            Point(np.clip(start.z, z_low, z_high), start.bound_multipliers, start.row_multipliers[visible]),
            Bounds(z_low, z_high, row_low[visible], row_high[visible]),
        )
        # An option may only clash with those of a quicker attempt, and then the careful one follows.
        if run.code == INVALID_OPTION and attempt == "careful":
            refused = refused_options(self._backend, self._user_options)
            named = ", ".join(f"{name}={value!r}" for name, value in refused.items())
            raise InputError(f"Ipopt refused the solver option {named}.")
        self.iterations += run.iterations
        row_multipliers = np.zeros(len(row_low))
        row_multipliers[visible] = run.point.row_multipliers
        return run.code, replace(run.point, row_multipliers=row_multipliers)

    def _solver_for(self, attempt: str, visible: np.ndarray) -> Backend:
        """A solver with the present numbers. Solvers are kept for as long as the same rows are visible."""
        if self._visible_rows is None or not np.array_equal(visible, self._visible_rows):
            self._visible_rows = visible
            self._solvers = {}
            self._evaluator = Evaluator(self._rows, visible, self._x_scale, self._row_scale)
        self._evaluator.set_numbers(self._numbers)
        self._evaluator.set_fixed(self._is_fixed)
        if attempt not in self._solvers:
            options = {
                **_COMMON_OPTIONS,
                **self._objective_options,
                **_OPTIONS_BY_ATTEMPT[attempt],
                **self._user_options,
            }
            self._solvers[attempt] = BACKENDS[self._backend](self._evaluator, options)
        return self._solvers[attempt]
