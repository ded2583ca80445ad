"""What stored energy is worth in each scenario, by a backward recursion over the stages ahead.

The recursion runs on the inverse of the marginal value: for each of some worths of a stored MWh, the level up to
which a MWh is worth that much. So it needs no grid of levels, and one step of it is a subtraction:

    level[t − 1](worth) = (level[t](worth) − what stage t stores at that worth) / kept, within the battery's range

Levels are counted from the battery's minimum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridstore.merchant.battery_terms import cost_of_storing, gain_from_releasing, usable_power_mw
from gridstore.merchant.plant import Plant
from gridstore.storage import coefficients

WORTH_COUNT = 24
EXACT_STAGES = 3  # so many stages have all their own worths in the sample
LEAST_SHARE_KEPT = 1e-200  # keeps the worths finite; below it, the plan would overlook further leakage


@dataclass(frozen=True)
class Outlook:
    """The stages ahead. The prices and the wind are stage × scenario.

    Attributes:
        length_h: Each stage's length.
        bid_mw: What is sold for each stage.
        later_prices: A sample of the prices after the last stage. It is empty if the market ends there.
        later_h: How long the market goes on after the last stage.
    """

    length_h: np.ndarray
    bid_mw: np.ndarray
    wind_mw: np.ndarray
    price: np.ndarray
    surplus_price: np.ndarray
    shortage_price: np.ndarray
    later_prices: np.ndarray
    later_h: float


class Valuation:
    """The worth of stored energy after each stage of an outlook, for a battery that is now at `e_mwh`."""

    def __init__(self, plant: Plant, outlook: Outlook, e_mwh: float) -> None:
        self._plant, self._outlook = plant, outlook
        battery = plant.battery
        self._start_mwh = max(e_mwh - battery.min_e_mwh, 0.0)
        self._kept, self._stored, self._drained = coefficients(battery, outlook.length_h)
        self._discharge_mw, self._charge_mw = usable_power_mw(plant)
        reachable_mwh = self._start_mwh + self._charge_mw * self._stored.sum()
        self._room_mwh = min(battery.max_e_mwh - battery.min_e_mwh, reachable_mwh)

        # Worths are those of a MWh that is stored now, of which only a share is left at a later stage.
        self._share_left = np.maximum(np.cumprod(self._kept), LEAST_SHARE_KEPT)
        end_worths, end_levels_mwh = self._end_curve()
        self._edges = self._worth_edges(end_worths)
        between = (self._edges[1:] + self._edges[:-1]) / 2
        worths = np.concatenate([[self._edges[0] - 1], between, [self._edges[-1] + 1]])
        self._changes_mwh = self._best_changes_mwh(worths / self._share_left[:, None])

        self._levels_mwh = levels = np.empty_like(self._changes_mwh)
        levels[-1] = end_levels_mwh[np.searchsorted(end_worths, worths / self._share_left[-1])]
        for t in range(len(levels) - 1, 0, -1):
            before = np.subtract(levels[t], self._changes_mwh[t], out=levels[t - 1])
            if battery.leakage_percent_per_h:
                before /= max(self._kept[t], LEAST_SHARE_KEPT)
            np.maximum(before, 0.0, out=before)
            np.minimum(before, self._room_mwh, out=before)

    def _end_curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising worths after the last stage, and the levels that are wanted below, between and above them.

        While the market goes on, the fullest battery's last MWh is worth a low later price, and the emptiest's a high
        one. What could not be sold before the market ends has only the battery's own end value.
        """
        battery, outlook = self._plant.battery, self._outlook
        range_mwh = battery.max_e_mwh - battery.min_e_mwh
        end_price = battery.terminal_price_per_mwh or 0.0
        worths, levels_mwh = np.array([end_price]), np.array([range_mwh, 0.0])
        if battery.terminal == "soft_target":
            target_mwh = battery.level_mwh(battery.terminal_soc_percent or 0.0) - battery.min_e_mwh
            worths, levels_mwh = np.array([-end_price, end_price]), np.array([range_mwh, target_mwh, 0.0])
        if outlook.later_h:
            sale_worths = gain_from_releasing(battery, outlook.later_prices)
            saleable_mwh = self._discharge_mw * outlook.later_h / battery.eta_discharge
            span_mwh = min(range_mwh, saleable_mwh)
            all_worths = np.sort(np.concatenate([worths, sale_worths]))
            from_worth = np.append(-np.inf, all_worths)
            sold_mwh = span_mwh * (sale_worths > from_worth[:, None]).mean(axis=1)
            # Only what later charging cannot make up for must be held for the end.
            chargeable_mwh = self._charge_mw * battery.eta_charge * outlook.later_h
            held_mwh = levels_mwh[np.searchsorted(worths, from_worth, side="right")]
            held_mwh = np.where(from_worth < 0, range_mwh, np.maximum(held_mwh - chargeable_mwh, 0))
            worths, levels_mwh = all_worths, sold_mwh + held_mwh
        return worths, np.minimum(levels_mwh, self._room_mwh)

    def _worth_edges(self, end_worths: np.ndarray) -> np.ndarray:
        """A rising sample of the worths at which some stage's best action changes, with the least and the greatest."""
        battery, outlook = self._plant.battery, self._outlook
        prices = np.stack([outlook.surplus_price, outlook.shortage_price])
        to_charge = cost_of_storing(battery, prices)
        to_discharge = gain_from_releasing(battery, prices)
        turning = np.sort(np.stack([to_charge, to_discharge]) * self._share_left[:, None], axis=None)
        sample = turning[np.linspace(0, len(turning) - 1, WORTH_COUNT).astype(int)]
        # The first stages' own worths matter most, as the present decision is weighed against them.
        near = slice(EXACT_STAGES)
        first = np.concatenate([to_charge[:, near, 0], to_discharge[:, near, 0]]) * self._share_left[near]
        free_wind = [cost_of_storing(battery, 0.0), 0.0]
        ends = end_worths[[0, -1]] * self._share_left[-1]
        return np.unique(np.concatenate([sample, first.ravel(), free_wind, ends]))

    def _best_changes_mwh(self, worths: np.ndarray) -> np.ndarray:
        """Stage × scenario × worth: the change of level that pays best if a stored MWh has that worth."""
        battery = self._plant.battery
        charge_mw = self._spare_mw(worths * battery.eta_charge - battery.charge_cost_per_mwh)
        np.clip(charge_mw, 0.0, self._charge_mw, out=charge_mw)
        charge_mw *= self._stored[:, None, None]
        discharge_mw = self._spare_mw(worths / battery.eta_discharge + battery.discharge_cost_per_mwh)
        np.clip(discharge_mw, -self._discharge_mw, 0.0, out=discharge_mw)
        discharge_mw *= self._drained[:, None, None]
        charge_mw += discharge_mw
        return charge_mw

    def _spare_mw(self, offers: np.ndarray) -> np.ndarray:
        """The wind less the export, if the battery offers that much for a MWh. `offers` is stage × worth."""
        plant, outlook = self._plant, self._outlook
        offers, bid_mw = offers[:, None], outlook.bid_mw[:, None, None]
        spare_mw = (offers > 0) * outlook.wind_mw[:, :, None] - plant.grid_mw
        spare_mw += (offers > outlook.surplus_price[:, :, None]) * (plant.grid_mw - bid_mw)
        spare_mw += (offers > outlook.shortage_price[:, :, None]) * (bid_mw + plant.import_mw)
        return np.asarray(spare_mw)

    def curve(self, stage: int) -> tuple[np.ndarray, np.ndarray]:
        """Levels after a stage, and the mean over the scenarios of what each is worth, up to a constant."""
        levels_mwh = self._levels_mwh[stage, :, 1:-1]
        scenario_count = len(levels_mwh)
        order = np.argsort(levels_mwh, axis=None)
        drops = np.tile(np.diff(self._edges), scenario_count)[order] / scenario_count
        corners_mwh = np.concatenate([[0.0], levels_mwh.ravel()[order], [self._room_mwh]])
        slopes = (self._edges[-1] - np.append(0.0, np.cumsum(drops))) / self._share_left[stage]
        values = np.append(0.0, np.cumsum(slopes * np.diff(corners_mwh)))
        # What has leaked below the minimum must be made up for, so it is worth as much as the first MWh above it.
        min_e_mwh = self._plant.battery.min_e_mwh
        first_slope = slopes[np.argmax(corners_mwh[1:] > 0)]
        return np.append(0.0, corners_mwh + min_e_mwh), np.append(-first_slope * min_e_mwh, values)

    def best_powers_mw(self, stop: int) -> np.ndarray:
        """Stage × scenario, before stage `stop`: the battery's best power, if the scenario were known."""
        scenarios = np.arange(self._levels_mwh.shape[1])
        last = len(self._edges)
        e_mwh = np.full(len(scenarios), self._start_mwh)
        changes_mwh = np.empty((stop, len(scenarios)))
        for t in range(stop):
            left_mwh = e_mwh * self._kept[t]
            wanted_mwh, best_mwh = self._levels_mwh[t], self._changes_mwh[t]
            # The worth is the one at which what the stage stores meets what the later stages want.
            above = (wanted_mwh - best_mwh > left_mwh[:, None]).sum(axis=1).clip(1, last)
            least_mwh = np.maximum(left_mwh + best_mwh[scenarios, above - 1], wanted_mwh[scenarios, above])
            most_mwh = np.minimum(left_mwh + best_mwh[scenarios, above], wanted_mwh[scenarios, above - 1])
            e_mwh = np.minimum(np.maximum(left_mwh, least_mwh), most_mwh)
            changes_mwh[t] = e_mwh - left_mwh
        mwh_per_mw = np.where(changes_mwh > 0, self._stored[:stop, None], self._drained[:stop, None])
        return np.asarray(changes_mwh / mwh_per_mw)
