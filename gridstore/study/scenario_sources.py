"""A study's scenarios: from past days, from a wind model, or from a file."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.network.profiles import Profiles
from gridstore.scenarios.checks import Key
from gridstore.scenarios.sets import ScenarioSet
from gridstore.study.records import align_records, errors_in
from gridstore.study.schema import Study
from gridstore.study.system import System
from gridstore.wind import PowerCurve, WindModel

MIN_FITTING_SPAN = pd.Timedelta(days=60)  # with less before the start, a wind model is fitted on the whole record
MAX_OBSERVATION_AGE = pd.Timedelta(days=2)  # older measurements say nothing about the wind at the start


@dataclass(frozen=True)
class StudyScenarios:
    """A study's scenario sets.

    A set by driver has one series for each of the study's own, such as "load" or "wind 1". A set by element has
    one for each `(table, column, element)`, as the OPF takes them.

    Attributes:
        full_by_driver: All scenarios, before reduction.
        reduced_by_driver: Those that the reduction keeps.
        reduced_by_element: The same scenarios, to solve.
        out_of_sample_by_element: Others, to try a plan on; None if none are asked for or left over.
        shared_profiles: What holds in every scenario, unless the scenario sets it.
    """

    full_by_driver: ScenarioSet
    reduced_by_driver: ScenarioSet
    reduced_by_element: ScenarioSet
    out_of_sample_by_element: ScenarioSet | None
    shared_profiles: Profiles | None


def by_element(system: System, scenarios: ScenarioSet) -> ScenarioSet:
    series: dict[Key, pd.DataFrame] = {}
    for key in list(scenarios.keys()):
        frame = scenarios[key]
        if not isinstance(key, str) or key not in system.drivers:  # a saved set may name its elements itself
            series[key] = frame
            continue
        driver = system.drivers[key]
        for element, factor in driver.factors.items():
            element_key = (driver.table, driver.column, element)
            if element_key in series:
                raise InputError(
                    f"{key} sets {driver.column} of {driver.table} {element}, which another series sets too."
                )
            series[element_key] = frame * factor
    return ScenarioSet(series, scenarios.probabilities)


def _past_days(system: System) -> ScenarioSet:
    if system.history is None:
        raise InputError("Scenarios from history need a series that comes from a file.")
    days = ScenarioSet.from_days(dict(system.history.items()))
    source = system.source
    if source.study.time.start or source.study.time.hours:
        source.note("Scenarios from history are whole days of all the data, whatever start and hours [time] has.")
    labels = days.probabilities.index
    source.note(f"The scenarios are the {len(days):,} whole days from {labels[0]} to {labels[-1]}.")
    return days


def _curves(system: System) -> dict[str, PowerCurve]:
    """Every farm's power curve, or none if a farm lacks one."""
    curves = {name: farm.curve for name, farm in system.farms.items() if farm.curve is not None}
    return curves if len(curves) == len(system.farms) else {}


def _wind_record(system: System) -> pd.DataFrame:
    """Time × farm, to fit a model to: the speed if every farm has a power curve, and otherwise the available power."""
    if _curves(system):
        records = {name: farm.speed for name, farm in system.farms.items() if farm.speed is not None}
    else:
        records = {name: system.drivers[name].record for name in system.farms}
    frame = align_records(records, system.step)
    if frame is None or len(frame.columns) != len(system.farms):
        raise InputError("Scenarios from a model need a [[wind]] farm whose series comes from a file.")
    return frame


def _sample_mw(
    system: System, record: pd.DataFrame, times: pd.DatetimeIndex, counts: list[int], observed: pd.DataFrame | None
) -> list[ScenarioSet]:
    """A sample of each size, from a model of the record and from seeds that follow the study's."""
    curves = _curves(system)
    rated_mw = None if curves else {name: farm.rating_mw for name, farm in system.farms.items()}
    model = WindModel.fit(record, rated_mw=rated_mw)
    samples = []
    for seed, count in enumerate(counts, system.source.study.seed):
        paths = model.sample(times[0], steps=len(times), count=count, seed=seed, observed=observed)
        if curves:
            paths = ScenarioSet({name: curve(paths[name]) for name, curve in curves.items()})
        samples.append(paths)
    return samples


