"""Checking a study, and running it from its file to its output."""

from __future__ import annotations

import os
import platform
import shutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gridstore.errors import GridstoreWarning, InfeasibleError, InputError
from gridstore.planning.inputs import read_inputs, read_setup
from gridstore.report.page import Section, render
from gridstore.sizing.candidates import read_candidates
from gridstore.study.cases import find_study
from gridstore.study.file import read_study
from gridstore.study.findings import Findings, operation_sections, physics_section, wind_section
from gridstore.study.output import StudyResult, plain, save
from gridstore.study.steps import ON_SCENARIOS, STEPS, Context
from gridstore.version import __version__

CHECKPOINT = ".checkpoint"
_LIBRARIES = ("pandapower", "pyomo", "casadi", "highspy", "numpy", "pandas", "statsmodels")
_PHYSICS = {
    "ac": "The network follows the full AC equations, whose optimum is local. Taps and switches stay as they are.",
    "dc": "The network follows the DC approximation, which has no losses, voltages or reactive power.",
}


@contextmanager
def _noting_warnings(notes: list[str]) -> Iterator[None]:
    """Our warnings go into the report too, as well as wherever they were going."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
            if issubclass(category, GridstoreWarning):
                if str(message) in notes:
                    return
                notes.append(str(message))
            show(message, category, *rest, **more)

        warnings.showwarning = note
        yield


def _validate(context: Context) -> list[str]:
    """Read all that the steps will need, and describe it."""
    study, lines = context.source.study, []
    if set(study.run) - {"merchant"}:
        system = context.system
        counts = (
            f"{len(system.net[table])} {table}" for table in ("bus", "line", "trafo", "load", "gen", "sgen", "storage")
        )
        lines.append(f"network: {', '.join(counts)}")
        if (sized := {"sizing", "sweep"} & set(study.run)) and system.net.storage.empty:
            raise InputError(f"Running {min(sized)!r} needs a [[battery]], at the largest size to consider.")
        if "sweep" in study.run and system.net.sgen.empty:
            raise InputError("Running 'sweep' needs a [[wind]] farm.")
        for step in sorted({"opf", "rolling"} & set(study.run)):
            profiles = context.day if step == "opf" else context.long_run
            times = read_inputs(read_setup(system.net, profiles, system.options), None).first.times  # type: ignore[arg-type]
            lines.append(f"{step}: {len(times):,} steps from {times[0]}")
    if set(study.run) & set(ON_SCENARIOS):
        futures = context.futures
        inputs = read_inputs(read_setup(system.net, futures.profiles, system.options), futures.kept)  # type: ignore[arg-type]
        lines.append(f"scenarios: {len(futures.kept)} of {len(futures.many):,}, with {len(futures.kept.times)} steps")
        if study.sizing and "sizing" in study.run:
            rules = study.sizing.model_dump(include={"budget_per_year", "min_duration_h", "max_duration_h"})
            read_candidates(
                inputs, system.batteries or None, study.sizing.cost_per_mw_year, study.sizing.cost_per_mwh_year, **rules
            )
    if "merchant" in study.run:
        lines.append(f"merchant: {len(context.trading.market):,} steps from {context.trading.market.index[0]}")
    return lines


def check_study(study: str | os.PathLike[str]) -> list[str]:
    """Validate a study and its data without solving; return what was read and assumed."""
    context = Context(read_study(find_study(Path(study))))
    return [*_validate(context), *context.source.notes]


def _report(context: Context, summary: dict[str, Any], found: dict[str, Findings]) -> str:
    ranked = [found[step] for step in STEPS if step in found]
    sections = [each.section for each in ranked]
    for place, each in enumerate(ranked[1:], 1):
        if (section := each.section) and each.answer not in section.paragraphs:  # only the first answer heads the page
            sections[place] = replace(section, paragraphs=[each.answer, *section.paragraphs])
    # A dated optimum says more than one scenario of many, unless the batteries were resized.
    shown = [found[step].shown for step in ("sizing", "rolling", "opf", "two_stage", "scenarios") if step in found]
    operation = next((operation_sections(*each) for each in shown if each), [])
    if set(found) - {"merchant"}:
        wind = wind_section(context.system, context.futures if set(found) & set(ON_SCENARIOS) else None)
        sections[1:1] = [*operation[:1], wind]
    sections += operation[1:]
    if checks := [check for each in ranked for check in each.checks]:
        sections.append(physics_section(checks))
    files = ", ".join(summary["inputs"])
    origin = f"Made by gridstore {__version__} on {summary['created'][:10]} from {files}."
    others = [each.answer for each in ranked[1:] if each.section is None]
    sections.append(Section("Other results", others) if others else None)
    sections.append(Section("Assumptions", [origin], bullets=[*summary["assumptions"], *summary["warnings"]]))
    return render(summary["title"], summary["answer"], ranked[0].headline, [each for each in sections if each])


def run_study(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: Any = None,
    progress: bool | None = None,
) -> StudyResult:
    """Run a study file or a shipped case. With `out`, write its tables, workbook, summary and report there.

    An interrupted run with `out` resumes when it is started again. `workers` and `progress` are as for
    `run_scenarios`.
    """
    return run_and_tell(study, out, workers, progress, lambda *_: None)


def run_and_tell(
    study: str | os.PathLike[str], out: Any, workers: Any, progress: bool | None, tell: Callable[[str, Findings], None]
) -> StudyResult:
    source, warned = read_study(find_study(Path(study))), list[str]()
    folder = None if out is None else Path(out).expanduser()
    if folder and (blocking := next(path for path in (folder, *folder.absolute().parents) if path.exists())).is_file():
        raise InputError(f"Cannot write the results to {folder}, as {blocking} is a file.")
    context = Context(source, workers, progress, folder and folder / CHECKPOINT)
    found: dict[str, Findings] = {}
    try:
        with _noting_warnings(warned):
            _validate(context)
            for step in dict.fromkeys(source.study.run):
                found[step] = STEPS[step](context)
                tell(step, found[step])
    except InfeasibleError:
        # The inputs have to change now, so there is nothing to resume.
        _drop_checkpoint(context)
        raise
    if source.study.network and set(found) - {"merchant"}:
        source.note("Elements go by their index in the net; for a MATPOWER bus that is its number minus 1.")
        source.note(_PHYSICS[source.study.network.formulation])
    summary = {
        "title": source.study.title or source.path.stem,
        "answer": next(found[step].answer for step in STEPS if step in found),
        "steps": {step: {"answer": each.answer, **each.figures} for step, each in found.items()},
        "assumptions": source.notes,
        "warnings": warned,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "seed": source.study.seed,
        "versions": {"gridstore": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        "inputs": source.hashes,
    }
    tables = {
        f"{step}_{name}": table.reset_index(drop=True)
        for step, each in found.items()
        for name, table in each.tables.items()
    }
    result = StudyResult(plain(summary), tables)
    failure = next((each.failure for each in found.values() if each.failure), None)
    if folder:
        target = folder / "incomplete" if failure else folder
        save(result, _report(context, result.summary, found), target)
        _drop_checkpoint(context)
        if failure:
            failure.args = (f"{failure}\nThe other scenarios' results are in {target}.",)
    if failure:
        raise failure
    return result


def _drop_checkpoint(context: Context) -> None:
    if context.checkpoint:
        shutil.rmtree(context.checkpoint, ignore_errors=True)
