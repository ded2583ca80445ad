"""The bids and the dispatch that earn most, given scenarios and the worth of stored energy."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridstore.merchant.adaptive.valuation import Outlook, Valuation
from gridstore.merchant.battery_terms import usable_power_mw
from gridstore.merchant.plant import Plant
from gridstore.storage import coefficients, step

LEAN_TRUST = 0.5  # which kind of deviation will be the dearer is hard to foresee, so bids lean only half as far
LEAST_LOSS_SHARE = 0.01  # of the mean price; without it, any bid would do where deviations have cost nothing
NEGLIGIBLE_GAIN = 1e-9  # as a share of the money at stake


def best_exports_mw(plant: Plant, outlook: Outlook, e_mwh: float, day: slice) -> np.ndarray:
    """Stage × scenario: the best export on a day that is still to be sold, if all of it earns the day-ahead price."""
    price = outlook.price[day]
    p_mw = np.zeros_like(price)
    if any(usable_power_mw(plant)):
        surplus_price, shortage_price = outlook.surplus_price.copy(), outlook.shortage_price.copy()
        surplus_price[day] = shortage_price[day] = price
        unsold = replace(outlook, surplus_price=surplus_price, shortage_price=shortage_price)
        p_mw = Valuation(plant, unsold, e_mwh).best_powers_mw(day.stop)[day]
    return _best_export_mw(plant, outlook.wind_mw[day], p_mw, 0.0, price, price)


def newsvendor_bids_mw(exports_mw: np.ndarray, outlook: Outlook, day: slice) -> np.ndarray:
    """The exports' quantile at a surplus's loss / (that + a shortage's loss), drawn towards the median."""
    price = outlook.price[day]
    least_loss = LEAST_LOSS_SHARE * np.abs(price).mean() + NEGLIGIBLE_GAIN
    surplus_loss = np.maximum(price - outlook.surplus_price[day], least_loss).mean(axis=1)
    shortage_loss = np.maximum(outlook.shortage_price[day] - price, least_loss).mean(axis=1)
    quantiles = 0.5 + LEAN_TRUST * (surplus_loss / (surplus_loss + shortage_loss) - 0.5)
    ranks = (quantiles * exports_mw.shape[1]).astype(int)
    return np.asarray(np.sort(exports_mw, axis=1)[np.arange(len(ranks)), ranks])


def _best_export_mw(
    plant: Plant,
    wind_mw: float | np.ndarray,
    p_mw: np.ndarray,
    bid_mw: float | np.ndarray,
    surplus_price: float | np.ndarray,
    shortage_price: float | np.ndarray,
) -> np.ndarray:
    """The export at a given battery power. Wind is spilled only if delivering it loses money, or does not fit."""
    if_surplus_loses_mw = np.where(shortage_price >= 0, bid_mw, -plant.import_mw)
    wanted_mw = np.where(surplus_price >= 0, plant.grid_mw, if_surplus_loses_mw)
    carried_mw = np.minimum(np.maximum(wanted_mw, -plant.import_mw), plant.grid_mw)
    with_no_wind_mw, with_all_wind_mw = -p_mw, wind_mw - p_mw
    return np.asarray(np.minimum(np.maximum(carried_mw, with_no_wind_mw), with_all_wind_mw))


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
