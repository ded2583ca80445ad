"""The losses of DC lines. Both ends count what they draw from their bus, so the receiver's power is negative."""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo

from gridstore.network.case import Case
from gridstore.network.units import DcLink, dcline_links
from gridstore.opf.components import Pair, Relation, declare_in_mw, mark_scale
from gridstore.opf.variables import Variables


def add_dcline_losses(block: pyo.Block, case: Case, variables: Variables) -> list[Pair]:
    """received = share · sent − loss_mw, with share = 1 − loss_percent / 100

    Where a line with a share below 1 may send either way, it has a variable from 0 up for each direction:

        P_from = idle + forward − share · backward        P_to = idle + backward − share · forward

    With idle = loss_mw / (1 + share) this is the equation above, as long as one of the two is 0. Returns those pairs.
    """
    block.dcline_sent_mw = pyo.Var(pyo.Any, dense=False, initialize=0.0)
    mark_scale(block, block.dcline_sent_mw, variables.base_mw)
    p = variables.power["p"]
    losses: dict[tuple[object, ...], Relation] = {}
    directions: dict[tuple[object, ...], Relation] = {}
    pairs = []
    for link in dcline_links(case.grid, case.units):
        _, label = variables.unit_keys[link.from_unit]
        needs_pair = _needs_pair(link)
        for t in variables.steps:
            p_from, p_to = p[t, link.from_unit], p[t, link.to_unit]
            if needs_pair[t]:
                forward, backward = (block.dcline_sent_mw[label, end, t] for end in ("from", "to"))
                forward.bounds = 0.0, float(case.units.p_max_mw[t, link.from_unit]) - link.idle_mw
                backward.bounds = 0.0, float(case.units.p_max_mw[t, link.to_unit]) - link.idle_mw
                directions[label, "from", t] = p_from - forward + link.share * backward == link.idle_mw
                directions[label, "to", t] = p_to - backward + link.share * forward == link.idle_mw
                pairs.append((forward, backward))
            else:
                sender, receiver = (p_from, p_to) if link.forward[t] else (p_to, p_from)
                losses[label, t] = link.share * sender + receiver == link.loss_mw
    declare_in_mw(block, "dcline_loss", losses, variables.base_mw)
    declare_in_mw(block, "dcline_two_way_loss", directions, variables.base_mw)
    return pairs


def dcline_structure(case: Case) -> list[tuple[np.ndarray, ...]]:
    """What `add_dcline_losses` holds as constants, and profiles can change."""
    constants: list[tuple[np.ndarray, ...]] = []
    for link in dcline_links(case.grid, case.units):
        max_sent_mw = case.units.p_max_mw[:, [link.from_unit, link.to_unit]]
        constants.append((link.forward, link.backward, max_sent_mw[_needs_pair(link)]))
    return constants


def _needs_pair(link: DcLink) -> np.ndarray:
    """By step. Without losses that grow with the flow, both directions have the same equation."""
    return link.forward & link.backward & (link.share < 1)
