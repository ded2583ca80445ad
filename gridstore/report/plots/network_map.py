"""Draws a net's buses and branches as a map."""

from __future__ import annotations

from collections.abc import Container, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gridstore.aliases import Label
from gridstore.net_type import pandapowerNet
from gridstore.network.operating_limits import SIDES
from gridstore.network.tables import names_in
from gridstore.report.plots.bus_positions import positions
from gridstore.report.plots.look import GREY, RED, ThousandsFormatter, abridged, plain, price_range, short_name
from gridstore.report.plots.point_names import PointNames

_MAX_NAMED_BUSES = 30
_MAX_NAMED_MARKS = 6  # on a larger map
_MAX_CHARACTERS_IN_A_DOT = 2
_NAME_WIDTH = 14  # characters
_LIGHT_FROM_SHARE = 0.55  # of the colour scale; black text reads better from here on


class _Link(NamedTuple):
    """A line on the map: its branch as (table, index), and the rows of `net.bus` at its ends."""

    branch: tuple[str, Label]
    bus_rows: tuple[int, int]


class NetworkMap:
    """The places of a net's buses on some axes, and the layers that can be drawn there."""

    def __init__(self, ax: Axes, net: pandapowerNet) -> None:
        self._ax = ax
        self._buses = net.bus.index
        self._names = names_in(net.bus)
        self._links = _links(net)
        self._bus_rows = np.array([link.bus_rows for link in self._links], dtype=int).reshape(-1, 2)
        self._xy = positions(net, self._bus_rows)
        self._dot_area = float(np.clip(4000 / len(self._buses), 5, 190))  # in square points

    def draw_branches(self) -> None:
        width = 1 if self._dot_area > 20 else 0.4
        self._ax.add_collection(LineCollection(list(self._xy[self._bus_rows]), colors=GREY, linewidths=width, zorder=1))

    def mark_branches(self, branches: Container[tuple[str, Label]], label: str, linestyle: str) -> None:
        """Red lines over the branches with these (table, index)."""
        segments = [self._xy[list(link.bus_rows)] for link in self._links if link.branch in branches]
        if segments:
            lines = LineCollection(segments, colors=RED, linewidths=2.5, linestyles=linestyle, zorder=1.5, label=label)
            self._ax.add_collection(lines)

    def draw_buses(self, price: np.ndarray, price_label: str) -> None:
        """A dot for each bus in the colour of its price, or a white one where that is NaN."""
        ax, area = self._ax, self._dot_area
        priced = np.isfinite(price)
        is_light = ~priced
        if not priced.all():
            x, y = self._xy[~priced].T
            ax.scatter(x, y, s=area, facecolor="white", edgecolor=GREY, label="no price")
        if priced.any():
            low, high = price_range(price[priced])
            is_light[priced] = (price[priced] - low) / (high - low) > _LIGHT_FROM_SHARE
            x, y = self._xy[priced].T
            dots = ax.scatter(x, y, s=area, c=price[priced], cmap="viridis", vmin=low, vmax=high, linewidths=0)
            dots.set_zorder(1.8)  # over the marked branches, which would cross out the numbers
            ax.figure.colorbar(dots, ax=ax, label=price_label, format=ThousandsFormatter(), shrink=0.85)
        if len(self._buses) <= _MAX_NAMED_BUSES:
            self._number_buses(is_light)

    def mark_buses(self, buses: np.ndarray, label: str, marker: str, colour: str) -> None:
        """An outline around each of the buses with these indices."""
        if len(buses) == 0:
            return
        x, y = self._xy[self._buses.get_indexer(buses)].T
        draw_outlines = partial(
            self._ax.plot, marker=marker, markeredgecolor=colour, markeredgewidth=1.5, fillstyle="none", linestyle=""
        )
        draw_outlines(x, y, markersize=np.sqrt(self._dot_area) + 5)
        draw_outlines([], [], markersize=8, label=label)  # the legend's marker does not grow with the dots

    def name_buses(self, first: Sequence[Label]) -> None:
        """The names of the buses `first`, and on a small map of all others, each where it covers nothing."""
        is_small = len(self._buses) <= _MAX_NAMED_BUSES
        rows = self._buses.get_indexer(first[:_MAX_NAMED_MARKS]).tolist()
        if is_small:
            rows += range(len(self._buses))
        texts = {}
        for row in rows:
            index, name = self._buses[row], self._names[row]
            if name.strip() and name != str(index):
                texts[row] = plain(("" if is_small else f"{index}: ") + abridged(name, _NAME_WIDTH))
        if texts:
            # On a large map the dots are too dense to keep clear of.
            self._ax.add_artist(PointNames(self._xy, texts, np.sqrt(self._dot_area) / 2, avoid_points=is_small))

    def _number_buses(self, is_light: np.ndarray) -> None:
        for index, (x, y), light in zip(self._buses, self._xy, is_light, strict=True):
            name = short_name(index)
            if len(name) <= _MAX_CHARACTERS_IN_A_DOT:
                colour = "black" if light else "white"
                self._ax.text(x, y, name, ha="center", va="center_baseline", size=9, color=colour)
            else:
                self._ax.annotate(name, (x, y), xytext=(0, 10), textcoords="offset points", ha="center", size=9)


def _links(net: pandapowerNet) -> list[_Link]:
    """The branches in service and the closed switches between buses. A three-winding transformer gives two links."""
    links = []
    for table, sides in {**SIDES, "dcline": ("from", "to")}.items():
        branches = net[table]
        if table == "switch":
            branches = branches[(branches.et == "b") & branches.closed]
            bus_columns = ["bus", "element"]
        else:
            branches = branches[branches.in_service.astype(bool)]
            bus_columns = [f"{side}_bus" for side in sides]
        first_rows = net.bus.index.get_indexer(branches[bus_columns[0]])
        for column in bus_columns[1:]:
            other_rows = net.bus.index.get_indexer(branches[column])
            for index, first, other in zip(branches.index, first_rows, other_rows, strict=True):
                links.append(_Link((table, index), (first, other)))
    return links
