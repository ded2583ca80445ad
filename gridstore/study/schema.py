"""The study file's format."""

from __future__ import annotations

from dataclasses import MISSING, fields
from typing import TYPE_CHECKING, Annotated, Literal, Self, get_type_hints

from pydantic import BeforeValidator, Field, create_model, model_validator

from gridstore import limits
from gridstore.storage.battery import Battery
from gridstore.study.series_schema import (
    ActualSeries,
    Amount,
    Count,
    Indices,
    Number,
    Positive,
    Series,
    Table,
    Time,
    Zone,
)

FORMAT_VERSION = 1


PolicyName = Literal[
    "value_function",
    "threshold",
    "reoptimise",
    "adaptive_day_ahead",
    "day_ahead",
    "balancing",
    "decision_rules",
    "dynamic_programme",
    "affine",
    "look_ahead",
]
# Each step has a file in steps/. Its own keys, if it has any, are in the table of `Study` that bears its name.
StepName = Literal["opf", "scenarios", "two_stage", "sizing", "sweep", "rolling", "merchant"]
STEPS_WITHOUT_NETWORK = ("merchant",)
NEW_PLANT_KEYS = ("bus", "max_p_mw", "name", "sn_mva", "min_q_mvar", "max_q_mvar")


class Load(ActualSeries):
    peak_percent: Positive = 100.0


class Price(ActualSeries):
    ext_grid: int | Indices | None = None


class Profile(ActualSeries):
    table: str
    quantity: str
    elements: Indices


class Cost(Table):
    """The cost in an hour of each of these elements, at a power of P MW: per_h + per_mwh · P + per_mw2_h · P²."""

    table: Literal["ext_grid", "gen", "sgen", "load", "storage", "dcline"]
    elements: Indices | None = None
    per_mwh: Number
    per_mw2_h: Amount = 0.0
    per_h: Number = 0.0


class Curve(Table):
    speed_m_per_s: list[Amount]
    power: list[Amount]
    cut_out_m_per_s: Positive | None = None


class Plant(Table):
    """A new plant, with the arguments of `create_wind`, or else some of the net's own, as for `follow_series`."""

    bus: int | None = None
    max_p_mw: Positive | None = None
    name: str | None = None
    sn_mva: Positive | None = None
    min_q_mvar: Number | None = None
    max_q_mvar: Number | None = None
    sgens: str | Indices | None = None
    curtailable: bool = True
    curtailment_cost_per_mwh: Amount = 0.0
    power: ActualSeries | None = None
    rated_power: Positive | None = None

    @model_validator(mode="after")
    def _is_new_or_in_the_net(self) -> Self:
        if self.sgens is None and (self.bus is None or self.max_p_mw is None):
            raise ValueError("give `bus` and `max_p_mw` for a new plant, or `sgens` for plants that the net has.")
        for key in NEW_PLANT_KEYS:
            if self.sgens is not None and getattr(self, key) is not None:
                raise ValueError(f"`{key}` describes a new plant, so it cannot go with `sgens`.")
        if not self.curtailable and (self.sgens is None or self.curtailment_cost_per_mwh):
            raise ValueError("curtailable = false needs `sgens`, and no `curtailment_cost_per_mwh`.")
        return self


class Solar(Plant):
    power: ActualSeries
    rated_power: Positive


class Wind(Plant):
    speed: ActualSeries | None = None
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
    free_angle: Indices | None = None
    power_flow_options: dict[str, bool | int | float | str] = Field(default_factory=dict)
    min_vm_pu: Positive | None = None
    max_vm_pu: Positive | None = None
    max_loading_percent: Positive | None = None

    @model_validator(mode="after")
    def _band_is_not_empty(self) -> Self:
        if self.min_vm_pu and self.max_vm_pu and self.min_vm_pu >= self.max_vm_pu:
            raise ValueError("`min_vm_pu` must be below `max_vm_pu`.")
        return self


class SimBench(Table):
    """The keywords of `use_simbench_year`."""

    curtailable: bool = True
    curtailment_cost_per_mwh: Amount = 0.0
    batteries: bool = True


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
    price_at: Literal["delivery", "sale"] = "delivery"
    policies: Annotated[list[PolicyName], Field(min_length=1)] | None = None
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
    simbench: SimBench | None = None
    load: Load | None = None
    price: Price | None = None
    profile: list[Profile] = Field(default_factory=list)
    cost: list[Cost] = Field(default_factory=list)
    wind: list[Wind] = Field(default_factory=list)
    solar: list[Solar] = Field(default_factory=list)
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
    def _loads_follow_one_source(self) -> Self:
        if self.simbench and self.load:
            raise ValueError("[simbench] gives each load its own series, so it cannot go with [load]. Keep one.")
        return self

    @model_validator(mode="after")
    def _solver_suits_the_formulation(self) -> Self:
        uses_network = any(step not in STEPS_WITHOUT_NETWORK for step in self.run)
        solves_ac = uses_network and self.network is not None and self.network.formulation == "ac"
        if solves_ac and self.solver.name == "highs":
            raise ValueError('the solver "highs" needs formulation = "dc" in [network].')
        return self
