"""One self-contained HTML page of words, plots and tables."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import jinja2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from gridstore.printable import printable
from gridstore.report.cells import shown_table

# At this width, 10-point text is still 10 px tall on a phone. The pixels are twice those of a desktop's column.
_FIGURE_INCHES = (4.8, 3.6)
_DPI = 220


@dataclass(frozen=True)
class Plot:
    """`draw` is given empty axes when the page is rendered."""

    title: str
    draw: Callable[[Axes], object]
    caption: str = ""


@dataclass(frozen=True)
class Section:
    """Shown in the order of its fields. The table's index is shown if it has a name."""

    title: str
    paragraphs: Sequence[str] = ()
    plots: Sequence[Plot] = ()
    table: pd.DataFrame | None = None
    bullets: Sequence[str] = ()


@dataclass(frozen=True)
class _Picture:
    """A drawn plot, with its size in pixels."""

    png_base64: str
    width: int
    height: int
    alt: str


def _picture(plot: Plot) -> _Picture:
    """As pixels, a year of steps weighs no more than a day, and no name can turn into markup."""
    figure = Figure(_FIGURE_INCHES, _DPI, facecolor="white", layout="constrained")
    canvas = FigureCanvasAgg(figure)
    ax = figure.add_subplot()
    plot.draw(ax)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    png = io.BytesIO()
    image.save(png, "png")
    return _Picture(
        png_base64=base64.b64encode(png.getvalue()).decode(),
        width=image.width,
        height=image.height,
        alt=f"{plot.title}: {_description(ax)}".removesuffix(": "),
    )


def _description(ax: Axes) -> str:
    """What the plot's own labels say, for readers who cannot see it."""
    if ax.axison:
        parts = [" against ".join(filter(None, (ax.get_ylabel(), ax.get_xlabel())))]
    elif ax.has_data():  # a map, whose texts are only the names of buses
        parts = []
    else:  # a note on why there is nothing to draw
        parts = [" ".join(text.get_text().split()) for text in ax.texts]
    if legend := ax.get_legend():
        parts.append(", ".join(text.get_text() for text in legend.get_texts()))
    return "; ".join(filter(None, parts))


def _as_shown(value: object) -> object:
    return printable(value) if isinstance(value, str) else value


def render(
    title: str,
    answer: str,
    key_figures: Mapping[str, str],
    sections: Sequence[Section],
    caveats: Sequence[str] = (),
    alert: str = "",
) -> str:
    """The page, to be saved as UTF-8. Every string is shown as text, and nothing is loaded from elsewhere."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gridstore.report", "."),
        autoescape=True,
        finalize=_as_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.j2").render(
        title=title,
        answer=answer,
        caveats=caveats,
        alert=alert,
        key_figures=key_figures,
        sections=sections,
        picture=_picture,
        shown_table=shown_table,
    )
