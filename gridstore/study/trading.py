"""A study's merchant plant, its market and its policies."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd

from gridstore import merchant
from gridstore.errors import InputError
from gridstore.merchant.market import read_market
from gridstore.storage import Battery
from gridstore.study.file import StudyFile
from gridstore.study.records import at, moment, read_record, span, step_of, together

_DAY_AHEAD = ("one_price", "two_price")
# name → (the settlements that it can trade under, how it is made from the plant, the history and the settlement)
_POLICIES: dict[str, tuple[tuple[str, ...], Callable[[Any, Any, Any], Any]]] = {
    "threshold": (("single_price",), lambda plant, past, _: merchant.ThresholdPrice.fit(plant, past)),
    "reoptimise": (("single_price",), lambda plant, past, _: merchant.Reoptimise.fit(plant, past)),
    "day_ahead": (_DAY_AHEAD, lambda *_: merchant.DayAhead()),
    "balancing": (_DAY_AHEAD, lambda *_: merchant.DayAhead(optimise=False)),
    "decision_rules": (
        _DAY_AHEAD,
        lambda plant, past, way: merchant.DecisionRules.fit(plant, past, way, count=30, memory_h=0),
    ),
    "dynamic_programme": (
        ("forward",),
        lambda plant, past, way: merchant.DynamicProgramme.fit(plant, past, lead_steps=way.lead_steps),
    ),
    "affine": (
        ("forward",),
        lambda plant, past, way: merchant.AffinePolicy.fit(plant, past, lead_steps=way.lead_steps),
    ),
    "look_ahead": (
        ("forward",),
        lambda plant, past, way: merchant.LookAhead.fit(plant, past, lead_steps=way.lead_steps),
    ),
}
_UNFITTED = ("day_ahead", "balancing")


def market_frame(source: StudyFile) -> pd.DataFrame:
    assert source.study.merchant is not None
    records = {
        name: read_record(source, spec, f"merchant.market.{name}")
        for name, spec in source.study.merchant.market
        if spec
    }
    frame = together(records, step_of(source))
    if frame is None:
        raise InputError("In merchant.market: at least one series must come from a file.")
    return frame


class Trading:
    """`history` is what lies before the start, for fitting, and `market` what the policies are scored on."""

    def __init__(self, source: StudyFile) -> None:
        spec = source.study.merchant
        assert spec is not None
        self._names, frame = spec.policies, market_frame(source)
        self.settlement = {
            "single_price": merchant.SinglePrice(),
            "one_price": merchant.OnePrice(),
            "two_price": merchant.TwoPrice(),
            "forward": merchant.Forward(spec.lead_steps),
        }[spec.settlement]
        with at("merchant"):
            battery = Battery(**spec.battery.model_dump())
            self.plant = merchant.Plant(
                wind_mw=spec.wind_mw, grid_mw=spec.grid_mw, battery=battery, grid_charging=spec.grid_charging
            )
            start = frame.index[0] if spec.start is None else moment(spec.start, frame.index.tz)
            if not frame.index[0] <= start <= frame.index[-1]:
                raise InputError(f"start is {start}, but the series run from {frame.index[0]} to {frame.index[-1]}.")
            self.history, self.market = frame[frame.index < start], frame[frame.index >= start]
            if spec.hours:
                self.market = frame.reindex(span(start, spec.hours, step_of(source)))
            read_market(self.market, spec.wind_mw, (self.settlement.surplus_column, self.settlement.shortage_column))
            for name in self._names:
                if spec.settlement not in _POLICIES[name][0]:
                    raise InputError(f"The policy {name!r} needs the settlement {' or '.join(_POLICIES[name][0])}.")
                if name not in _UNFITTED and self.history.empty:
                    raise InputError(f"The policy {name!r} is fitted on the data before `start`: set a later one.")
        source.note(
            f"The plant's policies are scored from {start:%Y-%m-%d} on, and know only what came before each decision."
        )

    def policies(self) -> dict[str, Any]:
        return {name: _POLICIES[name][1](self.plant, self.history, self.settlement) for name in self._names}
