"""The zone that a file states for its stamps: beside them, in their header, or in a note."""

from __future__ import annotations

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.column_names import words
from gridstore.timeseries.table import Table
from gridstore.timeseries.zones import (
    NEEDS_A_PLACE,
    abbreviations,
    fixed_zone,
    numbered_offset_hours,
    offsets_in_year,
    zones_in,
)

_OWNER = r"(?:\b(?P<owner>data|site|station|local)[ _])?"
_ZONE_LABEL = (
    r"time[ _-]?(?:zone|standard|reference|basis)|zeitzone|zeitbasis|zeitbezug|fuseau horaire|zona horaria|fuso orario"
    r"|tijdzone|tidszone|(?<![a-z])tz(?![a-z])|(?P<offset>(?:utc|gmt)[ _-]?offset|offset (?:from|to) (?:utc|gmt))"
)
_LABEL_END = r"(?:[ _]?(?:name|id|abbreviation|offset|hours|minutes|seconds|\((?:h|hours|min|s)\)))*"
_VALUE = r"[\s:=,\"']*(?:is )?(?P<value>[^,;|\"]{0,60})"
# Such as "Data Timezone,-5" and "utc_offset_seconds: 3600", and then "times are in UTC".
_LABELLED = rf"(?i){_OWNER}(?P<label>(?:{_ZONE_LABEL}){_LABEL_END})(?={_VALUE})"
_SENTENCE = (
    rf"(?i){_OWNER}(?<![a-z])(?:times?|time ?stamps?|hours|dates|zeiten|zeitangaben|zeitstempel)"
    rf"(?:(?: (?:are|is|sind|given|shown|reported|expressed))* (?:in|refer to)\b|\":| are\b)(?={_VALUE})"
)
# A zone that is only mentioned must be spelt beyond doubt: WEST is also a region, and PST a transformer.
_MENTION = (
    r"(?<!not )(?<!not in )(?:\b(?:UTC|GMT|CES?T|MES?Z|EES?T|[A-Z][A-Za-z]+/[A-Z][A-Za-z]+)\b"
    r"|(?:(?<=\bin )|(?<=[(\[])|(?<=[Tt]ime )|(?<=ding ))(?:(?!WEST)[A-Z]{1,3}[SDP]T|WET|utc|gmt)\b"
    r"|(?i:(?:eastern|central|mountain|pacific|universal|greenwich)(?: \w+){0,2} time\b))"
)
_ABOUT_THE_EXPORT = (
    r"(?i)(generated|created|exported|downloaded|updated|printed|published|retrieved|issued|erstellt|stand\b|as of)"
)
# Number, name, state, offset, latitude, longitude and elevation.
_TMY3_STATION = r"\d{6}, .+, [A-Z]{2}, (?P<offset>-?1?\d\.[05])(, -?[\d.]+){3}"
_LOCAL = r"\b(local|lokale?|ortszeit|lst|lt)\b"
# Beside these words, UTC or an offset only describes a clock that changes, as in "local time (UTC+1 in winter)".
_CHANGING_CLOCK = (
    r"(?i)\b(local|lokal|ortszeit|winter|summer|sommer|daylight|dst\b)|(utc|gmt)[+-]\d+ ?/ ?(utc|gmt)?[+-]\d"
)
_FIXED_CLOCK = r"(?i)standard|normalzeit|all year|year.round|ganzj|\b(no|without|ohne|keine?|nor) (dayl|dst|s[uo]mmer)"
_DENIED = r"(?i)\b(not|nicht|never) (in )?(utc|gmt)"
_STANDARD_TIME = r"\b(lst|local standard time)\b"


class StatedZone(NamedTuple):
    zones: list[dt.tzinfo]  # those that the file may mean, the likeliest first; none if it states none
    remarks: list[str]
    source: str = ""  # the file's words
    has_offset_and_name: bool = False  # then the offset is the first of the zones


class _Statement(NamedTuple):
    text: str
    zones: list[dt.tzinfo]  # none if the words name no known zone
    owner: str = ""  # "data", "local" for the site's, or none
    is_offset: bool = False


