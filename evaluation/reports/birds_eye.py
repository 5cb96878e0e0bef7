"""A scan from above, with boxes and their uncertainty."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from ...core.detections import Detections
from ...core.geometry.boxes import FOOTPRINT, Array, footprint_covariance
from ...core.labels import Labels
from ...planning.rrt.ellipses import uncertainty_ellipses
from .plots import COLOURS, draw_footprints, literal, new_figure

_MOST_POINTS = 150_000  # That are drawn.
_FURTHEST = 85.0  # m along each axis.
_ALWAYS_SHOWN = ((-5.0, -10.0), (25.0, 10.0))  # m, two corners.
_BORDER = 8.0  # m
_PLOT_WIDTH = 9.8  # Inches.
_TALLEST = 7.5  # Inches.
_MARGIN = 0.5  # Inches, above and below the plot.
_WHITE_HEIGHT = -3.0  # m. Points at the height of the sensor are black.
_SHADES = 16

DRAWN_SCORE = 0.3  # The least score of a box that is drawn.


def draw_cloud(axis: Any, cloud: Array, size: float = 0.5) -> None:
    cloud = cloud[:: len(cloud) // _MOST_POINTS + 1]
    cloud = cloud[(np.abs(cloud[:, :3]) < _FURTHEST).all(axis=1)]
    # Matplotlib stamps points of one colour many times as fast as it scatters points of their own colours.
    shades = (_SHADES * (1 - cloud[:, 2] / _WHITE_HEIGHT)).clip(0, _SHADES).round()
    for shade in np.unique(shades):
        x, y = cloud[shades == shade, :2].T
        axis.plot(x, y, "o", color=colormaps["Greys"](shade / _SHADES), markersize=size**0.5, mew=0, zorder=0.9)
    axis.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")


def draw_detections(axis: Any, detections: Detections, named: bool = True) -> None:
    footprints = detections.boxes[:, FOOTPRINT]
    halves = uncertainty_ellipses(footprints, footprint_covariance(detections.covariance))
    draw_footprints(axis, footprints, COLOURS[1], linewidths=0.9, label="detection")
    for row, (footprint, half) in enumerate(zip(footprints, halves, strict=True)):
        style: Any = {"color": COLOURS[0], "alpha": 0.25, "label": None if row else "2σ ellipse"}
        axis.add_patch(Ellipse(footprint[:2], *2 * half, angle=np.degrees(footprint[4]), **style))
        if named:
            text = literal(f"{detections.classes[row]} {detections.scores[row]:.2f}")
            axis.annotate(text, footprint[:2], xytext=(0, 9), textcoords="offset points", ha="center", fontsize=6)


def scan_figure(
    cloud: Array, detections: Detections, labels: Labels | None = None, min_score: float = DRAWN_SCORE
) -> Figure:
    detections = detections[detections.scores >= min_score]
    centres = np.vstack([_ALWAYS_SHOWN, detections.boxes[:, :2], *([] if labels is None else [labels.boxes[:, :2]])])
    low, high = centres.min(axis=0) - _BORDER, centres.max(axis=0) + _BORDER
    across, up = high - low
    height = min(_PLOT_WIDTH * up / across + 2 * _MARGIN, _TALLEST)
    figure, (axis,) = new_figure(height=height)
    # Fitting the margins to the texts would draw them all twice.
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.065, right=0.995, bottom=_MARGIN / height, top=1 - _MARGIN / height)
    draw_cloud(axis, cloud)
    if labels is not None:
        draw_footprints(axis, labels.boxes[:, FOOTPRINT], COLOURS[2], linewidths=0.9, label="label")
    draw_detections(axis, detections)
    axis.plot(0, 0, "k^", label="sensor")
    axis.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    figure.legend(loc="upper center", ncols=4, frameon=False)
    return figure
