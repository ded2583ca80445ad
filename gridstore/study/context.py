"""The inputs that a study's steps share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from gridstore.aliases import Workers
from gridstore.network.profiles import Profiles
from gridstore.planning.inputs import Inputs, Options, read_inputs, read_setup
from gridstore.scenarios.sets import ScenarioSet
from gridstore.study.file import StudyFile
from gridstore.study.forecasts import Forecasts, read_forecasts
from gridstore.study.records import errors_in
from gridstore.study.scenario_sources import StudyScenarios, read_scenarios, sample_years
from gridstore.study.schema import Sizing
from gridstore.study.system import System
from gridstore.study.trading import Trading
from gridstore.study.year import Year, read_year


class ScenarioKeywords(Options):
    """The keywords that `run_opf` and all functions over scenarios take."""

    workers: Workers
    progress: bool | None
    checkpoint: Path | None


@dataclass
class Context:
    """A study's inputs, each made when first needed, and how to run on them."""

    source: StudyFile
    workers: Workers = None
    progress: bool | None = None
    checkpoint: Path | None = None

    @cached_property
    def system(self) -> System:
        return System(self.source)

    @cached_property
    def scenarios(self) -> StudyScenarios:
        return read_scenarios(self.system)

    @cached_property
    def scenario_inputs(self) -> Inputs:
        """The net and the reduced scenarios as checked arrays."""
        setup = read_setup(self.system.net, self.scenarios.shared_profiles, self.system.options)
        return read_inputs(setup, self.scenarios.reduced_by_element)

    @cached_property
    def year(self) -> Year:
        """The consecutive data that `[sizing]` asks for."""
        return read_year(self.system, self.sizing.start, self.sizing.hours)

    @cached_property
    def forecasts(self) -> Forecasts:
        return read_forecasts(self.system, self.year)

    @cached_property
    def sampled_years(self) -> tuple[ScenarioSet | None, ScenarioSet | None]:
        """The years of wind to size on, and others to try the plan on; None for those that are not asked for."""
        spec = self.sizing
        if spec.sampled_years is None:
            return None, None
        counts = [spec.sampled_years, spec.unseen] if spec.unseen else [spec.sampled_years]
        with errors_in("sizing"):
            sized_on, *unseen = sample_years(self.system, self.year.values.index, counts)
        return sized_on, next(iter(unseen), None)

    @property
    def currency(self) -> str | None:
        return self.source.study.currency

    @property
    def sizing(self) -> Sizing:
        spec = self.source.study.sizing
        assert spec is not None  # the schema requires the table of a step that is run
        return spec

    @cached_property
    def trading(self) -> Trading:
        return Trading(self.source)

    @cached_property
    def horizon_profiles(self) -> Profiles:
        """The profiles over `[time]`. With a wind model, its mean stands in for wind that has no record."""
        if self.source.study.scenarios.source == "model" and self.scenarios.shared_profiles:
            return self.scenarios.shared_profiles
        return self.system.profiles(self.system.times())

    @cached_property
    def long_profiles(self) -> Profiles:
        """The profiles from the start for the hours in `[rolling]`, or to the end of the data."""
        system = self.system
        hours = self.source.study.rolling.hours
        if hours is None and system.history is not None:
            end = system.history.index[-1] + system.step
            hours = max((end - system.start) / pd.Timedelta(hours=1), 0)
        return system.profiles(system.times(hours))

    def check_profiles(self, profiles: Profiles) -> str:
        """Check the net with these profiles as a solve would, and describe their time axis."""
        setup = read_setup(self.system.net, profiles, self.system.options)
        times = read_inputs(setup, None).first.times
        return f"{len(times):,} steps from {times[0]}"

    def checkpoint_of(self, step: str) -> Path | None:
        return None if self.checkpoint is None else self.checkpoint / step

    def scenario_keywords(self, step: str) -> ScenarioKeywords:
        return {
            "workers": self.workers,
            "progress": self.progress,
            "checkpoint": self.checkpoint_of(step),
            **self.system.options,
        }
