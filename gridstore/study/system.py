"""The net that a study describes, and the series that drive it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.errors import GridstoreWarning, InputError
from gridstore.formats.network_file import read_network
from gridstore.net_type import pandapowerNet
from gridstore.network.elements import create_bes
from gridstore.network.grid import read_grid
from gridstore.network.simbench_year import prepare_simbench_year, simbench_step
from gridstore.study.file import Origin, StudyFile
from gridstore.study.net_changes import (
    add_cost,
    add_default_limits,
    elements_of,
    priced_ext_grids,
    replace_costs,
    set_model_options,
)
from gridstore.study.plants import Farm, place_plant, read_farm, read_forecast_mw
from gridstore.study.problems import Problems
from gridstore.study.records import (
    Record,
    align_records,
    errors_in,
    horizon_times,
    parse_start,
    read_forecast,
    read_record,
    require_no_gaps,
    step_length,
    values_at,
)
from gridstore.study.schema import Load, Network, Plant, Price, Profile, SimBench, Wind

if TYPE_CHECKING:
    from gridstore.planning.inputs import Options

DEFAULT_START = "2025-01-01"  # for a study whose series all repeat daily
SIMBENCH = Origin("SimBench's own series")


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
    origin: Origin

    def label(self, name: str) -> str:
        """What messages call the driver of that name. SimBench's many series go by one."""
        return SIMBENCH.description if self.origin is SIMBENCH else name


