"""All that the profiles of a CGMES model state, by object, including what pandapower's converter does not read."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

import pandas as pd

from gridstore.net_type import pandapowerNet

CimTables: TypeAlias = dict[str, dict[str, pd.DataFrame]]
"""The tables of pandapower's parser: by profile, such as "eq", and then by class, with the objects' ids in `rdfId`."""


class CimModel:
    """Looks up attributes by the objects' ids. It takes the parser's tables while their cells are still text."""

    def __init__(self, tables: CimTables) -> None:
        self._frames: list[tuple[str, pd.DataFrame]] = []
        # The steady state comes last, so that its values replace the equipment's normal ones.
        for profile in sorted(tables, key=lambda profile: profile == "ssh"):
            for cim_class, frame in tables[profile].items():
                if len(frame) and "rdfId" in frame and cim_class != "FullModel":
                    self._frames.append((cim_class, frame.set_index("rdfId")))
        class_of = {each: cim_class for cim_class, frame in reversed(self._frames) for each in frame.index}
        self._classes = pd.Series(class_of, dtype=object)
        self._attributes: dict[str, pd.Series] = {}

    def ids(self, *classes: str) -> pd.Series:
        """The ids of all objects of these classes, which are also the Series' index."""
        found = [each for cim_class, frame in self._frames if cim_class in classes for each in frame.index]
        return pd.Index(found, dtype=object).unique().to_series()

    def classes(self, ids: pd.Series) -> pd.Series:
        return ids.astype(object).map(self._classes).astype(object)

    def text(self, ids: pd.Series, attribute: str) -> pd.Series:
        """An attribute of these objects, or NaN. An attribute that refers to another object holds its id."""
        if attribute not in self._attributes:
            stated = [frame[attribute].dropna().items() for _, frame in self._frames if attribute in frame]
            values = {each: value for items in stated for each, value in items}
            self._attributes[attribute] = pd.Series(values, dtype=object)
        return ids.astype(object).map(self._attributes[attribute]).astype(object)

    def numbers(self, ids: pd.Series, attribute: str) -> pd.Series:
        return pd.to_numeric(self.text(ids, attribute), errors="coerce").astype(float)

    def flags(self, ids: pd.Series, attribute: str, default: bool) -> pd.Series:
        text = self.text(ids, attribute)
        return text.astype(str).str.strip().str.lower().isin(["true", "1"]) | (text.isna() & default)

    def names(self, ids: pd.Series) -> Iterable[str]:
        """How messages name the objects, such as "ACLineSegment North 1"."""
        name = self.text(ids, "name")
        return self.classes(ids).astype(str) + " " + name.where(name.notna(), ids).astype(str)

    def terminals(self, net: pandapowerNet) -> pd.DataFrame:
        """By each terminal's id: its `equipment`, its `bus` in the net, and whether it is `connected`."""
        ids = self.ids("Terminal")
        equipment = self.text(ids, "ConductingEquipment")
        # Where the converter fuses a boundary point's two nodes, it keeps only the connectivity node's id.
        bus_of = dict(zip(net.bus.cim_topnode, net.bus.index, strict=True))
        bus_of |= dict(zip(net.bus.origin_id, net.bus.index, strict=True))
        bus_of = {node: bus for node, bus in bus_of.items() if isinstance(node, str)}
        bus = self.text(ids, "ConnectivityNode").map(bus_of).fillna(self.text(ids, "TopologicalNode").map(bus_of))
        return pd.DataFrame({"equipment": equipment, "bus": bus.astype(float), "connected": self.connected(ids)})

    def connected(self, terminals: pd.Series) -> pd.Series:
        """Whether each terminal is connected, and its equipment in service."""
        equipment = self.text(terminals, "ConductingEquipment")
        return self.flags(terminals, "connected", True) & self.flags(equipment, "inService", True)

    def stored_voltages(self, net: pandapowerNet) -> pd.DataFrame:
        """By bus, the `vm_pu` and `va_degree` of the state variables, or NaN."""
        states = self.ids("SvVoltage")
        state_of = dict(zip(self.text(states, "TopologicalNode"), states, strict=True))
        node = net.bus.cim_topnode.where(net.bus.cim_topnode.notna(), self.text(net.bus.origin_id, "TopologicalNode"))
        state = node.where(node.notna(), net.bus.origin_id).map(state_of)
        vm_pu = self.numbers(state, "v") / net.bus.vn_kv
        return pd.DataFrame({"vm_pu": vm_pu.where(vm_pu > 0), "va_degree": self.numbers(state, "angle")})
