"""Where a solution goes beyond a rating or the usual voltage band, because the net sets no limit there."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.errors import GridstoreWarning, warn_caller
from gridstore.network.case import Case
from gridstore.network.operating_limits import HIGHEST_VM_PU, SIDES
from gridstore.network.ratings import has_stand_in_rating
from gridstore.network.tables import Table
from gridstore.opf.state import State, carried_mva, flows_mva
from gridstore.timeseries.axis import format_time

LOADING = "max_loading_percent"
# What a grid is expected to keep, by the column that would enforce it.
USUAL = {LOADING: 100.0, "max_vm_pu": 1.1, "min_vm_pu": 0.9}
# As a share of those. An element without a limit may follow a neighbour that stands at its own.
_TOLERANCE = 5e-6


@dataclass(frozen=True)
class MissingLimit:
    """An element that goes beyond what is usual. `Result.missing_limits` explains the first fields.

    Attributes:
        label: How a sentence names the element.
        scenario: The scenario of the worst value, if there are scenarios.
        setting: Words for a run that is not the caller's main one, such as "without the plan's batteries".
    """

    element: str
    index: Label
    name: str
    limit: str
    worst: float
    time: Label
    steps: int
    label: str
    scenario: Label | None = None
    setting: str = ""

    @property
    def time_text(self) -> str:
        return f"hour {self.time:g}" if isinstance(self.time, float) else format_time(self.time)

    @property
    def excess_share(self) -> float:
        return abs(self.worst / USUAL[self.limit] - 1)


class MissingLimitWarning(GridstoreWarning):
    """A result is beyond a rating or the usual voltage band where the net has no limit."""

    missing: Sequence[MissingLimit] = ()


def find_missing_limits(case: Case, state: State) -> list[MissingLimit]:
    """Branches first, then buses; within each limit, the worst first."""
    return worst_of_each([*_branches(case, state), *_buses(case, state)])


def _beyond_usual(case: Case, table: Table, rows: np.ndarray, limit: str, values: np.ndarray) -> Iterator[MissingLimit]:
    """`values` is step × those rows, and NaN where a limit covers the element."""
    side = -1 if limit.startswith("min_") else 1
    excess_share = np.nan_to_num(side * (values / USUAL[limit] - 1))
    step_counts = (excess_share > _TOLERANCE).sum(axis=0)
    for at in np.flatnonzero(step_counts):
        row, step = rows[at], excess_share[:, at].argmax()
        yield MissingLimit(
            element=table.name,
            index=table.index[row],
            name=table.name_of(row),
            limit=limit,
            worst=float(values[step, at]),
            time=case.times[step],
            steps=int(step_counts[at]),
            label=table.named_label(row),
        )


def _branches(case: Case, state: State) -> Iterator[MissingLimit]:
    grid, limits = case.grid, case.branch
    is_uncovered = np.isinf(limits.max_mva) & np.isfinite(limits.rating_mva)
    if not is_uncovered.any():
        return
    percent = 100 * carried_mva(case, state, flows_mva(case, state)) / limits.rating_mva
    by_branch = np.where(is_uncovered, percent, 0.0).max(axis=2)
    overloaded = by_branch.max(axis=0) > USUAL[LOADING]
    for name in SIDES:
        table = grid.tables[name]
        at = np.flatnonzero(overloaded & (grid.branches.table == name))
        if not at.size:
            continue
        # A three-winding transformer has three branches, and the most loaded counts.
        rows, place = np.unique(grid.branches.row[at], return_inverse=True)
        by_row = np.zeros((len(case.times), len(rows)))
        np.maximum.at(by_row.T, place, by_branch[:, at].T)
        is_exempt = has_stand_in_rating(table, grid.sn_mva) | np.isposinf(table.numbers(LOADING))
        by_row[:, is_exempt[rows]] = np.nan
        yield from _beyond_usual(case, table, rows, LOADING, by_row)


def _buses(case: Case, state: State) -> Iterator[MissingLimit]:
    """A bus that a gen or an ext_grid holds at a set point has that as its limit."""
    if not case.settings.reactive:
        return
    grid, limits, vm_pu = case.grid, case.voltage, state.vm_pu
    node_of_row = grid.node_at["bus", "bus"]
    too_high = (limits.max_pu == HIGHEST_VM_PU) & (vm_pu > USUAL["max_vm_pu"])
    too_low = (limits.min_pu == 0) & (vm_pu < USUAL["min_vm_pu"])
    for limit, is_beyond in (("max_vm_pu", too_high), ("min_vm_pu", too_low)):
        rows = np.flatnonzero(grid.active["bus"] & is_beyond.any(axis=0)[node_of_row])
        nodes = node_of_row[rows]
        values = np.where(is_beyond[:, nodes], vm_pu[:, nodes], np.nan)
        yield from _beyond_usual(case, grid.tables["bus"], rows, limit, values)


def worst_of_each(missing: Iterable[MissingLimit], add_steps: bool = False) -> list[MissingLimit]:
    """Several runs' findings with one entry for each element and limit. `add_steps` counts the steps of all runs."""
    kept: dict[tuple[str, Label, str], MissingLimit] = {}
    for each in missing:
        key = each.element, each.index, each.limit
        if earlier := kept.get(key):
            worse = max(earlier, each, key=lambda one: one.excess_share)
            kept[key] = replace(worse, steps=earlier.steps + each.steps) if add_steps else worse
        else:
            kept[key] = each
    return sorted(kept.values(), key=lambda each: (list(USUAL).index(each.limit), -each.excess_share))


