"""PSS/E RAW files: the net has the admittances that the records define, and whatever it lacks is named."""

import numpy as np
import pandapower as pp
import pytest
from transmission import raw_text, read

import gridstore as gs

TWO_BUSES = {
    "bus": ["1,'NORTH',230,3,1,1,1,1.0,0,1.05,0.95", "7,'SOUTH, A/B',230,1,2,3,1,1.0,0,1.06,0.94"],
    "load": ["7,'L1',1,1,1,90,30"],
    "gen": ["1,'G1',0,0,60,-50,1.02,0,100,0,1,0,0,1,1,100,200,10"],
    "branch": ["1,-7,'C2',0.01,0.1,0.04,120"],
}
MORE_BUSES = [*TWO_BUSES["bus"], "8,'MID',110,1", "9,'LOW',20,1"]


def written(tmp_path, revision=33, **records):
    path = tmp_path / "case.raw"
    path.write_text(raw_text(revision, **TWO_BUSES | records))
    return path


def voltages(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    return (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()


def winding(y, bus, star, ratio, z):
    """Stamp an ideal transformer at `bus`, followed by the impedance z to the node `star`."""
    ends = np.zeros(len(y), complex)
    ends[[bus, star]] = 1 / ratio, -1
    y += np.outer(ends.conj(), ends) / z


def test_a_case_keeps_its_numbers_names_and_limits(tmp_path):
    net, warned = read(written(tmp_path))
    assert net.bus.name.to_dict() == {0: "NORTH", 6: "SOUTH, A/B"}
    assert net.bus.loc[6, ["min_vm_pu", "max_vm_pu", "area", "zone"]].tolist() == [0.94, 1.06, 2, 3]
    limits = ["name", "vm_pu", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
    assert net.ext_grid.loc[0, limits].tolist() == ["gen 1 G1", 1.02, 10, 200, -50, 60]
    assert net.line.loc[0, ["name", "branch_limit", "max_loading_percent"]].tolist() == ["line 1-7 C2", "current", 100]
    assert net.line.max_i_ka[0] == pytest.approx(120 / 230 / np.sqrt(3))
    assert warned.count("\n") == 0
    assert "case.raw: the file carries no costs" in warned

    pp.to_json(net, str(tmp_path / "net.json"))
    result = gs.run_opf(gs.read_network(tmp_path / "net.json"))
    assert result["bus", "vm_pu"].iloc[0][0] == pytest.approx(1.05, abs=1e-5)  # the least losses
    assert 90.5 < result.cost < 91


def test_the_power_flow_solves_the_records_own_equations(tmp_path):
    """With line shunts, both kinds of shunt, taps at both ends, a shift, magnetising and impedance correction."""
    records = {
        "bus": MORE_BUSES,
        "load": ["7,'1',1,1,1,40,10,20,5,30,-15", "8,'1',1,1,1,30,10", "9,'1',1,1,1,8,2", "9,'2',0,1,1,500,0"],
        "shunt": ["8,'1',1,1,12"],
        "switched_shunt": ["9,1,0,1,1.05,0.95,0,100,'',4,2,4"],
        "branch": ["1,7,'1',0.01,0.1,0.04,0,0,0,0.001,-0.2,0.002,0", "1,7,'2',0.01,0.1,0,0,0,0,0,0,0,0,0"],
        "trafo": [
            *[
                "7,8,0,'1',2,2,1,0.002,-0.01,2,'',1",
                "0.005,0.1,50",
                "241.5,0,3,60,0,0,0,0,1.1,0.9,1.1,0.9,33,4",
                "107.8",
            ],
            *["8,1,9,'1',1,1,1,0.001,-0.004,2,'',1", "0.01,0.2,100,0.02,0.5,100,0.015,0.4,100"],
            *["1.01,0,0,50", "0.98,0,2,80", "1.03,0,30,20"],
        ],
        "correction": ["4,0.9,0.8,1.1,1.2"],
    }
    net, warned = read(written(tmp_path, **records))
    y = np.zeros((5, 5), complex)  # the buses 1, 7, 8 and 9, and the star point
    winding(y, 0, 1, 1, 0.01 + 0.1j)
    ends = np.array([0, 1 / (1.05 * np.exp(1j * np.radians(3))), -1 / 0.98, 0, 0])
    y += np.outer(ends.conj(), ends) / ((0.005 + 0.1j) * 2 * 1.1)  # on 100 MVA, corrected at the ratio 1.05
    winding(y, 2, 4, 1.01, 0.0025 + 0.05j)
    winding(y, 0, 4, 0.98 * np.exp(1j * np.radians(2)), 0.0075 + 0.15j)
    winding(y, 3, 4, 1.03 * np.exp(1j * np.radians(30)), 0.0125 + 0.35j)
    y += np.diag([0.001 - 0.18j, 0.002 + 0.02j + 0.002 - 0.01j, 0.01 + 0.12j + 0.001 - 0.004j, 0.04j, 0])
    v = voltages(net)
    v = np.append(v, -y[4, :4] @ v / y[4, 4])
    drawn_mva = -100 * v * (y @ v).conj()
    zip_load = 40 + 10j + (20 + 5j) * abs(v[1]) + (30 + 15j) * abs(v[1]) ** 2
    assert drawn_mva[1:4] == pytest.approx([zip_load, 30 + 10j, 8 + 2j], abs=1e-5)
    assert net.trafo3w.loc[0, ["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]].tolist() == [80, 50, 20]
    assert "at their power at 1 pu: load 7 1." in warned
    assert "present susceptance: switched shunt 9 1." in warned


@pytest.mark.conformance
@pytest.mark.parametrize(("status", "dead"), [(1, []), (2, [7]), (3, [8]), (0, [7, 8])])
def test_a_winding_out_of_service_and_one_with_no_impedance(tmp_path, status, dead):
    trafo = [f"7,8,9,'1',1,1,1,0,0,2,'',{status}", "0,0.1,100,0,0.2,100,0,0.3,100", "1", "1", "1"]
    net, warned = read(written(tmp_path, bus=MORE_BUSES, trafo=trafo))
    assert net.bus.index[np.isnan(voltages(net))].tolist() == dead
    assert "no impedance of its own gets a reactance of 1e-05 pu: trafo 7-8-9 1." in warned
    assert gs.run_opf(net).cost > 90


@pytest.mark.conformance
def test_what_a_net_cannot_hold_is_named(tmp_path):
    converter = "2,20,5,0,10,230,0.9,1,1.5,0.5,0.00625,0,0,0,'1',0"
    records = {
        "bus": [TWO_BUSES["bus"][0], "7,'S',230,2,1,1,1,1.01", "8,'OFF',230,4"],
        "load": [*TWO_BUSES["load"], "8,'1',1,1,1,5"],
        "gen": [*TWO_BUSES["gen"], "7,'R',20,0,,,1.03,1", "7,'W',40,0,0,0,1,0,50,0,1,0,0,1,1,100,50,0,1,1,,,,,,,3,0.8"],
        "area": ["1,1,250,10,'A'"],
        "dc": ["'POLE',1,5,50,500", f"1,{converter}", f"7,{converter}"],
        "vsc": ["'LINK',1,0.7", "1,1,1,150", "7,2,2,40"],
        "multi_dc": ["'MESH',1,1,0,1", "1,2,20", "1,1,1"],
        "facts": ["'STATCOM',7,0,1"],
        "gne": ["'USER','MODEL',1,7,1,0,0", "0,1,7", "0.5"],
        "induction": ["7,'1',1"],
    }
    net, warned = read(written(tmp_path, **records))
    for named in ("LINK", "MESH", "STATCOM", "USER", "POLE", "power, at: bus 7", "interchanges", "runpp: gen 7 R"):
        assert named in warned
    assert net.gen.loc[0, "vm_pu"] == 1.01
    assert net.gen.loc[0, ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]].isna().all()
    assert "absorb or supply any power: gen 7 R." in warned
    assert net.sgen.loc[0, ["q_mvar", "min_q_mvar", "max_q_mvar"]].tolist() == pytest.approx([30, 30, 30])
    assert net.dcline.loc[0, ["p_mw", "loss_mw"]].tolist() == pytest.approx([50, 0.1**2 * 5])
    assert net.load.in_service.tolist() == [True, False]
    assert gs.run_opf(net)["dcline", "p_from_mw"].iloc[0][0] == pytest.approx(50)


@pytest.mark.conformance
def test_revision_35_with_a_switching_device(tmp_path):
    records = {
        "bus": ["GENERAL, THRSHZ=0.0001", "0", "@! I, NAME", *TWO_BUSES["bus"], "8,'BAR',230,1"],
        "load": ["8,'1',1,1,1,90,30,0,0,0,0,1,1,0,15,0,1"],
        "gen": ["1,'1',0,0,60,-50,1.02,0,0,100,0,1,0,0,1,1,100,200"],
        "branch": ["1,7,'1',0.01,0.1,0.04,'Coast',120"],
        "switch": ["7,8,'@1',0.0001,300,0,0,0,0,0,0,0,0,0,0,0,1"],
    }
    net, warned = read(written(tmp_path, 35, **records))
    assert (net.line.name[0], net.ext_grid.max_p_mw[0], net.load.p_mw[0]) == ("line 1-7 1 Coast", 200, 75)
    v = voltages(net)
    assert v[1] == v[2]
    assert "without its reactance and rating: switch 7-8 @1." in warned


@pytest.mark.conformance
def test_each_island_gets_a_reference_or_is_named(tmp_path):
    records = {
        "bus": [*TWO_BUSES["bus"], "8,'ISLE',20,2", "9,'DARK',20,1"],
        "load": ["8,'1',1,1,1,5", "9,'1',1,1,1,3"],
        "gen": [*TWO_BUSES["gen"], *(f"8,'{mw}',1,0,9,-9,1.0{mw},0,9,0,1,0,0,1,1,100,{mw},0" for mw in (2, 6))],
    }
    net, warned = read(written(tmp_path, **records))
    assert "becomes the ext_grid: gen 8 6." in warned
    assert "in place of their own: gen 8 6." in warned
    assert "3.0 MW in net.load take no part" in warned
    assert abs(voltages(net)[2]) == pytest.approx(1.02)


@pytest.mark.conformance
@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace("\n0\n", "\n0 / next\n").encode(),
        lambda text: text.replace("\n", "\r\n\r\n").replace("\r\n\r\n", "\r\n", 3).encode("utf-16"),
        lambda text: text.replace(",", " ").removesuffix("Q\n").encode(),
        lambda text: (text.partition("120\n")[0] + "120\nQ").encode(),
        lambda text: text.replace("30\n0\n0\n", "30\n0 / END OF LOAD DATA, BEGIN GENERATOR DATA\n").encode(),
    ],
)
def test_other_spellings_give_the_same_net(tmp_path, rewrite):
    path = written(tmp_path)
    expected = voltages(read(path)[0])
    path.write_bytes(rewrite(path.read_text()))
    assert voltages(read(path)[0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (" 33,", " 30,", "revision 30"),
        ("0, 100.0", "1, 100.0", "changes to another case"),
        ("0, 100.0", "time,load", "not a PSS/E RAW file"),
        ("0.04", "0.o4", r"0\.o4.* \(line 12\)"),
        ("7,'L1'", "6,'L1'", "unknown bus 6"),
        ("7,'SOUTH", "1,'SOUTH", "duplicate bus id 1"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, old, new, cause):
    path = written(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(gs.InputError, match=rf"case\.raw: .*{cause}"):
        gs.read_network(path)


def test_a_file_cut_anywhere_is_refused(tmp_path):
    path = written(tmp_path, switched_shunt=["7,1,0,1,1.05,0.95,0,100,'',4,2,4"])
    text = path.read_text()
    for length in range(1, text.index("4,2,4") + 6):
        path.write_text(text[:length])
        with pytest.raises(gs.InputError, match=r"case\.raw: .*(cut short|revision)"):
            gs.read_network(path)
