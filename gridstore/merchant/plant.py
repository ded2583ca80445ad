"""The plant, and what its connection and battery allow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

from gridstore.errors import InputError, amount, suggestion
from gridstore.storage import Battery, step

NO_BATTERY = Battery(max_p_mw=0, max_e_mwh=0, terminal="free")


@dataclass(frozen=True, kw_only=True)
class Plant:
    """A wind farm and a battery behind one connection.

    Attributes:
        wind_mw: The farm's rating.
        grid_mw: The connection's limit, either way.
        grid_charging: Whether the plant may buy; if not, the battery charges from wind alone.
        cycle_life: The full cycles that the battery lasts, or a function from a cycle's depth (0 to 1)
            to the number of such cycles.
    """

    wind_mw: float
    grid_mw: float
    battery: Battery = NO_BATTERY
    grid_charging: bool = False
    cycle_life: float | Callable[[float], float] = 5000.0

    def __post_init__(self) -> None:
        for name in ("wind_mw", "grid_mw"):
            object.__setattr__(self, name, amount(f"The plant's {name}", getattr(self, name)))
        if not isinstance(self.battery, Battery):
            raise InputError(f"The plant's battery is {self.battery!r}, but must be a Battery, or left out.")
        if self.battery.soc_percent is None:
            raise InputError("The plant's battery needs a soc_percent to start from.")
        if not (callable(self.cycle_life) or (isinstance(self.cycle_life, Real) and float(self.cycle_life) > 0)):
            raise InputError(f"cycle_life is {self.cycle_life!r}, but must be above 0.")

    @property
    def import_mw(self) -> float:
        return self.grid_mw if self.grid_charging else 0.0

    @property
    def start_mwh(self) -> float:
        return self.battery.level_mwh(self.battery.soc_percent or 0.0)

    def with_battery(self, **changes: Any) -> Plant:
        """The same plant with some of the battery's fields changed."""
        known = [field.name for field in fields(Battery)]
        for name in changes:
            if name not in known:
                raise InputError(f"A battery has no field {name!r}.{suggestion(name, known)}")
        return replace(self, battery=replace(self.battery, **changes))

    def follow(
        self, e_mwh: float, available_mw: float, p_mw: float, wind_mw: float, step_h: float
    ) -> tuple[float, float, float]:
        """Carry out a request as far as the plant can; return the battery's power, the wind used and the level.

        At a full connection, discharging gives way before wind does.
        """
        wind_mw = min(max(wind_mw, 0.0), available_mw)
        p_mw = min(max(p_mw, min(wind_mw - self.grid_mw, 0.0)), available_mw + self.import_mw)
        p_mw, e_mwh = step(self.battery, e_mwh, p_mw, step_h)
        return p_mw, min(max(wind_mw, p_mw - self.import_mw), self.grid_mw + p_mw), e_mwh


def require_plant(plant: Plant) -> None:
    if not isinstance(plant, Plant):
        raise InputError(f"plant must be a merchant.Plant, not a {type(plant).__name__}.")


def open_ended(plant: Plant) -> Plant:
    """The same plant without the battery's end condition."""
    return plant.with_battery(terminal="free", terminal_soc_percent=None, terminal_price_per_mwh=None)
