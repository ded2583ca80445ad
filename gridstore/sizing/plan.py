"""Battery sizes, with what they cost and how they fare on other scenarios."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.aliases import Workers
from gridstore.errors import InputError
from gridstore.net_type import pandapowerNet
from gridstore.network.profiles import Overrides, Profiles, read_profiles
from gridstore.opf.missing_limits import summary_clause, warn_of_missing_limits
from gridstore.parallel.runner import Runner
from gridstore.planning.inputs import RESIZED_COLUMNS, Inputs, Setup, read_inputs
from gridstore.planning.joint import Risk
from gridstore.planning.long.planes import StepPlanes
from gridstore.planning.long.schedule import ScheduleModel
from gridstore.planning.outcomes import Outcomes, solve_all
from gridstore.planning.results import ScenarioResults
from gridstore.scenarios.sets import ScenarioSet
from gridstore.sizing.break_even import break_even_share
from gridstore.sizing.candidates import Candidates, horizons_per_year

_WITHOUT_BATTERIES = "without the plan's batteries"


@dataclass(frozen=True)
class Evaluation:
    """The answer of `Plan.evaluate`: how a plan fares on scenarios that it has not seen.

    Attributes:
        annual_cost: The investment plus the expected cost of a year's operation.
        annual_cost_interval: The confidence interval of that mean. It is infinite with one scenario.
        annual_saving: The saving a year against building none of the plan's batteries, after their cost. It is NaN
            if the grid cannot do without them.
        annual_saving_interval: The confidence interval of that mean.
        operation: Each scenario's result with the plan's sizes.
    """

    annual_cost: float
    annual_cost_interval: tuple[float, float]
    annual_saving: float
    annual_saving_interval: tuple[float, float]
    operation: ScenarioResults

    @property
    def missing_limits(self) -> pd.DataFrame:
        """That of `operation`: the elements beyond a rating or the usual voltage band where the net has no limit."""
        return self.operation.missing_limits


class Found(NamedTuple):
    """A search's sizes (candidate × 2), its gap a year, and the operation. A long horizon leaves its `planes` too."""

    sizes: np.ndarray
    gap: float
    operation: Outcomes
    planes: Sequence[StepPlanes] = ()


def _mean_with_interval(
    values: np.ndarray, weights: np.ndarray, confidence: float
) -> tuple[float, tuple[float, float]]:
    """Student's interval, with the effective sample size of unequal weights."""
    from scipy.special import stdtrit

    mean = float(weights @ values)
    sample_size = 1 / float(weights @ weights)
    if sample_size < 1 + 1e-9:
        return mean, (-np.inf, np.inf)
    standard_error = np.sqrt(weights @ (values - mean) ** 2 / (sample_size - 1))
    half_width = float(stdtrit(sample_size - 1, (1 + confidence) / 2) * standard_error)
    return mean, (mean - half_width, mean + half_width)


def _require_same_series(sized_on: Inputs, *sources: Overrides) -> None:
    """Otherwise an element whose series is missing would silently run at its value in the net."""
    for key, (rows, _) in sized_on.series.items():
        for source in sources:
            if key in source:
                rows = np.setdiff1d(rows, source[key][0])
        if len(rows):
            table, column = key
            labels = sized_on.setup.grid.tables[table].index.tolist()
            missing = (table, column, labels[rows.min()])
            raise InputError(f"The plan was sized on the series {missing}. Give it here too, in scenarios or profiles.")


