"""Prices by the row of delivery or of sale: what a contract earns, what is known, and the warning."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import synthetic_market

import gridstore as gs
from gridstore.merchant import AffinePolicy, DynamicProgramme, Forward, LookAhead, Plant, Policy, Prescient, backtest

pytestmark = pytest.mark.filterwarnings("error::gridstore.GridstoreWarning")
PLANT = Plant(wind_mw=10, grid_mw=10, battery=gs.Battery(max_p_mw=4, max_e_mwh=20))
BY_DELIVERY = synthetic_market(7, days=12, freq="6h", start="2021-01-04")
# With a lead of two, the last two sales are for the first half of a further day. The last day's prices stand in.
BY_SALE = BY_DELIVERY.assign(price=[*BY_DELIVERY.price[2:], *BY_DELIVERY.price[-4:-2]])


def test_a_contract_earns_the_price_of_its_delivery_and_knows_no_later_one():
    seen = []

    class SellsTwo(Policy):
        def bid(self, now, steps):
            seen.append([now[column].tolist() for column in ("price", "up_price", "wind_mw")])
            return 2

    market = pd.DataFrame({"wind_mw": [1, 0, 3], "price": [50, 10, 60], "up_price": [70, 20, 80], "down_price": 5})
    run = backtest(PLANT, SellsTwo(), market, Forward(1, price_at="delivery"))
    assert run.dispatch.revenue.tolist() == [5, 20 - 40, 120 + 5]
    assert seen == [[[50, 10], [70], [1]], [[50, 10, 60], [70, 20], [1, 0]]]


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 99), lead_steps=st.integers(1, 14), grid_charging=st.booleans())
def test_no_wind_and_no_battery_earn_nothing(seed, lead_steps, grid_charging):
    calm = synthetic_market(seed, freq="6h", start="2021-01-04", wind_mw=0, mean_price=10)
    nothing = Plant(wind_mw=0, grid_mw=10, grid_charging=grid_charging)
    run = backtest(nothing, Prescient(), calm, Forward(lead_steps, price_at="delivery"))
    assert run.revenue == pytest.approx(0, abs=1e-6)
    assert run.dispatch.index.equals(calm.index)


@pytest.mark.parametrize("kind", [DynamicProgramme, AffinePolicy, LookAhead])
def test_the_same_prices_give_the_same_run_in_either_row(kind):
    by_delivery, by_sale = (
        backtest(PLANT, kind.fit(PLANT, frame, lead_steps=2, price_at=price_at), frame[:14]).dispatch
        for price_at, frame in (("delivery", BY_DELIVERY), ("sale", BY_SALE))
    )
    assert by_delivery.spot_revenue.abs().sum() > 0
    # In the last two steps, only the frame by sale has a price on offer.
    pd.testing.assert_frame_equal(by_delivery[:-2], by_sale[:-2])


def test_a_drawn_market_lists_its_prices_as_the_history_did():
    price = np.tile([10.0, 20.0, 30.0, 40.0], 12)
    history = BY_DELIVERY.assign(wind_mw=price / 10, price=price, up_price=price + 1, down_price=price - 1)
    programme = DynamicProgramme.fit(PLANT, history[:4], lead_steps=1, price_at="delivery")
    drawn = programme.distributions.sample(history.index[2:9])
    pd.testing.assert_frame_equal(drawn, history[2:9][drawn.columns])


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.parametrize(
    ("frame", "stated", "remedy"), [(BY_DELIVERY, "sale", "delivery"), (BY_SALE, "delivery", "sale")]
)
def test_a_misaligned_frame_is_named_with_its_remedy(frame, stated, remedy, noise):
    frame = frame.assign(price=frame.price + np.random.default_rng(0).normal(0, noise, len(frame)))
    message = f"'price' looks misaligned by 2 step.* first at 2021-01-0.* give price_at='{remedy}'"
    with pytest.warns(gs.GridstoreWarning, match=message):
        policy = AffinePolicy.fit(PLANT, frame, lead_steps=2, price_at=stated)
    with pytest.warns(gs.GridstoreWarning, match=message):
        backtest(PLANT, policy, frame)
    backtest(PLANT, AffinePolicy.fit(PLANT, frame, lead_steps=2, price_at=remedy), frame)


@pytest.mark.parametrize("price_at", ["sale", "delivery"])
def test_prices_that_do_not_tell_raise_no_warning(price_at):
    unrelated = BY_DELIVERY.assign(price=np.random.default_rng(0).normal(25, 20, len(BY_DELIVERY)))
    wide = BY_DELIVERY.assign(up_price=999.0, down_price=-999.0)
    for frame in (unrelated, wide, BY_DELIVERY[:2]):
        backtest(PLANT, Policy(), frame, Forward(2, price_at=price_at))


def test_an_unknown_or_another_convention_is_refused():
    with pytest.raises(gs.InputError, match="price_at is 'gate'"):
        AffinePolicy.fit(PLANT, BY_DELIVERY, price_at="gate")
    policy = AffinePolicy.fit(PLANT, BY_SALE, lead_steps=2)
    with pytest.raises(gs.InputError, match=r"fitted for .*'sale'.* cannot run under .*'delivery'"):
        backtest(PLANT, policy, BY_DELIVERY, Forward(2, price_at="delivery"))
