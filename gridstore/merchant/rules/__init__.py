"""Day-ahead bids with linear decision rules, after Ding, Pinson, Hu and Song (2016)."""

from typing import TYPE_CHECKING

from gridstore import moved
from gridstore.merchant.rules.baselines import BidForecast, FilterControl, OptimalQuantile
from gridstore.merchant.rules.day_rules import Rules
from gridstore.merchant.rules.decision_rules import DecisionRules
from gridstore.merchant.rules.evaluation import bandwidth_sweep, risk_frontier, simulate
from gridstore.merchant.rules.outlook import price_scenarios

__all__ = [
    "BidForecast",
    "DecisionRules",
    "FilterControl",
    "OptimalQuantile",
    "Rules",
    "bandwidth_sweep",
    "price_scenarios",
    "risk_frontier",
    "simulate",
]

if not TYPE_CHECKING:
    __getattr__ = moved.attributes_of(__name__)
