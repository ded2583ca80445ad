"""What a release promises: its public names, and what users do with it that leaves files behind.

Run as a script with a release installed, it records that release: `python tests/released.py tests/release/NAME`.
A recorded folder is never written again, as it stands for users' programs and files.
"""

import importlib
import inspect
import json
import shutil
import sys
from functools import cached_property
from pathlib import Path
from typing import get_args
from unittest import mock

import numpy as np
import pandapower as pp
import pandas as pd
import pydantic
import typer
from typer.testing import CliRunner

import gridstore as gs
from gridstore import merchant
from gridstore.cli import app
from gridstore.study.schema import Study

NAMESPACES = ("gs", "gs.merchant", "gs.merchant.rules", "gs.merchant.contracts", "gs.wind", "gs.plot")
PROTOCOLS = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__")
SIZING = {"cost_per_mw_year": 2e4, "cost_per_mwh_year": 1e4, "candidates": [0]}
# The keywords that the studies pass on to run_opf, which no signature lists.
OPTIONS = {
    "formulation": "ac",
    "branch_limit": "mva",
    "shed_cost_per_mwh": 500,
    "solver": "ipopt",
    "solver_options": {"max_iter": 500},
    "log": False,
}
# Users get these back and never make them, so their constructors are no promise.
RETURNED_ONLY = ("Moment", "Plan", "Problem", "Result", "ScenarioResults", "StochasticResult")
MATPOWER_CASE = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0 1 1 0 16 1 1.125 0.875; 2 1 4 0 0 0 1 1 0 16 1 1.125 0.875];
mpc.gen = [1 0 0 8 -8 1 1 1 16 0];
mpc.branch = [1 2 0.0009765625 0.0009765625 0 8 10 12 0 0 1 -30 30];
mpc.gencost = [2 0 0 3 5 30 0];
"""
STUDY = """format_version = 1
title = "Every step"
run = ["opf", "scenarios", "two_stage", "sizing", "sweep", "rolling", "merchant"]
network = { file = "net.json" }
time = { start = 2025-01-01, hours = 4 }
scenarios = { source = "file", file = "scenarios.npz", keep = 3 }
sizing = { cost_per_mw_year = 20_000, cost_per_mwh_year = 10_000 }
sweep = { penetration_percent = [25] }
rolling = { window_h = 2, lookahead_h = 1 }
battery = [{ bus = 0, max_p_mw = 1, max_e_mwh = 2, eta_discharge = 0.875 }]

[[profile]]
table = "load"
quantity = "p_mw"
elements = [0]
file = "series.csv"
column = "load"

[merchant]
wind_mw = 4
grid_mw = 4
policies = ["threshold"]
start = 2025-01-02
battery = { max_p_mw = 1, max_e_mwh = 2, soc_percent = 0 }
market.wind_mw = { file = "series.csv", column = "wind" }
market.price = { file = "series.csv", column = "price" }
"""


def bare_net():
    """Its numbers are exact in binary, so that its admittances, and with them a checkpoint, suit every processor."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 16, min_vm_pu=0.875, max_vm_pu=1.125)
    pp.create_ext_grid(net, 0)
    pp.create_poly_cost(net, 0, "ext_grid", 30, cp2_eur_per_mw2=5)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.25, 0.25, 0, 0.25, max_loading_percent=100)
    pp.create_load(net, 1, 4)
    return net


def with_wind_and_battery(net):
    """Sets every column that gridstore adds to a net."""
    gs.create_wind(net, 1, 2, curtailment_cost_per_mwh=3, sn_mva=2.5, min_q_mvar=-0.5, max_q_mvar=0.25, name="farm")
    power = {"min_p_mw": -1.5, "sn_mva": 2.5, "min_q_mvar": -0.25, "max_q_mvar": 0.5}
    losses = {"eta_charge": 0.875, "eta_discharge": 0.9375, "leakage_percent_per_h": 0.5}
    costs = {"charge_cost_per_mwh": 0.25, "discharge_cost_per_mwh": 0.5}
    end = {"terminal": "soft_target", "terminal_soc_percent": 25, "terminal_price_per_mwh": 200}
    gs.create_bes(net, 1, 2, 4, min_e_mwh=0.5, soc_percent=25, name="store", **power, **losses, **costs)
    gs.create_bes(net, 0, 0.25, 0.5, **end)
    net.ext_grid["ramp_mw_per_h"] = 6.0
    net.line[["branch_limit", "min_angle_degree", "max_angle_degree"]] = "mva", -30.0, 30.0
    return net


