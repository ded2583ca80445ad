"""The header and the data rows in a sheet, apart from titles, units, comments and footers."""

from __future__ import annotations

import itertools
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError, suggestion
from gridstore.timeseries.dates import DATE_LIKE
from gridstore.timeseries.sources import STORED, Sheet

MISSING = frozenset(
    ["", "-", "--", "---", "–", "—", ".", "..", "?", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "nan", "-nan"]
) | {"null", "none", "n/e", "nd", "n/d", "n.d.", "<na>", "\\n", "missing", "no data"}
NUMBER_LIKE = r"[-+−–(]?[€$£]? ?-?[.,]?\d[\d.,'’ \xa0\u202f]*([eE][-+]?\d+)?\)?-? ?([€$£%]|[kMG]Wh?|m/s)?"
_UNIT = re.compile(
    r"(?i)[\[(].*[\])]|([kmg]?(w|wh|va|var|v|a)|eur|usd|gbp|aud|dkk|nok|sek|[€$£%]|m|deg|°|deg ?[cf]|°[cfk]|hz|h?pa"
    r"|m?bar|p\.?u\.?|rpm|kg|units?|ts|rn|avg|smp|std|utc|cet|-)( ?/ ?\S+)?|[ymdhs]{2,}[-/.: ][-/.:ymdhs ]+"
)
_FAILED = r"(?i)#(n/a|nv|[a-z/0]+[!?])|-?inf(inity)?"  # what a calculation leaves in place of a number
_LINES = 10**10  # a row's label is its sheet's number times this, plus its line


@dataclass
class Table:
    name: str
    cells: pd.DataFrame  # text, under unique column names
    units: dict[str, str]  # what stands between each name and its data
    notes: str  # what stands above the header
    sheets: list[str]
    separator: str
    zone: Any

    def where(self, row: int) -> str:
        return f"{self.sheets[row // _LINES]}, line {row % _LINES}"

    def refuse(self, column: str, bad: Any, reason: str) -> InputError:
        """An error that names the first of the cells marked as bad."""
        row = self.cells.index[int(np.argmax(bad))]
        value = re.sub(rf"(?<=\d){STORED}$", "", self.cells[column].iloc[int(np.argmax(bad))])
        return InputError(f"{self.where(row)}, column {column!r}: {value[:60]!r} {reason}")

    def rows(self, keep: Any) -> Table:
        return replace(self, cells=self.cells[keep])

    def column(self, wanted: object) -> str:
        """The column of that name, whatever its case and spaces; its unit may be left off."""
        names = list(self.cells)
        if wanted in names:
            return str(wanted)
        for spellings in (
            [fold(name) for name in names],
            [fold(re.split(r"[\[(]", name)[0]) for name in names],
            [fold(f"{name} {self.units.get(name, '')}") for name in names],
        ):
            found = [name for name, spelling in zip(names, spellings, strict=True) if spelling == fold(wanted)]
            if len(found) == 1:
                return found[0]
        within = [name for name in names if fold(wanted) in fold(name)]
        near = suggestion(wanted, names) or (f" Did you mean {within[0]!r}?" if within else "")
        raise InputError(f"{self.name} has no column {wanted!r}.{near} It has {listing(names)}.")


def fold(text: object) -> str:
    return "".join(unicodedata.normalize("NFKC", str(text)).split()).casefold()


def listing(values: Iterable[object], most: int = 20) -> str:
    items = [repr(value) for value in values]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def sample(cells: Any, size: int = 60) -> Any:
    return cells.iloc[np.unique(np.linspace(0, len(cells) - 1, min(size, len(cells))).astype(int))]


def kind(cell: str) -> str:
    if cell.lower() in MISSING:
        return "missing"
    if re.match(DATE_LIKE, cell):
        return "date"
    return "number" if re.fullmatch(NUMBER_LIKE, cell) or re.fullmatch(_FAILED, cell) else "text"


def column_kind(cells: Iterable[str]) -> str:
    """What most cells are. In a short sheet the titles may outnumber the data, so a third will do."""
    counts = Counter(kind(cell) for cell in cells)
    filled = counts.total() - counts["missing"]
    best = max(("date", "number"), key=counts.__getitem__)
    return "missing" if not filled else best if counts[best] >= filled / 3 else "text"


def read_table(name: str, sheets: list[Sheet]) -> Table:
    """The sheets' data rows, one after another."""
    parts = [_table(sheet) for sheet in sheets]
    names = {fold(column): column for column in parts[0].cells}
    frames = []
    for at, part in enumerate(parts):
        if {fold(column) for column in part.cells} != set(names):
            raise InputError(
                f"{part.name} has the columns {listing(part.cells)}, but {parts[0].name} has "
                f"{listing(names.values())}. Unpack the archive, and read the files one by one."
            )
        frames.append(part.cells.rename(columns=lambda c: names[fold(c)]).set_axis(part.cells.index + at * _LINES))
    return replace(parts[0], name=name, cells=pd.concat(frames), sheets=[sheet.name for sheet in sheets])


