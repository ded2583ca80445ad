"""What describes a battery."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal, get_args

from gridstore.errors import InputError, suggestion

Terminal = Literal["cyclic", "free", "target", "soft_target", "value"]


@dataclass(frozen=True, kw_only=True)
class Battery:
    """A battery with its converter. Powers are on the grid side, and positive power charges.

    Attributes:
        max_p_mw: Charging limit; may be infinite.
        max_e_mwh: Capacity; may be infinite if the battery starts empty.
        min_p_mw: Discharging limit, as a negative number. None means −max_p_mw.
        min_e_mwh: Lowest allowed level.
        eta_charge: Share of the energy drawn that is stored.
        eta_discharge: Share of the energy taken from the store that is delivered.
        leakage_percent_per_h: Share of the level lost in an hour.
        soc_percent: Starting level, of max_e_mwh. None lets a cyclic schedule choose it.
        charge_cost_per_mwh: Cost per MWh drawn; negative if charging is paid for.
        discharge_cost_per_mwh: Cost per MWh delivered.
        sn_mva: Converter rating, which bounds √(P² + Q²).
        min_q_mvar: Lowest reactive consumption. With no reactive limit and no sn_mva, Q is 0.
        max_q_mvar: Highest reactive consumption.
        terminal: The level at the end. "cyclic": as at the start. "free": anything. "target":
            terminal_soc_percent. "soft_target": the same, with each MWh off it charged at
            terminal_price_per_mwh. "value": each MWh left earns terminal_price_per_mwh.
        terminal_soc_percent: The target level, of max_e_mwh.
        terminal_price_per_mwh: The penalty or the value.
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
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name == "terminal" or (value is None and "None" in str(field.type)):
                continue
            if not isinstance(value, Real) or math.isnan(value):
                raise InputError(f"{field.name} must be a number, not {value!r}.")
            if math.isinf(value) and not field.name.startswith(("max_", "min_p", "min_q")):
                raise InputError(f"{field.name} must be finite, not {value}.")
            object.__setattr__(self, field.name, float(value))
        self._check_ranges()
        self._check_levels()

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

    def _check_levels(self) -> None:
        if self.terminal not in get_args(Terminal):
            choices = get_args(Terminal)
            raise InputError(
                f"terminal is {self.terminal!r}, but must be one of {choices}.{suggestion(self.terminal, choices)}"
            )
        for name, users in (
            ("terminal_soc_percent", ("target", "soft_target")),
            ("terminal_price_per_mwh", ("soft_target", "value")),
        ):
            needed = self.terminal in users
            rule = f"{'given' if needed else 'left out'} with terminal={self.terminal!r}"
            self._require(name, needed == (getattr(self, name) is not None), rule)
        if self.terminal == "soft_target":
            self._require("terminal_price_per_mwh", (self.terminal_price_per_mwh or 0) >= 0, "at least 0")
        if self.terminal != "cyclic":
            self._require("soc_percent", self.soc_percent is not None, "given unless terminal is 'cyclic'")
        for name in ("soc_percent", "terminal_soc_percent"):
            if (percent := getattr(self, name)) is not None:
                self._require(name, 0 <= percent <= 100, "between 0 and 100")
                level_mwh = self.level_mwh(percent)
                self._require(name, math.isfinite(level_mwh), "0 when max_e_mwh is infinite")
                self._require(name, level_mwh >= self.min_e_mwh * (1 - 1e-9), "no lower than min_e_mwh allows")

    @property
    def max_discharge_mw(self) -> float:
        return self.max_p_mw if self.min_p_mw is None else -self.min_p_mw

    @property
    def p_range_mw(self) -> tuple[float, float]:
        """Lowest and highest power that both the ratings and the converter allow."""
        converter_mw = math.inf if self.sn_mva is None else self.sn_mva
        return -min(self.max_discharge_mw, converter_mw), min(self.max_p_mw, converter_mw)

    @property
    def q_range_mvar(self) -> tuple[float, float]:
        return reactive_range(self.sn_mva, self.min_q_mvar, self.max_q_mvar)

    def level_mwh(self, percent: float) -> float:
        """A share of the capacity; 0 % of an infinite one is 0."""
        return percent / 100 * self.max_e_mwh if percent else 0.0

    def cycling_cost(self, charged_mwh: Any, discharged_mwh: Any) -> Any:
        """The cost of throughput, for numbers, arrays or Pyomo expressions."""
        return self.charge_cost_per_mwh * charged_mwh + self.discharge_cost_per_mwh * discharged_mwh

    def terminal_cost(self, e_mwh: float) -> float:
        """The penalty for ending at that level, or minus its value."""
        price = self.terminal_price_per_mwh or 0.0
        if self.terminal == "soft_target":
            return price * abs(e_mwh - self.level_mwh(self.terminal_soc_percent or 0.0))
        return -price * e_mwh


def reactive_range(sn_mva: float | None, low: float | None, high: float | None) -> tuple[float, float]:
    """A converter's Q limits. A side that is not given is the converter's rating, or 0 without one."""
    reach = sn_mva or 0.0
    return (-reach if low is None else low) + 0.0, reach if high is None else high
