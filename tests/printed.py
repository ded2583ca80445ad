"""The manual's code blocks, and whether an output is the one that a page shows."""

import re
from dataclasses import dataclass

FENCE = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(?<![\w.:-])(-?\d+(?:,\d{3})*(?:\.\d+)?)(?![\w:-]|\.\d)")
SOLVER_TOLERANCE = 1e-4
OMITTED = "..."


@dataclass
class Block:
    """A block with a title is a file. A plain `text` block is the output of the code before it."""

    language: str
    title: str
    code: str
    output: str | None = None


def blocks(markdown):
    found = []
    for language, title, code in FENCE.findall(markdown):
        if language == "text" and not title:
            assert found and found[-1].output is None, f"This output follows no code:\n{code}"
            found[-1].output = code
        else:
            found.append(Block(language, title, code))
    return found


def _same_number(shown, printed):
    """Counts are exact. A rounded figure may differ by one in its last digit, or by the solvers' tolerance."""
    if not {".", ","} & set(shown):
        return float(shown) == float(printed.replace(",", ""))
    expected, found = float(shown.replace(",", "")), float(printed.replace(",", ""))
    last_digit = 10.0 ** -len(shown.partition(".")[2])
    return abs(found - expected) <= max(1.001 * last_digit, SOLVER_TOLERANCE * abs(expected))


def _same_line(shown, printed):
    before, dots, after = shown.partition(f" {OMITTED} ")
    if dots:
        words, kept = printed.split(), len(before.split())
        rests = (" ".join(words[start:]) for start in range(kept + 1, len(words)))
        return _same_line(before, " ".join(words[:kept])) and any(_same_line(after, rest) for rest in rests)
    # Splitting leaves the words at the even places and the numbers at the odd ones.
    expected, found = NUMBER.split(shown), NUMBER.split(printed)
    same_words = [words.split() for words in expected[::2]] == [words.split() for words in found[::2]]
    return same_words and all(map(_same_number, expected[1::2], found[1::2]))


def _same_lines(shown, printed):
    for at, line in enumerate(shown):
        if line.strip() == OMITTED:
            return any(_same_lines(shown[at + 1 :], printed[start:]) for start in range(at, len(printed) + 1))
        if at >= len(printed) or not _same_line(line, printed[at]):
            return False
    return len(shown) == len(printed)


def same_output(shown, printed):
    """Spacing does not count, and three dots stand for any lines, or within a line for some words."""
    shown_lines = [line for line in shown.splitlines() if line.strip()]
    return _same_lines(shown_lines, [line for line in printed.splitlines() if line.strip()])
