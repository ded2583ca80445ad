"""The net that a study describes, and the series that drive it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.errors import GridstoreWarning, InputError
from gridstore.formats.network_file import read_network
from gridstore.net_type import pandapowerNet
from gridstore.network.elements import create_bes, create_wind
from gridstore.study.file import StudyFile
from gridstore.study.records import (
    Record,
    align_records,
    errors_in,
    horizon_times,
    parse_start,
    read_record,
    require_no_gaps,
    step_length,
    values_at,
)
from gridstore.study.schema import ActualSeries, Load, Price, Wind
from gridstore.wind import PowerCurve

if TYPE_CHECKING:
    from gridstore.planning.inputs import Options

DEFAULT_START = "2025-01-01"  # for a study whose series all repeat daily
# Measured power, as shares of the rating. Outside this range it is refused, and a lower peak draws a warning.
MIN_POWER_SHARE, MAX_POWER_SHARE = -0.1, 1.1
MIN_PEAK_SHARE = 0.05


@dataclass(frozen=True)
class Driver:
    """One series, and what it sets: the column of each element becomes the series times that element's factor.

    `forecast` is the study's own forecast of the record, if it gives one.
    """

    record: Record
    table: str
    column: str
    factors: pd.Series
    forecast: Record | None


@dataclass(frozen=True)
class Farm:
    """A wind farm's data. `measured_mw` is the power series at the farm's rating, where there is one."""

    rating_mw: float
    speed: Record | None
    curve: PowerCurve | None
    measured_mw: Record | None

    def available_mw(self) -> Record:
        """The measured power, or else the curve's at the speed, cut to between 0 and the rating."""
        power_mw = self.measured_mw
        if power_mw is None:
            assert self.curve is not None and self.speed is not None  # the schema requires them without power
            power_mw = self.curve(self.speed)
        return power_mw.clip(0, self.rating_mw)


def _check_power_range(power_mw: Record, rating_mw: float, rated_power: float, name: str) -> None:
    """`rated_power` is the rating in the unit of the file, which the message uses."""
    lowest_mw, highest_mw = np.nanmin(power_mw), np.nanmax(power_mw)
    if highest_mw > MAX_POWER_SHARE * rating_mw or lowest_mw < MIN_POWER_SHARE * rating_mw:
        lowest = lowest_mw * rated_power / rating_mw
        highest = highest_mw * rated_power / rating_mw
        raise InputError(f"{name} power runs from {lowest:g} to {highest:g}, far outside 0 to its rated_power.")
    peak_share = highest_mw / rating_mw
    if peak_share < MIN_PEAK_SHARE:
        message = f"{name} power peaks at {100 * peak_share:.2g} % of its rated_power. Are both in the same unit?"
        warnings.warn(message, GridstoreWarning, stacklevel=2)


def _power_curve(spec: Wind, speed: Record | None, power_mw: Record | None) -> PowerCurve | None:
    """The curve that the study gives, or else one fitted to the measurements if there are both."""
    if spec.curve:
        curve = PowerCurve(spec.curve.speed_m_per_s, spec.curve.power, cut_out_m_per_s=spec.curve.cut_out_m_per_s)
        return curve.scaled(spec.max_p_mw)
    if isinstance(speed, pd.Series) and isinstance(power_mw, pd.Series):
        longer_step = max(series.index[1] - series.index[0] for series in (speed, power_mw))
        pairs = align_records({"speed": speed, "power": power_mw}, longer_step)
        assert pairs is not None
        return PowerCurve.fit(pairs.speed, pairs.power, rated_mw=spec.max_p_mw)
    return None


def _read_farm(source: StudyFile, spec: Wind, name: str) -> Farm:
    speed = read_record(source, spec.speed, f"{name} speed") if spec.speed else None
    power_mw = None
    if spec.power and spec.rated_power:
        power_mw = read_record(source, spec.power, f"{name} power") * (spec.max_p_mw / spec.rated_power)
        _check_power_range(power_mw, spec.max_p_mw, spec.rated_power, name)
    with errors_in(name):
        curve = _power_curve(spec, speed, power_mw)
    return Farm(rating_mw=spec.max_p_mw, speed=speed, curve=curve, measured_mw=power_mw)


def _read_forecast(source: StudyFile, spec: ActualSeries | None, name: str) -> Record | None:
    if spec is None or spec.forecast is None:
        return None
    return read_record(source, spec.forecast, f"{name} forecast")


