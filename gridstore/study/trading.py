"""A study's merchant plant, its market and its policies."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant import (
    AdaptiveDayAhead,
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
    ValueFunction,
    reoptimise,
)
from gridstore.merchant.real_time import value_function
from gridstore.merchant.settlement import Settlement
from gridstore.merchant.simulation import checked_market
from gridstore.study.file import StudyFile
from gridstore.study.problems import Problems
from gridstore.study.records import align_records, errors_in, horizon_times, parse_start, read_record, step_length
from gridstore.study.schema import Market, Merchant, PolicyName
from gridstore.timeseries.axis import HOUR, format_time


class _PolicyKind(NamedTuple):
    """The settlements that a policy can trade under, how it is made, and how much history that needs."""

    settlements: tuple[str, ...]
    make: Callable[[Trading], Policy]
    is_fitted: bool = True
    min_history_h: float = 0.0


def _adaptive_day_ahead(trading: Trading) -> Policy:
    return AdaptiveDayAhead() if trading.history.empty else AdaptiveDayAhead.fit(trading.plant, trading.history)


_SINGLE_PRICE = ("single_price",)
_DAY_AHEAD = ("one_price", "two_price")
_FORWARD = ("forward",)
_POLICIES: dict[PolicyName, _PolicyKind] = {
    "value_function": _PolicyKind(
        _SINGLE_PRICE,
        lambda trading: ValueFunction.fit(trading.plant, trading.history),
        min_history_h=value_function.MIN_HISTORY_H,
    ),
    "threshold": _PolicyKind(_SINGLE_PRICE, lambda trading: ThresholdPrice.fit(trading.plant, trading.history)),
    "reoptimise": _PolicyKind(
        _SINGLE_PRICE,
        lambda trading: Reoptimise.fit(trading.plant, trading.history),
        min_history_h=reoptimise.MIN_HISTORY_H,
    ),
    "adaptive_day_ahead": _PolicyKind(_DAY_AHEAD, _adaptive_day_ahead, is_fitted=False),
    "day_ahead": _PolicyKind(_DAY_AHEAD, lambda _: DayAhead(), is_fitted=False),
    "balancing": _PolicyKind(_DAY_AHEAD, lambda _: DayAhead(optimise=False), is_fitted=False),
    "decision_rules": _PolicyKind(
        _DAY_AHEAD,
        lambda trading: DecisionRules.fit(
            trading.plant, trading.history, trading.settlement, count=30, memory_h=0, band=0.4
        ),
    ),
    "dynamic_programme": _PolicyKind(_FORWARD, lambda trading: trading.fit_to_contracts(DynamicProgramme)),
    "affine": _PolicyKind(_FORWARD, lambda trading: trading.fit_to_contracts(AffinePolicy)),
    "look_ahead": _PolicyKind(_FORWARD, lambda trading: trading.fit_to_contracts(LookAhead)),
}
_DEFAULT_POLICIES: dict[str, list[PolicyName]] = {
    "single_price": ["value_function"],
    "one_price": ["adaptive_day_ahead"],
    "two_price": ["adaptive_day_ahead"],
    "forward": ["affine"],
}
_LEARN_FROM_FORECASTS = frozenset({"value_function", "reoptimise", "adaptive_day_ahead"})
_DISCOUNT_PER_6_H = 0.99
_PRICE_AT_NOTES = {
    "delivery": "A forward contract earns the price listed for its time of delivery, which is taken to be known when "
    'it is sold, {lead_h:g} h earlier. If the series lists prices by the time of sale, set price_at = "sale".',
    "sale": "A forward contract earns the price listed for its time of sale, {lead_h:g} h before its delivery. "
    'If the series lists prices by the time of delivery, as day-ahead prices are, set price_at = "delivery".',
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
        policy_names: The policies that the study names, or else the settlement's default.
        history: The market before the start and after any gap, to fit policies on.
        market: The market from the start on, to score them on.
    """

    plant: Plant
    settlement: Settlement
    policy_names: list[PolicyName]
    history: pd.DataFrame
    market: pd.DataFrame

    def __init__(self, source: StudyFile) -> None:
        spec = source.study.merchant
        assert spec is not None
        frame = market_frame(source, spec.market)
        self._step_h = step_length(source) / HOUR
        self._forward = Forward(spec.lead_steps, price_at=spec.price_at)
        self.policy_names = spec.policies or _DEFAULT_POLICIES[spec.settlement]
        self.settlement = {
            "single_price": SinglePrice(),
            "one_price": OnePrice(),
            "two_price": TwoPrice(),
            "forward": self._forward,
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
            self.history, self._last_gap = self._after_last_gap(frame[frame.index < start])
            if spec.hours:
                self.market = frame.reindex(horizon_times(start, spec.hours, step_length(source)))
            else:
                self.market = frame[frame.index >= start]
            # Read here only for its checks, so that a mistake shows before any step is solved.
            checked_market(self.plant, self.market, self.settlement)
            self._check_policies(spec.settlement)
        source.note(
            f"The plant's policies are scored from {start:%Y-%m-%d} on, and know only what came before each decision."
        )
        for note in self._assumptions(spec):
            source.note(note)

    @property
    def market_h(self) -> float:
        """How long the policies are scored for."""
        return len(self.market) * self._step_h

    def _after_last_gap(self, history: pd.DataFrame) -> tuple[pd.DataFrame, str]:
        """The unbroken record that a policy needs to learn how one step follows another, and the gap before it."""
        columns = {"wind_mw", "price", self.settlement.surplus_column, self.settlement.shortage_column}
        if _LEARN_FROM_FORECASTS.intersection(self.policy_names):
            columns |= {"wind_forecast_mw", "price_forecast"}
        is_missing = history[[column for column in history if column in columns]].isna()
        gaps = is_missing[is_missing.any(axis=1)]
        if gaps.empty:
            return history, ""
        time, column = gaps.index[-1], gaps.iloc[-1].idxmax()
        return history[history.index > time], f"the gap in {column} at {format_time(time)}"

    def _assumptions(self, spec: Merchant) -> Iterator[str]:
        yield f"The plant's battery charges {'from the grid too' if spec.grid_charging else 'from its own wind alone'}."
        if spec.settlement == "forward":
            yield _PRICE_AT_NOTES[spec.price_at].format(lead_h=spec.lead_steps * self._step_h)
            yield f"The policies discount later profit by {_DISCOUNT_PER_6_H} for every 6 h. No revenue is discounted."
        else:
            for key in sorted({"lead_steps", "price_at"} & spec.model_fields_set):
                yield f"The key `{key}` is for forward contracts, so it has no effect under {spec.settlement}."
        if spec.settlement in _DAY_AHEAD:
            yield "Bids are hourly, and close at noon on the day before. There is no intraday market."
        learns = any(_POLICIES[name].is_fitted or name in _LEARN_FROM_FORECASTS for name in self.policy_names)
        if self._last_gap and learns:
            yield (
                f"The policies are fitted only on the {len(self.history):,} steps after {self._last_gap}. "
                "The key `fill` closes short gaps."
            )
        if "adaptive_day_ahead" in self.policy_names and self.history.empty:
            yield "With no data to fit on, adaptive_day_ahead begins untaught and learns as it goes."
        if spec.settlement != "single_price" and spec.market.wind_forecast_mw is None:
            yield "The market has no wind_forecast_mw, so the plain bidder sells the mean of the recent wind."

    def _check_policies(self, settlement: str) -> None:
        history_h = len(self.history) * self._step_h
        for name in self.policy_names:
            kind = _POLICIES[name]
            if settlement not in kind.settlements:
                raise InputError(f"The policy {name!r} needs the settlement {' or '.join(kind.settlements)}.")
            if kind.is_fitted and (self.history.empty or round(history_h, 6) < kind.min_history_h):
                needed = f"at least {kind.min_history_h:g} h of data" if kind.min_history_h else "the data"
                since = f" since {self._last_gap}" if self._last_gap else ""
                remedy = ", or close the gap with `fill`" if self._last_gap else ""
                raise InputError(
                    f"The policy {name!r} is fitted on {needed} before `start`, but there are {history_h:g} h{since}. "
                    f"Set `start` to a later time{remedy}."
                )

    def fit_to_contracts(self, policy: type[DynamicProgramme | AffinePolicy | LookAhead]) -> Policy:
        forward = self._forward
        # The policies' own discount is for steps of 6 h. Per shorter step, it would make them sell off in haste.
        discount = _DISCOUNT_PER_6_H ** (self._step_h / 6)
        return policy.fit(
            self.plant, self.history, lead_steps=forward.lead_steps, price_at=forward.price_at, discount=discount
        )

    def policies(self) -> dict[str, Policy]:
        """Each policy by its name, fitted on the history if it needs to be."""
        return {name: _POLICIES[name].make(self) for name in self.policy_names}