def stated_zone(
    table: Table, header: str, beside_stamps: tuple[str, ...], wall_clock: pd.DatetimeIndex, tz: dt.tzinfo | None
) -> StatedZone:
    """The zone of the stamps. The nearer to them a statement stands, and the plainer it is, the more it counts."""
    year = wall_clock[0].year
    notes = [note for note in table.notes if _bears_on(note, wall_clock)]
    labelled = [statement for note in notes for statement in _labelled_statements(note)]
    # An abbreviation beside the zone's name adds nothing, and may have several meanings.
    spelt_out = [one for one in labelled if one.zones and "abbreviation" not in one.text.lower()]
    labelled = spelt_out or labelled
    of_data, of_nobody, of_site = ([one for one in labelled if one.owner == owner] for owner in ("data", "", "local"))
    mentioned = [statement for note in notes for statement in _mentioned_zones(note)]
    at_stamps = [_Statement(text, zones_in(text)) for text in beside_stamps]
    in_header = [_Statement(header, zones_in(header))]

    own_words = words(" ".join([header, *beside_stamps, *(one.text for one in of_data + of_nobody + mentioned)]))
    in_notes = [of_data, of_nobody, _implied_by_format(notes), mentioned, of_site]
    if re.search(_LOCAL, words(header)):
        in_notes = [[one for one in rank if one.zones != [dt.UTC]] for rank in (of_site, *in_notes)]
    ranks = [[one for one in rank if one.zones] for rank in (at_stamps, in_header, *in_notes)]
    statements = next(filter(None, ranks), [])

    if tz is not None and not statements and re.search(_STANDARD_TIME, own_words):
        return StatedZone([fixed_zone(min(offsets_in_year(tz, year))), tz], [], "local standard time")
    if not statements:
        unknown = [one.text for one in at_stamps + of_data + of_nobody if not re.search(_LOCAL, words(one.text))]
        unknown += [word.upper() for word in words(header).split() if word in NEEDS_A_PLACE[:3]]
        remarks = [f"{text!r} names no known time zone, so the times have none. Give tz." for text in unknown[:1]]
        return StatedZone([], remarks if tz is None else [])

    stated = _reconciled(table.name, statements, year, tz)
    if tz is not None and is_own_abbreviation(stated.source, stated.zones[0], tz, year):
        return StatedZone([tz], [], stated.source)
    if statements is ranks[0] or statements is ranks[1]:
        others = [one for one in of_data + of_nobody if one.zones and not _agree(statements[0], one, year)]
        remarks = [f"a note says {one.text!r}, but the times are read as {stated.source!r} says." for one in others]
        return stated._replace(remarks=stated.remarks + remarks[:1])
    # UTC is hardly named for another reason, but CET may be a market's.
    is_in_passing = statements[0] in mentioned and not isinstance(stated.zones[0], dt.timezone)
    if is_in_passing and tz is not None and offsets_in_year(tz, year) != offsets_in_year(stated.zones[0], year):
        remark = f"its times are read in {stated.zones[0]}, which a note mentions ({stated.source!r}), and converted."
        return stated._replace(remarks=[*stated.remarks, remark])
    return stated


def is_own_abbreviation(text: str, usual_meaning: dt.tzinfo, tz: dt.tzinfo, year: int) -> bool:
    """Whether the text has an abbreviation that means something else in `tz`, as CST does in China."""
    is_named = bool(abbreviations(tz, year) & set(words(text).split()) - {"utc", "gmt"})
    return is_named and not offsets_in_year(tz, year) & offsets_in_year(usual_meaning, year)


def _bears_on(note: str, wall_clock: pd.DatetimeIndex) -> bool:
    """A station's history lists a zone for each span of days. Only the spans that the data touch count."""
    span = re.search(r"\b((?:18|19|20)\d{6})\W+((?:19|20)\d{6})\b", note)
    return not span or (span[1] <= f"{wall_clock.max():%Y%m%d}" and span[2] >= f"{wall_clock.min():%Y%m%d}")


