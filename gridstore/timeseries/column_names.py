"""What a column's name says: a part of the time, or the start or the end of an interval."""

from __future__ import annotations

import re
from typing import Literal, TypeAlias

from gridstore.timeseries.cell_kinds import matches, sample
from gridstore.timeseries.table import Table

Edge: TypeAlias = Literal["start", "end"]
"""Which end of its interval a stamp marks."""

_FILLER = r"(?:(?:delivery|settlement|trading|trade|opr|operating|market|local|utc|gmt|cet|of|the|no|nr|number) ?)*"
_TIME_PART_NAMES = {
    "year": "year|yr|yyyy|jahr|ann[ée]e|año|ano|anno|år",
    "month": "month|mo|mon|mm|monat|mois|mes|mese",
    "day": "day|dy|dd|tag|jour|d[ií]a|giorno|dag|day of month",
    "day of year": "doy|day (of )?(the )?year|julian day",
    "hour": "((end|begin|start)[a-z]* )?(hours?|hr|hh|h|he|hb|stunde|heures?|hora|ora|uur|godzina|time|timme)"
    "( ?(end|begin|start)[a-z]*)?",
    "minute": "minutes?|min|mn|minuto",
    "second": "seconds?|sec",
    "period": "period[oe]?|période|sp|interval|ptu|isp|mtu|quarter( ?hour)?|half ?hour|viertelstunde|block|slot",
}
_TIME_PART_CELL = r"(?i)(he? ?)?\d{1,4}([.,]0+)? ?[abx*]?"  # 7, 7.0, HE 7 or 02X
_END_WORDS = r"\b(end|ending|ende|he|to|bis|until|fin|till)\b|(hour|interval|period|time)end|endtime"
_START_WORDS = r"\b(start|starting|begin|beginning|beginn|hb|from|von|début|anfang)\b|intervalstart|starttime"


def words(name: str) -> str:
    """A column's name as lower-case words: HourUTC and hour_utc are both 'hour utc'."""
    split_at_capitals = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", split_at_capitals.lower()))


def named_edge(name: str) -> Edge | None:
    text = words(name)
    if re.search(_START_WORDS, text):
        return "start"
    return "end" if re.search(_END_WORDS, text) else None


def names_utc(name: str) -> bool:
    return bool(re.search(r"\b(utc|gmt)\b", words(name)))


def time_part_columns(table: Table) -> dict[str, str]:
    """For each part of a time, such as "year", "hour" or "period", the first column that numbers it."""
    columns: dict[str, str] = {}
    for name, cells in table.cells.items():
        bare_name = words(re.sub(r"[\[(].*", "", name))
        for part, pattern in _TIME_PART_NAMES.items():
            is_named = re.fullmatch(rf"{_FILLER}({pattern}) ?{_FILLER}", bare_name)
            if not (is_named and matches(sample(cells), _TIME_PART_CELL).mean() > 0.5):
                continue
            if part in columns and bare_name == "mm":  # after MM for the month
                columns.setdefault("minute", name)
            elif part in columns and part == "hour" and named_edge(name):  # "End hour" after "Start hour"
                columns.setdefault("other hour", name)
            else:
                columns.setdefault(part, name)
    is_minimum = words(columns.get("minute", "")) == "min" and any(words(name) == "max" for name in table.cells)
    if is_minimum:
        del columns["minute"]
    return columns


def has_calendar(time_parts: dict[str, str]) -> bool:
    return {"year", "month", "day"} <= time_parts.keys() or {"year", "day of year"} <= time_parts.keys()
