"""The bids and the dispatch that earn most, given scenarios and the worth of stored energy."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridstore.merchant.adaptive.valuation import Outlook, Valuation, usable_power_mw
from gridstore.merchant.plant import Plant
from gridstore.storage import coefficients, step

BID_STEPS = (1.5, 1.2, 0.9, 0.6, 0.4)  # each ascent's length, in standard deviations of the export
LEAST_PREMIUM_SHARE = 0.01  # of the mean price; without it, any bid would do where deviations have cost nothing
NEGLIGIBLE_MW = 1e-6
NEGLIGIBLE_GAIN = 1e-9  # as a share of the money at stake


def expected_export_mw(plant: Plant, outlook: Outlook, e_mwh: float, day: slice) -> np.ndarray:
    """The mean over the scenarios of the best export in the day's stages, at the day-ahead price."""
    return np.asarray(_free_exports_mw(plant, outlook, e_mwh, day).mean(axis=1))


def best_bids_mw(plant: Plant, outlook: Outlook, e_mwh: float, day: slice) -> np.ndarray:
    """The bids for the day's stages that earn most on average, when each scenario then makes the best of them.

    They start as the newsvendor's quantile of the exports, which is the answer without a battery. A battery bends
    the exports towards the bids, so some steps of gradient ascent follow.
    """
    price = outlook.price[day]
    least = LEAST_PREMIUM_SHARE * np.abs(price).mean() + NEGLIGIBLE_GAIN
    surplus_loss = np.maximum(price - outlook.surplus_price[day], least)
    shortage_loss = np.maximum(outlook.shortage_price[day] - price, least)
    both_losses = (surplus_loss + shortage_loss).mean(axis=1)

    exports_mw = np.sort(_free_exports_mw(plant, outlook, e_mwh, day), axis=1)
    count = exports_mw.shape[1]
    ranks = (surplus_loss.mean(axis=1) / both_losses * count).astype(int).clip(0, count - 1)
    bid_mw = outlook.bid_mw.copy()
    bid_mw[day] = exports_mw[np.arange(len(ranks)), ranks]
    if not any(usable_power_mw(plant)):
        return bid_mw[day]

    outlook = _with_prices(outlook, day, price - surplus_loss, price + shortage_loss)
    for length in BID_STEPS:
        values = _values_of_power(plant, replace(outlook, bid_mw=bid_mw), e_mwh, day)
        gradient = (price - values).mean(axis=1) / both_losses
        moved_mw = bid_mw[day] + length * exports_mw.std(axis=1) * gradient
        bid_mw[day] = moved_mw.clip(exports_mw[:, 0], exports_mw[:, -1])
    return bid_mw[day]


def _with_prices(outlook: Outlook, day: slice, surplus: np.ndarray, shortage: np.ndarray) -> Outlook:
    surplus_price, shortage_price = outlook.surplus_price.copy(), outlook.shortage_price.copy()
    surplus_price[day], shortage_price[day] = surplus, shortage
    return replace(outlook, surplus_price=surplus_price, shortage_price=shortage_price)


def _free_exports_mw(plant: Plant, outlook: Outlook, e_mwh: float, day: slice) -> np.ndarray:
    """Stage × scenario: the day's best export, if all of it earned the day-ahead price."""
    price = outlook.price[day]
    p_mw = np.zeros_like(price)
    if any(usable_power_mw(plant)):
        p_mw = Valuation(plant, _with_prices(outlook, day, price, price), e_mwh).schedules(day.stop)[0][day]
    return _best_export_mw(plant, outlook.wind_mw[day], p_mw, 0.0, price, price)


