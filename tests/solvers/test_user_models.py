"""Every part of a user's model is honoured or refused by name, whichever solver gets it."""

import copy
from functools import cache
from importlib.util import find_spec

import pandapower as pp
import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp, mpec, network
from pyomo.contrib import appsi
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.version import version_info

import gridstore as gs
from gridstore.solvers import open_session
from gridstore.solvers.suffixes import fill_suffixes


class Foreign:
    """A legacy solver that gridstore knows nothing of. Like Ipopt's executable, it may drop what is not smooth."""

    def __init__(self, relaxes=False):
        self.relaxes = relaxes

    def solve(self, model, **settings):
        sets = list(model.component_objects(pyo.SOSConstraint, active=True))
        for sos in sets:
            sos.deactivate()
        settings["options"]["solve_relaxation"] = self.relaxes
        results = pyo.SolverFactory("appsi_highs").solve(model, **settings)
        for sos in sets:
            sos.activate()
        return results


SOLVERS = {
    "ipopt": lambda: "ipopt",
    "highs": lambda: "highs",
    "contrib": Highs,
    "appsi": appsi.solvers.Highs,
    "legacy": lambda: pyo.SolverFactory("highs"),
    "legacy appsi": lambda: pyo.SolverFactory("appsi_highs"),
    "foreign": Foreign,
} | ({"cyipopt": lambda: "cyipopt"} if find_spec("cyipopt") else {})


def quick_only(*names):
    """All solvers, of which the others are left to the conformance tests."""
    return [pytest.param(name, marks=() if name in names else pytest.mark.conformance) for name in SOLVERS]


@pytest.fixture(params=quick_only("ipopt", "highs", "foreign"))
def solver(request):
    return SOLVERS[request.param]()


@cache
def _net():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20), min_p_mw=0, max_p_mw=100)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_load(net, 0, 10)
    for price in (10, 20):
        pp.create_poly_cost(net, gs.create_wind(net, 0, 4), "sgen", price)
    return net


def two_farms(net=None):
    """4 MW at 10 and 4 MW at 20 serve 10 MW, with the rest at 50: a cost of 220."""
    problem = gs.build_opf(net or _net(), formulation="dc")
    return problem, problem.model, problem["sgen", "p_mw"].iloc[0].tolist()


def small_model(sense=pyo.minimize):
    """The same dispatch by itself, with the cheaper farm held to 3 MW."""
    model = pyo.ConcreteModel()
    p = model.p = pyo.Var(range(4), bounds=lambda _, at: (0, 100 if at == 2 else 4))
    model.objective = pyo.Objective(expr=int(sense) * (10 * p[0] + 20 * p[1] + 50 * p[2] + 70 * p[3]), sense=sense)
    model.balance = pyo.Constraint(expr=sum(p.values()) == 10)
    model.cap = pyo.Constraint(expr=2 * p[0] <= 6)
    model.idle = pyo.Constraint(expr=p[2] >= 1)
    return model


@declare_custom_block(name="Homemade", new_ctype=True)
class HomemadeData(BlockData):
    pass


def piecewise(model, p, **settings):
    """Output 1 is 0 up to 2 MW of output 0, and then follows it steeply."""
    model.mine = pyo.Piecewise(p[1], p[0], pw_pts=[0, 2, 4], f_rule=[0, 0, 3], pw_constr_type="EQ", **settings)


def logical(model, _):
    model.flag = pyo.BooleanVar()
    model.mine = pyo.LogicalConstraint(expr=~model.flag)


def derivative(model, _):
    model.mine = dae.ContinuousSet(bounds=(0, 1))
    model.level = pyo.Var(model.mine)
    model.rate = dae.DerivativeVar(model.level)


def arc(model, p):
    model.ends = network.Port([0, 1], rule=lambda _, at: {"p": p[at]})
    model.mine = network.Arc(ports=(model.ends[0], model.ends[1]))


def nested(model, p):
    model.outer = pyo.Block([0])
    model.outer[0].mine = gdp.Disjunction(expr=[[p[0] == 0], [p[1] == 0]])


def adding(make):
    return lambda model, p: model.add_component("mine", make(p))


