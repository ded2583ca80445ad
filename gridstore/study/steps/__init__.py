"""What a study can run. Each step is a call of the public API, and a description of its result.

To add a step, write a file here that defines `STEP`, list it below, and give `schema.py` its name and its table.
"""

from importlib import import_module

from gridstore.study.step import Step

# Each is the name of a file here, and they stand in the order in which their answers lead the report.
_NAMES = (
    "sizing",
    "two_stage",
    "scenarios",
    "rolling",
    "opf",
    "sweep",
    "merchant",
)
STEPS: dict[str, Step] = {name: import_module(f"{__name__}.{name}").STEP for name in _NAMES}
