"""UCTE files: the net equals one built by hand, also where pandapower's converter alone would differ."""

import numpy as np
import pandapower as pp
import pytest
from transmission import read, ucte_text

import gridstore as gs

A, B, C, D = "DAAAAA11", "DBBBBB11", "DBBBBB21", "DBBBBB12"
SLACK = (A, "Altdorf", 0, 3, 400, 0, 0, "", "", 0, -900, 300, -400)
NODES = [SLACK, (B, "", 0, 0, "", 200, "", 0, 0)]
LINES = [(A, B, "1", 0, 2, 30, 200, 1000, "Coast")]


def written(tmp_path, *blocks, **named):
    path = tmp_path / "case.uct"
    path.write_text(ucte_text(*blocks, **named))
    return path


def test_the_net_equals_one_built_by_hand(tmp_path):
    """With blank powers, an equivalent line, a series capacitor, a line out of service and a step-up transformer."""
    nodes = [*NODES, (C, "", 0, 2, 225, 50, 10, -80, 0, -100, -20, -30, 40), (D, "", 0, 0, "", 0, 0, -10, -2)]
    lines = [*LINES, (A, D, "1", 1, 3, 60, 150, 800), (D, B, "1", 0, 0, -20, 0, 9999), (A, B, "2", 8, 2, 30, 0, 500)]
    trafos = [(C, B, "1", 0, 231, 400, 500, 0.2, 12, -9, 0, 1000)]
    net, warned = read(written(tmp_path, nodes, lines, trafos, [(C, B, "1", 1.5, 9, 2, 225)]))

    hand = pp.create_empty_network()
    pp.create_buses(hand, 4, [380, 380, 220, 380])
    pp.create_ext_grid(hand, 0, 400 / 380)
    pp.create_loads(hand, [1, 2, 3], [200, 50, -10], [0, 10, -2])
    pp.create_gen(hand, 2, 80, 225 / 220)
    c_nf = np.array([200, 150, 0]) * 1e3 / (2 * np.pi * 50)
    pp.create_lines_from_parameters(hand, [0, 0, 3], [1, 3, 1], 1, [2, 3, 0], [30, 60, -20], c_nf, 1)
    base_ohm = 231**2 / 500
    vk, vkr, i0 = 100 * np.hypot(0.2, 12) / base_ohm, 100 * 0.2 / base_ohm, 100 * 9e-6 * base_ohm
    pp.create_transformer_from_parameters(hand, 1, 2, 500, 400 * 1.03, 231, vkr, vk, 0, i0)
    for each in (net, hand):
        pp.runpp(each, numba=False)
    assert net.res_bus.to_numpy() == pytest.approx(hand.res_bus.to_numpy(), abs=1e-6)

    assert net.bus.name.tolist() == ["Altdorf", B, C, D]
    assert net.line.max_i_ka.tolist() == pytest.approx([1, 0.8, np.nan, 0.5], nan_ok=True)
    assert net.trafo.sn_mva[0] * net.trafo.df[0] == pytest.approx(np.sqrt(3) * 231)
    limits = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
    assert net.ext_grid.loc[0, limits].tolist() == [0, 900, -300, 400]
    assert net.gen.loc[0, limits].tolist() == [20, 100, -40, 30]
    for remark in ("no costs", "no voltage band", f"target, at: {C} {B} 1.", f"limit in run_opf: {D}.", "no rating"):
        assert remark in warned


@pytest.mark.conformance
def test_the_net_goes_through_json_and_the_opf(tmp_path):
    nodes = [*NODES, (C, "", 0, 2, 225, 50, 10, -80, 0)]
    net, warned = read(written(tmp_path, nodes, LINES, [(B, C, "1", 0, 400, 231, "", 0.2, 12, 0, 0)]))
    pp.to_json(net, str(tmp_path / "net.json"))
    result = gs.run_opf(gs.read_network(tmp_path / "net.json"))
    assert result["gen", "p_mw"].iloc[0][0] == pytest.approx(80)
    assert result["bus", "vm_pu"].iloc[0][0] == pytest.approx(400 / 380)
    assert f"does not limit the flow through: {B}_{C}_1." in warned


