"""Whole years against independent models, and against pandapower's power flow."""

import pandapower as pp
import pytest
import years

import gridstore as gs

pytestmark = pytest.mark.conformance


def assert_matches(plan, max_p_mw, max_e_mwh, annual_cost, annual_saving):
    assert plan.sizes.loc[0].tolist() == pytest.approx([max_p_mw, max_e_mwh], rel=0.02)
    assert plan.annual_cost == pytest.approx(annual_cost, rel=1e-4)
    assert plan.annual_saving == pytest.approx(annual_saving, rel=0.003)


def test_the_weak_connection():
    plan = gs.size_bes(*years.weak_connection(), **years.COSTS)
    assert_matches(plan, 47.71, 181.3, -13_483_458, 867_000)


def test_14_buses():
    plan = gs.size_bes(*years.meshed(years.pglib("case14_ieee")), **years.COSTS)
    assert_matches(plan, 97.36, 373.41, 105_228_926, 1_412_000)


def test_a_year_of_quarter_hours_on_a_feeder_that_needs_its_battery():
    net, profiles = years.rural_feeder()
    plan = gs.size_bes(net, profiles, **years.COSTS)
    (result,) = plan.operation.values()
    assert len(result.times) == 35_136
    assert result["storage", "e_mwh"].max().sum() == pytest.approx(plan.sizes.max_e_mwh.sum(), rel=1e-3)

    plan.apply(net)
    surplus_mw = profiles["sgen", "p_mw"].sum(axis=1) - profiles["load", "p_mw"].sum(axis=1)
    loadings = []
    for time in surplus_mw.nlargest(100).index:
        result.apply(net, time)
        pp.runpp(net, numba=False, tolerance_mva=1e-10)
        assert net.res_bus.vm_pu.to_numpy() == pytest.approx(result["bus", "vm_pu"].loc[time].to_numpy(), abs=1e-6)
        assert net.res_bus.vm_pu.between(net.bus.min_vm_pu, net.bus.max_vm_pu + 1e-6).all()
        loadings.append(max(net.res_trafo.loading_percent.max(), net.res_line.loading_percent.max()))
    assert max(loadings) == pytest.approx(100, abs=1e-3)
