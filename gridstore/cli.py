"""The `gridstore` command. It imports the package's parts only when they run, so that --help is instant."""

import json
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridstore.diverted_warnings import diverted_warnings
from gridstore.errors import GridstoreError, GridstoreWarning, InfeasibleError, InputError
from gridstore.version import __version__

if TYPE_CHECKING:
    from distributed import Client

    from gridstore.study.findings import Findings

BAD_INPUT = 2
NO_SOLUTION = 3
SOLVER_FAILED = 4
INTERRUPTED = 130

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
Study = Annotated[str, typer.Argument(help="A study file, or the name of a shipped case.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, for errors too.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(__version__)
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """AC optimal power flow and battery sizing under wind uncertainty.

    Exit codes: 0 done, 2 bad input, 3 no solution, 4 solver failure, 130 interrupted.
    """


def _show_warning(message: str, category: type[Warning]) -> bool:
    """Ours as one line. Those of libraries are not shown, as a planner cannot act on them."""
    if issubclass(category, GridstoreWarning):
        typer.echo(f"Warning: {message}", err=True)
    return True


def _exit_code(error: BaseException) -> int:
    if isinstance(error, InputError | OSError):
        return BAD_INPUT
    if isinstance(error, InfeasibleError):
        return NO_SOLUTION
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    return SOLVER_FAILED


@contextmanager
def _errors_as_messages(as_json: bool = False) -> Iterator[None]:
    """Warnings as single lines, and errors as messages with an exit code."""
    # A console in a legacy code page must not turn a name or a symbol into a crash.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with diverted_warnings(_show_warning):
            yield
    except (GridstoreError, OSError, KeyboardInterrupt) as error:
        code = _exit_code(error)
        message = "Interrupted. With --out, the same command resumes." if code == INTERRUPTED else str(error)
        if as_json:
            typer.echo(json.dumps({"error": type(error).__name__, "message": message, "exit_code": code}))
        typer.echo(f"Error: {message}", err=True)
        raise typer.Exit(code) from None


def _print_findings(findings: "Findings") -> None:
    table = findings.terminal_table
    if table is not None:
        if hasattr(table.index, "strftime"):
            table = table.set_axis(table.index.strftime("%m-%d %H:%M"))
        # One decimal suits a transmission grid's MW, but would hide a feeder's kW.
        magnitudes = table.abs()
        largest_median, first_column_peak = magnitudes.median().max(), magnitudes.iloc[:, 0].max()
        is_large = largest_median >= 1 and first_column_peak >= 10
        decimals = 1 if is_large else 4
        rounded = table.round(decimals) + 0.0  # adding 0 turns -0.0 into 0.0
        typer.echo(rounded.to_string(float_format=lambda value: f"{value:,.{decimals}f}"))
    typer.echo("\n  ".join(findings.answer_lines))


def _dask_client(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install gridstore's `dask` extra.") from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the Dask scheduler {address}: {error}") from None


@app.command()
def run(
    study: Study,
    out: Annotated[Path | None, typer.Option(help="A folder for the report, tables, workbook and summary.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Local processes. [default: one per core]")] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run on.")] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Discard an interrupted run's checkpoint.")] = False,
    as_json: AsJson = False,
) -> None:
    """Run a study and print its answers."""
    with _errors_as_messages(as_json), ExitStack() as stack:
        if workers and scheduler:
            raise InputError("Give --workers or --scheduler, not both.")
        from gridstore.study.lookup import find_study

        # A misspelt name is refused before the slow imports.
        path = find_study(study)
        from gridstore.parallel.progress import progress_as_lines
        from gridstore.study.run import CHECKPOINT, run_with_callback

        if restart and out:
            shutil.rmtree(out / CHECKPOINT, ignore_errors=True)
        pool = stack.enter_context(_dask_client(scheduler)) if scheduler else workers
        progress = False if as_json and not sys.stdout.isatty() else None
        if not as_json and not (sys.stdout.isatty() and sys.stderr.isatty()):
            stack.enter_context(progress_as_lines(partial(typer.echo, err=True)))
        result = run_with_callback(path, out, pool, progress, on_step_done=None if as_json else _print_findings)
        if as_json:
            typer.echo(json.dumps(result.summary, indent=2))
        elif out:
            typer.echo(f"Report: {out / 'report.html'}")


@app.command()
def init(
    path: Annotated[Path, typer.Argument(help="The study file to write, or a folder for it.")] = Path("study.toml"),
    network: Annotated[Path | None, typer.Option(help="A pandapower, MATPOWER, PSS/E, CGMES or UCTE file.")] = None,
    load: Annotated[Path | None, typer.Option(help="A file with a load series.")] = None,
    wind: Annotated[Path | None, typer.Option(help="A file with wind speed or power.")] = None,
    price: Annotated[Path | None, typer.Option(help="A file with energy prices.")] = None,
    timezone: Annotated[str | None, typer.Option(help="The zone of local times, such as Europe/Berlin.")] = None,
    solar: Annotated[Path | None, typer.Option(help="A file with solar power or irradiance.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="SERIES.KEY=VALUE", help="Settle what a file leaves open, as in wind.column=F."),
    ] = None,
) -> None:
    """Write a commented, working study: on your files, or else on the IEEE 14-bus data."""
    with _errors_as_messages():
        from gridstore.study.init import write_study

        target = path if path.suffix == ".toml" else path / "study.toml"
        named = {"load": load, "price": price, "wind": wind, "solar": solar}
        files = {kind: file for kind, file in named.items() if file}
        choices = write_study(target, network, files, timezone, settings or ())
        typer.echo("\n  ".join([f"Wrote {target}. Look over these choices:", *choices]))
        quoted = f'"{target}"' if " " in str(target) else target
        typer.echo(f"Then: gridstore run {quoted} --out results")


@app.command()
def check(study: Study, as_json: AsJson = False) -> None:
    """Validate a study and its data without solving."""
    with _errors_as_messages(as_json):
        from gridstore.study.check import check_study

        lines = check_study(study)
        if as_json:
            typer.echo(json.dumps({"valid": True, "found": lines}))
        else:
            typer.echo("\n  ".join([f"{study} is valid.", *lines]))


@app.command()
def cases(as_json: AsJson = False) -> None:
    """List the shipped cases."""
    from gridstore.study.lookup import case_titles

    titles = case_titles()
    if as_json:
        typer.echo(json.dumps(titles))
    else:
        typer.echo("\n".join(f"{name:<14}{title}" for name, title in titles.items()))