def _wind_forecast_mw(source: StudyFile, spec: Wind, farm: Farm, name: str) -> Record | None:
    """The forecast of the farm's power, or else what its curve makes of the forecast of its speed."""
    power = _read_forecast(source, spec.power, f"{name} power")
    if power is not None and spec.rated_power:
        power_mw = power * (spec.max_p_mw / spec.rated_power)
        _check_power_range(power_mw, spec.max_p_mw, spec.rated_power, f"{name} forecast")
        return replace(farm, measured_mw=power_mw).available_mw()
    speed = _read_forecast(source, spec.speed, f"{name} speed")
    if speed is None:
        return None
    with errors_in(f"{name} speed forecast"):
        if farm.curve is None:
            raise InputError("there is no curve to turn it into power. Give the forecast of `power` instead.")
        return replace(farm, speed=speed, measured_mw=None).available_mw()


def _replace_ext_grid_cost(net: pandapowerNet, ext_grid: int | None) -> int:
    """Give the ext_grid, or the only one, a new linear cost for the price to set; return its row in `poly_cost`."""
    import pandapower as pp

    if ext_grid is None and len(net.ext_grid) == 1:
        ext_grid = net.ext_grid.index[0]
    if ext_grid not in net.ext_grid.index:
        raise InputError(f"In price: set `ext_grid` to one of {net.ext_grid.index.tolist()}.")
    for table in ("poly_cost", "pwl_cost"):
        costs = net[table]
        net[table] = costs[(costs.et != "ext_grid") | (costs.element != ext_grid)]
    return int(pp.create_poly_cost(net, ext_grid, "ext_grid", 0.0))


