"""Sizes past which gridstore refuses at once, with its estimate, and does not run out of memory."""

from __future__ import annotations

from gridstore.errors import InputError

FILE_BYTES = 1_000_000_000  # of a file, unpacked
STEPS = 2_000_000  # of a series or a horizon: nearly four years of minutes
SCENARIOS = 1_000_000
VALUES = 200_000_000  # in a scenario set, or in a horizon's arrays
MODEL_BYTES = 16_000_000_000  # estimated for one optimisation model
SCRIPT_VALUES = 100_000_000  # that the arithmetic in a MATPOWER file computes, in all
SCRIPT_OPERATIONS = 1_000_000  # that it takes, beyond one for each character of the file


def require_within(subject: str, size: float, limit: float, unit: str, advice: str) -> None:
    if size > limit:
        raise InputError(f"{subject} comes to {size:,.0f} {unit}, and the limit is {limit:,.0f}. {advice}")