def load_profile():
    return {("load", "p_mw"): pd.DataFrame([1.0, 2.0, 6.0, 5.0])}


def wind_scenarios():
    paths_mw = pd.DataFrame({"calm": [0, 0.25, 0, 0.5], "breeze": [1, 1.5, 0.5, 1], "gale": [2, 2, 1.75, 2]})
    return gs.ScenarioSet({("sgen", "max_p_mw", 0): paths_mw}, [0.5, 0.25, 0.25])


def _two_stage(*inputs, **keywords):
    results = gs.run_stochastic_opf(*inputs, cvar_weight=0.5, cvar_alpha=0.5, **keywords)
    return [results.objective, results.value_of_perfect_information, results.value_of_stochastic_solution]


def _sized(*inputs, **keywords):
    plan = gs.size_bes(*inputs, max_duration_h=4, **SIZING, **keywords)
    return [plan.annual_cost, plan.annual_saving, *plan.sizes.iloc[0]]


def _rolled(net, profiles, _, workers, **keywords):
    return [gs.run_rolling_opf(net, profiles, window_h=2, lookahead_h=1, **keywords).cost]


# Every call that takes a checkpoint. Each returns its figures.
CHECKPOINTED = {
    "scenarios": lambda *inputs, **keywords: gs.run_scenarios(*inputs, **keywords, **OPTIONS).costs.tolist(),
    "two_stage": _two_stage,
    "single": _sized,
    "decomposed": lambda net, profiles, scenarios, **keywords: _sized(
        net, profiles, scenarios.select(["calm"]), method="decomposed", **keywords
    ),
    "sweep": lambda *inputs, **keywords: gs.sweep_wind(*inputs, [25], **keywords).iloc[0].tolist(),
    "rolling": _rolled,
    "matpower": _rolled,
}


def run_checkpointed(name, folder):
    """As a user's script does: it opens a grid, adds to it, and runs with the checkpoint."""
    net = with_wind_and_battery(gs.read_network(folder / ("grid.m" if name == "matpower" else "bare_net.json")))
    inputs = net, load_profile(), wind_scenarios()
    return CHECKPOINTED[name](*inputs, workers=1, checkpoint=folder / "checkpoints" / name)


def market():
    hours = np.arange(168)
    wind_mw, price = 2 + np.sin(hours / 5), 40 + 20 * np.sin(hours / 3)
    columns = {"wind_mw": wind_mw, "wind_forecast_mw": wind_mw + 0.1 * np.cos(hours), "price": price}
    columns |= {"price_forecast": price + np.cos(hours), "up_price": price + 5, "down_price": price - 5}
    return pd.DataFrame(columns, pd.date_range("2025-01-01", periods=len(hours), freq="h"))


def _infeasible(net):
    try:
        gs.run_opf(net, {("load", "p_mw"): pd.DataFrame([50.0])})
    except gs.InfeasibleError as error:
        return error


def _grid_objects():
    net, profiles, scenarios = with_wind_and_battery(bare_net()), load_profile(), wind_scenarios()
    problem, plan = gs.build_opf(net, profiles), gs.size_bes(net, profiles, scenarios, **SIZING, **OPTIONS)
    return {
        "Problem": problem,
        "Result": problem.solve(),
        "ScenarioSet": scenarios,
        "ScenarioResults": gs.run_scenarios(net, profiles, scenarios, **OPTIONS),
        "StochasticResult": gs.run_stochastic_opf(net, profiles, scenarios, **OPTIONS),
        "Plan": plan,
        "Evaluation": plan.evaluate(scenarios),
        "InfeasibleError": _infeasible(net),
        "sweep_wind()": gs.sweep_wind(net, profiles, scenarios, [25], **OPTIONS),
        "run_rolling_opf()": gs.run_rolling_opf(net, profiles, **OPTIONS).costs,
    }