def _values_of_power(plant: Plant, outlook: Outlook, e_mwh: float, day: slice) -> np.ndarray:
    """Stage × scenario: what it costs to have sold one more MWh, by a smaller surplus, a shortage or the battery."""
    battery = plant.battery
    p_mw, worths = (part[day] for part in Valuation(plant, outlook, e_mwh).schedules(day.stop))
    wind_mw, bid_mw = outlook.wind_mw[day], outlook.bid_mw[day, None]
    surplus_price, shortage_price = outlook.surplus_price[day], outlook.shortage_price[day]
    export_mw = _best_export_mw(plant, wind_mw, p_mw, bid_mw, surplus_price, shortage_price)
    by_charging_less = worths * battery.eta_charge - battery.charge_cost_per_mwh
    by_discharging = worths / battery.eta_discharge + battery.discharge_cost_per_mwh
    values = np.where(p_mw > 0, by_charging_less, by_discharging)
    values = np.where(np.abs(p_mw) < NEGLIGIBLE_MW, outlook.price[day].clip(by_charging_less, by_discharging), values)
    values = np.where(export_mw < wind_mw - p_mw - NEGLIGIBLE_MW, 0.0, values)
    values = np.where(export_mw > bid_mw + NEGLIGIBLE_MW, surplus_price, values)
    values = np.where(export_mw < bid_mw - NEGLIGIBLE_MW, shortage_price, values)
    return np.asarray(values.clip(surplus_price, shortage_price))


def _best_export_mw(
    plant: Plant,
    wind_mw: float | np.ndarray,
    p_mw: np.ndarray,
    bid_mw: float | np.ndarray,
    surplus_price: float | np.ndarray,
    shortage_price: float | np.ndarray,
) -> np.ndarray:
    """The export at a given battery power. Wind is spilled only if delivering it loses money, or does not fit."""
    wanted_mw = np.where(surplus_price >= 0, plant.grid_mw, np.where(shortage_price >= 0, bid_mw, -plant.import_mw))
    wanted_mw = np.minimum(np.maximum(wanted_mw, -plant.import_mw), plant.grid_mw)
    return np.asarray(np.minimum(np.maximum(wanted_mw, -p_mw), wind_mw - p_mw))


def best_dispatch(
    plant: Plant,
    e_mwh: float,
    wind_mw: float,
    bid_mw: float,
    prices: tuple[float, float],
    length_h: float,
    curve: tuple[np.ndarray, np.ndarray],
) -> tuple[float, float]:
    """The battery's power and the wind to use, if the wind and the surplus and shortage prices hold for `length_h`.

    It maximises the deviation's revenue − the cycling cost + the worth of the level afterwards, which `curve` gives.
    That sum is piecewise linear in the power, so it is enough to try its corners.
    """
    battery, (surplus_price, shortage_price), (levels_mwh, values) = plant.battery, prices, curve
    kept, stored, drained = coefficients(battery, length_h)
    changes_mwh = levels_mwh - kept * e_mwh
    level_corners_mw = changes_mwh / np.where(changes_mwh > 0, stored, drained)
    lowest_mw, highest_mw = -plant.grid_mw, wind_mw + plant.import_mw
    own_corners_mw = [0.0, wind_mw - bid_mw, wind_mw - plant.grid_mw, -bid_mw, plant.import_mw, lowest_mw, highest_mw]
    asked_mw = np.concatenate([own_corners_mw, level_corners_mw]).clip(lowest_mw, highest_mw)
    p_mw, after_mwh = step(battery, e_mwh, asked_mw, length_h)

    export_mw = _best_export_mw(plant, wind_mw, p_mw, bid_mw, surplus_price, shortage_price)
    deviation_mw = export_mw - bid_mw
    revenue = deviation_mw * np.where(deviation_mw > 0, surplus_price, shortage_price)
    cost = battery.cycling_cost(np.maximum(p_mw, 0), np.maximum(-p_mw, 0))
    gains = (revenue - cost) * length_h + np.interp(after_mwh, levels_mwh, values)
    # Of equally good powers, the smallest wears the battery least.
    as_good = gains >= gains.max() - NEGLIGIBLE_GAIN * np.abs(gains).max()
    best = np.where(as_good, np.abs(p_mw), np.inf).argmin()
    return p_mw.item(best), export_mw.item(best) + p_mw.item(best)


def wind_to_use_mw(plant: Plant, bid_mw: float, prices: tuple[float, float]) -> float:
    """Without a battery: all wind while a surplus earns money, the bid while a shortage costs money, or else none."""
    surplus_price, shortage_price = prices
    if surplus_price >= 0:
        return plant.wind_mw
    return bid_mw if shortage_price >= 0 else 0.0
