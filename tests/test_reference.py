"""Every public name is in the reference, with its arguments and errors, and has real types."""

import dataclasses
import inspect
import re
import typing
from pathlib import Path

import pytest
import released

import gridstore as gs
from gridstore.merchant.rules.scenario_policy import RuleOptions
from gridstore.storage.battery import BatteryChanges

PAGES = "".join(page.read_text("utf-8") for page in Path(__file__).parents[1].glob("docs/reference/*.md"))
EXPORTS = released.exports()


def members(cls):
    """The public members that gridstore's own classes give it."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("gridstore")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    return {name: getattr(cls, name) for name in sorted(names)}


def arguments(function):
    return [name for name, _, _ in released.parameters(function) if name != "self"]


def undescribed(names, docstring):
    return [name for name in names if not re.search(rf"^ +\**{name}: \S", docstring or "", re.MULTILINE)]


@pytest.mark.parametrize("name", EXPORTS)
def test_a_public_name_has_an_entry(name):
    aliases = [alias for alias, thing in EXPORTS.items() if thing is EXPORTS[name]]
    entries = re.findall(r"^::: (\S+)", PAGES, re.MULTILINE)
    written = [entry.replace("gridstore.report.plots", "gs.plot").replace("gridstore", "gs") for entry in entries]
    assert set(aliases) & set(written)


@pytest.mark.parametrize("name", [name for name, thing in EXPORTS.items() if inspect.isfunction(thing)])
def test_a_function_describes_its_arguments_result_and_errors(name):
    function = EXPORTS[name]
    assert undescribed(arguments(function), function.__doc__) == []
    assert "Returns:" in function.__doc__
    assert "Raises:" in function.__doc__ or name.startswith("gs.plot")


@pytest.mark.parametrize("name", [name for name, thing in EXPORTS.items() if inspect.isclass(thing)])
def test_a_class_describes_its_fields_and_members(name):
    cls = EXPORTS[name]
    docstrings = "\n".join(base.__doc__ or "" for base in cls.__mro__)
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    assert undescribed([field for field in fields if not field.startswith("_")], docstrings) == []
    for member_name, member in members(cls).items():
        if inspect.isfunction(member) or inspect.ismethod(member):
            assert inspect.getdoc(member), member_name
            assert undescribed(arguments(member), inspect.getdoc(member)) == [], member_name
        elif hasattr(member, "fget") or hasattr(member, "func"):
            assert inspect.getdoc(member), member_name


@pytest.mark.parametrize("name", EXPORTS)
def test_annotations_resolve_and_a_result_of_ours_can_be_named(name):
    thing = EXPORTS[name]
    functions = [thing] if inspect.isfunction(thing) else filter(inspect.isroutine, members(thing).values())
    for function in functions:
        returned = typing.get_type_hints(function).get("return") if callable(function) else None
        if inspect.isclass(returned) and returned.__module__.startswith("gridstore"):
            assert returned in EXPORTS.values()


def test_the_result_classes_are_what_the_functions_return():
    assert typing.get_type_hints(gs.run_opf)["return"] is gs.Result
    assert typing.get_type_hints(gs.size_bes)["return"] is gs.Plan


def test_typed_keywords_are_the_fields_that_they_are_passed_on_to():
    assert typing.get_type_hints(BatteryChanges) == typing.get_type_hints(gs.Battery)
    options = [field.name for field in dataclasses.fields(gs.merchant.DecisionRules) if field.kw_only]
    assert list(RuleOptions.__annotations__) == options
