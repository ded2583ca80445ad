"""What is too large is refused at once, with the estimate."""

import struct
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from nets import series, stock
from scipy.io import savemat

import gridstore as gs
from gridstore import limits


@pytest.mark.conformance
def test_a_year_of_quarter_hours_in_one_model():
    with pytest.raises(gs.InputError, match=r"118 buses × 35,040 steps.* \d+ GB.*run_opf"):
        gs.build_opf(stock("case118"), {("load", "scaling"): series(np.ones(35_040))})


def test_too_many_scenarios_in_one_model():
    scenarios = gs.ScenarioSet({("load", "scaling", 0): pd.DataFrame(np.ones((24, 5000)))})
    with pytest.raises(gs.InputError, match=r"5,000 scenario.* \d+ GB.*reduce"):
        gs.run_stochastic_opf(stock("case118"), None, scenarios)


def test_too_long_a_horizon_even_for_rolling():
    with pytest.raises(gs.InputError, match="values, and the limit is"):
        gs.run_rolling_opf(stock("case118"), {("load", "scaling"): series(np.ones(500_000))})


def test_too_many_scenarios_in_a_set():
    with pytest.raises(gs.InputError, match="1,000,001 scenarios"):
        gs.ScenarioSet({"wind": pd.DataFrame(np.ones((1, 1_000_001)))})


def test_too_large_a_network_file(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    with pytest.raises(gs.InputError, match="bytes, and the limit is 1,000"):
        gs.read_network(gs.case_path("ieee14") / "network.json")


@pytest.mark.parametrize(
    "variables",
    [
        {"bus": np.zeros((1000, 1000))},
        {"mpc": {"bus": np.zeros((500, 500), dtype=np.uint8)}},  # eight times as large once it is floats
        {name: np.zeros((200, 200)) for name in ("bus", "gen", "branch", "gencost")},
        {"mpc": {"bus": 1, "notes": "x" * 2_000_000}},
    ],
)
def test_a_compressed_mat_file_is_refused_before_it_is_unpacked(tmp_path, monkeypatch, variables):
    savemat(tmp_path / "case.mat", variables, do_compression=True)
    assert (tmp_path / "case.mat").stat().st_size < 100_000
    monkeypatch.setattr(limits, "FILE_BYTES", 1_000_000)
    read_network = gs.read_network  # imported before the memory is traced
    tracemalloc.start()
    try:
        with pytest.raises(gs.InputError, match=r"case\.mat: unpacked, it comes to .* the limit is 1,000,000"):
            read_network(tmp_path / "case.mat")
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 1_000_000


def test_a_mat_file_that_declares_more_cells_than_it_stores(tmp_path):
    savemat(tmp_path / "case.mat", {"mpc": {"bus_name": np.full((3, 5), "a", dtype=object)}})
    content = (tmp_path / "case.mat").read_bytes()
    (tmp_path / "case.mat").write_bytes(content.replace(struct.pack("2i", 3, 5), struct.pack("2i", 10**6, 10**6)))
    with pytest.raises(gs.InputError, match="bytes, and the limit is"):
        gs.read_network(tmp_path / "case.mat")


def test_a_workbook_with_a_stray_cell_far_from_its_table(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.title = "bus"
    book.active["ZZ1000"] = "stray"
    book.save(tmp_path / "net.xlsx")
    monkeypatch.setattr(limits, "FILE_BYTES", 1_000_000)
    with pytest.raises(gs.InputError, match=r"sheet bus, it comes to 5,616,000 bytes.*stray cells"):
        gs.read_network(tmp_path / "net.xlsx")


@pytest.mark.parametrize(
    ("method", "stated_bytes", "message"),
    [
        (zipfile.ZIP_DEFLATED, 2_000_000, "the limit is 1,000,000"),
        (zipfile.ZIP_DEFLATED, 10, "damaged.*CRC"),
        (zipfile.ZIP_BZIP2, 10, "compressed in a way that Excel does not use"),
    ],
)
def test_a_workbook_that_unpacks_too_far(tmp_path, monkeypatch, method, stated_bytes, message):
    with zipfile.ZipFile(tmp_path / "net.xlsx", "w", method) as archive:
        archive.writestr("xl/styles.xml", bytes(2_000_000))
        archive.filelist[0].file_size = stated_bytes
    monkeypatch.setattr(limits, "FILE_BYTES", 1_000_000)
    with pytest.raises(gs.InputError, match=message):
        gs.read_network(tmp_path / "net.xlsx")
