"""MATPOWER's DC lines as pandapower's, and where the two differ."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridstore.formats.matpower_case import listed_rows
from gridstore.formats.matpower_costs import Element
from gridstore.net_type import pandapowerNet


def add_dclines(net: pandapowerNet, dcline: pd.DataFrame, vm_pu: pd.Series) -> list[Element]:
    """A negative PMIN becomes a negative `min_p_mw`, which lets the line run both ways. Returns each row's element."""
    import pandapower as pp

    dcline = dcline.assign(
        p_mw=dcline.p_mw.mask(_runs_against_its_limit(dcline), dcline.min_p_mw),
        min_p_mw=dcline.min_p_mw.fillna(-np.inf),  # an empty one would mean 0
        loss_percent=100 * dcline.loss_per_mw,
        vm_from_pu=dcline.from_bus.map(vm_pu),
        vm_to_pu=dcline.to_bus.map(vm_pu),
    ).drop(columns=["status", "p_to_mw", "q_from_mvar", "q_to_mvar", "loss_per_mw"])
    return [Element("dcline", pp.create_dcline(net, **row)) for row in dcline.to_dict("records")]


def dcline_differences(dcline: pd.DataFrame) -> Iterator[str]:
    """A warning's text for each way in which the net's DC lines depart from the case's."""
    running = dcline[dcline.in_service]
    lossy_backwards = ~(running.min_p_mw >= 0) & (running.loss_per_mw != 0)
    if lossy_backwards.any():
        yield (
            f"dcline {listed_rows(lossy_backwards)} can run backwards, and then loses LOSS1 of what it sends, as it "
            "does forwards. MATPOWER's linear loss, LOSS0 + LOSS1 × PF, counts that share as a gain when PF is "
            "negative, so its optimum can differ."
        )
    if running.min_p_mw.isna().any():
        yield (
            f"dcline {listed_rows(running.min_p_mw.isna())} has no PMIN, so its min_p_mw is -inf. Give it a finite one "
            "before you save the net with to_json, which would empty it and so make the line one-way."
        )
    against_limit = _runs_against_its_limit(running)
    if against_limit.any():
        yield f"dcline {listed_rows(against_limit)} has a negative PF, which its PMIN forbids, so p_mw is set to PMIN."


def _runs_against_its_limit(dcline: pd.DataFrame) -> pd.Series:
    """A negative `p_mw` would turn such a line round, limits and all."""
    return (dcline.p_mw < 0) & (dcline.min_p_mw >= 0)
