"""MATPOWER cases keep their admittances, limits and costs as pandapower nets."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import gridstore as gs
from gridstore.errors import GridstoreWarning, InputError
from gridstore.formats.matpower import convert_case
from gridstore.formats.matpower_file import parse_m
from gridstore.formats.network_file import read_network

pytestmark = pytest.mark.filterwarnings("error::gridstore.errors.GridstoreWarning")

TEXT = """function mpc = small
% Three buses; it's written for these tests. mpc.baseMVA = 1;
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
    1 3  0  0 0 0 1 1 0 110 1 1.1 0.9;
    2 2 20  5 0 0 1 1 0 110 1 1.1 0.9;  % a comment ];
    7 1 -3 -1 1 4 1 1 0  20 1 1.05 0.95;
];
mpc.gen = [
    1 0 0 Inf -Inf 1.02 100 1 80 0;
    2 9 0 30 -30 1.01 100 1 40 5;
];
mpc.branch = [
    1 2 0.01 0.1 0.02 60 0 0 0 0 1 -30 20;
    2 7 0.02 0.2 0 0 0 0 0.98 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 3 0.1 20 7;
    2 0 0 2 30 4 0;
];
mpc.bus_name = {
    'Süd; 100% {a}';
    'O''Hare';
    "Town ...";
};
"""


def bus(number, kind=1, kv=110, pd=0, gs=0, bs=0):
    return [number, kind, pd, 0, gs, bs, 1, 1, 0, kv, 1, 1.1, 0.9]


def gen(at, status=1, pmax=100, pmin=0, vg=1.0, curve=0):
    return [at, 0, 0, 50, -50, vg, 100, status, pmax, pmin, 0, curve, 0, 0, 0, 0]


def branch(f, t, r=0.01, x=0.1, b=0, rate=0, ratio=0, shift=0, status=1, angles=(0, 0)):
    return [f, t, r, x, b, rate, 0, 0, ratio, shift, status, *angles]


def dcline(f, t, pmin=2):
    return [f, t, 1, 10, 0, 0, 0, 1.03, 1.01, pmin, 40, -1, 2, -3, 4, 0.5, 0.02]


def case(**fields):
    usual = {"bus": [bus(1, 3), bus(2, pd=5)], "gen": [gen(1)], "branch": [branch(1, 2)]}
    return {"version": "2", "baseMVA": 80.0, **usual, **fields}


def convert(**fields):
    return convert_case(case(**fields), "test")


def matpower_ybus(fields):
    """MATPOWER's branch and shunt model, for buses numbered 1, 2, ..."""
    ybus = np.diag([complex(row[4], row[5]) / fields["baseMVA"] for row in fields["bus"]])
    for f, t, r, x, b, _, _, _, ratio, shift, status, *_ in fields["branch"]:
        y, tap = 1 / complex(r, x), (ratio or 1) * np.exp(1j * np.radians(shift))
        block = [[(y + 0.5j * b) / abs(tap) ** 2, -y / tap.conjugate()], [-y / tap, y + 0.5j * b]]
        ybus[np.ix_([f - 1, t - 1], [f - 1, t - 1])] += status * np.array(block)
    return ybus


def pandapower_ybus(net):
    pp.runpp(net, numba=False, init="flat", tolerance_mva=1e12)  # random branches need not converge
    order = net._pd2ppc_lookups["bus"][net.bus.index]
    return net._ppc["internal"]["Ybus"].toarray()[np.ix_(order, order)]


def test_every_kind_of_branch_has_matpowers_admittances_also_after_json():
    kinds = [
        branch(f, t, r, x, b, rate, ratio, shift)
        for f, t in [(1, 2), (1, 3), (3, 2), (4, 1)]
        for r, x, rate in [(0.01, 0.1, 0), (-0.02, 0.3, 35), (0.03, -0.2, 900), (0.4, 0, 20)]
        for b in (0, 0.3)
        for ratio, shift in [(0, 0), (0.93, 0), (1.08, -12), (0, 7)]
    ]
    kinds.append(branch(1, 3, b=0.2, shift=5, status=0))
    fields = case(bus=[bus(1, 3), bus(2, gs=3, bs=-8), bus(3, kv=20, bs=2), bus(4, kv=0)], branch=kinds)
    net = convert_case(fields, "test")
    for each in (pp.from_json_string(pp.to_json(net)), net):
        np.testing.assert_allclose(pandapower_ybus(each), matpower_ybus(fields), rtol=1e-11)