class System:
    """The network file with the study's limits, costs, plants, batteries and series.

    A mistake in one part does not keep the others from being read, so that the error lists them all.

    Attributes:
        source: The study.
        step: The length of a time step.
        net: The net, with all that the study adds to it.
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
        self._problems = Problems()
        self._has_net = False
        for add in (
            partial(self._read_net, study.network),
            partial(self._add_simbench, study.simbench),
            self._add_plants,
            self._add_batteries,
            self._add_costs,
            partial(self._add_load, study.load),
            partial(self._add_price, study.price),
            self._add_profiles,
            self._refuse_overlap,
        ):
            with self._problems.collected():
                add()
        if self._problems.found:
            self._look_for_later_problems()
        self._problems.raise_any()

    def _look_for_later_problems(self) -> None:
        """Those that the steps' own checks would find, which do not get to run now."""
        if self._has_net:
            with self._problems.collected():
                read_grid(self.net)
        study = self.source.study
        with self._problems.collected():
            if self.history is not None and "opf" in study.run and study.scenarios.source != "model":
                self.profiles(self.times())

    def _read_net(self, spec: Network) -> None:
        with warnings.catch_warnings():
            # The study may give costs, and says so itself if it does not.
            warnings.filterwarnings("ignore", ".*the file carries no costs", GridstoreWarning)
            self.net: pandapowerNet = read_network(self.source.locate(spec.file))
        self._has_net = True
        for sentence in add_default_limits(self.net, spec):
            self.source.note(sentence)
        with errors_in("network"):
            set_model_options(self.net, spec)

    def _add_costs(self) -> None:
        given_by: dict[tuple[str, int], int] = {}
        for number, spec in enumerate(self.source.study.cost if self._has_net else [], 1):
            with self._problems.collected(), errors_in(f"cost {number}"):
                for element in elements_of(self.net, spec):
                    if (first := given_by.setdefault((spec.table, element), number)) != number:
                        raise InputError(f"cost {first} gives {spec.table} {element} a cost already. Keep one.")
                add_cost(self.net, spec)

    def _add_simbench(self, spec: SimBench | None) -> None:
        if spec is None or not self._has_net:
            return
        study = self.source.study
        with errors_in("simbench"):
            cost_per_mwh = spec.curtailment_cost_per_mwh if spec.curtailable else None
            year = prepare_simbench_year(self.net, cost_per_mwh, spec.batteries)
        for name, values, table, column, factors in year:
            record = values.tz_convert(study.timezone) if study.timezone else values
            self.drivers[f"SimBench {name} ({table})"] = Driver(record, table, column, factors, None, SIMBENCH)
        if "step_minutes" not in study.time.model_fields_set:
            self.step = simbench_step(self.net)

    def _add_plants(self) -> None:
        study = self.source.study
        plants: dict[str, Plant] = {f"wind {number}": spec for number, spec in enumerate(study.wind, 1)}
        plants |= {f"solar {number}": spec for number, spec in enumerate(study.solar, 1)}
        # The net's own come first, so that "wind" or "solar" does not take in a new plant too.
        placed: dict[str, tuple[str, pd.Series]] = {}
        for name in sorted(plants if self._has_net else [], key=lambda name: plants[name].sgens is None):
            with self._problems.collected(), errors_in(name):
                placed[name] = place_plant(self.net, plants[name])
        for name, spec in plants.items():
            # The series of a plant that found no place is read all the same, for its own mistakes.
            column, ratings_mw = placed.get(name, ("max_p_mw", pd.Series(dtype=float)))
            with self._problems.collected():
                self._add_plant_series(name, spec, column, ratings_mw)

    def _add_plant_series(self, name: str, spec: Plant, column: str, ratings_mw: pd.Series) -> None:
        farm = read_farm(self.source, spec, float(ratings_mw.sum()) or 1.0, name)
        with errors_in(name):
            available_mw = farm.available_mw()
        forecast_mw = read_forecast_mw(self.source, spec, farm, name)
        origin = self.source.origins[f"{name} power" if spec.power else f"{name} speed"]
        self.drivers[name] = Driver(available_mw, "sgen", column, ratings_mw / farm.rating_mw, forecast_mw, origin)
        if isinstance(spec, Wind):
            self.farms[name] = farm

    def _add_batteries(self) -> None:
        for number, spec in enumerate(self.source.study.battery if self._has_net else [], 1):
            with self._problems.collected(), errors_in(f"battery {number}"):
                self.batteries.append(create_bes(self.net, **spec.model_dump()))

    def _add_load(self, spec: Load | None) -> None:
        if spec is None:
            return
        shape = read_record(self.source, spec, "load")
        forecast = read_forecast(self.source, spec, "load")
        if not self._has_net:
            return
        peak = np.nanmax(shape)
        fixed_loads = self.net.load
        if "controllable" in fixed_loads:
            fixed_loads = fixed_loads[fixed_loads.controllable.ne(True)]
        if not (peak > 0 and len(fixed_loads)):
            raise InputError("In load: the series needs a value above 0, and the network a fixed load to scale.")
        factors = fixed_loads.scaling * spec.peak_percent / 100
        forecast_shape = None if forecast is None else forecast / peak
        origin = self.source.origins["load"]
        self.drivers["load"] = Driver(shape / peak, "load", "scaling", factors, forecast_shape, origin)
        self.source.note(f"All loads follow one shape, which peaks at {spec.peak_percent:g} % of the network's loads.")

    def _add_price(self, spec: Price | None) -> None:
        if spec is None:
            return
        cost_rows = []
        if self._has_net:
            with self._problems.collected(), errors_in("price"):
                cost_rows = self._make_room_for_price(spec)
        record = read_record(self.source, spec, "price")
        forecast = read_forecast(self.source, spec, "price")
        factors, origin = pd.Series(1.0, cost_rows), self.source.origins["price"]
        self.drivers["price"] = Driver(record, "poly_cost", "cp1_eur_per_mw", factors, forecast, origin)
        self.source.note("The price series replaces the ext_grid's cost in the network file, for imports and exports.")

    def _make_room_for_price(self, spec: Price) -> list[int]:
        """Give the ext_grids a new linear cost for the price to set; return their rows in `poly_cost`."""
        ext_grids = priced_ext_grids(self.net, spec.ext_grid)
        for number, cost in enumerate(self.source.study.cost, 1):
            if cost.table == "ext_grid" and (both := set(ext_grids) & set(elements_of(self.net, cost))):
                raise InputError(f"cost {number} gives ext_grid {min(both)} a cost already. Keep one.")
        if self.net.ext_grid.in_service.drop(ext_grids).any():
            message = (
                f"The price holds at ext_grid {spec.ext_grid} only. The others keep their cost in the "
                "network file, and their power is free if it has none."
            )
            warnings.warn(message, GridstoreWarning, stacklevel=2)
        return replace_costs(self.net, "ext_grid", ext_grids, cp1_eur_per_mw=0.0)

    def _add_profiles(self) -> None:
        for number, spec in enumerate(self.source.study.profile, 1):
            with self._problems.collected():
                self._add_profile(f"profile {number}", spec)

    def _add_profile(self, name: str, spec: Profile) -> None:
        record = read_record(self.source, spec, name)
        forecast = read_forecast(self.source, spec, name)
        factors = pd.Series(1.0, spec.elements)
        self.drivers[name] = Driver(record, spec.table, spec.quantity, factors, forecast, self.source.origins[name])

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
        if self.source.study.simbench:
            # One of its series stands for all, so that an error does not list dozens.
            by_label = {driver.label(name): driver.record for name, driver in self.drivers.items()}
            align_records(by_label, self.step)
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
        gaps = Problems()
        for name, driver in self.drivers.items():
            values = values_at(times, driver.record, self.step)
            if values.hasnans and stand_ins and name in stand_ins:
                values = stand_ins[name]
                self.source.note(f"{name} has no record for the whole day, so the mean of its scenarios stands in.")
            with gaps.collected():
                require_no_gaps(values, driver.record, driver.label(name), driver.origin)
            by_driver[name] = values.to_numpy()
        gaps.raise_any()
        return self.by_element(pd.DataFrame(by_driver, times))

    def by_element(self, values: pd.DataFrame) -> dict[tuple[str, str], pd.DataFrame]:
        """A frame of time × driver as OPF profiles."""
        frames: dict[tuple[str, str], list[pd.DataFrame]] = {}
        for name, driver in self.drivers.items():
            frame = pd.DataFrame(np.outer(values[name], driver.factors), values.index, driver.factors.index)
            frames.setdefault((driver.table, driver.column), []).append(frame)
        return {key: pd.concat(parts, axis=1) for key, parts in frames.items()}
