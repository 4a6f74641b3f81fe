"""Samples once they are read: arrays with a row for each sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pyproj import CRS

from bayesgeo.data import columns, replicates, times
from bayesgeo.data.measurements import Measurements
from bayesgeo.data.space import Space
from bayesgeo.data.supports import Support
from bayesgeo.data.systems import reproject, unit_of
from bayesgeo.errors import count


@dataclass(frozen=True, eq=False)
class SampleTable:
    """What stands behind `Samples`, whose arguments are the first seven attributes.

    Attributes
    ----------
    coords
        Unlike the argument, these end with the column of times if there is one. So do the `places`.
    space
        The user's coordinate system, and the model's.
    frame
        The user's table.
    places
        (samples, axes), in the model's space.
    values
        (samples, variables), with NaN where nothing was measured. It holds limits, and the numbers of classes.
    side
        (samples, variables): -1 for a value below its limit, 1 for one above, and otherwise 0.
    error
        (samples, variables): standard deviations.
    shapes
        The distinct supports. The first is None, a point.
    shape
        The index of each sample's support.
    rows
        (samples, variables): the position in the frame of the row that gave each value, or -1.
    """

    coords: tuple[str, ...]
    variables: tuple[str, ...]
    units: Mapping[str, str]
    sample_id: str | None
    supports: Mapping[str, Support]
    errors: Mapping[str, float | str]
    classes: Mapping[str, tuple[str, ...]]
    space: Space
    frame: pd.DataFrame
    places: np.ndarray
    values: np.ndarray
    side: np.ndarray
    error: np.ndarray
    shapes: Sequence[Support | None]
    shape: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        measurements: Measurements,
        space: Space,
        *,
        coords: tuple[str, ...],
        variables: tuple[str, ...],
        units: Mapping[str, str],
        sample_id: str | None,
        supports: Mapping[str, Support],
        errors: Mapping[str, float | str],
        classes: Mapping[str, tuple[str, ...]],
    ) -> "SampleTable":
        """Place a table's measurements in the model's space, and join those that are one sample."""
        places = space.place(measurements.positions(frame, coords))
        measured = np.isfinite(measurements.values)
        if sample_id is None:
            sample = replicates.by_place(np.column_stack([places, measurements.shape]), measured)
        else:
            sample = replicates.by_id(frame.iloc[measurements.row], sample_id, places, measured, measurements.shape)

        # For each sample and variable, the entry of the measurements that gives the value, or -1.
        source = np.full((sample.max() + 1, len(variables)), -1)
        entry, variable = np.nonzero(measured)
        source[sample[entry], variable] = entry
        any_entry = source.max(axis=1)

        def by_sample(entries: np.ndarray, empty: float) -> np.ndarray:
            return np.where(source >= 0, entries[source, np.arange(len(variables))], empty)

        return cls(
            coords=coords,
            variables=variables,
            units=dict(units),
            sample_id=sample_id,
            supports=dict(supports),
            errors={name: error if isinstance(error, str) else float(error) for name, error in errors.items()},
            classes=classes,
            space=space,
            frame=frame,
            places=places[any_entry],
            values=by_sample(measurements.values, np.nan),
            side=by_sample(measurements.side, 0),
            error=by_sample(measurements.error, 0.0),
            shapes=measurements.shapes,
            shape=measurements.shape[any_entry],
            rows=np.where(source >= 0, measurements.row[source], -1),
        )

    @property
    def crs(self) -> CRS | None:
        return self.space.crs

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the model's axes."""
        return ("X", "Y", "Z", *self.coords[2:]) if self.space.is_globe else self.coords

    @property
    def time(self) -> str | None:
        """The column of times, if the samples have one."""
        return self.coords[-1] if self.space.has_time else None

    @property
    def map_coords(self) -> tuple[str, ...]:
        """The coordinates other than time."""
        return self.coords[:-1] if self.time else self.coords

    @property
    def map_places(self) -> np.ndarray:
        """The places without their time."""
        return self.places[:, :-1] if self.time else self.places

    @property
    def is_dated(self) -> bool:
        """Whether the times are dates, and so count in days."""
        return self.time is not None and self.frame[self.time].dtype.kind == "M"

    @property
    def time_unit(self) -> str:
        """The unit of durations."""
        return "days" if self.is_dated else self.units.get(self.time or "", "")

    @cached_property
    def is_revisited(self) -> bool:
        """Whether any place was sampled at two times."""
        return len(np.unique(self.map_places, axis=0)) < len(np.unique(self.places, axis=0))

    @cached_property
    def time_step(self) -> float:
        """The usual time from one visit of a place to the next."""
        return times.usual_step(self.places)

    @property
    def length_unit(self) -> str:
        """The unit of ranges and lags."""
        if self.space.crs:
            return unit_of(self.space.projection) if self.space.projection else "m"
        return "days" if self.frame[self.coords[0]].dtype.kind == "M" else self.units.get(self.coords[0], "")

    @cached_property
    def working(self) -> pd.DataFrame:
        """The table with the model's x and y in place of the user's, if they are projected."""
        if self.space.is_globe or self.space.projection is self.crs:
            return self.frame
        moved = np.full((len(self.frame), len(self.axes)), np.nan)
        sample, variable = np.nonzero(self.rows >= 0)
        moved[self.rows[sample, variable]] = self.places[sample]
        return self.frame.assign(**dict(zip(self.coords[:2], moved.T, strict=False)))

    def positions(self, crs: CRS | None = None) -> np.ndarray:
        """Each sample's coordinates as the user gave them, or in another system.

        Longitudes run on across the date line if that keeps a region in one piece.
        """
        given = columns.coordinates(self.frame.iloc[self.rows.max(axis=1)], self.coords, np.array(True))
        points = reproject(given, self.crs, crs)
        crs = crs or self.crs
        if crs and crs.is_geographic and not self.space.is_globe:
            lon = points[:, 0]
            countings = [lon, lon % 360, (lon + 180) % 360 - 180]
            points[:, 0] = min(countings, key=lambda each: round(float(np.ptp(each))))
        return points

    @property
    def title(self) -> str:
        axes = ", ".join(self.map_coords)
        system = f" in {self.space}" if self.crs else ""
        title = f"{count(len(self), 'sample')} on ({axes}){system}"
        if not self.time:
            return title
        sites = len(np.unique(self.map_places, axis=0))
        instants = len(np.unique(self.places[:, -1]))
        return f"{title}, at {count(sites, 'site')} and {count(instants, 'time')} ({self.time})"

    def __len__(self) -> int:
        return len(self.places)
