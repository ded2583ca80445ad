"""The numbers that MATPOWER's `idx_` functions and `define_constants` give names to."""

from __future__ import annotations


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


# In the order of each function's outputs, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": {
        **_numbered("PQ PV REF NONE"),
        **_numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    },
    "idx_brch": {
        **_numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"),
        **_numbered("PF QF PT QT MU_SF MU_ST", first=14),
        **_numbered("ANGMIN ANGMAX", first=12),
        **_numbered("MU_ANGMIN MU_ANGMAX", first=20),
    },
    "idx_gen": {
        **_numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"),
        **_numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", first=22),
        **_numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", first=11),
    },
    "idx_cost": {**_numbered("PW_LINEAR POLYNOMIAL"), **_numbered("MODEL STARTUP SHUTDOWN NCOST COST")},
}
# `idx_dcline` returns these as one struct.
DCLINE_COLUMNS = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)
