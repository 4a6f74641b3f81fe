"""What all figures share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#C8C8C8"
COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")


def text(value: object) -> str:
    """Keep a user's text from being read as mathematics."""
    return str(value).replace("$", r"\$")


def with_units(name: object, units: object) -> str:
    return text(f"{name} ({units})" if units else name)


def panels(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """A figure with a two-dimensional array of axes, each of this size in inches."""
    size = (columns * width + 0.6, rows * height + 0.6)
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="compressed", **options)
    for each in axes.flat:
        each.tick_params(labelsize=9)
    return figure, axes
