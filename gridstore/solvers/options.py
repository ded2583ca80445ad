"""The user's solver options, checked and given the types that each solver wants."""

from __future__ import annotations

import math
import os
import re
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import casadi as ca
import numpy as np

from gridstore.aliases import SolverOptions
from gridstore.errors import InputError, suggestion

_WANTED = {"integer": "a whole number", "real": "a number", "string": "text"}
_LARGEST_INTEGER = 2**31 - 1


def plain_options(options: SolverOptions | None) -> dict[str, object]:
    """The options with Python's own numbers and text as values."""
    if options is None:
        return {}
    if not isinstance(options, Mapping) or not all(isinstance(name, str) for name in options):
        raise InputError(f"solver_options must map the options' names to their values, not be {options!r}.")
    plain = {}
    for name, value in options.items():
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and math.isnan(value):
            raise InputError(f"The solver option {name} is NaN.")
        plain[name] = os.fspath(value) if isinstance(value, os.PathLike) else value
    return plain


def highs_options(options: SolverOptions) -> dict[str, object]:
    """The options as HiGHS takes them. Pyomo passes on any, and does not look whether HiGHS refused one."""
    import highspy

    checked: dict[str, object] = {}
    for name, value in options.items():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        status, default = highs.getOptionValue(name)
        if status == highspy.HighsStatus.kError:
            names = [known for known in dir(highspy.HighsOptions) if not known.startswith("_")]
            raise InputError(f"HiGHS has no option {name!r}.{suggestion(name, names)}")
        if isinstance(default, bool):
            value = bool(value) if value in (0, 1) else value
        elif isinstance(default, int):
            value = _as_integer(value)
        elif isinstance(default, float) and type(value) is int:
            value = float(value)
        if not isinstance(value, int | float | str) or highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"HiGHS refused the solver option {name}={value!r}.")
        checked[name] = value
    return checked


def ipopt_options(options: SolverOptions, backend: str) -> dict[str, object]:
    """The options as Ipopt takes them. CasADi would cut 2.5 down to 2, and cyipopt refuse 60 for 60.0."""
    checked = {}
    for name, value in options.items():
        # A prefix, as in "resto.tol", applies an option to one phase only.
        kind = _ipopt_kinds().get(name.rpartition(".")[2])
        if kind is None and backend == "ipopt":  # the user's own build may have more options
            raise InputError(f"Ipopt has no option {name!r}.{suggestion(name, _ipopt_kinds())}")
        if isinstance(value, bool):
            value = "yes" if value else "no"
        elif kind == "integer":
            value = _as_integer(value)
        elif kind == "real" and isinstance(value, int):
            value = float(value)
        if kind and not isinstance(value, {"integer": int, "real": float, "string": str}[kind]):
            raise InputError(f"Ipopt's option {name} must be {_WANTED[kind]}, not {options[name]!r}.")
        if isinstance(value, int) and abs(value) > _LARGEST_INTEGER:
            raise InputError(f"Ipopt's option {name} can be at most {_LARGEST_INTEGER}, not {options[name]!r}.")
        checked[name] = value
    return checked


def _as_integer(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


@cache
def _ipopt_kinds() -> dict[str, str]:
    """Whether each option of CasADi's Ipopt is "integer", "real" or "string". Ipopt tells that only in its manual."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder) / "options.txt"
        options = {
            "sb": "yes",
            "print_level": 0,
            "option_file_name": "",
            "output_file": str(path),
            "file_print_level": 5,
            "print_options_documentation": "yes",
            "print_advanced_options": "yes",
            "print_options_mode": "doxygen",
        }
        x = ca.SX.sym("x")
        ca.nlpsol("manual", "ipopt", {"x": x, "f": x**2}, {"print_time": False, "ipopt": options})(x0=0)
        manual = path.read_text(encoding="utf-8", errors="replace")
    listed = re.findall(r"\\anchor OPT_(\w+).*?this (integer|real|string) option", manual, flags=re.DOTALL)
    return {"sb": "string", **dict(listed)}
