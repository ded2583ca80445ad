"""What describes a battery."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Literal, TypedDict, get_args

from gridstore.aliases import Expression
from gridstore.errors import InputError, suggestion

Terminal = Literal["cyclic", "free", "target", "soft_target", "value"]

# A percentage that is meant to be exactly min_e_mwh may round to just below it.
_LEVEL_TOLERANCE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Battery:
    """A battery with its converter. Powers are on the grid side, and positive power charges.

    A `Battery` cannot be changed once it is made. The merchant plant takes one, and `create_bes` writes the same
    fields into a net.

    Attributes:
        max_p_mw: The charging limit, in MW. It may be infinite if the capacity is not.
        max_e_mwh: The capacity, in MWh. It may be infinite if the battery starts empty.
        min_p_mw: The discharging limit, in MW, as a negative number. None means `-max_p_mw`.
        min_e_mwh: The lowest level allowed, in MWh.
        eta_charge: The fraction of the energy drawn that is stored, above 0 and at most 1.
        eta_discharge: The fraction of the energy taken from the store that is delivered, above 0 and at most 1.
        leakage_percent_per_h: The share of the level that is lost in an hour, in percent.
        soc_percent: The starting level, in percent of `max_e_mwh`. None lets a cyclic schedule choose it.
        charge_cost_per_mwh: The cost of each MWh drawn. It is negative if charging is paid for.
        discharge_cost_per_mwh: The cost of each MWh delivered. It is negative if discharging is paid for.
        sn_mva: The converter's rating, in MVA, which bounds √(P² + Q²). None means no such bound.
        min_q_mvar: The lowest reactive consumption, in Mvar. None means `-sn_mva`, or 0 without `sn_mva`.
        max_q_mvar: The highest reactive consumption, in Mvar. None means `sn_mva`, or 0 without `sn_mva`.
        terminal: The condition on the level at the end. With `"cyclic"` it equals the starting level, with `"free"`
            it may be anything, and with `"target"` it equals `terminal_soc_percent`. With `"soft_target"` each MWh
            above or below that target costs `terminal_price_per_mwh`. With `"value"` each MWh that is left earns
            `terminal_price_per_mwh`.
        terminal_soc_percent: The target level, in percent of `max_e_mwh`. Give it with `"target"` and
            `"soft_target"` only.
        terminal_price_per_mwh: The penalty or the value of one MWh at the end. Give it with `"soft_target"` and
            `"value"` only.

    Raises:
        InputError: A field is not a number or is out of its range, or the fields contradict each other.
    """

    max_p_mw: float
    max_e_mwh: float
    min_p_mw: float | None = None
    min_e_mwh: float = 0.0
    eta_charge: float = 1.0
    eta_discharge: float = 1.0
    leakage_percent_per_h: float = 0.0
    soc_percent: float | None = 50.0
    charge_cost_per_mwh: float = 0.0
    discharge_cost_per_mwh: float = 0.0
    sn_mva: float | None = None
    min_q_mvar: float | None = None
    max_q_mvar: float | None = None
    terminal: Terminal = "cyclic"
    terminal_soc_percent: float | None = None
    terminal_price_per_mwh: float | None = None

    def __post_init__(self) -> None:
        self._convert_to_floats()
        self._check_ranges()
        self._check_terminal()
        self._check_levels()

    def _convert_to_floats(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            left_out = value is None and "None" in str(field.type)
            if field.name == "terminal" or left_out:
                continue
            if not isinstance(value, Real) or math.isnan(value):
                raise InputError(f"{field.name} must be a number, not {value!r}.")
            may_be_infinite = field.name.startswith(("max_", "min_p", "min_q"))
            if math.isinf(value) and not may_be_infinite:
                raise InputError(f"{field.name} must be finite, not {value}.")
            object.__setattr__(self, field.name, float(value))

    def _require(self, name: str, holds: bool, rule: str) -> None:
        if not holds:
            raise InputError(f"{name} is {getattr(self, name)}, but must be {rule}.")

    def _check_ranges(self) -> None:
        self._require("max_p_mw", self.max_p_mw >= 0, "at least 0")
        self._require("min_p_mw", self.max_discharge_mw >= 0, "0 or negative, as it limits discharging")
        self._require("max_e_mwh", self.max_e_mwh >= 0, "at least 0")
        bounded = math.isfinite(self.max_e_mwh) or math.isfinite(self.max_p_mw + self.max_discharge_mw)
        self._require("max_p_mw", bounded, "finite, like min_p_mw, when max_e_mwh is infinite")
        self._require("min_e_mwh", 0 <= self.min_e_mwh <= self.max_e_mwh, "between 0 and max_e_mwh")
        for name in ("eta_charge", "eta_discharge"):
            self._require(name, 0 < getattr(self, name) <= 1, "a fraction above 0 and at most 1")
        self._require("leakage_percent_per_h", 0 <= self.leakage_percent_per_h < 100, "from 0 to below 100")
        self._require("sn_mva", self.sn_mva is None or self.sn_mva >= 0, "at least 0")
        low, high = self.q_range_mvar
        self._require("min_q_mvar", low <= high, f"at most max_q_mvar ({high:g})")

    def _check_terminal(self) -> None:
        choices = get_args(Terminal)
        if self.terminal not in choices:
            raise InputError(
                f"terminal is {self.terminal!r}, but must be one of {choices}.{suggestion(self.terminal, choices)}"
            )
        for name, needed_with in (
            ("terminal_soc_percent", ("target", "soft_target")),
            ("terminal_price_per_mwh", ("soft_target", "value")),
        ):
            needed = self.terminal in needed_with
            rule = f"{'given' if needed else 'left out'} with terminal={self.terminal!r}"
            self._require(name, needed == (getattr(self, name) is not None), rule)
        if self.terminal == "soft_target":
            self._require("terminal_price_per_mwh", (self.terminal_price_per_mwh or 0) >= 0, "at least 0")
        if self.terminal != "cyclic":
            self._require("soc_percent", self.soc_percent is not None, "given unless terminal is 'cyclic'")

    def _check_levels(self) -> None:
        lowest_mwh = self.min_e_mwh * (1 - _LEVEL_TOLERANCE)
        for name in ("soc_percent", "terminal_soc_percent"):
            percent = getattr(self, name)
            if percent is None:
                continue
            self._require(name, 0 <= percent <= 100, "between 0 and 100")
            level_mwh = self.level_mwh(percent)
            self._require(name, math.isfinite(level_mwh), "0 when max_e_mwh is infinite")
            self._require(name, level_mwh >= lowest_mwh, "no lower than min_e_mwh allows")

    @property
    def max_discharge_mw(self) -> float:
        """The discharging limit as a positive number, in MW."""
        return self.max_p_mw if self.min_p_mw is None else -self.min_p_mw

    @property
    def p_range_mw(self) -> tuple[float, float]:
        """The lowest and the highest power that both the power limits and the converter allow, in MW."""
        converter_mw = math.inf if self.sn_mva is None else self.sn_mva
        return -min(self.max_discharge_mw, converter_mw), min(self.max_p_mw, converter_mw)

    @property
    def q_range_mvar(self) -> tuple[float, float]:
        """The lowest and the highest reactive consumption, in Mvar, with the defaults filled in."""
        return reactive_range(self.sn_mva, self.min_q_mvar, self.max_q_mvar)

    def level_mwh(self, percent: float) -> float:
        """Convert a state of charge to a level.

        Args:
            percent: The state of charge, in percent of `max_e_mwh`.

        Returns:
            The level in MWh. At 0 % it is 0, even if the capacity is infinite.
        """
        return percent / 100 * self.max_e_mwh if percent else 0.0

    def cycling_cost(self, charged_mwh: Expression, discharged_mwh: Expression) -> Expression:
        """Compute the cost of throughput, for numbers, arrays or Pyomo expressions.

        Args:
            charged_mwh: The energy drawn from the grid, in MWh.
            discharged_mwh: The energy delivered to the grid, in MWh.

        Returns:
            `charge_cost_per_mwh * charged_mwh + discharge_cost_per_mwh * discharged_mwh`.
        """
        return self.charge_cost_per_mwh * charged_mwh + self.discharge_cost_per_mwh * discharged_mwh

    def terminal_cost(self, e_mwh: float) -> float:
        """Compute what it costs to end at a level.

        Args:
            e_mwh: The level after the last step, in MWh.

        Returns:
            The penalty for missing a `"soft_target"`, minus the energy's worth with `"value"`, and otherwise 0.
        """
        price = self.terminal_price_per_mwh or 0.0
        if self.terminal == "soft_target":
            target_mwh = self.level_mwh(self.terminal_soc_percent or 0.0)
            return price * abs(e_mwh - target_mwh)
        return -price * e_mwh


class BatteryKeywords(TypedDict, total=False):
    """The fields of `Battery` that have a default, as the type of a function's keywords."""

    min_p_mw: float | None
    min_e_mwh: float
    eta_charge: float
    eta_discharge: float
    leakage_percent_per_h: float
    soc_percent: float | None
    charge_cost_per_mwh: float
    discharge_cost_per_mwh: float
    sn_mva: float | None
    min_q_mvar: float | None
    max_q_mvar: float | None
    terminal: Terminal
    terminal_soc_percent: float | None
    terminal_price_per_mwh: float | None


class BatteryChanges(BatteryKeywords, total=False):
    """Any of the fields of `Battery`."""

    max_p_mw: float
    max_e_mwh: float


def reactive_range(sn_mva: float | None, min_q_mvar: float | None, max_q_mvar: float | None) -> tuple[float, float]:
    """A converter's Q limits. A side that is not given is the converter's rating, or 0 without one."""
    rating_mva = sn_mva or 0.0
    low_mvar = -rating_mva if min_q_mvar is None else min_q_mvar
    high_mvar = rating_mva if max_q_mvar is None else max_q_mvar
    return low_mvar + 0.0, high_mvar  # adding 0.0 keeps -0.0 out of tables and messages
