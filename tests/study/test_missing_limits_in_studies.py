"""A study whose net lacks limits says so wherever it gives its answer."""

import re

import pandapower as pp
import pytest
from nets import two_buses
from typer.testing import CliRunner

import gridstore as gs
from gridstore.cli import app

DC = ('file = "data/net.json"', 'file = "data/net.json"\nformulation = "dc"')
DEAR = ("cost_per_mw_year = 1000", "cost_per_mw_year = 1e9")
pytestmark = pytest.mark.filterwarnings("ignore:The data misses whole seasons")


@pytest.fixture
def overloaded(write, tmp_path):
    net = two_buses(20)
    net.line["name"] = "North"
    pp.to_json(net, str(tmp_path / "data/net.json"))
    return write


@pytest.mark.filterwarnings("ignore::gridstore.GridstoreWarning")
def test_the_answer_has_it_whatever_the_warning_filters_say(overloaded):
    result = gs.run_study(overloaded(*DC))
    step = result.summary["steps"]["opf"]
    assert re.search(r"line 0 \(North\) has no loading.*max_loading_percent = 100 in \[network\]", step["answer"])
    assert result.summary["answer"] == step["answer"]
    assert step["missing_limits"][0]["worst"] == pytest.approx(result.tables["opf_line"].loading_percent.max())


@pytest.mark.conformance
@pytest.mark.parametrize("on", ["scenarios", "year"])
def test_every_step_says_it_and_the_study_warns_once(overloaded, tmp_path, on):
    steps = ["opf", "scenarios", "two_stage", "sizing", "sweep", "rolling"]
    path = overloaded(*DC, *DEAR, "unseen = 2", f'on = "{on}"', run=steps)
    with pytest.warns(gs.GridstoreWarning) as heard:
        gs.run_study(path, tmp_path / "out", workers=1)
    (warning,) = [each for each in heard if "no loading limit" in str(each.message)]
    assert warning.filename == __file__ and "net.line" not in str(warning.message)
    loaded = gs.load_results(tmp_path / "out")
    for step in steps:
        assert "Limits are missing" in loaded.summary["steps"][step]["answer"]
        assert loaded.tables[f"{step}_missing_limits"].name.tolist() == ["North"]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert 'role="alert">Limits are missing' in page.partition("</header>")[0]
    words = re.sub(r'src="[^"]*"', "", page)
    assert "passed" not in words and "No battery pays" not in words + loaded.summary["answer"]


@pytest.mark.conformance
def test_the_headline_tells_of_a_step_that_does_not_lead_and_the_command_prints_it(write, tmp_path):
    """Only the sweep's large farm overloads the line."""
    pp.to_json(two_buses(2), str(tmp_path / "data/net.json"))
    path = write(*DC, "[10, 20]", "[1000]", run=["opf", "sweep"])
    run = CliRunner().invoke(app, ["run", str(path), "--out", str(tmp_path / "out"), "--workers", "1"])
    assert "\n  Limits are missing" in run.output
    summary = gs.load_results(tmp_path / "out").summary
    assert "Limits are missing" not in summary["steps"]["opf"]["answer"]
    assert "with 1000 % wind" in summary["answer"] and "in the step sweep" in summary["answer"]
