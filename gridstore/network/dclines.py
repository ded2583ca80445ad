"""Which way each DC line may send, how much, and what it loses.

As in pandapower's power flow, `p_mw` is what the sending end draws. It is negative if that is the to end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridstore.network.tables import Table
from gridstore.network.timeline import Timeline


class Losses(NamedTuple):
    """received = share · sent − fixed_mw, either way"""

    share: np.ndarray
    fixed_mw: np.ndarray

    @property
    def idle_mw(self) -> np.ndarray:
        """What each end draws where the two directions meet. Sending less would only shift the fixed loss about."""
        return np.asarray(self.fixed_mw / (1 + self.share))


def read_losses(dclines: Table) -> Losses:
    return Losses(1 - dclines.numbers("loss_percent", 0.0) / 100, dclines.numbers("loss_mw", 0.0))


def check_losses(dclines: Table) -> None:
    """A negative loss would be power from nothing."""
    out_of_service = ~dclines.flags("in_service", True)
    share, fixed_mw = read_losses(dclines)
    dclines.require("loss_percent", out_of_service | ((share > 0) & (share <= 1)), "at least 0 and below 100")
    dclines.require("loss_mw", out_of_service | (np.isfinite(fixed_mw) & (fixed_mw >= 0)), "a number from 0 up")


def is_reversed(dclines: Table) -> np.ndarray:
    """The one-way lines that send from their to end. Their limits are on what that end draws."""
    return (dclines.numbers("p_mw", 0.0) < 0) & (dclines.numbers("min_p_mw", 0.0) >= 0)


def end_limits_mw(timeline: Timeline, rows: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The lowest and highest (step × row) power that the "from" and the "to" end draw.

    An end has an upper limit if it may send, and a lower limit only in a step in which the other end may not.
    """
    dclines = timeline.tables["dcline"]
    low_mw, high_mw = _signed_limits_mw(timeline, rows)
    idle_mw = read_losses(dclines).idle_mw[rows]
    both_ways = (low_mw < -idle_mw) & (high_mw > idle_mw)
    backward = ~both_ways & (is_reversed(dclines)[rows] | (-low_mw > high_mw))
    forward = ~both_ways & ~backward

    def limits(sends_alone: np.ndarray, least_mw: np.ndarray, most_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lowest_mw = np.where(sends_alone, np.maximum(least_mw, 0), -np.inf)
        return lowest_mw, np.where(sends_alone | both_ways, most_mw, np.inf)

    return {"from": limits(forward, low_mw, high_mw), "to": limits(backward, -high_mw, -low_mw)}


def _signed_limits_mw(timeline: Timeline, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (step × row) range of `p_mw`."""
    low_mw = timeline.read("dcline", "min_p_mw", 0.0, rows)
    high_mw = timeline.read("dcline", "max_p_mw", np.inf, rows)
    valid = (low_mw <= high_mw) & (low_mw < np.inf) & (high_mw > -np.inf)
    timeline.require("dcline", "max_p_mw", rows, high_mw, valid, "at least min_p_mw, which is 0 if empty")
    reversed_line = is_reversed(timeline.tables["dcline"])[rows]
    rule = "at least 0, as a negative p_mw makes this a one-way line. Give it a negative min_p_mw in net.dcline too"
    timeline.require("dcline", "min_p_mw", rows, low_mw, ~reversed_line | (low_mw >= 0), rule)
    return np.where(reversed_line, -high_mw, low_mw), np.where(reversed_line, -low_mw, high_mw)