@pytest.mark.conformance
@pytest.mark.parametrize(
    ("tap", "ratio"),
    [
        (None, 1),
        (("", "", "", "", 2, 90, 9, 8, "", "SYMM"), np.exp(2j * np.arctan(0.08))),
        (("", "", "", "", 2, 60, 9, -5, "", "ASYM"), 1 - 0.1 * np.exp(1j * np.pi / 3)),
        (("", "", "", "", 2, 60, 9, -5), 1 - 0.1 * np.exp(1j * np.pi / 3)),
        ((1, 9, 3, "", 2, 90, 9, 8, "", "SYMM"), 1.03 * np.exp(2j * np.arctan(0.08))),
    ],
)
def test_an_unloaded_transformer_within_one_level_has_its_ratio(tmp_path, tap, ratio):
    taps = [(A, B, "1", *tap)] if tap else []
    trafo = (A, B, "1", 0, 400, 410, 900, 0.2, 12, 0, 0, 1500)
    net, _ = read(written(tmp_path, [SLACK, (B, "", 0, 0)], [], [trafo], taps))
    pp.runpp(net, numba=False)
    assert 380 * net.res_bus.vm_pu[1] * np.exp(1j * np.radians(net.res_bus.va_degree[1])) == pytest.approx(410 * ratio)


@pytest.mark.conformance
def test_what_is_left_out_or_assumed_is_named(tmp_path):
    nodes = [(A, "", 0, 2, 400, 0, 0, -5, 0), NODES[1], (D, "", 0, 0, "", 0, 0, 0, 0, 0, -50)]
    rest = f"\n##TT\n{A} {B} 1    1\n##E\nDE FR   500.0\n##DD\nanything\n"
    net, warned = read(written(tmp_path, nodes, [*LINES, (B, D, "1", 2, 0, 0, 0, 2000)], rest=rest))
    assert net.switch.closed.tolist() == [True]
    for remark in (f"ext_grid: {A}.", f"for: {A} {B} 1.", "DE-FR", "##DD", f"unlimited: {B} {D} 1.", f"at: {D}."):
        assert remark in warned


@pytest.mark.parametrize(
    ("rewrite", "cause"),
    [
        (lambda text: "time,load\n1,2\n", "not a UCTE file"),
        (lambda text: text.partition("##L")[0], "cut short"),
        (lambda text: text.partition("    30 ")[0], "line 8 is cut short"),
        (lambda text: text.replace("    30 ", "   3,0 "), "line 8 must have a number within columns 30 to 35"),
        (lambda text: text.replace("    30 ", "     30 "), "line 8 must have a number within columns 30 to 35"),
        (lambda text: text.replace(f"{A} {B}", f"{A} {C}"), f"does not have: {C}"),
        (lambda text: text.replace("3    400", "3       "), f"needs a voltage: {A}"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, rewrite, cause):
    path = written(tmp_path, NODES, LINES)
    path.write_text(rewrite(path.read_text()))
    with pytest.raises(gs.InputError, match=rf"case\.uct: .*{cause}"):
        gs.read_network(path)


@pytest.mark.conformance
def test_a_slack_outside_its_limits_is_named_and_the_solver_stays_quiet(tmp_path, capfd):
    nodes = [("DAAAAA11", "", 0, 3, 400, 0, 0, -200, 0, 0, 0, 0, 0), ("DBBBBB11", "", 0, 0, "", 200, 0, 0, 0)]
    net, said = read(written(tmp_path, nodes, [("DAAAAA11", "DBBBBB11", "1", 0, 1, 10, 50, 1000)]))
    assert "become ext_grids, which run_opf must move" in said
    with pytest.raises(gs.InfeasibleError, match="max_p_mw"):
        gs.run_opf(net)
    assert capfd.readouterr() == ("", "")
