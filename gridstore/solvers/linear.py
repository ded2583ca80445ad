"""A large linear Pyomo model in HiGHS, changed by whole arrays and solved again from its last basis."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

from gridstore.solvers.compile import CompiledModel
from gridstore.solvers.session import Outcome, Status

if TYPE_CHECKING:
    from highspy import Highs

DEVEX_PRICING = 1
FEASIBILITY_TOLERANCES = (1e-7, 1e-6, 1e-5, 1e-4)
MOST_NEW_ROWS = 2000
LEAST_PATIENCE_S = 1.0  # a warm start gets this long, or as long as the last new start took


def add_rows(highs: Highs, matrix: sp.csr_array, low: np.ndarray, high: np.ndarray) -> None:
    highs.addRows(len(low), low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)


class LinearProgramme:
    """Pyomo's own interface passes changes one by one, which takes longer than the solve on a year of steps.

    All arguments and answers are in the model's units. HiGHS sees them scaled, as Ipopt does.

    Attributes:
        x: The value of each column at the last optimum.
    """

    def __init__(self, model: pyo.Block, typical_cost: float) -> None:
        import highspy

        compiled = CompiledModel(model)
        assert not compiled.rows.terms, "the model must be linear"
        data, rows = compiled.data(), compiled.rows
        self._column_of, self._row_of = compiled.column_of, compiled.row_of
        self._x_scale, row_scale = compiled.scales()
        self._typical_cost = typical_cost
        self._cost_offset = float(rows.offset[0])
        self.x = data.x

        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        # The default pricing computes a weight for every row again whenever rows are added, which can take minutes.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX_PRICING)
        self._highs.addVars(len(data.x), data.x_low * self._x_scale, data.x_high * self._x_scale)
        self._costs = np.zeros(len(data.x))
        self.set_costs(np.arange(len(data.x)), rows.linear[[0]].toarray()[0])
        self._row_scale = np.zeros(0)
        self._solved_row_count = 0
        self._patience_s = LEAST_PATIENCE_S
        low, high = data.row_low - rows.offset, data.row_high - rows.offset
        self.add_rows(rows.linear[1:], low[1:], high[1:], typical=1 / row_scale[1:])

    def columns(self, variables: np.ndarray) -> np.ndarray:
        """The column of each of an array of Pyomo variables, to be asked while the model still exists."""
        found = [self._column_of[id(variable)] for variable in variables.flat]
        return np.array(found, dtype=np.int32).reshape(variables.shape)

    def rows(self, constraints: np.ndarray) -> np.ndarray:
        """The row of each of an array of Pyomo constraints, likewise."""
        found = [self._row_of[id(constraint)] - 1 for constraint in constraints.flat]
        return np.array(found, dtype=np.int32).reshape(constraints.shape)

    def set_costs(self, columns: np.ndarray, costs: float | np.ndarray) -> None:
        self._costs[columns] = costs
        scaled = self._costs[columns] / (self._x_scale[columns] * self._typical_cost)
        self._highs.changeColsCost(columns.size, columns.ravel().astype(np.int32), scaled.ravel())

    def add_costs(self, columns: np.ndarray, costs: float | np.ndarray) -> None:
        self.set_costs(columns, self._costs[columns] + costs)

    def set_bounds(self, columns: np.ndarray, low: float | np.ndarray, high: float | np.ndarray) -> None:
        scale = self._x_scale[columns]
        self._highs.changeColsBounds(columns.size, columns.ravel(), (low * scale).ravel(), (high * scale).ravel())

    def add_rows(
        self, matrix: sp.csr_array, low: float | np.ndarray, high: float | np.ndarray, typical: float | np.ndarray
    ) -> np.ndarray:
        """Add low ≤ matrix · x ≤ high, whose sides are of a `typical` size. Returns the rows' positions."""
        count, first = matrix.shape[0], len(self._row_scale)
        scale = np.ones(count) / typical
        self._row_scale = np.append(self._row_scale, scale)
        if count:
            scaled = sp.csr_array(sp.diags_array(scale) @ matrix @ sp.diags_array(1 / self._x_scale))
            add_rows(self._highs, scaled, low * scale, high * scale)
        return np.arange(first, first + count, dtype=np.int32)

    def set_lower_sides(self, rows: np.ndarray, low: np.ndarray) -> None:
        """Move rows that have no upper side."""
        for row, scaled in zip(rows.tolist(), (low * self._row_scale[rows]).tolist(), strict=True):
            self._highs.changeRowBounds(row, scaled, np.inf)

    def solve(self) -> Outcome:
        """From the last basis if that is near, and otherwise afresh.

        Far from the optimum, iterations can be a hundred times slower than those of a new, presolved start. Nearly
        parallel rows can also leave the last basis singular.
        """
        from highspy import HighsModelStatus

        highs = self._highs
        is_near = len(self._row_scale) - self._solved_row_count <= MOST_NEW_ROWS
        self._solved_row_count = len(self._row_scale)
        if is_near:
            # HiGHS counts the time of all runs together.
            highs.setOptionValue("time_limit", highs.getRunTime() + self._patience_s)
            highs.run()
        if not is_near or highs.getModelStatus() != HighsModelStatus.kOptimal:
            self._solve_afresh()
        found = highs.getModelStatus()
        message = highs.modelStatusToString(found)
        if found != HighsModelStatus.kOptimal:
            return Outcome(Status.INFEASIBLE if found == HighsModelStatus.kInfeasible else Status.FAILED, message)
        self.x = np.array(highs.getSolution().col_value) / self._x_scale
        return Outcome(Status.OPTIMAL, message, self._cost_offset + highs.getObjectiveValue() * self._typical_cost)

    def _solve_afresh(self) -> None:
        """With costs of very different sizes, HiGHS may miss its usual accuracy, and is then asked for less."""
        from highspy import HighsModelStatus

        highs = self._highs
        highs.setOptionValue("time_limit", np.inf)
        for tolerance in FEASIBILITY_TOLERANCES:
            highs.clearSolver()
            highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            began_s = highs.getRunTime()
            highs.run()
            self._patience_s = max(highs.getRunTime() - began_s, LEAST_PATIENCE_S)
            if highs.getModelStatus() in (HighsModelStatus.kOptimal, HighsModelStatus.kInfeasible):
                break
        highs.setOptionValue("primal_feasibility_tolerance", FEASIBILITY_TOLERANCES[0])

    def duals(self) -> np.ndarray:
        """The rise of the objective per unit rise of each row's limit."""
        return np.asarray(np.array(self._highs.getSolution().row_dual) * self._row_scale * self._typical_cost)

    def slopes(self, columns: np.ndarray) -> np.ndarray:
        """The rise of the objective per unit rise of columns that their bounds fix."""
        reduced_costs = np.array(self._highs.getSolution().col_dual)[columns]
        return np.asarray(reduced_costs * self._x_scale[columns] * self._typical_cost)
