"""The look that all plots share. It is set on the axes, so that the caller's rcParams stay as they are."""

from __future__ import annotations

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from gridstore.errors import InputError

# Okabe and Ito's colours, which stay apart in the common kinds of colour blindness.
BLUE, SKY, GREEN, YELLOW = "#0072b2", "#56b4e9", "#009e73", "#f0e442"
ORANGE, RED, PURPLE = "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, PALE = "#222222", "#8a8f98", "#dde1e6"
PRICE = "price (per MWh)"


class Grouped(ScalarFormatter):
    """Whole figures with thousands separators, never an offset or a power of ten in the corner."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=False, useLocale=False)
        self.set_scientific(False)

    def __call__(self, x: float, pos: int | None = None) -> str:
        whole, point, decimals = super().__call__(x, pos).partition(".")
        digits = whole.lstrip("−-")
        return whole.replace(digits, f"{int(digits):,}") + point + decimals if digits.isdigit() else whole


def start(ax: Axes | None, xlabel: str = "", ylabel: str = "") -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_color(GREY)
    ax.tick_params(color=GREY)
    ax.grid(axis="y", color=PALE, linewidth=0.6)
    ax.xaxis.set_major_formatter(Grouped())
    ax.yaxis.set_major_formatter(Grouped())
    return ax


def rows(ax: Axes, names: list[str]) -> None:
    """Turn the axes into a list of named rows at 0, 1, …, the first on top."""
    ax.set_yticks(range(len(names)), [plain(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    ax.grid(axis="x", color=PALE, linewidth=0.6)


def legend(ax: Axes, *twins: Axes, columns: int = 3) -> Axes:
    """Above the axes, where it covers no data."""
    handles = [handle for each in (ax, *twins) for handle in each.get_legend_handles_labels()[0]]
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
    return ax


def note(ax: Axes, words: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, textwrap.fill(words, 45), transform=ax.transAxes, ha="center", va="center")
    ax.set_axis_off()
    return ax


def plain(name: object) -> str:
    """A user's name on two short lines at most, safe from being read as mathematics."""
    lines = textwrap.wrap(str(name), 18)
    if len(lines) > 2:
        lines = [lines[0], lines[1] + "…"]
    return "\n".join(lines).replace("$", r"\$")


def money_unit(values: object) -> tuple[float, str]:
    """A divisor that keeps tick labels short, and its words for the axis label."""
    sizes = np.abs(np.asarray(values, dtype=float))
    largest = sizes[np.isfinite(sizes)].max(initial=0)
    return (1e6, " (millions)") if largest >= 2e6 else (1e3, " (thousands)") if largest >= 1e4 else (1.0, "")


def require_columns(table: pd.DataFrame, *columns: str) -> None:
    if missing := [name for name in columns if name not in getattr(table, "columns", ())]:
        raise InputError(f"This plot needs a frame with the columns {list(columns)}, but {missing} are missing.")
    if table.empty:
        raise InputError("The table to plot has no rows.")


def span(prices: np.ndarray, margin: float = 0.0) -> tuple[float, float]:
    """A scale for prices, wide enough that the solver's noise on a flat price does not look like a pattern."""
    low, high = float(np.nanmin(prices)), float(np.nanmax(prices))
    middle = (low + high) / 2
    half = max((high - low) * (0.5 + margin), 0.005 * abs(middle), 0.05)
    return middle - half, middle + half
