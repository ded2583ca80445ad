"""The data of the shipped Danish cases."""

import pandas as pd
import pytest

import gridstore as gs


def test_denmark2022_has_the_sources_values_at_the_right_times():
    market = gs.load_market("denmark2022", wind_mw=100)
    assert list(market) == list(gs.load_market("denmark2021"))
    # The source labels this row 02:00, an hour that the wall clock skips.
    after_the_change = market.loc[pd.Timestamp("2022-03-27 03:00+02:00")]
    assert after_the_change[["price", "wind_mw"]].tolist() == pytest.approx([214.02, 0.78])
    gaps = market.index[market.isna().any(axis="columns")]
    assert gaps.strftime("%m-%d").value_counts().to_dict() == {"01-16": 96, "01-22": 96}


@pytest.mark.parametrize("wind_mw", [-5, float("nan"), "50"])
def test_a_rating_that_is_no_amount_is_refused(wind_mw):
    with pytest.raises(gs.InputError, match=r"wind_mw is .* from 0 up"):
        gs.load_market("denmark2022", wind_mw=wind_mw)
