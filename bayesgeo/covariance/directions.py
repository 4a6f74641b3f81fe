"""Directions that stand for all of them."""

import numpy as np


def directions(ndim: int) -> np.ndarray:
    """Unit vectors spread evenly over a half circle, or on a spiral over a half sphere."""
    if ndim == 1:
        return np.ones((1, 1))
    if ndim == 4:
        # With a time: those in space, by turns at one instant and leaning into time.
        lean = np.arange(16) % 2 * np.pi / 3
        return np.column_stack([directions(3) * np.cos(lean)[:, None], np.sin(lean)])
    if ndim == 2:
        angle = np.arange(8) * np.pi / 8
        return np.column_stack([np.sin(angle), np.cos(angle)])
    height = (np.arange(16) + 0.5) / 16
    # Steps of the golden angle never line up.
    angle = np.arange(16) * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.sin(angle), radius * np.cos(angle), height])
