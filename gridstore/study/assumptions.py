"""What follows which series in a study, what stays constant, and which limits and costs it lacks."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from gridstore.errors import GridstoreWarning
from gridstore.net_type import pandapowerNet
from gridstore.network.renewables import is_kind, plant_types
from gridstore.network.simbench_year import has_simbench_year
from gridstore.scenarios.checks import Key
from gridstore.study.element_lists import list_elements
from gridstore.study.net_changes import is_rated, without_limit
from gridstore.study.system import SIMBENCH, Driver, System

MAX_LISTED_TYPES = 4
_POWER_COLUMNS = ("p_mw", "max_p_mw", "scaling", "ps_mw", "pn_mech_mw", "loading_percent", "p_a_mw")
_TABLES_WITH_POWER = ("load", "sgen", "gen", "storage", "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen")
_NO_CAP_MW = 1e6
_MINUTE = pd.Timedelta(minutes=1)


def _in_service(net: pandapowerNet, table: str) -> pd.DataFrame:
    return net[table][net[table].in_service.astype(bool)]


def _is_dispatched(net: pandapowerNet, table: str) -> pd.Series:
    """For each row in service, whether the optimiser chooses its power."""
    flags = _in_service(net, table).reindex(columns=["controllable"]).controllable
    if table == "ext_grid":
        return pd.Series(True, flags.index)
    return flags.eq(True).fillna(False).astype(bool) | (flags.isna() & (table == "gen"))


def _describe_driver(system: System, name: str, driver: Driver) -> str:
    net, labels = system.net, driver.factors.index
    source = driver.origin.description
    if driver.table == "poly_cost" and name == "price":
        ext_grids = _in_service(net, "ext_grid").index.intersection(net.poly_cost.element[labels])
        if len(ext_grids):
            return f"The price at {list_elements('ext_grid', ext_grids)} follows {source}."
        labels = ext_grids
    if driver.table in _TABLES_WITH_POWER:
        labels = labels.intersection(_in_service(net, driver.table).index)
    if labels.empty:
        return f"Nothing in service follows {source} ({name})."
    elements = list_elements(driver.table, labels)
    if name == "load":
        return f"The power of {elements} follows {source}."
    if name.startswith("profile"):
        return f"The {driver.column} of {elements} follows {source}."
    rating = f"{name}, {net.sgen.p_mw[labels].sum():.4g} MW"
    farm = system.farms.get(name)
    if farm is not None and farm.measured_mw is None:
        source += " as the wind speed at hub height"
    curtailment = "may" if driver.column == "max_p_mw" else "may not"
    return f"The power of {elements} ({rating}) follows {source}, and {curtailment} be curtailed."


def _describe_simbench(system: System) -> Iterator[str]:
    spec, net = system.source.study.simbench, system.net
    if spec is None:
        if has_simbench_year(net):
            yield "The net carries a SimBench year, which is not used. The table [simbench] would use it."
        return
    followers: dict[str, list[int]] = {}
    for driver in system.drivers.values():
        if driver.origin is SIMBENCH:
            followers.setdefault(driver.table, []).extend(driver.factors.index)
    elements = " and ".join(list_elements(table, labels) for table, labels in followers.items())
    curtailment = "may" if spec.curtailable else "may not"
    yield f"The power of {elements} follows {SIMBENCH.description}, and those sgens {curtailment} be curtailed."
    stores = net.storage[net.storage.reindex(columns=["profile"]).profile.notna()]
    if len(stores):
        batteries = f"SimBench's batteries, {list_elements('storage', stores.index)} ({stores.sn_mva.sum():.4g} MW),"
        use = "are run by the optimiser, with their own efficiency each way" if spec.batteries else "are left out"
        yield f"{batteries} {use}."


def _describe_averaging(system: System) -> Iterator[str]:
    finer: dict[pd.Timedelta, dict[str, None]] = {}
    for name, driver in system.drivers.items():
        if isinstance(driver.record, pd.Series):
            own_step = driver.record.index.to_series().diff().median()
            if own_step < system.step:
                finer.setdefault(own_step, {})[driver.label(name)] = None
    for own_step, names in finer.items():
        steps = f"Steps of {own_step / _MINUTE:g} minutes in {' and '.join(names)}"
        yield f"{steps} are averaged to {system.step / _MINUTE:g}, which lowers the peaks."


def _constant_rows(system: System, set_by_scenarios: Iterable[Key]) -> dict[str, pd.Index]:
    """By table, the elements in service whose power, or whose available power, no series sets."""
    net = system.net
    followed = {key for key in set_by_scenarios if isinstance(key, tuple)}
    for driver in system.drivers.values():
        followed |= {(driver.table, driver.column, label) for label in driver.factors.index}
    with_series = {(table, label) for table, column, label in followed if column in _POWER_COLUMNS}
    constant = {}
    for table in _TABLES_WITH_POWER:
        is_free = _is_dispatched(net, table)
        if table in ("sgen", "gen"):
            is_free &= ~(is_kind(net, "solar", table) | is_kind(net, "wind", table))[is_free.index]
        rows = [label for label in is_free.index[~is_free] if (table, label) not in with_series]
        if rows:
            constant[table] = pd.Index(rows)
    return constant


def _constant_mw(net: pandapowerNet, table: str, rows: pd.Index) -> float:
    stated = net[table].reindex(index=rows, columns=["p_mw", "scaling", "max_p_mw"]).astype(float)
    return float((stated.p_mw * stated.scaling).mask(_is_dispatched(net, table)[rows], stated.max_p_mw).sum())


def _describe_constant(net: pandapowerNet, table: str, rows: pd.Index) -> str:
    details = sorted(set(plant_types(net[table])[rows]) - {""})[:MAX_LISTED_TYPES] if table in ("sgen", "gen") else []
    if "p_mw" in net[table]:
        details.append(f"{_constant_mw(net, table, rows):.4g} MW")
    return list_elements(table, rows) + (f" ({', '.join(details)})" if details else "")


def _flat_renewables(net: pandapowerNet, table: str, constant: pd.Index) -> Iterator[str]:
    for kind, when in (("solar", "all day and all night"), ("wind", "at all times")):
        rows = constant[is_kind(net, kind, table)[constant]]
        if len(rows):
            advice = f'Give it one in [[{kind}]], with sgens = "{kind}".'
            if table == "gen":
                advice = "Give its max_p_mw a [[profile]], or its p_mw if it is not controllable."
            plants = _describe_constant(net, table, rows)
            yield f"The net's own {kind}, {plants}, has no series, so it runs flat {when}. {advice}"


def _boundless_units(system: System) -> Iterator[str]:
    net = system.net
    boundless = []
    for table in ("gen", "sgen"):
        is_dispatched = _is_dispatched(net, table)
        stated = net[table].reindex(index=is_dispatched.index, columns=["max_p_mw", "slack"])
        # A slack gen stands for the grid above, as an ext_grid does.
        rows = stated.index[is_dispatched & stated.max_p_mw.isna() & stated.slack.ne(True)]
        for driver in system.drivers.values():
            if (driver.table, driver.column) == (table, "max_p_mw"):
                rows = rows.difference(driver.factors.index)
        if len(rows):
            boundless.append(list_elements(table, rows))
    if boundless:
        yield (
            f"The net has no max_p_mw for {' and '.join(boundless)}, so the optimiser takes any power from there, "
            "whatever the sn_mva. Set it in the network file, or give it a [[profile]]."
        )


def _endless_stores(net: pandapowerNet, fixed_stores: pd.Index) -> Iterator[str]:
    rows = fixed_stores[(net.storage.p_mw * net.storage.scaling)[fixed_stores] != 0]
    if len(rows):
        yield (
            f"The net's own {_describe_constant(net, 'storage', rows)} is not controllable and has no series, so it "
            "charges or discharges without end. Give its p_mw a [[profile]], where daily = [0] idles it, or make it a "
            "controllable battery with a max_e_mwh in the network file."
        )


def _describe_voltage_control(net: pandapowerNet) -> Iterator[str]:
    ext_grids = _in_service(net, "ext_grid").reindex(columns=["controllable", "vm_pu"])
    is_free = ext_grids.controllable.eq(True).fillna(False).astype(bool)
    if is_free.any():
        yield f"The optimiser sets the voltage of {list_elements('ext_grid', is_free.index[is_free])}, within its band."
    for vm_pu, held in ext_grids[~is_free].groupby("vm_pu"):
        band = net.bus.reindex(index=net.ext_grid.bus[held.index], columns=["min_vm_pu", "max_vm_pu"]).astype(float)
        is_outside = ((vm_pu < band.min_vm_pu) | (vm_pu > band.max_vm_pu)).any()
        overrides = ", which is outside the band of its bus and overrides it" if is_outside else ""
        yield f"The voltage of {list_elements('ext_grid', held.index)} is held at {vm_pu:g} pu{overrides}."


def _describe_exchange(system: System) -> Iterator[str]:
    """The caps on what the grid above gives and takes, unless a series sets them."""
    caps_mw = _in_service(system.net, "ext_grid").reindex(columns=["min_p_mw", "max_p_mw"]).astype(float)
    for driver in system.drivers.values():
        if driver.table == "ext_grid" and driver.column in caps_mw:
            caps_mw.loc[caps_mw.index.intersection(driver.factors.index), driver.column] = float("nan")
    for (low_mw, high_mw), alike in caps_mw.groupby(["min_p_mw", "max_p_mw"], dropna=False):
        caps = []
        if low_mw > 0:
            caps.append(f"at least {low_mw:g} MW of import")
        elif low_mw > -_NO_CAP_MW:
            caps.append(f"at most {-low_mw:g} MW of export" if low_mw else "no export")
        if high_mw < _NO_CAP_MW:
            caps.append(f"at most {high_mw:g} MW of import")
        if caps:
            yield f"The net allows {' and '.join(caps)} at {list_elements('ext_grid', alike.index)}."


def _describe_angles(net: pandapowerNet) -> Iterator[str]:
    is_free = _in_service(net, "ext_grid").reindex(columns=["free_angle"]).free_angle.eq(True).fillna(False)
    free, held = is_free.index[is_free.astype(bool)], is_free.index[~is_free.astype(bool)]
    if len(free):
        yield f"The optimiser sets the angle of {list_elements('ext_grid', free)}, and so steers the power there."
    if len(held) > 1:
        yield f"The angles of {list_elements('ext_grid', held)} are held, so the impedances share out the power."


def _unlimited(system: System) -> Iterator[str]:
    """The limits that neither the net, the study's defaults nor a profile gives."""
    lacking = without_limit(system.net)
    for driver in system.drivers.values():
        by_table = lacking.get(driver.column, {})
        if driver.table in by_table:
            by_table[driver.table] = by_table[driver.table].difference(driver.factors.index)
    buses = lacking["min_vm_pu"]["bus"].union(lacking["max_vm_pu"]["bus"])
    if len(buses) and system.options["formulation"] == "ac":
        elements = list_elements("bus", buses)
        yield f"The net has no voltage band for {elements}. Set min_vm_pu and max_vm_pu in [network]."
    branches = [list_elements(table, rows) for table, rows in lacking["max_loading_percent"].items() if len(rows)]
    if branches:
        yield f"The net has no loading limit for {' and '.join(branches)}. Set max_loading_percent in [network]."


