"""The names of a table's columns, and the rows of units, heights and IDs under them."""

from __future__ import annotations

import functools
import re
from typing import NamedTuple

from gridstore.timeseries.cell_kinds import Row, cell_kind
from gridstore.timeseries.data_rows import Columns, is_word
from gridstore.timeseries.zones import zones_in

_UNIT = re.compile(
    r"(?i)[\[(].*[\])]|([kmg]?(w|wh|va|var|v|a)h?|eur|usd|gbp|aud|dkk|nok|sek|[€$£%]|[kmc]?m|deg|degrees?|°|deg ?[cf]"
    r"|°?[cfk]|hz|[hk]?pa|m?bar|mb|atm|p\.?u\.?|rpm|kg|kn|knots?|mph|percent|units?|ts|rn|avg|smp|std|utc|cet|-)"
    r"( ?/ ?\S+|( [a-z]+\^?-\d)+)?|[ymdhs]{2,}[-/.: ][-/.:ymdhs ]+"
)
TIME_NAME = r"(?i)time|dat[eu]|year|hour|stamp|period|zeit|mtu"
DETAIL_LABEL = (
    r"(?i)height|höhe|\bid\b|_id|unit|einheit|\b(lat|lon)(itude|gitude)?\b"
    r"|elev|capacity|rated|sensor|channel|turbine|station|site|code|\bno\b|number"
)
_WEATHER_NAME = r"(?i)speed|direction|temperature|pressure"
WHOLE_NUMBER = r"\d+(\.0+)?"
MAX_HEIGHT_M = 500


class Header(NamedTuple):
    names: Row
    units: Row
    rows_above: list[Row]
    comments: list[Row]  # between the names and the data


def _is_comment_or_rule(row: Row) -> bool:
    return row[0].startswith(("#", "//")) or all(re.fullmatch(r"[-=_ ]*", cell) for cell in row)


def read_header(rows_before_data: list[Row], detail_rows: list[Row], columns: Columns) -> Header:
    """Work upwards from the data to the names. `detail_rows` are those of heights or IDs that looked like data."""
    rows, details, comments = _split_off_details(rows_before_data, columns)
    details += detail_rows
    width = len(columns.kinds)
    units = functools.reduce(_stacked, details, [""] * width)
    value_columns = columns.value_columns

    def are_distinct(names: Row) -> bool:
        given = [names[column] for column in value_columns]
        return all(given) and len(set(given)) == len(given)

    def names_groups(row: Row) -> bool:
        return any(row[column] for column in value_columns if column > 0) and not _is_comment_or_rule(row)

    only_titles = len(rows) > 1 and not _is_wide(rows[-1], columns) and not any(rows[-2][at] for at in value_columns)
    if not rows or only_titles:
        return Header([""] * width, units, rows, comments)

    names = list(rows.pop())
    names[0] = names[0].lstrip("#/ ")
    if rows and not names[columns.lead] and _names_time_and_values(rows[-1], columns):
        names = [name or upper for name, upper in zip(names, rows[-1], strict=True)]
    names = _with_heights(names, details)
    if any("number" in map(cell_kind, row) for row in details) and not are_distinct(names):
        stacked = _stacked(names, units)
        names = [stacked[column] if column in value_columns else name for column, name in enumerate(names)]
    # Lines are joined upwards until they tell the columns apart.
    while rows and not are_distinct(names) and names_groups(rows[-1]):
        names = _with_group_names(rows.pop(), names, columns.lead)
    if not are_distinct(names):
        names = _stacked(names, units)
    return Header([" ".join(name.split()) for name in names], units, rows, comments)


def names_row(rows_before_data: list[Row], columns: Columns) -> Row | None:
    """The lowest row of names, as the file has it."""
    rows, _, _ = _split_off_details(rows_before_data, columns)
    return rows[-1] if rows and _is_wide(rows[-1], columns) else None