def in_setting(missing: Iterable[MissingLimit], setting: str) -> list[MissingLimit]:
    return [replace(each, setting=f"{each.setting} {setting}".strip()) for each in missing]


def as_frame(missing: Sequence[MissingLimit], *more_columns: str) -> pd.DataFrame:
    columns = ["element", "index", "name", "limit", "worst", "time", "steps", *more_columns]
    return pd.DataFrame([[getattr(each, column) for column in columns] for each in missing], columns=columns)


def element_count(missing: Iterable[MissingLimit]) -> int:
    return len({(each.element, each.index) for each in missing})


def summary_clause(missing: Sequence[MissingLimit]) -> str:
    """What the printed form of a result adds."""
    if not missing:
        return ""
    return f"; {element_count(missing)} element(s) beyond their rating or the usual voltage band, see missing_limits"


def describe(missing: Sequence[MissingLimit]) -> str:
    """A sentence for each kind of limit, on its worst element and on how many there are."""
    sentences = []
    for limit in USUAL:
        if of_kind := [each for each in missing if each.limit == limit]:
            sentences.append(_describe_worst(of_kind))
    return " Also, ".join(sentences)


def _describe_worst(missing: Sequence[MissingLimit]) -> str:
    worst = missing[0]
    usual = USUAL[worst.limit]
    if worst.limit == LOADING:
        finding = f"has no loading limit and reaches {_apart_from(usual, worst.worst, 1)} % of its rating"
        beyond, one, many = "overloaded", "branch", "branches"
    else:
        side, beyond = ("upper", "above") if worst.limit == "max_vm_pu" else ("lower", "below")
        finding = f"has no voltage limit on the {side} side and reaches {_apart_from(usual, worst.worst, 3)} pu"
        beyond, one, many = f"{beyond} {usual:g} pu", "bus", "buses"
    when = f"at {worst.time_text}"
    steps = f"{worst.steps:,} step(s)"
    if worst.scenario is not None:
        when += f" in scenario {worst.scenario}"
        steps += " of all scenarios"
    if worst.setting:
        when += f" {worst.setting}"
    rank = f"the worst of {len(missing):,} such {many}" if len(missing) > 1 else f"the only such {one}"
    return f"{worst.label} {finding} {when}; it is {beyond} in {steps}, and is {rank}."


def _apart_from(usual: float, value: float, decimals: int) -> str:
    """With more decimals if it would otherwise read as the usual value itself."""
    while round(value, decimals) == usual:
        decimals += 1
    return f"{value:,.{decimals}f}"


def warn_of_missing_limits(missing: Sequence[MissingLimit]) -> None:
    """Each public call does this once, at its end, since nobody would see the warning of a worker."""
    if not missing:
        return
    columns = dict.fromkeys(f"net.{each.element}[{each.limit!r}]" for each in missing)
    advice = f"Set {' and '.join(columns)} for an operation that a real grid can follow."
    warning = MissingLimitWarning(f"{describe(missing)} {advice}")
    warning.missing = missing
    warn_caller(warning)
