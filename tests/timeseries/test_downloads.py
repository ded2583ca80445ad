"""What downloads have around and between their values: rows under the names, notes, empty rows, mixed steps."""

import numpy as np
import pandas as pd
import pytest

from gridstore.errors import GridstoreWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
ROWS = "2024-01-13 00:00,5.5,6.5\n2024-01-13 01:00,7.5,8.5\n"
PRICES = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),Intraday Price (EUR/MWh)"


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("time,speed,speed\n,m/s,m/s\n,50,80", ["speed (m/s) at 50 m", "speed (m/s) at 80 m"]),
        ("time,a,b\nid,1001,1002\nunit,furlongs,furlongs", ["a", "b"]),
        ("time,a,b\n,1001,1002", ["a", "b"]),
        ("time,P,P\nturbine,1,2", ["P 1", "P 2"]),
    ],
)
def test_rows_under_the_names_are_no_data(read, header, names):
    assert read(f"{header}\n{ROWS}").to_dict("list") == dict(zip(names, ([5.5, 7.5], [6.5, 8.5]), strict=True))


def test_a_row_of_heights_in_a_file_without_times(read):
    head = "7,town,XX,USA,2012,35,-101,900,1,2\nA mast\nTemperature,Speed,Direction\nC,m/s,degrees\n100,100,100\n"
    assert read(head + "4,7,180\n5,9,190\n", columns="speed").to_dict("list") == {"Speed (m/s) at 100 m": [7, 9]}


def test_a_doubtful_row_is_reported_and_a_first_row_of_data_is_kept(read):
    with pytest.warns(GridstoreWarning, match="line 2 .'1001'. is taken for a part of the header"):
        assert len(read("a,b\n1001,1002\n" + "0.5,0.25\n" * 3)) == 3
    assert len(read("speed low,speed high\n12,12\n" + "9.5,10.25\n" * 3)) == 4
    assert len(read('Site,When,mw\nStation 1,"Jan 13, 2024",1\nStation 1,"Jan 14, 2024",2\n')) == 2
    with pytest.raises(InputError, match="line 2, column 'time'"):
        read("time,a,b\n,4.5,5.5\n" + ROWS)


def test_notes_beside_the_table(read):
    lines = ["time,x"] + [f"2024-01-13 0{hour}:00,{hour}" for hour in range(4)]
    assert read("\n".join(lines).replace("00,1", "00,1,checked"))["x"].tolist() == [0, 1, 2, 3]
    with pytest.warns(GridstoreWarning, match="numbers that stand beside the table, the first in line 3"):
        assert list(read("\n".join(lines).replace("00,1", "00,1,,Mean,1.5"))) == ["x"]
    with pytest.raises(InputError, match="line 3: 'eor' stands beyond"):
        read("\n".join(f"{line},eor" for line in lines).replace("00,1", "00,1,5"))


def test_a_value_in_every_second_row(read):
    times = pd.date_range("2024-01-13", periods=8, freq="15min")
    text = "time,load,plan\n" + "".join(f"{t},{'' if at % 2 else 600 + 10 * at},{at}\n" for at, t in enumerate(times))
    assert read(text, step="1h", fill="previous")["load"].tolist() == [610, 650]
    with pytest.warns(GridstoreWarning, match="only every 30 minutes in 'load'"):
        assert read(text, columns="load")["load"].to_dict() == dict(zip(times[::2], [600, 620, 640, 660], strict=True))
    with pytest.warns(GridstoreWarning, match="only every 30 minutes in 'load'"):
        assert read(text)["load"].tolist() == [600, 600, 620, 620, 640, 640, 660, 660]


def test_gaps_are_filled_before_the_mean(read):
    text = "time,x\n2024-01-13 00:00,4\n2024-01-13 00:15,4\n2024-01-13 00:45,12\n"
    means = [read(text, step="1h", fill=fill).iat[0, 0] for fill in ("zero", "previous", "interpolate")]
    assert means == [5, 6, 7]


