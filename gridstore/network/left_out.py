"""Warnings of what a net states, and the model leaves out as pandapower's OPF does."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gridstore.errors import GridstoreWarning
from gridstore.net_type import pandapowerNet
from gridstore.network.options import active_controllers, stated_options, voltage_dependent_loads
from gridstore.network.tables import Table

_MAX_NAMES = 10


def listed(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - _MAX_NAMES} more" if len(names) > _MAX_NAMES else ""
    return ", ".join(names[:_MAX_NAMES]) + more


def warn_of_left_out(net: pandapowerNet, tables: Mapping[str, Table]) -> None:
    for message in _messages(net, tables):
        warnings.warn(message, GridstoreWarning, stacklevel=4)


def _messages(net: pandapowerNet, tables: Mapping[str, Table]) -> Iterator[str]:
    stated = stated_options(net)
    loads = voltage_dependent_loads(tables["load"])
    if loads and "voltage_depend_loads" not in stated:
        names = [f"{load} ({column})" for load, column in loads.items()]
        yield (
            f"gridstore takes {listed(names)} as constant power, whatever the voltage, so pandapower's power flow "
            "will differ. To accept that, call pp.set_user_pf_options(net, voltage_depend_loads=False), "
            "or set that in a study's power_flow_options."
        )
    controllers = active_controllers(net)
    if controllers and "run_control" not in stated:
        yield (
            f"gridstore does not run {listed(controllers)}, so taps and set points stay as the tables and profiles "
            "give them. To accept that, call pp.set_user_pf_options(net, run_control=False), "
            "or set that in a study's power_flow_options."
        )
    switch = tables["switch"]
    is_branch = (switch.objects("et") == "b") & (switch.numbers("z_ohm", 0.0) > 0)
    has_limit = (switch.numbers("max_loading_percent") > 0) & (switch.numbers("in_ka") > 0)
    unlimited = np.flatnonzero(has_limit & ~is_branch & switch.flags("closed", True)).tolist()
    if unlimited:
        yield (
            f"The max_loading_percent of {listed([switch.label(row) for row in unlimited])} limits nothing: only a "
            "bus-bus switch with a z_ohm above 0 has a flow of its own."
        )