def _table(sheet: Sheet) -> Table:
    cells = sheet.cells
    if sheet.header is not None:
        if cells.empty:
            raise InputError(f"{sheet.name} has no rows.")
        named = cells.set_axis(_unique(sheet.header), axis=1)
        return Table(sheet.name, named, {}, "", [sheet.name], "", sheet.zone)
    comment = cells[0].str.match(r"(#|//)").to_numpy(dtype=bool)
    comment[comment] = [not re.fullmatch(_FAILED, cell) for cell in cells[0][comment]]
    plain = cells[~comment]
    kinds = _kinds(plain)
    valued = [at for at, found in enumerate(kinds) if found in ("date", "number")]
    if not valued:
        raise InputError(f"{sheet.name} has no rows of numbers.")
    anchor = kinds.index("date") if "date" in kinds else valued[0]
    first_line = _first_line(sheet.name, plain, kinds, valued, anchor)
    above = cells[cells.index < first_line].to_numpy().tolist()
    names, units, notes = _header(above, valued, anchor, cells.shape[1])
    body = plain[plain.index >= first_line]
    for row in above[len(notes) :]:  # files that were joined repeat their header
        if row[anchor] and kind(row[anchor]) == "text":
            body = body[body[anchor] != row[anchor]]
    body = _without_footer(sheet.name, body, valued, anchor, kinds[anchor])
    used = [at for at in body if names[at] or (body[at] != "").any()]
    last_named = max((at for at, name in enumerate(names) if name), default=len(names))
    for at in used:
        if at > last_named:
            line = (body[at] != "").idxmax()
            raise InputError(
                f"{sheet.name}, line {line}: {body.at[line, at]!r} stands beyond the last column of the header. "
                "Name that column; or, if numbers hold the separator, put them in quotes or give decimal."
            )
    labels = _unique([names[at] or f"column {at + 1}" for at in used])
    return Table(
        sheet.name,
        body[used].set_axis(labels, axis=1),
        {label: units[at] for label, at in zip(labels, used, strict=True)},
        _notes(notes),
        [sheet.name],
        sheet.separator,
        None,
    )


def _notes(rows: list[list[str]]) -> str:
    """The lines as text, and each cell with the one below it, as metadata may be a small table of its own."""
    pairs = [pair for upper, lower in itertools.pairwise(rows) for pair in zip(upper, lower, strict=True)]
    lines = [*rows, *(pair for pair in pairs if kind(pair[1]) == "number" or "/" in pair[1] or pair[1] == "UTC")]
    return " | ".join(" ".join(filter(None, line)) for line in lines)