PARTS = {
    "sos": adding(lambda p: pyo.SOSConstraint(rule=lambda _: ([p[0], p[1]], [1, 2]), sos=1)),
    "piecewise": piecewise,
    "disjunction": nested,
    "complementarity": adding(lambda p: mpec.Complementarity(expr=mpec.complements(p[0] >= 0, p[1] >= 0))),
    "logical": logical,
    "derivative": derivative,
    "arc": arc,
    "objective": adding(lambda p: pyo.Objective(expr=p[0])),
    "unknown": adding(lambda _: Homemade()),  # noqa: F821
}


@pytest.mark.parametrize("part", PARTS)
def test_what_a_solver_would_pass_over_is_refused_by_name(part, solver):
    model = small_model()
    PARTS[part](model, model.p)
    if part == "piecewise" and isinstance(solver, Foreign):
        model.p[0].fix(2)
        model.p[1].fix(1)  # off the curve, but between its ends
    with pytest.raises(gs.InputError, match="mine"):
        open_session(model, solver).solve()


def test_a_part_counts_from_when_it_is_added_until_it_is_deactivated(solver):
    problem, model, p = two_farms()
    assert problem.solve(solver).cost == pytest.approx(220)
    model.cap = pyo.Constraint(expr=p[0] <= 3)
    PARTS["sos"](model, p)
    with pytest.raises(gs.InputError, match=r"mine is a.* SOSConstraint"):
        problem.solve(solver)
    model.mine.deactivate()
    assert problem.solve(solver).cost == pytest.approx(260)


@pytest.mark.conformance
@pytest.mark.parametrize("name", ["highs", "legacy", "appsi"])
def test_a_transformed_disjunction_is_solved_with_integers(name):
    problem, model, p = two_farms()
    nested(model, p)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert problem.solve(SOLVERS[name]()).cost == pytest.approx(4 * 10 + 6 * 50)
    with pytest.raises(gs.InputError, match=r"indicator_var is an integer"):
        problem.solve()


@pytest.mark.conformance
def test_the_other_advised_transformations_give_models_that_are_solved():
    model = small_model()
    piecewise(model, model.p, pw_repn="INC")
    model.inner = pyo.Block()
    logical(model.inner, None)
    pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(model)
    assert open_session(model, "highs").solve().objective == pytest.approx(3 * 10 + 1.5 * 20 + 5.5 * 50)

    model = small_model()
    derivative(model, None)
    model.level[0].fix(0)
    model.inflow = pyo.Constraint(model.mine, rule=lambda m, t: m.rate[t] == 2 * m.p[1])
    model.full = pyo.Constraint(expr=model.level[1] <= 2)
    pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=2)
    assert open_session(model).solve().objective == pytest.approx(3 * 10 + 1 * 20 + 6 * 50)

    model = small_model()
    PARTS["complementarity"](model, model.p)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    assert open_session(model).solve().optimal
    assert model.p[0].value * model.p[1].value == pytest.approx(0, abs=1e-6)


def test_integers_that_cannot_be_had_are_named():
    problem, model, p = two_farms()
    model.units = pyo.Var(within=pyo.NonNegativeIntegers)
    model.blocks = pyo.Constraint(expr=p[0] == 3 * model.units)
    assert problem.solve("highs").cost == pytest.approx(260)
    with pytest.raises(gs.InputError, match=r"units is an integer variable, but Foreign left it at 1\.33"):
        problem.solve(Foreign(relaxes=True))
    model.band = pyo.Constraint(expr=(1, p[0], 2))
    with pytest.raises(gs.InfeasibleError, match="such as units"):
        problem.solve("highs")
    model.band.deactivate()
    model.objective.expr += p[0] ** 2
    with pytest.raises(gs.InputError, match="units is an integer variable and objective is quadratic"):
        problem.solve("highs")


