"""Every limit that the diagnosis can name. A limit of the model that is not listed here always holds."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

from pyomo.core.base.constraint import ConstraintData

from gridstore.aliases import Label
from gridstore.opf.diagnosis import battery_limits, network_limits, unit_limits
from gridstore.opf.diagnosis.limit import Limit
from gridstore.opf.diagnosis.scope import Scope, own_limit, sides_of
from gridstore.opf.diagnosis.unit_limits import RampEdges


def _limits(scope: Scope, inadequate: Collection[str], ramp_edges: RampEdges) -> Iterator[Limit]:
    yield from network_limits.flows(scope)
    yield from network_limits.angles(scope)
    yield from network_limits.held_angles(scope)
    yield from unit_limits.active_powers(scope, inadequate)
    yield from unit_limits.ramps(scope, ramp_edges)
    yield from battery_limits.battery_levels(scope)
    yield from battery_limits.fixed_battery_powers(scope)
    if scope.case.settings.reactive:
        yield from network_limits.voltages(scope)
        yield from unit_limits.reactive_powers(scope)
        yield from unit_limits.converters(scope)


def all_limits(
    scopes: Mapping[Label, Scope], added: Sequence[ConstraintData], ramp_edges: RampEdges
) -> list[tuple[Label, Limit]]:
    """Each limit with its scenario, and last the user's own constraints."""
    # Over all scenarios, or a battery that they share would push the excess into those where it is cheaper.
    imbalances = [unit_limits.imbalances_mw(scope.case) for scope in scopes.values()]
    inadequate = {kind for by_kind in imbalances for kind, by_step_mw in by_kind.items() if by_step_mw.any()}
    # By side, so that a battery that the scenarios share is listed once.
    by_side: dict[tuple[int, int], tuple[Label, Limit]] = {}
    for scenario, scope in scopes.items():
        for limit in _limits(scope, inadequate, ramp_edges):
            by_side.setdefault((id(limit.side.item), limit.side.sign), (scenario, limit))
    scenario, scope = next(iter(scopes.items()))
    own = [(scenario, own_limit(side, scope.unit_mw)) for row in added for side in sides_of(row)]
    return [*by_side.values(), *own]
