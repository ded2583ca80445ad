"""Files as spreadsheets save them, what is refused, and what the arguments settle."""

import datetime as dt
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstore import limits
from gridstore.errors import GridstoreWarning, InputError
from gridstore.timeseries.read import read_timeseries

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = "time,Zürich,price\n2024-01-13 00:00,1200.5,-3.25\n2024-01-13 01:00,980,4\n2024-01-13 02:00,1100.25,5.5\n"
HEAD, *ROWS = CLEAN.splitlines(keepends=True)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {"Zürich": [1200.5, 980, 1100.25], "price": [-3.25, 4, 5.5]},
    pd.date_range("2024-01-13", periods=3, freq="h", name="time", unit="ns"),
)


def series(*rows, day="2024-01-13"):
    return "time,mw\n" + "".join(f"{day} {row}\n" for row in rows)


SAVED = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode()),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "decimal commas": "sep=;\n" + GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200").replace("1100", "1.100"),
    "thousands spaces": GERMAN.replace("1200", "1\u202f200").replace("-3", "−3"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("-3.25", "($3.25)"),
    "titles": "Load, by hour\nExported,2024-02-01\n2024-01-13,3,2\n\n" + CLEAN,
    "comments": '# a 5" mast\n' + HEAD + ROWS[0] + "# checked\n" + ROWS[1] + ROWS[2],
    "commented header": "# source: us\n# " + CLEAN,
    "units": HEAD + ",MW,EUR/MWh\n" + "".join(ROWS),
    "empty rows and columns": "".join(f",{line},,\n,,,,,\n" for line in CLEAN.splitlines()),
    "footer": CLEAN + "\nSource: the operator\n3 rows\n",
    "newest first": HEAD + "".join(ROWS[::-1]),
    "joined": HEAD + ROWS[0] + HEAD + ROWS[1] + ROWS[2],
    "row numbers": "," + HEAD + "".join(f"{at},{row}" for at, row in enumerate(ROWS)),
    "mixed spellings": CLEAN.replace("2024-01-13 01:00", "1/13/24 1:00 AM"),
    "stray byte": "# Zürich, Genève, Neuchâtel ".encode() + b"\xe9\n" + CLEAN.encode(),
    "units in cells": CLEAN.replace("980,4", "980 MW,4 °C"),
    "spaces in dates": CLEAN.replace("2024-01-13", "13 01 2024"),
    "dates saved as numbers": CLEAN.replace("2024-01-13 ", "20240113").replace(":00", ".0"),
    "jitter": CLEAN.replace("01:00", "00:59:58").replace("02:00", "02:00:01"),
}


@pytest.mark.parametrize("name", SAVED)
def test_saved_another_way(read, name):
    pd.testing.assert_frame_equal(read(SAVED[name]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace("980", "err"), {}, "line 3, column 'Zürich': 'err'"),
        (CLEAN.replace("1200.5", "err"), {}, "line 2, column 'Zürich': 'err'"),
        (CLEAN.replace("2024-01-13 00", "2024-O1-13 00"), {}, "line 2, column 'time'"),
        (CLEAN.replace("2024-01-13 01:00", ""), {}, "line 3, column 'time'"),
        (CLEAN.replace("01-13 02", "02-30 02"), {}, "line 4, column 'time'"),
        ("mw\n1\n2\n\n3\n", {}, "line 4 has no value"),
        (CLEAN.replace("5.5", "5,5"), {}, "line 4: '5' stands beyond"),
        (CLEAN + ROWS[1].replace("980", "981"), {}, "line 3 and .* line 5 give different"),
        (CLEAN.replace("2024-01-13", "01/02/2024"), {}, "dayfirst=True"),
        ("day,mw\n01/01/2024,1\n01/02/2024,2\n01/03/2024,3\n", {}, "dayfirst=True"),
        ("t;mw\n2024-01-13 00:00;1.234\n2024-01-13 01:00;987\n", {}, "decimal="),
        (series("00:00,1", "00:07,2", "00:31,3", "00:44,1"), {}, "step="),
        (series("01:00,1", "02:00,2", "03:00,3", day="2024-03-31"), {"tz": "Europe/Berlin"}, "line 3: there is no"),
        ("time,mw\n00:00,1\n01:00,2\n", {}, "give start and step"),
        (CLEAN, {"columns": "prise"}, "Did you mean 'price'"),
        (CLEAN, {"tz": "Europe/Berln"}, "Did you mean 'Europe/Berlin'"),
        (CLEAN, {"fill": "zeros"}, "Did you mean 'zero'"),
        (CLEAN, {"step": 15}, "'15min'"),
        (CLEAN, {"start": "2024-01-01"}, "times of its own"),
        (CLEAN, {"encoding": "ascii"}, "encoding"),
        (CLEAN, {"step": "1ms"}, "10,800,000 steps"),
        *((f"a,b\n{cell},1\n2,3\n4,5\n", {}, "line 2, column 'a'") for cell in ("#DIV/0!", "inf", "about 3")),
        ("from,to,mw\n2024-01-01,2024-02-01,1\n2024-02-01,2024-03-01,2\n2024-03-01,2024-04-01,3\n", {}, "step="),
        (series("00:00,1 MW", "01:00,900 kW"), {}, "'1 MW' is not a number"),
        ("", {}, "empty"),
        (HEAD, {}, "no rows"),
        ("<!DOCTYPE html><p>Log in</p>", {}, "not CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], {}, "damaged"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
    ],
)
def test_refused_with_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_arguments_settle_doubts(read):
    unsure = CLEAN.replace("2024-01-13", "01/02/2024")
    assert [read(unsure, dayfirst=first).index[0].month for first in (True, False)] == [2, 1]
    assert [read("t;mw\n2024-01-13;1.234\n", decimal=mark).iat[0, 0] for mark in ".,"] == [1.234, 1234]
    assert read(CLEAN, stamps="end").index[0] == pd.Timestamp("2024-01-12 23:00")
    assert list(read(CLEAN, columns=[" PRICE", "zu\u0308rich"])) == ["price", "Zürich"]
    assert list(read(CLEAN.replace("980", "err"), columns="price")) == ["price"]
    assert list(read(CLEAN.replace("Zürich", "Łódź").encode("cp1250"), encoding="cp1250")) == ["Łódź", "price"]
    in_utc = read(CLEAN.replace("time", "time (UTC)"), tz="Europe/Helsinki")
    assert str(in_utc.index[0]) == "2024-01-13 02:00:00+02:00"


