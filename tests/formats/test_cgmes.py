"""CGMES models: every way to pack them opens, the net equals one built by hand, and what it lacks is named."""

import logging
import re

import numpy as np
import pandapower as pp
import pytest
from transmission import Cgmes, read, zipped

import gridstore as gs
from gridstore import limits
from gridstore.formats.conversion_notes import Notes, pandapower_converter
from gridstore.study.file import StudyFile


def two_nodes(version="2.4.15"):
    """A machine feeds a load across a border, where the same voltage level has another nominal voltage."""
    model = Cgmes(version)
    model.node("A", 380, lowVoltageLimit=361, highVoltageLimit=437)
    model.node("X", 400, boundary=True)
    model.machine("G", "A", 0, 410, priority=1, minQ=-300, maxQ=300)
    model.equipment("ACLineSegment", "Tie", ["A", "X"], r=2, x=30, bch=2e-4)
    model.equipment("EquivalentInjection", "Abroad", ["X"], {"p": 200, "q": 50})
    return model


def archive(tmp_path, files):
    (tmp_path / "grid.zip").write_bytes(zipped(files))
    return tmp_path / "grid.zip"


def voltages_kv(net):
    pp.runpp(net, numba=False)
    kv = net.bus.vn_kv * net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    return dict(zip(net.bus.name, kv, strict=True))


@pytest.mark.conformance
@pytest.mark.parametrize("version", ["2.4.15", "3.0"])
def test_the_net_equals_one_built_by_hand(tmp_path, version, capfd):
    model = two_nodes(version)
    for name, kv in (("B", 380), ("C", 380), ("D", 110)):
        model.node(name, kv, lowVoltageLimit=0.9 * kv, highVoltageLimit=1.1 * kv)
    model.equipment("ACLineSegment", "Capacitor", ["A", "B"], r=1, x=-10, length=0)
    model.equipment("ACLineSegment", "Off", ["A", "B"], {"inService": False}, r=1, x=5, bch=0)
    model.equipment("Jumper", "Link", ["B", "C"], normalOpen=False)
    model.trafo("T", ("C", {"ratedU": 400, "ratedS": 200, "r": 0, "x": 80}), ("D", {"ratedU": 115, "ratedS": 200}))
    model.tap_changer("RatioTapChanger", "T-end1", 2, stepVoltageIncrement=1.5)
    model.equipment("ConformLoad", "Town", ["D"], {"p": 60, "q": 20})
    model.equipment("AsynchronousMachine", "Pump", ["D"], {"p": 9, "q": 4})
    model.equipment("PowerElectronicsConnection", "Solar", ["D"], {"p": -15, "q": 0})
    model.equipment("LinearShuntCompensator", "Bank", ["D"], {"sections": 2}, nomU=110, bPerSection=5e-4, gPerSection=0)
    model.equipment("EquivalentShunt", "Rest", ["D"], b=0, g=0)
    for terminal, kind, amperes in (("1", "patl", 900), ("2", "patl", 800), ("2", "patlt", 700), ("2", "tatl", 1000)):
        model.limit("CurrentLimit", f"Capacitor-{terminal}", kind, amperes)
    model.limit("CurrentLimit", "T-2", "patl", 500)
    model.limit("VoltageLimit", "G-1", "highVoltage", 418)
    net, warned = read(archive(tmp_path, model.files()))
    assert capfd.readouterr() == ("", "")

    hand = pp.create_empty_network()
    pp.create_buses(hand, 4, [380, 380, 380, 110], name=["A", "X", "B", "D"])
    pp.create_ext_grid(hand, 0, 410 / 380)
    pp.create_lines_from_parameters(hand, [0, 0], [1, 2], 1, [2, 1], [30, -10], [2e5 / (2 * np.pi * 50), 0], 1)
    pp.create_transformer_from_parameters(hand, 2, 3, 200, 412, 115, 0, 10, 0, 0)
    pp.create_loads(hand, [1, 3], [200, 60 + 9 - 15], [50, 24])
    pp.create_shunt(hand, 3, -1e-3 * 110**2)
    expected = voltages_kv(hand)
    assert voltages_kv(net) == pytest.approx(expected | {"C": expected["B"]})

    assert net.line.set_index("name").max_i_ka["Capacitor"] == 0.8
    assert net.trafo.max_loading_percent[0] == pytest.approx(100 * np.sqrt(3) * 115 * 0.5 / 200)
    assert net.bus.loc[0, ["name", "min_vm_pu", "max_vm_pu"]].tolist() == ["A", 0.95, 1.1]
    for remark in ("no costs", "left out: EquivalentShunt Rest.", "PowerElectronicsConnection Solar.", "through: Tie."):
        assert remark in warned
    pp.to_json(net, str(tmp_path / "net.json"))
    assert 254 < gs.run_opf(gs.read_network(tmp_path / "net.json")).cost < 255