def _labelled_statements(note: str) -> list[_Statement]:
    statements = []
    for found in (*re.finditer(_LABELLED, note), *re.finditer(_SENTENCE, note)):
        label, value = found.groupdict().get("label"), found["value"].strip(" .'}")
        owner = (found["owner"] or "").lower()
        owner = "local" if owner in ("site", "station") else owner
        text = note[found.start() : found.end("value")].strip()
        hours = numbered_offset_hours(value.split(" ")[0], label) if label else np.nan
        zones = zones_in(value) if np.isnan(hours) else [fixed_zone(hours)]
        if np.isnan(hours) and _only_describes(value, zones):
            zones = []
        is_heading = not value or note[found.end() :].startswith(",")  # its value stands in the row below
        if zones or (label and not is_heading) or re.search(_LOCAL, words(value)):
            statements.append(_Statement(text, zones, owner, is_offset=not np.isnan(hours)))
    return statements


def _mentioned_zones(note: str) -> list[_Statement]:
    """A zone that the note names in passing, unless it is that of the site or of the time of the export."""
    found = re.search(_MENTION, note)
    if not found or re.search(_LABELLED, note):
        return []
    before = note[: found.start()]
    follows_one_time = re.search(r"\d:\d\d( ?[AaPp][Mm])?[ (]*$", before) and len(re.findall(r"\d{4}", before)) < 2
    dates_the_export = re.search(rf"{_ABOUT_THE_EXPORT}\D*\d[^a-z]*$", before)
    if follows_one_time or dates_the_export or re.search(r"(?i)local[ _]time in $", before):
        return []
    text, zones = note[max(found.start() - 30, 0) : found.end() + 30], zones_in(note[found.start() :])
    return [] if _only_describes(text, zones) else [_Statement(text, zones)]


def _only_describes(text: str, zones: list[dt.tzinfo]) -> bool:
    """Whether the text names UTC or an offset only to deny it, or to explain a local clock."""
    if not zones or not isinstance(zones[0], dt.timezone):
        return False
    explains = re.search(_CHANGING_CLOCK, text) and not re.search(_FIXED_CLOCK, text)
    return bool(explains or re.search(_DENIED, text))


def _implied_by_format(notes: list[str]) -> list[_Statement]:
    """The offset in a TMY3 file's line on its station, or NASA POWER's solar time, with an hour for each 15 degrees."""
    for note in notes:
        if station := re.fullmatch(_TMY3_STATION, note):
            return [_Statement(note, [fixed_zone(float(station["offset"]))])]
    text = " ".join(notes)
    is_solar = re.search(r"(?i)local solar time", text) or ("POWER" in text and re.search(r"\bin LST\b", text))
    longitude = re.search(r"(?i)longitude[\s:=,]+(-?\d{1,3}(\.\d+)?)", text)
    if not (is_solar and longitude and abs(float(longitude[1])) <= 180):
        return []
    return [_Statement("local solar time", [fixed_zone(round(float(longitude[1]) / 15))])]


def _agree(one: _Statement, other: _Statement, year: int) -> bool:
    """Whether they can mean the same clock. An offset agrees with a zone that has it in some season."""
    offsets, other_offsets = offsets_in_year(one.zones[0], year), offsets_in_year(other.zones[0], year)
    return offsets <= other_offsets or other_offsets <= offsets


def _reconciled(name: str, statements: list[_Statement], year: int, tz: dt.tzinfo | None) -> StatedZone:
    """One reading of statements that count the same. Where they contradict each other, `tz` must choose."""
    # Open-Meteo names a zone, but writes all of its stamps with the one offset that it gives beside it.
    first, *others = sorted(statements, key=lambda statement: not statement.is_offset)
    contrary = next((other for other in others if not _agree(first, other, year)), None)
    if contrary is None:
        zones = list(dict.fromkeys(zone for statement in (first, *others) for zone in statement.zones))
        return StatedZone(zones, [], first.text, has_offset_and_name=first.is_offset and len(zones) > 1)
    both = f"states two time zones, {first.text!r} and {contrary.text!r}"
    for statement in statements:
        if tz is not None and offsets_in_year(tz, year) in (offsets_in_year(zone, year) for zone in statement.zones):
            return StatedZone([tz], [f"it {both}. Its times are read in {tz}, as tz says."], statement.text)
    raise InputError(
        f"{name} {both}. Give the one that its stamps are in, as tz='{first.zones[0]}' or tz='{contrary.zones[0]}'."
    )
