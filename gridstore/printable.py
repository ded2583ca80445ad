"""A user's text as it may be shown to people."""

from __future__ import annotations

import re

# Control characters, line separators, marks that reorder the text, and codes that are no characters.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff\ufffe\uffff]")


def printable(text: str) -> str:
    """On one line: a break or a tab becomes a space, and any other unprintable character the replacement sign."""
    return UNPRINTABLE.sub(lambda found: " " if found[0].isspace() else "\ufffd", text)
