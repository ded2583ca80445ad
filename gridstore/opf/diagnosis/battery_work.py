"""What each battery does at the point of least violation, and which of its limits keep it from doing more."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from gridstore.opf.components import values
from gridstore.opf.diagnosis.limit import Element
from gridstore.opf.diagnosis.search import Findings
from gridstore.opf.operation import Operation

REACHED_SHARE = 1e-3  # of the battery's size; anything closer to a limit is at it


class BatteryWork:
    """One battery in one scenario. The arrays are by step.

    Attributes:
        prices: Under "p" and "q", the prices at its node.
        powers: Under "p" and "q", what it draws.
        gains: Under "p" and "q", by how much that lessens the penalty.
    """

    def __init__(self, operation: Operation, at: int, prices: Mapping[str, np.ndarray]) -> None:
        self.store = store = operation.case.stores[at]
        self.element = Element.of(operation.case.grid.tables["storage"], store.row)
        block, column = operation.stores[at], len(operation.case.units.row) + at
        self.is_being_sized = block.component("level_limit") is not None
        self.prices = {power: by_node[:, store.node] for power, by_node in prices.items()}
        self.powers = {power: values(operation.variables.power[power][:, column]) for power in prices}
        self.gains = {power: -float(self.prices[power] @ self.powers[power]) for power in prices}
        self._near_mw = REACHED_SHARE * store.size_mw

        e_mwh = np.array([block.e_mwh[t].value for t in block.steps])
        near_mwh = self._near_mw * float(operation.case.step_h.min())
        self._is_full = e_mwh > store.limits.max_e_mwh - near_mwh
        self._is_empty = e_mwh < store.limits.min_e_mwh + near_mwh

    def would_move(self, sign: int, least_price: float) -> np.ndarray:
        """The steps in which drawing more (`sign` 1) or less (−1) would help, and its limits on P allow that."""
        limit_mw = self.store.limits.max_p_mw if sign > 0 else self.store.limits.min_p_mw
        has_room = sign * (limit_mw - self.powers["p"]) > self._near_mw
        return np.asarray(has_room & (-sign * self.prices["p"] > least_price))

    def would_end(self, sign: int, least_price: float) -> bool:
        """Whether it could help by ending higher (`sign` 1) or lower (−1). No later level may be in the way."""
        is_blocked = self._is_full if sign > 0 else self._is_empty
        is_blocked_later = np.logical_or.accumulate(is_blocked[::-1])[::-1]
        return bool((self.would_move(sign, least_price) & ~is_blocked_later).any())

    def reached_columns(self, helpful: Collection[str]) -> list[str]:
        """The columns to widen for more of the `helpful` powers. A limit of 0 is a rule, and no matter of size."""
        battery, limits = self.store.battery, self.store.limits
        sn_mva = battery.sn_mva or np.inf
        p_mw, q_mvar = self.powers["p"], self.powers.get("q", np.zeros(1))

        def is_at(power: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
            return np.asarray((limit > 0) & (power > limit - self._near_mw))

        def is_at_rating(power_mw: np.ndarray, step_limit_mw: np.ndarray, rating_mw: float) -> bool:
            # The limits of the steps are cut down to sn_mva.
            is_its_own = (step_limit_mw < sn_mva) | (rating_mw <= sn_mva)
            return bool((is_at(power_mw, step_limit_mw) & is_its_own).any())

        reached = {}
        if "p" in helpful:
            reached["max_p_mw"] = is_at_rating(p_mw, limits.max_p_mw, battery.max_p_mw)
            reached["min_p_mw"] = is_at_rating(-p_mw, -limits.min_p_mw, battery.max_discharge_mw)
            # The starting level is a share of the capacity, and grows with it.
            reached["max_e_mwh"] = bool(self._is_full.any() or (self._is_empty.any() and battery.soc_percent))
        if "q" in helpful:
            min_q_mvar, max_q_mvar = battery.q_range_mvar
            reached["max_q_mvar"] = bool(is_at(q_mvar, max_q_mvar).any())
            reached["min_q_mvar"] = bool(is_at(-q_mvar, -min_q_mvar).any())
        reached["sn_mva"] = bool(is_at(np.hypot(p_mw, q_mvar if "q" in helpful else 0.0), sn_mva).any())
        return [column for column, is_reached in reached.items() if is_reached]


def battery_work(findings: Findings) -> Iterator[BatteryWork]:
    for scenario, operation in findings.operations.items():
        for at in range(len(operation.case.stores)):
            yield BatteryWork(operation, at, findings.prices[scenario])
