"""What a study can run. Each step is a call of the public API, and a description of its result.

To add a step, write a file here that defines `STEP`, list it below, and give `schema.py` its name and its table.
"""

from gridstore.study.step import Step
from gridstore.study.steps import merchant, opf, rolling, scenarios, sizing, sweep, two_stage

# In the order in which their answers lead the report.
STEPS: dict[str, Step] = {
    "sizing": sizing.STEP,
    "two_stage": two_stage.STEP,
    "scenarios": scenarios.STEP,
    "rolling": rolling.STEP,
    "opf": opf.STEP,
    "sweep": sweep.STEP,
    "merchant": merchant.STEP,
}
