"""The search for the limits at fault, in stages, and what it finds."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from gridstore.aliases import Label
from gridstore.opf.components import values
from gridstore.opf.diagnosis.limit import Element, Excess, Limit, Stage, collapse
from gridstore.opf.diagnosis.listing import VOLTAGE_WEIGHT, Listing, RampEdges, own_limit, sides_of
from gridstore.opf.operation import Operation
from gridstore.opf.variables import POWER_NAMES
from gridstore.solvers.allowance import Allowance
from gridstore.solvers.elastic import ElasticModel, NoAnswer, Relaxation, Share

# What it costs, for each node, to drop all fixed powers of a step. It outweighs the voltages until close to collapse.
COLLAPSE_WEIGHT = 30 * VOLTAGE_WEIGHT
COLLAPSE_TOLERANCE = 1e-5


class Violation(NamedTuple):
    """`limit` is None for a voltage collapse, which passes no limit of any element."""

    scenario: Label
    step: int | None
    element: Element
    kind: str
    column: str
    excess: Excess
    penalty: float
    limit: Limit | None


@dataclass(frozen=True)
class Findings:
    """The operations' blocks hold the point of least violation.

    Attributes:
        violations: The dearest first, after any collapse.
        reached: The limits that hold but are in the way, each with the fall of the penalty per unit of widening.
        prices: By scenario and under "p" and "q", the (step × node) rise of the penalty per MW or Mvar of demand.
    """

    operations: Mapping[Label, Operation]
    listings: Mapping[Label, Listing]
    violations: list[Violation]
    reached: list[tuple[Limit, float]]
    prices: Mapping[Label, Mapping[str, np.ndarray]]

    @property
    def penalty(self) -> float:
        return sum(violation.penalty for violation in self.violations)


def find_violations(
    model: pyo.Block,
    operations: Mapping[Label, Operation],
    added: Sequence[ConstraintData],
    ramp_edges: RampEdges,
    allowance: Allowance,
) -> Findings | NoAnswer:
    """`operations` are by scenario (None for the only one), and `added` are the user's own constraints."""
    if allowance.options() is None:
        return NoAnswer.OUT_OF_TIME
    listings = {scenario: Listing(operation) for scenario, operation in operations.items()}
    listed = _all_limits(listings, added, ramp_edges)
    stages = np.array([limit.stage for _, limit in listed])
    weights = np.array([limit.weight for _, limit in listed])
    dcline_pairs = [pair for operation in operations.values() for pair in operation.dcline_pairs]
    elastic = ElasticModel(
        model,
        [limit.side for _, limit in listed],
        pairs=[*_battery_pairs(operations), *dcline_pairs],
        implied=[variable for pair in dcline_pairs for variable in pair],
    )
    for stage in (Stage.OWN, Stage.GRID, Stage.EQUIPMENT):
        if stage is Stage.OWN and stage not in stages:
            continue
        shares = _fixed_power_shares(operations) if stage is Stage.EQUIPMENT else {}
        found = elastic.least_violation(np.where(stages <= stage, weights, np.inf), list(shares.values()), allowance)
        if isinstance(found, Relaxation):
            return _findings(operations, listings, listed, shares, found)
        if found is NoAnswer.OUT_OF_TIME:
            break
    assert isinstance(found, NoAnswer)
    return found


def _all_limits(
    listings: Mapping[Label, Listing], added: Sequence[ConstraintData], ramp_edges: RampEdges
) -> list[tuple[Label, Limit]]:
    # By side, so that a battery that the scenarios share is listed once.
    by_side: dict[tuple[int, int], tuple[Label, Limit]] = {}
    for scenario, listing in listings.items():
        for limit in listing.limits(ramp_edges):
            by_side.setdefault((id(limit.side.item), limit.side.sign), (scenario, limit))
    scenario, listing = next(iter(listings.items()))
    own = [(scenario, own_limit(side, listing.unit_mw)) for row in added for side in sides_of(row)]
    return [*by_side.values(), *own]


def _battery_pairs(operations: Mapping[Label, Operation]) -> list[tuple[VarData, VarData]]:
    stores = {id(store): store for operation in operations.values() for store in operation.stores}
    return [(store.charge_mw[t], store.discharge_mw[t]) for store in stores.values() for t in store.steps]


def _demand(operation: Operation, power: str) -> np.ndarray:
    return values(operation.variables.parameters[f"demand_{POWER_NAMES[power]}"])


def _fixed_power_shares(operations: Mapping[Label, Operation]) -> dict[tuple[Label, int], Share]:
    """By scenario and step, the share of all fixed load and generation that is dropped."""
    shares = {}
    for scenario, operation in operations.items():
        rows = np.hstack(list(operation.balance.values()))
        demand = np.hstack([_demand(operation, power) for power in operation.balance])
        weight = COLLAPSE_WEIGHT * len(operation.case.grid.labels)
        for t in operation.variables.steps:
            shares[scenario, t] = Share(rows[t].tolist(), demand[t], weight)
    return shares


def _findings(
    operations: Mapping[Label, Operation],
    listings: Mapping[Label, Listing],
    listed: Sequence[tuple[Label, Limit]],
    shares: Mapping[tuple[Label, int], Share],
    found: Relaxation,
) -> Findings:
    prices = {
        scenario: {power: found.duals(rows) for power, rows in operation.balance.items()}
        for scenario, operation in operations.items()
    }
    violations = list(_collapses(operations, listings, shares, found.shares, prices))
    # What else such a step passes is a matter of the point of collapse, and widening it would not help.
    collapsed = {(violation.scenario, violation.step) for violation in violations}
    reached = []
    numbers = zip(found.value.tolist(), found.bound.tolist(), found.price.tolist(), strict=True)
    for (scenario, limit), (value, bound, price) in zip(listed, numbers, strict=True):
        excess = limit.side.sign * (value - bound)
        if excess > limit.tolerance:
            if (scenario, limit.step) in collapsed:
                continue
            where = scenario, limit.step, limit.element, limit.kind, limit.column
            violations.append(Violation(*where, limit.describe(limit, value, bound), excess * limit.weight, limit))
        elif price > 0:
            reached.append((limit, price))
    violations.sort(key=lambda violation: (violation.limit is not None, -violation.penalty))
    return Findings(operations, listings, violations, reached, prices)


def _collapses(
    operations: Mapping[Label, Operation],
    listings: Mapping[Label, Listing],
    shares: Mapping[tuple[Label, int], Share],
    dropped_shares: np.ndarray,
    prices: Mapping[Label, Mapping[str, np.ndarray]],
) -> Iterator[Violation]:
    """Each is placed at the bus where power is dearest."""
    for ((scenario, t), share), dropped in zip(shares.items(), dropped_shares.tolist(), strict=True):
        if dropped > COLLAPSE_TOLERANCE:
            operation = operations[scenario]
            net_demand_mw = float(_demand(operation, "p")[t].sum())
            weakest = int(sum(np.abs(price[t]) for price in prices[scenario].values()).argmax())
            excess = collapse(dropped, net_demand_mw, operation.case.settings.reactive)
            kind = "shortfall" if net_demand_mw >= 0 else "surplus"
            bus = listings[scenario].bus(weakest)
            yield Violation(scenario, t, bus, kind, "", excess, dropped * share.weight, None)
