"""Telling a branch's rating from a figure that only stands in its place."""

from __future__ import annotations

import numpy as np

from gridstore.network.tables import Table


def has_stand_in_rating(branches: Table, net_sn_mva: float) -> np.ndarray:
    """By row, whether `sn_mva` is only the base of the branch's per-unit values, and says nothing of what it can carry.

    A transformer and an impedance must have an `sn_mva`. Where a file gives no rating, as with MATPOWER's rateA = 0,
    it is the net's own base and has no `max_loading_percent`. A transformer from such a file is known by its
    `branch_limit`, as any other may well be rated at just that power.
    """
    if branches.name not in ("trafo", "impedance"):
        return np.zeros(len(branches), dtype=bool)
    is_base = (branches.numbers("sn_mva") == net_sn_mva) & ~(branches.numbers("max_loading_percent") > 0)
    if branches.name == "impedance":
        return np.asarray(is_base)
    limits_mva = [isinstance(kind, str) and kind == "mva" for kind in branches.objects("branch_limit")]
    return np.asarray(is_base & np.array(limits_mva, dtype=bool))
