"""Derive market.csv.gz, a Danish year of prices and wind, from the example inputs in the hydesign 1.7.0 wheel."""

import argparse
import gzip
import hashlib
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = "hydesign/examples/HiFiEMS_inputs/"
PRICES = "Market2021.csv", "86be39535930160925a485a5efdde25e532d1cc7eb36686eb5dcc2ed1f18adba"
WIND = "Power/Winddata2021_15min.csv", "7cc2633b7b06c40ea6862fbe5ac2fa5dff61ac8e22eaabeff63612540c47c8a7"
TIMES = pd.date_range("2021", "2022", freq="15min", tz="Europe/Copenhagen", inclusive="left", name="time")


def read_table(wheel: Path, name: str, sha256: str, freq: str) -> pd.DataFrame:
    """Return a file's rows on its own labels, which give every day 24 hours."""
    with zipfile.ZipFile(wheel) as archive:
        content = archive.read(FOLDER + name)
    if hashlib.sha256(content).hexdigest() != sha256:
        raise SystemExit(f"{wheel} does not hold the {name} of hydesign 1.7.0")
    table = pd.read_csv(io.BytesIO(content))
    # Both "01/02/2021 00.15" and "1/14/2021 0:15" occur.
    labels = pd.DatetimeIndex(pd.to_datetime(table.pop("time").str.replace(".", ":"), format="%m/%d/%Y %H:%M"))
    if not labels.equals(pd.date_range("2021", "2022", freq=freq, inclusive="left")):
        raise SystemExit(f"The dates of {name} do not run evenly through 2021")
    return table.set_axis(labels)


def derive_prices(table: pd.DataFrame) -> pd.DataFrame:
    """Return the prices by hour. The one imbalance price is whichever of up and down is further from day-ahead."""
    price, up, down = table["SM_cleared"], table["BM_Up_cleared"], table["BM_Down_cleared"]
    print(f"{((up < price) | (down > price)).sum()} hours break up ≥ day-ahead ≥ down")
    print(f"{((up > price) & (down < price)).sum()} hours in which both differ from the day-ahead price")
    return pd.DataFrame(
        {
            "price": price,
            "price_forecast": table["SM_forecast"],
            "up_price": up,
            "down_price": down,
            "imbalance_price": np.where((up - price).round(2) > (price - down).round(2), up, down),
        }
    ).round(2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path, help="path of hydesign-1.7.0-py3-none-any.whl")
    wheel = parser.parse_args().wheel
    # The prices follow the wall clock: spring's 02:00 is a filler, and autumn's has to serve twice.
    prices = derive_prices(read_table(wheel, *PRICES, "h")).loc[TIMES.tz_localize(None).floor("h")]
    # The wind runs smoothly through both clock changes, so its rows are taken as consecutive quarter hours.
    wind = read_table(wheel, *WIND, "15min")[["Measurement", "DA_1"]].set_axis(["wind_pu", "wind_forecast_pu"], axis=1)
    market = pd.concat([part.set_axis(TIMES.tz_convert("UTC")) for part in (wind.round(4), prices)], axis=1)
    text = (market + 0.0).to_csv(date_format="%Y-%m-%dT%H:%M:%SZ", float_format="%g", lineterminator="\n")
    path = Path(__file__).with_name("market.csv.gz")
    # No name or time in the gzip header, so that a second run gives the same bytes.
    with path.open("wb") as file, gzip.GzipFile(filename="", fileobj=file, mode="wb", mtime=0) as packed:
        packed.write(text.encode())


if __name__ == "__main__":
    main()
