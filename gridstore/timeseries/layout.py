"""Which columns of a table tell the time, and what they say."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.dates import CLOCK_LIKE, Stamps, calendar_day, offset_hours, read_clocks, read_stamps
from gridstore.timeseries.numerals import matches, read_numbers
from gridstore.timeseries.sources import TEXT
from gridstore.timeseries.table import Table, column_kind, sample

_FILLER = r"(?:(?:delivery|settlement|trading|trade|opr|operating|market|local|utc|gmt|cet|of|the|no|nr|number) ?)*"
_ROLES = {
    "year": "year|yr|yyyy|jahr|ann[ée]e|año|ano|anno|år",
    "month": "month|mo|mon|mm|monat|mois|mes|mese",
    "day": "day|dy|dd|tag|jour|d[ií]a|giorno|dag|day of month",
    "hour": "((end|begin|start)[a-z]* )?(hours?|hr|hh|h|he|hb|stunde|heures?|hora|ora|uur|godzina|time|timme)"
    "( ?(end|begin|start)[a-z]*)?",
    "minute": "minutes?|min|mn|minuto",
    "second": "seconds?|sec",
    "period": "period[oe]?|période|sp|interval|ptu|isp|mtu|quarter( ?hour)?|half ?hour|viertelstunde|block|slot",
}
_SHORT = "min|mn|mm|mo|mon|h|hh|hb|sp|dd|sec|seconds|minutes|hours|block"
_TIME_NAME = r"time|date|datum|stamp|epoch|unix|zeit|fecha|yyyymmdd|^(data|ts|utc|day|dt|t)$"
_END = r"\b(end|ending|ende|he|to|bis|until|fin|till)\b|(hour|interval|period|time)end|endtime"
_START = r"\b(start|starting|begin|beginning|beginn|hb|from|von|début|anfang)\b|intervalstart|starttime"
_ASIDE = r"publi|creat|updat|issue|revis|modif|chang|\brun\b"


@dataclass
class Times:
    stamps: Stamps
    used: list[str]  # the columns that hold no values
    header: str  # the words over the columns that were read
    marks: str | None = None  # "start" or "end", where the file says
    fixed: bool = False  # the file leaves no doubt about that
    count_seconds: float | None = None  # the length of numbered hours or periods
    flags: np.ndarray | None = None  # a column that tells a repeated hour's two passes apart


def words(name: str) -> str:
    """A column's name as lower-case words: HourUTC and hour_utc are both 'hour utc'."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _roles(table: Table) -> dict[str, str]:
    roles: dict[str, str] = {}
    for name, cells in table.cells.items():
        bare = words(re.sub(r"[\[(].*", "", name))
        for role, pattern in _ROLES.items():
            named = re.fullmatch(rf"{_FILLER}({pattern}) ?{_FILLER}", bare)
            if named and matches(sample(cells), r"(?i)(he? ?)?\d{1,4}([.,]0+)? ?[abx*]?").mean() > 0.5:
                key = "minute" if bare == "mm" and role in roles else role
                roles.setdefault("other hour" if key == "hour" and key in roles and _marks(name) else key, name)
    if words(roles.get("minute", "")) == "min" and any(words(name) == "max" for name in table.cells):
        del roles["minute"]
    return roles


def _whole(table: Table, column: str, most: int) -> np.ndarray:
    codes, texts = pd.factorize(table.cells[column])
    found = [re.fullmatch(r"(?i)(?:he? ?)?(\d{1,4})(?:[.,]0+)? ?[abx*]?", text) for text in texts]
    values = np.array([int(one[1]) if one else -1 for one in found])[codes]
    if (bad := (values < 0) | (values > most)).any():
        raise table.refuse(column, bad, f"is not a whole number from 0 to {most}.")
    return values


