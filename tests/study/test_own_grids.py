"""Studies on grids as planners hold them: without limits or costs, with plants and a year of their own."""

import warnings

import pandapower as pp
import pandas as pd
import pytest
from nets import one_bus, simbench_like, two_buses

import gridstore as gs
from gridstore.study.check import check_study
from gridstore.study.net_changes import add_default_limits
from gridstore.study.schema import Network

TWO_STEPS = "[time]\nstep_minutes = 720\n"


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Writes a study of the step opf. The net is handed over as it is, since files of nets are slow to read."""

    def written(net, tables=TWO_STEPS, network=""):
        monkeypatch.setattr("gridstore.study.system.read_network", lambda path: net)
        (tmp_path / "net.json").touch()
        text = f'format_version = 1\nrun = ["opf"]\n[network]\nfile = "net.json"\n{network}\n{tables}'
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return written


def with_solar():
    net = one_bus()
    pp.create_load(net, 0, 2)
    pp.create_sgen(net, 0, 1, type="PV")
    pp.create_sgen(net, 0, 3, type="PV")
    return net


def test_flat_solar_is_named_beside_the_answer(study):
    with pytest.warns(gs.GridstoreWarning, match="runs flat"):
        summary = gs.run_study(study(with_solar())).summary
    assert "sgen 0, 1 (PV, 4 MW), has no series, so it runs flat all day and all night" in summary["answer"]
    assert "No series sets the power of load 0 (2 MW) and sgen 0, 1" in summary["assumptions"][0]


def test_the_nets_own_solar_and_a_new_farm_follow_their_series(study):
    tables = """
    [[solar]]
    bus = 0
    max_p_mw = 10
    rated_power = 1
    power.daily = [0, 0.1]
    [[solar]]
    sgens = "solar"
    rated_power = 1000
    power.daily = [0, 500]
    """
    with warnings.catch_warnings(action="error", category=gs.GridstoreWarning):
        result = gs.run_study(study(with_solar(), TWO_STEPS + tables))
    by_sgen = result.tables["opf_sgen"].pivot(index="time", columns="sgen", values="p_mw")
    assert by_sgen.to_numpy().ravel() == pytest.approx([0, 0, 0, 0.5, 1.5, 1], abs=1e-5)
    assert "sgen 0, 1 (solar 2, 4 MW) follows one pattern for every day, and may be curtailed" in str(result.summary)


def test_the_nets_own_wind_takes_a_curve_at_its_own_rating(study):
    net = with_solar()
    net.sgen["type"] = "WP"
    tables = '[[wind]]\nsgens = "wind"\nspeed.daily = [4, 8]\ncurve = { speed_m_per_s = [4, 12], power = [0, 1] }'
    _, profiles = gs.load_case(study(net, TWO_STEPS + tables))
    assert profiles["sgen", "max_p_mw"].to_numpy().ravel() == pytest.approx([0, 0, 0.5, 1.5])


def test_a_simbench_year_sets_the_step_unless_the_study_does(study):
    result = gs.run_study(study(simbench_like(), "[time]\nhours = 2\n[simbench]"))
    assert len(result.tables["opf_load"]) == 8
    assert result.summary["steps"]["opf"]["cost"] == pytest.approx(30 * (2 - 0.81), abs=1e-2)
    lines = check_study(study(simbench_like(), "[time]\nhours = 2\nstep_minutes = 60\n[simbench]\nbatteries = false"))
    assert "Steps of 15 minutes in SimBench's own series are averaged to 60" in " ".join(lines)
    assert "storage 0 (1 MW), are left out" in " ".join(lines)


def test_default_limits_fill_only_the_gaps():
    net = two_buses(max_mva=3)
    pp.create_bus(net, 20, min_vm_pu=0.97, max_vm_pu=1.03)  # pandapower then gives the others 0 and 2
    for max_i_ka in (0.2, 99999):
        pp.create_line_from_parameters(net, 1, 2, 1, 0.1, 0.1, 0, max_i_ka)
    sentences = add_default_limits(net, Network(file="", min_vm_pu=0.9, max_vm_pu=1.1, max_loading_percent=80))
    assert net.bus[["min_vm_pu", "max_vm_pu"]].to_numpy().tolist() == [[0.9, 1.1], [0.9, 1.1], [0.97, 1.03]]
    assert net.line.max_loading_percent[:2].tolist() == [100, 80]
    assert not net.line.max_loading_percent[2] > 0
    assert "max_loading_percent = 80 holds for line 1," in sentences[2]


def test_a_default_loading_limit_binds_and_a_missing_one_is_named(study):
    def overloaded():
        net = two_buses(load_mw=4, max_mva=3)
        net.line["max_loading_percent"] = float("nan")
        return net

    assert "no loading limit for line 0" in " ".join(check_study(study(overloaded())))
    with pytest.raises(gs.InfeasibleError, match="line 0"):
        gs.run_study(study(overloaded(), network="max_loading_percent = 100"))


def without_costs():
    net = one_bus(price=None, min_p_mw=0)
    pp.create_load(net, 0, 10)
    pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=8, min_q_mvar=-1, max_q_mvar=1)
    return net


def test_costs_by_element_set_the_dispatch_and_their_lack_is_said(study):
    with pytest.warns(gs.GridstoreWarning, match="has any costs"):
        assert "are not money" in gs.run_study(study(without_costs())).summary["answer"]
    of_gen = TWO_STEPS + '[[cost]]\ntable = "gen"\nper_mwh = 10\nper_mw2_h = 2\nper_h = 5\n'
    with pytest.warns(gs.GridstoreWarning, match="ext_grid 0 has no cost, so it is free"):
        check_study(study(without_costs(), of_gen))
    result = gs.run_study(study(without_costs(), of_gen + '[[cost]]\ntable = "ext_grid"\nelements = [0]\nper_mwh = 30'))
    # The gen runs up to 5 MW, where its marginal cost is the grid's.
    assert result.summary["steps"]["opf"]["cost"] == pytest.approx(24 * (5 + 50 + 50 + 150), rel=1e-6)


def test_flat_gens_free_sgens_and_units_without_a_ceiling_are_doubts(study):
    net = with_solar()
    net.sgen[["type", "controllable", "max_p_mw"]] = "CHP", True, 1.0
    pp.create_gen(net, 0, 1, max_p_mw=2, type="wind")
    pp.create_poly_cost(net, pp.create_gen(net, 0, 1, sn_mva=2), "gen", 10)
    with pytest.warns(gs.GridstoreWarning) as seen:
        lines = check_study(study(net, network="max_vm_pu = 0.99"))
    said = " ".join(str(warning.message) for warning in seen)
    assert "own wind, gen 0 (wind, 2 MW), has no series" in said
    assert "no max_p_mw for gen 1," in said
    assert "The power of sgen 0, 1 has no cost" in said
    assert "is held at 1 pu, which is outside the band of its bus" in " ".join(lines)


def test_the_assumptions_give_the_caps_and_pass_over_what_is_out_of_service(study):
    net = with_solar()
    net.ext_grid["min_p_mw"] = 0.0
    net.sgen["in_service"] = [False, True]
    lines = check_study(study(net, TWO_STEPS + '[[solar]]\nsgens = "PV"\nrated_power = 1\npower.daily = [0, 1]'))
    assert "The net allows no export at ext_grid 0." in lines
    assert any(line.startswith("The power of sgen 1 (solar 1, 3 MW) follows") for line in lines)


def test_one_price_holds_at_several_ext_grids(study):
    net = two_buses()
    pp.create_ext_grid(net, 1)
    net, profiles = gs.load_case(study(net, TWO_STEPS + "[price]\ndaily = [7, 9]\next_grid = [0, 1]"))
    prices = profiles["poly_cost", "cp1_eur_per_mw"]
    assert net.poly_cost.element[prices.columns].tolist() == [0, 1]
    assert prices.to_numpy().tolist() == [[7, 7], [9, 9]]


def test_a_study_frees_an_angle_and_states_power_flow_options(study):
    net = two_buses()
    pp.create_poly_cost(net, pp.create_ext_grid(net, 1, max_p_mw=0.4), "ext_grid", 10)
    net.load["const_z_p_percent"] = 50.0
    keys = 'formulation = "dc"\nfree_angle = [1]\npower_flow_options = { voltage_depend_loads = false }'
    with warnings.catch_warnings(action="error", category=gs.GridstoreWarning):
        summary = gs.run_study(study(net, network=keys)).summary
    assert summary["steps"]["opf"]["cost"] == pytest.approx(24 * (0.4 * 10 + 0.6 * 30), rel=1e-6)
    assert "sets the angle of ext_grid 1" in " ".join(summary["assumptions"])


def test_check_lists_all_problems_with_the_dates_of_the_files(study, tmp_path):
    times = pd.date_range("2014-03-01", periods=48, freq="h", name="time")
    series = pd.DataFrame({"a": 1.0, "b": 2.0}, times)
    series.loc["2014-03-01 05:00", "a"] = series.loc["2014-03-01 07:00", "b"] = None
    series.to_csv(tmp_path / "old.csv")
    tables = """
    [time]
    start = 2019-03-01
    [load]
    file = "old.csv"
    column = "a"
    move_to_year = 2019
    [price]
    file = "old.csv"
    column = "b"
    move_to_year = 2019
    [[wind]]
    bus = 7
    max_p_mw = 1
    rated_power = 1
    power.file = "nowhere.csv"
    [[solar]]
    sgens = "solar"
    rated_power = 1
    power = { file = "old.csv", column = "sunshine" }
    [[battery]]
    bus = 8
    max_p_mw = 1
    max_e_mwh = 1
    [[cost]]
    table = "gen"
    elements = [4]
    per_mwh = 1
    """
    with pytest.raises(gs.InputError, match="The study has 7 problems") as caught:
        check_study(study(with_solar(), tables))
    for words in (
        "cost 1: the net has no gen [4]",
        "wind 1: The net has no bus 7",
        "nowhere.csv",
        "'sunshine'",
        "battery 1: The net has no bus 8",
        "load has no value at 2019-03-01 05:00:00, which is 2014-03-01 05:00:00 in its file",
        "2014-03-01 07:00:00 in its file; it runs from 2014-03-01 00:00:00 to 2014-03-02 23:00:00",
    ):
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ("[[solar]]\nrated_power = 1\npower.daily = [1]", "`bus` and `max_p_mw` for a new plant, or `sgens`"),
        ("[[solar]]\nsgens = [0]\nbus = 0\nrated_power = 1\npower.daily = [1]", "`bus` describes a new plant"),
        ("[simbench]\n[load]\ndaily = [1]", "cannot go with"),
        ("[simbench]", "no SimBench year"),
        ('[price]\ndaily = [1]\n[[cost]]\ntable = "ext_grid"\nper_mwh = 1', "a cost already"),
        ('[[cost]]\ntable = "ext_grid"\nper_mwh = 1\n' * 2, "cost 1 gives ext_grid 0 a cost already"),
        ("[time]\nhuors = 1\nstrat = 2", "'huors'.*'strat'"),
    ],
)
def test_keys_that_contradict_each_other_are_refused(study, tables, words):
    with pytest.raises(gs.InputError, match=words):
        check_study(study(one_bus(), tables))
