"""Adds the files outside docs/ to the site, so that the same links work there and in the repository."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> None:
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    for pattern in ("cases/README.md", "cases/*/LICENSE", "cases/*/*.py", "cases/*/*.toml", "examples/*.py"):
        for path in sorted(ROOT.glob(pattern)):
            files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """On the site, the pages of docs/ stand at the top, beside cases/ and examples/."""
    into_docs, out_of_docs = r"\]\((\.\./)?docs/", r"\]\(\.\./(?=cases/|examples/)"
    return re.sub(out_of_docs, "](", re.sub(into_docs, r"](\1", markdown))
