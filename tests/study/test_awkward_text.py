"""No name, title or column head breaks a table or runs as a formula, and each comes back whole."""

import csv
import hashlib
import json
import re

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from nets import two_buses

import gridstore as gs
from gridstore.report.page import Section, render
from gridstore.study.csv_text import escaped, unescaped
from gridstore.study.output import StudyResult, save

FORMULAS = ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", "a\r=1", "a\n=1", "a;=1", 'a;"=1', "＝1", "'=1", "{=1+1}"]
OTHERS = ["", " ", "NA", 'a,"b"', "_x000D_", "_x0041\r", "\ufeffa", "a\u2028b", "\ud800", "<r>&</r>", "mailto:a"]
NAMES = FORMULAS + OTHERS + [f"a{chr(code)}b" for code in (*range(32), 127, 133)] + ["a\0c"]


def runs(cell):
    return re.match(r'[\s"]*[=+\-@＝]', cell)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    table = pd.DataFrame({"=head\r": NAMES, "p_mw": 1.0})
    result = StudyResult({"title": "=1\r\ud800", "steps": {}}, {"opf_load": table})
    save(result, "", folder)
    return result, folder


@pytest.mark.parametrize("separator", ",;\t")
def test_a_spreadsheet_finds_a_row_for_each_name_and_no_formula(saved, separator):
    with open(saved[1] / "tables/opf_load.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file, delimiter=separator))
    assert len(rows) == 1 + len(NAMES)
    assert [cell for row in rows for cell in row if runs(cell)] == []


def test_names_heads_and_the_title_come_back_whole(saved):
    result, folder = saved
    loaded = gs.load_results(folder)
    assert loaded.summary == result.summary
    assert loaded.tables["opf_load"].to_dict("list") == {"=head\r": NAMES, "p_mw": [1.0] * len(NAMES)}


def test_the_workbook_holds_them_as_text(saved):
    workbook = openpyxl.load_workbook(saved[1] / "results.xlsx")
    cells = [*workbook["opf_load"]["A"], workbook["summary"]["B2"]]
    assert {cell.data_type for cell in cells if cell.value} == {"s"}
    assert not any(cell.hyperlink for cell in cells)
    assert {"=1+1", "{=1+1}", "<r>&</r>", "a;=1"} <= {cell.value for cell in cells}


def test_the_page_has_no_control_character():
    text = "a\r\0\x1b\u202e\ud800b"
    page = render(text, text, {text: text}, [Section(text, [text], table=pd.DataFrame({text: [text]}))], [text], text)
    assert page.replace("\n", "").isprintable()
    assert page.count("a \ufffd\ufffd\ufffd\ufffdb") == 12


@settings(max_examples=200, derandomize=True)
@given(st.lists(st.sampled_from([*"'\"=;_ \r\0a", "x000D", "_x005F_"])).map("".join))
@example("_x000D\r")
def test_any_text_is_disarmed_and_reads_back(text):
    assert unescaped(escaped(text)) == text
    assert escaped(text).isprintable() and not any(map(runs, escaped(text).split(";")))


def test_a_released_table_is_read_by_the_rule_that_wrote_it(tmp_path):
    content = b"name\n'=1\n_x000D_\na;'=1\n"
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/t.csv").write_bytes(content)
    entry = {"columns": {"name": "text"}, "sha256": hashlib.sha256(content).hexdigest()}
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": 1, "tables": {"t": entry}}))
    assert gs.load_results(tmp_path).tables["t"].name.tolist() == ["=1", "_x000D_", "a;'=1"]


@pytest.mark.conformance
def test_such_names_pass_through_a_whole_study(write, tmp_path):
    name = "a\r=1\0\x1b$^$"
    net = two_buses(20)
    for table in ("bus", "line", "load"):
        net[table]["name"] = name
    pp.to_json(net, str(tmp_path / "data/net.json"))
    with pytest.warns(gs.GridstoreWarning, match="no loading limit"):
        result = gs.run_study(write(run=["opf", "scenarios"]), tmp_path / "out", workers=1)
    tables = gs.load_results(tmp_path / "out").tables
    for table in ("opf_bus", "opf_line", "scenarios_bus", "opf_missing_limits"):
        assert set(tables[table].name) == {name}
    assert result.summary["answer"].isprintable()
