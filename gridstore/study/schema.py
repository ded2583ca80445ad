"""The study file's format."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from dataclasses import MISSING, fields
from typing import TYPE_CHECKING, Annotated, Literal, Self, get_type_hints

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, create_model, model_validator

from gridstore import limits
from gridstore.errors import suggestion
from gridstore.storage.battery import Battery

FORMAT_VERSION = 1


def known_zone(name: str) -> str:
    """The name, if it is a zone such as "Europe/Berlin" or a fixed offset such as "UTC+10:00"."""
    if re.fullmatch(r"UTC[+-](0\d|1[0-4]):[0-5]\d", name):
        return name
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone.{suggestion(name, zoneinfo.available_timezones())}") from None
    return name


def _written_time(given: object) -> str:
    # Pydantic would take a bare year for seconds since 1970.
    if not isinstance(given, datetime.date | str):
        raise ValueError(f"write a time like 2025-06-01 or 2025-06-01T12:00:00, not {given}.")
    return given if isinstance(given, str) else given.isoformat()


Zone = Annotated[str, AfterValidator(known_zone)]
Number = Annotated[float, Field(allow_inf_nan=False)]
Amount = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(ge=1, le=limits.SCENARIOS)]
Time = Annotated[str, BeforeValidator(_written_time)]
PolicyName = Literal[
    "threshold", "reoptimise", "day_ahead", "balancing", "decision_rules", "dynamic_programme", "affine", "look_ahead"
]
# Each step has a file in steps/. Its own keys, if it has any, are in the table of `Study` that bears its name.
StepName = Literal["opf", "scenarios", "two_stage", "sizing", "sweep", "rolling", "merchant"]
STEPS_WITHOUT_NETWORK = ("merchant",)


class Table(BaseModel):
    """A table of the file. Messages quote the names of its subclasses, and list their keys in this order."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: object) -> object:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                hint = suggestion(key, cls.model_fields) or f" The keys here are: {', '.join(cls.model_fields)}."
                raise ValueError(f"there is no key {key!r}.{hint}")
        return given


class Reading(Table):
    """The keywords of `read_timeseries`."""

    tz: Zone | None = None
    select: str | dict[str, str | int] | None = None
    dayfirst: bool | None = None
    stamps: Literal["start", "end"] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    start: Time | None = None
    step: str | None = None
    fill: Literal["interpolate", "previous", "zero"] | None = None


class Series(Reading):
    """A column of a file, or numbers that share each day equally."""

    file: str | None = None
    column: str | None = None
    daily: Annotated[list[Number], Field(min_length=1)] | None = None
    multiply: Number = 1.0
    move_to_year: Annotated[int, Field(ge=1900, le=2200)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.daily is None):
            raise ValueError("give either `file` or `daily`.")
        file_keys = self.model_fields_set & {*Reading.model_fields, "column", "move_to_year"}
        if self.daily and file_keys:
            raise ValueError(f"{min(file_keys)} applies to a `file`, not to `daily`.")
        return self


class ActualSeries(Series):
    """What happened, and perhaps what had been forecast."""

    forecast: Series | None = None

    @model_validator(mode="before")
    @classmethod
    def _forecast_from_the_same_file(cls, given: object) -> object:
        """A forecast without a source of its own is read like the series, from another column."""
        if not (isinstance(given, dict) and isinstance(given.get("forecast"), dict)):
            return given
        if given["forecast"].keys() & {"file", "daily"}:
            return given
        shared = {key: value for key, value in given.items() if key in Series.model_fields and key != "column"}
        return given | {"forecast": shared | given["forecast"]}


class Load(ActualSeries):
    peak_percent: Positive = 100.0


class Price(ActualSeries):
    ext_grid: int | None = None


class Profile(ActualSeries):
    table: str
    quantity: str
    elements: Annotated[list[int], Field(min_length=1)]


class Curve(Table):
    speed_m_per_s: list[Amount]
    power: list[Amount]
    cut_out_m_per_s: Positive | None = None


class Wind(Table):
    """The arguments of `create_wind`, and the data that gives the available power."""

    bus: int
    max_p_mw: Positive
    name: str | None = None
    curtailment_cost_per_mwh: Amount = 0.0
    sn_mva: Positive | None = None
    min_q_mvar: Number | None = None
    max_q_mvar: Number | None = None
    speed: ActualSeries | None = None
    power: ActualSeries | None = None
    rated_power: Positive | None = None
    curve: Curve | None = None

    @model_validator(mode="after")
    def _enough_data(self) -> Self:
        if (self.power is None) == (self.curve is None) or (self.curve and not self.speed):
            raise ValueError("give `power`, or `speed` with a `curve`, or `speed` with the `power` to fit a curve to.")
        if (self.power is None) != (self.rated_power is None):
            raise ValueError("`power` and `rated_power`, the value in that series at full output, go together.")
        return self


if TYPE_CHECKING:
    # A type checker cannot follow fields that are copied at run time. `to_battery` gives them with their types.
    _BatteryFields = Table
else:
    _BATTERY_TYPES = get_type_hints(Battery)
    _BATTERY_KEYS = {
        field.name: (_BATTERY_TYPES[field.name], ... if field.default is MISSING else field.default)
        for field in fields(Battery)
    }
    _BatteryFields = create_model("_BatteryFields", __base__=Table, **_BATTERY_KEYS)


