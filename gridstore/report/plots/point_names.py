"""Names beside the points of a map, each placed where it covers no other."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from gridstore.report.plots.look import BLACK

# In the order in which they are tried: the direction from the point, and the text's alignment.
_PLACES = (
    ((1, 0), "left", "center"),
    ((-1, 0), "right", "center"),
    ((0, -1), "center", "top"),
    ((0, 1), "center", "bottom"),
)
_GAP_POINTS = 3.5
_BACKGROUND = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}


class PointNames(Artist):
    """The places are chosen at each drawing, since only then is the size of the axes known.

    Attributes:
        texts: By the position of their point, in the order in which they get a place. One that finds none is hidden.
    """

    zorder = 4

    def __init__(self, xy: np.ndarray, names: Mapping[int, str], radius_points: float, avoid_points: bool) -> None:
        super().__init__()
        self._xy, self._radius_points, self._avoid_points = xy, radius_points, avoid_points
        self.texts = {at: Text(text=name, size=7.5, color=BLACK, bbox=_BACKGROUND) for at, name in names.items()}
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes is not None
        pixels_per_point = self.axes.figure.dpi / 72
        centres = self.axes.transData.transform(self._xy)
        radius = self._radius_points * pixels_per_point
        taken = [Bbox([centre - radius, centre + radius]) for centre in centres] if self._avoid_points else []
        # A name stays within the axes, clear of the colour bar and the legend.
        room = self.axes.bbox
        for at, text in self.texts.items():
            text.set(figure=self.axes.figure, visible=True)
            for direction, horizontal, vertical in _PLACES:
                x, y = centres[at] + np.multiply(direction, radius + _GAP_POINTS * pixels_per_point)
                text.set(x=x, y=y, horizontalalignment=horizontal, verticalalignment=vertical)
                box = text.get_window_extent(renderer)
                if room.contains(*box.min) and room.contains(*box.max) and not box.count_overlaps(taken):
                    taken.append(box)
                    text.draw(renderer)
                    break
            else:
                text.set_visible(False)
