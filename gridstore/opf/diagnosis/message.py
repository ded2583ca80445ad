"""The error that tells what the diagnosis found."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import pandas as pd

from gridstore.aliases import Label
from gridstore.errors import InfeasibleError
from gridstore.network.case import Case
from gridstore.opf.diagnosis.advice import advice, wider_remedies
from gridstore.opf.diagnosis.limit import Element, number
from gridstore.opf.diagnosis.scope import TOLERANCE_PU
from gridstore.opf.diagnosis.search import Findings, Violation
from gridstore.opf.diagnosis.unit_limits import imbalances_mw
from gridstore.solvers.elastic import NoAnswer
from gridstore.timeseries.axis import format_time

MAX_COLUMNS_SHOWN = 6
MAX_ELEMENTS_SHOWN = 3  # for each column


def infeasible_error(found: Findings | NoAnswer, cases: Mapping[Label, Case], directions_held: bool) -> InfeasibleError:
    """`directions_held` says that there was a solution until a battery or a DC line was kept to one direction."""
    lines = ["No operation within the limits was found."]
    if directions_held:
        lines.append(
            "The model has one only if a battery charges and discharges at once, or a DC line sends both ways, "
            "which no real one can."
        )
    if isinstance(found, NoAnswer):
        return InfeasibleError("\n".join([*lines, *_lack_of_supply(cases), _why_unexplained(found)]))

    # Both ends of a branch have a limit, and the worse one stands for it.
    distinct: dict[tuple[object, ...], Violation] = {}
    for violation in found.violations:
        distinct.setdefault((violation.scenario, violation.step, violation.element, violation.column), violation)
    violations = list(distinct.values())
    if len({violation.element for violation in violations}) > 1:
        lines.extend(_lack_of_supply(cases))
    lines.append("The least that would have to give way:")
    lines.extend(f"  - {line}" for line in _summaries(found, violations))
    lines.append("What to try:")
    lines.extend(f"  - {line}" for line in advice(found))
    return InfeasibleError("\n".join(lines), _frame(found, violations))


def could_help(error: InfeasibleError, remedy: Literal["sizes", "stored energy", "foresight"]) -> bool:
    """Whether the diagnosis found that other battery sizes, other levels, or seeing further ahead bear on it."""
    return error.violations is not None and remedy in error.violations.attrs.get("remedies", ())


def _lack_of_supply(cases: Mapping[Label, Case]) -> Iterator[str]:
    """What the tables alone show, with no solver."""
    shortfalls_mw = {scenario: imbalances_mw(case)["shortfall"] for scenario, case in cases.items()}
    scenario = max(cases, key=lambda label: shortfalls_mw[label].max())
    t = int(shortfalls_mw[scenario].argmax())
    if shortfalls_mw[scenario][t] > TOLERANCE_PU * cases[scenario].base_mw:
        when = format_time(cases[scenario].times[t]) + (f" in scenario {scenario}" if len(cases) > 1 else "")
        yield (
            f"At {when}, the load is {number(shortfalls_mw[scenario][t])} MW more than all ext_grids, generators and "
            "batteries together can supply within their limits on P."
        )


def _why_unexplained(reason: NoAnswer) -> str:
    if reason is NoAnswer.INFEASIBLE:
        return (
            "There is none even when the limits of the grid, the units and the batteries' levels give way. Look for "
            "values that contradict each other, such as fixed variables, or a battery's forced power and its sn_mva."
        )
    words = f"The search for the limits at fault {reason.value}, so it is not known which they are."
    if reason is NoAnswer.FAILED:
        return words
    option = "the time limit" if reason is NoAnswer.OUT_OF_TIME else "max_iter"
    return f"{words} To find out, raise {option} in solver_options (in a study file, `options` under [solver])."


def _time(findings: Findings, violation: Violation) -> object:
    return None if violation.step is None else findings.operations[violation.scenario].case.times[violation.step]


def _summaries(findings: Findings, violations: Sequence[Violation]) -> Iterator[str]:
    """The worst few elements of each column, so that a feeder of low voltages does not hide an overloaded line."""
    by_column: dict[tuple[str, str], dict[Element, list[Violation]]] = defaultdict(lambda: defaultdict(list))
    for violation in violations:
        by_column[violation.element.table, violation.column][violation.element].append(violation)
    groups = list(by_column.items())
    for _, by_element in groups[:MAX_COLUMNS_SHOWN]:
        for of_element in list(by_element.values())[:MAX_ELEMENTS_SHOWN]:
            yield _summary(findings, of_element)
        if len(by_element) > MAX_ELEMENTS_SHOWN:
            yield f"and {len(by_element) - MAX_ELEMENTS_SHOWN} more like these{_total(by_element)}"
    if len(groups) > MAX_COLUMNS_SHOWN:
        yield "and also " + ", ".join(f"{table} {column}".strip() for (table, column), _ in groups[MAX_COLUMNS_SHOWN:])


def _total(by_element: Mapping[Element, Sequence[Violation]]) -> str:
    """What all the elements lack or have too much of together, in the step of the worst one."""
    violations = [violation for of_element in by_element.values() for violation in of_element]
    worst = violations[0]
    if worst.kind not in ("shortfall", "surplus"):
        return ""
    at_once = [one for one in violations if (one.scenario, one.step) == (worst.scenario, worst.step)]
    return f", which make a {worst.kind} of {number(sum(one.excess.amount for one in at_once))} MW in all"


def _summary(findings: Findings, violations: Sequence[Violation]) -> str:
    """One line on the violations of one limit, which come worst first."""
    worst = violations[0]
    text = worst.element.label
    if worst.kind in ("shortfall", "surplus") and worst.limit is not None and worst.limit.node is not None:
        text += f" on {findings.scopes[worst.scenario].bus(worst.limit.node).label}"
    if worst.step is not None:
        text += f" at {format_time(_time(findings, worst))}"
    if len(findings.operations) > 1:
        text += f" in scenario {worst.scenario}"
    text += f": {worst.excess.words}"
    steps = sorted({violation.step for violation in violations if violation.step is not None})
    if len(steps) > 1:
        first, last = findings.operations[worst.scenario].case.times[[steps[0], steps[-1]]]
        text += f" (worst of {len(steps)} steps, from {format_time(first)} to {format_time(last)})"
    return text


def _frame(findings: Findings, violations: Sequence[Violation]) -> pd.DataFrame:
    rows = []
    for found in violations:
        element, excess = found.element, found.excess
        where = found.scenario, _time(findings, found), element.table, element.key
        rows.append((*where, found.kind, excess.amount, excess.unit, found.column, element.name))
    return violations_frame(rows, wider_remedies(findings))


def violations_frame(rows: Sequence[tuple[object, ...]], remedies: list[str]) -> pd.DataFrame:
    columns = ["scenario", "time", "element", "index", "limit", "amount", "unit", "column", "name"]
    frame = pd.DataFrame(rows, columns=columns, dtype=object).astype({"amount": float})
    if frame.scenario.isna().all():
        frame = frame.drop(columns="scenario")
    # Kept with the frame, which goes along when an error is raised again in other words or comes from a worker.
    frame.attrs["remedies"] = remedies
    return frame