def test_two_header_lines_with_merged_cells(read):
    frame = read(",North,,South,\ntime,wind,sun,wind,sun\n2024-01-13,1,2,3,4\n2024-01-14,5,6,7,8\n")
    assert frame.iloc[0].to_dict() == {"North wind": 1, "North sun": 2, "South wind": 3, "South sun": 4}


def test_a_quantity_with_a_short_name_is_not_taken_for_a_time(read):
    assert list(read("time,Min,H\n2024-01-13 00:00,1,2\n2024-01-13 01:00,3,4\n")) == ["Min", "H"]


def test_many_missing_rows_do_not_pass_for_a_longer_step(read):
    text = series("00:00,1", "01:00,2", "03:00,3", "05:00,4")
    assert read(text, fill="zero")["mw"].tolist() == [1, 2, 0, 3, 0, 4]


def test_zones(read):
    text = "time,Zone,mw\n" + "".join(f"2024-01-13 0{h}:00,{z},{h + len(z)}\n" for h in range(3) for z in ("N", "SW"))
    with pytest.raises(InputError, match=r"'N', 'SW'.*select="):
        read(text)
    with pytest.raises(InputError, match="Did you mean 'SW'"):
        read(text, select="SWW")
    assert read(text, select="sw")["mw"].tolist() == [2, 3, 4]
    assert read(text, select={"zone": "N"})["mw"].tolist() == [1, 2, 3]


def test_gaps_are_counted_and_filled_on_request(read):
    text = series("00:00,2", "01:00,n/e", "03:00,8", "04:00,9")
    with pytest.warns(GridstoreWarning, match="2 missing value"):
        np.testing.assert_array_equal(read(text)["mw"], [2, np.nan, np.nan, 8, 9])
    for fill, middle in (("interpolate", [4, 6]), ("previous", [2, 2]), ("zero", [0, 0])):
        assert read(text, fill=fill)["mw"].tolist() == [2, *middle, 8, 9]


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (ROWS[1], "1 duplicate"),
        ("Total,3280.75,6.25", "line 5 .'Total'"),
        ("2024-01-1", "line 5"),
        ("Source: operator,grid,north,2024", "as a footer"),
    ],
)
def test_rows_left_out_are_reported(read, extra, message):
    with pytest.warns(GridstoreWarning, match=message):
        pd.testing.assert_frame_equal(read(CLEAN + extra), EXPECTED)


def test_off_grid_stamps_are_weighted_by_time(read):
    text = series("00:05,1", "00:10,2", "00:11,10", "00:15,20", "00:20,3", "00:25,4", "00:30,5")
    assert read(text, stamps="end")["mw"].tolist() == pytest.approx([1, 2, 18, 3, 4, 5])
    assert read(text, stamps="end", step="15min")["mw"].tolist() == pytest.approx([7, 4])


def test_hours_that_give_way_to_quarter_hours(read):
    bounds = ["00:00", "01:00", "02:00", "02:15", "02:30", "02:45", "03:00"]
    frame = read(series(*(f"{bounds[at]} - {bounds[at + 1]},{at}" for at in range(6))))
    assert frame["mw"].tolist() == [0] * 4 + [1] * 4 + [2, 3, 4, 5]


