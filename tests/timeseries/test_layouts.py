"""Known values on known instants, written in publishers' layouts, come back as they were."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from gridstore.errors import InputError
from gridstore.timeseries.read import read_timeseries

pytestmark = pytest.mark.filterwarnings("error")
HOUR = pd.Timedelta("1h")
CHANGES = {
    "Europe": ("2024-03-31", "2024-10-27"),
    "America": ("2024-03-10", "2024-11-03"),
    "Etc": ("2024-03-31", "2024-10-27"),
}


def number(t, step):
    """The interval's number, counted from 1 straight through its day."""
    return (t - t.normalize()) // pd.Timedelta(step) + 1


def wall(t, step="0h"):
    return t.tz_localize(None) + pd.Timedelta(step)


def comma(v):
    return str(v).replace(".", ",")


# name: zone, step, whether tz is needed, header, row from the start and the value
LAYOUTS = {
    "local and UTC, 12-hour clock": (
        "America/New_York", "1h", False, "datetime_beginning_utc,datetime_beginning_ept,pnode_id,lmp",
        lambda t, v: f"{t.tz_convert('UTC'):%m/%d/%Y %I:%M:%S %p},{t:%m/%d/%Y %I:%M:%S %p},51288,{v}"),
    "prevailing time": (
        "America/New_York", "1h", False, "Datetime Ending EPT,mw", lambda t, v: f"{wall(t, '1h')},{v}"),
    "start and end with offsets": (
        "America/Los_Angeles", "1h", False, "INTERVALENDTIME_GMT,INTERVALSTARTTIME_GMT,OPR_DT,OPR_HR,NODE,MW",
        lambda t, v: f"{(t + HOUR).tz_convert('UTC'):%FT%T}-00:00,{t.tz_convert('UTC'):%FT%T}-00:00,{t:%F},"
        f"{t.hour + 1},N1,{v}"),
    "hour ending with a flag": (
        "America/Chicago", "1h", True, "DeliveryDate,HourEnding,Point,Price,DSTFlag",
        lambda t, v: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,HB_NORTH,{v},{'NY'[t.fold]}"),
    "hour ending in the stamp": (
        "America/Chicago", "1h", True, "Hour Ending,COAST",
        lambda t, v: f"{t:%m/%d/%Y} {t.hour + 1:02}:00{' DST' * t.fold},{v}"),
    "hour and quarter": (
        "America/Chicago", "15min", True, "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Price",
        lambda t, v: f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},{'NY'[t.fold]},{v}"),
    "hour 02X": (
        "America/New_York", "1h", True, '"C","Report"\n"H","Date","Hour Ending","LMP"\n"H","Date","HE","$"',
        lambda t, v: f'"D","{t:%m/%d/%Y}","{t.hour + 1:02}{"X" * t.fold}",{v}'),
    "ends by their own clock": (
        "America/New_York", "5min", True, "Time Stamp,LBMP", lambda t, v: f"{t + HOUR / 12:%m/%d/%Y %T},{v}"),
    "a zone column": (
        "America/New_York", "1h", False, "Time Stamp,Time Zone,Load", lambda t, v: f"{t:%m/%d/%Y %T},{t:%Z},{v}"),
    "end of hour, twice": (
        "America/New_York", "1h", False, "BA,Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,MW",
        lambda t, v: f"PJM,{t:%m/%d/%Y},{number(t, '1h')},{t + HOUR:%m/%d/%Y %r},"
        f"{(t + HOUR).tz_convert('UTC'):%m/%d/%Y %r},{v}"),
    "market time, ends": (
        "Etc/GMT-10", "30min", True, "REGION,SETTLEMENTDATE,RRP,PERIODTYPE",
        lambda t, v: f"NSW1,{t + HOUR / 2:%Y/%m/%d %T},{v},TRADE"),
    "settlement periods": (
        "Europe/London", "30min", True, "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND",
        lambda t, v: f"{t:%d-%b-%Y},{number(t, '30min')},{v}"),
    "hours 1 to 25": (
        "Europe/Madrid", "1h", True, "Fecha;Hora;Precio", lambda t, v: f"{t:%d/%m/%Y};{number(t, '1h')};{comma(v)}"),
    "compact date and hour": (
        "Europe/Rome", "1h", True, "Data;Ora;PUN", lambda t, v: f"{t:%Y%m%d};{number(t, '1h')};{comma(v)}"),
    "compact date after a station": (
        "Etc/UTC", "1h", True, "# Source: a mast\n# STATION_ID,YYYYMMDD,   HH,   FH",
        lambda t, v: f"  260,{t:%Y%m%d},   {t.hour + 1},   {v}"),
    "hour spans": (
        "Europe/Oslo", "1h", True, "Prices in EUR/MWh;;\n;Hours;SYS",
        lambda t, v: f"{t:%d-%m-%Y};{t:%H}\xa0-\xa0{(t.hour + 1) % 24:02};{comma(v)}"),
    "start and end under CET": (
        "Europe/Oslo", "15min", False, "Delivery Start (CET);Delivery End (CET);NO1",
        lambda t, v: f"{t:%d.%m.%Y %T};{t + HOUR / 4:%d.%m.%Y %T};{v}"),
    "CET all year": ("Etc/GMT-1", "1h", False, "time (CET),mw", lambda t, v: f"{wall(t)},{v}"),
    "labels with zones": (
        "Europe/Berlin", "1h", False, "MTU (CET/CEST),Area,Price",
        lambda t, v: " - ".join(f"{x:%d/%m/%Y %T}" + f" ({x:%Z})" * (x.hour in (2, 3)) for x in (t, t + HOUR))
        + f",BZN|DE,{v}"),
    "date and clock": (
        "Europe/Paris", "15min", True, "Périmètre\tDate\tHeures\tConsommation",
        lambda t, v: f"France\t{t:%F}\t{t:%H:%M}\t{v}\t"),
    "offsets": ("Europe/Brussels", "15min", False, "Datetime;Code;Load", lambda t, v: f"{t.isoformat()};PT15M;{v}"),
    "several header lines": (
        "Europe/Berlin", "1h", False, "region,,DE\nvariable,,load\nutc_timestamp,cet_cest_timestamp,",
        lambda t, v: f"{t.tz_convert('UTC'):%FT%TZ},{t:%FT%T%z},{v}"),
    "zone in a comment": (
        "Europe/London", "1h", False, '# Units: time in UTC, power in kW\n# {"lat": 1, "lon": 2}\ntime,local_time,kw',
        lambda t, v: f"{t.tz_convert('UTC'):%F %H:%M},{t:%F %H:%M},{v}"),
    "zone in the metadata": (
        "Etc/GMT+5", "1h", False, "Site,7,Site Timezone,-6,Data Timezone,-5\nYear,Month,Day,Hour,Minute,speed",
        lambda t, v: f"{t.year},{t.month},{t.day},{t.hour},0,{v}"),
    "metadata as a table": (
        "Etc/GMT+7", "1h", False, "Source,Time Zone,Local Time Zone\nmodel,-7,-6\nYear,Month,Day,Hour,GHI",
        lambda t, v: f"{t.year},{t.month},{t.day},{t.hour},{v}"),
    "start and end hours": (
        "Europe/Berlin", "1h", True, "Date,Start hour,End hour,MW", lambda t, v: f"{t:%F},{t.hour},{t.hour + 1},{v}"),
    "the repeated hour as 25": (
        "America/Los_Angeles", "1h", True, "Date,HE,MW", lambda t, v: f"{t:%F},{25 if t.fold else t.hour + 1},{v}"),
    "logger": (
        "Etc/UTC", "10min", True, '"TOA5","mast","CR1000"\n"TIMESTAMP","WS"\n"TS","m/s"\n"","Avg"',
        lambda t, v: f'"{wall(t)}",{v}'),
    "Unix seconds": ("Europe/Berlin", "1h", False, "timestamp,mw", lambda t, v: f"{t.value // 10**9},{v}"),
    "Unix milliseconds": ("Europe/Berlin", "1h", False, "ts,mw", lambda t, v: f"{t.value // 10**6},{v}"),
    "Excel days": (
        "Europe/Berlin", "10min", True, "Zeit;MW",
        lambda t, v: comma(f"{(wall(t) - pd.Timestamp('1899-12-30')) / (24 * HOUR):.5f};{v}")),
    "month names": ("Europe/London", "1h", True, "When,MW", lambda t, v: f'"{t:%a, %B %d, %Y %I:%M %p}",{v}'),
    "spaces": ("Europe/London", "1h", True, "time   mw", lambda t, v: f"{wall(t)}   {v}"),
}  # fmt: skip


def written(tmp_path, name, season, newest_first=False):
    zone, step, _, header, row = LAYOUTS[name]
    day = pd.Timestamp(CHANGES[zone.split("/")[0]][season])
    times = pd.date_range(day - 24 * HOUR, day + 48 * HOUR, freq=step, tz=zone, inclusive="left")
    values = np.arange(len(times)) + 0.25
    stamps = [pd.Timestamp(t.to_pydatetime().astimezone(ZoneInfo(zone))) for t in times]
    rows = [row(t, v) for t, v in zip(stamps, values, strict=True)]
    path = tmp_path / "series.csv"
    path.write_text("\n".join([header, *(rows[::-1] if newest_first else rows)]), "utf-8")
    return path, times, values


@pytest.mark.parametrize(
    ("season", "newest_first"), [(0, False), (1, True), pytest.param(1, False, marks=pytest.mark.conformance)]
)
@pytest.mark.parametrize("name", LAYOUTS)
def test_layout_across_a_clock_change(tmp_path, name, season, newest_first):
    path, times, values = written(tmp_path, name, season, newest_first)
    frame = read_timeseries(path, tz=times.tz if LAYOUTS[name][2] else None)
    assert list(frame.index) == list(times)
    assert frame.to_numpy().tolist() == [[value] for value in values]


@pytest.mark.parametrize("season", [0, pytest.param(1, marks=pytest.mark.conformance)])
@pytest.mark.parametrize("name", [n for n, (zone, _, needed, *_) in LAYOUTS.items() if needed and "Etc" not in zone])
def test_a_clock_change_without_a_zone_asks_for_one(tmp_path, name, season):
    with pytest.raises(InputError, match="tz="):
        read_timeseries(written(tmp_path, name, season)[0])


def test_a_flag_beats_the_order_of_rows(tmp_path):
    path = tmp_path / "flag.csv"
    rows = ["01:00,1,N", "02:00,3,Y", "02:00,2,N", "03:00,4,N"]
    path.write_text("Date,HourEnding,Price,DSTFlag\n" + "\n".join(f"2024-11-03,{row}" for row in rows))
    assert read_timeseries(path, tz="America/Chicago")["Price"].tolist() == [1, 2, 3, 4]


def test_hours_as_columns(tmp_path):
    path = tmp_path / "wide.csv"
    rows = [f"2024-01-0{day + 1}," + ",".join(str(24 * day + h) for h in range(24)) for day in range(3)]
    path.write_text("\n".join(["Date," + ",".join(f"HE {h}" for h in range(1, 25)), *rows]))
    frame = read_timeseries(path)
    assert list(frame.index) == list(pd.date_range("2024-01-01", periods=72, freq="h"))
    assert frame["value"].tolist() == list(range(72))


def test_a_repeated_hour_without_a_zone_asks_for_one(tmp_path):
    with pytest.raises(InputError, match=r"repeats 2024-10-27 02:00.*tz="):
        read_timeseries(written(tmp_path, "date and clock", 1)[0])