def label(start, end):
    """Only the times near a clock change have their abbreviation."""
    margin = pd.Timedelta("61min")
    zones = [f" ({time:%Z})" * ((time - margin).dst() != (time + margin).dst()) for time in (start, end)]
    return f"{start:%d/%m/%Y %T}{zones[0]} - {end:%d/%m/%Y %T}{zones[1]}"


def wrapped(line):
    first, *others = line.split(",")
    return '"' + ",".join([first, *(f'""{cell}""' for cell in others)]) + '"'


@pytest.mark.parametrize(
    ("first_day", "days", "saved"),
    [
        ("2025-10-21", 5, str),
        pytest.param("2025-03-30", 210, str, marks=pytest.mark.conformance),
        pytest.param("2025-10-21", 5, wrapped, marks=pytest.mark.conformance),
    ],
)
def test_entsoe_prices_in_hours_and_then_quarter_hours(read, first_day, days, saved):
    zone = "Europe/Brussels"
    hours = pd.date_range(first_day, pd.Timestamp(first_day) + pd.Timedelta(days=days), freq="h", tz=zone)
    bounds = hours.union(pd.date_range(hours[-1], periods=21, freq="15min"))
    lines = [f"{label(*bounds[at : at + 2])},BZN|DK2,Without Sequence,{at}.5,," for at in range(len(bounds) - 1)]
    frame = read("\n".join(map(saved, [PRICES, *lines])))
    quarters = pd.date_range(bounds[0], bounds[-1], freq="15min", inclusive="left")
    assert list(frame.index) == list(quarters)
    assert frame.iloc[:, 0].tolist() == list(bounds.searchsorted(quarters, side="right") - 0.5)


def test_entsoe_generation_with_the_zone_after_each_label(read):
    rows = [
        f"BZN|NL,02.01.2024 {hour:02}:00 - 02.01.2024 {hour + 1:02}:00 (UTC),{kind},{value}"
        for kind, values in (("Solar", ["n/e", "n/e", "-"]), ("Wind Onshore", [4, "n/e", 8]))
        for hour, value in enumerate(values)
    ]
    frame = read("\n".join(["Area,MTU,Production Type,MW", *rows]), select="Wind Onshore", fill="interpolate")
    assert frame["MW"].to_dict() == {pd.Timestamp(f"2024-01-02 0{hour}:00Z"): 4 + 2 * hour for hour in range(3)}


def test_a_change_of_step_without_labels(read):
    times = pd.date_range("2025-09-30 19:00", periods=5, freq="h").union(
        pd.date_range("2025-10", periods=8, freq="15min")
    )
    expected = [*np.repeat(range(5), 4), *range(5, 13)]
    with pytest.warns(GridstoreWarning, match="from 60 to 15 minutes at 2025-10-01"):
        assert read("time,x\n" + "".join(f"{t},{at}\n" for at, t in enumerate(times)))["x"].tolist() == expected
    coded = "".join(f"{t}\tPT{60 if at < 5 else 15}M\t{at}\n" for at, t in enumerate(times))
    assert read("DateTime(UTC)\tResolutionCode\tx\n" + coded)["x"].tolist() == expected


def test_dates_whose_order_the_file_shows(read):
    day = pd.date_range("2025-01-02", periods=25, freq="h", tz="Europe/Brussels")
    assert read("MTU,x\n" + "".join(f"{label(*day[at : at + 2])},1\n" for at in range(24))).index[0].day == 2
    assert read("Date (MM/DD/YYYY),x\n01/02/2024,1\n").index[0].day == 2
    assert read("YEAR,DOY,x\n2024,60,1\n2024,61,2\n").index[0] == pd.Timestamp("2024-02-29")


def test_a_typical_year_becomes_one_year(read):
    days = pd.date_range("2019", periods=365)
    text = "time,x\n" + "".join(f"{2005 + day.month % 5}{day:%m%d}:0000,{at}\n" for at, day in enumerate(days))
    with pytest.warns(GridstoreWarning, match="all put in 2006"):
        assert read(text)["x"].to_dict() == dict(zip(pd.date_range("2006", periods=365), range(365), strict=True))
