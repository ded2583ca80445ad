"""Rao's claim that the look-ahead policy beats the affine one, where it holds and where it does not."""

import runpy
from pathlib import Path

import pytest

pytestmark = pytest.mark.conformance


@pytest.mark.parametrize(
    ("series", "max_e_mwh", "millions"),
    [
        ("independent", 600, [14.21, 14.09, 10.06, 15.45]),
        ("tied", 200, [9.34, 8.63, 9.42, 13.48]),
        ("tied", 600, [11.51, 11.59, 10.02, 14.98]),
        ("Danish", 600, [12.73, 12.48, 10.91, 24.12]),
        ("Danish, tied", 600, [-12.97, -15.55, 7.29, 17.38]),
    ],
)
def test_revenue_is_as_documented(series, max_e_mwh, millions):
    profit = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "contracts.py"))["profit"]
    found = profit(series, [max_e_mwh]).loc[max_e_mwh, ["programme", "look-ahead", "affine", "bound"]]
    assert found.tolist() == pytest.approx(millions, abs=0.005)
