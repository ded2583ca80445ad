"""A wind farm and a battery that face prices in place of a network."""

from importlib import import_module
from typing import Any

from gridstore.merchant.backtesting import backtest, compare, sweep
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Policy
from gridstore.merchant.prescient import Prescient
from gridstore.merchant.settlement import Forward, OnePrice, SinglePrice, TwoPrice

__all__ = [
    "Forward",
    "OnePrice",
    "Plant",
    "Policy",
    "Prescient",
    "SinglePrice",
    "TwoPrice",
    "backtest",
    "compare",
    "sweep",
]


def __getattr__(name: str) -> Any:
    for home in ("threshold", "reoptimise", "day_ahead", "rules", "contracts"):
        try:
            return getattr(import_module(f"{__name__}.{home}"), name)
        except (AttributeError, ModuleNotFoundError):
            continue
    raise AttributeError(name)
