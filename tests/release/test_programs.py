"""A program written against a release keeps working."""

import importlib
import json
from pathlib import Path

import pytest
import released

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
    return released.interface(RELEASES[0] / "results")["names"]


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