def _unrated(net: pandapowerNet) -> Iterator[str]:
    by_table = {table: net[table].index[~is_rated(net, table)] for table in ("line", "trafo")}
    branches = [list_elements(table, rows) for table, rows in by_table.items() if len(rows)]
    if branches:
        yield f"The net gives no rating for {' and '.join(branches)}, so no overload can be found there."


def _burns_no_fuel(net: pandapowerNet, table: str) -> pd.Series:
    is_curtailable = net[table].reindex(columns=["curtailment_cost_per_mwh"]).iloc[:, 0].notna()
    return is_curtailable | is_kind(net, "wind", table) | is_kind(net, "solar", table)


def _missing_costs(net: pandapowerNet) -> Iterator[str]:
    costs = pd.concat([net[table][["et", "element"]] for table in ("poly_cost", "pwl_cost")])
    if costs.empty:
        yield (
            "Neither the net nor the study has any costs, so each MWh generated counts as 1, and costs and savings "
            "are not money. Give a [price], or costs by element in [[cost]]."
        )
        return
    free = []
    for table in ("ext_grid", "gen", "sgen"):
        is_dispatched = _is_dispatched(net, table)
        if table != "ext_grid":
            is_dispatched &= ~_burns_no_fuel(net, table)[is_dispatched.index]
        # A synchronous condenser gives no active power, and needs no cost.
        gives_power = net[table].reindex(index=is_dispatched.index, columns=["max_p_mw"]).max_p_mw.ne(0)
        rows = is_dispatched.index[is_dispatched & gives_power].difference(costs.element[costs.et == table])
        if len(rows):
            free.append(list_elements(table, rows))
    if free:
        yield f"The power of {' and '.join(free)} has no cost, so it is free. Give it one in [[cost]]."


