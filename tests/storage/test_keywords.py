"""What an editor offers as `create_bes`'s keywords is what `Battery` takes."""

import inspect
from typing import Unpack, get_type_hints

import pytest
from nets import one_bus

import gridstore as gs
from gridstore.storage.battery import BatteryKeywords


def test_the_typed_keywords_are_exactly_the_batterys_other_fields():
    named = inspect.signature(gs.create_bes).parameters
    others = {name: kind for name, kind in get_type_hints(gs.Battery).items() if name not in named}
    assert get_type_hints(gs.create_bes)["battery"] == Unpack[BatteryKeywords]
    assert get_type_hints(BatteryKeywords) == others
    assert not BatteryKeywords.__required_keys__


def test_a_misspelt_keyword_is_refused_with_the_nearest_field():
    net = one_bus()
    with pytest.raises(gs.InputError, match=r"^A battery has no field 'eta_chrage'\. Did you mean 'eta_charge'\?$"):
        gs.create_bes(net, 0, 1, 2, eta_chrage=0.9)
    assert net.storage.empty