def _kinds(cells: pd.DataFrame) -> list[str]:
    """Each column's kind, judged by the later rows that hold a number or a date."""
    rows = [row for row in sample(cells).to_numpy().tolist() if any(kind(cell) in ("date", "number") for cell in row)]
    rows = rows[len(rows) // 3 :]
    return [column_kind(row[at] for row in rows) for at in range(cells.shape[1])]


def _first_line(name: str, cells: pd.DataFrame, kinds: list[str], valued: list[int], anchor: int) -> int:
    head = cells.iloc[:1000]
    rows = head.to_numpy().tolist()
    others = [at for at in valued if at != anchor]

    def is_data(row: list[str]) -> bool:
        found = [kind(row[at]) for at in others]
        if kind(row[anchor]) == kinds[anchor]:
            # Scenarios and buses are often headed by their numbers alone.
            numbered = len(row) > 2 and any(row == [str(n + low) for n in range(len(row))] for low in (0, 1))
            return not (numbered and row is rows[0] and not all(cell.isdigit() for cell in rows[-1]))
        if kinds[anchor] == "number" and len(row[anchor]) > 1 and kind(row[anchor]) == "missing":
            return "text" not in found
        # A first row with a mistyped time must be reported, and not be taken for the header.
        return row[anchor][:1].isdigit() and bool(found) and all(one == "number" for one in found)

    def is_header(row: list[str]) -> bool:
        words = sum(kind(row[at]) == "text" and not row[at][0].isdigit() for at in valued)
        return not is_data(row) and words > len(valued) / 2

    for at, row in enumerate(rows):
        # Numbers right under a full header are data, whatever stands in their first cell.
        numbers = bool(others) and all(kind(row[column]) == "number" for column in others)
        if not (is_data(row) or (numbers and at and all(kind(rows[at - 1][column]) == "text" for column in valued))):
            continue
        # Dates and numbers also turn up in titles, and then the header is still to come.
        titled = any(is_header(earlier) for earlier in rows[max(at - 3, 0) : at])
        full = all(kind(row[column]) == kinds[column] for column in valued)
        later = [r for r in rows[at + 1 : at + (2 if titled and full else 4)] if is_header(r) and r not in rows[:at]]
        if not later or not any(is_data(r) for r in rows[rows.index(later[0]) :]):
            return int(head.index[at])
        if titled and full and not re.search(r"(?i)time|dat[eu]|year|hour", " ".join(later[0])):
            return int(head.index[at])
    raise InputError(f"{name} has no rows of numbers in its first 1,000 lines.")


def _header(
    above: list[list[str]], valued: list[int], anchor: int, width: int
) -> tuple[list[str], list[str], list[list[str]]]:
    """Names, units and the rows above them. Lines are joined upwards until they tell the columns apart."""
    rows, units = list(above), [""] * width
    others = [at for at in valued if at != anchor] or valued

    def wide(row: list[str]) -> bool:
        return sum(bool(row[at]) for at in others) >= len(others) / 2

    def is_units(row: list[str]) -> bool:
        filled = [row[at] for at in others if row[at]]
        return sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled) / 2

    def is_remark(row: list[str]) -> bool:
        return row[0].startswith(("#", "//")) or all(re.fullmatch(r"[-=_ ]*", cell) for cell in row)

    # A header may itself be commented out, so a remark is skipped only if it is narrow or a header precedes it.
    while rows and is_remark(rows[-1]) and (not wide(rows[-1]) or any(wide(r) and not is_remark(r) for r in rows[-4:])):
        rows.pop()
    while len(rows) > 1 and is_units(rows[-1]) and wide(rows[-2]) and not is_remark(rows[-2]):
        named_here = rows[-1][anchor] and not _UNIT.fullmatch(rows[-1][anchor])
        if named_here and (rows[-2][anchor].endswith(":") or not all(rows[-2][at] for at in others)):
            break
        units = [f"{upper} {lower}".strip() for upper, lower in zip(rows.pop(), units, strict=True)]
    if not rows or not (wide(rows[-1]) or len(rows) == 1 or any(rows[-2][at] for at in others)):
        return [""] * width, units, rows
    names = rows.pop()
    names = [names[0].lstrip("#/ "), *names[1:]]

    def distinct() -> bool:
        given = [names[at] for at in others]
        return all(given) and len(set(given)) == len(given)

    while rows and not distinct() and any(rows[-1][at] for at in others if at) and not is_remark(rows[-1]):
        upper, group = rows.pop(), ""
        for at in range(width):
            if at > anchor and (upper[at] or names[at]):
                group = upper[at] or group  # a merged cell names the columns to its right too
                names[at] = f"{group} {names[at]}".strip()
            else:
                names[at] = names[at] or upper[at]
    if not distinct():
        names = [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=True)]
    return [" ".join(name.split()) for name in names], units, rows


def _without_footer(name: str, body: pd.DataFrame, valued: list[int], anchor: int, anchor_kind: str) -> pd.DataFrame:
    tail = body.iloc[-200:].to_numpy().tolist()
    end, totals = len(body), []
    alone = len(tail) > 2 and sum(map(bool, tail[-1])) == 1 and kind(tail[-1][anchor]) == "date"
    if alone and ":" in tail[-2][anchor] and ":" not in tail[-1][anchor]:  # the day of the export, or a line cut short
        end -= 1
        totals.append(f"line {body.index[end]} ({tail.pop()[anchor]!r})")
    for row in reversed(tail):
        cell = row[anchor]
        numbers = any(kind(row[at]) == "number" for at in valued if at != anchor)
        broken = re.fullmatch(r"\d[-\d/.: T]*", cell) or (cell[:1].isdigit() and numbers)
        if kind(cell) == anchor_kind or broken or end == 1:
            break
        labelled = any(kind(other) == "text" and not other[0].isdigit() for other in row[: anchor + 1])
        if not labelled and (numbers or (cell and anchor_kind == "number")):
            break
        if len(valued) == 1 and anchor_kind == "number":
            numbers = cell.upper() != "END"  # the only column: this may as well be a mistyped value
        end -= 1
        if numbers:
            totals.append(f"line {body.index[end]} ({next(filter(None, row))[:30]!r})")
    if totals:
        warnings.warn(f"{name}: left out as a footer: {', '.join(totals[::-1][:8])}.", GridstoreWarning, stacklevel=2)
    return body.iloc[:end]


def _unique(names: list[str]) -> list[str]:
    result: dict[str, None] = {}
    for name in names:
        label, count = name, 1
        while label in result:
            count += 1
            label = f"{name} ({count})"
        result[label] = None
    return list(result)