def zero_or(low, high):
    return st.just(0) | st.floats(low, high) | st.floats(-high, -low)


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    kv=st.lists(st.sampled_from([0, 0.4, 110, 380]), min_size=3, max_size=3),
    branches=st.lists(
        st.builds(
            lambda ends, z, **rest: branch(*ends[:2], *z, **rest),
            st.permutations([1, 2, 3]),
            st.tuples(zero_or(1e-3, 1), zero_or(1e-3, 1)).filter(any),
            b=zero_or(1e-3, 2),
            rate=st.just(0) | st.floats(1, 1e4),
            ratio=st.just(0) | st.floats(0.5, 1.5),
            shift=zero_or(0.1, 180),
        ),
        min_size=4,
        max_size=12,
    ),
)
def test_random_branches_have_matpowers_admittances(kv, branches):
    buses = [bus(1, 3, kv[0]), bus(2, 1, kv[1]), bus(3, 1, kv[2])]
    fields = case(bus=buses, branch=[branch(1, 2), branch(2, 3), *branches])
    actual = pandapower_ybus(convert_case(fields, "test"))
    np.testing.assert_allclose(actual, matpower_ybus(fields), rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize("ratio", [0, 1.05])
def test_power_flow_runs_with_a_purely_resistive_branch(ratio):
    net = convert(branch=[branch(1, 2, r=0.1, x=0, ratio=ratio)])
    pp.runpp(net, numba=False)
    source_pu = 1 / (ratio or 1)
    assert net.res_bus.vm_pu[1] == pytest.approx((source_pu + np.sqrt(source_pu**2 - 4 * 0.1 * 5 / 80)) / 2)


def test_ratings_and_angle_limits():
    net = convert(
        bus=[bus(1, 3), bus(2), bus(3, kv=20)],
        branch=[
            branch(1, 2, rate=60, angles=(-30, 20)),
            branch(1, 2),
            branch(1, 2, angles=(0, 360)),
            branch(1, 3, rate=25, angles=(-10, 5)),
            branch(3, 1, angles=(-10, 5)),
            branch(3, 1, b=0.1, rate=45, angles=(-400, 5)),
        ],
    )
    nan, columns = np.nan, ["max_loading_percent", "min_angle_degree", "max_angle_degree"]
    np.testing.assert_equal(net.line[columns].to_numpy(), [[100, -30, 20], [nan, nan, nan], [nan, 0, nan]])
    np.testing.assert_equal(net.trafo[columns].to_numpy(), [[100, -10, 5], [nan, -5, 10]])
    np.testing.assert_equal(net.impedance.reindex(columns=columns).to_numpy(), [[100, nan, 5]])
    assert net.line.max_i_ka[0] * np.sqrt(3) * 110 == pytest.approx(60)
    assert (net.trafo.sn_mva[0], net.impedance.sn_mva[0]) == (25, 45)
    assert {*net.line.branch_limit, *net.trafo.branch_limit, *net.impedance.branch_limit} == {"mva"}


def test_buses_loads_generators_and_polynomial_costs():
    net = convert_case(parse_m(TEXT), "small")
    assert net.bus.name.to_dict() == {0: "Süd; 100% {a}", 1: "O'Hare", 6: "Town ..."}
    assert net.bus.loc[6, ["vn_kv", "min_vm_pu", "max_vm_pu"]].tolist() == [20, 0.95, 1.05]
    assert net.load[["bus", "p_mw", "q_mvar", "controllable"]].values.tolist() == [
        [1, 20, 5, False],
        [6, -3, -1, False],
    ]
    columns = ["bus", "controllable", "vm_pu", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
    assert net.gen[columns].values.tolist() == [[1, True, 1.01, 5, 40, -30, 30]]
    assert net.ext_grid.reindex(columns=columns).dropna(axis=1).values.tolist() == [[0, True, 1.02, 0, 80]]
    costs = net.poly_cost[["et", "element", "cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"]]
    assert costs.values.tolist() == [["ext_grid", 0, 0.1, 20, 7], ["gen", 0, 0, 30, 4]]


def test_a_feeder_in_kilowatts_and_ohms(tmp_path):
    conversion = """
    define_constants;
    Vbase = mpc.bus(1, BASE_KV) * 1e3;  % in volts
    mpc.branch(1, [BR_R BR_X]) = [3 4] / (Vbase^2 / (mpc.baseMVA * 1e6));
    mpc.bus(:, QD) = mpc.bus(:, PD) * tan(acos(0.8));
    mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
    """
    (tmp_path / "feeder.m").write_text(TEXT + conversion, "utf-8")
    net = read_network(tmp_path / "feeder.m")
    assert net.line.loc[0, ["r_ohm_per_km", "x_ohm_per_km"]].tolist() == pytest.approx([3, 4])
    assert net.load.loc[0, ["p_mw", "q_mvar"]].tolist() == pytest.approx([0.02, 0.015])


def test_generators_on_one_bus_share_a_voltage():
    net = convert(gen=[gen(1, status=0), gen(1, vg=1.01), gen(1, vg=1.03), gen(1, status=0, vg=0.9)])
    assert net.ext_grid.name.tolist() == ["gen 2"]
    assert net.gen.in_service.tolist() == [False, True, False]
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[0] == pytest.approx(1.03)


def test_every_supplied_island_gets_a_reference():
    net = convert(
        bus=[bus(1, 3, pd=1), bus(2, 2), bus(3, 2), bus(4, 2, pd=1), bus(5, pd=9.3), bus(6)],
        gen=[gen(1, status=0), gen(2), gen(3, pmax=10), gen(4, pmax=20)],
        branch=[branch(1, 2), branch(3, 4), branch(2, 3, status=0), branch(5, 6)],
        dcline=[dcline(2, 5)],
    )
    assert net.ext_grid[["bus", "max_p_mw"]].values.tolist() == [[1, 100], [3, 20], [4, 0]]
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.notna().all()
    assert net.res_ext_grid.p_mw[2] == pytest.approx(0, abs=1e-6)  # 10 MW less 2 % and 0.5 MW meets the load


def test_an_isolated_bus_takes_its_elements_out_of_service():
    net = convert(
        bus=[bus(1, 3), bus(2), bus(3, 4, pd=7)],
        gen=[gen(1), gen(3)],
        branch=[branch(1, 2), branch(1, 3, b=0.5)],
    )
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.loc[0].tolist() == pytest.approx([0, 0], abs=1e-6)
    assert not (net.bus.in_service[2] or net.gen.in_service[0] or net.load.in_service[0])


def test_piecewise_and_reactive_costs():
    net = convert(
        gen=[gen(1), gen(2)],
        gencost=[
            [1, 0, 0, 3, 10, 250, 20, 450, 40, 1050],
            [2, 0, 0, 4, 0, 1, 2, 3, 0, 0],
            [1, 0, 0, 3, -20, 50, -10, 20, 10, 40],
            [2, 0, 0, 3, 4, 5, 6, 0, 0, 0],
        ],
    )
    assert net.pwl_cost[["et", "power_type", "points", "cp0_eur"]].values.tolist() == [
        ["ext_grid", "p", [[10, 20, 20], [20, 40, 30]], 50],
        ["ext_grid", "q", [[-20, -10, -3], [-10, 10, 1]], 30],
    ]
    columns = ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur", "cq2_eur_per_mvar2", "cq1_eur_per_mvar"]
    assert net.poly_cost[["et", *columns, "cq0_eur"]].values.tolist() == [["gen", 1, 2, 3, 4, 5, 6]]


def test_dc_line_limits_and_cost():
    net = convert(dcline=[dcline(1, 2)], dclinecost=[[2, 0, 0, 2, 3, 0]])
    limits = ["min_p_mw", "max_p_mw", "min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"]
    assert net.dcline.loc[0, limits].tolist() == [2, 40, -1, 2, -3, 4]
    assert net.poly_cost[["et", "element", "cp1_eur_per_mw"]].values.tolist() == [["dcline", 0, 3]]


def two_markets(link, prices):
    """Two islands with 50 MW of load each, which only the link joins."""
    buses, costs = [bus(1, 3, pd=50), bus(2, 3, pd=50)], [[2, 0, 0, 2, price, 0] for price in prices]
    return convert(bus=buses, gen=[gen(1), gen(2)], branch=[], dcline=[link], gencost=costs)


@pytest.mark.parametrize(
    ("pf", "pmin", "pmax", "prices", "sent_mw"),
    [
        (0, -15, 40, (30, 10), -15),
        (-5, -15, 40, (10, 30), 40),
        (0, -15, -5, (10, 30), -5),
    ],
)
def test_a_dc_line_with_a_negative_pmin_runs_backwards(pf, pmin, pmax, prices, sent_mw):
    net = two_markets([1, 2, 1, pf, 0, 0, 0, 1, 1, pmin, pmax, 0, 0, 0, 0, 0, 0], prices)
    cost = prices[0] * (50 + sent_mw) + prices[1] * (50 - sent_mw)
    assert gs.run_opf(net).cost == pytest.approx(cost, rel=1e-6)


def test_a_dc_line_without_a_pmin():
    with pytest.warns(GridstoreWarning, match="dcline row 1 has no PMIN"):
        net = two_markets([1, 2, 1, 0, 0, 0, 0, 1, 1, -np.inf, 9, 0, 0, 0, 0, 0, 0], prices=(30, 10))
    assert gs.run_opf(net).cost == pytest.approx(100 * 10, rel=1e-6)


def test_a_dc_line_loses_power_backwards_too_where_matpower_gains_it():
    with pytest.warns(GridstoreWarning, match="dcline row 1 can run backwards.*as a gain"):
        net = two_markets(dcline(1, 2, pmin=-15), prices=(30, 10))
    assert gs.run_opf(net).cost == pytest.approx(30 * (50 - (0.98 * 15 - 0.5)) + 10 * 65, rel=1e-6)


def test_a_stored_flow_does_not_turn_a_one_way_dc_line_round():
    link = dcline(1, 2)
    link[3] = -10
    with pytest.warns(GridstoreWarning, match="dcline row 1 has a negative PF"):
        assert convert(dcline=[link]).dcline.p_mw[0] == 2


def test_results_in_a_version_1_case_are_not_taken_for_limits():
    fields = case(gen=[[*gen(1)[:10], 3, 0, 0, 0]], branch=[[*branch(1, 2)[:11], 5, 1, -5, -1]])
    del fields["version"]
    assert convert_case(fields, "test").line.filter(like="angle").isna().all(axis=None)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"gen": [gen(1), gen(2, curve=50)]}, "capability curve in gen row 2"),
        ({"gen": [gen(1), gen(2, pmin=-5, pmax=0)]}, "constant power factor .* gen row 2"),
        ({"A": np.ones((1, 6)), "N": np.empty((0, 0)), "if": {"map": 1}}, "field A; the field if"),
        ({"softlims": {"RATE_A": 1}, "userfcn": {"formulation": 1}}, "field softlims; the field userfcn"),
        ({"gen": [[*gen(1), 0, 0, 0], [*gen(2), 0, 0, 15]]}, "ramp rates in gen row 2 .*ramp_mw_per_h"),
        ({"gen": [gen(1, curve=50)] * 13}, "row 1, 2, .*, 10 and 3 more"),
        ({"bus_name": ["a", "b", "c"]}, "3 names for 2 buses"),
    ],
)
def test_what_is_left_out_is_named(fields, named):
    with pytest.warns(GridstoreWarning, match=named):
        convert(**fields)


