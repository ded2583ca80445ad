"""Derive each Danish case's market.csv.gz, with prices and wind, from the example inputs of hydesign 1.7.0."""

import argparse
import gzip
import hashlib
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = "hydesign/examples/HiFiEMS_inputs/"
SHA256 = {
    "Market2021.csv": "86be39535930160925a485a5efdde25e532d1cc7eb36686eb5dcc2ed1f18adba",
    "Power/Winddata2021_15min.csv": "7cc2633b7b06c40ea6862fbe5ac2fa5dff61ac8e22eaabeff63612540c47c8a7",
    "Market/Market2022.csv": "b820ff1750471fdc4db716a524f32bb81c538319f3c83e85deb84dd23c633187",
    "Power/Winddata2022_15min.csv": "08fd3ecf5bb145f7db5c5e3e2ebe062f2686c6262b77ed989816d7680ac895ba",
}
ZONE = "Europe/Copenhagen"
STANDARD_TIME = "Etc/GMT-1"


def read_table(wheel: Path, name: str) -> pd.DataFrame:
    """Return a file's rows on its own labels, which give every day 24 hours."""
    with zipfile.ZipFile(wheel) as archive:
        content = archive.read(FOLDER + name)
    if hashlib.sha256(content).hexdigest() != SHA256[name]:
        raise SystemExit(f"{wheel} does not hold the {name} of hydesign 1.7.0")
    table = pd.read_csv(io.BytesIO(content))
    # Both "01/02/2021 00.15" and "1/14/2021 0:15" occur.
    labels = pd.to_datetime(table.pop("time").str.replace(".", ":"), format="%m/%d/%Y %H:%M")
    return table.set_axis(pd.DatetimeIndex(labels))


def read_wind(wheel: Path, name: str, forecast: str, times: pd.DatetimeIndex) -> pd.DataFrame:
    """Return the wind at those times, empty where the file has no row."""
    table = read_table(wheel, name)
    wind = pd.DataFrame({"wind_pu": table["Measurement"], "wind_forecast_pu": table[forecast]})
    # The wind runs smoothly through the clock changes, so its labels are taken as standard time.
    return wind.tz_localize(STANDARD_TIME).reindex(times).round(4)


def derive_prices(table: pd.DataFrame, forecast: str) -> pd.DataFrame:
    """Return the table's prices. The one imbalance price is whichever of up and down is further from day-ahead."""
    price, up, down = table["SM_cleared"], table["BM_Up_cleared"], table["BM_Down_cleared"]
    print(f"{((up < price) | (down > price)).sum() / 4:g} hours break up ≥ day-ahead ≥ down")
    print(f"{((up > price) & (down < price)).sum() / 4:g} hours in which both differ from the day-ahead price")
    return pd.DataFrame(
        {
            "price": price,
            "price_forecast": table[forecast],
            "up_price": up,
            "down_price": down,
            "imbalance_price": np.where((up - price).round(2) > (price - down).round(2), up, down),
        }
    ).round(2)


def quarter_hours(start: str, end: str) -> pd.DatetimeIndex:
    return pd.date_range(start, end, freq="15min", tz=ZONE, inclusive="left", name="time")


def derive_2021(wheel: Path) -> pd.DataFrame:
    times = quarter_hours("2021-01", "2022-01")
    # The prices follow the wall clock: spring's 02:00 is a filler, and autumn's has to serve twice.
    table = read_table(wheel, "Market2021.csv").loc[times.tz_localize(None).floor("h")].set_axis(times)
    wind = read_wind(wheel, "Power/Winddata2021_15min.csv", "DA_1", times)
    return wind.join(derive_prices(table, "SM_forecast"))


def derive_2022(wheel: Path) -> pd.DataFrame:
    times = quarter_hours("2022-01", "2022-07")
    table = read_table(wheel, "Market/Market2022.csv")
    # The rows are consecutive hours with no filler in spring, though some labels repeat from 30 June on.
    hours = pd.date_range("2022", periods=len(table), freq="h", tz=STANDARD_TIME)
    table = table.set_axis(hours).reindex(times, method="ffill")
    wind = read_wind(wheel, "Power/Winddata2022_15min.csv", "DA", times)
    # The file's other forecast, SM_forecast, ends on 15 January.
    return wind.join(derive_prices(table, "SM_forecast_old"))


def write_market(case: str, market: pd.DataFrame) -> None:
    market = market.tz_convert("UTC") + 0.0  # adding 0 turns -0 into 0
    text = market.to_csv(date_format="%Y-%m-%dT%H:%M:%SZ", float_format="%g", lineterminator="\n")
    path = Path(__file__).parent / case / "market.csv.gz"
    # No name or time in the gzip header, so that a second run gives the same bytes.
    with path.open("wb") as file, gzip.GzipFile(filename="", fileobj=file, mode="wb", mtime=0) as packed:
        packed.write(text.encode())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path, help="path of hydesign-1.7.0-py3-none-any.whl")
    wheel = parser.parse_args().wheel
    write_market("denmark2021", derive_2021(wheel))
    write_market("denmark2022", derive_2022(wheel))


if __name__ == "__main__":
    main()
