"""What is too large is refused at once, with the estimate."""

import numpy as np
import pandas as pd
import pytest
from nets import series, stock

import gridstore as gs
from gridstore import limits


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
