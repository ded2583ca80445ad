"""The code and the commands in the README and the manual run, and print what the pages show."""

import re
import shlex
from pathlib import Path

import pytest
from printed import blocks, same_output
from typer.testing import CliRunner

from gridstore.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
COMMAND = re.compile(r"\bgridstore ((?:run|init|check|cases)\b[^&#\n]*)")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/").removesuffix(".md")


def pages_with(wanted):
    chosen = [page for page in PAGES if any(wanted(block) for block in blocks(page.read_text("utf-8")))]
    return pytest.mark.parametrize("page", chosen, ids=name_of)


def code_of(page, *languages):
    """The page's blocks in those languages, in order. The files that it shows are written on the way."""
    for block in blocks(page.read_text("utf-8")):
        if block.title:
            Path(block.title).write_text(block.code, "utf-8")
        elif block.language in languages:
            yield block


def require_shown(block, printed):
    assert same_output(block.output or "", printed), f"This code:\n{block.code}\nprinted:\n{printed}"


@pages_with(lambda block: block.language == "python")
def test_page_code_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in code_of(page, "python"):
        exec(compile(block.code, str(page), "exec"), names)
        require_shown(block, capsys.readouterr().out)
    assert "gs" in names


@pytest.mark.conformance
@pages_with(lambda block: block.output and block.language == "sh" and COMMAND.search(block.code))
def test_page_commands_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in code_of(page, "sh", "python"):
        if block.language == "python":
            if not block.output:  # such code may write the files that the commands read
                exec(compile(block.code, str(page), "exec"), {"__name__": "__main__"})
        elif block.output:
            runs = [CliRunner().invoke(app, shlex.split(arguments)) for arguments in COMMAND.findall(block.code)]
            require_shown(block, "".join(run.output for run in runs))


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("2025-01-01  cost 1,234,600 for 24 steps\nloss\n0.51 MW", True),
        ("2025-01-01 cost 1,234,567 for 24 steps\n0.52 MW", True),
        ("2025-01-01 cost 1,235,567 for 24 steps\n0.51 MW", False),
        ("2025-01-01 cost 1,234,567 for 25 steps\n0.51 MW", False),
        ("2025-01-02 cost 1,234,567 for 24 steps\n0.51 MW", False),
        ("2025-01-01 cost 1,234,567 for 24 steps\n-0.51 MW", False),
        ("2025-01-01 cost 1,234,567 for 24 steps\n0.51 MWh", False),
        ("2025-01-01 cost 1,234,567 for 24 steps\n0.51 MW\nmore", False),
        ("", False),
    ],
)
def test_the_comparison_allows_rounding_and_nothing_else(printed, same):
    assert same_output("2025-01-01 cost 1,234,567 for 24 steps\n...\n0.51 MW\n", printed) == same


def test_dots_within_a_line_leave_out_only_their_own_words():
    shown = "Build ... at bus 2, and save 1,000"
    assert same_output(shown, "Build 4 MW at bus 2, and save 1,000")
    assert not same_output(shown, "Build 4 MW at bus 2, and save 1,100")
    assert not same_output(shown, "Sell 4 MW at bus 2, and save 1,000")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
