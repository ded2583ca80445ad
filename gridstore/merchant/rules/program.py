"""The linear programme that chooses a day's bids and rules together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from gridstore.errors import SolverError
from gridstore.merchant.model import PlantModel, solved
from gridstore.merchant.plant import Plant, open_ended
from gridstore.merchant.rules.day_rules import Rules
from gridstore.merchant.rules.outlook import Day, day_ahead, signals
from gridstore.scenarios.risk import add_cvar, cvar
from gridstore.solvers.compile import paused_gc
from gridstore.storage import coefficients

if TYPE_CHECKING:
    from gridstore.merchant.rules.decision_rules import DecisionRules

POWERS = ("wind", "charge", "discharge")
NEGLIGIBLE = 1e-9
HIGHS_OPTIONS = {"solver": "ipm"}  # the simplex method crawls on the scenarios' dense rows

Box = tuple[np.ndarray, np.ndarray]  # how far each error may fall and rise


def energy_prices(plant: Plant, price: np.ndarray, step_h: np.ndarray) -> np.ndarray:
    """By scenario, the worth of a MWh left at the end: the battery's own figure, or the mean day-ahead price."""
    if plant.battery.terminal == "value":
        return np.full(price.shape[1], plant.battery.terminal_price_per_mwh)
    return np.asarray(np.average(price, axis=0, weights=step_h))


def _dot(factors: np.ndarray, variables: Sequence[Any]) -> Any:
    used = np.flatnonzero(np.abs(factors) > NEGLIGIBLE).tolist()
    return LinearExpression(constant=0, linear_coefs=factors[used].tolist(), linear_vars=[variables[i] for i in used])


@dataclass(frozen=True)
class Errors:
    """The series' deviations from their means. Error j = series · periods + period is counted in `unit[j]`.

    The unit is the box's half width, so that a gain is in MW and the programme is well scaled.
    """

    expected: np.ndarray
    unit: np.ndarray
    values: np.ndarray
    box: Box
    wind_box: Box
    visible: np.ndarray
    updates: np.ndarray

    @classmethod
    def of(cls, day: Day, plant: Plant, policy: DecisionRules) -> Errors:
        series = np.array([day.series[name] for name in signals(policy.settlement)])
        expected = series @ day.probabilities
        errors = series - expected[..., None]
        covariance = (errors * day.probabilities) @ errors.transpose(0, 2, 1)
        spread = np.sqrt(np.einsum("ktt->kt", covariance))
        varies = spread > NEGLIGIBLE
        updates = covariance * (varies / np.where(varies, spread, 1) ** 2)[..., None]

        # A box in proportion to a mean near 0 would put no limit on the gains.
        half = policy.band * np.maximum(np.abs(expected), spread)
        fall, rise = half.copy(), half.copy()
        fall[-1], rise[-1] = np.minimum(half[-1], expected[-1]), np.clip(plant.wind_mw - expected[-1], 0, half[-1])
        unit = np.where(half > NEGLIGIBLE, half, 1).ravel()
        values = errors.reshape(len(unit), -1) / unit[:, None]
        box = fall.ravel() / unit, rise.ravel() / unit
        spanning = np.maximum(box[0], -values.min(axis=1)), np.maximum(box[1], values.max(axis=1))
        visible = _visible(day, policy) & varies.ravel()
        return cls(expected, unit, values, box, spanning if policy.wide_wind_box else box, visible, updates)


def _visible(day: Day, policy: DecisionRules) -> np.ndarray:
    """Period × error: whether a rule may react to it."""
    starts_h = np.cumsum(day.step_h) - day.step_h
    age_h = starts_h[:, None] - starts_h
    near = np.abs(age_h) <= (np.inf if policy.memory_h is None else policy.memory_h + NEGLIGIBLE)
    balancing = age_h >= 0 if day_ahead(policy.settlement).live_imbalance_prices else age_h > 0
    known = {"price": near, "wind_mw": near & (age_h >= 0)}
    return np.hstack(
        [near if policy.full_matrices else known.get(name, near & balancing) for name in signals(policy.settlement)]
    )


