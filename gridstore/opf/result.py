"""The answer to an optimal power flow."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError, suggestion
from gridstore.network.case import Case
from gridstore.opf.binding import binding_limits
from gridstore.opf.frames import RESULT_TABLES, Columns, columns_of, step_costs
from gridstore.opf.set_points import write_set_points
from gridstore.opf.solution import Solution


class NoSuchResult(InputError, KeyError):
    __str__ = InputError.__str__


class Result(Mapping[tuple[str, str], pd.DataFrame]):
    """A checked schedule. `result[table, column]` is a frame of time × element, named as in `net.res_<table>`.

    Attributes:
        cost: The cost over the horizon.
        checks: The largest violation of each kind that the physics check measured.
        direction_gap: The most that any other choice of charging and discharging steps could save.
            It is 0 unless the batteries had to be kept from doing both at once.
    """

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, case: Case, solution: Solution) -> None:
        self._case, self._state = case, solution.state
        self._tables: dict[str, Columns] = {}
        self.cost = solution.cost
        self.checks = pd.Series(solution.checks, name="largest_violation")
        self.direction_gap = solution.direction_gap

    def _columns(self, table: str) -> Columns:
        if table not in self._tables:
            self._tables[table] = columns_of(table, self._case, self._state)
        return self._tables[table]

    def __getitem__(self, key: tuple[str, str]) -> pd.DataFrame:
        if not (isinstance(key, tuple) and len(key) == 2):
            raise NoSuchResult(f"Ask for a table and a column, as in result['bus', 'vm_pu'], not for {key!r}.")
        table, column = key
        if table not in RESULT_TABLES:
            raise NoSuchResult(f"There are no results for {table!r}.{suggestion(table, RESULT_TABLES)}")
        columns = self._columns(table)
        if column not in columns:
            raise NoSuchResult(f"{table} has the results {list(columns)}, not {column!r}.{suggestion(column, columns)}")
        return pd.DataFrame(columns[column] + 0.0, self.times, self._case.grid.tables[table].index)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        present = (table for table in RESULT_TABLES if len(self._case.grid.tables[table]))
        return ((table, column) for table in present for column in self._columns(table))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<Result: cost {self.cost:,.2f} over {len(self.times)} step(s)>"

    @property
    def times(self) -> pd.Index:
        return self._case.times

    @property
    def step_h(self) -> pd.Series:
        return pd.Series(self._case.step_h, self.times, name="step_h", copy=True)

    @property
    def costs(self) -> pd.DataFrame:
        """Time × kind: each priced table, curtailment, shedding, and the batteries' own. It sums to `cost`."""
        return pd.DataFrame(step_costs(self._case, self._state), self.times)

    @property
    def losses_mw(self) -> pd.Series:
        """Losses in all branches and DC lines."""
        tables = ("line", "trafo", "trafo3w", "impedance", "switch", "dcline")
        losses = sum(np.nansum(self._columns(table)["pl_mw"], axis=1) for table in tables)
        return pd.Series(losses, self.times, name="losses_mw")

    @property
    def binding_limits(self) -> pd.DataFrame:
        """Each limit that is reached, as element, index, the limit's column, and in how many steps."""
        return binding_limits(self._case, self._state)

    def apply(self, net: Any, time: Any = None) -> None:
        """Write one step's set points into a net, so that `pp.runpp` reproduces the step.

        `time` is a label of `times`, and may be left out if there is only one.
        """
        if time is None and len(self.times) == 1:
            time = self.times[0]
        try:
            if isinstance(time, str) and isinstance(self.times, pd.DatetimeIndex):
                time = pd.Timestamp(time)
                time = time if time.tz else time.tz_localize(self.times.tz)
            step = int(self.times.get_loc(time))
        except Exception:  # pandas and its time zone libraries each raise their own kinds
            raise InputError(f"{time!r} is not one of the times from {self.times[0]} to {self.times[-1]}.") from None
        write_set_points(net, self._case, step, self._columns)