def _split_off_details(rows_before_data: list[Row], columns: Columns) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows down to that of the names, those of units, zones and IDs under it, and the comments after those."""
    rows = list(rows_before_data)
    comments: list[Row] = []
    while rows and _is_comment_or_rule(rows[-1]):
        if _is_wide(rows[-1], columns) and not any(_may_be_names(row, columns) for row in rows[-4:]):
            break  # the header itself is commented out
        comments.insert(0, rows.pop())

    first_detail = len(rows)
    while first_detail > 1 and _may_be_detail(rows[first_detail - 1], columns):
        first_detail -= 1
        above = rows[first_detail - 1]
        if _names_time_and_values(above, columns) or _names_weather(above, columns):
            return rows[:first_detail], rows[first_detail:], comments
    first_detail = len(rows)
    while first_detail > 1 and _is_units_under(rows[first_detail - 1], rows[first_detail - 2], columns):
        first_detail -= 1
    return rows[:first_detail], rows[first_detail:], comments


def _is_wide(row: Row, columns: Columns) -> bool:
    return sum(bool(row[column]) for column in columns.value_columns) >= len(columns.value_columns) / 2


def _may_be_names(row: Row, columns: Columns) -> bool:
    return _is_wide(row, columns) and not _is_comment_or_rule(row)


def _names_time_and_values(row: Row, columns: Columns) -> bool:
    lead_cell = row[columns.lead]
    names_time = bool(re.search(TIME_NAME, lead_cell)) and not re.search(r"(?i):$|zone", lead_cell)
    return names_time and not _is_comment_or_rule(row) and all(is_word(row[column]) for column in columns.data)


def _names_weather(row: Row, columns: Columns) -> bool:
    return all(re.fullmatch(_WEATHER_NAME, row[column]) for column in columns.data)


def _has_units(row: Row, columns: Columns) -> bool:
    filled = [row[column] for column in columns.value_columns if row[column]]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled) / 2


def _may_be_detail(row: Row, columns: Columns) -> bool:
    """Whether the row holds units, IDs or a zone, or has a label such as "height" in place of the time's name."""
    lead_cell = row[columns.lead]
    filled = [row[column] for column in columns.value_columns if row[column]]
    if not filled:
        return len(lead_cell.split()) <= 3 and bool(zones_in(lead_cell))
    if re.search(TIME_NAME, lead_cell):
        return False
    are_ids = all(re.fullmatch(r"[A-Za-z_-]*\d[\w-]*", cell) for cell in filled)
    has_no_name = not is_word(lead_cell) or bool(zones_in(lead_cell)) or bool(_UNIT.fullmatch(lead_cell))
    return bool(re.search(DETAIL_LABEL, lead_cell)) or (has_no_name and (are_ids or _has_units(row, columns)))


def _is_units_under(row: Row, row_above: Row, columns: Columns) -> bool:
    lead_cell = row[columns.lead]
    # "time, MW" under a title or a table of metadata is the header itself.
    names_lead = bool(lead_cell) and not _UNIT.fullmatch(lead_cell)
    under_title = row_above[columns.lead].endswith(":") or not all(row_above[at] for at in columns.value_columns)
    under_metadata = bool(re.search(TIME_NAME, lead_cell)) and "number" in map(cell_kind, row_above)
    is_header = names_lead and (under_title or under_metadata)
    return _has_units(row, columns) and _may_be_names(row_above, columns) and not is_header


def _with_heights(names: Row, details: list[Row]) -> Row:
    """The names of weather columns with their units and heights, as in "Speed (m/s) at 80 m"."""
    weather = [column for column, name in enumerate(names) if re.search(_WEATHER_NAME, name)]
    for row in details:
        labels = " ".join(cell for cell in row if is_word(cell))
        are_numbers = bool(weather) and all(re.fullmatch(WHOLE_NUMBER, row[column]) for column in weather)
        if not are_numbers or (labels and not re.search(r"(?i)height|höhe", labels)) or re.search(r"\bft\b", labels):
            continue
        if max(float(row[column]) for column in weather) > MAX_HEIGHT_M:
            continue
        named = list(names)
        for column in weather:
            units = [f"({other[column].strip('()[]')})" for other in details if _UNIT.fullmatch(other[column])]
            named[column] = " ".join([names[column], *units[:1], f"at {float(row[column]):g} m"])
        return named
    return names


def _stacked(upper_row: Row, lower_row: Row) -> Row:
    return [f"{upper} {lower}".strip() for upper, lower in zip(upper_row, lower_row, strict=True)]


def _with_group_names(groups: Row, names: Row, lead: int) -> Row:
    """The names with those of the line above them in front. A merged cell names the columns to its right too."""
    joined = []
    group = ""
    for column, (upper, name) in enumerate(zip(groups, names, strict=True)):
        if column > lead and (upper or name):
            group = upper or group
            joined.append(f"{group} {name}".strip())
        else:
            joined.append(name or upper)
    return joined
