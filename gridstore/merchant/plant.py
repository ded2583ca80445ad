"""The plant, and what its connection and battery allow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Unpack

from gridstore.errors import InputError, amount, suggestion
from gridstore.storage import Battery, step
from gridstore.storage.battery import BatteryChanges

NO_BATTERY = Battery(max_p_mw=0, max_e_mwh=0, terminal="free")


@dataclass(frozen=True, kw_only=True)
class Plant:
    """A wind farm and a battery behind one grid connection.

    Attributes:
        wind_mw: The farm's rating, in MW.
        grid_mw: The connection's limit in either direction, in MW.
        battery: The battery, which needs a `soc_percent` to start from. By default there is none.
        grid_charging: Whether the plant may buy. If not, the battery charges from the wind alone.
        cycle_life: The number of full cycles that the battery lasts, or a function from a cycle's depth (0 to 1)
            to the number of such cycles. It affects only the ledger's `lifetime_years`.
        calendar_life_years: The most years that the battery lasts, however little it cycles. It caps `lifetime_years`.

    Raises:
        InputError: A rating is not a finite number from 0 up, `battery` is not a `Battery` with a `soc_percent`,
            `cycle_life` is neither a function nor a number above 0, or `calendar_life_years` is not above 0.
    """

    wind_mw: float
    grid_mw: float
    battery: Battery = NO_BATTERY
    grid_charging: bool = False
    cycle_life: float | Callable[[float], float] = 5000.0
    calendar_life_years: float = 25.0

    def __post_init__(self) -> None:
        for name in ("wind_mw", "grid_mw"):
            object.__setattr__(self, name, amount(f"The plant's {name}", getattr(self, name)))
        if not isinstance(self.battery, Battery):
            raise InputError(f"The plant's battery is {self.battery!r}, but must be a Battery, or left out.")
        if self.battery.soc_percent is None:
            raise InputError("The plant's battery needs a soc_percent to start from.")
        is_cycle_count = isinstance(self.cycle_life, Real) and float(self.cycle_life) > 0
        if not (is_cycle_count or callable(self.cycle_life)):
            raise InputError(f"cycle_life is {self.cycle_life!r}, but must be above 0.")
        if not (isinstance(self.calendar_life_years, Real) and float(self.calendar_life_years) > 0):
            raise InputError(f"calendar_life_years is {self.calendar_life_years!r}, but must be above 0.")

    @property
    def import_mw(self) -> float:
        """The most that the plant may buy, in MW: `grid_mw` with `grid_charging`, and 0 without."""
        return self.grid_mw if self.grid_charging else 0.0

    @property
    def start_mwh(self) -> float:
        """The battery's level before the first step, in MWh."""
        return self.battery.level_mwh(self.battery.soc_percent or 0.0)

    def with_battery(self, **changes: Unpack[BatteryChanges]) -> Plant:
        """Copy the plant with some of its battery's fields changed.

        Args:
            **changes: New values for fields of `Battery`, such as `max_e_mwh=100`.

        Returns:
            The new plant. This one stays as it is.

        Raises:
            InputError: A battery has no such field, or does not allow the new value.
        """
        known = [field.name for field in fields(Battery)]
        for name in changes:
            if name not in known:
                raise InputError(f"A battery has no field {name!r}.{suggestion(name, known)}")
        return replace(self, battery=replace(self.battery, **changes))

    def follow(
        self, e_mwh: float, available_mw: float, p_mw: float, wind_mw: float, step_h: float
    ) -> tuple[float, float, float]:
        """Carry out one step's request as far as the wind, the battery and the connection allow.

        The backtest does this with every answer of a policy. When the connection is full, discharging gives way
        before wind does. A plant that cannot buy what the battery takes uses more wind than was asked for.

        Args:
            e_mwh: The battery's level as the step begins, in MWh.
            available_mw: The wind power that is available, in MW.
            p_mw: The battery power asked for, in MW. Positive power charges.
            wind_mw: The wind power asked for, in MW.
            step_h: The step's length, in hours.

        Returns:
            The battery's power in MW, the wind used in MW, and the level after the step in MWh.
        """
        wind_mw = min(max(wind_mw, 0.0), available_mw)
        lowest_p_mw = min(wind_mw - self.grid_mw, 0.0)
        highest_p_mw = available_mw + self.import_mw
        p_mw = min(max(p_mw, lowest_p_mw), highest_p_mw)
        p_mw, e_mwh = step(self.battery, e_mwh, p_mw, step_h)
        # Keep the export, which is the wind less the battery's power, within the connection's limits.
        wind_mw = min(max(wind_mw, p_mw - self.import_mw), self.grid_mw + p_mw)
        return p_mw, wind_mw, e_mwh


def require_plant(plant: object) -> None:
    if not isinstance(plant, Plant):
        raise InputError(f"plant must be a merchant.Plant, not a {type(plant).__name__}.")


def can_shift_energy(plant: Plant) -> bool:
    """Whether the battery has both some power and some room."""
    battery = plant.battery
    return any(battery.p_range_mw) and battery.max_e_mwh > battery.min_e_mwh


def without_battery(plant: Plant) -> Plant:
    """The farm alone behind the same connection."""
    return replace(plant, battery=NO_BATTERY)


def with_free_end_level(plant: Plant) -> Plant:
    """The same plant without the battery's end condition."""
    return plant.with_battery(terminal="free", terminal_soc_percent=None, terminal_price_per_mwh=None)