def _merchant_objects():
    battery, frame = gs.Battery(max_p_mw=1, max_e_mwh=2, soc_percent=0, terminal="free"), market()
    plant, blocks = merchant.Plant(wind_mw=4, grid_mw=4, battery=battery), frame.resample("6h").mean()
    scenarios = merchant.rules.price_scenarios(pd.DataFrame([[1.0, 2, 3], [2, 3, 1]]), pd.Series([20.0, 40]))
    rules = merchant.DecisionRules(scenarios, merchant.TwoPrice())
    seen = {}

    class Watching(merchant.Policy):
        def dispatch(self, now):
            seen.update({"Policy": self, "Moment": now, "Clock": self.clock})
            return super().dispatch(now)

    objects = [
        *(battery, plant, merchant.backtest(plant, Watching(), frame)),
        *(merchant.SinglePrice(), merchant.OnePrice(), merchant.TwoPrice(), merchant.Forward()),
        *(merchant.ThresholdPrice.fit(plant, frame), merchant.Reoptimise.fit(plant, frame)),
        *(merchant.DayAhead(), merchant.Prescient(), rules, rules.optimise(plant)),
        *(merchant.BidForecast(), merchant.FilterControl(rules), merchant.OptimalQuantile(scenarios, rules.settlement)),
        merchant.DynamicProgramme.fit(plant, blocks, lead_steps=1),
        merchant.AffinePolicy.fit(plant, blocks, lead_steps=1),
        merchant.LookAhead.fit(plant, blocks, lead_steps=1),
    ]
    objects += [each.distributions for each in objects if isinstance(each, merchant.DynamicProgramme)]
    tables = {
        "compare()": merchant.compare(plant, {"idle": merchant.Policy()}, frame),
        "sweep()": merchant.sweep(plant, merchant.Policy(), frame, max_e_mwh=[1]),
        "risk_frontier()": merchant.rules.risk_frontier(plant, rules, scenarios, [0]),
        "bandwidth_sweep()": merchant.rules.bandwidth_sweep(plant, rules, scenarios, [0.1]),
    }
    return {type(each).__name__: each for each in objects} | seen | tables


def _wind_objects():
    times = pd.date_range("2024-01-01", periods=1500, freq="h")
    speed = pd.Series(np.random.default_rng(0).weibull(2, len(times)) * 8, times).rolling(3, min_periods=1).mean()
    return {"WindModel": gs.wind.WindModel.fit(speed), "PowerCurve": gs.wind.PowerCurve([3, 12, 25], [0, 2, 2])}


def parameters(function):
    """[name, kind, default] of each parameter; the default is None where there is none."""
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # a class with a built-in constructor, such as an error
        return []
    return [[each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in listed]


def namespace(name):
    return gs.plot if name == "gs.plot" else importlib.import_module(name.replace("gs", "gridstore", 1))


def exports():
    """Each exported function and class, by the name that a user writes."""
    found = {
        f"{space}.{name}": getattr(namespace(space), name) for space in NAMESPACES for name in namespace(space).__all__
    }
    return {name: thing for name, thing in found.items() if not inspect.ismodule(thing)}


def _labels(table):
    """The columns of a frame or the entries of a series that a program picks by name."""
    return [label for label in table.keys() if isinstance(label, str)]  # noqa: SIM118


def _members(owner, instance):
    """(name, parameters or None) of each public member, and of each named column of a member."""
    for name in dir(instance):
        if name.startswith("_") and name not in PROTOCOLS:
            continue
        member = getattr(instance, name)
        is_value = isinstance(inspect.getattr_static(instance, name), property | cached_property)
        yield f"{owner}.{name}", parameters(member) if inspect.ismethod(member) and not is_value else None
        if isinstance(member, pd.DataFrame) or name in ("checks", "ledger"):
            yield from ((f"{owner}.{name}[{label}]", None) for label in _labels(member))


def _command_line():
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        for position, parameter in enumerate(command.params):
            is_option = parameter.opts[0].startswith("-")
            for flag in parameter.opts if is_option else [f"argument {position}"]:
                default = None if parameter.required else str(parameter.default)
                yield " ".join(f"gridstore {name} {flag}".split()), [["value", "KEYWORD_ONLY", default]]


def _json_keys(folder):
    for name, arguments in {
        "check": ["check", str(folder)],
        "error": ["run", "no such study"],
        "cases": ["cases"],
    }.items():
        printed = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout.splitlines()[0])
        yield from ((f"--json of {name}: {key}", None) for key in printed)


