"""Plots name their elements and their money, and tell sun from wind and an overload from a limit."""

from functools import partial
from itertools import combinations

import nets
import pandapower as pp
import pandas as pd
import pytest
from drawing import area, drawn, named, texts

import gridstore as gs
from gridstore.report import plots
from gridstore.report.plots.point_names import PointNames

pytestmark = pytest.mark.filterwarnings("ignore::gridstore.opf.missing_limits.MissingLimitWarning")


@pytest.fixture(scope="module")
def harbour():
    """Of 20 MW of load, wind, sun and a cheap engine give 6, and the other 14 pass a line of 10 MVA."""
    net = nets.two_buses(20)
    net.bus["name"], net.line["name"] = ["Hill", "Harbour"], "Cable from the hill to the old harbour, no. 2"
    gs.create_wind(net, 1, 3)
    pp.create_sgen(net, 1, 4, type="PV")
    engine = pp.create_sgen(net, 1, 0, name="$x^$", controllable=True, min_p_mw=0, max_p_mw=1)
    pp.create_poly_cost(net, engine, "sgen", 1)
    gs.create_bes(net, 1, 1, 1, eta_charge=0.9)
    return gs.run_opf(net, gs.follow_series(net, "solar", pd.Series([0.5])), formulation="dc"), net


def test_available_wind_and_sun_are_no_binding_limits_but_an_engines_rating_is(harbour):
    result, _ = harbour
    assert result["sgen", "p_mw"].iloc[0].tolist() == pytest.approx([3, 2, 1], abs=1e-5)
    assert result.binding_limits.to_numpy().tolist() == [["sgen", 2, "max_p_mw", 1]]


def test_nor_is_a_series_of_available_power_or_a_farm_that_is_curtailed_whole():
    net = nets.two_buses(20)
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=9)
    gs.create_wind(net, 1, 3)
    profiles = nets.prices([30, -30]) | {("sgen", "max_p_mw"): nets.series([2, 0])}
    result = gs.run_opf(net, profiles, formulation="dc")
    assert result["sgen", "p_mw"].to_numpy().ravel() == pytest.approx([2, 3, 0, 0], abs=1e-5)
    assert result.binding_limits.empty


def test_the_dispatch_has_sun_apart_from_wind_and_names_a_generator(harbour):
    ax = drawn(plots.dispatch, harbour[0])
    assert [area(ax, label) for label in ("wind", "solar", r"sgen 2 (\$x^\$)")] == pytest.approx([3, 2, 1], abs=1e-4)


def test_a_long_name_keeps_its_end_and_an_overload_shows_the_rating(harbour):
    ax = drawn(plots.branch_loading, harbour[0])
    assert texts(ax.get_yticklabels()) == ["line 0 (Cable…ur, no. 2)"]
    assert list(named(ax, "rating").get_xdata()) == [100, 100]


def test_the_map_names_its_buses_and_the_currency(harbour):
    ax = drawn(partial(plots.network, currency="EUR"), *harbour)
    (names,) = (artist for artist in ax.artists if isinstance(artist, PointNames))
    assert {text.get_text() for text in names.texts.values() if text.get_visible()} == {"Hill", "Harbour"}
    assert len(named(ax, "overloaded").get_segments()) == 1
    assert ax.figure.axes[1].get_ylabel() == "price (EUR per MWh)"


@pytest.mark.conformance
def test_long_names_on_a_map_do_not_cover_each_other():
    net = nets.stock("create_cigre_network_mv")
    net.bus["name"] = "Substation by the old harbour, " + net.bus.name
    ax = drawn(plots.network, gs.run_opf(net), net)
    (names,) = ax.artists
    boxes = [text.get_window_extent() for text in names.texts.values() if text.get_visible()]
    assert len(boxes) >= 10
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.parametrize(
    ("cost", "currency", "label"),
    [
        (5, "EUR", "(EUR)"),
        (5e4, "$ or $", r"(thousand \$ or \$)"),
        (5e6, "EUR", "(million EUR)"),
        (5e6, None, "(millions)"),
    ],
)
def test_an_axis_of_money_has_its_scale_and_currency(cost, currency, label):
    table = pd.DataFrame({"max_p_mw": [1], "max_e_mwh": 1, "annual_cost": cost})
    assert drawn(partial(plots.cost_against_size, currency=currency), table).get_ylabel() == f"annual cost {label}"