@pytest.mark.conformance
def test_every_tap_changer_has_its_ratio(tmp_path):
    """Each unloaded winding shows its own ratio, divided by that of the first."""
    shifters = {
        "PhaseTapChangerLinear": ({"stepPhaseShiftIncrement": 1.5}, np.exp(1j * np.radians(9))),
        "PhaseTapChangerSymmetrical": ({"voltageStepIncrement": 2}, np.exp(2j * np.arctan(0.06))),
        "PhaseTapChangerAsymmetrical": (
            {"voltageStepIncrement": 2, "windingConnectionAngle": 60},
            1 + 0.12 * np.exp(1j * np.pi / 3),
        ),
        "PhaseTapChangerTabular": ({"PhaseTapChangerTable": "#table"}, 1.01 * np.exp(1j * np.radians(4))),
    }
    model = two_nodes()
    for step, ratio, angle in ((0, 1, 0), (6, 1.01, 4)):
        point = {"PhaseTapChangerTable": "#table", "step": step, "ratio": ratio, "angle": angle}
        model.add("EQ", "PhaseTapChangerTablePoint", f"point{step}", **point)
    expected = {}
    for cim_class, (attributes, ratio) in shifters.items():
        for windings, end, with_ratio_changer in ((2, 1, False), (2, 2, False), (2, 2, True), (3, 1, True)):
            name = f"{cim_class}{windings}{end}{with_ratio_changer}"
            nodes = ["A", f"{name}-mv", f"{name}-lv"][:windings]
            for node in nodes[1:]:
                model.node(node, 100)
            rated = [{"ratedU": kv, "ratedS": 100, "x": kv**2 / 1000} for kv in (410, 100, 100)]
            model.trafo(name, *zip(nodes, rated, strict=False))
            model.tap_changer(cim_class, f"{name}-end{end}", 6, **attributes)
            expected |= dict.fromkeys(nodes[1:], 100 / ratio if end == 1 else 100 * ratio)
            if with_ratio_changer:
                model.tap_changer("RatioTapChanger", f"{name}-end2", 3, stepVoltageIncrement=1)
                expected[nodes[1]] *= 1.03
    found = voltages_kv(read(archive(tmp_path, model.files()))[0])
    assert {node: found[node] for node in expected} == pytest.approx(expected)


@pytest.mark.conformance
@pytest.mark.parametrize("given", ["model/grid_SSH.xml", "zips", "nested.zip"])
def test_each_way_to_pack_a_model_opens_and_is_hashed(tmp_path, given):
    def write(p_mw):
        files = {name: text.replace(".p>200<", f".p>{p_mw}<") for name, text in two_nodes().files().items()}
        files["grid_EQ.xml"] = files["grid_EQ.xml"].replace(".x>30<", f".x>{p_mw / 10}<")
        boundary = zipped({name: text for name, text in files.items() if "_BD" in name})
        zips = {f"{name}.zip": zipped({name: text}) for name, text in files.items()} | {"boundary.zip": boundary}
        (tmp_path / "nested.zip").write_bytes(zipped(zips | {"__MACOSX/._grid_EQ.xml": "?", "notes.txt": "?"}))
        for folder, members in (("model", {name: text.encode() for name, text in files.items()}), ("zips", zips)):
            (tmp_path / folder).mkdir(exist_ok=True)
            for name, content in members.items():
                (tmp_path / folder / name).write_bytes(content)
        source = StudyFile(tmp_path / "study.toml", study=None)
        return source.locate(given), source.hashes[given]

    _, old_hash = write(100)
    path, new_hash = write(150)
    net, _ = read(path)
    assert (net.bus.name.tolist(), net.ward.ps_mw.tolist()) == (["A", "X"], [150])
    assert new_hash != old_hash


def test_a_study_hashes_the_profiles_beside_the_one_that_it_names(tmp_path):
    hashes = set()
    (tmp_path / "EQ.xml").write_text("equipment")
    for state in ("one hour", "another"):
        (tmp_path / "SSH.xml").write_text(state)
        source = StudyFile(tmp_path / "study.toml", study=None)
        source.locate("EQ.xml")
        hashes.add(source.hashes["EQ.xml"])
    assert len(hashes) == 2


@pytest.mark.conformance
def test_stored_voltages_check_the_net(tmp_path):
    model = two_nodes()
    for node, kv in (("A", 410), ("X", 395)):
        model.add("SV", "SvVoltage", f"{node}-state", TopologicalNode=f"#{node}-tn", v=kv, angle=0)
    assert re.search(r"differ by up to 0\.028 pu.* near: X\.", read(archive(tmp_path, model.files()))[1])


