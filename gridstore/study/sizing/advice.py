"""Calling `size_bes` for a study, and putting its plan into words and tables."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.diverted_warnings import diverted_warnings
from gridstore.net_type import pandapowerNet
from gridstore.network.profiles import Profiles
from gridstore.network.tables import named_label
from gridstore.planning.inputs import Inputs
from gridstore.scenarios.sets import ScenarioSet
from gridstore.sizing.candidates import read_candidates
from gridstore.sizing.caveats import PinnedLevelWarning
from gridstore.sizing.plan import Plan, least_costs_at
from gridstore.sizing.search import size_bes
from gridstore.study.amounts import format_money, format_number
from gridstore.study.context import Context
from gridstore.study.schema import Sizing
from gridstore.study.tidy import element_label, element_name, element_names, without_blank_columns

NEGLIGIBLE_COST_PER_YEAR = 1e-3  # of one MW and one MWh together
SIZE_LIMIT_TOLERANCE = 1e-4  # a size within this share of its upper limit has reached it
RULE_TOLERANCE = 5e-3  # likewise for the budget and the durations, which a year's search only approaches
# Where the curve of cost against size has its points.
MULTIPLES_OF_BEST_SIZE = (0, 0.5, 1, 1.5, 2)
SHARES_OF_SIZE_LIMIT = (0, 0.05, 0.15, 0.3)
_RULES = {"budget_per_year", "min_duration_h", "max_duration_h"}
_ARGUMENTS = {"cost_per_mw_year", "cost_per_mwh_year", "cvar_weight", "cvar_alpha", "method", *_RULES}


@dataclass(frozen=True)
class Advice:
    """A plan, the net and the rules that it was sized on, and what `size_bes` said of pinned starting levels."""

    plan: Plan
    given_net: pandapowerNet
    rules: Sizing
    pinned_starts: list[str]
    currency: str | None

    def money(self, amount: float) -> str:
        return format_money(amount, self.currency)

    def saves(self, saving: float) -> str:
        return f"saves {self.money(saving)}" if saving >= 0 else f"loses {self.money(-saving)}"

    def describe_gap(self) -> str:
        gap = self.money(self.plan.gap)
        return f"The search's gap is {gap} a year, its estimate of what other sizes could save on top."

    def _storage(self, index: Label) -> str:
        """To open a sentence."""
        return named_label("Storage", index, element_name(self.given_net, "storage", index))

    @property
    def builds_any(self) -> bool:
        return bool(self.plan.sizes.to_numpy().any())

    @cached_property
    def sized_net(self) -> pandapowerNet:
        net = copy.deepcopy(self.given_net)
        self.plan.apply(net)
        return net

    @property
    def size_limits(self) -> pd.DataFrame:
        sizes = self.plan.sizes
        return self.given_net.storage.loc[sizes.index, sizes.columns].astype(float)

    @property
    def sites(self) -> pd.DataFrame:
        """The sizes, with each site's index, name and bus."""
        net, index = self.given_net, self.plan.sizes.index
        sites = {"storage": index, "name": element_names(net, "storage", index), "bus": net.storage.bus[index]}
        return pd.DataFrame(sites).join(self.plan.sizes)

    @property
    def report_table(self) -> pd.DataFrame:
        table = self.sites.rename(columns={"max_p_mw": "power_mw", "max_e_mwh": "energy_mwh"})
        table.insert(3, "bus_name", element_names(self.given_net, "bus", table.bus))
        return without_blank_columns(table)

    def answer(self, saving: float, condition: str = "") -> str:
        """What to build. `condition` says when the saving holds, and is put at the end of the sentence."""
        if not self.builds_any:
            return self._why_not_to_build()
        built = self.sites.query("max_p_mw > 0")
        sites = " and ".join(
            f"{format_number(site.max_p_mw)} MW / {format_number(site.max_e_mwh)} MWh "
            f"at {element_label(self.given_net, 'bus', site.bus)}"
            for site in built.itertuples()
        )
        if np.isnan(saving):
            return f"Build {sites}: the grid has no solution without it."
        return f"Build {sites}: that {self.saves(saving)} a year after its own cost{condition}."

    def answer_if_limits_missing(self) -> str:
        """A battery that relieves the grid earns nothing for that where the grid has no limit."""
        if self.builds_any or self._forbidding_rule():
            return ""
        costs = self._break_even_costs()
        finding = f"one would pay only below {costs}" if costs else "none would pay at any cost"
        return f"Whether a battery pays is open until the missing limits are set. Without them, {finding}."

    def _forbidding_rule(self) -> str | None:
        return next((rule for rule in ("budget_per_year", "max_duration_h") if getattr(self.rules, rule) == 0), None)

    def _break_even_costs(self) -> str | None:
        """Those of the best site, or None if it would not pay even for free."""
        break_even = self.plan.break_even
        per_mw, per_mwh = break_even.loc[break_even.sum(axis=1).idxmax()]
        if per_mw + per_mwh > NEGLIGIBLE_COST_PER_YEAR:
            return f"{self.money(per_mw)} per MW-year and {self.money(per_mwh)} per MWh-year"
        return None

    def _why_not_to_build(self) -> str:
        if rule := self._forbidding_rule():
            return f"No battery is built, as {rule} is 0."
        if costs := self._break_even_costs():
            return f"No battery pays at these costs; one would below {costs}."
        return "No battery pays at any cost, as prices differ too little to cover its losses."

    def caveats(self) -> list[str]:
        """Sizes that something other than their cost has set."""
        limits = self.size_limits
        at_limit = self.plan.sizes >= limits * (1 - SIZE_LIMIT_TOLERANCE)
        caveats = []
        for label in limits.index[at_limit.any(axis=1)]:
            reached = limits.loc[label][at_limit.loc[label]]
            caps = " and ".join(f"{column} = {limit:g}" for column, limit in reached.items())
            storage = self._storage(label)
            caveats.append(f"{storage} is as large as allowed, at its cap of {caps}; a larger one may pay more.")
        if self.builds_any and np.isnan(self.plan.annual_saving):
            caveats.append(
                "This size has the least total cost, with what it earns from prices. The grid may need less; "
                "much higher battery costs give the least that it needs."
            )
        return caveats + self._binding_rules() + self.pinned_starts

    def _binding_rules(self) -> list[str]:
        caveats = []
        budget = self.rules.budget_per_year
        if budget and self.plan.annual_investment >= budget * (1 - RULE_TOLERANCE):
            caveats.append(f"The plan uses all of budget_per_year = {self.money(budget)}; more may pay.")
        built = self.plan.sizes.query("max_p_mw > 0")
        for label, duration_h in (built.max_e_mwh / built.max_p_mw).items():
            limits_h = {rule: getattr(self.rules, rule) for rule in ("min_duration_h", "max_duration_h")}
            reached = [
                f"{rule} = {limit_h:g}"
                for rule, limit_h in limits_h.items()
                if limit_h and abs(duration_h / limit_h - 1) <= RULE_TOLERANCE
            ]
            if reached:
                rules = " and ".join(reached)
                caveats.append(f"{self._storage(label)} is held to {rules}; another duration may pay more.")
        return caveats

    def headline(self) -> dict[str, str]:
        power_mw, energy_mwh = self.plan.sizes.sum()
        return {
            "Power": f"{format_number(power_mw)} MW",
            "Energy": f"{format_number(energy_mwh)} MWh",
            "Investment a year": self.money(self.plan.annual_investment),
            "Total cost a year": self.money(self.plan.annual_cost),
        }

    def figures(self) -> dict[str, object]:
        plan = self.plan
        return {
            "annual_cost": plan.annual_cost,
            "annual_investment": plan.annual_investment,
            "annual_saving": plan.annual_saving,
            "sizes": self.sites.to_dict("records"),
            "break_even": plan.break_even.reset_index(names="storage").to_dict("records"),
        }

    def cost_against_size(self) -> pd.DataFrame:
        """The annual cost at multiples of the best sizes, or at shares of the upper limits if nothing is built."""
        if self.builds_any:
            trials = [multiple * self.plan.sizes for multiple in MULTIPLES_OF_BEST_SIZE]
        else:
            trials = [share * self.size_limits for share in SHARES_OF_SIZE_LIMIT]
        trials = [sizes.clip(upper=self.size_limits) for sizes in trials]
        curve = pd.DataFrame([sizes.sum() for sizes in trials])
        curve["annual_cost"] = least_costs_at(self.plan, trials)
        return curve.drop_duplicates(["max_p_mw", "max_e_mwh"])


