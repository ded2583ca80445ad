"""Codes such as -999 that stand for no value: those that a caller or the file names, and those that look like one."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.table import listing

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_NINES = [float("9" * digits + decimals) for digits in range(2, 11) for decimals in ("", ".9", ".99", ".999", ".9999")]
_LOGGER_CODES = [6999, 7999, 8888, 32767, 32768, 65535, 2**31 - 1, 2**31]
_FILL_VALUES_FROM = 1e20  # netCDF and its relatives fill gaps with a huge number

_NO_VALUE = (
    r"(?:missing|no[ _-]?data|no value|fill[ _]?value|not available|invalid|fehlwert|fehlkennung|fehlende|manquant)"
)
_CODE = rf"[\"']?(?P<code>{_NUMBER}(?![-/:]?\d| ?%)|[^\s\"']{{1,8}}(?=[\"']|\s*$))"
# "Missing values are marked as M", "No-data code: -1"
_NAMED_CODE = (
    rf"(?i){_NO_VALUE}[a-z _-]{{0,25}}?"
    rf"(?:(?:marked|coded|denoted|indicated|flagged|shown|given|written|represented|set) (?:as|by|with|to)"
    rf"|code|marker|indicator)[\s:=]+{_CODE}"
)
# "Missing: -999", "-999 means no data". Here the number may as well be a count, so it must look like a code.
_NUMBER_AFTER = rf"(?i){_NO_VALUE}[^\d]{{0,120}}?(?<![\w.-])(?P<code>{_NUMBER})(?![-/:]?\d| ?%)"
_NUMBER_BEFORE = (
    rf"(?i)(?<![\w.-])(?P<code>{_NUMBER})[\"']?\s*"
    rf"(?:[=:]|(?:means?|marks?|indicates?|denotes?|represents?|is|are|(?:stands? )?for|für) )\s*(?:an? )?{_NO_VALUE}"
)


@dataclass(frozen=True)
class MissingCodes:
    numbers: tuple[float, ...] = ()  # matched by value, so -999 is also -999.0
    texts: tuple[str, ...] = ()  # in lower case

    def __or__(self, other: MissingCodes) -> MissingCodes:
        return MissingCodes(self.numbers + other.numbers, self.texts + other.texts)

    def without_texts(self, cells: pd.DataFrame) -> pd.DataFrame:
        """The cells with a usual mark of a missing value in place of each code that is text."""
        if not self.texts:
            return cells
        return cells.apply(lambda column: column.mask(column.str.lower().isin(self.texts), "NA"))

    def without_numbers(self, values: pd.DataFrame) -> pd.DataFrame:
        """The values with NaN in place of each code that is a number."""
        return values.mask(_is_among(values.to_numpy(), self.numbers)) if self.numbers else values


def as_codes(missing: float | str | Sequence[float | str] | None) -> MissingCodes:
    if missing is None:
        return MissingCodes()
    given = list(missing) if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    numbers, texts = [], []
    for code in given:
        if isinstance(code, bool) or not isinstance(code, Real | str):
            raise InputError(f"missing is {missing!r}, but must be a number, a text or a list of them, such as -999.")
        text = str(code).strip().lower()
        if re.fullmatch(_NUMBER, text):
            numbers.append(float(text.replace(",", ".")))
        elif text:
            texts.append(text)
    return MissingCodes(tuple(numbers), tuple(texts))


def declared_codes(notes: Iterable[str]) -> MissingCodes:
    """The codes that the lines around a table declare."""
    codes = []
    for note in notes:
        if re.search(rf"(?i)\b(no|without|keine) {_NO_VALUE}", note):
            continue
        codes += [found["code"].rstrip(".") for found in re.finditer(_NAMED_CODE, note)]
        for pattern in (_NUMBER_AFTER, _NUMBER_BEFORE):
            for found in re.finditer(pattern, note):
                number = float(found["code"].replace(",", "."))
                is_no_count = number < 0 and not re.search(r"(?i)flag|quality|status", note)
                is_usual = _is_usual_code(np.array(number)) and not re.search(r"(?i)number of|count|anzahl", note)
                if is_no_count or (is_usual and found["code"] != "99"):
                    codes.append(found["code"])
    # A true 0 cannot be told from one that fills a gap, and most of them are true.
    return as_codes([code for code in codes if not re.fullmatch(r"[-+]?0+([.,]0*)?", code)])


def suspect_code_remarks(values: pd.DataFrame) -> list[str]:
    """A remark on numbers that look like codes. They stay numbers, since -999 can be a true price."""
    by_column = {name: _suspect_codes(column.to_numpy()) for name, column in values.items()}
    suspects = {name: codes for name, codes in by_column.items() if codes}
    if not suspects:
        return []
    count = sum(values[name].isin(codes).sum() for name, codes in suspects.items())
    spellings = [f"{code:.15g}" for code in sorted(set().union(*suspects.values()))]
    listed = ", ".join(spellings)
    argument = listed if len(spellings) == 1 else f"[{listed}]"
    return [
        f"{count:,} value(s) of {listed} in {listing(suspects, 5)} were read as numbers. If they stand for no value, "
        f"give missing={argument}; if they are true, give missing=[]."
    ]


def _suspect_codes(values: np.ndarray) -> list[float]:
    """The usual codes among the values. But for -999 and below, one must lie far from every ordinary value."""
    looks_like_code = _is_usual_code(values)
    ordinary = values[~looks_like_code & ~np.isnan(values)]
    suspects = []
    for code in np.unique(values[looks_like_code]):
        distance = np.abs(ordinary - code).min(initial=np.inf) / abs(code)
        stands_apart = distance > 0.2 if abs(code) >= 999 else 0.6 < distance < np.inf
        if code <= -999 or stands_apart:
            suspects.append(float(code))
    return suspects


def _is_usual_code(values: np.ndarray) -> np.ndarray:
    return _is_among(np.abs(values), _NINES + _LOGGER_CODES) | (np.abs(values) >= _FILL_VALUES_FROM)


def _is_among(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """Whether each value is one of the codes, which a file may have stored in single precision."""
    with np.errstate(over="ignore"):
        in_single_precision = np.array(codes, dtype=np.float32).tolist()
    # One that rounds to a plain whole number, as 99999.999 does, would match true values.
    rounded = [code for code in in_single_precision if code % 1 or abs(code) >= _FILL_VALUES_FROM]
    return np.isin(values, [*codes, *rounded])
