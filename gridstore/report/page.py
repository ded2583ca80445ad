"""One self-contained HTML page of words, plots and tables."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from gridstore.report.cells import shown_table

# At this width, 10-point text is still 10 px tall on a phone. The pixels are twice those of a desktop's column.
_SIZE_IN, _DPI = (4.8, 3.6), 220


@dataclass(frozen=True)
class Plot:
    """`draw` is given empty axes when the page is rendered."""

    title: str
    draw: Callable[[Axes], Any]
    caption: str = ""


@dataclass(frozen=True)
class Section:
    """Shown in the order of its fields. The table's index is shown if it has a name."""

    title: str
    paragraphs: Sequence[str] = ()
    plots: Sequence[Plot] = ()
    table: pd.DataFrame | None = None
    bullets: Sequence[str] = ()


def _picture(plot: Plot) -> dict[str, Any]:
    """As pixels, a year of steps weighs no more than a day, and no name can turn into markup."""
    figure = Figure(_SIZE_IN, _DPI, facecolor="white", layout="constrained")
    canvas, ax = FigureCanvasAgg(figure), figure.add_subplot()
    plot.draw(ax)
    canvas.draw()
    image, png = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"), io.BytesIO()
    image.save(png, "png")
    return {
        "data": base64.b64encode(png.getvalue()).decode(),
        "width": image.width,
        "height": image.height,
        "alt": f"{plot.title}: {_described(ax)}".removesuffix(": "),
    }


def _described(ax: Axes) -> str:
    """What the plot's own labels say, for readers who cannot see it."""
    if ax.axison:
        parts = [" against ".join(filter(None, (ax.get_ylabel(), ax.get_xlabel())))]
    else:
        parts = [" ".join(text.get_text().split()) for text in ax.texts if not ax.has_data()]
    if legend := ax.get_legend():
        parts.append(", ".join(text.get_text() for text in legend.get_texts()))
    return "; ".join(filter(None, parts))


def render(title: str, answer: str, key_figures: Mapping[str, str], sections: Sequence[Section]) -> str:
    """The page, to be saved as UTF-8. Every string is shown as text, and nothing is loaded from elsewhere."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gridstore.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.j2").render(
        title=title, answer=answer, key_figures=key_figures, sections=sections, picture=_picture, shown=shown_table
    )
