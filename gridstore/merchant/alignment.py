"""In which row a frame lists a forward contract's price, and whether the prices bear that out."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from gridstore.errors import GridstoreWarning, warn_caller
from gridstore.merchant.market import Market
from gridstore.timeseries.axis import format_time

PriceAt = Literal["sale", "delivery"]
PRICE_TOLERANCE = 1e-9  # as a share of the largest price, since means over steps are rounded
EVIDENT_DEVIATIONS = 3.0  # how far beyond chance a count must be, in standard deviations
_MEANINGS = {
    "sale": "each row's price is for a contract that is sold in that row, and delivered {lead_steps} step(s) later",
    "delivery": "each row's price is for delivery in that row, as day-ahead prices are",
}


def warn_if_misaligned(market: Market, lead_steps: int, price_at: PriceAt) -> None:
    """Warn if the prices evidently follow the other convention.

    A contract's price belongs between the down and the up price of its delivery. Outside them, selling or buying
    it earns money with no power at all.
    """
    if len(market.clock) <= lead_steps:
        return
    price = market["price"]
    contract_prices = {"sale": price[:-lead_steps], "delivery": price[lead_steps:]}
    other: PriceAt = "delivery" if price_at == "sale" else "sale"
    stated_gaps = _gaps(market, contract_prices[price_at])
    other_gaps = _gaps(market, contract_prices[other])
    if not _evidently_larger(stated_gaps, other_gaps):
        return
    first_time = market.clock.times[lead_steps + int(np.argmax(stated_gaps > 0))]
    message = (
        f"The column 'price' looks misaligned by {lead_steps} step(s). With price_at={price_at!r}, a contract's price "
        f"is outside the down_price and up_price of its delivery at {np.count_nonzero(stated_gaps)} of "
        f"{len(stated_gaps)} steps, first at {format_time(first_time)}, so that even a plant with no wind and no "
        f"battery could earn money. With price_at={other!r} it is outside at {np.count_nonzero(other_gaps)}. "
        f"If {_MEANINGS[other].format(lead_steps=lead_steps)}, give price_at={other!r} to `fit` and `Forward`, "
        "or under [merchant] in a study file."
    )
    warn_caller(GridstoreWarning(message))


def _gaps(market: Market, contract_prices: np.ndarray) -> np.ndarray:
    """How far the prices of contracts for the market's last steps are outside those steps' down and up prices."""
    deliveries = slice(-len(contract_prices), None)
    above = contract_prices - market["up_price"][deliveries]
    below = market["down_price"][deliveries] - contract_prices
    gaps = np.maximum(above, below)
    return np.where(gaps > PRICE_TOLERANCE * np.abs(market["price"]).max(), gaps, 0.0)


def _evidently_larger(gaps: np.ndarray, other_gaps: np.ndarray) -> bool:
    """Whether only `gaps` has any, or a sign test finds it the larger more often than chance allows."""
    if not other_gaps.any():
        return bool(gaps.any())
    larger, smaller = np.count_nonzero(gaps > other_gaps), np.count_nonzero(gaps < other_gaps)
    return bool(larger - smaller > EVIDENT_DEVIATIONS * math.sqrt(larger + smaller))
