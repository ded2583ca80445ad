"""Wind farms and batteries as native pandapower rows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Unpack

import numpy as np
import pandas as pd

from gridstore.errors import InputError, amount, suggestion
from gridstore.net_type import pandapowerNet
from gridstore.storage.battery import Battery, BatteryKeywords, reactive_range

BATTERY_COLUMNS = tuple(field.name for field in fields(Battery))


def create_wind(
    net: pandapowerNet,
    bus: int | np.integer,
    max_p_mw: float,
    *,
    curtailment_cost_per_mwh: float = 0.0,
    sn_mva: float | None = None,
    min_q_mvar: float | None = None,
    max_q_mvar: float | None = None,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
) -> int:
    """Add a wind farm to a net, as a controllable row of `net.sgen` that can be curtailed down to 0.

    A profile on `("sgen", "max_p_mw")` gives the power that is available at each step. The farm runs at unity power
    factor unless it has `sn_mva` or reactive limits.

    Args:
        net: The pandapower net, which is changed in place.
        bus: The index of the bus that the farm feeds.
        max_p_mw: The rated power, in MW. Without a profile, all of it is available.
        curtailment_cost_per_mwh: The cost of each MWh that is available but not used.
        sn_mva: The converter's rating, in MVA, which bounds √(P² + Q²). None means no such bound.
        min_q_mvar: The lowest reactive supply, in Mvar. None means `-sn_mva`, or 0 without `sn_mva`.
        max_q_mvar: The highest reactive supply, in Mvar. None means `sn_mva`, or 0 without `sn_mva`.
        name: The name of the row.
        index: The index to give the row. None takes the one after the highest.
        in_service: Whether the farm is in service.

    Returns:
        The farm's index in `net.sgen`.

    Raises:
        InputError: The net has no such bus, the index is taken, `min_q_mvar` is above `max_q_mvar`, or a rating or
            the cost is not a finite number from 0 up.
    """
    farm = f"Wind farm at bus {bus}"
    amount(f"{farm}: max_p_mw", max_p_mw)
    amount(f"{farm}: curtailment_cost_per_mwh", curtailment_cost_per_mwh)
    amount(f"{farm}: sn_mva", sn_mva or 0)
    low_mvar, high_mvar = reactive_range(sn_mva, min_q_mvar, max_q_mvar)
    if not low_mvar <= high_mvar:
        raise InputError(f"{farm}: min_q_mvar ({low_mvar}) must be at most max_q_mvar ({high_mvar}).")
    _check_bus_and_index(net, "sgen", bus, index)

    import pandapower as pp

    created = pp.create_sgen(
        net, bus, p_mw=max_p_mw, name=name, index=index, in_service=in_service, type="WP", controllable=True
    )
    cells = {
        "max_p_mw": max_p_mw,
        "curtailment_cost_per_mwh": curtailment_cost_per_mwh,
        "sn_mva": sn_mva,
        "p_mw": max_p_mw,
        "min_p_mw": 0,
        "min_q_mvar": low_mvar,
        "max_q_mvar": high_mvar,
    }
    write_cells(net.sgen, created, cells)
    return int(created)


def create_bes(
    net: pandapowerNet,
    bus: int | np.integer,
    max_p_mw: float,
    max_e_mwh: float,
    *,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
    **battery: Unpack[BatteryKeywords],
) -> int:
    """Add a battery to a net, as a controllable row of `net.storage`.

    Powers are on the grid side, and positive power charges. Unless the keywords say otherwise, the battery has no
    losses, exchanges no reactive power, and starts and ends half full.

    Args:
        net: The pandapower net, which is changed in place.
        bus: The index of the bus that the battery is connected to.
        max_p_mw: The charging limit, in MW. It is also the discharging limit, unless `min_p_mw` is given.
        max_e_mwh: The capacity, in MWh.
        name: The name of the row.
        index: The index to give the row. None takes the one after the highest.
        in_service: Whether the battery is in service.
        **battery: Any other field of `Battery`, such as `eta_charge` or `soc_percent`. Each becomes the column of
            the same name.

    Returns:
        The battery's index in `net.storage`.

    Raises:
        InputError: The net has no such bus, the index is taken, a keyword is not a field of `Battery`, or `Battery`
            refuses a value.
    """
    for keyword in battery:
        if keyword not in BATTERY_COLUMNS:
            raise InputError(f"A battery has no field {keyword!r}.{suggestion(keyword, BATTERY_COLUMNS)}")
    try:
        unit = Battery(max_p_mw=max_p_mw, max_e_mwh=max_e_mwh, **battery)
    except InputError as error:
        raise InputError(f"Battery at bus {bus}: {error}") from None
    _check_bus_and_index(net, "storage", bus, index)

    import pandapower as pp

    created = pp.create_storage(
        net,
        bus,
        p_mw=0,
        max_e_mwh=unit.max_e_mwh,
        name=name,
        index=index,
        in_service=in_service,
        type="BES",
        controllable=True,
    )
    low_mvar, high_mvar = unit.q_range_mvar
    cells = asdict(unit) | {
        "p_mw": 0,
        "min_p_mw": -unit.max_discharge_mw,
        "min_q_mvar": low_mvar,
        "max_q_mvar": high_mvar,
    }
    write_cells(net.storage, created, cells)
    return int(created)


def _check_bus_and_index(net: pandapowerNet, table: str, bus: int | np.integer, index: int | None) -> None:
    if bus not in net.bus.index:
        raise InputError(f"The net has no bus {bus!r}.")
    if index in net[table].index:
        raise InputError(f"The net already has {table} {index}.")


def write_cells(table: pd.DataFrame, rows: int | pd.Index, cells: Mapping[str, float | str | pd.Series | None]) -> None:
    """Write the cells of these rows. A column that the table lacks is added, and stays empty in the other rows."""
    for column, value in cells.items():
        is_text = isinstance(value, str)
        if column in table:
            table[column] = table[column].astype(object if is_text else float)
        else:
            table[column] = None if is_text else math.nan
        table.loc[rows, column] = math.nan if value is None else value
