"""A zone is used wherever the file states it, and a contradiction is said."""

import datetime as dt
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from gridstore.errors import GridstoreWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
SLOW = pytest.mark.conformance
OPEN_METEO = "latitude,longitude,utc_offset_seconds,timezone,timezone_abbreviation\n50.0,10.0,{}\n\n"
SOLAR = "NASA/POWER Hourly\nDates: 07/15/2024 through 07/15/2024 in {}\nLocation: Latitude 32.9 Longitude -97.0\n"


def table(above="", header="time,x", suffix="", beside="", below="", day="2024-07-15", hours=(0, 1, 2)):
    rows = "".join(f"{day} {hour:02}:00{suffix},{at}.5{beside}\n" for at, hour in enumerate(hours))
    return f"{above}\n{header}\n{rows}{below}"


def hours_east(frame):
    """The offset with which midnight of the file's first day was read."""
    return (pd.Timestamp("2024-07-15", tz="UTC") - frame.index[0]) / pd.Timedelta("1h")


@pytest.mark.parametrize(
    ("parts", "hours"),
    [
        ({"above": OPEN_METEO.format("0,GMT,GMT")}, 0),
        ({"above": SOLAR.format("LST")}, -6),
        ({"above": "Load (UTC)"}, 0),
        ({"header": "time,x\nEurope/Berlin,MW"}, 2),
        ({"header": "time,x,offset", "beside": ",-05:00"}, -5),
        ({"suffix": " AEST"}, 10),
        ({"below": "All times are Pacific Time"}, -7),
        *(pytest.param(*case, marks=SLOW) for case in [
            ({"above": OPEN_METEO.format("28800,Asia/Shanghai,CST")}, 8),
            ({"above": SOLAR.format("UTC")}, 0),
            ({"above": '700000,"TOWN",NC,-5.0,36.1,-79.9,273'}, -5),
            ({"above": "Zeitangaben in UTC+1"}, 1),
            ({"above": "UTC offset (h),5.5"}, 5.5),
            ({"above": "Time zone:\nUS/Eastern"}, -4),
            ({"above": "Time zone: (UTC+01:00) Amsterdam, Berlin"}, 2),
            ({"above": "Time zone: CET (UTC+1)"}, 1),
            ({"above": "Time zone: GMT/BST"}, 1),
            ({"above": "# time in UTC, local_time in Europe/Berlin", "header": "local_time,x"}, 2),
            ({"header": "time,x\n# times in UTC"}, 0),
            ({"header": "time,x,All times in UTC"}, 0),
            ({"header": "Date (CST),x"}, -6),
            ({"header": "time,x,tz", "beside": ",Europe/Berlin"}, 2),
            ({"header": "time,x,utc_offset_seconds", "beside": ",7200"}, 2),
            ({"header": "time,x,Zone", "beside": ",CEST"}, 2),
            ({"suffix": " BST"}, 1),
            ({"suffix": " HST"}, -10),
            ({"suffix": " America/New_York"}, -4),
            ({"suffix": " +0200 CEST"}, 2),
        ]),
    ],
)  # fmt: skip
def test_a_stated_zone_is_used_and_tz_converts(read, parts, hours):
    frame = read(table(**parts), tz="Asia/Tokyo")
    assert (hours_east(frame), str(frame.index.tz), list(frame)) == (hours, "Asia/Tokyo", ["x"])


@pytest.mark.parametrize(
    "parts",
    [
        {"above": "Created 2024-08-01 10:00 UTC\nLoad in WEST\nTimes are local, not UTC"},
        {"header": "Date et heure,x,Zone", "beside": ",WEST"},
    ],
)
def test_other_words_are_no_zone(read, parts):
    assert read(table(**parts)).index.tz is None


def test_tz_gives_an_abbreviation_its_place(read):
    assert hours_east(read(table(header="time (CST),x"), tz="Asia/Shanghai")) == 8
    assert hours_east(read(table(header="time (LST),x"), tz="America/Toronto")) == -5
    with pytest.warns(GridstoreWarning, match="IST.*Give tz"):
        read(table("Time zone: IST"))


