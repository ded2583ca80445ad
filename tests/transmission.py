"""Small PSS/E, UCTE and CGMES files for the tests of their readers."""

import io
import warnings
import zipfile

import gridstore as gs

RAW_SECTIONS = [
    *["bus", "load", "shunt", "gen", "branch", "switch", "trafo", "area", "dc", "vsc", "correction", "multi_dc"],
    *["multi_section", "zone", "transfer", "owner", "facts", "switched_shunt", "gne", "induction", "substation"],
]
_CIM = {"2.4.15": "http://iec.ch/TC57/2013/CIM-schema-cim16#", "3.0": "http://iec.ch/TC57/CIM100#"}
_PROFILES = {
    "EQ": ("EquipmentCore/3/1", "CoreEquipment-EU/3.0"),
    "SSH": ("SteadyStateHypothesis/1/1", "SteadyStateHypothesis-EU/3.0"),
    "TP": ("Topology/4/1", "Topology-EU/3.0"),
    "SV": ("StateVariables/4/1", "StateVariables-EU/3.0"),
    "EQ_BD": ("EquipmentBoundary/3/1", "EquipmentBoundary-EU/3.0"),
    "TP_BD": ("TopologyBoundary/3/1", None),
}


def read(path):
    """The net, and the text of all its warnings, of which none may be of another kind."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        net = gs.read_network(path)
    assert [str(each.message) for each in caught if each.category is UserWarning] == []
    ours = [each for each in caught if each.category is gs.GridstoreWarning]
    assert {each.filename for each in ours} == {__file__}
    return net, "\n".join(str(each.message) for each in ours)


def raw_text(revision=33, **records):
    """A RAW file whose sections end in a bare 0, as PSS/E allows."""
    lines = [f"0, 100.0, {revision}, 0, 1, 50.0", "a title", ""]
    for section in RAW_SECTIONS:
        if section != "switch" or revision >= 34:
            lines += [*records.get(section, []), "0"]
    return "\n".join([*lines, "Q", ""])


def ucte_record(widths, *fields):
    """Text stands to the left in its columns, and numbers to the right."""
    cells = zip(fields, widths, strict=False)
    return " ".join(f"{field:<{width}}" if isinstance(field, str) else f"{field:>{width}}" for field, width in cells)


def ucte_text(nodes, lines=(), trafos=(), taps=(), rest=""):
    blocks = {
        "##N\n##ZDE": ((8, 12, 1, 1, 6, 7, 7, 7, 7, 7, 7, 7, 7), nodes),
        "##L": ((8, 8, 1, 1, 6, 6, 8, 6, 12), lines),
        "##T": ((8, 8, 1, 1, 5, 5, 5, 6, 6, 8, 6, 6, 12), trafos),
        "##R": ((8, 8, 1, 5, 2, 3, 5, 5, 5, 2, 3, 5, 4), taps),
    }
    text = ["##C 2007.05.01", "A comment"]
    for head, (widths, records) in blocks.items():
        text += [head, *(ucte_record(widths, *record) for record in records)]
    return "\n".join(text) + "\n" + rest


class Cgmes:
    """A model of connectivity nodes that is written object by object. A value with a # refers to another object."""

    def __init__(self, version="2.4.15"):
        self.version = version
        self.objects = {profile: [] for profile in _PROFILES}
        self.add("EQ", "GeographicalRegion", "region")
        self.add("EQ", "SubGeographicalRegion", "subregion", Region="#region")
        self.add("EQ", "Substation", "station", Region="#subregion")
        kind = "limitType" if version == "2.4.15" else "kind"
        for limit in ("patl", "tatl", "patlt", "highVoltage"):
            self.add("EQ", "OperationalLimitType", limit, **{kind: f"LimitKind.{limit}"})

    def add(self, profile, cim_class, name, **attributes):
        defines = profile in ("EQ", "EQ_BD", "SV") or cim_class == "TopologicalNode"
        cells = [f"<cim:IdentifiedObject.name>{name}</cim:IdentifiedObject.name>"] if defines else []
        for attribute, value in attributes.items():
            tag, text = f"cim:{cim_class}.{attribute}", str(value).lower() if isinstance(value, bool) else str(value)
            if text.startswith("#"):
                cells.append(f'<{tag} rdf:resource="#_{text[1:]}"/>')
            elif "Kind." in text:
                cells.append(f'<{tag} rdf:resource="{_CIM[self.version]}{text}"/>')
            else:
                cells.append(f"<{tag}>{text}</{tag}>")
        identity = f'rdf:ID="_{name}"' if defines else f'rdf:about="#_{name}"'
        self.objects[profile].append(f"<cim:{cim_class} {identity}>{''.join(cells)}</cim:{cim_class}>")

    def node(self, name, kv, boundary=False, **band):
        eq, tp = ("EQ_BD", "TP_BD" if self.version == "2.4.15" else "TP") if boundary else ("EQ", "TP")
        self.add(eq, "BaseVoltage", f"{name}-base", nominalVoltage=kv)
        if boundary:
            self.add(eq, "Line", f"{name}-level")
        else:
            self.add(eq, "VoltageLevel", f"{name}-level", BaseVoltage=f"#{name}-base", Substation="#station", **band)
        container = {"ConnectivityNodeContainer": f"#{name}-level"}
        self.add(eq, "ConnectivityNode", name, **container)
        self.add(tp, "TopologicalNode", f"{name}-tn", BaseVoltage=f"#{name}-base", **container)
        self.add(tp, "ConnectivityNode", name, TopologicalNode=f"#{name}-tn")

    def equipment(self, cim_class, name, nodes, state=None, **attributes):
        self.add("EQ", cim_class, name, **attributes)
        if state:
            self.add("SSH", "Equipment" if list(state) == ["inService"] else cim_class, name, **state)
        for number, node in enumerate(nodes, start=1):
            links = {"ConductingEquipment": f"#{name}", "ConnectivityNode": f"#{node}"}
            self.add("EQ", "Terminal", f"{name}-{number}", sequenceNumber=number, **links)
            self.add("SSH", "Terminal", f"{name}-{number}", connected=True)
            self.add("TP", "Terminal", f"{name}-{number}", TopologicalNode=f"#{node}-tn")

    def machine(self, name, node, p_mw, kv, priority=0, **attributes):
        self.add("EQ", "GeneratingUnit", f"{name}-unit", minOperatingP=0, maxOperatingP=500)
        mode = "RegulatingControlModeKind.voltage"
        self.add("EQ", "RegulatingControl", f"{name}-control", mode=mode, Terminal=f"#{name}-1")
        self.add("SSH", "RegulatingControl", f"{name}-control", enabled=True, targetValue=kv)
        state = {"p": -p_mw, "q": 0, "controlEnabled": True, "referencePriority": priority}
        links = {"GeneratingUnit": f"#{name}-unit", "RegulatingControl": f"#{name}-control"}
        self.equipment("SynchronousMachine", name, [node], state, **links, **attributes)

    def trafo(self, name, *ends):
        """Each end is its node and its attributes."""
        self.equipment("PowerTransformer", name, [node for node, _ in ends])
        for number, (_, attributes) in enumerate(ends, start=1):
            links = {"PowerTransformer": f"#{name}", "Terminal": f"#{name}-{number}"}
            self.add("EQ", "PowerTransformerEnd", f"{name}-end{number}", endNumber=number, **links, **attributes)

    def tap_changer(self, cim_class, end, step, **attributes):
        steps = {"lowStep": -9, "highStep": 9, "neutralStep": 0}
        self.add("EQ", cim_class, f"{end}-{cim_class}", TransformerEnd=f"#{end}", **steps, **attributes)
        self.add("SSH", cim_class, f"{end}-{cim_class}", step=step)

    def limit(self, cim_class, terminal, kind, value):
        name = f"{terminal}-{kind}"
        self.add("EQ", "OperationalLimitSet", f"{name}-set", Terminal=f"#{terminal}")
        links = {"OperationalLimitSet": f"#{name}-set", "OperationalLimitType": f"#{kind}"}
        self.add("EQ", cim_class, name, **links, **{"value" if self.version == "2.4.15" else "normalValue": value})

    def files(self):
        """The text of each profile, by its file's name."""
        files = {}
        for profile, (old, new) in _PROFILES.items():
            address = f"http://entsoe.eu/CIM/{old}" if self.version == "2.4.15" else f"http://iec.ch/TC57/ns/CIM/{new}"
            head = (
                '<?xml version="1.0" encoding="UTF-8"?>\n'
                f'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="{_CIM[self.version]}" '
                'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">\n'
                f'<md:FullModel rdf:about="urn:uuid:{profile}"><md:Model.profile>{address}</md:Model.profile>'
                "</md:FullModel>"
            )
            if self.objects[profile]:
                files[f"grid_{profile}.xml"] = "\n".join([head, *self.objects[profile], "</rdf:RDF>"])
        return files


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()
