"""Joint scenarios of any series, with their probabilities."""

from __future__ import annotations

import os
from collections.abc import Iterable, KeysView, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridstore import limits
from gridstore.errors import InputError, suggestion
from gridstore.scenarios import archive, checks, days, reduction
from gridstore.scenarios.checks import Key


class NoSuchSeries(InputError, KeyError):
    __str__ = InputError.__str__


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
            limits.require_within(f"The series {key!r}", frame.shape[1], limits.SCENARIOS, "scenarios", "Draw fewer.")
            checks.check_times(frame.index, key)
        size = sum(frame.size for frame in frames.values())
        limits.require_within("The scenario set", size, limits.VALUES, "values", "Draw fewer scenarios.")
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

    @classmethod
    def from_days(cls, data: Mapping[Any, pd.Series | pd.DataFrame], weights: Any = None) -> ScenarioSet:
        """Each day of a record as a scenario, labelled by its ISO date and indexed by hours from midnight.

        Incomplete days and those on which the clocks change are left out, with a warning.

        Args:
            data: A long Series under a key, or a long frame of time × element under `(table, column)`.
            weights: A Series or mapping by date, on any scale. None makes the days equally likely.
        """
        series = days.split_days(data)
        dates = next(iter(series.values())).columns
        return cls(series, None if weights is None else days.day_probabilities(weights, dates))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> ScenarioSet:
        """Read a file that `save` wrote."""
        scenarios, distance = archive.read(path, cls)
        scenarios._distance = distance
        return scenarios

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the set to one file, usually named *.npz. A failed write leaves an older file as it was."""
        archive.write(path, self)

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
            raise NoSuchSeries(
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

    def reduce(self, n: int, weights: Mapping[Key, float] | None = None) -> ScenarioSet:
        """Keep `n` scenarios by fast forward selection; each other one gives its probability to the nearest.

        Identical scenarios count as one, so fewer than `n` may come back.

        Args:
            n: How many to keep.
            weights: By key, the factor on a series in the Euclidean distance; 0 ignores the series. A series
                not named is divided by its spread across scenarios, unless it is the only one.
        """
        if not checks.is_whole(n) or n < 1:
            raise InputError(f"The number of scenarios to keep must be a whole number, 1 or more, not {n!r}.")
        factors = reduction.series_factors(self._arrays, self._probabilities, weights)
        points = np.hstack([self._arrays[key].T for key in factors])
        columns = np.repeat(list(factors.values()), len(self._times))
        kept, probabilities, distance = reduction.fast_forward(points, columns, self._probabilities, int(n))
        few = self._subset(kept, probabilities)
        few._distance = distance
        return few

    def _subset(self, at: np.ndarray, probabilities: np.ndarray | None) -> ScenarioSet:
        frames = {key: pd.DataFrame(a[:, at], self._times, self._labels[at]) for key, a in self._arrays.items()}
        return ScenarioSet(frames, probabilities)
