"""Wind farms and batteries as native pandapower rows."""

from __future__ import annotations

import math
from dataclasses import asdict, fields
from typing import Any

from gridstore.errors import InputError, amount, suggestion
from gridstore.storage.battery import Battery, reactive_range

BATTERY_COLUMNS = tuple(field.name for field in fields(Battery))


def create_wind(
    net: Any,
    bus: int,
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
    """Add a wind farm as a controllable row of `net.sgen`, and return its index.

    `max_p_mw` is the rating; a profile on ("sgen", "max_p_mw") gives what is available at each step.
    The farm runs at unity power factor unless it has `sn_mva` (a converter circle) or reactive limits.
    """
    given = {
        "max_p_mw": max_p_mw,
        "curtailment_cost_per_mwh": curtailment_cost_per_mwh,
        "sn_mva": sn_mva or 0,
    }
    for column, value in given.items():
        amount(f"Wind farm at bus {bus}: {column}", value)
    low, high = reactive_range(sn_mva, min_q_mvar, max_q_mvar)
    if not low <= high:
        raise InputError(f"Wind farm at bus {bus}: min_q_mvar ({low}) must be at most max_q_mvar ({high}).")
    columns = given | {
        "p_mw": max_p_mw,
        "min_p_mw": 0,
        "sn_mva": sn_mva,
        "min_q_mvar": low,
        "max_q_mvar": high,
    }
    return _create(net, "sgen", bus, columns, name=name, index=index, in_service=in_service, type="WP")


def create_bes(
    net: Any,
    bus: int,
    max_p_mw: float,
    max_e_mwh: float,
    *,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
    **battery: Any,
) -> int:
    """Add a battery as a controllable row of `net.storage`, and return its index.

    The other keywords are the fields of `Battery`, and each becomes the column of the same name.
    """
    for keyword in battery:
        if keyword not in BATTERY_COLUMNS:
            raise InputError(f"A battery has no field {keyword!r}.{suggestion(keyword, BATTERY_COLUMNS)}")
    try:
        unit = Battery(max_p_mw=max_p_mw, max_e_mwh=max_e_mwh, **battery)
    except InputError as error:
        raise InputError(f"Battery at bus {bus}: {error}") from None
    low, high = unit.q_range_mvar
    columns = asdict(unit) | {
        "p_mw": 0,
        "min_p_mw": -unit.max_discharge_mw,
        "min_q_mvar": low,
        "max_q_mvar": high,
    }
    return _create(net, "storage", bus, columns, name=name, index=index, in_service=in_service, type="BES")


def _create(net: Any, table: str, bus: int, columns: dict[str, Any], **native: Any) -> int:
    import pandapower as pp

    if bus not in net.bus.index:
        raise InputError(f"The net has no bus {bus!r}.")
    if native["index"] in net[table].index:
        raise InputError(f"The net already has {table} {native['index']}.")
    required = {name: columns[name] for name in ("p_mw", "max_e_mwh") if name in columns}
    index = getattr(pp, f"create_{table}")(net, bus, controllable=True, **required, **native)
    rows = net[table]
    for column, value in columns.items():
        text = isinstance(value, str)
        rows[column] = rows[column].astype(object if text else float) if column in rows else None if text else math.nan
        rows.at[index, column] = math.nan if value is None else value
    return int(index)
