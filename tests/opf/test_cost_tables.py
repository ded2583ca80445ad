"""Cost tables as real nets have them: with rounded curves, and with rows whose element is gone."""

import copy

import numpy as np
import pandapower as pp
import pytest

import gridstore as gs

pytestmark = pytest.mark.filterwarnings("error::gridstore.errors.GridstoreWarning")


@pytest.fixture(scope="module")
def one_bus():
    net = pp.create_empty_network()
    pp.create_bus(net, 110)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 0, 50)
    return net


@pytest.fixture
def net(one_bus):
    return copy.deepcopy(one_bus)


@pytest.mark.parametrize(
    ("points", "cost"),
    [
        ([[0, 30, 8.10352], [30, 60, 8.10345], [60, 90, 8.10352]], 30 * 8.10352 + 20 * 8.10345),
        ([[-np.inf, 20, 31.42], [20, np.inf, 31.41]], 20 * 31.42 + 30 * 31.41),
        ([[0, 10, -8.1034], [10, 20, -8.1035], [20, 90, 0]], -162.069),
        # Close points far from 0, rounded to hundredths
        ([[48, 49.33, 8.12], [49.33, 50.67, 8.07], [50.67, 52, 8.12]], 49.33 * 8.12 + 0.67 * 8.07),
    ],
)
def test_a_curve_that_is_convex_up_to_rounding(net, points, cost):
    pp.create_pwl_cost(net, 0, "ext_grid", points)
    assert gs.run_opf(net).cost == pytest.approx(cost, rel=1e-4)


@pytest.mark.parametrize(
    "points",
    [
        [[0, 30, 10], [30, 60, 9.9]],
        [[0, 1, 9], [1, 2, 3], [2, 3, 1e7]],  # a steep segment hides nothing
        [[0, 1, 50], [1, 1e9, 30]],  # nor does a long one
        [[0, 100, 10], [100, 100.0001, 3]],  # the last segment is extended
        [[k, k + 1, 10 - 0.005 * k] for k in range(100)],  # small falls add up
    ],
)
def test_a_curve_that_is_not_convex_is_refused(net, points):
    pp.create_pwl_cost(net, 0, "ext_grid", points)
    with pytest.raises(gs.InputError, match="pwl_cost 0: the curve is not convex"):
        gs.build_opf(net)


def test_cost_rows_whose_elements_are_gone_are_named_and_left_out(net):
    tables = ["gen", "sgen", "ext_grid", "load", "storage", "dcline"]
    for table in tables:
        pp.create_poly_cost(net, 7, table, np.nan, cp0_eur=1000)
    pp.create_pwl_cost(net, 8, "gen", [[0, 1, 9], [1, 2, 3]])
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    named = ", ".join(rf"poly_cost {row} \(for {table} 7\)" for row, table in enumerate(tables))
    with pytest.warns(gs.GridstoreWarning, match=rf"{named}, pwl_cost 0 \(for gen 8\)"):
        assert gs.run_opf(net).cost == pytest.approx(1000)


def test_a_net_with_only_leftover_costs_has_none(net):
    pp.create_poly_cost(net, 3, "gen", 20)
    with pytest.warns(gs.GridstoreWarning, match="each MWh generated costs 1"):
        assert gs.run_opf(net).cost == pytest.approx(50)


@pytest.mark.parametrize("element", ["0", None, 0.5])
def test_an_element_that_is_no_index_is_refused(net, element):
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    net.poly_cost["element"] = [element]
    with pytest.raises(gs.InputError, match=r"poly_cost 0: element is .* must be an index"):
        gs.build_opf(net)
