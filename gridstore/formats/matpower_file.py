"""MATPOWER's `.m` and `.mat` files to the fields of a case, without running any MATLAB."""

from __future__ import annotations

import io
import re
from typing import NoReturn, TypeAlias

import numpy as np

from gridstore.errors import InputError

Fields: TypeAlias = dict[str, object]
"""MATLAB's variables, or a struct's fields, by name. Until they are checked, they are whatever the file holds."""

_STRING = r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|Inf|inf|NaN|nan)"
# Stands for the line break after "...", which counts as a line but ends no row.
_CONTINUED = "\v"
_BLANK = r"[^\S\n]*"
_STRING_OR_COMMENT = re.compile(rf"(?P<string>{_STRING})|[%#].*|(?P<continuation>\.\.\..*\n)")
_BETWEEN_STATEMENTS = re.compile(r"[\s;,]*")
# Statements that change no data, such as those that name the columns.
_NO_EFFECT = re.compile(rf"(?:end|endfunction|define_constants|\[[\w\s,~]*\]\s*=\s*idx_\w+){_BLANK}(?=[;,\n])")
_HEADER = re.compile(r"\s*function\b[^\n;]*")
_RETURN = re.compile(r"return\b")
_ASSIGNMENT = re.compile(
    rf"(?P<name>[A-Za-z]\w*(?:\.\w+)*){_BLANK}={_BLANK}"
    r"(?:\[(?P<matrix>[^\[\]=]*)\]"
    rf"|\{{(?P<cells>(?:{_STRING}|[^{{}}'\"=])*+)\}}"
    rf"|(?P<string>{_STRING})"
    rf"|(?P<number>{_NUMBER}))"
    rf"{_BLANK}(?=[;,\n])"
)
_UNCLOSED = re.compile(r"([\w.]+)\s*=\s*(?:\[[^\]=]*|\{[^}=]*)(?:=|\Z)")
_SAVE_AS_MAT = "Load the case in MATLAB or Octave, write it with savecase('case.mat', mpc) and open that file."


def parse_m(text: str) -> Fields:
    """The fields of a case file that only assigns literal values; any other statement is refused."""
    code = _strip_comments(text)
    variables: Fields = {}
    header = _HEADER.match(code)
    position = header.end() if header else 0
    line = 1 + _line_breaks(code[:position])
    while gap := _BETWEEN_STATEMENTS.match(code, position):
        start = gap.end()
        line += _line_breaks(gap[0])
        if start == len(code) or _RETURN.match(code, start):
            break
        statement = _NO_EFFECT.match(code, start) or _ASSIGNMENT.match(code, start)
        if statement is None:
            _refuse_statement(code[start:], line, text)
        if statement.re is _ASSIGNMENT:
            _assign(variables, statement["name"], _value(statement, line))
        position = statement.end()
        line += _line_breaks(statement[0])
    return _find_case(variables)


def parse_mat(content: bytes) -> Fields:
    """The fields of the case in a MAT-file: a struct of any name, or loose variables."""
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # SciPy raises a different type for each kind of damage
        raise InputError(
            f"it is cut short or is not a MAT-file of version 7 or older ({error}). "
            "Write it with save('case.mat', 'mpc', '-v7')."
        ) from error
    return _find_case({name: value for name, value in variables.items() if not name.startswith("__")})


def _refuse_statement(remaining_code: str, line: int, text: str) -> NoReturn:
    unclosed = _UNCLOSED.match(remaining_code)
    if unclosed:
        raise InputError(f"{unclosed[1]} on line {line} is never closed. Is the file cut short?")
    source = text.split("\n")[line - 1].strip()[:80]
    raise InputError(
        f"line {line} ({source!r}) is not plain MATPOWER data. gridstore runs no MATLAB code, "
        f"and skipping it could change the case. {_SAVE_AS_MAT}"
    )


def _find_case(variables: Fields) -> Fields:
    """The one struct that has a bus matrix, or else the loose variables."""
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1:
        raise InputError(f"it holds several cases ({', '.join(cases)}). Save one to a file of its own.")
    if not cases and "bus" not in variables:
        raise InputError("it holds no MATPOWER case: there is no bus matrix.")
    return next(iter(cases.values()), variables)


def _strip_comments(text: str) -> str:
    """The text without comments, with every line still at its number."""
    lines = []
    open_blocks = 0  # block comments can be nested
    for line in text.replace(_CONTINUED, " ").split("\n"):
        if line.strip() in ("%{", "#{"):
            open_blocks += 1
        lines.append("%" if open_blocks else line)
        if open_blocks and line.strip() in ("%}", "#}"):
            open_blocks -= 1
    return _STRING_OR_COMMENT.sub(_without_comment, "\n".join(lines) + "\n")


def _without_comment(found: re.Match[str]) -> str:
    """A string stays whole, since a % inside it starts no comment."""
    if found["string"]:
        return found["string"]
    return _CONTINUED if found["continuation"] else ""


def _line_breaks(code: str) -> int:
    return code.count("\n") + code.count(_CONTINUED)


def _assign(variables: Fields, name: str, value: object) -> None:
    *structs, field = name.split(".")
    for struct in structs:
        inner = variables.get(struct)
        if not isinstance(inner, dict):
            inner = variables[struct] = {}
        variables = inner
    variables[field] = value


def _value(statement: re.Match[str], line: int) -> object:
    if statement["number"]:
        return _number(statement["number"])
    if statement["string"]:
        return _unquote(statement["string"])
    if statement["cells"] is not None:
        return [_unquote(cell) for cell in re.findall(_STRING, statement["cells"])]
    return _matrix(statement["matrix"], statement["name"], line)


def _unquote(string: str) -> str:
    quote = string[0]
    return string[1:-1].replace(quote + quote, quote)


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return float(word.lower().replace("d", "e"))  # MATLAB also takes Fortran's 1d-3


def _matrix(body: str, name: str, line: int) -> np.ndarray:
    rows: list[list[float]] = []
    for text in body.split("\n"):
        for row in text.split(";"):
            words = row.replace(",", " ").split()
            if not words:
                continue
            where = f"row {len(rows) + 1} of {name} (line {line})"
            if "," in row and _has_decimal_commas(row):
                raise InputError(f"{where} seems to have decimal commas. Write them as points.")
            values = _row_values(words, where)
            if rows and len(values) != len(rows[0]):
                raise InputError(f"{where} has {len(values)} values, but row 1 has {len(rows[0])}.")
            rows.append(values)
        line += 1 + text.count(_CONTINUED)
    return np.array(rows)


def _has_decimal_commas(row: str) -> bool:
    """Whether commas stand between digits in a row whose numbers are parted by spaces."""
    return bool(re.search(r"\d,\d", row) and re.search(r"\d\s+[-\d]", row))


def _row_values(words: list[str], where: str) -> list[float]:
    values = []
    for word in words:
        try:
            values.append(_number(word))
        except ValueError:
            raise InputError(
                f"{where} has {word[:40]!r}, which is not a number. If it is MATLAB code: {_SAVE_AS_MAT}"
            ) from None
    return values
