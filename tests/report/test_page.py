import base64
import io
import re
from html import unescape

import browser
import matplotlib
import numpy as np
import pandas as pd
import pytest
from PIL import Image

from gridstore.report import plots
from gridstore.report.cells import shown_table
from gridstore.report.page import Plot, Section, render

NAME = '<b class="x">A & $B_1$</b>'


@pytest.fixture(scope="module")
def page():
    fan = Plot(NAME, lambda ax: plots.scenario_fan(pd.DataFrame(np.eye(3)), ax=ax), NAME)
    wide = pd.DataFrame(np.full((1000, 30), 1234.5), pd.Index([NAME] * 1000, name=NAME))
    sections = [Section(NAME, [NAME, "w" * 300], [fan, fan], wide, [NAME]), Section("Last", table=pd.DataFrame())]
    return render(NAME, "The answer.", {NAME: NAME, "Power": "3 MW"}, sections)


def test_names_stay_text(page):
    assert "<b class" not in page and '"x"' not in page
    assert f"<h2>{NAME}</h2>" in unescape(page)


def test_the_answer_leads_and_long_tables_are_cut(page):
    places = [page.index(words) for words in ("The answer.", "3 MW", "<img", "first 40 of 1,000 rows", "Last")]
    assert places == sorted(places)
    assert page.count("<tr>") == 41


def test_plots_are_embedded_and_described(page):
    alt, data = re.search(r'<img alt="([^"]*)".*base64,([^"]*)"', page).groups()
    assert unescape(alt).startswith(f"{NAME}: power (MW) against hour")
    assert (0, 0x72, 0xB2) in {rgb for _, rgb in Image.open(io.BytesIO(base64.b64decode(data))).getcolors(10**6)}


def test_rendering_leaves_matplotlib_alone():
    before = matplotlib.rcParams.copy()
    seen = []
    render("", "", {}, [Section("", plots=[Plot("", lambda ax: seen.append(ax.figure.canvas.manager))])])
    assert seen == [None]  # pyplot gives each of its figures a manager
    assert dict.items(matplotlib.rcParams) == dict.items(before)


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([33112406.2, -0.2, np.nan], ["33,112,406", "0", "–"]),
        ([35.7712, -2.0, np.inf], ["35.77", "−2.00", "∞"]),
        ([20.0, 30.0], ["20", "30"]),
        ([3.21e-9], ["3.2e−09"]),
        ([1354, 7], ["1354", "7"]),
        ([True, None, "a"], ["yes", "–", "a"]),
        ([pd.Timestamp("2024-07-01 12:00", tz="Europe/Berlin")], ["2024-07-01 12:00 CEST"]),
    ],
)
def test_cells(values, shown):
    assert shown_table(pd.DataFrame({"x": values})).rows == [(text,) for text in shown]


def test_heads():
    frame = pd.DataFrame(1, [0], ["wind_mw", "cost_per_mwh", "Farm_A"])
    assert shown_table(frame).heads == ["wind (MW)", "cost per MWh", "Farm_A"]
    assert shown_table(frame.rename_axis("bus")).heads[0] == "bus"


@pytest.mark.conformance
def test_the_page_renders_in_a_browser(page, tmp_path):
    (path := tmp_path / "my report.html").write_text(page, "utf-8")
    browser.assert_renders(path)


@pytest.mark.conformance
def test_the_browser_check_finds_each_fault(tmp_path):
    faults = '<img src="missing.png"><script>nothing()</script><p style="width: 600px">wide</p>'
    (path := tmp_path / "faulty.html").write_text(f"<!DOCTYPE html>{faults}")
    with pytest.raises(AssertionError) as caught:
        browser.assert_renders(path)
    for words in ("request for file:", "console error", "page error", "image not decoded", "390 px: scrolls sideways"):
        assert words in str(caught.value)
    assert "1280 px: scrolls" not in str(caught.value)


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail.Exception), ("", pytest.skip.Exception)])
def test_a_missing_browser_fails_in_ci(ci, outcome, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as caught:
        browser.assert_renders(tmp_path / "page.html")
    assert caught.type is outcome
