"""A study's scenarios: from past days, from a wind model, or from a file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.scenarios.sets import ScenarioSet
from gridstore.study.records import at, together
from gridstore.study.system import System
from gridstore.wind import WindModel

ENOUGH_PAST = pd.Timedelta(days=60)


@dataclass(frozen=True)
class Futures:
    """`many` and `few` are keyed by driver, before and after reduction; `kept` and `unseen` by element."""

    many: ScenarioSet
    few: ScenarioSet
    kept: ScenarioSet
    unseen: ScenarioSet | None
    profiles: dict[Any, pd.DataFrame] | None


def _by_element(system: System, scenarios: ScenarioSet) -> ScenarioSet:
    series: dict[Any, pd.DataFrame] = {}
    for key in list(scenarios.keys()):
        if (driver := system.drivers.get(key)) is None:  # type: ignore[arg-type]
            series[key] = scenarios[key]
            continue
        frame = scenarios[key]
        for element, factor in driver.factors.items():
            if series.setdefault((driver.table, driver.column, element), scaled := frame * factor) is not scaled:
                raise InputError(
                    f"{key} sets {driver.column} of {driver.table} {element}, which another series sets too."
                )
    return ScenarioSet(series, scenarios.probabilities)


def _past_days(system: System) -> ScenarioSet:
    if system.history is None:
        raise InputError("Scenarios from history need a series that comes from a file.")
    days = ScenarioSet.from_days(dict(system.history.items()))
    if system.source.study.time.start or system.source.study.time.hours:
        system.source.note(
            "Scenarios from history are whole days of all the data, whatever start and hours [time] has."
        )
    labels = days.probabilities.index
    system.source.note(f"The scenarios are the {len(days):,} whole days from {labels[0]} to {labels[-1]}.")
    return days


def _modelled(system: System, counts: list[int]) -> list[ScenarioSet]:
    """A sample of each size, from seeds that follow the study's."""
    farms, times, source = system.farms, system.times(), system.source
    by_speed = all(farm.curve is not None for farm in farms.values())
    record = together(
        {name: f.speed if by_speed else system.drivers[name].record for name, f in farms.items()}, system.step
    )
    if record is None or len(record.columns) != len(farms):
        raise InputError("Scenarios from a model need a [[wind]] farm whose series comes from a file.")
    past = record[record.index < times[0]]
    enough = len(past) and past.index[-1] - past.index[0] >= ENOUGH_PAST
    ratings = None if by_speed else {name: farm.rating_mw for name, farm in farms.items()}
    model = WindModel.fit(past if enough else record, rated_mw=ratings)
    recent = past[past.index >= times[0] - pd.Timedelta(days=2)].notna().any().all()
    source.note(
        f"The scenarios are {counts[0]:,} wind paths from {times[0]:%Y-%m-%d %H:%M} (seed {source.study.seed}), "
        f"from an ARMA model of {'the record until then' if enough else 'the whole record'}; they "
        f"{'carry on from the latest measurements' if recent else 'follow the climate of that date'}."
    )
    samples = [
        model.sample(times[0], steps=len(times), count=count, seed=seed, observed=past if recent else None)
        for seed, count in enumerate(counts, source.study.seed)
    ]
    if not by_speed:
        return samples
    return [ScenarioSet({name: farm.curve(paths[name]) for name, farm in farms.items()}) for paths in samples]  # type: ignore[misc]


def make_futures(system: System) -> Futures:
    source, study = system.source, system.source.study
    spec, unseen_count = study.scenarios, study.sizing.unseen if study.sizing and "sizing" in study.run else 0
    unseen, profiles = None, None
    with at("scenarios"):
        if spec.source == "model":
            many, *fresh = _modelled(system, [spec.count, unseen_count] if unseen_count else [spec.count])
            unseen, mean = next(iter(fresh), None), many.mean()
            profiles = system.profiles(system.times(), {name: mean[name]["mean"] for name in system.farms})
        elif spec.file is not None:
            many = ScenarioSet.load(source.locate(spec.file))
            profiles = system.profiles(system.times()) if system.drivers else None
        else:
            many = _past_days(system)
        few = many.reduce(spec.keep)
    source.note(f"Of {len(many):,} scenarios, {len(few)} are kept, each with the probability of those nearest to it.")
    others = many.probabilities.drop(few.probabilities.index).loc[lambda weights: weights > 0]
    if unseen_count and unseen is None and len(others):
        rng = np.random.default_rng(study.seed)
        unseen = many.select(others.index[np.sort(rng.permutation(len(others))[:unseen_count])])
    return Futures(many, few, _by_element(system, few), unseen and _by_element(system, unseen), profiles)
