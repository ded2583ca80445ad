"""Figures as a study words them. Money has the study's currency, in sentences and in the heads of tables."""

from __future__ import annotations

import re

import pandas as pd

from gridstore.aliases import Label
from gridstore.printable import printable

NO_CURRENCY_NOTE = "Amounts are in the money of the input. The study's key `currency` gives it a name."
_SOLVER_NOISE = 1e-4  # in money
_AMOUNT = re.compile(r"(\w+_)?(cost|revenue|profit)(_\w+)?|battery_value")
_PRICED_PER = {"price": "MWh", "lam_p": "MWh", "lam_q": "Mvarh"}


def format_number(value: float) -> str:
    """Three significant digits, or all the whole ones."""
    if 0 < abs(value) < 100:
        rounded = float(f"{value:.3g}")
        return f"{rounded:g}"
    return f"{value:,.0f}"


def format_money(value: float, currency: str | None) -> str:
    if abs(value) < _SOLVER_NOISE:
        value = 0.0
    return f"{format_number(value)} {currency}" if currency else format_number(value)


def with_currency(table: pd.DataFrame, currency: str | None) -> pd.DataFrame:
    """For people to read: each column of money has the currency in its head."""
    if not currency:
        return table
    unit = printable(currency)

    def head(column: Label) -> Label:
        if column in _PRICED_PER:
            return f"{column} ({unit}/{_PRICED_PER[str(column)]})"
        return f"{column} ({unit})" if _AMOUNT.fullmatch(str(column)) else column

    return table.set_axis([head(column) for column in table], axis=1)
