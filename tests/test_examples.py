"""Each example prints what the manual shows, and bears out the point that it exists to make."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from printed import blocks, same_output

ROOT = Path(__file__).parents[1]
SHOWN = {block.code.strip(): block.output for block in blocks((ROOT / "docs/examples.md").read_text("utf-8"))}
SLOW = (
    "merchant_day_ahead",
    "wind_sweep",
    "sizing",
    "scenarios",
    "merchant_compare",
    "merchant_rules",
    "merchant_contracts",
    "merchant_threshold",
    "merchant_reoptimise",
)


def day_ahead(schedule, **_):
    charging_mw, price = schedule["charging_mw"], schedule["price"]
    assert charging_mw[price.idxmin()] > 0 > charging_mw[price.idxmax()]
    assert charging_mw @ price < 0


def own_constraint(free, limited, **_):
    def discharged_mwh(result):
        return -result["storage", "p_mw"][0].clip(upper=0).sum()

    def export_mw(result):
        return (result["sgen", "p_mw"][0] - result["storage", "p_mw"][0]).max()

    assert discharged_mwh(free) > 80.1 and export_mw(free) > 50.1
    assert (discharged_mwh(limited), export_mw(limited)) == pytest.approx((80, 50), abs=1e-4)


def scenarios(each, one, **_):
    assert each.expected_cost < one.expected_cost
    for result in one.values():
        assert np.allclose(result["storage", "p_mw"], one.schedule, atol=1e-6)


def sizing(plan, trial, **_):
    assert plan.sizes.max_p_mw[1] > plan.sizes.max_p_mw[0] > 0
    assert 0 < trial.annual_saving_interval[0] < trial.annual_saving


def wind_sweep(table, **_):
    assert (table.scenario_mw > table.deterministic_mw).all() and (table.scenario_mwh > table.deterministic_mwh).all()
    assert (table.profit_with_bes > table.profit_without_bes).tolist() == [True, False, False, False]


def merchant_compare(tables, **_):
    """With aligned prices, no market design lets the plant earn more than selling at the best hours does."""
    single, day_ahead, forward = tables.values()
    assert [day_ahead.revenue["bound"], forward.revenue["bound"]] == pytest.approx([single.revenue["bound"]] * 2)
    assert min(single.captured_percent["value function"], day_ahead.captured_percent["adaptive"]) > 60
    assert forward.revenue["look-ahead"] < forward.revenue["no battery"]


def merchant_threshold(tables, **_):
    own, earlier = (table.captured_percent for table in tables.values())
    assert (own > earlier).all() and (own < 50).all()


def merchant_reoptimise(table, **_):
    assert table.revenue[["no battery", "threshold", "reoptimise", "bound"]].is_monotonic_increasing


def merchant_day_ahead(tables, **_):
    real, perfect = (table.revenue.drop("bound") for table in tables.values())
    assert real.idxmax() == perfect.idxmax() == "adaptive"
    assert (perfect > real).all()


def merchant_rules(table, **_):
    assert table.battery_value["optimal quantile"] == 0
    assert 0 < table.captured_percent["filter control"] < table.captured_percent["decision rules"]
    assert table.revenue["decision rules"] > table.revenue["no battery"]


def merchant_contracts(table, lower, upper, **_):
    assert table.revenue.idxmax() == "bound"
    assert 0 <= lower <= upper <= 245


def _scripts():
    for path in sorted(ROOT.glob("examples/*.py")):
        is_slow = path.stem in SLOW
        yield pytest.param(path, id=path.stem, marks=[pytest.mark.conformance] if is_slow else [])


@pytest.mark.parametrize("script", list(_scripts()))
def test_example_prints_its_figures_and_makes_its_point(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert same_output(SHOWN[f"python examples/{script.name}"], printed), printed
    makes_its_point = globals()[script.stem]
    makes_its_point(**names)
