import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import two_buses

STUDY = """
format_version = 1
title = "<b>Small</b> & co"
run = {run}
timezone = "Europe/Berlin"

[network]
file = "data/net.json"

[load]
file = "data/series.csv"
column = "Load"

[price]
daily = [10, 50]

[[wind]]
name = "=1+1"
bus = 1
max_p_mw = 0.5
power = {{ file = "data/series.csv", column = "Wind" }}
rated_power = 100

[[battery]]
name = "<script>alert(1)</script> $x$"
bus = 1
max_p_mw = 1
max_e_mwh = 2
soc_percent = 0

[scenarios]
keep = 2

[sizing]
cost_per_mw_year = 1000
cost_per_mwh_year = 1000
unseen = 2

[sweep]
penetration_percent = [10, 20]
"""


@pytest.fixture
def write(tmp_path):
    """Writes a two-bus study over four days, with pieces of its text replaced, and returns its path."""
    (tmp_path / "data").mkdir()
    pp.to_json(two_buses(2, max_mva=3), str(tmp_path / "data/net.json"))
    times = pd.date_range("2024-01-01", periods=96, freq="h", name="time")
    hours = np.arange(96)
    columns = {"Load": 300 + 100 * np.sin(hours / 4), "Wind": 50 + 50 * np.cos(hours / 9)}
    pd.DataFrame(columns, times).to_csv(tmp_path / "data/series.csv")

    def written(*replacements, run=("opf",)):
        text = STUDY.format(run=list(run))
        for old, new in zip(replacements[::2], replacements[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "study.toml").write_text(text, "utf-8")
        return tmp_path / "study.toml"

    return written
