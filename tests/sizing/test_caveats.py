"""The warnings of `size_bes`, against sizes that are worked out by hand or found with a free starting level."""

import re

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridstore as gs
from gridstore.scenarios.sets import is_reduced
from gridstore.sizing.caveats import PinnedLevelWarning, ReducedScenariosWarning

pytestmark = pytest.mark.filterwarnings("error::gridstore.GridstoreWarning")

COSTS = {"cost_per_mw_year": 5e3, "cost_per_mwh_year": 2e4, "formulation": "dc", "solver": "highs"}
HOURS = np.arange(24)[:, None]
LOAD, PRICE = ("load", "p_mw", 0), ("poly_cost", "cp1_eur_per_mw", 0)


def site(**battery):
    """One bus that cannot export, and can import 4 MW."""
    net = nets.one_bus(min_p_mw=0.0, max_p_mw=4.0)
    pp.create_load(net, 0, 1)
    gs.create_bes(net, 0, 20, 100, **{"eta_charge": 1, "eta_discharge": 1} | battery)
    return net


def days(loads_mw, first_hour=0, spread=0):
    """A day for each load, which lasts four hours. The load is 2 MW otherwise, and the price peaks at 18:00."""
    load_mw = np.where((HOURS - first_hour) % 24 < 4, loads_mw, 2.0)
    price = 50 + spread * np.sin(2 * np.pi * (HOURS - 12) / 24) + 0 * load_mw
    return gs.ScenarioSet({LOAD: pd.DataFrame(load_mw), PRICE: pd.DataFrame(price)})


def capacity_mwh(net, scenarios, **rules):
    return gs.size_bes(net, None, scenarios, **COSTS | rules).sizes.max_e_mwh[0]


def test_a_night_surplus_of_4_mwh_gets_8_from_half_full():
    words = "storage 0 must start and end at 50 %, which enlarges it by about 4 MWh, to 8 MWh. soc_percent=None frees"
    with pytest.warns(PinnedLevelWarning, match=words) as caught:
        assert capacity_mwh(site(), days([-1], spread=5), formulation="ac", solver="ipopt") == pytest.approx(
            8, rel=1e-4
        )
    assert caught[0].filename == __file__
    assert capacity_mwh(site(soc_percent=None), days([-1])) == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize(
    ("battery", "scenarios", "rules"),
    [
        pytest.param({}, days([-0.4, -1, 1], spread=15), {}, id="trading uses the whole range"),
        pytest.param({"soc_percent": 30}, days([5, 4.5], first_hour=20, spread=15), {}, id="a peak at the end"),
        pytest.param({"min_e_mwh": 20, "soc_percent": 70}, days([-1]), {}, id="a lowest level"),
        pytest.param({}, days([-1], spread=15), {"min_duration_h": 4, "max_duration_h": 4}, id="a fixed duration"),
        pytest.param({}, days([-1]), {"min_duration_h": 6}, id="a duration explains a part"),
    ],
)
def test_the_stated_excess_is_what_a_free_level_saves(battery, scenarios, rules):
    battery = battery | {"eta_charge": 0.95, "eta_discharge": 0.95}
    with pytest.warns(PinnedLevelWarning) as caught:
        pinned_mwh = capacity_mwh(site(**battery), scenarios, **rules)
    free_mwh = capacity_mwh(site(**battery | {"soc_percent": None}), scenarios, **rules)
    stated_mwh = float(re.search(r"about (\S+) MWh", str(caught[0].message))[1])
    assert stated_mwh == pytest.approx(pinned_mwh - free_mwh, rel=0.05)


@pytest.mark.parametrize(
    ("battery", "scenarios", "rules"),
    [
        pytest.param({}, days([-1]), {"min_duration_h": 10}, id="a duration is the cause"),
        pytest.param({"soc_percent": 0}, days([-1]), {}, id="it starts empty"),
        pytest.param({}, days([-1], first_hour=10), {}, id="there is time to make room"),
        pytest.param({}, days([2, 1], spread=45), {}, id="it only trades"),
    ],
)
def test_a_level_that_does_not_enlarge_the_battery_draws_no_warning(battery, scenarios, rules):
    pinned_mwh = capacity_mwh(site(**battery), scenarios, **rules)
    assert 0 < pinned_mwh <= 1.001 * capacity_mwh(site(soc_percent=None), scenarios, **rules)


def test_only_the_candidate_whose_level_is_pinned_is_named():
    net = site(soc_percent=None)
    gs.create_bes(net, 0, 20, 100, eta_charge=1, eta_discharge=1, terminal="target", terminal_soc_percent=50)
    with pytest.warns(PinnedLevelWarning, match="storage 1 .* about 4 MWh.* with terminal='cyclic'") as caught:
        gs.size_bes(net, None, days([-1]), **COSTS | {"cost_per_mwh_year": {0: 1e5, 1: 2e4}})
    assert len(caught) == 1


def test_sizing_on_a_reduced_set_warns():
    with pytest.warns(ReducedScenariosWarning, match=r"2 scenario\(s\) from a reduced set") as caught:
        capacity_mwh(site(soc_percent=None), days([1, 0.5, 0, -1]).reduce(2))
    assert caught[0].filename == __file__


def test_a_set_stays_reduced_whatever_is_done_with_it(tmp_path):
    def reloaded(scenarios):
        scenarios.save(tmp_path / "set.npz")
        return gs.ScenarioSet.load(tmp_path / "set.npz")

    every_day = days([1, 0.5, 0, -1])
    kept = every_day.reduce(2)
    one = kept.select(kept.probabilities.index[:1])
    assert all(map(is_reduced, [kept, reloaded(kept), reloaded(one), kept.mean(), kept.reduce(2)]))
    twins = days([1, 1, 0]).reduce(2)
    assert not any(map(is_reduced, [reloaded(every_day.select([0, 1])), every_day.reduce(4), twins]))
