"""Joint scenarios of any series, with their probabilities."""

from __future__ import annotations

from collections.abc import Iterable, KeysView, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError, suggestion
from gridstore.scenarios import checks
from gridstore.scenarios.checks import Key


class ScenarioSet:
    """Possible futures of one or more series on the same times. It never changes; methods return new sets.

    Args:
        series: A frame of time × scenario label for each key. A key is `(table, column, element index)`
            for the OPF, or a plain name. Labels are whole numbers or text, in the order of the first frame.
        probabilities: A sequence, or a Series or mapping by label, that sums to 1. None makes them equal.
    """

    # Its length counts scenarios while its brackets take keys, so a loop over it would be ambiguous.
    __iter__ = None

    def __init__(self, series: Mapping[Any, pd.DataFrame], probabilities: Any = None) -> None:
        if not isinstance(series, Mapping) or not series:
            raise InputError("A scenario set needs a mapping with at least one series, such as {'wind': frame}.")
        frames = {checks.plain_key(key): frame for key, frame in series.items()}
        for key, frame in frames.items():
            if not isinstance(frame, pd.DataFrame):
                raise InputError(f"The series {key!r} must be a frame of time × scenario, not {type(frame).__name__}.")
            if frame.empty:
                raise InputError(f"The series {key!r} has no {'scenarios' if len(frame) else 'time steps'}.")
            checks.check_times(frame.index, key)
        first = next(iter(frames))
        self._times = frames[first].index.copy(deep=True)
        self._labels = checks.plain_labels(frames[first].columns, first)
        self._arrays: dict[Key, np.ndarray] = {}
        for key, frame in frames.items():
            checks.require_same_times(frame.index, key, self._times, first)
            order = checks.positions(frame.columns, f"the series {key!r}", self._labels, f"the series {first!r}")
            self._arrays[key] = checks.finite_values(frame, key)[:, order]
        self._probabilities = checks.probabilities_of(probabilities, self._labels)
        self._distance = 0.0

    @property
    def times(self) -> pd.Index:
        """The index that all series share."""
        return self._times.copy()

    @property
    def probabilities(self) -> pd.Series:
        """Each scenario's probability, by label."""
        return pd.Series(self._probabilities, self._labels.copy(), name="probability", copy=True)

    @property
    def distance(self) -> float:
        """The Kantorovich distance to the set that `reduce` made this one from; 0 for any other set."""
        return self._distance

    def keys(self) -> KeysView[Key]:
        """The keys of the series."""
        return self._arrays.keys()

    def array(self, key: Key) -> np.ndarray:
        """A series as a read-only array of time × scenario, without a copy."""
        if key not in self._arrays:
            raise InputError(
                f"The scenario set has no series {key!r}."
                + (suggestion(key, self._arrays) or f" Its keys include {list(self._arrays)[:5]}.")
            )
        view = self._arrays[key].view()
        view.flags.writeable = False
        return view

    def __getitem__(self, key: Key) -> pd.DataFrame:
        return pd.DataFrame(self.array(key), self.times, self._labels.copy(), copy=True)

    def __contains__(self, key: object) -> bool:
        return key in self._arrays

    def __len__(self) -> int:
        return len(self._labels)

    def __repr__(self) -> str:
        keys = ", ".join(map(repr, list(self._arrays)[:4])) + (", …" if len(self._arrays) > 4 else "")
        return f"<ScenarioSet: {len(self)} scenario(s) × {len(self._times)} step(s) of {keys}>"

    def select(self, labels: Iterable[int | str]) -> ScenarioSet:
        """These scenarios in this order, with their probabilities scaled to sum to 1."""
        wanted = list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]
        if not wanted:
            raise InputError("select needs at least one scenario label.")
        at = self._labels.get_indexer(pd.Index(wanted))
        if (at < 0).any():
            raise InputError(
                f"There is no scenario {wanted[np.argmin(at)]!r}. The labels include {self._labels[:5].tolist()}."
            )
        total = self._probabilities[at].sum()
        # A scenario taken alone is certain, whatever its probability was.
        if total == 0 and len(at) > 1:
            raise InputError("The selected scenarios all have probability 0, which cannot be scaled to sum to 1.")
        return self._subset(at, self._probabilities[at] / total if total else None)

    def mean(self) -> ScenarioSet:
        """The expected value of every series, as one scenario labelled "mean"."""
        # Rounding must not move a mean past its scenarios, which may all stand at a limit.
        means = {key: np.clip(a @ self._probabilities, a.min(axis=1), a.max(axis=1)) for key, a in self._arrays.items()}
        return ScenarioSet({key: pd.DataFrame({"mean": mean}, self._times) for key, mean in means.items()})

    def _subset(self, at: np.ndarray, probabilities: np.ndarray | None) -> ScenarioSet:
        frames = {key: pd.DataFrame(a[:, at], self._times, self._labels[at]) for key, a in self._arrays.items()}
        return ScenarioSet(frames, probabilities)
