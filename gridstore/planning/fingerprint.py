"""What tells a checkpoint's inputs from all others, in a way that outlasts changes to the classes that hold them.

The fields that format version 1 recorded always count. A field that was added later counts only where it differs
from its default, so give it the default that means what the code did without it. A field that follows from the
others is declared with `compare=False`, and never counts. Columns that gridstore writes into a net
follow the same rule, through `LATER_COLUMNS`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, Field, fields, is_dataclass, replace

import pandas as pd

from gridstore.aliases import FilePath
from gridstore.digest import digest
from gridstore.network.tables import Table
from gridstore.parallel.checkpoint import Checkpoint
from gridstore.planning.inputs import Inputs
from gridstore.storage import Battery

# By class name. These are part of the stored format: never add to them.
VERSION_1_FIELDS = {
    "Grid": "tables labels vn_kv y_shunt branches node_at active references reference_rad idle_rad shunt_mva",
    "Table": "name index columns",
    "Branches": "table row winding node y_self y_other shift_rad dc_mw_per_rad",
    "ProfileArrays": "times step_h given",
    "Settings": "formulation branch_limit shed_cost_per_mwh",
    "Risk": "weight alpha",
    "State": "vm_pu va_rad p_mw q_mvar e_mwh lam_p lam_q",
    "Candidates": "stores price_per_year budget_per_year min_duration_h max_duration_h",
    "Store": "row label node battery limits",
    "StepLimits": "min_p_mw max_p_mw min_e_mwh max_e_mwh",
    "Battery": (
        "max_p_mw max_e_mwh min_p_mw min_e_mwh eta_charge eta_discharge leakage_percent_per_h soc_percent "
        "charge_cost_per_mwh discharge_cost_per_mwh sn_mva min_q_mvar max_q_mvar terminal terminal_soc_percent "
        "terminal_price_per_mwh"
    ),
}
# By (table, column), the defaults of the columns that `create_wind` or a file reader has begun to write since
# version 1. Those of `create_bes` are found from the fields of `Battery`.
LATER_COLUMNS: dict[tuple[str, str], object] = {("ext_grid", "free_angle"): False}


def open_checkpoint(folder: FilePath | None, inputs: Inputs, *arguments: object) -> Checkpoint | None:
    """The checkpoint in a folder, if one is given. `arguments` are those of the call that change its answers."""
    if not folder:
        return None
    recorded = recorded_inputs(inputs)
    return Checkpoint(folder, _fingerprint((recorded, *arguments) if arguments else recorded))


def batch_name(*parts: object) -> str:
    """The name under which a checkpoint files the tasks that these parts describe."""
    return _fingerprint(parts)[:16]


def recorded_inputs(inputs: Inputs) -> tuple[object, ...]:
    """All that the scenarios' answers depend on."""
    setup, choice = inputs.setup, inputs.setup.choice
    solver = choice.solver if isinstance(choice.solver, str) else type(choice.solver).__name__
    problem = setup.grid, setup.profiles, setup.settings
    recorded = (*problem, solver, choice.options or {}, inputs.series, inputs.probabilities)
    # Version 1 took a negative min_p_mw for 0, so its answers to the same inputs are not ours.
    return (*recorded, "two-way DC lines") if _has_two_way_dcline(inputs) else recorded


def _has_two_way_dcline(inputs: Inputs) -> bool:
    key = "dcline", "min_p_mw"
    limits_mw = [given[key][1] for given in (inputs.setup.profiles.given, inputs.series) if key in given]
    limits_mw.append(inputs.setup.grid.tables["dcline"].numbers("min_p_mw"))
    return any((values < 0).any() for values in limits_mw)


def _fingerprint(value: object) -> str:
    return digest(_recorded(value))


def _recorded(value: object) -> object:
    """The value with each dataclass in it replaced by the fields that count."""
    if isinstance(value, Table):
        value = _without_unused_columns(value)
    if is_dataclass(value):
        always = VERSION_1_FIELDS.get(type(value).__name__, "").split()
        later = [field for field in fields(value) if field.name not in always and field.compare]
        in_use = [field.name for field in later if not _is_default(value, field)]
        return {name: _recorded(getattr(value, name)) for name in (*always, *in_use)}
    if isinstance(value, Mapping):
        return {key: _recorded(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_recorded(item) for item in value]
    return value


def _default(field: Field[object]) -> object:
    return field.default if field.default_factory is MISSING else field.default_factory()


def _is_default(instance: object, field: Field[object]) -> bool:
    default = _default(field)
    return default is not MISSING and digest(getattr(instance, field.name)) == digest(default)


def _later_columns() -> dict[tuple[str, str], object]:
    version_1 = VERSION_1_FIELDS["Battery"].split()
    of_battery = {("storage", field.name): _default(field) for field in fields(Battery) if field.name not in version_1}
    return LATER_COLUMNS | of_battery


def _without_unused_columns(table: Table) -> Table:
    """Without the later columns whose cells are all empty or at their default."""
    columns = dict(table.columns)
    for (table_name, column), default in _later_columns().items():
        if table_name == table.name and column in columns:
            cells = columns[column]
            if (cells[~pd.isna(cells)] == default).all():
                del columns[column]
    return replace(table, columns=columns)
