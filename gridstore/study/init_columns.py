"""Telling from names and values which column of a file is the load, the price, the wind or the sun."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

HUB_HEIGHT_M = 100  # of wind speeds at several heights, the one nearest to this is taken
TOTAL_TOLERANCE = 0.005  # a published total is rounded apart from its parts

# Patterns in the names of columns. F, FF and FF_10 are the German weather service's wind speeds.
SPEED = r"speed|geschwindigkeit|vitesse|m/s|m_per_s|km/h|\bws(\b|_|\d)|^wspd|^ff?(_10)?$"
IRRADIANCE = r"ghi|irradia|radiation|strahlung|w/m|sfc_sw_dwn|^g\((h|i)\)"
_POWER = r"power|output|generation|production|electricity|leistung|erzeugung|(?<![a-z])([kmg]wh?|pu)(?![a-z])"
# For each kind, the patterns in the order in which they are tried. Wind and solar must first name themselves.
_LIKELY_NAMES = {
    "load": ["^load$", "load|demand|last|consum|consommation|verbrauch"],
    "price": ["^price$", "price|preis|prix|lmp|lbmp"],
    "wind": [SPEED, "wind|eolien|éolien", _POWER],
    "solar": [r"solar|solaire|photovolt|(?<![a-z])pv", r"ghi|global|shortwave|sfc_sw_dwn", IRRADIANCE, _POWER],
}
_RIVAL_NAMES = {
    "load": "price|preis|prix",
    "price": r"load|demand|volume|rate\b|[(\[][kmg]wh?[)\]]",
    "wind": r"solar|photovolt|(?<![a-z])pv|load|price",
    "solar": "wind|load|price",
}
_FORECAST = "forecast|prognos|prévision"
_NO_MEASURE = (
    r"direction|richtung|quality|qualit|flag|status|temperat|pressure|humid|gust|reactive|mvar"
    r"|rotor|rpm|pitch|zenith|azimuth|angle|elevation|installed|capacity(?![ _]factor)|download|upload"
    r"|(?<![a-z])(max|maximum|minimum|code|count)(?![a-z])|(?<![a-z\d])(?<!\d )min(?![a-z])"
    r"|(?<![a-z])(qn|qc|id|ptid|dir|wd|std|lat|lon|latitude|longitude)(?![a-z])|^dd?(_10)?$"
)


def is_named(name: str, pattern: str) -> bool:
    return bool(re.search(pattern, name.strip(), re.IGNORECASE))


def height_m(name: str) -> int | None:
    height = re.search(r"(\d+)(?:\.\d+)? ?m(?![a-z/])", name, re.IGNORECASE)
    return int(height[1]) if height else None


def _nearest_to_the_hub(names: list[str]) -> list[str]:
    off_hub_m = {name: abs((height_m(name) or HUB_HEIGHT_M) - HUB_HEIGHT_M) for name in names}
    return [name for name in names if off_hub_m[name] == min(off_hub_m.values())]


def _totals(frame: pd.DataFrame) -> list[str]:
    """The column that is the sum of two or more others, and of all of them, if there is one."""
    complete = frame.dropna()
    if len(frame.columns) < 3 or complete.empty:
        return []
    half_of_all = complete.sum(axis=1) / 2
    return [name for name in frame if np.allclose(complete[name], half_of_all, rtol=TOTAL_TOLERANCE, atol=0)]


def _preferring(names: list[str], preferred: list[str]) -> list[str]:
    return preferred or names


def likely_columns(kind: str, frame: pd.DataFrame) -> list[str]:
    """The columns that could be that kind of series. Only if there is exactly one is it safe to take."""
    names = [name for name in frame if not is_named(name, _NO_MEASURE)]
    names = [name for name in names if not is_named(name, _RIVAL_NAMES[kind])]
    names = _preferring(names, [name for name in names if not is_named(name, _FORECAST)])
    for pattern in _LIKELY_NAMES[kind]:
        if named := [name for name in names if is_named(name, pattern)]:
            names = _nearest_to_the_hub(named) if pattern == SPEED else named
            break
    names = _preferring(names, [name for name in names if frame[name].nunique() > 1])
    if kind == "load":
        names = _preferring(names, _totals(frame[names]))
        names = _preferring(names, [name for name in names if is_named(name, r"total|gesamt")])
    return names


def wind_quantity(column: pd.Series) -> str | None:
    """Whether a column of wind holds "speed" or "power"; None if neither its name nor its values tell."""
    name = str(column.name)
    if is_named(name, SPEED):
        return "speed"
    is_per_unit = 0.5 < column.max() <= 1.1
    return "power" if is_named(name, _POWER) or is_per_unit else None
