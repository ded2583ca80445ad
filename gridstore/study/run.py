"""Running a study, from its file to its output."""

from __future__ import annotations

import platform
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from gridstore.aliases import FilePath, Workers
from gridstore.diverted_warnings import diverted_warnings
from gridstore.errors import GridstoreWarning, InfeasibleError, InputError
from gridstore.parallel.progress import progress_stage
from gridstore.study.amounts import with_currency
from gridstore.study.check import check_inputs, needs_network, needs_scenarios
from gridstore.study.context import Context
from gridstore.study.file import StudyFile, read_study
from gridstore.study.findings import Findings
from gridstore.study.lookup import find_study
from gridstore.study.missing_limits import led_by_alert, run_with_alert, warn_once
from gridstore.study.output import StudyResult, save, strict_json
from gridstore.study.report_sections import render_report
from gridstore.study.steps import STEPS
from gridstore.version import __version__

CHECKPOINT = ".checkpoint"
_LIBRARIES = ("pandapower", "pyomo", "casadi", "highspy", "numpy", "pandas", "statsmodels")
_FORMULATION_NOTES = {
    "ac": "The network follows the full AC equations, whose optimum is local. Taps and switches stay as they are.",
    "dc": "The network follows the DC approximation, which has no losses, voltages or reactive power.",
}


@contextmanager
def _recorded_warnings() -> Iterator[list[str]]:
    """Collect our warnings for the report. Each is still shown wherever it was going, but only once."""
    recorded: list[str] = []

    def is_repeat(message: str, category: type[Warning]) -> bool:
        if message in recorded:
            return True
        if issubclass(category, GridstoreWarning):
            recorded.append(message)
        return False

    with diverted_warnings(is_repeat):
        yield recorded


def _output_folder(out: FilePath) -> Path:
    """Refuse a folder that cannot be made now, and not after the long run."""
    folder = Path(out).expanduser()
    nearest_existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if nearest_existing.is_file():
        raise InputError(f"Cannot write the results to {folder}, as {nearest_existing} is a file.")
    return folder


def _drop_checkpoint(context: Context) -> None:
    if context.checkpoint:
        shutil.rmtree(context.checkpoint, ignore_errors=True)


def _for_the_terminal(found: Findings, currency: str | None) -> Findings:
    table = found.terminal_table
    return found if table is None else replace(found, terminal_table=with_currency(table, currency))


def _run_steps(context: Context, on_step_done: Callable[[Findings], None] | None) -> dict[str, Findings]:
    """Each step's findings, in the order of the study's `run`."""
    findings: dict[str, Findings] = {}
    try:
        check_inputs(context)
        for name in dict.fromkeys(context.source.study.run):
            with progress_stage(name):
                found = run_with_alert(STEPS[name], context)
            doubts = context.source.caveats if STEPS[name].needs_network else []
            findings[name] = replace(found, caveats=[*doubts, *found.caveats])
            if on_step_done:
                on_step_done(_for_the_terminal(findings[name], context.currency))
    except InfeasibleError:
        # The inputs have to change now, so there is nothing to resume.
        _drop_checkpoint(context)
        raise
    warn_once(_in_report_order(findings))
    return findings


def _in_report_order(findings: Mapping[str, Findings]) -> dict[str, Findings]:
    return {name: findings[name] for name in STEPS if name in findings}


def _study_result(source: StudyFile, findings: Mapping[str, Findings], warned: list[str]) -> StudyResult:
    versions = {"gridstore": __version__, "python": platform.python_version()}
    versions |= {library: version(library) for library in _LIBRARIES}
    summary = {
        "title": source.study.title or source.path.stem,
        "answer": led_by_alert(_in_report_order(findings))[0].answer_with_caveats,
        "currency": source.study.currency,
        "steps": {step: {"answer": found.answer_with_caveats, **found.figures} for step, found in findings.items()},
        "assumptions": source.notes,
        "warnings": warned,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "seed": source.study.seed,
        "versions": versions,
        "inputs": source.hashes,
    }
    tables = {
        f"{step}_{name}": table.reset_index(drop=True)
        for step, found in findings.items()
        for name, table in found.tables.items()
    }
    return StudyResult({key: strict_json(value) for key, value in summary.items()}, tables)


def _report(context: Context, result: StudyResult, findings: Mapping[str, Findings]) -> str:
    system = context.system if needs_network(context.source) else None
    scenarios = context.scenarios if needs_scenarios(context.source) else None
    return render_report(result, led_by_alert(_in_report_order(findings)), system, scenarios)


def run_with_callback(
    study: FilePath,
    out: FilePath | None,
    workers: Workers,
    progress: bool | None,
    on_step_done: Callable[[Findings], None] | None,
) -> StudyResult:
    """`run_study`, which also hands each step's findings to `on_step_done` as soon as they are known."""
    source = read_study(find_study(Path(study)))
    folder = None if out is None else _output_folder(out)
    checkpoint = None if folder is None else folder / CHECKPOINT
    context = Context(source, workers, progress, checkpoint)

    with _recorded_warnings() as warned:
        findings = _run_steps(context, on_step_done)
    if source.study.network and needs_network(source):
        source.note("Elements go by their index in the net; for a MATPOWER bus that is its number minus 1.")
        source.note(_FORMULATION_NOTES[source.study.network.formulation])
    result = _study_result(source, findings, warned)

    failure = next((found.failure for found in findings.values() if found.failure), None)
    if folder:
        target = folder / "incomplete" if failure else folder
        save(result, _report(context, result, findings), target)
        _drop_checkpoint(context)
        if failure:
            failure.args = (f"{failure}\nThe other scenarios' results are in {target}.",)
    if failure:
        raise failure
    return result


def run_study(
    study: FilePath, out: FilePath | None = None, *, workers: Workers = None, progress: bool | None = None
) -> StudyResult:
    """Run a study file or a shipped case, as `gridstore run` does.

    Args:
        study: A study file, a folder that holds a `study.toml`, or the name of a shipped case.
        out: A folder for the tables, the workbook, the summary and the report. None writes nothing. With a
            folder, an interrupted run resumes when it is started again.
        workers: A number of local processes, a `concurrent.futures` executor or a Dask client. None uses
            every core.
        progress: Whether to show progress bars. None shows them on a terminal or in a notebook.

    Returns:
        The summary and the tables of all steps.

    Raises:
        InputError: The study or its data has a mistake, `out` cannot be written, or it holds the checkpoint of
            an interrupted run with other inputs.
        InfeasibleError: A step finds no operation within the limits. If the `scenarios` step has scenarios that
            fail, the results are first written to the folder `incomplete` inside `out`.
        SolverError: The solver is missing, does not converge, or gives an answer that fails the physics check.

    Warns:
        GridstoreWarning: Some of the input is left out or looks wrong, or a result is beyond a rating or the usual
            voltage band where no limit is set. The summary lists these warnings too.
    """
    return run_with_callback(study, out, workers, progress, on_step_done=None)
