"""Codes for missing values, and rows that share their time."""

import pandas as pd
import pytest

from gridstore.errors import GridstoreWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")


def hourly(*cells, header="time,x"):
    return header + "\n" + "".join(f"2024-01-13 {hour:02}:00,{cell}\n" for hour, cell in enumerate(cells))


def rows(*lines, day="2024-01-13", header="time,x"):
    return header + "\n" + "".join(f"{day} {line}\n" for line in lines)


@pytest.mark.parametrize(
    ("cell", "missing"), [("-999.0", -999), ("-999", "-999"), ("X", "x"), ("Bad", [9999, "bad"]), ("0", 0)]
)
def test_a_named_code_is_a_gap(read, cell, missing):
    assert read(hourly(4, cell, 8), missing=missing, fill="interpolate")["x"].tolist() == [4, 6, 8]


def test_a_code_does_not_touch_the_times_or_the_header(read):
    assert read("Date,Hour,x\n2024-01-13,0,1\n2024-01-13,1,0\n", missing=0, fill="previous")["x"].tolist() == [1, 1]
    assert read("mw\nBad\n1\n2\nBad\n", missing="Bad", fill="zero")["mw"].tolist() == [0, 1, 2, 0]


@pytest.mark.parametrize("code", [-999, -9999.9, 9999, 99.9, -32768, 9.96921e36])
def test_a_likely_code_is_kept_and_reported_even_if_averaged_away(read, code):
    with pytest.warns(GridstoreWarning, match="1 value.* in 'x'.* missing="):
        assert read(hourly(4, code), step="2h")["x"].tolist() == [(4 + code) / 2]


def test_true_values_pass(read):
    assert read(hourly(9800, 9999, 10100))["x"].tolist() == [9800, 9999, 10100]
    assert read(hourly(40, -999), missing=[])["x"].tolist() == [40, -999]
    assert read("Missing values: 4\n" + hourly(4, 5))["x"].tolist() == [4, 5]


@pytest.mark.parametrize(
    ("note", "cell"),
    [
        ("The value for missing data that the model cannot give: -999", "-999.0"),
        ("# NODATA_value -9999", "-9999"),
        ("9999 = no data", "9999"),
        ("Missing values are marked as M", "M"),
    ],
)
def test_a_declared_code_is_used(read, note, cell):
    assert read(f"{note}\n{hourly(4, cell, 8)}", fill="interpolate")["x"].tolist() == [4, 6, 8]


def test_duplicates_chooses(read):
    text = rows("00:00,1,old", "01:00,2,old", "02:00,5,old", "01:00,4,new", "01:00,,new", header="time,x,status")
    with pytest.raises(InputError, match=r"line 3 and .*line 5 .* duplicates='first', 'last' or 'mean'"):
        read(text)
    for rule, value in (("first", 2), ("last", 4), ("mean", 3)):
        assert read(text, duplicates=rule)["x"].tolist() == [1, value, 5]


@pytest.mark.parametrize("tz", [None, "UTC", "America/New_York"])
def test_duplicates_never_merges_the_hours_of_a_clock_change(read, tz):
    text = rows("01:00,1", "02:00,2", "02:00,3", "03:00,4", day="2024-10-27")
    with pytest.raises(InputError, match=r"repeats 2024-10-27 02:00.*tz="):
        read(text, tz=tz, duplicates="mean")


def test_duplicates_in_the_night_of_a_clock_change(read):
    night = ["01:00,1", "02:00,2", "02:00,3", "03:00,4"]
    options = {"tz": "Europe/Berlin", "duplicates": "last"}
    revised = read(rows(*night, *(f"{row}0" for row in night), day="2024-10-27"), **options)
    assert revised["x"].tolist() == [10, 20, 30, 40]
    assert revised.index[-1] == pd.Timestamp("2024-10-27 02:00Z")
    with pytest.raises(InputError, match="more than two rows"):
        read(rows(*night[:3], "02:00,9", night[3], day="2024-10-27"), **options)


def test_one_repeated_stamp_in_that_night_is_no_clock_change(read):
    lines = [f"02:{minute:02},{minute}" for minute in (0, 15, 30, 45)] + ["02:15,25"]
    assert read(rows(*lines, day="2024-10-27"), tz="UTC", duplicates="mean")["x"].tolist() == [0, 20, 30, 45]


def test_duplicates_never_merges_different_series(read):
    one_shared_hour = [f"{hour:02}:00,T1,{hour}" for hour in range(12)] + ["11:00,T2,7"]
    numbered = [f"{hour:02}:00,{mast},{hour + mast}.5" for hour in range(4) for mast in (1, 2)]
    for lines in (one_shared_hour, numbered):
        with pytest.raises(InputError, match=r"a row for each 'Anlage'.*select="):
            read(rows(*lines, header="time,Anlage,x"), duplicates="mean")


def test_columns_that_differ_only_in_case(read):
    text = hourly("1,2", "3,4", header="time,P,p")
    assert read(text).to_dict("list") == {"P": [1, 3], "p": [2, 4]}
    assert read(text, columns="p")["p"].tolist() == [2, 4]


@pytest.mark.parametrize("note", ["Missing values were set to 0", "No missing values. Price floor -500"])
def test_a_note_that_declares_no_code_leaves_true_values(read, note):
    assert read(f"# {note}\n" + hourly(0, -500))["x"].tolist() == [0, -500]


def test_the_caller_can_overrule_a_declared_code(read):
    assert read("# Missing: -999\n" + hourly(1, -999), missing=[])["x"].tolist() == [1, -999]