class Gain:
    """How a quantity at each period responds to each error, as `plus − minus`.

    The two parts are the multipliers of the box's faces in the dual of the worst case.
    """

    def __init__(self, model: Any, name: str, pattern: np.ndarray) -> None:
        self.pattern, self.pairs = pattern, [(t, j) for t, j in np.argwhere(pattern).tolist()]
        self.plus, self.minus = (pyo.Var(self.pairs, bounds=(0, None), initialize=0.0) for _ in range(2))
        model.add_component(f"{name}_plus", self.plus)
        model.add_component(f"{name}_minus", self.minus)

    def __getitem__(self, pair: tuple[int, int]) -> Any:
        return self.plus[pair] - self.minus[pair] if pair[0] >= 0 and self.pattern[pair] else 0.0

    def swing(self, t: int, box: Box, without: int = -1) -> tuple[Any, Any]:
        """The most that the quantity can fall and rise over the box."""
        errors = [j for j in np.flatnonzero(self.pattern[t]).tolist() if j != without]
        parts = [part[t, j] for part in (self.plus, self.minus) for j in errors]
        fall, rise = box[0][errors], box[1][errors]
        return _dot(np.r_[fall, rise], parts), _dot(np.r_[rise, fall], parts)

    def solved(self) -> np.ndarray:
        gains = np.zeros(self.pattern.shape)
        gains[self.pattern] = solved(self.plus) - solved(self.minus)
        return gains


def _add_gains(model: Any, plant: Plant, day: Day, errors: Errors) -> dict[str, Gain]:
    """The three rules' gains, and those of the export and the level that follow from them."""
    count = len(day.step_h)
    # The wind rule follows the present wind even where the scenarios agree on it.
    own = np.eye(count, len(errors.unit), len(errors.unit) - count, dtype=bool) & (np.add(*errors.box) > 0)
    patterns = dict.fromkeys(("wind", "export"), errors.visible | own)
    patterns |= dict.fromkeys(("charge", "discharge"), errors.visible)
    patterns["level"] = np.logical_or.accumulate(errors.visible)
    gains = {name: Gain(model, name, pattern) for name, pattern in patterns.items()}
    wind, charge, discharge, export, level = (gains[name] for name in (*POWERS, "export", "level"))
    kept, stored, drained = (part.tolist() for part in coefficients(plant.battery, day.step_h))
    model.export_gain = pyo.Constraint(
        export.pairs, rule=lambda _, t, j: export[t, j] == wind[t, j] - charge[t, j] + discharge[t, j]
    )
    model.level_gain = pyo.Constraint(
        level.pairs,
        rule=lambda _, t, j: (
            level[t, j] == kept[t] * level[t - 1, j] + stored[t] * charge[t, j] - drained[t] * discharge[t, j]
        ),
    )
    return gains


def _add_robust_limits(model: Any, plant: Plant, errors: Errors, gains: dict[str, Gain]) -> None:
    """low ≤ nominal − largest fall, and nominal + largest rise ≤ high, for every limit of the plant."""
    battery, wind, count = model.battery, gains["wind"], errors.expected.shape[1]
    model.robust = limits = pyo.ConstraintList()
    for t in range(count):
        for name, nominal, (low, high) in (
            ("charge", battery.charge_mw[t], battery.charge_mw[t].bounds),
            ("discharge", battery.discharge_mw[t], battery.discharge_mw[t].bounds),
            ("level", battery.e_mwh[t], battery.e_mwh[t].bounds),
            ("export", model.export_mw[t], (-plant.import_mw, plant.grid_mw)),
        ):
            fall, rise = gains[name].swing(t, errors.box)
            limits.add(nominal - fall >= low)
            if high is not None:
                limits.add(nominal + rise <= high)
        limits.add(model.wind_mw[t] - wind.swing(t, errors.wind_box)[0] >= 0)
        # The upper limit moves with the present wind's error, so take that error's two ends in turn.
        own = len(errors.unit) - count + t
        rise = wind.swing(t, errors.wind_box, without=own)[1]
        for end in (-float(errors.wind_box[0][own]), float(errors.wind_box[1][own])):
            available_mw = float(errors.expected[-1, t] + errors.unit[own] * end)
            limits.add(model.wind_mw[t] + rise + end * wind[t, own] <= available_mw)