def _numeric_stamps(table: Table, column: str) -> Stamps | None:
    """Dates run together as digits, Unix time, or Excel's days since 1900."""
    cells = table.cells[column]
    named = re.search(_TIME_NAME, words(column))
    if not (named or column == table.cells.columns[0]):
        return None
    some = sample(cells)
    if matches(some, r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d|\d{4}|\d{6})?").mean() > 0.9:
        return read_stamps(cells, None, partial(table.refuse, column))
    if matches(some, r"\d{5}([.,]\d+)?(e0)?|\d{9,19}([.,]\d+)?(e0)?|\d\.\d+e\+\d+").mean() < 0.9:
        return None
    values = read_numbers(table, column, "," if some.str.contains(",").any() else ".")
    middle = np.nanmedian(values)
    ordered = len(values) > 2 and abs(np.sign(np.diff(values)).mean()) > 0.95
    for per_second in (1 / 86_400, 1, 1e3, 1e6, 1e9):
        excel = per_second < 1
        seconds = (values - 25_569 * excel) / per_second
        if 1e8 < (middle - 25_569 * excel) / per_second < 4.2e9:
            if not named and not (ordered and (not excel or column == "column 1")):
                return None
            if (bad := ~((seconds > -2e9) & (seconds < 8e9))).any():
                raise table.refuse(column, bad, "is not a time.")
            seconds = np.round(seconds, 0 if excel else 3)
            if excel and (np.abs((seconds + 30) % 60 - 30) <= 5).all():  # days are often saved with few decimals
                seconds = np.round(seconds / 60) * 60
            days = (seconds // 86_400).astype("int64").astype("datetime64[D]").astype("datetime64[ns]")
            return Stamps(days, seconds % 86_400, np.full(len(days), np.nan if excel else 0.0))
    return None


def _marks(header: str) -> str | None:
    text = words(header)
    return "start" if re.search(_START, text) else "end" if re.search(_END, text) else None


def _title(table: Table, name: str) -> str:
    return f"{name} {table.units.get(name, '')}".strip()


def _best(table: Table, found: dict[str, Stamps]) -> tuple[str, Stamps]:
    """The column that says most about the time, with the intervals' lengths if another holds their ends."""

    def rank(name: str) -> tuple[bool, ...]:
        stamps, text = found[name], words(_title(table, name))
        zoned = not np.isnan(stamps.offset_hours).any() or bool(re.search(r"\b(utc|gmt)\b", text))
        varied = stamps.wall.nunique() > 0.6 * most
        return not re.search(_ASIDE, text), varied, zoned, _marks(name) != "end"

    most = max(stamps.wall.nunique() for stamps in found.values())
    name = max(found, key=rank)
    stamps = found[name]
    ends = [other for other in found if _marks(other) == "end" and rank(other)[:3] == rank(name)[:3]]
    if ends and _marks(name) != "end" and stamps.length_seconds is None:
        lengths = np.array((found[ends[0]].wall - stamps.wall).total_seconds())
        lengths = lengths % 86_400 if not stamps.days.astype("int64").any() else lengths
        stamps = replace(stamps, length_seconds=lengths)
    return name, stamps


def find_times(table: Table, dayfirst: bool | None, step: pd.Timedelta | None) -> Times | None:
    """The table's times as it writes them, or None if it has none."""
    roles = _roles(table)
    some = {name: [cell for cell in sample(cells) if cell] for name, cells in table.cells.items()}
    clocks = [
        name for name, cells in some.items() if sum(bool(re.match(CLOCK_LIKE, c)) for c in cells) > len(cells) / 2
    ]
    dated = [name for name, cells in some.items() if column_kind(cells) == "date"]
    clocks = [name for name in clocks if name not in dated]
    used = [*dated, *clocks]
    found = {}
    for name in [name for name in dated if not re.search(_ASIDE, words(name))] or dated:
        cells = table.cells[name]
        if clocks or "hour" in roles or "period" in roles:  # a date may stand on its day's first row only
            cells = cells.mask(cells == "").ffill().fillna("")
        try:
            found[name] = read_stamps(cells, dayfirst, partial(table.refuse, name))
        except InputError:
            if not found or (_marks(name) != "end" and not any(s.seconds.any() for s in found.values())):
                raise
    calendar = {"year", "month", "day"} <= roles.keys()
    for name in table.cells:
        wanted = not (dated or calendar) or re.search(r"unix|epoch|stamp", words(name))
        if wanted and name not in used and (stamps := _numeric_stamps(table, name)):
            found[name] = stamps
            used.append(name)
    if found:
        header, stamps = _best(table, found)
        header = _title(table, header)
    elif calendar:
        header, stamps = "", _calendar(table, roles)
    else:
        return None
    # Beside a whole stamp, a short name such as Min, H or SP is more likely a quantity.
    whole = bool(found) and bool(stamps.seconds.any() or clocks)
    parts = [name for name in roles.values() if not (whole and re.fullmatch(_SHORT, words(name.split("(")[0])))]
    times = Times(stamps, [*used, *parts], header, _marks(header))
    if not stamps.seconds.any():
        _add_time_of_day(table, times, clocks, roles, step)
    if times.stamps.length_seconds is not None:
        times.marks, times.fixed = "start", True
    elif times.marks is None and times.stamps.seconds.max() >= 86_400 and times.stamps.seconds.min() > 0:
        times.marks = "end"
    _add_clock_columns(table, times)
    return times


def _calendar(table: Table, roles: dict[str, str]) -> Stamps:
    year, month, day = (_whole(table, roles[r], most) for r, most in (("year", 2249), ("month", 12), ("day", 31)))
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    codes, keys = pd.factorize(year * 10_000 + month * 100 + day)
    days = np.array([calendar_day(key // 10_000, key // 100 % 100, key % 100) for key in keys])[codes]
    if np.isnat(days).any():
        raise table.refuse(roles["day"], np.isnat(days), "is not a day of that month and year.")
    return Stamps(days, np.zeros(len(days)), np.full(len(days), np.nan))


def _add_time_of_day(
    table: Table, times: Times, clocks: list[str], roles: dict[str, str], step: pd.Timedelta | None
) -> None:
    stamps = times.stamps
    if clocks:
        name, clock = _best(table, {c: read_clocks(table.cells[c], partial(table.refuse, c)) for c in clocks})
        times.stamps = replace(clock, days=stamps.days)
        times.marks = _marks(name)
        if clock.seconds.max() > 86_400 and not (clock.seconds % 3600).any():
            times.count_seconds = 3600
    elif "hour" in roles:
        name = roles["hour"]
        hours = _whole(table, name, 2400)
        packed = hours.max() >= 100 and (hours % 100 < 60).all()  # 0030 for half past midnight
        stamps.seconds = hours // 100 * 3600.0 + hours % 100 * 60 if packed else _whole(table, name, 25) * 3600.0
        from_one = hours.min() == 1 or (hours.min() > 0 and hours.max() >= 24 and not packed)
        times.marks = _marks(name) or ("end" if from_one else None)
        if "minute" in roles:
            minutes = _whole(table, roles["minute"], 60)
            # Hours 1 to 24 with minutes count the hour that is running; a lone 24:00 is a plain clock time.
            running = _marks(name) == "end" or (from_one and (minutes[hours == 24] > 0).any())
            stamps.seconds += minutes * 60 - 3600 * running
            if "second" in roles:
                stamps.seconds += _whole(table, roles["second"], 60)
            if minutes.any():
                times.marks = "end" if minutes.min() > 0 and minutes.max() == 60 else "start" if running else None
        elif "period" in roles and 1 < (parts := _whole(table, roles["period"], 1500)).max() <= 12:
            times.count_seconds = 3600 / parts.max()
            stamps.seconds += (parts - parts.min()) * times.count_seconds - 3600 * (times.marks == "end")
            times.marks, times.fixed = "start", True
        elif not packed and times.marks == "end":
            times.count_seconds = 3600
    elif "period" in roles:
        name = roles["period"]
        periods = _whole(table, name, 1500)
        periods = periods - min(periods.min(), 1)
        times.count_seconds = _period_seconds(table, name, periods, stamps.days, step)
        stamps.seconds = periods * times.count_seconds
        times.marks, times.fixed = "start", True
    else:
        return
    if not clocks:
        stamps.length_seconds = None
    times.header += f" {_title(table, name)}"


def _period_seconds(table: Table, name: str, periods: np.ndarray, days: np.ndarray, step: pd.Timedelta | None) -> float:
    """A period's length, from how many make a day of 23, 24 or 25 hours."""
    last = pd.Series(periods + 1).groupby(days).max().sort_index()
    whole = last.iloc[:-1] if len(last) > 1 else last
    fitting = [m * 60.0 for m in (60, 30, 15, 10, 5, 1) if last.max() * m <= 1500 and whole.max() * m >= 1380]
    if not fitting and step is None:
        raise InputError(
            f"{table.name}: {name!r} counts up to {last.max()}, which does not show how long a period is. Give step."
        )
    length = fitting[0] if fitting or step is None else step.total_seconds()
    if (whole * length <= 45_000).sum() > 2 and (whole * length <= 45_000).mean() > 0.02 and fitting:
        short = whole[whole * length <= 45_000]
        if short.nunique() <= 3 and short.mode()[0] in (24, 48, 96):
            raise InputError(
                f"{table.name}: some days have {short.mode()[0]} periods and others {whole.max()}. "
                "Split the file where the periods change their length."
            )
    return length


def _add_clock_columns(table: Table, times: Times) -> None:
    """Take in a column of zones (EST, EDT, +01:00) or of daylight-saving flags."""
    for name, cells in table.cells.items():
        text = words(name)
        if re.search(r"\bdst|repeated|daylight|summer ?time|sommerzeit", text) and cells.nunique() <= 3:
            times.flags = pd.factorize(cells)[0]
            times.used.append(name)
        elif re.search(r"time ?zone|zeitzone|\btz\b|utc offset", text) and cells.nunique() <= 3:
            codes, zones = pd.factorize(cells)
            hours = [offset_hours(f"+{zone}" if zone.isdigit() else zone) for zone in zones]
            if np.isnan(times.stamps.offset_hours).all() and not re.search(r"\b(utc|gmt)\b", words(times.header)):
                times.stamps.offset_hours = np.array(hours, dtype=float)[codes]
            times.used.append(name)


def with_hours_as_rows(table: Table) -> Table:
    """A table with a row for each day and a column for each hour or period, turned into a row for each of those."""
    pattern = (
        r"(?i)(?:(?:hour|hr|he|h|hora|period|sp|p) ?_?(?:ending)? ?)?(\d{1,3}[abx]?|\d\d?:\d\d(?::00)?(?: ?- ?\S+)?)"
    )
    labels = {name: found[1] for name in table.cells if (found := re.fullmatch(pattern, name))}
    rest = table.cells.drop(columns=list(labels))
    if len(labels) not in (24, 25, 48, 50, 96, 100, 144, 288) or {"hour", "period"} & _roles(table).keys():
        return table
    dates = [cells for _, cells in rest.items() if column_kind(sample(cells)) == "date"]
    timed = any(cells.str.contains(r"[ T](?:0?[1-9]|[12]\d):\d\d").any() for _, cells in rest.items())
    if timed or not (dates or {"year", "month", "day"} <= _roles(table).keys()):
        return table
    numbers = [name for name, cells in rest.items() if column_kind(sample(cells)) == "number"]
    totals = [name for name in numbers if re.search(r"total|sum|mean|av|max|min", words(name))]
    cells = rest.drop(columns=totals).iloc[np.repeat(np.arange(len(rest)), len(labels))]
    key = "hour" if len(labels) <= 25 or ":" in next(iter(labels.values())) else "period"
    cells = cells.assign(
        **{key: pd.array(list(labels.values()) * len(rest), dtype=TEXT)},
        value=pd.array(table.cells[list(labels)].to_numpy().ravel(), dtype=TEXT),
    )
    return replace(table, cells=cells[cells["value"] != ""])
