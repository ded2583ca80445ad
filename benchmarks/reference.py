"""The reference days, and a timer, for the benchmarks."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import gridstore as gs

RATINGS = {"case14": (85, 80, 200), "case118": (850, 800, 2000)}


def reference_day(name: str, steps: int = 24) -> tuple[Any, dict[tuple[str, str], pd.DataFrame]]:
    import pandapower.networks as pn

    wind_mw, power_mw, energy_mwh = RATINGS[name]
    net = getattr(pn, name)()
    net.ext_grid["controllable"] = True
    wind = gs.create_wind(net, 5, wind_mw)
    gs.create_bes(net, 5, power_mw, energy_mwh, eta_charge=0.95, eta_discharge=0.95)
    hours = np.arange(steps)
    scale = 0.7 + 0.3 * np.sin(2 * np.pi * hours / 24 - 2)
    profiles = {
        ("load", c): pd.DataFrame(np.outer(scale, net.load[c]), columns=net.load.index) for c in ("p_mw", "q_mvar")
    }
    return net, profiles | {("sgen", "max_p_mw"): pd.DataFrame({wind: wind_mw * (0.5 + 0.3 * np.cos(hours / 4))})}


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median seconds of a call, and its last value."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = call()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), value


def wind_scenarios(name: str, count: int) -> gs.ScenarioSet:
    share = 0.5 + 0.45 * np.cos(np.arange(24)[:, None] / 4 + 2 * np.pi * np.arange(count) / count)
    return gs.ScenarioSet({("sgen", "max_p_mw", 0): pd.DataFrame(RATINGS[name][0] * share)})