def test_days_keep_to_midnight_across_a_clock_change(read):
    frame = read("day,mw\n2024-03-30,1\n2024-03-31,2\n2024-04-01,3\n", tz="Europe/Berlin")
    assert list(frame.index) == list(pd.date_range("2024-03-30", periods=3, tz="Europe/Berlin"))


def test_no_times(read):
    text = '"","V1","V2"\n"1",0.5,0.25\n"2",0.75,1\nEND\n'
    assert read(text).to_dict() == {"V1": {0: 0.5, 1: 0.75}, "V2": {0: 0.25, 1: 1}}
    frame = read(text, start="2024-03-31 01:30", step="30min", tz="Europe/Berlin")
    assert [f"{time:%H:%M}" for time in frame.index] == ["01:30", "03:00"]
    assert read("1.5\n2.5\n").iloc[:, 0].tolist() == [1.5, 2.5]
    assert read("mw\n1,5\n2,5\n", decimal=",")["mw"].tolist() == [1.5, 2.5]


def test_a_missing_value_keeps_its_place_where_there_are_no_times(read):
    assert read("mw\nNA\n1\nNA\n3\nNA\n", fill="zero")["mw"].tolist() == [0, 1, 0, 3, 0]
    with pytest.warns(GridstoreWarning, match="line 4, count as no step"):
        assert read("a,b\nNA,1\n2,3\n,\n4,5\n", fill="zero")["b"].tolist() == [1, 3, 5]
    assert read("1,2,3\n0.5,0.25,1\n").to_dict("list") == {"1": [0.5], "2": [0.25], "3": [1]}


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes"])
    page = book.create_sheet("Data")
    for row in (["Prices"], [], ["Date", "Time", "stored", "typed"]):
        page.append(row)
    for hour in range(3):
        page.append([dt.date(2024, 1, 2), dt.time(hour), hour + 1.125, f"{hour},5"])
    book.save(path)
    frame = read_timeseries(path)
    assert frame.to_dict("list") == {"stored": [1.125, 2.125, 3.125], "typed": [0.5, 1.5, 2.5]}
    assert frame.index[-1] == pd.Timestamp("2024-01-02 02:00")
    book.copy_worksheet(page)
    book.save(path)
    with pytest.raises(InputError, match="sheet='Data'"):
        read_timeseries(path)
    pd.testing.assert_frame_equal(read_timeseries(path, sheet="data"), frame)


def test_archive(tmp_path):
    path = tmp_path / "days.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", HEAD + ROWS[2])
        archive.writestr("b.csv", HEAD + ROWS[0] + ROWS[1])
        archive.writestr("__MACOSX/._a.csv", "\0")
    pd.testing.assert_frame_equal(read_timeseries(path), EXPECTED)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("c.csv", HEAD + "2024-01-13 03:00,1,x")
    with pytest.raises(InputError, match=r"c\.csv, line 2, column 'price'"):
        read_timeseries(path)


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "csv.zip", "xlsx", "parquet"])
def test_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch, suffix):
    path, frame = tmp_path / f"big.{suffix}", pd.DataFrame(np.ones((2000, 6)), columns=list("abcdef"))
    {"xlsx": frame.to_excel, "parquet": frame.to_parquet}.get(suffix, frame.to_csv)(path, index=False)
    monkeypatch.setattr(limits, "FILE_BYTES", 45_000 if suffix == "csv" else max(45_000, path.stat().st_size))
    with pytest.raises(InputError, match="bytes, and the limit is"):
        read_timeseries(path)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    values=st.lists(st.floats(-1e18, 1e18), min_size=2, max_size=30),
    step=st.sampled_from(["1min", "10min", "1h", "1D"]),
    zone=st.sampled_from([None, "Europe/Berlin", "Asia/Kolkata"]),
    form=st.sampled_from(["csv", "german", "parquet"]),
)
def test_what_pandas_writes_comes_back_to_the_last_digit(tmp_path_factory, values, step, zone, form):
    frame = pd.DataFrame({"mw": values}, pd.date_range("2024-10-27", periods=len(values), freq=step, tz=zone))
    path = tmp_path_factory.mktemp("round") / "file"
    if form == "parquet":
        frame.to_parquet(path)
        back = read_timeseries(path, missing=[])
    else:
        separator, mark = ",." if form == "csv" else ";,"
        frame.to_csv(path, sep=separator, decimal=mark)
        back = read_timeseries(path, tz=zone, decimal=mark, missing=[])
    assert [str(time) for time in back.index] == [str(time) for time in frame.index]
    assert back["mw"].tolist() == values
