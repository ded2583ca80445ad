"""A wind farm and a battery that face prices in place of a network."""

from typing import TYPE_CHECKING

from gridstore import moved
from gridstore.merchant import rules
from gridstore.merchant.adaptive import AdaptiveDayAhead
from gridstore.merchant.bound import Bound
from gridstore.merchant.comparison import compare, sweep
from gridstore.merchant.contracts import AffinePolicy, DynamicProgramme, LookAhead
from gridstore.merchant.day_ahead import DayAhead
from gridstore.merchant.ledger import Backtest
from gridstore.merchant.market import Clock
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.prescient import Prescient
from gridstore.merchant.real_time import ValueFunction
from gridstore.merchant.reoptimise import Reoptimise
from gridstore.merchant.rules import BidForecast, DecisionRules, FilterControl, OptimalQuantile
from gridstore.merchant.settlement import Forward, OnePrice, Settlement, SinglePrice, TwoPrice
from gridstore.merchant.simulation import backtest
from gridstore.merchant.threshold import ThresholdPrice

__all__ = [
    "AdaptiveDayAhead",
    "AffinePolicy",
    "Backtest",
    "BidForecast",
    "Bound",
    "Clock",
    "DayAhead",
    "DecisionRules",
    "DynamicProgramme",
    "FilterControl",
    "Forward",
    "LookAhead",
    "Moment",
    "OnePrice",
    "OptimalQuantile",
    "Plant",
    "Policy",
    "Prescient",
    "Reoptimise",
    "Settlement",
    "SinglePrice",
    "ThresholdPrice",
    "TwoPrice",
    "ValueFunction",
    "backtest",
    "compare",
    "rules",
    "sweep",
]

if not TYPE_CHECKING:
    __getattr__ = moved.attributes_of(__name__)