@pytest.mark.conformance
def test_integers_and_a_battery_that_would_burn_energy():
    """At a negative price, a full battery could gain only by going both ways."""
    net = copy.deepcopy(_net())
    net.poly_cost.loc[0, "cp1_eur_per_mw"] = -50
    gs.create_bes(net, 0, 5, 5, soc_percent=100, eta_charge=0.8, eta_discharge=0.8)
    problem, model, p = two_farms(net)
    model.units = pyo.Var(within=pyo.PositiveIntegers)
    model.blocks = pyo.Constraint(expr=p[0] == 3 * model.units)
    assert problem.solve("highs").cost == pytest.approx(3 * 10 - 7 * 50)


@pytest.mark.parametrize("name", ["ipopt", "highs", "appsi"])
@pytest.mark.parametrize("fault", ["external", "kink", "fixed at nothing"])
def test_a_row_that_cannot_be_evaluated_is_refused_by_name(name, fault):
    model = small_model()
    if fault == "fixed at nothing":
        model.mine = pyo.Var()
        model.mine.fix()
        model.row = pyo.Constraint(expr=model.p[0] <= model.mine)
    else:
        model.function = pyo.ExternalFunction(lambda x: 2 * x)
        model.mine = pyo.Constraint(expr=(abs if fault == "kink" else model.function)(model.p[0]) <= 1)
    with pytest.raises(gs.InputError, match="mine"):
        open_session(model, SOLVERS[name]()).solve()


def test_a_limit_that_is_not_a_number_is_refused():
    model = small_model()
    model.limit = pyo.Param(initialize=float("nan"), mutable=True, within=pyo.Any)
    model.mine = pyo.Constraint(expr=model.p[0] <= model.limit)
    with pytest.raises(gs.InputError, match="limit of mine"):
        open_session(model).solve()


@pytest.mark.parametrize("by_bounds", [False, True])
@pytest.mark.parametrize("zero", [lambda k, _: pyo.sqrt(k), lambda k, p: p * k**1.5, lambda k, p: pyo.sqrt(k * p)])
def test_a_fixed_variable_is_a_constant(zero, by_bounds):
    model = small_model()
    model.k = pyo.Var(bounds=(0, 0) if by_bounds else None, initialize=0)
    model.k.fixed = not by_bounds
    model.mine = pyo.Constraint(expr=model.p[1] + zero(model.k, model.p[0]) <= 2)
    model.objective.expr += zero(model.k, model.p[1])
    assert open_session(model).solve().objective == pytest.approx(3 * 10 + 2 * 20 + 5 * 50)


def test_a_kink_is_a_constant_while_its_variable_is_fixed():
    model = small_model()
    model.k = pyo.Var()
    model.mine = pyo.Constraint(expr=model.p[1] - abs(model.k) <= 0)
    model.k.fix(-2)
    session = open_session(model)
    for k in (-2, 1):
        model.k.fix(k)
        assert session.solve().optimal
        assert model.p[1].value == pytest.approx(abs(k))
    model.k.unfix()
    with pytest.raises(gs.InputError, match="mine uses abs"):
        session.solve()


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_and_reduced_costs_are_those_by_hand_and_of_pyomo_itself(solver, sense):
    ours, theirs = small_model(sense), small_model(sense)
    for model in (ours, theirs):
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
        model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    session = open_session(ours, solver)
    if session.fills_suffixes and version_info < (6, 11):
        pytest.skip("Pyomo's own wrappers lose the reduced costs in older versions")
    session.solve()
    fill_suffixes(session)
    pyo.SolverFactory("appsi_highs").solve(theirs)
    for model in (ours, theirs):
        duals = [int(sense) * model.dual[row] for row in (model.balance, model.cap, model.idle)]
        assert duals == pytest.approx([50, (10 - 50) / 2, 0], abs=1e-5)
        assert [int(sense) * model.rc[p] for p in model.p.values()] == pytest.approx([0, -30, 0, 20], abs=1e-5)


