"""The net that a study describes, and the series that drive it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.formats.network_file import read_network
from gridstore.network.elements import create_bes, create_wind
from gridstore.study.file import StudyFile
from gridstore.study.records import Record, at, moment, over, read_record, require_whole, span, step_of, together
from gridstore.study.schema import Price, Wind
from gridstore.wind import PowerCurve

NO_DATE = "2025-01-01"  # for a study whose series all repeat daily


@dataclass(frozen=True)
class Driver:
    """One series, and what it sets: the column of each element becomes the series times that element's factor."""

    record: Record
    table: str
    column: str
    factors: pd.Series


@dataclass(frozen=True)
class Farm:
    """`measured_mw` is the power series at the farm's rating, where there is one."""

    rating_mw: float
    speed: Any
    curve: PowerCurve | None
    measured_mw: Any


def _farm(source: StudyFile, spec: Wind, name: str) -> Farm:
    speed = spec.speed and read_record(source, spec.speed, f"{name} speed")
    power, curve = None, None
    if spec.power and spec.rated_power:
        power = read_record(source, spec.power, f"{name} power") * (spec.max_p_mw / spec.rated_power)
        if np.nanmax(power) > 1.1 * spec.max_p_mw or np.nanmin(power) < -0.1 * spec.max_p_mw:
            low, high = (extreme(power) * spec.rated_power / spec.max_p_mw for extreme in (np.nanmin, np.nanmax))
            raise InputError(f"{name} power runs from {low:g} to {high:g}, far outside 0 to its rated_power.")
        if (share := np.nanmax(power) / spec.max_p_mw) < 0.05:
            words = f"{name} power peaks at {100 * share:.2g} % of its rated_power. Are both in the same unit?"
            warnings.warn(words, GridstoreWarning, stacklevel=2)
    with at(name):
        if spec.curve:
            table = spec.curve
            curve = PowerCurve(table.speed_m_per_s, table.power, cut_out_m_per_s=table.cut_out_m_per_s)
            curve = curve.scaled(spec.max_p_mw)
        elif isinstance(speed, pd.Series) and isinstance(power, pd.Series):
            pairs: Any = together(
                {"speed": speed, "power": power}, max(s.index[1] - s.index[0] for s in (speed, power))
            )
            curve = PowerCurve.fit(pairs.speed, pairs.power, rated_mw=spec.max_p_mw)
    return Farm(spec.max_p_mw, speed, curve, power)


def _price_row(net: Any, spec: Price) -> int:
    import pandapower as pp

    if spec.ext_grid not in net.ext_grid.index and (spec.ext_grid is not None or len(net.ext_grid) != 1):
        raise InputError(f"In price: set `ext_grid` to one of {net.ext_grid.index.tolist()}.")
    index = net.ext_grid.index[0] if spec.ext_grid is None else spec.ext_grid
    for table in ("poly_cost", "pwl_cost"):
        net[table] = net[table][(net[table].et != "ext_grid") | (net[table].element != index)]
    return int(pp.create_poly_cost(net, index, "ext_grid", 0.0))


