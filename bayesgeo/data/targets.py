"""Places to predict at, and the labelled shape that results take there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.data import columns
from bayesgeo.data.grid import Grid
from bayesgeo.data.samples import Samples
from bayesgeo.errors import InputError, listing

type TargetsLike = Grid | pd.DataFrame | Samples


@dataclass(frozen=True, eq=False)
class Targets:
    """A flat list of points, as (points, axes), and the way back to the user's table or grid."""

    points: np.ndarray
    source: Grid | pd.DataFrame
    samples: Samples

    @classmethod
    def of(cls, source: TargetsLike, samples: Samples) -> "Targets":
        if isinstance(source, Samples):
            source = source.to_frame()
        if not isinstance(source, Grid | pd.DataFrame):
            raise InputError(
                f"Targets must be a Grid, or a DataFrame with the columns {listing(samples.coords)}, "
                f"not {type(source).__name__}."
            )
        if isinstance(source, Grid) and set(source.axes) != set(samples.coords):
            raise InputError(
                f"The grid has the axes {listing(source.axes)}, but the samples have "
                f"{listing(samples.coords)}. Name the axes after the samples' coordinates."
            )
        if isinstance(source, pd.DataFrame):
            source = columns.with_dates(source, samples.coords)
        frame = source.to_frame() if isinstance(source, Grid) else source
        points = columns.coordinates(frame, samples.coords, np.array(True))
        if not len(points):
            raise InputError("There are no targets. Give at least one row, or one node that is not masked.")
        for name in samples.coords:
            if (frame[name].dtype.kind == "M") != (samples._frame[name].dtype.kind == "M"):
                raise InputError(
                    f"{name} holds dates in only one of the samples and the targets. Convert it with "
                    "pandas.to_datetime."
                )
        return cls(points, source, samples)

    def dataset(self, fields: Mapping[str, np.ndarray], labels: Mapping[str, Any]) -> xr.Dataset:
        """Label arrays whose dimensions are those of `labels` and then the points."""
        coords = self.samples.coords
        if isinstance(self.source, pd.DataFrame):
            index = self.source.index
            located = {name: ("point", self.source[name].to_numpy()) for name in coords}
            located["point"] = ("point", np.arange(len(index)) if index.nlevels > 1 else index.to_numpy())
            data = {name: ((*labels, "point"), array) for name, array in fields.items()}
            result = xr.Dataset(data, {**labels, **located})
        else:
            grid = self.source
            dims = (*labels, *reversed(list(grid.axes)))
            data = {name: (dims, _fill(grid, array)) for name, array in fields.items()}
            result = xr.Dataset(data, {**labels, **grid.axes}).transpose(*labels, *reversed(coords))
        for name, letter in zip(coords, "XYZ", strict=False):
            result[name].attrs["axis"] = letter
            if name in self.samples.units and result[name].dtype.kind != "M":
                result[name].attrs["units"] = self.samples.units[name]
        return result


def _fill(grid: Grid, array: np.ndarray) -> np.ndarray:
    if grid.mask is None:
        return array.reshape(*array.shape[:-1], *grid.shape)
    full = np.full((*array.shape[:-1], *grid.shape), np.nan)
    full[..., grid.mask] = array
    return full