class BatteryTable(_BatteryFields):
    """The fields of `Battery`, with its types and defaults."""

    def to_battery(self) -> Battery:
        return Battery(**self.model_dump(include=set(BatteryTable.model_fields)))


class SitedBattery(BatteryTable):
    """The arguments of `create_bes`."""

    bus: int
    name: str | None = None
    # TOML has no word for None.
    soc_percent: Annotated[float | None, BeforeValidator(lambda given: None if given == "free" else given)] = 50.0


class Network(Table):
    file: str
    formulation: Literal["ac", "dc"] = "ac"
    branch_limit: Literal["current", "mva"] | None = None
    shed_cost_per_mwh: Amount | None = None
    free_slack_voltage: bool = False


class Horizon(Table):
    start: Time | None = None
    hours: Positive | None = None
    step_minutes: Annotated[int, Field(ge=1, le=1440)] = 60


class Solver(Table):
    name: Literal["ipopt", "cyipopt", "highs"] = "ipopt"
    options: dict[str, str | int | float] = Field(default_factory=dict)


class Scenarios(Table):
    source: Literal["history", "model", "file"] = "history"
    file: str | None = None
    count: Count = 10_000
    keep: Count = 10

    @model_validator(mode="after")
    def _file_goes_with_its_source(self) -> Self:
        if (self.source == "file") != (self.file is not None):
            raise ValueError('`file` and source = "file" go together.')
        return self


class Risk(Table):
    cvar_weight: Annotated[float, Field(ge=0, le=1)] = 0.0
    cvar_alpha: Annotated[float, Field(ge=0, lt=1)] = 0.95


class Sizing(Risk):
    cost_per_mw_year: Amount
    cost_per_mwh_year: Amount
    budget_per_year: Amount | None = None
    min_duration_h: Amount | None = None
    max_duration_h: Amount | None = None
    method: Literal["auto", "single", "decomposed"] = "auto"
    unseen: Annotated[int, Field(ge=0, le=limits.SCENARIOS)] = 0
    on: Literal["scenarios", "year"] = "scenarios"
    start: Time | None = None
    hours: Positive | None = None
    sampled_years: Count | None = None
    without_foresight: bool = True

    @model_validator(mode="after")
    def _keys_suit_what_it_sizes_on(self) -> Self:
        for key in ("start", "hours", "sampled_years"):
            if self.on != "year" and getattr(self, key) is not None:
                raise ValueError(f'`{key}` needs on = "year".')
        for key in ("unseen", "cvar_weight"):
            if self.on == "year" and self.sampled_years is None and getattr(self, key):
                raise ValueError(f"`{key}` needs several scenarios, and the data is one. Give `sampled_years` too.")
        return self


class Sweep(Table):
    penetration_percent: Annotated[list[Amount], Field(min_length=1)] = Field(default=[20, 25, 30, 35, 40, 45, 50])


class Rolling(Table):
    hours: Positive | None = None
    window_h: Positive = 24.0
    lookahead_h: Amount = 0.0


class Market(Table):
    wind_mw: Series
    price: Series
    wind_forecast_mw: Series | None = None
    price_forecast: Series | None = None
    imbalance_price: Series | None = None
    up_price: Series | None = None
    down_price: Series | None = None


class Merchant(Table):
    wind_mw: Positive
    grid_mw: Positive
    grid_charging: bool = False
    settlement: Literal["single_price", "one_price", "two_price", "forward"] = "single_price"
    lead_steps: Annotated[int, Field(ge=1)] = 4
    policies: Annotated[list[PolicyName], Field(min_length=1)]
    start: Time | None = None
    hours: Positive | None = None
    battery: BatteryTable
    market: Market


class Study(Table):
    """The whole file."""

    format_version: int
    title: str | None = None
    run: Annotated[list[StepName], Field(min_length=1)]
    seed: Annotated[int, Field(ge=0)] = 0
    timezone: Zone | None = None
    currency: Annotated[str, Field(min_length=1, max_length=12)] | None = None
    network: Network | None = None
    time: Horizon = Horizon()
    solver: Solver = Solver()
    load: Load | None = None
    price: Price | None = None
    profile: list[Profile] = Field(default_factory=list)
    wind: list[Wind] = Field(default_factory=list)
    battery: list[SitedBattery] = Field(default_factory=list)
    scenarios: Scenarios = Scenarios()
    two_stage: Risk = Risk()
    sizing: Sizing | None = None
    sweep: Sweep = Sweep()
    rolling: Rolling = Rolling()
    merchant: Merchant | None = None

    @model_validator(mode="after")
    def _steps_have_their_tables(self) -> Self:
        for step in self.run:
            needed = [step] if step in STEPS_WITHOUT_NETWORK else ["network", step]
            for table in needed:
                # A table is None if it is left out although it has a required key.
                if table in Study.model_fields and getattr(self, table) is None:
                    raise ValueError(f"running {step!r} needs a [{table}] table.")
        return self

    @model_validator(mode="after")
    def _solver_suits_the_formulation(self) -> Self:
        uses_network = any(step not in STEPS_WITHOUT_NETWORK for step in self.run)
        solves_ac = uses_network and self.network is not None and self.network.formulation == "ac"
        if solves_ac and self.solver.name == "highs":
            raise ValueError('the solver "highs" needs formulation = "dc" in [network].')
        return self
