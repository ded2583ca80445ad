"""MATPOWER's `.m` and `.mat` files to the fields of a case, without running any MATLAB."""

from __future__ import annotations

import io
from typing import NoReturn, TypeAlias

import numpy as np

from gridstore.errors import InputError
from gridstore.formats.mat_size import require_mat_within_limit
from gridstore.formats.matlab_evaluator import Evaluator, Value
from gridstore.formats.matlab_parser import Parser
from gridstore.formats.matlab_text import line_at, strip_comments
from gridstore.formats.matlab_tree import CodeError

Fields: TypeAlias = dict[str, object]
"""MATLAB's variables, or a struct's fields, by name. Until they are checked, they are whatever the file holds."""


def parse_m(text: str) -> Fields:
    """The fields of a case file after its arithmetic; any other statement is refused."""
    code = strip_comments(text)
    parser = Parser(code)
    if parser.outputs == ["chgtab"]:
        raise InputError("it is a table of changes to a MATPOWER case, such as contingencies. Open the case itself.")
    evaluator = Evaluator(code)
    try:
        with np.errstate(all="ignore"):  # as in MATLAB, 1/0 is Inf
            evaluator.evaluate(parser.statements())
    except CodeError as error:
        _refuse_line(text, line_at(code, error.position or 0), str(error))
    except RecursionError:
        _refuse_line(text, line_at(code, parser.position), "it is nested too deeply")

    # A function's other variables, and a script's loose numbers, only served its arithmetic.
    variables = _as_fields(evaluator.variables)
    returned = {name: variables[name] for name in parser.outputs if name in variables}
    if "bus" in returned or any(map(_is_case, returned.values())):
        return _find_case(returned)
    helpers = {name for name, value in variables.items() if isinstance(value, float)} - {"baseMVA", "version", "bus"}
    return _find_case({name: value for name, value in variables.items() if name not in helpers})


def parse_mat(content: bytes) -> Fields:
    """The fields of the case in a MAT-file: a struct of any name, or loose variables."""
    from scipy.io import loadmat

    require_mat_within_limit(content)
    try:
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # SciPy raises a different type for each kind of damage
        raise InputError(
            f"it is cut short or is not a MAT-file of version 7 or older ({error}). "
            "Write it with save('case.mat', 'mpc', '-v7')."
        ) from error
    return _find_case({name: value for name, value in variables.items() if not name.startswith("__")})


def _refuse_line(text: str, line: int, reason: str) -> NoReturn:
    source = text.split("\n")[line - 1].strip()[:80]
    stop = "" if reason.endswith("?") else "."
    raise InputError(
        f"line {line} ({source!r}) cannot be evaluated: {reason}{stop} gridstore works out plain arithmetic, but runs "
        "no MATLAB code, and skipping the line could change the case. If the line is right, load the case in MATLAB "
        "or Octave, write it with savecase('case.mat', mpc) and open that file."
    ) from None


def _as_fields(variables: dict[str, Value], levels: int = 2) -> Fields:
    """With floats for booleans, and a plain number for a matrix of one, down to the fields of a struct."""
    fields: Fields = dict(variables)
    for name, value in variables.items():
        if isinstance(value, dict) and levels > 1:
            fields[name] = _as_fields(value, levels - 1)
        elif isinstance(value, np.ndarray):
            fields[name] = float(value.item()) if value.size == 1 else np.asarray(value, dtype=float)
    return fields


def _is_case(value: object) -> bool:
    return isinstance(value, dict) and "bus" in value


def _find_case(variables: Fields) -> Fields:
    """The one struct that has a bus matrix, or else the loose variables."""
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and _is_case(value)}
    if len(cases) > 1:
        raise InputError(f"it holds several cases ({', '.join(cases)}). Save one to a file of its own.")
    if not cases and "bus" not in variables:
        raise InputError("it holds no MATPOWER case: there is no bus matrix.")
    return next(iter(cases.values()), variables)
