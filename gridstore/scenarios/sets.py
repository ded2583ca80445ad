"""Joint scenarios of any series, with their probabilities."""

from __future__ import annotations

from collections.abc import Iterable, KeysView, Mapping
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridstore import limits
from gridstore.aliases import FilePath
from gridstore.errors import InputError, suggestion
from gridstore.scenarios import archive, checks, days, reduction
from gridstore.scenarios.checks import AnyKey, Key
from gridstore.timeseries import axis


class NoSuchSeries(InputError, KeyError):
    """A `KeyError` that prints its message without quotes."""

    __str__ = InputError.__str__


class ScenarioSet:
    """Joint scenarios of one or more series on the same times, each scenario with a probability.

    A set never changes: its methods return new sets. `scenarios[key]` gives a copy of one series as a frame of
    time × scenario, `key in scenarios` tells whether the set has that series, and `len(scenarios)` counts the
    scenarios.

    Args:
        series: A frame of time × scenario for each key, in the unit of what it stands for. A key is
            `(table, column, element index)` for the OPF, or a plain name. All frames have the same times and the same
            scenario labels, which are whole numbers or text. The first frame sets the order of the scenarios.
        probabilities: A sequence in the order of the scenarios, or a Series or mapping by label. They must be 0 or
            more and sum to 1 within 1e-6. None makes the scenarios equally likely.

    Raises:
        InputError: A key or a label has another form, the frames differ in their times or labels, the times do not
            increase, a value is not a finite number, or the probabilities are not as described. Also if the set has
            more than 1,000,000 scenarios or 200,000,000 values.
    """

    # Its length counts scenarios while its brackets take keys, so a loop over it would be ambiguous.
    __iter__ = None

    def __init__(
        self,
        # With the type variable alone, mypy rejects calls through `cls`.
        series: Mapping[Key, pd.DataFrame] | Mapping[AnyKey, pd.DataFrame],
        probabilities: ArrayLike | pd.Series | Mapping[int, float] | Mapping[str, float] | None = None,
    ) -> None:
        frames = _checked_frames(series)
        first_key = next(iter(frames))
        self._times = frames[first_key].index.copy(deep=True)
        self._labels = checks.plain_labels(frames[first_key].columns, first_key)
        self._arrays: dict[Key, np.ndarray] = {}
        for key, frame in frames.items():
            axis.require_zone_in_both_or_neither(frame.index, repr(key), self._times, repr(first_key))
            axis.require_same_rows(frame.index, repr(key), self._times, repr(first_key))
            order = checks.label_positions(
                frame.columns, f"the series {key!r}", self._labels, f"the series {first_key!r}"
            )
            self._arrays[key] = checks.finite_values(frame, key)[:, order]
        self._probabilities = checks.probabilities_of(probabilities, self._labels)
        self._distance = 0.0
        self._is_reduced = False

    @classmethod
    def _derived(
        cls, series: Mapping[Key, pd.DataFrame], probabilities: np.ndarray | None, distance: float, is_reduced: bool
    ) -> ScenarioSet:
        """The constructor for a set that comes from another one or from a file, and keeps what is known of it."""
        scenarios = cls(series, probabilities)
        scenarios._distance = distance
        scenarios._is_reduced = is_reduced
        return scenarios

    @classmethod
    def from_days(
        cls,
        data: Mapping[AnyKey, pd.Series | pd.DataFrame],
        weights: pd.Series | Mapping[str, float] | Mapping[date, float] | None = None,
    ) -> ScenarioSet:
        """Make each day of a long record a scenario.

        Args:
            data: A long Series under a key, or a long frame of time × element under `(table, column)`. All need
                dates and the same step, which must divide a day into two or more parts. NaN marks a gap.
            weights: A Series or mapping by date, on any scale. Every whole day needs a weight, and other dates are
                ignored. None makes the days equally likely.

        Returns:
            A set whose labels are ISO dates and whose times are hours from midnight, in the first series' time zone.

        Raises:
            InputError: A series has no dates or holds text or an infinite value, the steps differ or do not divide a
                day, only some series have a time zone, or no day is whole. Also if a weight is missing or negative,
                or if all weights are 0.

        Warns:
            GridstoreWarning: Days are left out, because they are incomplete or the clocks change on them.
        """
        series = days.split_days(data)
        dates = next(iter(series.values())).columns
        return cls(series, None if weights is None else days.day_probabilities(weights, dates))

    @classmethod
    def load(cls, path: FilePath) -> ScenarioSet:
        """Read a file that `save` wrote.

        Args:
            path: The file.

        Returns:
            The set as it was saved, with its distance.

        Raises:
            InputError: The file cannot be read, is damaged, was not written by `save`, has a newer format, or would
                unpack to more than 4 GB.
        """
        return archive.read(path, cls._derived)

    def save(self, path: FilePath) -> None:
        """Write the set to one file. A failed write leaves an older file as it was.

        Args:
            path: The file, usually named `*.npz`. No suffix is added.

        Raises:
            InputError: The file cannot be written, it would be larger than 4 GB, or the time zone has neither a name
                nor a fixed offset.
        """
        archive.write(path, self._arrays, self.times, self.probabilities, self.distance, self._is_reduced)

    @property
    def times(self) -> pd.Index:
        """The index that all series share: times, or plain numbers that count hours."""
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
        """List the series.

        Returns:
            Their keys, in the order in which they were given.
        """
        return self._arrays.keys()

    def array(self, key: Key) -> np.ndarray:
        """Get one series without copying it.

        Args:
            key: The key of the series.

        Returns:
            A read-only array of time × scenario.

        Raises:
            InputError: The set has no such series. The error is a `KeyError` too.
        """
        if key not in self._arrays:
            hint = suggestion(key, self._arrays) or f" Its keys include {list(self._arrays)[:5]}."
            raise NoSuchSeries(f"The scenario set has no series {key!r}.{hint}")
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
        """Take some of the scenarios.

        Args:
            labels: The labels of the scenarios to take, in the order wanted.

        Returns:
            A set of those scenarios, with their probabilities scaled to sum to 1.

        Raises:
            InputError: No label is given, one is unknown or repeated, or several are given and all have probability 0.
        """
        wanted = list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]
        if not wanted:
            raise InputError("select needs at least one scenario label.")
        positions = self._labels.get_indexer(pd.Index(wanted))
        if (positions < 0).any():
            unknown = wanted[np.argmin(positions)]
            raise InputError(f"There is no scenario {unknown!r}. The labels include {self._labels[:5].tolist()}.")
        total = self._probabilities[positions].sum()
        # A scenario taken alone is certain, whatever its probability was.
        if total == 0 and len(positions) > 1:
            raise InputError("The selected scenarios all have probability 0, which cannot be scaled to sum to 1.")
        probabilities = self._probabilities[positions] / total if total else None
        return ScenarioSet._derived(self._frames_of(positions), probabilities, 0.0, self._is_reduced)

    def mean(self) -> ScenarioSet:
        """Take the expected value of every series at every time.

        Returns:
            A set of one scenario, labelled `"mean"`.
        """
        frames = {}
        for key, values in self._arrays.items():
            # Rounding must not move a mean past its scenarios, which may all stand at a limit.
            mean = np.clip(values @ self._probabilities, values.min(axis=1), values.max(axis=1))
            frames[key] = pd.DataFrame({"mean": mean}, self._times)
        return ScenarioSet._derived(frames, None, 0.0, self._is_reduced)

    def reduce(self, n: int, weights: Mapping[AnyKey, float] | None = None) -> ScenarioSet:
        """Keep `n` scenarios by fast forward selection. Each other one gives its probability to the nearest of them.

        Args:
            n: How many scenarios to keep. Identical scenarios count as one, so fewer may come back.
            weights: By key, the factor on a series in the Euclidean distance; 0 ignores the series. A series
                not named is divided by its spread across scenarios, unless it is the only one.

        Returns:
            The kept scenarios under their old labels, in the order of selection. The new set's `distance` says how
            far it is from this one.

        Raises:
            InputError: `n` is not a whole number from 1 up, a weight names no series or is negative or not finite,
                or all weights are 0.
        """
        if not checks.is_whole(n) or n < 1:
            raise InputError(f"The number of scenarios to keep must be a whole number, 1 or more, not {n!r}.")
        factors = reduction.series_factors(self._arrays, self._probabilities, weights)
        # Each scenario is a point, with a coordinate for each series and time.
        points = np.hstack([self._arrays[key].T for key in factors])
        coordinate_factors = np.repeat(list(factors.values()), len(self._times))
        reduced = reduction.fast_forward(points, coordinate_factors, self._probabilities, int(n))
        # Nothing is lost if every scenario is kept, or has a twin that is.
        is_reduced = self._is_reduced or reduced.distance > 0
        return ScenarioSet._derived(self._frames_of(reduced.kept), reduced.probabilities, reduced.distance, is_reduced)

    def _frames_of(self, positions: np.ndarray) -> dict[Key, pd.DataFrame]:
        """Every series, for the scenarios at these positions."""
        labels = self._labels[positions]
        return {key: pd.DataFrame(values[:, positions], self._times, labels) for key, values in self._arrays.items()}


def is_reduced(scenarios: ScenarioSet) -> bool:
    """Whether `reduce` dropped scenarios on the way to this set. As a member, it would be public for good."""
    return scenarios._is_reduced  # noqa: SLF001


def _checked_frames(series: object) -> dict[Key, pd.DataFrame]:
    """The frames under plain keys, each checked on its own."""
    if not isinstance(series, Mapping) or not series:
        raise InputError("A scenario set needs a mapping with at least one series, such as {'wind': frame}.")
    frames = {checks.plain_key(key): frame for key, frame in series.items()}
    advice = "Rows are times and columns are scenarios; convert the index with pd.to_datetime, or use 0, 1, 2, …"
    for key, frame in frames.items():
        name = f"The series {key!r}"
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{name} must be a frame of time × scenario, not {type(frame).__name__}.")
        if frame.empty:
            raise InputError(f"{name} has no {'scenarios' if len(frame) else 'time steps'}.")
        limits.require_within(name, frame.shape[1], limits.SCENARIOS, "scenarios", "Draw fewer.")
        axis.require_time_axis(frame.index, name, advice)
    size = sum(frame.size for frame in frames.values())
    limits.require_within("The scenario set", size, limits.VALUES, "values", "Draw fewer scenarios.")
    return frames