def _describe_costs(system: System) -> Iterator[str]:
    study, net = system.source.study, system.net
    for spec in study.cost:
        elements = list_elements(spec.table, spec.elements or net[spec.table].index)
        yield f"The study's cost of {spec.per_mwh:,g} per MWh holds for {elements}, in place of any in the net."
    costs = net.poly_cost[(net.poly_cost.et == "ext_grid") & ~(net.poly_cost.cp2_eur_per_mw2.abs() > 0)]
    if not any(driver.table == "poly_cost" for driver in system.drivers.values()):
        for price, alike in costs.groupby("cp1_eur_per_mw"):
            yield f"The price at {list_elements('ext_grid', alike.element)} is {price:,g} per MWh at all times."


def describe_series(system: System, set_by_scenarios: Iterable[Key] = ()) -> list[str]:
    """A sentence on each series and what follows it, and one on all that stays constant."""
    own_drivers = {name: driver for name, driver in system.drivers.items() if driver.origin is not SIMBENCH}
    sentences = [*_describe_simbench(system)]
    sentences += [_describe_driver(system, name, driver) for name, driver in own_drivers.items()]
    constant = _constant_rows(system, set_by_scenarios)
    if constant:
        parts = [_describe_constant(system.net, table, rows) for table, rows in constant.items()]
        sentences.append(f"No series sets the power of {' and '.join(parts)}, so it stays constant.")
    return sentences


