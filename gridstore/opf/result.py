"""The answer to an optimal power flow."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.errors import InputError, suggestion
from gridstore.net_type import pandapowerNet
from gridstore.network.case import Case
from gridstore.opf.binding import binding_limits
from gridstore.opf.frames import RESULT_TABLES, Columns, columns_of
from gridstore.opf.missing_limits import MissingLimit, as_frame, find_missing_limits, summary_clause
from gridstore.opf.set_points import write_set_points
from gridstore.opf.solution import Solution
from gridstore.opf.state import State
from gridstore.opf.step_costs import step_costs


class NoSuchResult(InputError, KeyError):
    """A key that a result lacks. It is a `KeyError` too, so that `in` and `get` work."""

    # KeyError would put the message in quotes.
    __str__ = InputError.__str__


class Result(Mapping[tuple[str, str], pd.DataFrame]):
    """The cheapest operation that was found, after it has passed the physics check.

    It is a read-only mapping: `result[table, column]` is a frame of time × element, and `list(result)` names all
    the keys. `run_opf` and the other solving functions make it; there is no need to construct one.

    Attributes:
        cost: The operating cost over the horizon, in the currency of the net's cost tables.
        checks: The largest violation of each kind that the physics check measured. Each label ends in its unit,
            as in `balance_mva` and `voltage_pu`.
        direction_gap: The most that any other choice of charging and discharging steps could save, in the unit of
            `cost`. It is 0 unless the batteries had to be kept from doing both at once.
        gap: On a [long horizon](../long-horizons.md), an estimate (no proof) of how much less another operation
            could cost. It is 0 when one model holds all steps.
    """

    # A mapping compares its values, but frames have no single truth value.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(self, case: Case, solution: Solution) -> None:
        self._case = case
        self._state = solution.state
        self._tables: dict[str, Columns] = {}
        self.cost: float = solution.cost
        self.checks: pd.Series = pd.Series(solution.checks, name="largest_violation")
        self.direction_gap: float = solution.direction_gap
        self.gap: float = solution.gap

    def _columns(self, table: str) -> Columns:
        if table not in self._tables:
            self._tables[table] = columns_of(table, self._case, self._state)
        return self._tables[table]

    def __getitem__(self, key: tuple[str, str]) -> pd.DataFrame:
        """One column of results, as in `result["bus", "vm_pu"]`.

        Args:
            key: The table and the column, named as in pandapower's `net.res_<table>`. Beyond those there are
                `lam_p` and `lam_q` for `bus`, `e_mwh` and `soc_percent` for `storage`, `curtailed_mw` for `sgen`,
                and `shed_mw` for `load`.

        Returns:
            A new frame with a row for each time and a column for each element's index, in pandapower's units and
                signs. An element that is out of service or cut off has no power, and NaN for its voltage.

        Raises:
            InputError: There is no such table or column. This error is also a `KeyError`.
        """
        if not (isinstance(key, tuple) and len(key) == 2):
            raise NoSuchResult(f"Ask for a table and a column, as in result['bus', 'vm_pu'], not for {key!r}.")
        table, column = key
        if table not in RESULT_TABLES:
            raise NoSuchResult(f"There are no results for {table!r}.{suggestion(table, RESULT_TABLES)}")
        columns = self._columns(table)
        if column not in columns:
            raise NoSuchResult(f"{table} has the results {list(columns)}, not {column!r}.{suggestion(column, columns)}")
        # Adding 0 makes a copy, and turns −0 into 0.
        return pd.DataFrame(columns[column] + 0.0, self.times, self._case.grid.tables[table].index)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        present = (table for table in RESULT_TABLES if len(self._case.grid.tables[table]))
        return ((table, column) for table in present for column in self._columns(table))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<Result: cost {self.cost:,.2f} over {len(self.times)} step(s){summary_clause(self._missing)}>"

    @property
    def times(self) -> pd.Index:
        """The start of each step, as in the index of the profiles."""
        return self._case.times

    @property
    def step_h(self) -> pd.Series:
        """The length of each step in hours, by time."""
        return pd.Series(self._case.step_h, self.times, name="step_h", copy=True)

    @property
    def costs(self) -> pd.DataFrame:
        """The cost of each step, as a frame of time × kind of cost. It sums to `cost`.

        The kinds are each table that has a priced element, `curtailment`, `shedding`, `battery_cycling` and
        `battery_terminal`. A kind that the net cannot have is left out.
        """
        return pd.DataFrame(step_costs(self._case, self._state), self.times)

    @property
    def losses_mw(self) -> pd.Series:
        """The losses in all branches and DC lines together, in MW, by time."""
        tables = ("line", "trafo", "trafo3w", "impedance", "switch", "dcline")
        losses = sum(np.nansum(self._columns(table)["pl_mw"], axis=1) for table in tables)
        return pd.Series(losses, self.times, name="losses_mw")

    @property
    def binding_limits(self) -> pd.DataFrame:
        """A row for each limit that is reached.

        The columns are `element` (the table), `index`, `limit` (the net's column that sets it) and `steps` (in how
        many steps it is reached). The available power of wind or sun is no such limit.
        """
        return binding_limits(self._case, self._state)

    @cached_property
    def _missing(self) -> list[MissingLimit]:
        return find_missing_limits(self._case, self._state)

    @property
    def missing_limits(self) -> pd.DataFrame:
        """A row for each branch beyond its rating, and each bus outside 0.9 to 1.1 pu, where the net sets no limit.

        The columns are `element` (the table), `index`, `name`, `limit` (the net's column that would enforce it),
        `worst` (the loading in percent or the voltage in pu), its `time`, and `steps` (in how many steps the element
        is beyond). Unless it is empty, a real grid may not be able to follow the result.
        """
        return as_frame(self._missing)

    def apply(self, net: pandapowerNet, time: Label | None = None) -> None:
        """Write one step's set points into a net, so that `pp.runpp` reproduces the step.

        It writes the step's profile values and dispatch, and sets `scaling` to 1 wherever it writes a dispatch.
        Prices, `soc_percent` and held angles stay as they are. So do limits, with
        [a few exceptions](../model.md#back-into-pandapower) such as a profile of `max_i_ka`.

        Args:
            net: The net that was solved, or a copy of it. It is changed in place.
            time: One of `times`. A date may be given as text, which is read in the time zone of `times` unless it
                names its own. It may be left out if there is only one step.

        Raises:
            InputError: `time` is not one of `times`, or the net lacks an element that is to be written.
        """
        write_set_points(net, self._case, self._step_at(time), self._columns)

    def _step_at(self, time: Label | None) -> int:
        times = self.times
        if time is None and len(times) == 1:
            time = times[0]
        try:
            if isinstance(time, str) and isinstance(times, pd.DatetimeIndex):
                time = stamp = pd.Timestamp(time)
                if not stamp.tz:
                    time = stamp.tz_localize(times.tz)
            return int(times.get_loc(time))
        except Exception:  # pandas and its time zone libraries each raise their own kinds
            raise InputError(f"{time!r} is not one of the times from {times[0]} to {times[-1]}.") from None


# The rest of the package reads a result's arrays through these. As members, they would be public for good.


def case_of(result: Result) -> Case:
    return result._case  # noqa: SLF001


def missing_in(result: Result) -> list[MissingLimit]:
    return result._missing  # noqa: SLF001


def state_of(result: Result) -> State:
    return result._state  # noqa: SLF001
