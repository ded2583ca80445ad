"""A study's currency goes with every amount, and names go with indices."""

import html
import re

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from nets import two_buses

import gridstore as gs
from gridstore.study.amounts import NO_CURRENCY_NOTE, with_currency

DC = ('file = "data/net.json"', 'file = "data/net.json"\nformulation = "dc"')
DKK = ("format_version = 1", 'format_version = 1\ncurrency = "DKK"')
pytestmark = pytest.mark.filterwarnings("ignore::gridstore.GridstoreWarning")


def test_only_columns_of_money_get_the_currency():
    table = pd.DataFrame(columns=["annual_cost", "profit_with_bes", "revenue", "lam_q", "gain_percent", "p_mw"])
    assert list(with_currency(table, "DKK")) == [
        *("annual_cost (DKK)", "profit_with_bes (DKK)", "revenue (DKK)", "lam_q (DKK/Mvarh)"),
        *("gain_percent", "p_mw"),
    ]


@pytest.mark.conformance
def test_every_amount_has_it_and_nothing_else_changes(write, tmp_path):
    net = two_buses(2, max_mva=3)
    net.bus["name"] = ["Hill", "Harbour"]
    pp.to_json(net, str(tmp_path / "data/net.json"))
    steps = ["opf", "scenarios", "two_stage", "sizing", "rolling"]
    plain = gs.run_study(write(*DC, run=steps), tmp_path / "plain", workers=1).summary
    named = gs.run_study(write(*DC, *DKK, run=steps), tmp_path / "named", workers=1).summary
    assert (plain["currency"], named["currency"]) == (None, "DKK")
    assert "MWh at bus 1 (Harbour): that saves" in named["answer"]
    for step in steps:
        answer = named["steps"][step]["answer"]
        assert answer.replace(" DKK", "") == plain["steps"][step]["answer"] != answer
        assert re.findall(r"(?:costs|cost is|saves|loses|foresight, and) [\d,.]*\d(?! DKK|[\d,.]*\d)", answer) == []

    plain_page, page = (
        html.unescape((tmp_path / out / "report.html").read_text("utf-8")) for out in ("plain", "named")
    )
    assert (plain_page.count(NO_CURRENCY_NOTE), page.count(NO_CURRENCY_NOTE)) == (1, 0)
    for words in (">cost (DKK)</th>", "annual cost (thousand DKK)", "1,000 DKK per MW-year", ">Harbour</td>"):
        assert words in page
    assert all(figure.endswith(("MW", "MWh", "DKK")) for figure in re.findall("<dd>(.*?)</dd>", page))
    assert openpyxl.load_workbook(tmp_path / "named/results.xlsx")["opf_costs"]["C1"].value == "cost (DKK)"
    assert list(gs.load_results(tmp_path / "named").tables["opf_costs"]) == ["time", "kind", "cost"]