class System:
    """The network file with the study's wind farms, batteries and series.

    Attributes:
        source: The study.
        step: The length of a time step.
        net: The net, with the wind farms and batteries added.
        farms: The data of each `[[wind]]` entry, under the name of its driver.
        drivers: Each series, under the name that messages use for it, such as "load" or "wind 1".
        batteries: The storage index of each `[[battery]]` entry.
        options: The keywords for the model and the solver.
    """

    def __init__(self, source: StudyFile) -> None:
        study = source.study
        assert study.network is not None
        self.source = source
        self.step = step_length(source)
        self.farms: dict[str, Farm] = {}
        self.drivers: dict[str, Driver] = {}
        self.batteries: list[int] = []
        self.options: Options = {
            "formulation": study.network.formulation,
            "branch_limit": study.network.branch_limit,
            "shed_cost_per_mwh": study.network.shed_cost_per_mwh,
            "solver": study.solver.name,
            "solver_options": study.solver.options,
        }
        self.net: pandapowerNet = read_network(source.locate(study.network.file))
        if study.network.free_slack_voltage:
            self.net.ext_grid["controllable"] = True
        self._add_wind()
        self._add_batteries()
        if study.load:
            self._add_load(study.load)
        if study.price:
            self._add_price(study.price)
        self._add_profiles()
        self._refuse_overlap()

    def _add_wind(self) -> None:
        for number, spec in enumerate(self.source.study.wind, 1):
            name = f"wind {number}"
            with errors_in(name):
                index = create_wind(self.net, **spec.model_dump(exclude={"speed", "power", "rated_power", "curve"}))
            self.farms[name] = _read_farm(self.source, spec, name)
            with errors_in(name):
                available_mw = self.farms[name].available_mw()
            forecast_mw = _wind_forecast_mw(self.source, spec, self.farms[name], name)
            self.drivers[name] = Driver(available_mw, "sgen", "max_p_mw", pd.Series({index: 1.0}), forecast_mw)

    def _add_batteries(self) -> None:
        for number, spec in enumerate(self.source.study.battery, 1):
            with errors_in(f"battery {number}"):
                self.batteries.append(create_bes(self.net, **spec.model_dump()))

    def _add_load(self, spec: Load) -> None:
        shape = read_record(self.source, spec, "load")
        peak = np.nanmax(shape)
        fixed_loads = self.net.load
        if "controllable" in fixed_loads:
            fixed_loads = fixed_loads[fixed_loads.controllable.ne(True)]
        if not (peak > 0 and len(fixed_loads)):
            raise InputError("In load: the series needs a value above 0, and the network a fixed load to scale.")
        factors = fixed_loads.scaling * spec.peak_percent / 100
        forecast = _read_forecast(self.source, spec, "load")
        forecast_shape = None if forecast is None else forecast / peak
        self.drivers["load"] = Driver(shape / peak, "load", "scaling", factors, forecast_shape)
        self.source.note(f"All loads follow one shape, which peaks at {spec.peak_percent:g} % of the network's loads.")

    def _add_price(self, spec: Price) -> None:
        record = read_record(self.source, spec, "price")
        cost_row = _replace_ext_grid_cost(self.net, spec.ext_grid)
        forecast = _read_forecast(self.source, spec, "price")
        self.drivers["price"] = Driver(record, "poly_cost", "cp1_eur_per_mw", pd.Series({cost_row: 1.0}), forecast)
        self.source.note("The price series replaces the ext_grid's cost in the network file, for imports and exports.")
        if len(self.net.ext_grid) > 1:
            message = (
                f"The price holds at ext_grid {spec.ext_grid} only. The others keep their cost in the "
                "network file, and their power is free if it has none."
            )
            warnings.warn(message, GridstoreWarning, stacklevel=2)

    def _add_profiles(self) -> None:
        for number, spec in enumerate(self.source.study.profile, 1):
            name = f"profile {number}"
            record = read_record(self.source, spec, name)
            forecast = _read_forecast(self.source, spec, name)
            self.drivers[name] = Driver(record, spec.table, spec.quantity, pd.Series(1.0, spec.elements), forecast)

    def _refuse_overlap(self) -> None:
        set_by: dict[tuple[str, str, Label], str] = {}
        for name, driver in self.drivers.items():
            for element in driver.factors.index:
                key = (driver.table, driver.column, element)
                if key in set_by:
                    raise InputError(
                        f"{name} sets {driver.column} of {driver.table} {element}, which {set_by[key]} sets already."
                    )
                set_by[key] = name

    @cached_property
    def history(self) -> pd.DataFrame | None:
        """Time × driver, over the span that all files share; None if no series is from a file."""
        return align_records({name: driver.record for name, driver in self.drivers.items()}, self.step)

    @cached_property
    def start(self) -> pd.Timestamp:
        """As given, or else the first midnight from which all series have a whole day."""
        study = self.source.study
        if study.time.start is not None or self.history is None:
            records = [driver.record for driver in self.drivers.values()]
            zones = (record.index.tz for record in records if isinstance(record, pd.Series))
            return parse_start(study.time.start or DEFAULT_START, study.timezone or next(zones, None))
        times = self.history.index
        steps_per_day = max(round(pd.Timedelta(days=1) / self.step), 1)
        complete = self.history.notna().all(axis=1)
        # Reversed, so that the window looks ahead of each step.
        begins_whole_day = complete[::-1].rolling(steps_per_day).min()[::-1] == 1
        midnights = times[begins_whole_day & (times == times.normalize())]
        return midnights[0] if len(midnights) else times[0]

    def times(self, hours: float | None = None) -> pd.DatetimeIndex:
        """The steps from the start, for that many hours or else for those in `[time]`."""
        return horizon_times(self.start, hours or self.source.study.time.hours, self.step)

    def profiles(
        self, times: pd.DatetimeIndex, stand_ins: Mapping[str, pd.Series] | None = None
    ) -> dict[tuple[str, str], pd.DataFrame]:
        """The drivers as OPF profiles. A stand-in replaces a record that does not cover the times."""
        if not self.drivers:
            # With no series at all, the net as it stands holds for the whole horizon.
            return {("load", "scaling"): pd.DataFrame(dict(self.net.load.scaling), times)}
        by_driver = {}
        for name, driver in self.drivers.items():
            values = values_at(times, driver.record, self.step)
            if values.hasnans and stand_ins and name in stand_ins:
                values = stand_ins[name]
                self.source.note(f"{name} has no record for the whole day, so the mean of its scenarios stands in.")
            require_no_gaps(values, driver.record, name)
            by_driver[name] = values.to_numpy()
        return self.by_element(pd.DataFrame(by_driver, times))

    def by_element(self, values: pd.DataFrame) -> dict[tuple[str, str], pd.DataFrame]:
        """A frame of time × driver as OPF profiles."""
        profiles: dict[tuple[str, str], pd.DataFrame] = {}
        for name, driver in self.drivers.items():
            frame = pd.DataFrame(np.outer(values[name], driver.factors), values.index, driver.factors.index)
            key = (driver.table, driver.column)
            profiles[key] = pd.concat([profiles.get(key), frame], axis=1)
        return profiles
