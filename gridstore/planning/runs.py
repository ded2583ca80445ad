"""Each scenario by itself."""

from __future__ import annotations

import warnings
from typing import Unpack

from gridstore.aliases import FilePath, Workers
from gridstore.errors import GridstoreWarning
from gridstore.net_type import pandapowerNet
from gridstore.network.profiles import Profiles
from gridstore.opf.missing_limits import warn_of_missing_limits
from gridstore.parallel.runner import Runner
from gridstore.planning.fingerprint import open_checkpoint
from gridstore.planning.inputs import Options, read_inputs, read_setup
from gridstore.planning.outcomes import solve_all
from gridstore.planning.results import ScenarioResults
from gridstore.scenarios.sets import ScenarioSet


def run_scenarios(
    net: pandapowerNet,
    profiles: Profiles | None,
    scenarios: ScenarioSet,
    *,
    workers: Workers = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    **options: Unpack[Options],
) -> ScenarioResults:
    """Solve each scenario by itself, as if it were known in advance.

    Args:
        net: A pandapower net. It is not changed.
        profiles: What all scenarios share, as frames of time × element index by (table, column), or None.
        scenarios: Each series has the key (table, column, index), and overrides the profile of that element.
        workers: None for every core, a number of processes, a `concurrent.futures` executor or a Dask client.
        progress: Whether to show a bar. None shows it on a terminal or in a notebook.
        checkpoint: A folder that keeps each finished scenario, from which the same call resumes.
        **options: The keywords of `run_opf`, such as `formulation` and `solver`.

    Returns:
        Each scenario's result, and the figures over all of them.

    Raises:
        InputError: The net, a profile or a scenario is wrong, or the checkpoint is from other inputs.
        SolverError: Worker processes keep dying.

    Warns:
        GridstoreWarning: Some scenarios failed. The result's `failures` has their errors, and the others are kept.
            Or a result is beyond a rating or outside 0.9 to 1.1 pu where the net sets no limit.
    """
    inputs = read_inputs(read_setup(net, profiles, options), scenarios)
    runner = Runner(workers, progress, open_checkpoint(checkpoint, inputs))
    outcomes = solve_all(inputs, runner)
    warn_of_missing_limits(outcomes.missing_limits)
    results = ScenarioResults(outcomes)
    if results.failures:
        warnings.warn(
            f"{len(results.failures)} of {len(results)} scenarios failed, such as {list(results.failures)[:5]}. "
            "The result's `failures` says why.",
            GridstoreWarning,
            stacklevel=2,
        )
    return results