@pytest.mark.parametrize("name", ["ipopt", "highs"])
def test_a_problem_fills_its_suffixes_at_each_solve(name):
    problem, model, p = two_farms()
    for suffix in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(suffix, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    model.cap = pyo.Constraint(expr=p[0] <= 3)
    problem.solve(name)
    assert model.dual[model.cap] == pytest.approx(10 - 50)
    assert (model.ipopt_zL_out[p[1]], model.ipopt_zU_out[p[1]]) == pytest.approx((0, 20 - 50), abs=1e-5)
    model.cap.deactivate()
    problem.solve(name)
    assert model.cap not in model.dual
    assert model.ipopt_zU_out[p[0]] == pytest.approx(10 - 50)


def test_an_integer_solve_says_that_it_has_no_duals():
    problem, model, p = two_farms()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    p[0].domain = pyo.Integers
    with pytest.warns(gs.GridstoreWarning, match="suffix dual is empty"):
        problem.solve("highs")


@pytest.mark.parametrize("name", ["ipopt", "highs", "legacy"])
@pytest.mark.parametrize("direction", [pyo.Suffix.IMPORT, pyo.Suffix.EXPORT])
def test_other_suffixes_are_refused_by_name(name, direction):
    model = small_model()
    model.sosno = pyo.Suffix(direction=direction)
    model.sosno[model.p[0]] = 1
    with pytest.raises(gs.InputError, match="suffix sosno"):
        open_session(model, SOLVERS[name]())
    model.sosno.direction = pyo.Suffix.LOCAL
    assert open_session(model, SOLVERS[name]()).solve().optimal


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ipopt", {"max_cpu_time": 60, "max_iter": 1e2, "expect_infeasible_problem": False}),
        ("ipopt", {"mehrotra_algorithm": "yes"}),
        ("cyipopt", {"max_cpu_time": 60, "max_iter": 1e2, "mehrotra_algorithm": "yes"}),
        *[(name, {"threads": count, "time_limit": 60}) for name in ("highs", "appsi") for count in (2, 1.0)],
    ],
)
def test_valid_options_are_taken(name, options, capfd):
    if name not in SOLVERS:
        pytest.skip(f"{name} is not installed")
    assert open_session(small_model(), SOLVERS[name](), options).solve().objective == pytest.approx(260)
    assert "Tried to set" not in capfd.readouterr().out


@pytest.mark.parametrize("name", [name for name in SOLVERS if name != "foreign"])
def test_unknown_and_invalid_options_are_refused_by_name(name):
    count, choice = ("max_iter", "mu_strategy") if "ipopt" in name else ("threads", "presolve")
    for option, value in [("nonsense", 1), (count, 2.5), (count, -1), (count, None), (count, True), (choice, "odd")]:
        with pytest.raises(gs.InputError, match=option) as caught:
            open_session(
                small_model(),
                SOLVERS[name](),
                {count: 2, choice: "off" if choice == "presolve" else "adaptive", option: value},
            ).solve()
        assert not any(other in str(caught.value) for other in {count, choice} - {option})


@pytest.mark.parametrize("name", ["contrib", "appsi", "legacy", "legacy appsi"])
def test_the_options_of_a_solver_object_count_and_stay(name):
    solver = SOLVERS[name]()

    def own():
        return solver.highs_options if "appsi" in name else solver.config.solver_options

    own()["presolve"], own()["simplex_iteration_limit"] = "off", 0
    assert not open_session(small_model(), solver).solve().optimal
    assert open_session(small_model(), solver, {"simplex_iteration_limit": 99}).solve().optimal
    assert dict(own().items()) == {"presolve": "off", "simplex_iteration_limit": 0}
    own()["nonsense"] = 1
    with pytest.raises(gs.InputError, match="nonsense"):
        open_session(small_model(), solver)


def test_a_name_that_a_solver_object_reserves_is_refused():
    model = small_model()
    model.slack = pyo.Var(bounds=(0, None))
    with pytest.raises(gs.InputError, match=r"model\.slack"):
        open_session(model, SOLVERS["legacy appsi"]()).solve()


@pytest.mark.parametrize("name", ["highs", "appsi", "legacy appsi"])
def test_every_route_to_highs_takes_a_quadratic_cost(name):
    model = small_model()
    model.objective.expr += 10 * model.p[1] ** 2  # 20 + 20 · P reaches 50 at 1.5 MW
    assert open_session(model, SOLVERS[name]()).solve().optimal
    assert model.p[1].value == pytest.approx(1.5, abs=1e-5)
