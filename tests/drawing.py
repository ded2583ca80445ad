"""Drawing a plot as the report does, and reading it back from the axes."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


def drawn(plot, *arguments):
    figure = Figure((4.8, 3.6), 50, layout="constrained")
    canvas, ax = FigureCanvasAgg(figure), figure.add_subplot()
    assert plot(*arguments, ax=ax) is ax
    canvas.draw()
    if legend := ax.get_legend():
        box = legend.get_window_extent()
        assert box.y0 >= ax.bbox.y1 and box.x0 >= 0 and box.x1 <= figure.bbox.x1 and box.y1 <= figure.bbox.y1
    return ax


def named(ax, label):
    (artist,) = (child for each in ax.figure.axes for child in each.get_children() if child.get_label() == label)
    return artist


def area(ax, label):
    x, y = named(ax, label).get_paths()[0].vertices.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def texts(artists):
    return [artist.get_text() for artist in artists]