def _add_profits(
    model: Any, plant: Plant, day: Day, errors: Errors, gains: dict[str, Gain], policy: DecisionRules
) -> tuple[np.ndarray, list[Any]]:
    """Each scenario's profit, as factors (scenario × variable) and the variables:

    Σ hours · (price · bid + down · (export − bid) − (up − down) · shortage) + energy value − cycling cost
    """
    battery, export, hours = model.battery, gains["export"], day.step_h[:, None]
    price, down = day.series["price"] * hours, day.series[policy.settlement.surplus_column] * hours
    penalty = day.series[policy.settlement.shortage_column] * hours - down
    periods, (at, to) = range(len(hours)), np.nonzero(export.pattern)
    model.bid_mw = pyo.Var(periods, bounds=(-plant.import_mw, plant.grid_mw), initialize=0.0)
    # One variable in place of two halves the dense rows, and they decide how long HiGHS takes.
    # Its bound follows from the connection's; left free, it would be forced into HiGHS's starting basis.
    reach = (plant.grid_mw + plant.import_mw) / np.maximum(np.add(*errors.box), NEGLIGIBLE)
    model.response = pyo.Var(export.pairs, bounds=lambda _, t, j: (-reach[j], reach[j]), initialize=0.0)
    model.response_is = pyo.Constraint(export.pairs, rule=lambda m, t, j: m.response[t, j] == export[t, j])
    responses = list(model.response.values())

    short = [(t, s) for t, s in np.argwhere(penalty > 0).tolist()]
    model.shortage_mw = pyo.Var(short, bounds=(0, None), initialize=0.0)
    rows = [(errors.values[to[at == t]], [responses[i] for i in np.flatnonzero(at == t)]) for t in periods]
    model.shortage = pyo.Constraint(
        short,
        rule=lambda m, t, s: m.shortage_mw[t, s] >= m.bid_mw[t] - m.export_mw[t] - _dot(rows[t][0][:, s], rows[t][1]),
    )

    worth, costs = energy_prices(plant, day.series["price"], day.step_h), plant.battery.cycling_cost
    charge_cost, discharge_cost = costs(hours, 0), costs(0, hours)
    terms = [
        (price - down, model.bid_mw.values()),
        (down, model.wind_mw.values()),
        (-down - charge_cost, battery.charge_mw.values()),
        (down - discharge_cost, battery.discharge_mw.values()),
        (down[at] * errors.values[to], responses),
        (-penalty[penalty > 0][:, None] * np.eye(len(worth))[np.nonzero(penalty > 0)[1]], model.shortage_mw.values()),
        (np.array([worth, -worth]), [battery.e_mwh[periods[-1]], battery.start_mwh]),
    ]
    at_end = (np.arange(len(hours)) == periods[-1])[:, None]
    for name, value in (("level", at_end * worth), ("charge", -charge_cost), ("discharge", -discharge_cost)):
        at, to = np.nonzero(gains[name].pattern)
        factors = value[at] * errors.values[to]
        terms += [(factors, gains[name].plus.values()), (-factors, gains[name].minus.values())]
    return np.vstack([factors for factors, _ in terms]).T, [item for _, variables in terms for item in variables]


def optimise(plant: Plant, day: Day, start_mwh: float, policy: DecisionRules) -> Rules:
    """Maximise (1 − cvar_weight) · expected profit + cvar_weight · the mean profit of the worst scenarios."""
    errors, weight, count = Errors.of(day, plant, policy), policy.cvar_weight, len(day.step_h)
    # The energy value takes the place of the battery's end condition.
    nominal = PlantModel(open_ended(plant), day.step_h, HIGHS_OPTIONS)
    model = nominal.model
    # Loading a calm day lets a leaking battery sink below its minimum, as no wind is certain.
    nominal.load(np.zeros(count), start_mwh)
    model.wind_mw.setub(None)
    with paused_gc():
        gains = _add_gains(model, plant, day, errors)
        _add_robust_limits(model, plant, errors, gains)
        factors, variables = _add_profits(model, plant, day, errors, gains, policy)
        goal = _dot((1 - weight) * day.probabilities @ factors, variables)
        if weight:
            model.risk = pyo.Block(concrete=True)
            losses = [_dot(-row, variables) for row in factors]
            goal -= weight * add_cvar(model.risk, losses, day.probabilities, policy.cvar_alpha)
        model.goal = pyo.Objective(expr=goal, sense=pyo.maximize)
        # Not `nominal.solve`: charging and discharging must overlap, to give each room to move both ways.
        outcome = nominal.session.solve()
    if not outcome.optimal:
        raise SolverError(f"HiGHS found no optimal rules for the day from {day.times[0]} ({outcome.message}).")
    profits = factors @ np.array([item.value for item in variables])
    tail = -cvar(-profits, day.probabilities, policy.cvar_alpha)
    return Rules(
        settlement=policy.settlement,
        times=day.times,
        columns=signals(policy.settlement),
        expected=errors.expected,
        bid_mw=solved(model.bid_mw),
        nominal_mw=np.array([solved(x) for x in (model.wind_mw, model.battery.charge_mw, model.battery.discharge_mw)]),
        gains=np.array([gains[name].solved() / errors.unit for name in POWERS]).reshape(3, count, -1, count),
        updates=errors.updates,
        profits=profits,
        objective=float((1 - weight) * day.probabilities @ profits + weight * tail),
    )
