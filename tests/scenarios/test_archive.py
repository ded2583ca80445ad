import io
import json
import zipfile
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from gridstore.errors import InputError
from gridstore.files import atomic_path
from gridstore.scenarios import archive
from gridstore.scenarios.sets import ScenarioSet

# Never write this file again: it stands for those that users have saved.
VERSION_1 = Path(__file__).with_name("version_1.npz")
KEY = ("sgen", "max_p_mw", np.int64(2))


def autumn(tz, freq="h", **options):
    return pd.date_range("2024-10-27 01:00", periods=4, freq=freq, tz=tz, **options)


def assert_same(one, other):
    assert (list(one.keys()), one.distance) == (list(other.keys()), other.distance)
    pd.testing.assert_series_equal(one.probabilities, other.probabilities, check_exact=True)
    for key in list(one.keys()):
        pd.testing.assert_frame_equal(one[key], other[key], check_exact=True)


def altered(path, members):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            change = members.get(name, old.read(name))
            new.writestr(name, json.dumps(json.loads(old.read(name)) | change) if isinstance(change, dict) else change)
    return path


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize("labels", [[5, 3, 9, 1], ["5", "b", "é", ""], [1, "1", 2, "2"]])
@pytest.mark.parametrize(
    "times",
    [
        *(autumn(tz) for tz in (None, "UTC", "Europe/Berlin", "-03:30")),
        autumn("Europe/Berlin", "D", unit="s", name="start"),
        autumn("Europe/Berlin", "15min")[[0, 1, 3]],
        autumn(None)[:1],
        pd.period_range("2024-01", periods=3, freq="M"),
        pd.timedelta_range(0, periods=3, freq="30min"),
        pd.RangeIndex(3),
        pd.Index([0, 0.1, 0.25]),
    ],
)
def test_round_trip_is_exact(times, labels, tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(len(times), 4)), times, pd.Index(labels, name="member"))
    few = ScenarioSet({KEY: frame, "../price": frame**2}, rng.dirichlet(np.ones(4))).reduce(3)
    few.save(tmp_path / "few")
    assert_same(ScenarioSet.load(tmp_path / "few"), few)
    assert [path.name for path in tmp_path.iterdir()] == ["few"]


def test_a_zone_object_comes_back_by_name(tmp_path):
    ScenarioSet({"wind": pd.DataFrame({0: 1.0}, autumn(ZoneInfo("Europe/Berlin")))}).save(tmp_path / "set.npz")
    pd.testing.assert_index_equal(ScenarioSet.load(tmp_path / "set.npz").times, autumn("Europe/Berlin"))


def test_version_1_always_opens():
    few = ScenarioSet.load(VERSION_1)
    pd.testing.assert_index_equal(few.times, autumn("Europe/Berlin"))
    assert few[KEY].to_dict("list") == {"calm": [0, 1, 2, 3], "gale": [80, 81, 82, 83]}
    assert few["price"].to_dict("list") == {"calm": [50] * 4, "gale": [-5] * 4}
    assert (few.probabilities.tolist(), few.distance) == ([0.75, 0.25], 0.5)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"header.json": {"version": 2}}, "version 2.*Upgrade"),
        ({"header.json": {"format": "other"}}, "not written by"),
        ({"header.json": {"labels": ["calm"]}}, "damaged"),
        ({"header.json": {"keys": ["price", "price"]}}, "damaged"),
        ({"header.json": {"distance": -1}}, "damaged"),
        ({"header.json": b"[]"}, "damaged"),
        ({"probabilities.npy": npy([0.5, 0.2])}, "bad.npz: The probabilities sum to 0.7"),
        ({"probabilities.npy": npy(np.array([0.5, 0.5], dtype=object))}, "allow_pickle"),
    ],
)
def test_altered_files_are_refused(members, message, tmp_path):
    with pytest.raises(InputError, match=message):
        ScenarioSet.load(altered(tmp_path / "bad.npz", members))


def test_damage_is_refused_or_harmless(tmp_path):
    good, original, path = VERSION_1.read_bytes(), ScenarioSet.load(VERSION_1), tmp_path / "bad.npz"
    for at in range(0, len(good), 3):
        path.write_bytes(good[:at])
        with pytest.raises(InputError, match="damaged"):
            ScenarioSet.load(path)
        path.write_bytes(good[:at] + bytes([good[at] ^ 0x55]) + good[at + 1 :])
        try:
            loaded = ScenarioSet.load(path)
        except InputError:
            continue
        assert_same(loaded, original)


def test_foreign_and_missing_files_are_named(tmp_path):
    np.savez(tmp_path / "other.npz", wind=[1, 2])
    with pytest.raises(InputError, match=r"other\.npz is damaged, or was not written by"):
        ScenarioSet.load(tmp_path / "other.npz")
    with pytest.raises(InputError, match=r"Cannot read .*none\.npz"):
        ScenarioSet.load(tmp_path / "none.npz")
    with pytest.raises(InputError, match=r"Cannot write .*set\.npz"):
        ScenarioSet.load(VERSION_1).save(tmp_path / "none" / "set.npz")


def test_the_size_limit_counts_unpacked_bytes_and_holds_for_saving_too(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "MAX_BYTES", 10_000)
    path = altered(tmp_path / "big.npz", {"series_0.npy": npy(np.zeros(2000))})
    assert path.stat().st_size < 10_000
    with pytest.raises(InputError, match="would unpack to"):
        ScenarioSet.load(path)
    with pytest.raises(InputError, match="over the limit"):
        ScenarioSet({"wind": pd.DataFrame(np.zeros((2000, 1)))}).save(path)


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "table.csv.gz"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        assert (temporary.parent, temporary.suffixes[-2:]) == (tmp_path, [".csv", ".gz"])
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