def check_candidates(context: Context, inputs: Inputs) -> None:
    spec = context.sizing
    candidates = context.system.batteries or None
    read_candidates(
        inputs, candidates, spec.cost_per_mw_year, spec.cost_per_mwh_year, **spec.model_dump(include=_RULES)
    )
    context.source.note(
        f"A battery costs {format_money(spec.cost_per_mw_year, context.currency)} per MW-year "
        f"and {format_money(spec.cost_per_mwh_year, context.currency)} per MWh-year."
    )


@contextmanager
def _held_back(kind: type[Warning]) -> Iterator[list[str]]:
    """Collect the warnings of one kind, in place of showing them."""
    held: list[str] = []

    def hold(message: str, category: type[Warning]) -> bool:
        if issubclass(category, kind):
            held.append(message)
        return issubclass(category, kind)

    with diverted_warnings(hold):
        warnings.simplefilter("always", kind)
        yield held


def size(
    context: Context, net: pandapowerNet, profiles: Profiles | None, scenarios: ScenarioSet | None, checkpoint: str
) -> Advice:
    """Size the study's batteries. `checkpoint` names this call's own folder."""
    with _held_back(PinnedLevelWarning) as pinned_starts:
        plan = size_bes(
            net,
            profiles,
            scenarios,
            candidates=context.system.batteries or None,
            **context.sizing.model_dump(include=_ARGUMENTS),
            **context.scenario_keywords(checkpoint),
        )
    in_study_words = [text.replace("soc_percent=None", 'soc_percent = "free"') for text in pinned_starts]
    return Advice(plan, net, context.sizing, in_study_words, context.currency)
