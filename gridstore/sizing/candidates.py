"""The batteries to size, what they cost, and the rules that their sizes obey."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from gridstore.errors import GridstoreWarning, InputError, amount
from gridstore.network.stores import Store
from gridstore.opf.components import mark_scale
from gridstore.planning.inputs import Inputs
from gridstore.storage import Ratings

HOURS_PER_YEAR = 8760
NOTHING = 1e-5  # a size below this share of the base power is the solver's rounding
Price: TypeAlias = float | Mapping[Any, float] | pd.Series


def annuity(investment: float, rate: float, years: float) -> float:
    """The equal yearly payment that repays an investment; `rate` is a fraction, such as 0.07."""
    if not (-1 < rate < 1 and years > 0):
        raise InputError(f"annuity needs a rate such as 0.07 and years above 0, not {rate} and {years}.")
    return investment / years if rate == 0 else investment * rate / (1 - (1 + rate) ** -years)


@dataclass(frozen=True)
class Candidates:
    """Sizes and prices are (candidate × 2) arrays: MW, then MWh."""

    stores: tuple[Store, ...]
    price_per_year: np.ndarray
    budget_per_year: float | None
    min_duration_h: float | None
    max_duration_h: float | None

    @property
    def labels(self) -> list[Any]:
        return [store.label for store in self.stores]

    @property
    def largest(self) -> np.ndarray:
        return np.array([(store.battery.max_p_mw, store.battery.max_e_mwh) for store in self.stores])

    def investment(self, sizes: np.ndarray) -> Any:
        return (self.price_per_year * sizes).sum()

    def add_sizes(self, block: Any, base_mw: float) -> np.ndarray:
        """Declare `block.size[candidate, 0 or 1]` from 0 to the present rating; return it as an array."""
        largest = self.largest.tolist()
        block.size = pyo.Var(
            range(len(largest)),
            range(2),
            bounds=lambda _, at, kind: (0, largest[at][kind]),
            initialize=lambda _, at, kind: min(largest[at][kind] / 2, base_mw),
        )
        mark_scale(block, block.size, base_mw)
        return np.fromiter(block.size.values(), dtype=object).reshape(-1, 2)

    def add_rules(self, block: Any, sizes: np.ndarray, base_mw: float) -> None:
        """investment ≤ budget, and min_duration · P ≤ E ≤ max_duration · P"""
        block.size_rules = rules = pyo.ConstraintList()
        mark_scale(block, rules, base_mw)
        if self.budget_per_year is not None and (dearest := self.price_per_year.max()):
            rules.add(self.investment(sizes) / dearest <= self.budget_per_year / dearest)
        for p_mw, e_mwh in sizes:
            if self.min_duration_h is not None and self.min_duration_h == self.max_duration_h:
                rules.add(e_mwh == self.min_duration_h * p_mw)
                continue
            if self.min_duration_h:
                rules.add(e_mwh >= self.min_duration_h * p_mw)
            if self.max_duration_h is not None:
                rules.add(e_mwh <= self.max_duration_h * p_mw)

    def rounded(self, sizes: np.ndarray, base_mw: float) -> np.ndarray:
        """Without the solver's dust, and without energy that has no power or power that has no use."""
        sizes = np.where(sizes < NOTHING * base_mw, 0.0, sizes)
        reactive = np.array([any(store.battery.q_range_mvar) for store in self.stores])
        return np.asarray(sizes * ((sizes[:, 0] > 0) & ((sizes[:, 1] > 0) | reactive))[:, None])

    def grown(self, sizes: np.ndarray, factor: float) -> np.ndarray:
        """Times `factor`, or as far as the ratings and the budget allow; each keeps its duration."""
        sizes = sizes * factor
        sizes /= np.maximum((sizes / self.largest).max(axis=1), 1)[:, None]
        if self.budget_per_year is not None and (spent := self.investment(sizes)) > self.budget_per_year:
            sizes *= self.budget_per_year / spent
        return sizes

    def ratings(self, sizes: np.ndarray) -> dict[Any, Ratings]:
        return {label: Ratings(*size) for label, size in zip(self.labels, sizes, strict=True)}

    def built(self, inputs: Inputs, sizes: np.ndarray) -> Inputs:
        """The inputs with the candidates at these sizes."""
        shares = np.ones((len(inputs.setup.grid.tables["storage"]), 2))
        shares[[store.row for store in self.stores]] = sizes / self.largest
        return inputs.resized(*shares.T)


def horizons_per_year(inputs: Inputs) -> float:
    return HOURS_PER_YEAR / float(inputs.setup.profiles.step_h.sum())


def _prices(name: str, price: Price, labels: list[Any]) -> list[float]:
    if not isinstance(price, Mapping | pd.Series):
        return [amount(name, price)] * len(labels)
    return [amount(f"{name} of storage {label}", price.get(label)) for label in labels]


def _check_store(store: Store, inputs: Inputs) -> None:
    battery = store.battery
    if not (0 < battery.max_p_mw < np.inf and 0 < battery.max_e_mwh < np.inf and np.isfinite(battery.max_discharge_mw)):
        raise InputError(
            f"storage {store.label}: its ratings are the largest size to consider, so max_p_mw and max_e_mwh "
            "must be above 0, and they and min_p_mw finite."
        )
    if inputs.setup.settings.reactive and battery.sn_mva is None and np.isinf(battery.q_range_mvar).any():
        raise InputError(
            f"storage {store.label} has no limit on reactive power, so it would give any amount at no size. "
            "Set its sn_mva, or its min_q_mvar and max_q_mvar (both 0 for unity power factor)."
        )
    for (table, column), (rows, _) in (*inputs.setup.profiles.given.items(), *inputs.series.items()):
        if table == "storage" and store.row in rows:
            raise InputError(f"storage {store.label} is being sized, so its {column} cannot follow a profile.")
    lowest_percent = 100 * battery.min_e_mwh / battery.max_e_mwh
    end_percent = {"cyclic": 100, "target": battery.terminal_soc_percent}.get(battery.terminal, lowest_percent)
    if (battery.soc_percent or 0) > (end_percent or 0) + 1e-9:
        warnings.warn(
            f"storage {store.label} may end lower than it starts, so a larger one gets more free energy in every "
            "scenario, and the size comes out too large. Use terminal='cyclic'.",
            GridstoreWarning,
            stacklevel=4,
        )


def read_candidates(
    inputs: Inputs, labels: Iterable[Any] | None, per_mw: Price, per_mwh: Price, **rules: float | None
) -> Candidates:
    stores = {store.label: store for store in inputs.first.stores}
    if not isinstance(labels, Iterable | None):
        raise InputError(f"candidates is {labels!r}, but must be a list of storage indices.")
    labels = list(stores if labels is None else dict.fromkeys(labels))
    if not labels:
        raise InputError("There is no battery to size. Add one with create_bes, at the largest size to consider.")
    for label in labels:
        if label not in stores:
            raise InputError(
                f"The candidate {label!r} is not a controllable storage row that is in service and supplied."
            )
        _check_store(stores[label], inputs)
    limits = {name: None if value is None else amount(name, value) for name, value in rules.items()}
    shortest, longest = limits["min_duration_h"], limits["max_duration_h"]
    if shortest is not None and longest is not None and shortest > longest:
        raise InputError(f"min_duration_h ({shortest:g}) must be at most max_duration_h ({longest:g}).")
    prices = np.c_[_prices("cost_per_mw_year", per_mw, labels), _prices("cost_per_mwh_year", per_mwh, labels)]
    return Candidates(tuple(stores[label] for label in labels), prices, **limits)