class System:
    def __init__(self, source: StudyFile) -> None:
        study = source.study
        assert study.network is not None
        self.source, self.step = source, step_of(source)
        self.farms: dict[str, Farm] = {}
        self.drivers: dict[str, Driver] = {}
        self.net = read_network(source.locate(study.network.file))
        if study.network.free_slack_voltage:
            self.net.ext_grid["controllable"] = True
        self._add_wind()
        self.batteries: list[int] = []
        for number, battery in enumerate(study.battery, 1):
            with at(f"battery {number}"):
                self.batteries.append(create_bes(self.net, **battery.model_dump()))
        self._add_load_and_price()
        for number, profile in enumerate(study.profile, 1):
            record = read_record(source, profile, name := f"profile {number}")
            self.drivers[name] = Driver(record, profile.table, profile.quantity, pd.Series(1.0, profile.elements))
        self._refuse_overlap()
        self.options: dict[str, Any] = study.network.model_dump(exclude={"file", "free_slack_voltage"})
        self.options |= {"solver": study.solver.name, "solver_options": study.solver.options}

    def _refuse_overlap(self) -> None:
        setters: dict[Any, str] = {}
        for name, driver in self.drivers.items():
            for element in driver.factors.index:
                if (key := (driver.table, driver.column, element)) in setters:
                    raise InputError(
                        f"{name} sets {driver.column} of {driver.table} {element}, which {setters[key]} sets already."
                    )
                setters[key] = name

    def _add_wind(self) -> None:
        for number, spec in enumerate(self.source.study.wind, 1):
            with at(name := f"wind {number}"):
                index = create_wind(self.net, **spec.model_dump(exclude={"speed", "power", "rated_power", "curve"}))
            farm = self.farms[name] = _farm(self.source, spec, name)
            with at(name):
                available_mw = farm.measured_mw if farm.measured_mw is not None else farm.curve(farm.speed)  # type: ignore[misc]
            self.drivers[name] = Driver(
                available_mw.clip(0, spec.max_p_mw), "sgen", "max_p_mw", pd.Series({index: 1.0})
            )

    def _add_load_and_price(self) -> None:
        source, study = self.source, self.source.study
        if study.load:
            shape = read_record(source, study.load, "load")
            loads = self.net.load[self.net.load.get("controllable", pd.Series(False, self.net.load.index)).ne(True)]
            if not (np.nanmax(shape) > 0 and len(loads)):
                raise InputError("In load: the series needs a value above 0, and the network a fixed load to scale.")
            factors = loads.scaling * study.load.peak_percent / 100
            self.drivers["load"] = Driver(shape / np.nanmax(shape), "load", "scaling", factors)
            source.note(
                f"All loads follow one shape, which peaks at {study.load.peak_percent:g} % of the network's loads."
            )
        if study.price:
            record, row = read_record(source, study.price, "price"), _price_row(self.net, study.price)
            self.drivers["price"] = Driver(record, "poly_cost", "cp1_eur_per_mw", pd.Series({row: 1.0}))
            source.note("The price series replaces the ext_grid's cost in the network file, for imports and exports.")
            if len(self.net.ext_grid) > 1:
                words = (
                    f"The price holds at ext_grid {study.price.ext_grid} only. The others keep their cost in the "
                    "network file, and their power is free if it has none."
                )
                warnings.warn(words, GridstoreWarning, stacklevel=2)

    @cached_property
    def history(self) -> pd.DataFrame | None:
        """Time × driver, over the span that all files share."""
        return together({name: driver.record for name, driver in self.drivers.items()}, self.step)

    @cached_property
    def start(self) -> pd.Timestamp:
        """As given, or else the first midnight from which all series have a whole day."""
        study = self.source.study
        zones = [d.record.index.tz for d in self.drivers.values() if isinstance(d.record, pd.Series)]
        zone = study.timezone or next(iter(zones), None)
        if study.time.start is not None or self.history is None:
            return moment(study.time.start or NO_DATE, zone)
        times, per_day = self.history.index, max(round(pd.Timedelta(days=1) / self.step), 1)
        whole = self.history.notna().all(axis=1)[::-1].rolling(per_day).min()[::-1] == 1
        return next(iter(times[whole & (times == times.normalize())]), times[0])

    def times(self, hours: float | None = None) -> pd.DatetimeIndex:
        return span(self.start, hours or self.source.study.time.hours, self.step)

    def profiles(
        self, times: pd.DatetimeIndex, stand_ins: dict[str, pd.Series] | None = None
    ) -> dict[Any, pd.DataFrame]:
        """The drivers as OPF profiles. A stand-in replaces a record that does not cover the times."""
        found: dict[Any, pd.DataFrame] = {}
        for name, driver in self.drivers.items():
            values = over(times, driver.record, self.step)
            if values.hasnans and name in (stand_ins or {}):
                values = (stand_ins or {})[name]
                self.source.note(f"{name} has no record for the whole day, so the mean of its scenarios stands in.")
            frame = pd.DataFrame(
                np.outer(require_whole(values, driver.record, name), driver.factors), times, driver.factors.index
            )
            found[driver.table, driver.column] = pd.concat([found.get((driver.table, driver.column)), frame], axis=1)
        # With no series at all, the net as it stands holds for the whole horizon.
        return found or {("load", "scaling"): pd.DataFrame(dict(self.net.load.scaling), times)}