def _study_keys(annotation, place):
    """Each key of the study file with its default, and each word that a key may be set to."""
    if isinstance(annotation, str):
        yield f"{place} = {annotation}", None
    elif isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        for key, field in annotation.model_fields.items():
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            shown = "a table" if isinstance(default, pydantic.BaseModel) else repr(default)
            yield f"{place}.{key}", [[key, "KEYWORD_ONLY", None if field.is_required() else shown]]
            yield from _study_keys(field.annotation, f"{place}.{key}")
    else:
        for part in get_args(annotation):
            yield from _study_keys(part, place)


def interface(folder):
    """`names` has the parameters of everything public, or None for a value; `homes` has each one's module."""
    names = {name: [] if thing.__name__ in RETURNED_ONLY else parameters(thing) for name, thing in exports().items()}
    homes = {f"{thing.__module__}:{thing.__name__}" for thing in exports().values()}
    objects = _grid_objects() | _merchant_objects() | _wind_objects()
    objects["StudyResult"] = gs.load_results(folder / "results")
    for owner, instance in objects.items():
        if isinstance(instance, pd.DataFrame):
            names |= {f"{owner}[{label}]": None for label in _labels(instance)}
            continue
        names |= dict(_members(owner, instance))
        if type(instance).__module__.startswith("gridstore"):
            homes.add(f"{type(instance).__module__}:{type(instance).__name__}")
    names |= {f"Result[{table}, {column}]": None for table, column in objects["Result"]}
    names |= {f"Problem.model.{part.name}": None for part in objects["Problem"].model.component_objects()}
    for name, thing in exports().items():
        if isinstance(thing, type):
            bases = [
                base for base in thing.__mro__[1:-1] if base in exports().values() or base.__module__ == "builtins"
            ]
            names |= {f"{name} is a {base.__name__}": None for base in bases}
    names |= dict(_command_line()) | dict(_json_keys(folder)) | dict(_study_keys(Study, "study"))
    return {"names": names, "homes": sorted(homes)}


def record(folder):
    folder.mkdir(parents=True)
    pp.to_json(bare_net(), str(folder / "bare_net.json"))
    pp.to_json(with_wind_and_battery(bare_net()), str(folder / "net.json"))
    wind_scenarios().save(folder / "scenarios.npz")
    series = market()[["wind_mw", "price"]].set_axis(["wind", "price"], axis=1).iloc[:48].round(2)
    series.assign(load=np.tile([1, 2, 6, 5], 12)).rename_axis("time").to_csv(folder / "series.csv")
    (folder / "study.toml").write_text(STUDY)
    (folder / "grid.m").write_text(MATPOWER_CASE)

    # A finished study deletes its checkpoint, so keep it as if the run had been killed at the very end.
    remove = shutil.rmtree
    with mock.patch("shutil.rmtree", lambda path, **how: Path(path).name == ".checkpoint" or remove(path, **how)):
        gs.run_study(folder / "study.toml", folder / "results", workers=1)
    (folder / "results/.checkpoint").rename(folder / "study_checkpoint")
    for for_people in ("report.html", "results.xlsx"):  # gridstore never reads these back
        (folder / "results" / for_people).unlink()

    figures = {name: run_checkpointed(name, folder) for name in CHECKPOINTED}
    figures["net"] = gs.run_opf(gs.read_network(folder / "net.json"), load_profile()).cost
    (folder / "figures.json").write_text(json.dumps(figures, indent=1) + "\n")
    found = interface(folder)
    names = ",\n".join(f"{json.dumps(name)}: {json.dumps(listed)}" for name, listed in sorted(found["names"].items()))
    homes = json.dumps(found["homes"], indent=0)
    (folder / "interface.json").write_text(f'{{"names": {{\n{names}\n}},\n"homes": {homes}}}\n')


if __name__ == "__main__":
    record(Path(sys.argv[1]))
