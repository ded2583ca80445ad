"""The results of many scenarios."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreError, InfeasibleError, SolverError
from gridstore.opf.result import NoSuchResult, Result
from gridstore.opf.solution import Solution
from gridstore.opf.verify import warn_of_wild_voltages
from gridstore.planning.inputs import Inputs
from gridstore.scenarios.risk import cvar


class ScenarioResults(Mapping[Any, Result]):
    """`results[label]` is a scenario's result, or raises that scenario's error.

    Anything over all scenarios raises too if one has failed: none is ever left out of an expectation.

    Attributes:
        probabilities: By scenario label.
        costs: By scenario label; NaN where it failed.
        failures: The error of each failed scenario, with its diagnosis.
    """

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, inputs: Inputs, answers: Sequence[Solution | GridstoreError]) -> None:
        self._inputs, self._answers = inputs, answers
        self._position = {label: at for at, label in enumerate(inputs.labels)}
        self.probabilities = inputs.probabilities.copy()
        costs = [answer.cost if isinstance(answer, Solution) else np.nan for answer in answers]
        self.costs = pd.Series(costs, self.probabilities.index, name="cost")
        self.failures = {
            label: answer
            for label, answer in zip(inputs.labels, answers, strict=True)
            if isinstance(answer, GridstoreError)
        }
        self._states = [answer.state for answer in answers if isinstance(answer, Solution)]
        warn_of_wild_voltages(inputs.first, self._states)

    def __getitem__(self, label: Any) -> Result:
        if label not in self._position:
            raise NoSuchResult(f"There is no scenario {label!r}; the labels begin {list(self._position)[:5]}.")
        answer = self._answers[self._position[label]]
        if isinstance(answer, GridstoreError):
            raise answer
        # Made on demand and not kept: ten thousand cases would not fit in memory.
        return Result(self._inputs.case(self._position[label]), answer)

    def __contains__(self, label: object) -> bool:
        return label in self._position

    def __iter__(self) -> Iterator[Any]:
        return iter(self._position)

    def __len__(self) -> int:
        return len(self._position)

    def __repr__(self) -> str:
        outcome = f"{len(self.failures)} failed" if self.failures else f"expected cost {self.expected_cost:,.2f}"
        return f"<{type(self).__name__}: {len(self)} scenario(s), {outcome}>"

    def _require_all(self) -> None:
        if self.failures:
            label, error = next(iter(self.failures.items()))
            message = (
                f"{len(self.failures)} of {len(self)} scenarios failed (probability "
                f"{self.probabilities[self.costs.isna()].sum():.3g}), so there is no figure over all of them. "
                f"`failures` has each one's error. Scenario {label}: {error}"
            )
            raise (
                InfeasibleError(message, error.violations)
                if isinstance(error, InfeasibleError)
                else SolverError(message)
            )

    @property
    def expected_cost(self) -> float:
        self._require_all()
        return float(self.costs.to_numpy() @ self.probabilities.to_numpy())

    def cvar(self, alpha: float = 0.95) -> float:
        """The mean cost of the dearest 1 − alpha share of the scenarios."""
        self._require_all()
        return cvar(self.costs.to_numpy(), self.probabilities.to_numpy(), alpha)

    def expected(self, table: str, column: str) -> pd.DataFrame:
        """The probability-weighted mean of a result's frame."""
        self._require_all()
        return sum(weight * self[label][table, column] for label, weight in self.probabilities.items())

    @property
    def used_capacity(self) -> pd.DataFrame:
        """By storage index, the largest power and the largest swing of level in any scenario."""
        self._require_all()
        case, states = self._inputs.first, self._states
        used = {
            "max_p_mw": np.max([np.abs(state.p_mw[:, len(case.units.row) :]).max(axis=0) for state in states], axis=0),
            "max_e_mwh": np.max([np.ptp(state.e_mwh, axis=0) for state in states], axis=0),
        }
        return pd.DataFrame(used, [store.label for store in case.stores])
