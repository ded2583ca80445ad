"""Each scenario by itself."""

from __future__ import annotations

import warnings
from typing import Any, Unpack

from gridstore.errors import GridstoreWarning
from gridstore.network.profiles import Profiles
from gridstore.parallel.checkpoint import Checkpoint, Folder
from gridstore.planning.inputs import Options, read_inputs, read_setup
from gridstore.planning.results import ScenarioResults
from gridstore.planning.runner import Runner, fingerprint
from gridstore.scenarios.sets import ScenarioSet


def run_scenarios(
    net: Any,
    profiles: Profiles | None,
    scenarios: ScenarioSet,
    *,
    workers: Any = None,
    progress: bool | None = None,
    checkpoint: Folder = None,
    **options: Unpack[Options],
) -> ScenarioResults:
    """Solve each scenario by itself, as if it were known in advance.

    Args:
        net, profiles, options: As for `run_opf`.
        scenarios: Each series overrides the profile of its element.
        workers: None for every core, a number of processes, a `concurrent.futures` executor or a Dask client.
        progress: Whether to show a bar; None shows it on a terminal or in a notebook.
        checkpoint: A folder that keeps finished scenarios, from which the same call resumes.

    A scenario that fails gives a warning and an entry in the result's `failures`; the others are kept.
    """
    inputs = read_inputs(read_setup(net, profiles, options), scenarios)
    runner = Runner(workers, progress, Checkpoint(checkpoint, fingerprint(inputs)) if checkpoint else None)
    results = ScenarioResults(inputs, runner.solve_each(inputs))
    if results.failures:
        warnings.warn(
            f"{len(results.failures)} of {len(results)} scenarios failed, such as {list(results.failures)[:5]}. "
            "The result's `failures` says why.",
            GridstoreWarning,
            stacklevel=2,
        )
    return results