def test_a_gens_fuel_becomes_its_type():
    net = convert_case(parse_m(TEXT + "mpc.genfuel = {'coal'; 'wind'};"), "small")
    assert net.gen.type.tolist() == ["wind"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"baseMVA": 0}, "baseMVA must be"),
        ({"bus": [bus(1, 3), bus(1)]}, "row 2 of bus repeats"),
        ({"bus": [bus(0, 3), bus(1)]}, "row 1 of bus .* positive integer"),
        ({"bus": [bus(1, 3), bus(2, 5)]}, "row 2 of bus has a type"),
        ({"bus": [bus(1, 3)[:9]]}, "bus has 9 columns"),
        ({"bus": "text"}, "bus is not a matrix"),
        ({"gen": [gen(1), gen(9)]}, "row 2 of gen names a bus"),
        ({"gen": [gen(1, status=0)]}, "no generator in service"),
        ({"branch": [branch(1, 2, r=0, x=0)]}, "row 1 of branch has no impedance"),
        ({"branch": [branch(1, 2, x=np.nan)]}, "row 1 of branch has NaN or Inf in column 4"),
        ({"gen": [gen(1, pmax=-np.inf)]}, "row 1 of gen has -inf in column 9"),
        ({"version": "3"}, "version is '3'"),
        ({"bus": [], "bus3p": np.ones((2, 9))}, "three-phase"),
        ({"gencost": [[2, 0, 0, 4, 1, 0, 0, 0]]}, "row 1 of gencost .* degree above 2"),
        ({"gencost": [[2, 0, 0, 3, 1, 0]]}, "row 1 of gencost has n = 3"),
        ({"gencost": [[1, 0, 0, 2, 5, 0, 5, 9]]}, "rising power"),
        ({"gencost": [[2, 0, 0, 1, 0]] * 3}, "gencost has 3 rows for 1"),
    ],
)
def test_a_wrong_case_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        convert(**fields)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("mpc", "grid"),
        ("mpc.", ""),
        (";\n", "\n"),
        (";\n    2", "; 2"),
        (" = ", "="),
        ("};\n", "}';\n"),
        ("2 9 0 30 -30", "2 9 0 ...\n 30 -30"),
        ("2 9 0 30 -30", "2 3^2 0 60 / 2 -30"),
        ("1 2 0.01 0.1 0.02 60 0 0 0 0 1 -30 20", "1,2, 1e-2,.1,2d-2, ... it's cut\n+60,0,0,0,0,1,-30,20."),
        ("};\n", "};\n%{\nmpc.baseMVA = 1;\n%{\n%}\nmpc.bus = [];\n%}\nend"),
        ("};\n", "};\n[PQ, PV, ...\n REF] = idx_bus;\nreturn;\nmpc.baseMVA = 1;"),
    ],
)
def test_other_spellings_give_the_same_case(old, new):
    np.testing.assert_equal(parse_m(TEXT.replace(old, new)), parse_m(TEXT))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "mpc.bus(:, 3) = rand(3, 1);", r"line 27 .*mpc.bus\(:, 3\).* rand is neither .*savecase"),
        (TEXT + "x = [1 ...\n 2];\nmpc = scale_load(2, mpc);", "line 29 .*savecase"),
        (TEXT + "while 0\nmpc.baseMVA = 1;\nend", "line 27 .*'while' is not supported"),
        (TEXT + "function mpc = other\nmpc.baseMVA = 1;", "line 27 "),
        (TEXT.replace("= 50;", "= 50,5;"), "line 4 "),
        (TEXT.replace("20  5", "20  five"), "line 7 .*five is neither"),
        (TEXT.replace("20  5", "20,,5"), "line 7 "),
        (TEXT.replace("20  5", "20 - 5"), r"row 2 of mpc.bus \(line 7\) has 12 values"),
        (TEXT.replace("20  5", "20"), r"row 2 of mpc.bus \(line 7\) has 12 values"),
        (TEXT.replace("1.1 0.9", "1,1 0,9"), "row 1 of mpc.bus .* decimal commas"),
        (TEXT[: TEXT.index("2 7 0.02")], "mpc.branch on line 14 is never closed"),
    ],
    ids=range(11),
)
def test_code_and_damage_are_refused_by_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_m(text)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("latin-1", "\r"), ("utf-16", "\n")])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = tmp_path / "small.M"
    path.write_text(TEXT, encoding=encoding, newline=newline)
    assert read_network(path).bus.name[0] == "Süd; 100% {a}"


@pytest.mark.parametrize("struct", ["grid", None])
def test_mat_file_with_a_struct_or_loose_variables(tmp_path, struct):
    fields = case(gencost=[[2, 0, 0, 2, 30, 4]], bus_name=np.array(["a", "bc"], dtype=object))
    savemat(tmp_path / "case.mat", {struct: fields} if struct else fields)
    net = read_network(tmp_path / "case.mat")
    np.testing.assert_allclose(pandapower_ybus(net), matpower_ybus(fields))
    assert (net.bus.name.tolist(), net.poly_cost.cp1_eur_per_mw.tolist()) == (["a", "bc"], [30])


def test_mat_file_with_two_cases_is_refused(tmp_path):
    savemat(tmp_path / "two.mat", {"summer": case(), "winter": case()})
    with pytest.raises(InputError, match=r"two.mat.*summer, winter"):
        read_network(tmp_path / "two.mat")


def test_a_warning_points_at_the_line_that_opened_the_file(tmp_path):
    (tmp_path / "small.m").write_text(TEXT + "mpc.reserves = 1;", "utf-8")
    with pytest.warns(GridstoreWarning, match="the field reserves") as caught:
        read_network(tmp_path / "small.m")
    assert caught.pop(GridstoreWarning).filename == __file__