def sample_years(system: System, times: pd.DatetimeIndex, counts: list[int]) -> list[ScenarioSet]:
    """A sample of each size, by element. The wind blows on through the gaps in `times`."""
    unbroken = pd.date_range(times[0], times[-1], freq=system.step)
    samples = []
    for paths in _sample_mw(system, _wind_record(system), unbroken, counts, observed=None):
        in_times = ScenarioSet({name: paths[name].reindex(times) for name in system.farms})
        samples.append(by_element(system, in_times))
    return samples


def _sample_horizon(system: System, counts: list[int]) -> list[ScenarioSet]:
    """A sample of each size over `[time]`, by driver."""
    times = system.times()
    start, first_seed = times[0], system.source.study.seed
    record = _wind_record(system)

    past = record[record.index < start]
    past_is_long = len(past) > 0 and past.index[-1] - past.index[0] >= MIN_FITTING_SPAN
    latest = past[past.index >= start - MAX_OBSERVATION_AGE]
    all_observed_lately = latest.notna().any().all()
    fitted_on = "the record until then" if past_is_long else "the whole record"
    course = "carry on from the latest measurements" if all_observed_lately else "follow the climate of that date"
    system.source.note(
        f"The scenarios are {counts[0]:,} wind paths from {start:%Y-%m-%d %H:%M} (seed {first_seed}), "
        f"from an ARMA model of {fitted_on}; they {course}."
    )

    observed = past if all_observed_lately else None
    return _sample_mw(system, past if past_is_long else record, times, counts, observed)


def _draw_left_out(full: ScenarioSet, reduced: ScenarioSet, count: int, seed: int) -> ScenarioSet | None:
    """Up to `count` of the scenarios that the reduction left out, at random but in their own order."""
    probabilities = full.probabilities.drop(reduced.probabilities.index)
    labels = probabilities.index[probabilities > 0]
    if labels.empty:
        return None
    drawn = np.random.default_rng(seed).permutation(len(labels))[:count]
    return full.select(labels[np.sort(drawn)])


def sizes_on_scenarios(study: Study) -> bool:
    return "sizing" in study.run and study.sizing is not None and study.sizing.on == "scenarios"


def read_scenarios(system: System) -> StudyScenarios:
    """Make the scenarios that `[scenarios]` describes, and reduce them."""
    source = system.source
    study = source.study
    spec = study.scenarios
    out_of_sample_count = study.sizing.unseen if study.sizing and sizes_on_scenarios(study) else 0
    out_of_sample = None
    profiles = None
    with errors_in("scenarios"):
        if spec.source == "model":
            if out_of_sample_count:
                full, out_of_sample = _sample_horizon(system, [spec.count, out_of_sample_count])
            else:
                (full,) = _sample_horizon(system, [spec.count])
            mean = full.mean()
            profiles = system.profiles(system.times(), stand_ins={name: mean[name]["mean"] for name in system.farms})
        elif spec.file is not None:
            full = ScenarioSet.load(source.locate(spec.file))
            profiles = system.profiles(system.times()) if system.drivers else None
        else:
            full = _past_days(system)
        reduced = full.reduce(spec.keep)
    source.note(
        f"Of {len(full):,} scenarios, {len(reduced)} are kept, each with the probability of those nearest to it."
    )
    if out_of_sample_count and out_of_sample is None:
        out_of_sample = _draw_left_out(full, reduced, out_of_sample_count, study.seed)
    return StudyScenarios(
        full_by_driver=full,
        reduced_by_driver=reduced,
        reduced_by_element=by_element(system, reduced),
        out_of_sample_by_element=None if out_of_sample is None else by_element(system, out_of_sample),
        shared_profiles=profiles,
    )
