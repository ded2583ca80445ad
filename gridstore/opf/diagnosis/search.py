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
from gridstore.opf.diagnosis.listing import all_limits
from gridstore.opf.diagnosis.scope import VOLTAGE_WEIGHT, Scope
from gridstore.opf.diagnosis.unit_limits import RampEdges
from gridstore.opf.operation import Operation
from gridstore.opf.variables import POWER_NAMES
from gridstore.solvers.allowance import Allowance
from gridstore.solvers.elastic import ElasticModel, NoAnswer, Relaxation, Share

# What it costs at first, for each node, to drop all fixed powers of a step. It outweighs all but very low voltages.
COLLAPSE_WEIGHT = 3 * VOLTAGE_WEIGHT
COLLAPSE_WEIGHT_RISE = 10
MAX_COLLAPSE_ROUNDS = 8
COLLAPSE_TOLERANCE = 1e-6
SETTLED_SHARE = 0.03  # of the power that is carried
FORCED_PRICE_PU = 1e-4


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
    scopes: Mapping[Label, Scope]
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
    scopes = {scenario: Scope(operation) for scenario, operation in operations.items()}
    listed = all_limits(scopes, added, ramp_edges)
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
        stage_weights = np.where(stages <= stage, weights, np.inf)
        shares = {} if stage is Stage.OWN else _fixed_power_shares(operations)
        found = _least_violation(elastic, stage_weights, list(shares.values()), allowance)
        if isinstance(found, Relaxation):
            held = _bands_to_hold(operations, listed, found)
            if held.size:
                stage_weights[held] = np.inf
                again = _least_violation(elastic, stage_weights, list(shares.values()), allowance)
                found = again if isinstance(again, Relaxation) else found
            elastic.store(found)
            return _findings(operations, scopes, listed, shares, found)
        if found is NoAnswer.OUT_OF_TIME:
            break
    assert isinstance(found, NoAnswer)
    return found


def _least_violation(
    elastic: ElasticModel, weights: np.ndarray, shares: Sequence[Share], allowance: Allowance
) -> Relaxation | NoAnswer:
    """Dropping fixed power keeps the problem solvable, which spares Ipopt a long search for a point that is not there.

    It is made dearer until none is dropped, or until the price no longer matters, which is a voltage collapse.
    """
    last = None
    for _ in range(MAX_COLLAPSE_ROUNDS):
        found = elastic.least_violation(weights, shares, allowance, None if last is None else last.optimum)
        if isinstance(found, NoAnswer):
            return found
        drops = found.shares > COLLAPSE_TOLERANCE
        if not drops.any():
            return found
        if last is not None:
            now, before = found.shares[drops], last.shares[drops]
            if (before - now < np.minimum(SETTLED_SHARE * (1 - now), now)).all():
                return found
        last = found
        shares = [share._replace(weight=COLLAPSE_WEIGHT_RISE * share.weight) for share in shares]
    return NoAnswer.FAILED


def _bands_to_hold(
    operations: Mapping[Label, Operation], listed: Sequence[tuple[Label, Limit]], found: Relaxation
) -> np.ndarray:
    """The voltage limits to hold in another solve, if a gen left its own band by choice to keep others in theirs.

    It has no choice where it is at its limit on Q, which shows in the price of Q at its bus.
    """
    held, is_passed = [], False
    reactive = {scenario: operation for scenario, operation in operations.items() if "q" in operation.balance}
    prices = {scenario: found.duals(operation.balance["q"]) for scenario, operation in reactive.items()}
    regulated = {
        (scenario, limit.step, limit.node)
        for scenario, limit in listed
        if limit.kind == "reactive" and limit.stage is Stage.GRID
    }
    for at, (scenario, limit) in enumerate(listed):
        if limit.kind == "voltage" and limit.stage is Stage.GRID and (scenario, limit.step, limit.node) in regulated:
            operation = operations[scenario]
            price = prices[scenario][limit.step, limit.node]
            passes = limit.side.sign * (found.value[at] - found.bound[at]) > limit.tolerance
            is_forced = passes and -limit.side.sign * price * operation.base_mw > FORCED_PRICE_PU
            if not is_forced:
                held.append(at)
                is_passed |= passes
    return np.array(held if is_passed else [], dtype=int)


def _battery_pairs(operations: Mapping[Label, Operation]) -> list[tuple[VarData, VarData]]:
    stores = {id(store): store for operation in operations.values() for store in operation.stores}
    return [(store.charge_mw[t], store.discharge_mw[t]) for store in stores.values() for t in store.steps]


def _demand(operation: Operation, power: str) -> np.ndarray:
    return values(operation.variables.parameters[f"demand_{POWER_NAMES[power]}"])


def _fixed_power_shares(operations: Mapping[Label, Operation]) -> dict[tuple[Label, int], Share]:
    """By scenario and step, the share of all fixed load and generation that is dropped. DC flows never collapse."""
    shares = {}
    for scenario, operation in operations.items():
        if not operation.case.settings.reactive:
            continue
        rows = np.hstack(list(operation.balance.values()))
        demand = np.hstack([_demand(operation, power) for power in operation.balance])
        weight = COLLAPSE_WEIGHT * len(operation.case.grid.labels)
        for t in operation.variables.steps:
            shares[scenario, t] = Share(rows[t].tolist(), demand[t], weight)
    return shares


def _findings(
    operations: Mapping[Label, Operation],
    scopes: Mapping[Label, Scope],
    listed: Sequence[tuple[Label, Limit]],
    shares: Mapping[tuple[Label, int], Share],
    found: Relaxation,
) -> Findings:
    prices = {
        scenario: {power: found.duals(rows) for power, rows in operation.balance.items()}
        for scenario, operation in operations.items()
    }
    violations = list(_collapses(operations, scopes, shares, found.shares, prices))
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
    return Findings(operations, scopes, violations, reached, prices)


def _collapses(
    operations: Mapping[Label, Operation],
    scopes: Mapping[Label, Scope],
    shares: Mapping[tuple[Label, int], Share],
    dropped_shares: np.ndarray,
    prices: Mapping[Label, Mapping[str, np.ndarray]],
) -> Iterator[Violation]:
    """Each is placed at the bus where power is dearest."""
    for ((scenario, t), share), dropped in zip(shares.items(), dropped_shares.tolist(), strict=True):
        if dropped > COLLAPSE_TOLERANCE:
            operation = operations[scenario]
            net_demand_mw = float(_demand(operation, "p")[t].sum())
            weakest = int(np.hypot(prices[scenario]["p"][t], prices[scenario]["q"][t]).argmax())
            excess = collapse(dropped, net_demand_mw)
            kind = "shortfall" if net_demand_mw >= 0 else "surplus"
            bus = scopes[scenario].bus(weakest)
            yield Violation(scenario, t, bus, kind, "", excess, dropped * share.weight, None)
