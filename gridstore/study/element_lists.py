"""Many elements in a few words."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

MAX_LISTED_RUNS = 4


def list_elements(table: str, labels: Iterable[int]) -> str:
    """Such as "sgen 0 to 7, 9". A long list is cut short, and counted."""
    ordered = pd.Series(sorted(set(labels)))
    runs = [run for _, run in ordered.groupby((ordered.diff() != 1).cumsum())]
    words = [f"{run.iloc[0]} to {run.iloc[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs]
    others = sum(len(run) for run in runs[MAX_LISTED_RUNS:])
    return f"{table} {', '.join(words[:MAX_LISTED_RUNS])}" + (f" and {others:,} more" if others else "")
