"""A study's merchant plant, its market and its policies."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant import (
    AffinePolicy,
    DayAhead,
    DecisionRules,
    DynamicProgramme,
    Forward,
    LookAhead,
    OnePrice,
    Plant,
    Policy,
    Reoptimise,
    SinglePrice,
    ThresholdPrice,
    TwoPrice,
)
from gridstore.merchant.market import read_market
from gridstore.merchant.settlement import Settlement
from gridstore.study.file import StudyFile
from gridstore.study.problems import Problems
from gridstore.study.records import align_records, errors_in, horizon_times, parse_start, read_record, step_length
from gridstore.study.schema import Market, PolicyName


class _PolicyKind(NamedTuple):
    """The settlements that a policy can trade under, how it is made, and whether that needs a history."""

    settlements: tuple[str, ...]
    make: Callable[[Trading], Policy]
    is_fitted: bool = True


_SINGLE_PRICE = ("single_price",)
_DAY_AHEAD = ("one_price", "two_price")
_FORWARD = ("forward",)
_POLICIES: dict[PolicyName, _PolicyKind] = {
    "threshold": _PolicyKind(_SINGLE_PRICE, lambda trading: ThresholdPrice.fit(trading.plant, trading.history)),
    "reoptimise": _PolicyKind(_SINGLE_PRICE, lambda trading: Reoptimise.fit(trading.plant, trading.history)),
    "day_ahead": _PolicyKind(_DAY_AHEAD, lambda _: DayAhead(), is_fitted=False),
    "balancing": _PolicyKind(_DAY_AHEAD, lambda _: DayAhead(optimise=False), is_fitted=False),
    "decision_rules": _PolicyKind(
        _DAY_AHEAD,
        lambda trading: DecisionRules.fit(trading.plant, trading.history, trading.settlement, count=30, memory_h=0),
    ),
    "dynamic_programme": _PolicyKind(
        _FORWARD, lambda trading: DynamicProgramme.fit(trading.plant, trading.history, lead_steps=trading.lead_steps)
    ),
    "affine": _PolicyKind(
        _FORWARD, lambda trading: AffinePolicy.fit(trading.plant, trading.history, lead_steps=trading.lead_steps)
    ),
    "look_ahead": _PolicyKind(
        _FORWARD, lambda trading: LookAhead.fit(trading.plant, trading.history, lead_steps=trading.lead_steps)
    ),
}


def market_frame(source: StudyFile, market: Market) -> pd.DataFrame:
    """Time × market column, over the span that all its files share."""
    records, problems = {}, Problems()
    for column, series in market:
        if series:
            with problems.collected():
                records[column] = read_record(source, series, f"merchant.market.{column}")
    problems.raise_any()
    frame = align_records(records, step_length(source))
    if frame is None:
        raise InputError("In merchant.market: at least one series must come from a file.")
    return frame


class Trading:
    """The plant of `[merchant]`, with its market split at the start.

    Attributes:
        plant: The wind farm, the battery and their grid connection.
        settlement: How the plant is paid.
        lead_steps: How far ahead a forward contract is sold.
        history: The market before the start, to fit policies on.
        market: The market from the start on, to score them on.
    """

    plant: Plant
    settlement: Settlement
    lead_steps: int
    history: pd.DataFrame
    market: pd.DataFrame

    def __init__(self, source: StudyFile) -> None:
        spec = source.study.merchant
        assert spec is not None
        frame = market_frame(source, spec.market)
        self._policy_names = spec.policies
        self.lead_steps = spec.lead_steps
        self.settlement = {
            "single_price": SinglePrice(),
            "one_price": OnePrice(),
            "two_price": TwoPrice(),
            "forward": Forward(spec.lead_steps),
        }[spec.settlement]
        with errors_in("merchant"):
            battery = spec.battery.to_battery()
            self.plant = Plant(
                wind_mw=spec.wind_mw, grid_mw=spec.grid_mw, battery=battery, grid_charging=spec.grid_charging
            )
            first, last = frame.index[0], frame.index[-1]
            start = first if spec.start is None else parse_start(spec.start, frame.index.tz)
            if not first <= start <= last:
                raise InputError(f"start is {start}, but the series run from {first} to {last}.")
            self.history = frame[frame.index < start]
            if spec.hours:
                self.market = frame.reindex(horizon_times(start, spec.hours, step_length(source)))
            else:
                self.market = frame[frame.index >= start]
            # Read here only for its checks, so that a mistake shows before any step is solved.
            read_market(self.market, spec.wind_mw, (self.settlement.surplus_column, self.settlement.shortage_column))
            self._check_policies(spec.settlement)
        source.note(
            f"The plant's policies are scored from {start:%Y-%m-%d} on, and know only what came before each decision."
        )

    def _check_policies(self, settlement: str) -> None:
        for name in self._policy_names:
            kind = _POLICIES[name]
            if settlement not in kind.settlements:
                raise InputError(f"The policy {name!r} needs the settlement {' or '.join(kind.settlements)}.")
            if kind.is_fitted and self.history.empty:
                raise InputError(f"The policy {name!r} is fitted on the data before `start`: set a later one.")

    def policies(self) -> dict[str, Policy]:
        """Each policy by its name, fitted on the history if it needs to be."""
        return {name: _POLICIES[name].make(self) for name in self._policy_names}
