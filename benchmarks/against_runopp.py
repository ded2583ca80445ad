"""A whole run_opf call against pandapower's runopp once for each hour, which has no battery to schedule."""

from __future__ import annotations

import copy
import logging
from functools import partial
from typing import Any

import pandapower as pp
from reference import RATINGS, reference_day, timed

import gridstore as gs


def hour_by_hour(net: Any, profiles: dict[tuple[str, str], Any]) -> int:
    """Returns how many hours converged."""
    net, solved = copy.deepcopy(net), 0
    net.storage["in_service"] = False
    for hour in range(24):
        for (table, column), frame in profiles.items():
            net[table].loc[frame.columns, column] = frame.loc[hour]
        try:
            pp.runopp(net)
            solved += 1
        except pp.OPFNotConverged:
            continue
    return solved


def whole_call(net: Any, profiles: dict[tuple[str, str], Any]) -> float:
    result = gs.run_opf(net, profiles)
    dict(result)  # frames are made on demand, so ask for them all
    return result.cost


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name in RATINGS:
        day = reference_day(name)
        ours_s, cost = timed(partial(whole_call, *day), 5)
        theirs_s, solved = timed(partial(hour_by_hour, *day))
        print(
            f"{name}: run_opf {ours_s:.2f} s (cost {cost:,.2f}); runopp {theirs_s:.1f} s ({solved} of 24 hours solved)"
        )
        print(f"{name}: {theirs_s / ours_s:.1f} times faster")
