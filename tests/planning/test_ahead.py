"""A rolling run on several workers is the run on one, however wrong the workers' guesses were."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from feeder import PRICE, WIND, feeder, plain, ramped_generator
from nets import one_bus, prices

import gridstore as gs
from gridstore.planning import ahead

WINDOWS = {"window_h": 3, "lookahead_h": 3, "formulation": "dc"}


@pytest.fixture(autouse=True)
def short_parts(monkeypatch):
    monkeypatch.setattr(ahead, "PART_WINDOWS", 3)


@pytest.fixture
def solved_here(monkeypatch):
    """The first steps of the windows that the true run could not take from the workers."""
    starts = []
    run = ahead.RunAhead.run

    def spy(self, window, earlier):
        from_workers = self._ahead.get(window.start)
        arrays = run(self, window, earlier)
        if arrays is not from_workers:
            starts.append(window.start)
        return arrays

    monkeypatch.setattr(ahead.RunAhead, "run", spy)
    return starts


@pytest.mark.filterwarnings("ignore::gridstore.GridstoreWarning")
@pytest.mark.parametrize(("variant", "on_forecasts"), [(plain, False), (plain, True), (ramped_generator, False)])
def test_the_workers_change_nothing(variant, on_forecasts, solved_here):
    net, profiles = feeder(48)
    net.storage["max_e_mwh"] = 6.0
    net.poly_cost["cp2_eur_per_mw2"] = 1.0  # no two schedules cost the same
    profiles[WIND] *= 0.4
    variant(net, profiles)
    forecasts = profiles | {PRICE: profiles[PRICE].shift(1).bfill()} if on_forecasts else None
    with ThreadPoolExecutor(1) as workers:
        result = gs.run_rolling_opf(net, profiles, forecasts=forecasts, workers=workers, **WINDOWS)
    assert len(solved_here) < 13, "of 16 windows, more than the first part came from the workers"
    alone = gs.run_rolling_opf(net, profiles, forecasts=forecasts, **WINDOWS)
    assert result.cost == pytest.approx(alone.cost, rel=1e-6)
    np.testing.assert_allclose(result["storage", "p_mw"], alone["storage", "p_mw"], atol=1e-3)


def test_a_store_that_never_forgets_is_solved_from_its_true_level(solved_here, tmp_path):
    net = one_bus()
    gs.create_bes(net, 0, 1, 100, soc_percent=30, terminal="free")
    arguments = {"window_h": 1, "workers": 2, "checkpoint": tmp_path}
    result = gs.run_rolling_opf(net, prices([10] * 16), **arguments)
    assert result.cost == pytest.approx(-160, abs=1e-4)
    assert solved_here == [0, *range(3, 16)]
    assert gs.run_rolling_opf(net, prices([10] * 16), **arguments).cost == result.cost


def test_a_guess_without_a_solution_does_not_end_the_run():
    """The last steps must export, which the battery can do only because it has charged since the first."""
    net = one_bus(min_p_mw=-9.0, max_p_mw=9.0)
    gs.create_bes(net, 0, 1, 100, soc_percent=0, terminal="free")
    profiles = prices([-10] * 10 + [10] * 6)
    profiles["ext_grid", "max_p_mw"] = np.sign(-profiles[PRICE]).astype(float)
    assert gs.run_rolling_opf(net, profiles, window_h=1, workers=2).cost == pytest.approx(-160, abs=1e-4)
