"""A study's wind and solar: the plants in the net, and the power that is available to them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.net_type import pandapowerNet
from gridstore.network.elements import create_wind
from gridstore.network.renewables import find_sgens, prepare_to_follow, sgen_ratings_mw
from gridstore.study.file import StudyFile
from gridstore.study.records import Record, align_records, errors_in, read_forecast, read_record
from gridstore.study.schema import NEW_PLANT_KEYS, Plant, Solar, Wind
from gridstore.wind import PowerCurve

# Measured power, as shares of the rating. Outside this range it is refused, and a lower peak draws a warning.
MIN_POWER_SHARE, MAX_POWER_SHARE = -0.1, 1.1
MAX_SUNSHINE_SHARE = 1.5  # sunshine passes the 1,000 W/m² at which panels are rated
MIN_PEAK_SHARE = 0.05


@dataclass(frozen=True)
class Farm:
    """A wind or solar farm's data. `measured_mw` is the power series at the farm's rating, where there is one."""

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


def place_plant(net: pandapowerNet, spec: Plant) -> tuple[str, pd.Series]:
    """Add the plant, or prepare the net's own. Returns the column that the series sets, and each sgen's rating."""
    if spec.sgens is None:
        index = create_wind(net, **spec.model_dump(include={*NEW_PLANT_KEYS, "curtailment_cost_per_mwh"}))
        if isinstance(spec, Solar):
            net.sgen.loc[index, "type"] = "PV"
        return "max_p_mw", pd.Series({index: spec.max_p_mw})
    ratings_mw = sgen_ratings_mw(net, find_sgens(net, spec.sgens))
    return prepare_to_follow(net, ratings_mw, spec.curtailment_cost_per_mwh if spec.curtailable else None), ratings_mw


def _power_mw(power: Record, spec: Plant, rating_mw: float, name: str) -> Record:
    """The series at the plant's rating. Messages use the unit of the file."""
    assert spec.rated_power is not None  # the schema requires it with a power series
    lowest, highest = np.nanmin(power), np.nanmax(power)
    max_share = MAX_SUNSHINE_SHARE if isinstance(spec, Solar) else MAX_POWER_SHARE
    if highest > max_share * spec.rated_power or lowest < MIN_POWER_SHARE * spec.rated_power:
        advice = f" If {lowest:g} marks a missing value, give it as `missing`." if lowest < -spec.rated_power else ""
        raise InputError(f"{name} power runs from {lowest:g} to {highest:g}, far outside 0 to its rated_power.{advice}")
    peak_share = highest / spec.rated_power
    if peak_share < MIN_PEAK_SHARE:
        message = f"{name} power peaks at {100 * peak_share:.2g} % of its rated_power. Are both in the same unit?"
        warnings.warn(message, GridstoreWarning, stacklevel=2)
    return power * (rating_mw / spec.rated_power)


def _power_curve(spec: Wind, rating_mw: float, speed: Record | None, power_mw: Record | None) -> PowerCurve | None:
    """The curve that the study gives, or else one fitted to the measurements if there are both."""
    if spec.curve:
        curve = PowerCurve(spec.curve.speed_m_per_s, spec.curve.power, cut_out_m_per_s=spec.curve.cut_out_m_per_s)
        return curve.scaled(rating_mw)
    if isinstance(speed, pd.Series) and isinstance(power_mw, pd.Series):
        longer_step = max(series.index[1] - series.index[0] for series in (speed, power_mw))
        pairs = align_records({"speed": speed, "power": power_mw}, longer_step)
        assert pairs is not None
        return PowerCurve.fit(pairs.speed, pairs.power, rated_mw=rating_mw)
    return None


def read_farm(source: StudyFile, spec: Plant, rating_mw: float, name: str) -> Farm:
    speed = curve = power_mw = None
    if spec.power:
        power_mw = _power_mw(read_record(source, spec.power, f"{name} power"), spec, rating_mw, name)
    if isinstance(spec, Wind):
        speed = read_record(source, spec.speed, f"{name} speed") if spec.speed else None
        with errors_in(name):
            curve = _power_curve(spec, rating_mw, speed, power_mw)
    return Farm(rating_mw=rating_mw, speed=speed, curve=curve, measured_mw=power_mw)


def read_forecast_mw(source: StudyFile, spec: Plant, farm: Farm, name: str) -> Record | None:
    """The forecast of the farm's power, or else what its curve makes of the forecast of its speed."""
    power = read_forecast(source, spec.power, f"{name} power")
    if power is not None:
        return replace(farm, measured_mw=_power_mw(power, spec, farm.rating_mw, f"{name} forecast")).available_mw()
    speed = read_forecast(source, spec.speed, f"{name} speed") if isinstance(spec, Wind) else None
    if speed is None:
        return None
    with errors_in(f"{name} speed forecast"):
        if farm.curve is None:
            raise InputError("there is no curve to turn it into power. Give the forecast of `power` instead.")
        return replace(farm, speed=speed, measured_mw=None).available_mw()
