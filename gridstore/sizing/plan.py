"""Battery sizes, with what they cost and how they fare on other scenarios."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.network.profiles import Profiles, read_profiles
from gridstore.planning.inputs import RESIZED_COLUMNS, Inputs, Setup, read_inputs
from gridstore.planning.joint import Risk
from gridstore.planning.results import ScenarioResults
from gridstore.planning.runner import Runner
from gridstore.scenarios.sets import ScenarioSet
from gridstore.sizing.break_even import break_even_share
from gridstore.sizing.candidates import Candidates, horizons_per_year


@dataclass(frozen=True)
class Evaluation:
    """A plan on scenarios that it has not seen. The saving is against building none of its batteries, after
    their cost; it is NaN if the grid cannot do without them. The intervals are for the means.
    """

    annual_cost: float
    annual_cost_interval: tuple[float, float]
    annual_saving: float
    annual_saving_interval: tuple[float, float]
    operation: ScenarioResults


def _mean_with_interval(
    values: np.ndarray, weights: np.ndarray, confidence: float
) -> tuple[float, tuple[float, float]]:
    """Student's interval, with the effective sample size of unequal weights."""
    from scipy.special import stdtrit

    mean, count = float(weights @ values), 1 / float(weights @ weights)
    if count < 1 + 1e-9:
        return mean, (-np.inf, np.inf)
    half = float(stdtrit(count - 1, (1 + confidence) / 2) * np.sqrt(weights @ (values - mean) ** 2 / (count - 1)))
    return mean, (mean - half, mean + half)


class Plan:
    """The answer of `size_bes`.

    Attributes:
        sizes: `max_p_mw` and `max_e_mwh` by storage index; 0 where no battery pays.
        annual_investment: What those sizes cost a year.
        annual_cost: That plus the expected cost of a year's operation.
        operation: Each scenario's result with those sizes.
        gap: After a decomposed solve, an estimate (no proof) of how much less a year could cost; else 0.
    """

    def __init__(
        self,
        setup: Setup,
        inputs: Inputs,
        candidates: Candidates,
        sizes: np.ndarray,
        gap: float,
        operation: ScenarioResults,
        risk: Risk,
        runner: Runner,
    ) -> None:
        self._inputs, self._candidates, self._sizes, self._risk, self._runner = inputs, candidates, sizes, risk, runner
        self._setup, self.gap, self.operation = setup, gap, operation
        self.sizes = pd.DataFrame(sizes, candidates.labels, ["max_p_mw", "max_e_mwh"], copy=True)
        self.annual_investment = float(candidates.investment(sizes))
        self.annual_cost = self.annual_investment + horizons_per_year(inputs) * operation.expected_cost

    def __repr__(self) -> str:
        built = [f"storage {at}: {p:,.4g} MW, {e:,.4g} MWh" for at, p, e in self.sizes.itertuples() if p or e]
        return f"<Plan: {'; '.join(built) or 'no battery pays'}; {self.annual_cost:,.0f} a year>"

    def _annual_costs(self, inputs: Inputs, sizes: np.ndarray, runner: Runner) -> tuple[np.ndarray, ScenarioResults]:
        built = self._candidates.built(inputs, sizes)
        results = ScenarioResults(built, runner.solve_each(built))
        return self._candidates.investment(sizes) + horizons_per_year(inputs) * results.costs.to_numpy(), results

    def annual_cost_at(self, sizes: pd.DataFrame) -> float:
        """`annual_cost` with other sizes, in the layout of `sizes`; NaN if a scenario then has no solution."""
        chosen = pd.DataFrame(sizes).reindex(index=self.sizes.index, columns=self.sizes.columns).to_numpy(dtype=float)
        if not (np.isfinite(chosen) & (chosen >= 0)).all():
            raise InputError(f"sizes needs max_p_mw and max_e_mwh from 0 up for storage {self._candidates.labels}.")
        return float(self._inputs.probabilities.to_numpy() @ self._annual_costs(self._inputs, chosen, self._runner)[0])

    @cached_property
    def annual_saving(self) -> float:
        """Against building none of the candidates, after their cost; NaN if the grid cannot do without them."""
        return self.annual_cost_at(0 * self.sizes) - self.annual_cost if self._sizes.any() else 0.0

    @cached_property
    def break_even(self) -> pd.DataFrame:
        """For each candidate that is not built, the costs below which it would pay, in the given proportion."""
        results, candidates = self.operation, self._candidates
        weights = self._risk.weights(results.costs.to_numpy(), results.probabilities.to_numpy())
        unbuilt = np.flatnonzero(~self._sizes.any(axis=1)).tolist()
        per_year = weights * horizons_per_year(self._inputs)
        shares = [break_even_share(candidates, at, self._inputs.first, results._states, per_year) for at in unbuilt]
        prices = candidates.price_per_year[unbuilt] * np.array(shares)[:, None]
        return pd.DataFrame(prices, self.sizes.index[unbuilt], ["cost_per_mw_year", "cost_per_mwh_year"])

    def evaluate(
        self,
        scenarios: ScenarioSet,
        profiles: Profiles | None = None,
        *,
        confidence: float = 0.95,
        workers: Any = None,
        progress: bool | None = None,
    ) -> Evaluation:
        """Run the plan on other scenarios, with other `profiles` if given.

        The intervals take the scenarios as independent draws, so pass a fresh sample and not a reduced set.
        """
        if not 0 < confidence < 1:
            raise InputError(f"confidence is {confidence}, but must be between 0 and 1.")
        setup, runner = self._setup, Runner(workers, progress, self._runner.checkpoint)
        if profiles is not None:
            setup = replace(setup, profiles=read_profiles(setup.grid.tables, profiles))
        inputs = read_inputs(setup, scenarios)
        for key, (rows, _) in self._inputs.series.items():
            covered = [
                source[key][0] for source in (inputs.series, setup.profiles.given if profiles else {}) if key in source
            ]
            if (lacking := np.setdiff1d(rows, np.concatenate([[], *covered]))).size:
                missing = (*key, setup.grid.tables[key[0]].index.tolist()[lacking[0]])
                raise InputError(
                    f"The plan was sized on the series {missing}. Give it here too, in scenarios or profiles."
                )
        costs, results = self._annual_costs(inputs, self._sizes, runner)
        results._require_all()
        without = self._annual_costs(inputs, 0 * self._sizes, runner)[0] if self._sizes.any() else costs
        weights = inputs.probabilities.to_numpy()
        cost, saving = (_mean_with_interval(values, weights, confidence) for values in (costs, without - costs))
        return Evaluation(*cost, *saving, results)

    def apply(self, net: Any) -> None:
        """Write the sizes into the net's storage rows, with their other limits in proportion."""
        table = self._candidates.built(self._inputs, self._sizes).setup.grid.tables["storage"]
        labels, rows = self._candidates.labels, [store.row for store in self._candidates.stores]
        if missing := [label for label in labels if label not in net.storage.index]:
            raise InputError(f"The plan has storage {missing[0]}, which this net lacks.")
        for column in RESIZED_COLUMNS:
            net.storage.loc[labels, column] = table.numbers(column)[rows]
