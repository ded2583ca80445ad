"""One side of one limit in one step, and the words for passing it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from gridstore.aliases import Label
from gridstore.network.tables import Table
from gridstore.solvers.elastic import Side


class Stage(IntEnum):
    """When a limit may give way. The diagnosis goes on to a stage only if the one before has no solution."""

    OWN = 0  # what the user added to the model
    GRID = 1  # what a power flow would show as passed
    EQUIPMENT = 2  # what a power flow takes as given
    NEVER = 3  # only named in the advice


class Element(NamedTuple):
    """`label` is how a message names it."""

    table: str
    key: Label
    name: str
    label: str

    @classmethod
    def of(cls, table: Table, row: int) -> Element:
        return cls(table.name, table.index.tolist()[row], table.name_of(row), table.named_label(row))


class Excess(NamedTuple):
    """An excess as the user reads it."""

    amount: float
    unit: str
    words: str


Describe: TypeAlias = Callable[["Limit", float, float], Excess]
"""Takes a limit, the value of its row or variable, and its bound."""


@dataclass(frozen=True, slots=True)
class Limit:
    """The numbers are in the units of the row or variable.

    Attributes:
        kind: What `violations` has in its column `limit`.
        column: The column of the element's table that sets it, or "" if none does.
        weight: What each unit of excess costs.
        tolerance: A smaller excess is the solver's rounding.
        reach: By how much a planner might widen it, which decides whether that is worth advising.
        node: Where it is, for a limit on a voltage or a unit.
    """

    side: Side
    kind: str
    element: Element
    column: str
    step: int | None
    stage: Stage
    weight: float
    tolerance: float
    reach: float
    describe: Describe
    node: int | None = None

    @property
    def beyond(self) -> str:
        return "above" if self.side.sign > 0 else "below"


def number(value: float) -> str:
    """Four digits, without an exponent for large numbers and without the solver's rounding."""
    return f"{float(f'{round(value, 9):.4g}') + 0.0:.12g}"


def voltage(limit: Limit, value: float, bound: float) -> Excess:
    amount = abs(value - bound)
    fault = "overvoltage" if limit.side.sign > 0 else "undervoltage"
    words = f"{fault} of {value:.4f} pu, which is {number(amount)} pu {limit.beyond} its {limit.column} of {bound:g}"
    return Excess(amount, "pu", words)


def loading(max_mva: float, rating_mva: float, is_squared: bool, limit: Limit, value: float, _: float) -> Excess:
    share = math.sqrt(value) if is_squared else abs(value)
    amount = (share - 1) * max_mva
    max_percent = 100 * max_mva / rating_mva
    words = (
        f"it would be loaded to {number(share * max_percent)} %, above its {limit.column} of {max_percent:g}, "
        f"a shortfall of {number(amount)} MVA of capacity"
    )
    return Excess(amount, "MVA", words)


def apparent_power(sn_mva: float, limit: Limit, value: float, _: float) -> Excess:
    return quantity("its apparent power", "MVA", limit, math.sqrt(value) * sn_mva, sn_mva)


def angle(limit: Limit, value: float, bound: float) -> Excess:
    return quantity("the angle", "degrees", limit, math.degrees(value), math.degrees(bound))


def quantity(subject: str, unit: str, limit: Limit, value: float, bound: float) -> Excess:
    amount = abs(value - bound)
    words = f"{subject} would be {number(amount)} {unit} {limit.beyond} its {limit.column} of {number(bound)}"
    return Excess(amount, unit, words)


def against(subject: str, unit: str, rule: str, limit: Limit, value: float, bound: float) -> Excess:
    """For a limit whose bound is not a number in a table."""
    amount = abs(value - bound)
    return Excess(amount, unit, f"{subject} would be {number(amount)} {unit} {limit.beyond} {rule}")


def active_power(limit: Limit, value: float, bound: float) -> Excess:
    amount = abs(value - bound)
    if limit.element.table == "ext_grid":
        action = "import" if value > 0 else "export"
    else:
        action = "supply" if (value > 0) != (limit.element.table == "load") else "draw"
    words = (
        f"a {limit.kind} of {number(amount)} MW, as it would {action} {number(abs(value))} MW "
        f"and its {limit.column} is {number(bound)}"
    )
    return Excess(amount, "MW", words)


def converter_reactive_power(limit: Limit, value: float, bound: float) -> Excess:
    """The table of DC lines limits what a converter supplies, and the model has what it draws."""
    amount = abs(value - bound)
    beyond = "below" if limit.side.sign > 0 else "above"
    return Excess(amount, "Mvar", f"Q would be {number(amount)} Mvar {beyond} its {limit.column} of {number(-bound)}")


def sent_power(limit: Limit, value: float, bound: float) -> Excess:
    amount = abs(value - bound)
    words = f"the power that it sends would be {number(amount)} MW beyond its {limit.column}"
    return Excess(amount, "MW", words)


def ramp(limit: Limit, value: float, bound: float) -> Excess:
    amount = abs(value - bound)
    return Excess(amount, "MW", f"its power would change by {number(amount)} MW more than its {limit.column} allows")


def collapse(share: float, net_demand_mw: float) -> Excess:
    """`share` of all fixed powers would have to go."""
    amount = share * abs(net_demand_mw)
    what = "load" if net_demand_mw >= 0 else "generation"
    words = (
        f"voltage collapse, which is worst here. The most that the net was found to carry is {100 * (1 - share):.3g} % "
        f"of its fixed load and generation, which leaves {number(amount)} MW of {what} too much"
    )
    return Excess(amount, "MW", words)