class Plan:
    """The answer of `size_bes`: what to build, and what it costs.

    Attributes:
        sizes: A frame of `max_p_mw` and `max_e_mwh` by storage index. Both are 0 where no battery pays.
        annual_investment: What those sizes cost a year.
        annual_cost: The investment plus the expected cost of a year's operation, without CVaR.
        operation: Each scenario's result with those sizes.
        gap: After a decomposed solve or on a long horizon, an estimate (no proof) of how much less a year could cost.
            It is 0 when one model found the sizes.
    """

    def __init__(
        self,
        setup: Setup,
        inputs: Inputs,
        candidates: Candidates,
        found: Found,
        risk: Risk,
        runner: Runner,
    ) -> None:
        sizes, gap, operation, self._planes = found
        self._setup = setup  # as the user gave it, before the scenarios set its time axis
        self._inputs, self._candidates, self._sizes = inputs, candidates, sizes
        self._outcomes, self._risk, self._runner = operation, risk, runner
        self.sizes: pd.DataFrame = pd.DataFrame(sizes, candidates.labels, ["max_p_mw", "max_e_mwh"], copy=True)
        self.annual_investment: float = float(candidates.investment(sizes))
        self.operation: ScenarioResults = ScenarioResults(operation)
        self.annual_cost: float = self.annual_investment + horizons_per_year(inputs) * self.operation.expected_cost
        self.gap: float = gap

    def __repr__(self) -> str:
        built = [f"storage {at}: {p:,.4g} MW, {e:,.4g} MWh" for at, p, e in self.sizes.itertuples() if p or e]
        missing = summary_clause(self._outcomes.missing_limits)
        nothing = "no battery pays while limits are missing" if missing else "no battery pays"
        return f"<Plan: {'; '.join(built) or nothing}; {self.annual_cost:,.0f} a year{missing}>"

    @property
    def missing_limits(self) -> pd.DataFrame:
        """That of `operation`. Unless it is empty, the sizes take no account of an overload or a bad voltage."""
        return self.operation.missing_limits

    def _annual_costs(self, inputs: Inputs, sizes: np.ndarray, runner: Runner) -> tuple[np.ndarray, Outcomes]:
        """By scenario, the investment plus a year of such operation."""
        outcomes = solve_all(self._candidates.built(inputs, sizes), runner)
        return self._candidates.investment(sizes) + horizons_per_year(inputs) * outcomes.costs, outcomes

    def _checked(self, sizes: pd.DataFrame) -> np.ndarray:
        table = pd.DataFrame(sizes).reindex(index=self.sizes.index, columns=self.sizes.columns)
        chosen = table.to_numpy(dtype=float)
        if not (np.isfinite(chosen) & (chosen >= 0)).all():
            raise InputError(f"sizes needs max_p_mw and max_e_mwh from 0 up for storage {self._candidates.labels}.")
        return np.asarray(chosen)

    def _least_costs_at(self, trials: Sequence[pd.DataFrame]) -> list[float]:
        inputs, candidates = self._inputs, self._candidates
        # These are kept only for the call, as each holds a whole horizon.
        models = [
            ScheduleModel(inputs.case(at), inputs.first.base_mw, candidates.labels, planes)
            for at, planes in enumerate(self._planes)
        ]
        costs = []
        for trial in trials:
            sizes = self._checked(trial)
            if np.array_equal(sizes, self._sizes):
                costs.append(self.annual_cost)
            elif not sizes.any():
                costs.append(self.annual_cost + self.annual_saving)
            elif models and np.isnan(self.annual_saving) and (sizes < self._sizes).any():
                # The grid needs a battery, and the planes cannot tell whether a smaller one would do.
                costs.append(np.nan)
            elif models:
                operation = inputs.probabilities @ [model.solve(sizes, penalty_per_mw=0.0).cost for model in models]
                costs.append(float(candidates.investment(sizes) + horizons_per_year(inputs) * operation))
            else:
                by_scenario, outcomes = self._annual_costs(inputs, sizes, self._runner)
                costs.append(float(outcomes.probabilities @ by_scenario))
        return costs

    def annual_cost_at(self, sizes: pd.DataFrame) -> float:
        """What `annual_cost` would be with other sizes, such as rounded ones. It solves every scenario again.

        Args:
            sizes: `max_p_mw` and `max_e_mwh` by storage index, as in the plan's `sizes`.

        Returns:
            The cost a year, or NaN if a scenario has no solution with these sizes.

        Raises:
            InputError: A candidate's size is missing or negative.

        Warns:
            GridstoreWarning: A result is beyond a rating or outside 0.9 to 1.1 pu where the net sets no limit.
        """
        costs, outcomes = self._annual_costs(self._inputs, self._checked(sizes), self._runner)
        warn_of_missing_limits(outcomes.missing_limits)
        return float(outcomes.probabilities @ costs)

    @cached_property
    def _without(self) -> Outcomes:
        if not self._sizes.any():
            return self._outcomes
        without = solve_all(self._candidates.built(self._inputs, 0 * self._sizes), self._runner)
        self._outcomes.warn_of_comparison(without, _WITHOUT_BATTERIES)
        return without

    @cached_property
    def annual_saving(self) -> float:
        """The saving a year against building no candidate, after their cost. NaN if the grid cannot do without them."""
        if not self._sizes.any():
            return 0.0
        expected_cost_without = float(self._without.probabilities @ self._without.costs)
        return horizons_per_year(self._inputs) * expected_cost_without - self.annual_cost

    @cached_property
    def break_even(self) -> pd.DataFrame:
        """For each candidate that is not built, the `cost_per_mw_year` and `cost_per_mwh_year` below which it pays.

        The two keep the proportion in which they were given.
        """
        outcomes, candidates = self._outcomes, self._candidates
        weights = self._risk.weights(self.operation.costs.to_numpy(), self.operation.probabilities.to_numpy())
        times_a_year = weights * horizons_per_year(self._inputs)
        unbuilt = np.flatnonzero(~self._sizes.any(axis=1)).tolist()
        shares = [break_even_share(candidates, at, self._inputs.first, outcomes.states, times_a_year) for at in unbuilt]
        prices = candidates.price_per_year[unbuilt] * np.array(shares)[:, None]
        return pd.DataFrame(prices, self.sizes.index[unbuilt], ["cost_per_mw_year", "cost_per_mwh_year"])

    def evaluate(
        self,
        scenarios: ScenarioSet,
        profiles: Profiles | None = None,
        *,
        confidence: float = 0.95,
        workers: Workers = None,
        progress: bool | None = None,
    ) -> Evaluation:
        """Run the plan on other scenarios, with its batteries and without them.

        The intervals take the scenarios as independent draws, so pass a fresh sample and not a reduced set.

        Args:
            scenarios: The scenarios to try.
            profiles: What these scenarios share. None keeps the profiles that the plan was sized on.
            confidence: The level of the intervals, between 0 and 1.
            workers: Where the scenarios are solved, as for `run_scenarios`.
            progress: Whether to show a bar. None shows it on a terminal or in a notebook.

        Returns:
            The cost and the saving a year, with their intervals.

        Raises:
            InputError: An input is wrong, or a series that the plan was sized on is missing.
            InfeasibleError: A scenario has no solution with the plan's batteries.
            SolverError: The solver did not converge.

        Warns:
            GridstoreWarning: A result is beyond a rating or outside 0.9 to 1.1 pu where the net sets no limit.
        """
        if not 0 < confidence < 1:
            raise InputError(f"confidence is {confidence}, but must be between 0 and 1.")
        setup = self._setup
        if profiles is not None:
            setup = replace(setup, profiles=read_profiles(setup.grid.tables, profiles))
        inputs = read_inputs(setup, scenarios)
        _require_same_series(self._inputs, inputs.series, setup.profiles.given if profiles else {})

        runner = Runner(workers, progress, self._runner.checkpoint)
        costs, outcomes = self._annual_costs(inputs, self._sizes, runner)
        outcomes.require_all()
        warn_of_missing_limits(outcomes.missing_limits)
        costs_without = costs
        if self._sizes.any():
            costs_without, without = self._annual_costs(inputs, 0 * self._sizes, runner)
            outcomes.warn_of_comparison(without, _WITHOUT_BATTERIES)
        cost, cost_interval = _mean_with_interval(costs, outcomes.probabilities, confidence)
        saving, saving_interval = _mean_with_interval(costs_without - costs, outcomes.probabilities, confidence)
        return Evaluation(cost, cost_interval, saving, saving_interval, ScenarioResults(outcomes))

    def apply(self, net: pandapowerNet) -> None:
        """Write the sizes into a net's storage rows, with their other limits in proportion.

        Args:
            net: The net to change.

        Raises:
            InputError: The net lacks one of the plan's storage rows.
        """
        candidates = self._candidates
        missing = [label for label in candidates.labels if label not in net.storage.index]
        if missing:
            raise InputError(f"The plan has storage {missing[0]}, which this net lacks.")
        resized = candidates.built(self._inputs, self._sizes).setup.grid.tables["storage"]
        rows = [store.row for store in candidates.stores]
        for column in RESIZED_COLUMNS:
            net.storage.loc[candidates.labels, column] = resized.numbers(column)[rows]


# Studies read a plan through these two. As members, they would be public for good.


def operation_without(plan: Plan) -> ScenarioResults:
    """Each scenario with none of the plan's batteries, which `annual_saving` compares with."""
    return ScenarioResults(plan._without)  # noqa: SLF001


def least_costs_at(plan: Plan, trials: Sequence[pd.DataFrame]) -> list[float]:
    """`annual_cost_at` for several sizes. On a long horizon it is a quick lower estimate, from the search's planes."""
    return plan._least_costs_at(trials)  # noqa: SLF001
