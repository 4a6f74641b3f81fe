"""What a coordinate means when a drift names it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.space import Space
from bayesgeo.data.systems import reproject

type DriftCoordinates = Literal["given", "projected"]
"""The user's own columns, such as degrees of latitude; or, in fits of format 1, the model's projected axes."""


@dataclass(frozen=True, eq=False)
class DriftAxes:
    """Turns the model's coordinates into those on which a drift depends linearly.

    Attributes
    ----------
    is_reprojected
        Whether their x and y differ. They do when the model works in another system than the user's.
    middle_longitude
        In degrees, longitudes are counted within half a turn of this, so that a survey stays in one piece.
    """

    space: Space
    names: Sequence[str]
    is_reprojected: bool
    middle_longitude: float | None

    @classmethod
    def of(cls, samples: SampleTable, meaning: DriftCoordinates, drift: Iterable[str]) -> "DriftAxes":
        """`drift` names all the columns on which some mean depends."""
        space = samples.space
        is_projected = space.projection is not space.crs and not space.is_globe
        uses_map_axes = not set(drift).isdisjoint(samples.map_coords[:2])
        is_reprojected = meaning == "given" and is_projected and uses_map_axes
        middle_longitude = None
        if is_reprojected and space.crs and space.crs.is_geographic:
            longitudes = samples.positions()[:, 0]
            middle_longitude = float(longitudes.min() + longitudes.max()) / 2
        return cls(space, samples.coords, is_reprojected, middle_longitude)

    def at(self, points: np.ndarray) -> np.ndarray:
        """The drift's coordinates of some of the model's, both as (points, axes)."""
        points = self.space.with_given_heights(points)
        if not self.is_reprojected:
            return points
        given = points.copy()
        given[:, :2] = reproject(points[:, :2], self.space.projection, self.space.crs)
        if self.middle_longitude is not None:
            turns = np.rint((given[:, 0] - self.middle_longitude) / 360)
            given[:, 0] -= 360 * turns
        return given

    def converted(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table with the drift's x and y in place of the model's. Rows with no place stay without."""
        if not self.is_reprojected:
            return frame
        names = list(self.names[:2])
        points = frame[names].to_numpy(float, copy=True)
        placed = np.isfinite(points).all(axis=1)
        points[placed] = self.at(points[placed])
        return frame.assign(**dict(zip(names, points.T, strict=True)))

    def steps(self, points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """How far the drift's coordinates move, to first order, when each point moves by its offset."""
        if not self.is_reprojected or not offsets.any():
            return self.space.with_given_heights(offsets)
        # One unit, a metre or a foot, is far below the scale on which a projection bends.
        lengths = np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-300)
        half_unit = offsets / lengths / 2
        return lengths * (self.at(points + half_unit) - self.at(points - half_unit))
