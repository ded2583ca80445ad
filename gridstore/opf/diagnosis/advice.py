"""What would help. A remedy is offered only if the prices of the diagnosis show that it lessens the violations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gridstore.opf.diagnosis.battery_work import battery_work
from gridstore.opf.diagnosis.limit import Element, Limit
from gridstore.opf.diagnosis.search import Findings

LEAST_GAIN = 0.2  # the share of the penalty that a remedy must promise to remove
LEAST_PRICE_SHARE = 0.1  # of a limit's weight; one with a lower price would have to be widened out of all proportion
LEAST_PRICE_PU = 0.01  # a lower price of power comes from the losses, or from the solver's rounding
CONGESTED_SPREAD = 0.5  # of the highest price; losses alone make the prices of the nodes differ by less
MAX_OTHER_LIMITS = 4
MAX_ELEMENTS_NAMED = 3


def advice(findings: Findings) -> list[str]:
    """Widening the limits that are passed comes first, since that is sure to help."""
    passed = [violation.limit for violation in findings.violations if violation.limit]
    lines = [_widening(limits, findings) for limits in _by_column(passed)]
    if any(violation.limit is None for violation in findings.violations):
        lines.insert(0, "check the units of the loads, the generation and the impedances, or strengthen the net")
    for limits in _by_column(_other_limits(findings, passed))[:MAX_OTHER_LIMITS]:
        is_range = limits[0].column.startswith(("min_", "max_", "ramp_"))
        lines.append(_widening(limits, findings) + (" (a limit that is reached too)" if is_range else ""))
    lines += [*_curtailment(findings), *_reactive_support(findings), *_larger_batteries(findings), *_shedding(findings)]
    return list(dict.fromkeys(lines))


def _by_column(limits: Iterable[Limit]) -> list[list[Limit]]:
    """The limits that one sentence can name, in their order."""
    groups = defaultdict(list)
    for limit in limits:
        way = limit.side.sign if limit.column in ("vm_pu", "p_mw") else 0
        groups[limit.element.table, limit.column, way].append(limit)
    return list(groups.values())


def _concerns_voltage(findings: Findings) -> bool:
    return any(found.kind in ("voltage", "reactive") or found.limit is None for found in findings.violations)


def _is_all_surplus(findings: Findings) -> bool:
    return all(found.kind == "surplus" and found.limit is not None for found in findings.violations)


def _only_wastes_power(limit: Limit, findings: Findings) -> bool:
    """Whether a limit of the network is reached only because higher losses would use up some of a surplus.

    One that keeps the surplus from a place with room for it makes the prices of the nodes differ.
    """
    if limit.kind not in ("loading", "voltage", "angle") or not _is_all_surplus(findings):
        return False
    prices = np.array([by_power["p"][limit.step] for by_power in findings.prices.values()])
    return bool(np.ptp(prices, axis=-1).max() < CONGESTED_SPREAD * np.abs(prices).max())


def _useful_ends(findings: Findings) -> set[tuple[Element, int]]:
    """Each battery with the way in which another end level would help.

    The price of the end condition cannot tell, as it is arbitrary for a battery that ends empty or full.
    """
    least_price = _least_price(findings)
    return {
        (work.element, sign) for work in battery_work(findings) for sign in (1, -1) if work.would_end(sign, least_price)
    }


def _other_limits(findings: Findings, passed: Sequence[Limit]) -> list[Limit]:
    """The limits that hold but could be widened instead, the most effective first."""
    named = {(limit.element, limit.column) for limit in passed}
    concerns_voltage = _concerns_voltage(findings)
    # A user's own limit is cheap whatever its units, and so are the prices that it causes.
    own_weights = [limit.weight for limit in passed if limit.kind == "constraint"]
    most_weight = min(own_weights, default=np.inf)
    useful_ends = _useful_ends(findings)
    gains: dict[tuple[Element, str, int], float] = defaultdict(float)
    best: dict[tuple[Element, str, int], tuple[float, Limit]] = {}
    for limit, price in findings.reached:
        # Reactive power lessens a current or the losses only a little, however much of it there is.
        if (limit.element, limit.column) in named or (limit.kind == "reactive" and not concerns_voltage):
            continue
        is_useful_end = limit.column.startswith("terminal") and (limit.element, limit.side.sign) in useful_ends
        if limit.kind == "level" and not is_useful_end:
            continue
        # A level is dear only so that it is blamed last, so its price is measured against that of power.
        weight = 1 / _unit_mw(findings) if limit.kind == "level" else limit.weight
        weight = min(weight, most_weight)
        if price >= LEAST_PRICE_SHARE * weight and not _only_wastes_power(limit, findings):
            key = limit.element, limit.column, limit.side.sign
            gains[key] += price * limit.reach
            if key not in best or price / weight > best[key][0]:
                best[key] = price / weight, limit
    worthwhile = [best[key] for key, gain in gains.items() if gain >= LEAST_GAIN * findings.penalty]
    # A held voltage or angle comes first, as it is a setting and costs nothing to change.
    worthwhile.sort(key=lambda entry: (entry[1].column not in ("vm_pu", "va_degree"), -entry[0]))
    return [limit for _, limit in worthwhile]


def _unit_mw(findings: Findings) -> float:
    return next(iter(findings.scopes.values())).unit_mw


def _least_price(findings: Findings) -> float:
    return LEAST_PRICE_PU / _unit_mw(findings)


def _listed(elements: Iterable[Element]) -> str:
    labels = list(dict.fromkeys(element.label for element in elements))
    if len(labels) > MAX_ELEMENTS_NAMED:
        return f"{', '.join(labels[:MAX_ELEMENTS_NAMED])} and {len(labels) - MAX_ELEMENTS_NAMED} more"
    return _joined(labels)


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _widening(limits: Sequence[Limit], findings: Findings) -> str:
    """How to widen limits of one table and column."""
    first, elements = limits[0], _listed(limit.element for limit in limits)
    column, way = first.column, "raise" if first.side.sign > 0 else "lower"
    if first.kind == "constraint":
        return f"relax your own limit on {elements}"
    if column == "":
        return f"give {elements} more power, or a level that it can reach"
    if column == "vm_pu":
        return _held_voltage(limits, findings)
    if column == "va_degree":
        if first.element.table == "gen":
            return f"set slack to False for {elements}, since held angles force power through the net"
        return f"check va_degree of {elements}, or free one with free_angle: held angles force power through the net"
    if column == "p_mw":
        return f"{way} p_mw of {elements}, or make it controllable"
    if column == "max_loading_percent":
        return f"reinforce {elements}, or raise {column} there"
    if column.startswith("terminal"):
        words = f'let {elements} end at another level, with terminal = "free" or "soft_target"'
        unstarted = {work.element for work in battery_work(findings) if work.store.battery.soc_percent is None}
        return words + (" and a soc_percent to start from" if first.element in unstarted else "")
    return f"{'lower' if column.startswith('min_') else 'raise'} {column} of {elements}"


def _held_voltage(limits: Sequence[Limit], findings: Findings) -> str:
    """Freeing a held voltage helps only if the band of its bus has room on the side to which it should move."""
    first = limits[0]
    assert first.node is not None
    case = next(iter(findings.operations.values())).case
    held_pu = case.voltage.max_pu[first.step, first.node]
    at_node = case.grid.node_at["bus", "bus"] == first.node
    low_pu = case.grid.tables["bus"].numbers("min_vm_pu", 0.0)[at_node].max(initial=0.0)
    high_pu = case.grid.tables["bus"].numbers("max_vm_pu", np.inf)[at_node].min(initial=np.inf)

    table, should_rise = first.element.table, first.side.sign > 0
    words = f"{'raise' if should_rise else 'lower'} vm_pu of {_listed(limit.element for limit in limits)}"
    if len({limit.element for limit in limits}) == 1:
        words += f", which holds its bus at {held_pu:g} pu"
        if not low_pu <= held_pu <= high_pu:
            words += ", outside that bus's own band"
    has_room = held_pu < high_pu if should_rise else held_pu > low_pu
    if has_room and table != "xward":
        words += f", or free the voltage with net.{table}['controllable'] = True"
        if table == "ext_grid":
            words += " (in a study file, free_slack_voltage = true under [network])"
    return words


def _gains_of_dropping(findings: Findings, table: str) -> dict[Element, float]:
    """By how much each fixed unit of a table could lessen the penalty, by giving up its power where that helps."""
    gains: dict[Element, float] = defaultdict(float)
    for scenario, operation in findings.operations.items():
        units, prices = operation.case.units, findings.prices[scenario]
        for unit in np.flatnonzero((units.table == table) & ~units.dispatched).tolist():
            p_mw, node = units.p_max_mw[:, unit], units.node[unit]
            worth = prices["p"][:, node] * p_mw
            if table == "load" and "q" in prices:  # a load that is shed keeps its power factor
                worth = worth + prices["q"][:, node] * units.q_max_mvar[:, unit]
            gain = float(np.maximum(-units.sign[unit] * worth, 0)[p_mw > 0].sum())
            if gain:
                gains[Element.of(operation.case.grid.tables[table], units.row[unit])] += gain
    return gains


def _curtailment(findings: Findings) -> Iterator[str]:
    gains = _gains_of_dropping(findings, "sgen")
    if sum(gains.values()) >= LEAST_GAIN * findings.penalty:
        least_gain = LEAST_PRICE_SHARE * max(gains.values())
        sgens = sorted((sgen for sgen in gains if gains[sgen] >= least_gain), key=lambda sgen: -gains[sgen])
        yield (
            f"let {_listed(sgens)} be curtailed: set controllable, with min_p_mw = 0 and the output as max_p_mw "
            "(in a study file, as curtailable `sgens` under [[solar]] or [[wind]])"
        )


def _shedding(findings: Findings) -> Iterator[str]:
    """With shedding allowed, no load is fixed."""
    if sum(_gains_of_dropping(findings, "load").values()) >= LEAST_GAIN * findings.penalty:
        yield "allow load shedding with shed_cost_per_mwh (in a study file, under [network])"


def _reactive_support(findings: Findings) -> Iterator[str]:
    """At the bus of the worst violation that it bears on."""
    for found in findings.violations:
        if found.limit is None and found.kind == "shortfall" and "q" in findings.prices[found.scenario]:
            yield f"supply reactive power at or near {found.element.label}"
            return
        if found.kind in ("voltage", "reactive") and found.step is not None:
            prices = findings.prices[found.scenario]["q"][found.step]
            assert found.limit is not None and found.limit.node is not None
            node = found.limit.node
            if abs(prices[node]) * _unit_mw(findings) >= LEAST_PRICE_PU:
                action = "supply" if prices[node] > 0 else "absorb"
                yield f"{action} reactive power at or near {findings.scopes[found.scenario].bus(node).label}"
            return


def _larger_batteries(findings: Findings) -> Iterator[str]:
    """With twice the limits that it reaches, a battery could do twice the work.

    One that is being sized has its own advice, from `size_bes`.
    """
    least_gain = LEAST_PRICE_PU * findings.penalty
    columns_of: dict[Element, list[str]] = defaultdict(list)
    for work in battery_work(findings):
        helpful = {power for power, gain in work.gains.items() if gain > least_gain}
        if _is_all_surplus(findings):
            helpful.discard("q")  # it only adds losses
        if helpful and not work.is_being_sized:
            columns_of[work.element] += work.reached_columns(helpful)
    by_columns = defaultdict(list)
    for battery, columns in columns_of.items():
        if columns:
            by_columns[tuple(dict.fromkeys(columns))].append(battery)
    for reached, batteries in by_columns.items():
        lacks = dict.fromkeys("capacity" if column == "max_e_mwh" else "power" for column in reached)
        yield f"give {_listed(batteries)} more {_joined(list(lacks))} ({', '.join(reached)})"


def wider_remedies(findings: Findings) -> list[str]:
    """Which of the remedies that only a caller can offer bear on it: "sizes", "stored energy" and "foresight"."""
    least_price = _least_price(findings)
    kinds = {violation.kind for violation in findings.violations}
    kinds |= {limit.kind for limit, price in findings.reached if price > least_price and limit.kind == "ramp"}
    remedies = {"foresight"} if kinds & {"ramp", "level"} else set()
    if "level" in kinds:
        remedies |= {"sizes", "stored energy"}
    for work in battery_work(findings):
        prices = work.prices["p"]
        # One that ends where it starts can only move energy from one step to another.
        lever = np.ptp(prices) if work.store.battery.terminal == "cyclic" else np.abs(prices).max()
        if lever > least_price or sum(work.gains.values()) > LEAST_PRICE_PU * findings.penalty:
            remedies.add("sizes")
        if any(work.would_move(sign, least_price).any() for sign in (1, -1)):
            remedies |= {"stored energy", "foresight"}
    return sorted(remedies)
