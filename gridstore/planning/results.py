"""The results of many scenarios."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.errors import GridstoreError
from gridstore.opf.missing_limits import as_frame, summary_clause
from gridstore.opf.result import NoSuchResult, Result
from gridstore.planning.outcomes import Outcomes
from gridstore.scenarios.risk import cvar


class ScenarioResults(Mapping[Label, Result]):
    """The answer of `run_scenarios`: a mapping from each scenario's label to its `Result`.

    Every figure over all scenarios raises `InfeasibleError` or `SolverError` if one of them has failed, so that
    none is ever left out of an expectation.

    Attributes:
        probabilities: Each scenario's probability, by label.
        costs: Each scenario's cost over the horizon, by label. It is NaN where the scenario failed.
        failures: The error of each failed scenario, with its diagnosis, by label.
    """

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, outcomes: Outcomes) -> None:
        self._outcomes = outcomes
        self._position = {label: at for at, label in enumerate(outcomes.inputs.labels)}
        self.probabilities: pd.Series = outcomes.inputs.probabilities.copy()
        self.costs: pd.Series = pd.Series(outcomes.costs, self.probabilities.index, name="cost", copy=True)
        self.failures: dict[Label, GridstoreError] = outcomes.failures

    def __getitem__(self, label: Label) -> Result:
        """One scenario's result.

        Args:
            label: The scenario's label.

        Raises:
            InputError: There is no such scenario. The error is a `KeyError` too.
            InfeasibleError: That scenario has no solution.
            SolverError: The solver did not converge on it.
        """
        if label not in self._position:
            raise NoSuchResult(f"There is no scenario {label!r}; the labels begin {list(self._position)[:5]}.")
        position = self._position[label]
        answer = self._outcomes.answers[position]
        if isinstance(answer, GridstoreError):
            raise answer
        # Made on demand and not kept: ten thousand cases would not fit in memory.
        return Result(self._outcomes.inputs.case(position), answer)

    def __contains__(self, label: object) -> bool:
        return label in self._position

    def __iter__(self) -> Iterator[Label]:
        return iter(self._position)

    def __len__(self) -> int:
        return len(self._position)

    def __repr__(self) -> str:
        outcome = f"{len(self.failures)} failed" if self.failures else f"expected cost {self.expected_cost:,.2f}"
        missing = summary_clause(self._outcomes.missing_limits)
        return f"<{type(self).__name__}: {len(self)} scenario(s), {outcome}{missing}>"

    @property
    def missing_limits(self) -> pd.DataFrame:
        """`Result.missing_limits` over the scenarios that were solved.

        Each element has its worst value, with the `scenario` of that. `steps` counts the steps of all scenarios.
        """
        return as_frame(self._outcomes.missing_limits, "scenario")

    @property
    def expected_cost(self) -> float:
        """The probability-weighted mean of the scenarios' costs over the horizon."""
        self._outcomes.require_all()
        return float(self.costs.to_numpy() @ self.probabilities.to_numpy())

    def cvar(self, alpha: float = 0.95) -> float:
        """The conditional value at risk (CVaR) of the cost.

        Args:
            alpha: The confidence level, from 0 to below 1.

        Returns:
            The mean cost of the dearest 1 − `alpha` share of the probability.

        Raises:
            InputError: `alpha` is out of range.
        """
        self._outcomes.require_all()
        return cvar(self.costs.to_numpy(), self.probabilities.to_numpy(), alpha)

    def expected(self, table: str, column: str) -> pd.DataFrame:
        """The probability-weighted mean of `result[table, column]`.

        Args:
            table: An element table, such as `"storage"`.
            column: One of its results, such as `"p_mw"`.

        Returns:
            A frame of time × element, in the column's unit.

        Raises:
            InputError: There is no such result.
        """
        self._outcomes.require_all()
        return sum(weight * self[label][table, column] for label, weight in self.probabilities.items())

    @property
    def used_capacity(self) -> pd.DataFrame:
        """By storage index, the largest power (`max_p_mw`) and swing of level (`max_e_mwh`) in any scenario."""
        self._outcomes.require_all()
        case, states = self._outcomes.inputs.first, self._outcomes.states
        first_battery = len(case.units.row)
        peaks_mw = [np.abs(state.p_mw[:, first_battery:]).max(axis=0) for state in states]
        swings_mwh = [np.ptp(state.e_mwh, axis=0) for state in states]
        used = {"max_p_mw": np.max(peaks_mw, axis=0), "max_e_mwh": np.max(swings_mwh, axis=0)}
        return pd.DataFrame(used, [store.label for store in case.stores])
