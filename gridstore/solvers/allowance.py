"""What is left of the user's limits on a solver, for a further solve that gridstore makes on its own account."""

from __future__ import annotations

import time
from numbers import Real
from typing import NamedTuple

from gridstore.aliases import SolverOptions

# The names under which Ipopt, HiGHS and other common solvers take a limit in seconds, in lower case.
_TIME_OPTIONS = ("max_wall_time", "max_cpu_time", "time_limit", "timelimit", "seconds", "tmlim")


class SolverSettings(NamedTuple):
    """What a session was opened with. `backend` is its route to Ipopt, or None for another solver."""

    backend: str | None
    options: SolverOptions
    log: bool


class Allowance:
    """The user's settings as Ipopt takes them. The clocks start when this is made."""

    def __init__(self, settings: SolverSettings) -> None:
        self.backend = settings.backend or "ipopt"
        self.log = settings.log
        self._options: SolverOptions = {}
        self._deadlines_s: dict[str, float] = {}
        for name, value in settings.options.items():
            if name.lower() in _TIME_OPTIONS and isinstance(value, Real):
                clock = "max_cpu_time" if name == "max_cpu_time" else "max_wall_time"
                self._deadlines_s[clock] = _now_s(clock) + float(value)
            # A loose tolerance would blur the answer, and Ipopt does not know another solver's options.
            elif name == "max_iter" or (settings.backend and "tol" not in name):
                self._options[name] = value

    def options(self) -> SolverOptions | None:
        """Ipopt's options for a run that starts now, or None if the time is up."""
        left_s = {clock: deadline_s - _now_s(clock) for clock, deadline_s in self._deadlines_s.items()}
        if any(seconds <= 0 for seconds in left_s.values()):
            return None
        return {**self._options, **{clock: min(seconds, 1e20) for clock, seconds in left_s.items()}}


def _now_s(clock: str) -> float:
    return time.process_time() if clock == "max_cpu_time" else time.monotonic()
