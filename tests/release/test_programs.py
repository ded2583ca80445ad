"""A program written against a release keeps working."""

import importlib
import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest
import released

import gridstore as gs
from gridstore.planning.inputs import read_setup

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(before, now):
    """How a call that suited the parameters `before` could fail, or change its meaning, with those `now`."""
    present = {name: (position, kind, default) for position, (name, kind, default) in enumerate(now)}
    faults = []
    for position, (name, kind, default) in enumerate(before):
        if kind.startswith("VAR_"):
            faults += [] if kind in (each[1] for each in now) else [f"*{name} is gone"]
        elif name not in present:
            faults.append(f"{name} is gone")
        elif kind in POSITIONAL and present[name][:2] != (position, kind):
            faults.append(f"{name} has moved")
        elif default is not None and present[name][2] != default:
            faults.append(f"{name} has another default")
    known = [name for name, _, _ in before]
    required = [name for name, kind, default in now if default is None and not kind.startswith("VAR_")]
    return faults + [f"{name} is new and required" for name in required if name not in known]


@pytest.fixture(scope="module")
def today():
    return released.interface(RELEASES[0])["names"]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_released_name_argument_flag_and_key_is_still_there(release, today):
    promised = json.loads((release / "interface.json").read_text())["names"]
    assert [name for name in promised if name not in today] == []
    assert [name for name in promised if (promised[name] is None) != (today[name] is None)] == []
    faults = {name: broken_calls(before, today[name]) for name, before in promised.items() if before is not None}
    assert {name: found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_released_name_imports_from_where_it_was_defined(release):
    for home in json.loads((release / "interface.json").read_text())["homes"]:
        module, name = home.split(":")
        assert getattr(importlib.import_module(module), name).__name__ == name


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_released_name_is_an_attribute_where_it_was_defined(release):
    """In a fresh process, where no import of an old path has set the attribute."""
    homes = json.loads((release / "interface.json").read_text())["homes"]
    lines = ["import gridstore", "from gridstore import *", *(home.replace(":", ".") for home in homes)]
    subprocess.run([sys.executable, "-c", "\n".join(lines)], check=True)


def test_figures_over_scenarios_follow_probabilities_that_a_program_changes():
    net = released.with_wind_and_battery(released.bare_net())
    results = gs.run_stochastic_opf(net, released.load_profile(), released.wind_scenarios())
    results.probabilities[:] = [0, 0, 1]
    assert [results.expected_cost, results.cvar(0.5), results.objective] == pytest.approx([results["gale"].cost] * 3)


def test_the_keywords_that_studies_pass_on_have_the_defaults_of_run_opf():
    defaults = {name: inspect.signature(gs.run_opf).parameters[name].default for name in released.OPTIONS}
    left_out, given = (read_setup(released.bare_net(), None, options) for options in ({}, defaults))
    assert (left_out.settings, left_out.choice) == (given.settings, given.choice)


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        (lambda net, hours=1, *, log=False, more=0: None, None),
        (lambda net, hours=1, log=False: None, None),
        (lambda grid, hours=1, *, log=False: None, "net is gone"),
        (lambda net, more=0, hours=1, *, log=False: None, "hours has moved"),
        (lambda net, *, hours=1, log=False: None, "hours has moved"),
        (lambda net, hours=2, *, log=False: None, "hours has another default"),
        (lambda net, hours=1, *, log: None, "log has another default"),
        (lambda net, hours=1, *, log=False, more: None, "more is new and required"),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(changed, fault):
    before = released.parameters(lambda net, hours=1, *, log=False: None)
    assert next(iter(broken_calls(before, released.parameters(changed))), None) == fault