@pytest.mark.conformance
def test_two_operators_bus_branch_models_join_at_the_boundary(tmp_path):
    other = Cgmes()
    other.objects["EQ"].clear()
    other.node("B", 400)
    other.equipment("EquivalentBranch", "Tie2", ["X", "B"], r=0, x=30, BaseVoltage="#B-base")
    other.equipment("EquivalentInjection", "Home", ["X"], {"p": -150, "q": -50})
    other.equipment("ConformLoad", "Town", ["B"], {"p": 120, "q": 0})
    files = two_nodes().files() | {f"other/{name}": text for name, text in other.files().items()}
    nodes = r"<cim:Terminal.ConnectivityNode [^>]*>|<cim:ConnectivityNode .*"
    net, _ = read(archive(tmp_path, {name: re.sub(nodes, "", text) for name, text in files.items()}))
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(120 + 2 * (120 / 410) ** 2, abs=0.01)


@pytest.mark.conformance
def test_a_grid_without_voltage_control_hangs_on_its_external_injection(tmp_path):
    model = Cgmes()
    model.node("A", 110)
    model.equipment("ExternalNetworkInjection", "Above", ["A"], {"p": 0, "q": 0, "controlEnabled": False})
    model.equipment("EnergyConsumer", "Town", ["A"], {"p": 12, "q": 1})
    model.equipment("StaticVarCompensator", "SVC", ["A"], {"q": 3})
    model.equipment("NonlinearShuntCompensator", "Bank", ["A"], {"sections": 0}, nomU=110)
    model.add("EQ", "NonlinearShuntCompensatorPoint", "p", NonlinearShuntCompensator="#Bank", sectionNumber=1, b=1e-3)
    net, warned = read(archive(tmp_path, model.files()))
    result = gs.run_opf(net)
    assert [result["ext_grid", power].iloc[0, 0] for power in ("p_mw", "q_mvar")] == pytest.approx([12, 4])
    assert "or 1 pu: Above." in warned


@pytest.mark.conformance
def test_a_reactance_that_follows_the_tap_is_named(tmp_path):
    model = two_nodes()
    model.node("B", 380)
    model.trafo("Shifter", ("A", {"ratedU": 400, "ratedS": 900, "x": 10}), ("B", {"ratedU": 400, "ratedS": 900}))
    model.tap_changer("PhaseTapChangerSymmetrical", "Shifter-end1", 9, voltageStepIncrement=0.5, xMin=10, xMax=30)
    assert "from xMin to xMax, at: PowerTransformer Shifter" in read(archive(tmp_path, model.files()))[1]


def changed(files, name, old, new):
    return files | {name: files[name].replace(old, new)}


def without(files, part):
    return {name: text for name, text in files.items() if part not in name}


ENTITY = '?><!DOCTYPE r [<!ENTITY name SYSTEM "other.txt">]>'


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.conformance)


@pytest.mark.parametrize(
    ("rewrite", "cause"),
    [
        (lambda files: changed(files, "grid_EQ.xml", "?>", ENTITY), "grid_EQ.xml has a DOCTYPE"),
        (lambda files: files | {"grid_TP.xml": files["grid_TP.xml"][:-30]}, "grid_TP.xml is cut short"),
        (lambda files: {"part.zip": zipped(files)[:-30]}, "part.zip is cut short"),
        (lambda files: {"page.xml": "<html/>"}, "no CGMES profile"),
        (lambda files: changed(files, "grid_EQ.xml", "cim16", "cim14"), "another version of CIM is in .*grid_EQ"),
        (lambda files: files | {"new.xml": two_nodes("3.0").files()["grid_EQ.xml"]}, "mixes CGMES"),
        slow(lambda files: without(files, "_BD"), "ACLineSegment Tie, EquivalentInjection Abroad. Put the boundary"),
        slow(lambda files: without(files, "SSH"), r"\(SSH\) is missing"),
        slow(lambda files: files | {"later.xml": files["grid_SSH.xml"] + " "}, "more than one SSH profile"),
        slow(lambda files: changed(files, "grid_EQ.xml", ".x>30", ".x>3,0"), "x is missing .*: ACLineSegment Tie"),
    ],
)
def test_a_bad_model_is_named_with_its_cause(tmp_path, rewrite, cause):
    with pytest.raises(gs.InputError, match=rf"grid\.zip: .*{cause}"):
        gs.read_network(archive(tmp_path, rewrite(two_nodes().files())))


def test_the_size_limit_counts_all_that_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    path = archive(tmp_path, {f"{part}.zip": zipped({"EQ.xml": " " * 6_000}) for part in "ab"})
    for given in (path, tmp_path):
        with pytest.raises(gs.InputError, match="unpacked, it comes to 12,"):
            gs.read_network(given)


def test_what_a_converter_logs_becomes_one_warning(tmp_path, capfd, monkeypatch):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])  # as outside pytest
    notes = Notes(tmp_path / "grid.zip")
    with pandapower_converter(notes):
        for number in [0, *range(7)]:
            logging.getLogger("SwitchesCim16").warning("problem %s", number)
    with pytest.warns(gs.GridstoreWarning, match=r"grid\.zip: .* problem 0 \| problem 1 .* and 2 more") as caught:
        notes.warn()
    assert (len(caught), capfd.readouterr().err, logging.getLogger().handlers) == (1, "", [])
