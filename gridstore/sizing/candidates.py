"""The batteries to size, what they cost, and the rules that their sizes obey."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from gridstore.aliases import Expression, Label
from gridstore.errors import GridstoreWarning, InputError, amount
from gridstore.network.stores import Store
from gridstore.opf.components import mark_scale
from gridstore.planning.inputs import Inputs
from gridstore.storage import Battery, Ratings

HOURS_PER_YEAR = 8760
NEGLIGIBLE_SIZE_SHARE = 1e-5  # of the base power: a size below it is the solver's rounding
# One for all candidates, or one by storage index. Only `Any` admits a mapping with keys of whichever type.
Price: TypeAlias = float | Mapping[Any, float] | pd.Series


def annuity(investment: float, rate: float, years: float) -> float:
    """The equal yearly payment that repays an investment: investment · rate / (1 − (1 + rate)^−years).

    Args:
        investment: The capital cost, such as that of one MW or one MWh.
        rate: The yearly discount rate as a fraction, such as 0.07.
        years: The life over which it is repaid.

    Returns:
        The cost a year, in the investment's unit.

    Raises:
        InputError: The rate is not between −1 and 1, or the years are not above 0.
    """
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
    def labels(self) -> list[Label]:
        return [store.label for store in self.stores]

    @property
    def largest(self) -> np.ndarray:
        return np.array([(store.battery.max_p_mw, store.battery.max_e_mwh) for store in self.stores])

    def investment(self, sizes: np.ndarray) -> Expression:
        """The cost a year, of numbers or of the model's variables."""
        return (self.price_per_year * sizes).sum()

    def add_sizes(self, block: pyo.Block, base_mw: float) -> np.ndarray:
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

    def add_rules(self, block: pyo.Block, sizes: np.ndarray, base_mw: float) -> None:
        """investment ≤ budget, and min_duration · P ≤ E ≤ max_duration · P"""
        block.size_rules = rules = pyo.ConstraintList()
        mark_scale(block, rules, base_mw)
        dearest = self.price_per_year.max()
        if self.budget_per_year is not None and dearest:
            # Divided by the dearest price, the budget is scaled like a power.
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
        """Without the solver's rounding, and without energy that has no power or power that has no use."""
        sizes = np.where(sizes < NEGLIGIBLE_SIZE_SHARE * base_mw, 0.0, sizes)
        has_power, has_energy = (sizes > 0).T
        gives_reactive = np.array([any(store.battery.q_range_mvar) for store in self.stores])
        is_useful = has_power & (has_energy | gives_reactive)
        return np.asarray(sizes * is_useful[:, None])

    def within_limits(self, sizes: np.ndarray) -> np.ndarray:
        """Shrunk as far as the ratings and the budget demand; each keeps its duration."""
        share_of_rating = (sizes / self.largest).max(axis=1)
        sizes = sizes / np.maximum(share_of_rating, 1)[:, None]
        spent = self.investment(sizes)
        if self.budget_per_year is not None and spent > self.budget_per_year:
            sizes *= self.budget_per_year / spent
        return sizes

    def ratings(self, sizes: np.ndarray) -> dict[Label, Ratings]:
        return {label: Ratings(*size) for label, size in zip(self.labels, sizes, strict=True)}

    def built(self, inputs: Inputs, sizes: np.ndarray) -> Inputs:
        """The inputs with the candidates at these sizes."""
        shares = np.ones((len(inputs.setup.grid.tables["storage"]), 2))
        shares[[store.row for store in self.stores]] = sizes / self.largest
        return inputs.resized(power_share=shares[:, 0], energy_share=shares[:, 1])


def horizons_per_year(inputs: Inputs) -> float:
    return HOURS_PER_YEAR / float(inputs.setup.profiles.step_h.sum())


def _prices(name: str, price: Price, labels: list[Label]) -> list[float]:
    if not isinstance(price, Mapping | pd.Series):
        return [amount(name, price)] * len(labels)
    return [amount(f"{name} of storage {label}", price.get(label)) for label in labels]


def _may_end_lower(battery: Battery) -> bool:
    if battery.terminal == "cyclic":
        return False
    if battery.terminal == "target":
        lowest_end_percent = battery.terminal_soc_percent or 0
    else:
        lowest_end_percent = 100 * battery.min_e_mwh / battery.max_e_mwh
    return (battery.soc_percent or 0) > lowest_end_percent + 1e-9


def _check_store(store: Store, inputs: Inputs) -> None:
    battery = store.battery
    has_ratings = 0 < battery.max_p_mw < np.inf and 0 < battery.max_e_mwh < np.inf
    if not (has_ratings and np.isfinite(battery.max_discharge_mw)):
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
    if _may_end_lower(battery):
        warnings.warn(
            f"storage {store.label} may end lower than it starts, so a larger one gets more free energy in every "
            "scenario, and the size comes out too large. Use terminal='cyclic'.",
            GridstoreWarning,
            stacklevel=4,
        )


def read_candidates(
    inputs: Inputs, labels: Iterable[Label] | None, per_mw: Price, per_mwh: Price, **rules: float | None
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
    per_mw_year = _prices("cost_per_mw_year", per_mw, labels)
    per_mwh_year = _prices("cost_per_mwh_year", per_mwh, labels)
    price_per_year = np.column_stack([per_mw_year, per_mwh_year])
    return Candidates(tuple(stores[label] for label in labels), price_per_year, **limits)
