"""A field that a later release adds to an internal class leaves the stored checkpoints valid."""

import shutil
from dataclasses import field, fields, make_dataclass
from pathlib import Path

import numpy as np
import pytest
import released

import gridstore as gs
from gridstore.network import elements, grid, stores
from gridstore.opf.model import ReusedModel
from gridstore.planning import fingerprint, inputs, outcomes
from gridstore.sizing import candidates, search

FIRST_RELEASE = Path(__file__).with_name("72419f1")
# Where the classes that a checkpoint records are made.
CLASSES = [(grid, "Grid"), (inputs, "Settings"), (search, "Risk"), (candidates, "Candidates"), (stores, "Store")]


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """The first release's files, with no solver to fall back on."""
    monkeypatch.delattr(ReusedModel, "optimise")
    return shutil.copytree(FIRST_RELEASE, tmp_path / "stored")


def with_field(cls, **how):
    later = field(kw_only=True, **how)
    return make_dataclass(cls.__name__, [("later", float, later)], bases=(cls,), frozen=True)


def set_to(cls, value):
    return lambda *arguments, **keywords: cls(*arguments, later=value, **keywords)


def test_new_fields_at_their_defaults(stored, monkeypatch):
    for module, name in (*CLASSES, (outcomes, "State")):
        monkeypatch.setattr(module, name, with_field(getattr(module, name), default_factory=lambda: np.zeros(2)))
    for call in ("single", "two_stage"):
        assert np.isfinite(released.run_checkpointed(call, stored)).all()


@pytest.mark.parametrize(("module", "name"), CLASSES)
def test_a_new_field_in_use_makes_other_inputs(module, name, stored, monkeypatch):
    monkeypatch.setattr(module, name, set_to(with_field(getattr(module, name), default=0.0), 1.0))
    with pytest.raises(gs.InputError, match="made from other inputs"):
        released.run_checkpointed("single", stored)


def test_a_new_field_that_follows_from_the_others(stored, monkeypatch):
    monkeypatch.setattr(grid, "Grid", set_to(with_field(grid.Grid, compare=False), 1.0))
    assert np.isfinite(released.run_checkpointed("single", stored)).all()


def test_a_new_field_of_the_battery_and_its_column(stored, monkeypatch):
    battery = with_field(gs.Battery, default=0.0)
    for module in (elements, stores, fingerprint):
        monkeypatch.setattr(module, "Battery", battery)
    monkeypatch.setattr(stores, "BATTERY_COLUMNS", [each.name for each in fields(battery)])
    assert released.with_wind_and_battery(released.bare_net()).storage.later.tolist() == [0, 0]
    assert np.isfinite(released.run_checkpointed("single", stored)).all()
    monkeypatch.setattr(elements, "Battery", set_to(battery, 1.0))
    with pytest.raises(gs.InputError, match="made from other inputs"):
        released.run_checkpointed("scenarios", stored)


def test_a_new_column_of_a_wind_farm(stored, monkeypatch):
    create_wind = gs.create_wind

    def with_power_factor(value):
        def create(net, *arguments, **keywords):
            net.sgen.loc[create_wind(net, *arguments, **keywords), "min_power_factor"] = value

        return create

    monkeypatch.setitem(fingerprint.LATER_COLUMNS, ("sgen", "min_power_factor"), 0.0)
    for unused in (np.nan, 0.0):
        monkeypatch.setattr(gs, "create_wind", with_power_factor(unused))
        assert np.isfinite(released.run_checkpointed("scenarios", stored)).all()
    monkeypatch.setattr(gs, "create_wind", with_power_factor(0.9))
    with pytest.raises(gs.InputError, match="made from other inputs"):
        released.run_checkpointed("scenarios", stored)
