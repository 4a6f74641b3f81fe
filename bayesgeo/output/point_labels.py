"""Names beside points, placed so that they cover neither the points nor each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesgeo.output.style import text

_FONT_SIZE = 8
_TURNS = np.radians([0, 30, -30, 60, -60, 90, -90, 120, -120, 150, -150, 180])
_STEPS = np.array([1, 1.7, 2.5, 3.5, 4.5, 6])


def label_points(axes: Axes, points: np.ndarray, names: Sequence[str], height: float) -> None:
    """Write each name in the nearest free place, outward from the origin if it can be. `height` is that of a line."""
    # Each obstacle is a box: its centre, and half its width and height.
    centres = list(points)
    halves = [np.full(2, 0.25 * height)] * len(points)
    left, right = axes.get_xlim()
    for index in np.argsort(-np.linalg.norm(points, axis=1)):
        point = points[index]
        half = height * np.array([0.3 * len(names[index]) + 0.1, 0.5])
        angles = np.arctan2(point[1], point[0]) + _TURNS
        headings = np.column_stack([np.cos(angles), np.sin(angles)])
        offsets = headings * (half + 0.5 * height) + (_STEPS[:, None, None] - 1) * height * headings
        places = (point + offsets).reshape(-1, 2)

        overlaps = np.maximum(half + halves - np.abs(places[:, None] - centres), 0).prod(axis=-1).sum(axis=1)
        is_outside = (np.abs(places) + half > (right - left) / 2).any(axis=1)
        choice = np.argmin(overlaps + is_outside)
        centres.append(places[choice])
        halves.append(half)

        is_far = choice >= len(_TURNS)
        leader = {"arrowstyle": "-", "color": "#999999", "linewidth": 0.5, "shrinkA": 0} if is_far else None
        box = {"boxstyle": "square,pad=0", "facecolor": "none", "edgecolor": "none"}
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": _FONT_SIZE, "in_layout": False}
        axes.annotate(text(names[index]), tuple(point), tuple(places[choice]), arrowprops=leader, bbox=box, **style)
