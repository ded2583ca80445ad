"""What each file in `steps/` declares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from gridstore.errors import InputError
from gridstore.net_type import pandapowerNet
from gridstore.study.context import Context
from gridstore.study.findings import Findings
from gridstore.study.schema import Study


@dataclass(frozen=True, kw_only=True)
class Step:
    """One thing that a study can run. The checks of all steps come before the first solve.

    Attributes:
        run: Solves, and describes the result.
        needs_network: Whether it works on the study's net.
        needs_scenarios: Whether it works on that study's `[scenarios]`.
        check_net: Raises `InputError` if the net lacks an element that the step needs.
        check_inputs: Reads the step's own inputs, and returns the lines that `gridstore check` prints about them.
    """

    run: Callable[[Context], Findings]
    needs_network: bool = True
    needs_scenarios: Callable[[Study], bool] = lambda study: False
    check_net: Callable[[pandapowerNet], None] = lambda net: None
    check_inputs: Callable[[Context], list[str]] = lambda context: []


def require_battery(step_name: str, net: pandapowerNet) -> None:
    if net.storage.empty:
        raise InputError(f"Running {step_name!r} needs a [[battery]], at the largest size to consider.")
