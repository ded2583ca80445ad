"""pandapower's files come back usable, and a bad file is named with its cause."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.io import savemat

from gridstore.errors import InputError
from gridstore.formats.network_file import READERS, read_network


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(net, 2, 20, index=[3, 8])
    pp.create_ext_grid(net, 3)
    pp.create_line(net, 3, 8, 2, "NA2XS2Y 1x95 RM/25 12/20 kV", branch_limit="mva", max_angle_degree=9.5)
    pp.create_load(net, 8, 1.5)
    pp.create_storage(net, 8, 0, 4, controllable=True, eta_charge=0.9, terminal="cyclic")
    pp.create_storage(net, 8, 0, 2)
    pp.create_pwl_cost(net, 0, "ext_grid", [[-5, 0, 10], [0, np.float64(5.5), 1e-7]], cp0_eur=2.5)
    pp.create_pwl_cost(net, 0, "storage", [(-1, 1, np.int64(3))])
    folder = tmp_path_factory.mktemp("saved")
    pp.to_json(net, str(folder / "net.json"))
    pp.to_excel(net, str(folder / "net.xlsx"))
    savemat(folder / "net.mat", {"mpc": {"bus": np.ones((9, 13))}})
    return folder


@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_costs_and_added_columns_survive(saved, name):
    net = read_network(str(saved / name))
    assert net.pwl_cost.points[0] == [[-5, 0, 10], [0, 5.5, 1e-7]]
    assert np.array(net.pwl_cost.points[1]).tolist() == [[-1, 1, 3]]
    assert net.pwl_cost.cp0_eur[0] == 2.5
    assert net.line.loc[0, ["branch_limit", "max_angle_degree"]].tolist() == ["mva", 9.5]
    assert net.storage.loc[0, ["eta_charge", "terminal"]].tolist() == [0.9, "cyclic"]
    assert net.storage.loc[1, ["eta_charge", "terminal"]].isna().all()
    assert net.storage.controllable.tolist() == [True, False]
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(1.5, rel=0.01)


def test_json_with_a_byte_order_mark(saved, tmp_path):
    (tmp_path / "net.json").write_text((saved / "net.json").read_text(), encoding="utf-8-sig")
    assert read_network(tmp_path / "net.json").bus.index.tolist() == [3, 8]


@pytest.mark.parametrize("points", ["[[0, 5]]", "[[0, 5, 1], [5, 9", "cheap"])
def test_mistyped_cost_points_in_a_workbook(saved, tmp_path, points):
    net = read_network(saved / "net.json")
    net.pwl_cost.loc[1, "points"] = points
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    with pytest.raises(InputError, match="pwl_cost 1 has the points"):
        read_network(tmp_path / "net.xlsx")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("absent.json", None, "No such file"),
        ("empty.m", b" \n", "empty"),
        ("net.p", b"x", "pickle"),
        ("net.dgs", b"x", "must end in .json"),
        ("list.json", b"[1, 2]", "network"),
        ("other.json", b'{"name": "x"}', "network"),
        ("text.xlsx", b"a,b\n1,2", "not an Excel workbook"),
        ("text.mat", b"# Created by Octave", "-v7"),
        ("script.m", b"x = 1;", "no MATPOWER case"),
        ("part.m", b"mpc.baseMVA = 1; mpc.bus = [1];", "no gen and no branch"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_network(tmp_path / name)


@pytest.mark.parametrize("name", ["net.json", "net.xlsx", "net.mat"])
def test_a_truncated_file(saved, tmp_path, name):
    content = (saved / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=f"{name}: it is (cut short|damaged)"):
        read_network(tmp_path / name)


def test_a_workbook_of_something_else(tmp_path):
    pd.DataFrame({"price": [1, 2]}).to_excel(tmp_path / "prices.xlsx")
    with pytest.raises(InputError, match=r"prices\.xlsx: .*pandapower"):
        read_network(tmp_path / "prices.xlsx")


def test_a_new_format_takes_a_reader_and_one_entry(saved, tmp_path, monkeypatch):
    net = read_network(saved / "net.json")

    def read_epc(path, content):
        if content != b"a case":
            raise InputError("it holds no case.")
        return net

    monkeypatch.setitem(READERS, "PSLF", {".epc": read_epc})
    (tmp_path / "good.EPC").write_bytes(b"a case")
    (tmp_path / "bad.epc").write_bytes(b"other")
    assert read_network(tmp_path / "good.EPC") is net
    with pytest.raises(InputError, match=r"Cannot read .*bad\.epc: it holds no case\."):
        read_network(tmp_path / "bad.epc")
    with pytest.raises(InputError, match=r"must end in \.json or \.xlsx \(pandapower\), .*, or \.epc \(PSLF\)\."):
        read_network(tmp_path / "net.dgs")