def test_one_offset_holds_through_a_clock_change(read):
    text = table(OPEN_METEO.format("7200,Europe/Berlin,GMT+2"), day="2024-03-31", hours=range(4))
    assert list(read(text).index) == list(pd.date_range("2024-03-30 22:00Z", periods=4, freq="h"))


def test_contradictions_are_said(read):
    two_notes = table("Time zone: UTC", below="Time zone: Europe/Berlin")
    with pytest.raises(InputError, match=r"two time zones.*tz='UTC' or tz='Europe/Berlin'"):
        read(two_notes)
    with pytest.warns(GridstoreWarning, match="two time zones"):
        assert hours_east(read(two_notes, tz="Europe/Berlin")) == 2
    with pytest.warns(GridstoreWarning, match="a note says 'Time zone: Asia/Tokyo'"):
        assert hours_east(read(table("Time zone: Asia/Tokyo", "time (UTC),x"))) == 0
    with pytest.warns(GridstoreWarning, match="other offsets"):
        assert hours_east(read(table(header="time (UTC),x", suffix="+02:00"))) == 2
    with pytest.warns(GridstoreWarning, match="though Europe/Berlin differs"):
        assert hours_east(read(table(OPEN_METEO.format("3600,Europe/Berlin,GMT+1")))) == 1


def test_stamps_that_do_not_fit_the_stated_zone(read):
    logger = table("Time zone: Europe/Berlin", day="2024-03-31", hours=range(4))
    with pytest.raises(InputError, match=r"there is no 2024-03-31 02:00.*states 'Time zone: Europe/Berlin'"):
        read(logger, tz="UTC")
    with pytest.warns(GridstoreWarning, match="fit only UTC.01:00"):
        assert len(read(logger, tz="UTC+01:00")) == 4


@pytest.mark.parametrize("sheet", ["Data", "About"])
def test_a_zone_in_another_cell_of_a_workbook(read, sheet):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.create_sheet("About")
    page = book.create_sheet("Data")
    for row in (["time", "x"], *([dt.datetime(2024, 7, 15, hour), 1.5] for hour in range(4))):
        page.append(row)
    book[sheet]["D3"], book[sheet]["E3"] = "Time zone", "Europe/Athens"
    book.save(file)
    assert hours_east(read(file.getvalue())) == 3


def test_the_metadata_of_an_archive_give_the_zone_for_the_days_of_the_data(read):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("produkt.txt", "STATIONS_ID;MESS_DATUM;F;eor\n7;2024071500;4.5;eor\n7;2024071501;5.5;eor\n")
        archive.writestr("Metadaten_Parameter.txt", "7;19700101;19960930;in MEZ\n7;19961001;20250101;in UTC\n")
    assert hours_east(read(file.getvalue())) == 0


@pytest.mark.parametrize(
    "note",
    [
        "Times are not in UTC",
        "Times are local. To get UTC subtract 2 hours",
        "Time: local clock time; convert to UTC before use",
        "Time zone: local (UTC+1 in winter, UTC+2 in summer)",
        "Time zone: UTC+1/UTC+2",
        "Time zone: UTC+1 with daylight saving",
        "Zeitangaben in Ortszeit, nicht UTC",
    ],
)
def test_utc_that_only_describes_a_local_clock_is_not_the_zone(read, note):
    assert hours_east(read(table(above=note), tz="Europe/Berlin")) == 2


def test_a_fixed_clock_holds_and_a_zone_named_in_passing_is_said(read):
    assert hours_east(read(table(above="Time zone: UTC+1 without daylight saving"), tz="Europe/Berlin")) == 1
    with pytest.warns(GridstoreWarning, match="which a note mentions"):
        read(table(above="Prices for the CET market area"), tz="America/New_York")