def _doubts(system: System, set_by_scenarios: Iterable[Key]) -> list[str]:
    """The assumptions that put every answer in doubt."""
    net = system.net
    constant = _constant_rows(system, set_by_scenarios)
    sgens, gens, stores = (constant.get(table, net[table].index[:0]) for table in ("sgen", "gen", "storage"))
    flat = [*_flat_renewables(net, "sgen", sgens), *_flat_renewables(net, "gen", gens)]
    return [*flat, *_endless_stores(net, stores), *_boundless_units(system), *_missing_costs(net)]


def warn_of_doubts(system: System, set_by_scenarios: Iterable[Key] = ()) -> None:
    for sentence in _doubts(system, set_by_scenarios):
        warnings.warn(sentence, GridstoreWarning, stacklevel=2)


def note_assumptions(system: System, set_by_scenarios: Sequence[Key] = ()) -> None:
    """Lead the study's notes with what follows which series, add its other assumptions, and warn of the doubtful."""
    source, net = system.source, system.net
    source.notes[:0] = describe_series(system, set_by_scenarios)
    sentences = [*_describe_averaging(system), *_describe_costs(system), *_unlimited(system), *_unrated(net)]
    sentences += [*_describe_exchange(system), *_describe_angles(net)]
    if system.options["formulation"] == "ac":
        sentences += _describe_voltage_control(net)
    for sentence in sentences:
        source.note(sentence)
    # Missing limits are no caveat here, since a result that goes beyond one says so itself.
    source.caveats.extend(_doubts(system, set_by_scenarios))
    warn_of_doubts(system, set_by_scenarios)
