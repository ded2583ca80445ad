"""The look that all plots share. It is set on the axes, so that the caller's rcParams stay as they are."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter
from numpy.typing import ArrayLike

from gridstore.aliases import Label
from gridstore.errors import InputError
from gridstore.printable import printable

# Okabe and Ito's colours, which stay apart in the common kinds of colour blindness.
BLUE = "#0072b2"
SKY_BLUE = "#56b4e9"
GREEN = "#009e73"
YELLOW = "#f0e442"
ORANGE = "#e69f00"
RED = "#d55e00"
PURPLE = "#cc79a7"

BROWN = "#8c6d31"
BLACK = "#222222"
GREY = "#8a8f98"
LIGHT_GREY = "#dde1e6"

_NAME_WIDTH = 18  # characters in a line
LABEL_WIDTH = 24  # characters; two columns of such labels fit above the axes, or one beside them
_NOTE_WIDTH = 45
_MAX_WIDTH_IN_THREE_COLUMNS = 15


class ThousandsFormatter(ScalarFormatter):
    """Whole figures with thousands separators, never an offset or a power of ten in the corner."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=False, useLocale=False)
        self.set_scientific(False)

    def __call__(self, x: float, pos: int | None = None) -> str:
        whole, point, decimals = super().__call__(x, pos).partition(".")
        digits = whole.lstrip("−-")
        if not digits.isdigit():
            return whole
        return whole.replace(digits, f"{int(digits):,}") + point + decimals


def styled_axes(ax: Axes | None, xlabel: str = "", ylabel: str = "") -> Axes:
    """`ax` in the shared look, or such axes on a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_color(GREY)
    ax.tick_params(color=GREY)
    ax.grid(axis="y", color=LIGHT_GREY, linewidth=0.6)
    ax.xaxis.set_major_formatter(ThousandsFormatter())
    ax.yaxis.set_major_formatter(ThousandsFormatter())
    return ax


def second_axis(ax: Axes, ylabel: str = "") -> Axes:
    """Axes over `ax`, with their own scale on the right."""
    twin = styled_axes(ax.twinx(), ylabel=ylabel)
    twin.grid(False)
    twin.spines["right"].set_visible(True)
    return twin


def label_rows(ax: Axes, labels: Sequence[str]) -> None:
    """Turn the axes into a list of named rows at 0, 1, …, the first on top."""
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    ax.grid(axis="x", color=LIGHT_GREY, linewidth=0.6)


def add_legend(ax: Axes, *twins: Axes, columns: int = 3) -> None:
    """Above the axes, where it covers no data."""
    handles = [handle for each in (ax, *twins) for handle in each.get_legend_handles_labels()[0]]
    widest = max((len(line) for handle in handles for line in str(handle.get_label()).splitlines()), default=0)
    if widest > _MAX_WIDTH_IN_THREE_COLUMNS:
        columns = min(columns, 2)
    if handles:
        ax.legend(
            handles=handles,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=columns,
            frameon=False,
            borderaxespad=0.2,
            columnspacing=1,
            handlelength=1.3,
            handletextpad=0.5,
            labelspacing=0.25,
        )


def show_note(ax: Axes, words: str) -> None:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, textwrap.fill(words, _NOTE_WIDTH), transform=ax.transAxes, ha="center", va="center")
    ax.set_axis_off()


def plain(text: str) -> str:
    """A user's text, safe from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def abridged(name: str, width: int) -> str:
    """A name that is too long loses its middle, since a net's names often differ only at the end."""
    if len(name) <= width:
        return name
    head_width = width // 3
    return f"{name[:head_width]}…{name[head_width + 1 - width :]}"


def short_name(name: Label) -> str:
    """A user's name on two short lines at most, safe from being read as mathematics."""
    lines = textwrap.wrap(str(name), _NAME_WIDTH)
    if len(lines) > 2:
        lines = [lines[0], lines[1] + "…"]
    return "\n".join(map(plain, lines))


def price_label(currency: str | None) -> str:
    return f"price ({plain(currency)} per MWh)" if currency else "price (per MWh)"


def money_scale(values: ArrayLike, currency: str | None) -> tuple[float, str]:
    """A divisor that keeps tick labels short, and its words for the axis label."""
    sizes = np.abs(np.asarray(values, dtype=float))
    largest = sizes[np.isfinite(sizes)].max(initial=0)
    for least, divisor, word in ((2e6, 1e6, "million"), (1e4, 1e3, "thousand")):
        if largest >= least:
            return divisor, f" ({word} {plain(currency)})" if currency else f" ({word}s)"
    return 1.0, f" ({plain(currency)})" if currency else ""


def require_columns(table: pd.DataFrame, *columns: str) -> None:
    present = getattr(table, "columns", ())  # the caller may have given something other than a frame
    missing = [name for name in columns if name not in present]
    if missing:
        raise InputError(f"This plot needs a frame with the columns {list(columns)}, but {missing} are missing.")
    if table.empty:
        raise InputError("The table to plot has no rows.")


def price_range(prices: np.ndarray, margin: float = 0.0) -> tuple[float, float]:
    """A scale for prices, wide enough that the solver's noise on a flat price does not look like a pattern."""
    low, high = float(np.nanmin(prices)), float(np.nanmax(prices))
    middle = (low + high) / 2
    half_width = max((high - low) * (0.5 + margin), 0.005 * abs(middle), 0.05)
    return middle - half_width, middle + half_width
