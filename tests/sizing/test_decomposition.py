"""Decomposed sizing against the single model, on a feeder where sites compete."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridstore as gs
from gridstore.sizing import decomposition
from gridstore.sizing.master import Master
from gridstore.solvers import Outcome, Status
from gridstore.solvers.external import PyomoSession

# Each method must cope with the tightest case, in which the days start half full and the grid needs the battery.
pytestmark = pytest.mark.filterwarnings("ignore::gridstore.sizing.caveats.PinnedLevelWarning")

CHEAP = {"cost_per_mw_year": 8e3, "cost_per_mwh_year": 4e3, "workers": 1}
DEAR = {"cost_per_mw_year": 1e5, "cost_per_mwh_year": 1e5, "workers": 1}


def feeder(seed=0, sites=(3,), supply_mw=np.nan, probabilities=None, lowest_price=10):
    """Five buses in a row and four days. With a supply of 5.5 MW or less, some days need a battery."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_buses(net, 5, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, max_p_mw=supply_mw, min_p_mw=-supply_mw)
    pp.create_poly_cost(net, 0, "ext_grid", 30, cp2_eur_per_mw2=2)
    pp.create_lines_from_parameters(net, range(4), range(1, 5), 2, 0.3, 0.3, 0, 1)
    pp.create_loads(net, range(1, 5), 1, 0.3)
    gs.create_wind(net, 4, 3)
    for bus in sites:
        gs.create_bes(net, bus, 5, 20, eta_charge=0.93, eta_discharge=0.93)
    spans = {("sgen", "max_p_mw", 0): (0, 3), ("load", "p_mw", 2): (0, 4)}
    spans["poly_cost", "cp1_eur_per_mw", 0] = lowest_price, 90
    times = pd.date_range("2024-01-01", periods=6, freq="4h")
    days = {key: pd.DataFrame(rng.uniform(*span, (6, 4)), times) for key, span in spans.items()}
    return net, None, gs.ScenarioSet(days, probabilities)


def both(inputs, **options):
    single, decomposed = (gs.size_bes(*inputs, method=method, **options) for method in ("single", "decomposed"))
    assert decomposed.annual_cost == pytest.approx(single.annual_cost, rel=1e-4)
    return single, decomposed


@pytest.mark.conformance
@pytest.mark.parametrize("seed", [5, *(pytest.param(n, marks=pytest.mark.conformance) for n in range(6, 17))])
def test_a_needed_battery_goes_to_the_same_site_and_the_others_stay_empty(seed):
    single, decomposed = both(feeder(seed, (1, 2, 4), 5.5), **DEAR)
    assert (decomposed.sizes > 0).equals(single.sizes > 0)


@pytest.mark.conformance
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("more", [{"sites": (0, 1, 2, 3, 4, 4)}, {"lowest_price": -60}], ids=["six sites", "negative"])
def test_awkward_cases_agree(seed, more):
    both(feeder(seed, **more), **CHEAP)


@pytest.mark.conformance
def test_scenarios_of_no_probability_must_still_have_a_solution():
    _, decomposed = both(feeder(supply_mw=5, probabilities=[1, 0, 0, 0]), **DEAR)
    assert np.isnan(decomposed.annual_saving)


def test_highs_with_quadratic_costs_does_not_stall():
    both(feeder(1, (1, 2, 3)), formulation="dc", solver="highs", **CHEAP)


@pytest.mark.conformance
@pytest.mark.parametrize("method", ["single", "decomposed"])
def test_a_budget_just_too_small_is_kept_and_named(method):
    needed = gs.size_bes(*feeder(supply_mw=5), **DEAR).annual_investment
    with pytest.raises(gs.InfeasibleError, match=r"(?s)shortfall.*limited by .*budget_per_year"):
        gs.size_bes(*feeder(supply_mw=5), method=method, budget_per_year=0.9995 * needed, **DEAR)


def test_a_search_that_runs_out_of_rounds_gives_its_best_plan_and_says_so(monkeypatch):
    monkeypatch.setattr(decomposition, "ROUNDS", 3)
    monkeypatch.setattr(decomposition, "ROUNDS_PER_SITE", 0)
    with pytest.warns(gs.GridstoreWarning, match="not settled after 3 rounds") as heard:
        plan = gs.size_bes(*feeder(), method="decomposed", **CHEAP)
    assert heard.pop(gs.GridstoreWarning).filename == __file__
    assert 0 < plan.annual_cost - gs.size_bes(*feeder(), **CHEAP).annual_cost <= plan.gap


@pytest.mark.conformance
def test_the_search_outlives_failures_of_the_master(monkeypatch):
    real = PyomoSession.solve

    def only_once(self):
        used, self.used = hasattr(self, "used"), True
        return Outcome(Status.FAILED, "unknown") if used else real(self)

    monkeypatch.setattr(PyomoSession, "solve", only_once)
    monkeypatch.setattr(Master, "nearest", lambda *_: None)
    both(feeder(), **CHEAP)
