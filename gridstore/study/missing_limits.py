"""Carrying the warnings of missing limits into a study's answers, in the words of its file."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import pandas as pd

from gridstore.diverted_warnings import diverted_warning_objects
from gridstore.errors import warn_caller
from gridstore.opf.missing_limits import (
    LOADING,
    USUAL,
    MissingLimit,
    MissingLimitWarning,
    as_frame,
    describe,
    in_setting,
    warn_of_missing_limits,
    worst_of_each,
)
from gridstore.report.page import Section
from gridstore.study.context import Context
from gridstore.study.findings import Findings
from gridstore.study.step import Step
from gridstore.study.tidy import without_blank_columns


@contextmanager
def _collected() -> Iterator[list[MissingLimit]]:
    """Take what the calls inside warn of, whatever the user's filters say, in place of showing it."""
    missing: list[MissingLimit] = []
    with diverted_warning_objects(partial(_take, missing)):
        warnings.simplefilter("always", MissingLimitWarning)
        yield missing


def _take(missing: list[MissingLimit], warning: Warning) -> bool:
    if isinstance(warning, MissingLimitWarning):
        missing.extend(warning.missing)
    return isinstance(warning, MissingLimitWarning)


@contextmanager
def in_a_setting(setting: str) -> Iterator[None]:
    """Say of the missing limits that are found inside that they belong to a side run, such as "without foresight"."""
    with _collected() as missing:
        yield
    warn_of_missing_limits(in_setting(missing, setting))


def _alert(missing: Sequence[MissingLimit]) -> str:
    keys = [f"{limit} = {USUAL[limit]:g}" for limit in dict.fromkeys(each.limit for each in missing)]
    return (
        f"Limits are missing, so a real grid may not carry this result: {describe(missing)} "
        f"Set {' and '.join(keys)} in [network], or your own values, and run again."
    )


def _table(missing: Sequence[MissingLimit]) -> pd.DataFrame:
    """A step's runs may differ in their kinds of time and of scenario label, so both are given as text."""
    table = as_frame(missing, "scenario", "setting")
    table["time"] = [str(each.time) for each in missing]
    table["scenario"] = ["" if each.scenario is None else str(each.scenario) for each in missing]
    return table


def _with_alert(found: Findings, missing: Sequence[MissingLimit]) -> Findings:
    return replace(found, answer=found.answer_if_limits_missing or found.answer, alert=_alert(missing))


def run_with_alert(step: Step, context: Context) -> Findings:
    """Run a step, and add to its findings the limits that were missing in any of its solves."""
    with _collected() as heard:
        found = step.run(context)
    if not heard:
        return found
    missing = worst_of_each(heard)
    table = _table(missing)
    return replace(
        _with_alert(found, missing),
        missing_limits=missing,
        figures={**found.figures, "missing_limits": table.to_dict("records")},
        tables={**found.tables, "missing_limits": table},
    )


def _of_all_steps(findings: Mapping[str, Findings]) -> list[MissingLimit]:
    """`findings` are in the report's order. Those of the first step need no word on where they come from."""
    leading, *others = findings
    missing = list(findings[leading].missing_limits)
    for name in others:
        missing += in_setting(findings[name].missing_limits, f"in the step {name}")
    return worst_of_each(missing)


def led_by_alert(findings: Mapping[str, Findings]) -> list[Findings]:
    """The first of the findings heads the report and the summary, so it tells of the other steps' too."""
    leading, *others = findings.values()
    if missing := _of_all_steps(findings):
        leading = replace(_with_alert(leading, missing), missing_limits=missing)
    return [leading, *others]


def warn_once(findings: Mapping[str, Findings]) -> None:
    if missing := _of_all_steps(findings):
        warn_caller(MissingLimitWarning(_alert(missing)))


def missing_limits_section(missing: Sequence[MissingLimit]) -> Section | None:
    if not missing:
        return None
    table = _table(missing)
    table["worst"] = [f"{each.worst:,.1f} %" if each.limit == LOADING else f"{each.worst:.3f} pu" for each in missing]
    table["time"] = [each.time_text for each in missing]
    table = table.rename(columns={"limit": "missing limit", "setting": "run"})
    paragraph = (
        "Nothing keeps these elements within their rating, or between 0.9 and 1.1 pu, and each goes beyond that in so "
        "many steps. The costs and sizes in this report take no account of it."
    )
    return Section("Missing limits", [paragraph], table=without_blank_columns(table))
