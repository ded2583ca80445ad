"""The power flow options in `net.user_pf_options`. Each is followed, has no bearing on the answer, or is refused."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridstore.errors import InputError, amount, suggestion
from gridstore.net_type import pandapowerNet
from gridstore.network.tables import Table

# Those that pandapower follows as it computes the admittances, with its defaults.
_ADMITTANCE_OPTIONS = {
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
    "neglect_open_switch_branches": False,
    "consider_line_temperature": False,
}
_MODEL_OPTIONS = ("trafo_loading", "enforce_p_lims", "enforce_q_lims")
# Those that are refused where they would change the power flow.
_UNMODELLED_OPTIONS = ("ac", "tdpf", "distributed_slack", "voltage_depend_loads", "run_control")
# Those that only say how pandapower finds its solution, or that tune an option of the kind above.
_NUMERICAL_OPTIONS = (
    "algorithm check_connectivity copy_constraints_to_ppc delta delta_q init init_results init_va_degree init_vm_pu "
    "lightsim2grid max_iteration numba only_v_results permc_spec recycle tdpf_delay_s tdpf_update_r_theta "
    "tolerance_mva use_umfpack v_debug"
)
_CHOICES = {
    "trafo_model": ("t", "pi"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
    "trafo_loading": ("current", "power"),
    "mode": ("pf",),
}
_VOLTAGE_DEPENDENCE = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")


@dataclass(frozen=True)
class PowerFlowOptions:
    """The options that bear on limits and set points, under pandapower's names."""

    trafo_loading: str = "current"
    enforce_p_lims: bool = False
    enforce_q_lims: bool = False

    def enforces(self, column: str) -> bool:
        """Whether the power flow keeps this column of gens and sgens within its limits."""
        return {"p_mw": self.enforce_p_lims, "q_mvar": self.enforce_q_lims}.get(column, False)


def stated_options(net: pandapowerNet) -> Mapping[str, object]:
    return net.get("user_pf_options") or {}


def admittance_options(net: pandapowerNet) -> dict[str, object]:
    stated = stated_options(net)
    return {name: stated.get(name, default) for name, default in _ADMITTANCE_OPTIONS.items()}


def uses_angles(net: pandapowerNet) -> bool:
    """Whether `shift_degree` and `va_degree` count. Stated in the net, "auto" is true to pandapower."""
    return bool(admittance_options(net)["calculate_voltage_angles"])


def read_options(net: pandapowerNet, tables: Mapping[str, Table]) -> PowerFlowOptions:
    """Check all the options, and return those that the model follows itself."""
    stated = stated_options(net)
    _check_names_and_values(stated)
    _refuse_unmodelled(net, tables)
    return PowerFlowOptions(
        trafo_loading=str(stated.get("trafo_loading", "current")),
        enforce_p_lims=bool(stated.get("enforce_p_lims")),
        enforce_q_lims=bool(stated.get("enforce_q_lims")),
    )


def voltage_dependent_loads(load: Table) -> dict[str, str]:
    """Each load in service that does not draw constant power, with the first column that says so."""
    found: dict[str, str] = {}
    for column in _VOLTAGE_DEPENDENCE:
        for row in np.flatnonzero(load.flags("in_service", True) & load.flags(column, False)).tolist():
            found.setdefault(load.label(row), column)
    return found


def active_controllers(net: pandapowerNet) -> list[str]:
    controllers = net.get("controller")
    if controllers is None or not len(controllers):
        return []
    active = controllers[controllers.in_service.astype(bool)]
    return [f"controller {index} ({type(controller).__name__})" for index, controller in active.object.items()]


def _check_names_and_values(stated: Mapping[str, object]) -> None:
    known = {*_ADMITTANCE_OPTIONS, *_MODEL_OPTIONS, *_UNMODELLED_OPTIONS, *_CHOICES, *_NUMERICAL_OPTIONS.split()}
    for name, value in stated.items():
        if name not in known:
            raise InputError(
                f"net.user_pf_options has {name!r}, which is no option of pandapower's power flow that gridstore "
                f"knows. Delete it.{suggestion(name, sorted(known))}"
            )
        # pandapower takes this one in any case.
        choice = str(value).lower() if name == "trafo3w_losses" else value
        if name in _CHOICES and choice not in _CHOICES[name]:
            raise InputError(f"net.user_pf_options: {name} is {value!r}, but must be one of {_CHOICES[name]}.")
    amount("net.user_pf_options: switch_rx_ratio", stated.get("switch_rx_ratio", 0))


def _refuse_unmodelled(net: pandapowerNet, tables: Mapping[str, Table]) -> None:
    stated = stated_options(net)

    def refuse(name: str, reason: str) -> None:
        raise InputError(f"net.user_pf_options has {name}={stated[name]!r}, but {reason}")

    if not stated.get("ac", True):
        refuse("ac", 'the net does not choose the equations. Delete the option, and pass formulation="dc".')
    if stated.get("tdpf"):
        refuse(
            "tdpf",
            "gridstore does not model how a line's current heats it. Set it to False. For fixed temperatures, "
            "set consider_line_temperature and the lines' temperature_degree_celsius.",
        )
    if stated.get("distributed_slack") and _shares_slack(tables):
        refuse("distributed_slack", "costs decide which unit supplies what, and slack_weight cannot. Set it to False.")
    if stated.get("voltage_depend_loads"):
        for load, column in voltage_dependent_loads(tables["load"]).items():
            refuse("voltage_depend_loads", f"gridstore does not model the {column} of {load}. Set it to False.")
    if stated.get("run_control"):
        for controller in active_controllers(net):
            refuse("run_control", f"gridstore does not run {controller}. Set it to False.")
    if not uses_angles(net):
        ext_grid = tables["ext_grid"]
        for row in np.flatnonzero(ext_grid.flags("in_service", True) & ext_grid.flags("free_angle", False)).tolist():
            refuse("calculate_voltage_angles", f"{ext_grid.label(row)} has a free_angle. Set one of them otherwise.")


def _shares_slack(tables: Mapping[str, Table]) -> bool:
    """Whether more than one element is a reference or has a `slack_weight`."""
    count = 0
    for name in ("ext_grid", "gen", "xward"):
        table = tables[name]
        takes_part = table.flags("slack_weight", False) | table.flags("slack", name == "ext_grid")
        count += int((takes_part & table.flags("in_service", True)).sum())
    return count > 1
