"""The user's measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from bayesgeo import markup
from bayesgeo.data import cf, columns, foreign, times
from bayesgeo.data.declustering import cell_weights, weighted_statistics
from bayesgeo.data.measurements import Measurements, by_name, declared_classes
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.space import Space
from bayesgeo.data.supports import Support, masses
from bayesgeo.data.systems import unit_of
from bayesgeo.errors import InputError, listing, warn

MAX_VARIABLES = 200

RESULT_NAMES = frozenset(
    {"variate", "variate2", "structure", "factor", "member", "point", "region", "draw", "chain", "observation"}
    | {"units", "threshold", "mean", "sd", "median", "lower", "upper", "parameter_share", "exceedance", "loading"}
    | {"explained", "category", "probability", "at_least", "most_likely", "weight", "constant", "posterior_draw"}
    | {"measured", "row", "cluster", "zone", "membership", "gamma", "pairs", "spatial_ref"}
)
"""Coordinates become dimensions of maps, so they cannot take these names."""


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Samples:
    """Measurements of one or more variables at sites with one to three coordinates.

    Rows at exactly one place that measure different variables are one sample, and share a nugget.
    A row that repeats a variable there is a replicate, with a nugget of its own. Each row joins
    the first sample at its place that lacks all of the row's variables.

    Parameters
    ----------
    frame
        A table with a row for each sample. It is copied. Messages name rows by its index.
        A GeoDataFrame of points or an xarray object will do, and brings its coordinates and their system. A raster's
        no-data cells are not measured, and its scale and offset are applied.
    coords
        The coordinate columns, in the order x, y, z, and all in one unit of length. A single
        column of dates counts in days. With a `crs`, z may have a unit of its own, from `units` or from a compound
        system, and is converted to that of the distances.
    variables
        The measured columns. NaN is "not measured", and text such as "<0.4" or ">1100" is a value
        beyond a detection limit. Other columns stay as covariates.
    time
        For a survey that was repeated, the column that says when each row was measured. It holds plain numbers, or
        dates, which count in days and may have a time zone. Targets then need this column too.
    crs
        The coordinates' system, in any form that pyproj takes, such as "EPSG:28992". Longitude comes first.
    projection
        The system in which distances are taken. By default that of `crs`. For degrees it is a local projection
        in metres or, if the samples lie over 1,500 km from their centre, "globe": chords in metres.
    units
        The units of any of those columns, to label results and figures.
    sample_id
        A column that says which rows are one sample, in place of the rule above.
    supports
        By column, what its values measure if not a point: a `Block`, `Segment`, `Window` or `Derivative`.
    errors
        By column, the known standard deviation of its measurement error, in its own units: a number,
        or the name of a column, where an empty cell is zero. Such errors are filtered out of every result.
        Under a transform, each is multiplied by the slope at its value.
    classes
        For a variable that holds categories, those categories in order. A pandas Categorical gives its own.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"x": [0, 1, 2], "clay": [21, 25, None], "pH": [6.1, 6.4, 6.2]})
    >>> Samples(frame, coords=["x"], variables=["clay", "pH"])
    Samples: 3 samples on (x); values: clay 2, pH 3

    Here two sites were each visited twice.

    >>> dates = pd.to_datetime(["2024-04-01", "2024-04-01", "2024-05-01", "2024-05-01"])
    >>> visits = pd.DataFrame({"x": [0, 50, 0, 50], "date": dates, "nitrate": [12, 30, 9, 24]})
    >>> Samples(visits, coords="x", variables="nitrate", time="date")
    Samples: 4 samples on (x), at 2 sites and 2 times (date); values: nitrate 4
    """

    coords: tuple[str, ...]
    variables: tuple[str, ...]
    units: Mapping[str, str]
    sample_id: str | None
    supports: Mapping[str, Support]
    errors: Mapping[str, float | str]
    classes: Mapping[str, tuple[str, ...]]
    crs: CRS | None
    time: str | None
    _table: SampleTable

    def __init__(
        self,
        frame: Any,
        coords: str | Sequence[str] | None = None,
        variables: str | Sequence[str] = (),
        *,
        time: str | None = None,
        crs: Any = None,
        projection: Any = None,
        units: Mapping[str, str] | None = None,
        sample_id: str | None = None,
        supports: Mapping[str, Support] | None = None,
        errors: Mapping[str, float | str] | None = None,
        classes: Mapping[str, Sequence[object]] | None = None,
    ) -> None:
        variables = columns.names("variables", variables)
        coords = None if coords is None else columns.names("coords", coords)
        frame, coords, carried_crs, carried_units = _as_table(frame, coords, variables, time)
        map_coords = columns.names("coords", coords)
        coords = _checked_coords(map_coords, time, variables)
        given_units = by_name("units", units, [*coords, *variables], "coordinate or variable", '"m"')
        units = carried_units | {name: str(unit) for name, unit in given_units.items()}

        frame = _with_dates(frame, map_coords, time)
        classes = declared_classes(frame, variables, classes)
        measurements = Measurements.of(frame, len(coords), variables, supports, errors, classes, has_time=bool(time))
        measurements.check_all_measured(variables)

        space = Space.of(
            measurements.positions(frame, map_coords),
            map_coords,
            foreign.agreed(crs, carried_crs),
            projection,
            units=units,
            ends_in_dates=frame[map_coords[-1]].dtype.kind == "M",
        )
        if supports:
            _check_space_for_supports(space, coords)
        table = SampleTable.of(
            frame,
            measurements,
            replace(space, has_time=bool(time)),
            coords=coords,
            variables=variables,
            units=_units_of_system(space, coords) | units,
            sample_id=sample_id,
            supports=supports or {},
            errors=errors or {},
            classes=classes,
        )
        _attach(self, table)

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the table, with all its rows and columns.

        Returns
        -------
        pandas.DataFrame
            The coordinates, the variables and any other columns, under the table's own index.
        """
        return self._table.frame.copy()

    def declustering_weights(self, cell: Any) -> pd.DataFrame:
        """Weigh each value so that every occupied cell of a lattice counts alike.

        Parameters
        ----------
        cell
            The side of a cell, or one for each axis. About the spacing of the sparsest samples is usual.

        Returns
        -------
        pandas.DataFrame
            Indexed like the table, with a column for each variable whose mean is one. NaN is not measured.
        """
        table = self._table
        weights = np.full((len(table.frame), len(self.variables)), np.nan)
        for index, row in enumerate(table.rows.T):
            weights[row[row >= 0], index] = cell_weights(table.map_places[row >= 0], cell)
        return pd.DataFrame(weights, table.frame.index, list(self.variables))

    def summary(self, cell: Any = None) -> pd.DataFrame:
        """For each variable: its units, the numbers of values and of censored ones, and the spread of the rest.

        Parameters
        ----------
        cell
            The side of a declustering cell, or one for each axis. With it the median, mean and sd are declustered, as
            by `declustering_weights`.

        Returns
        -------
        pandas.DataFrame
            A row for each variable. The columns are `units`, the counts `values` and `censored`, and `min`, `median`,
            `mean`, `max` and `sd` in the variable's own units.
        """
        table = self._table
        is_average = masses(table.shapes)[table.shape, None] > 0
        is_numeric = ~np.isin(self.variables, list(self.classes))
        exact = np.where((table.side == 0) & is_average & is_numeric, table.values, np.nan)
        spread = pd.DataFrame(exact).describe().T[["min", "50%", "mean", "max", "std"]]
        spread = spread.rename(columns={"50%": "median", "std": "sd"})
        declustered = [] if cell is None else np.flatnonzero(np.isfinite(exact).any(axis=0)).tolist()
        for index in declustered:
            is_measured = np.isfinite(table.values[:, index])
            weights = cell_weights(table.map_places[is_measured], cell)
            values = exact[is_measured, index]
            statistics = weighted_statistics(values[np.isfinite(values)], weights[np.isfinite(values)])
            spread.loc[index, list(statistics)] = list(statistics.values())
        counts = {
            "units": [self.units.get(name, "") for name in self.variables],
            "values": np.isfinite(table.values).sum(axis=0),
            "censored": np.count_nonzero(table.side, axis=0),
        }
        return pd.DataFrame(counts).join(spread).set_axis(list(self.variables))

    def _repr_html_(self) -> str:
        return markup.display(self._table.title, self.summary())

    def __len__(self) -> int:
        return len(self._table.places)

    def __repr__(self) -> str:
        counts = []
        for name, values, side in zip(self.variables, self._table.values.T, self._table.side.T, strict=True):
            censored = f" ({np.count_nonzero(side)} censored)" if side.any() else ""
            counts.append(f"{name} {np.isfinite(values).sum()}{censored}")
        return f"Samples: {self._table.title}; values: {listing(counts, 20)}"


def _as_table(
    data: Any, coords: Sequence[str] | None, variables: Sequence[str], time: str | None
) -> tuple[pd.DataFrame, Sequence[str] | None, CRS | None, dict[str, str]]:
    """A plain table and its coordinates' names, with the system and the units that it carries."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return *foreign.as_table(data, coords), {}
    cells = cf.cells(data, [*coords, time] if coords and time else coords, variables)
    labelled = [*variables, *cells.coords]
    units = {name: cells.units[name] for name in labelled if name in cells.units}
    return cells.frame, [name for name in cells.coords if name != time], cells.crs, units


def _with_dates(frame: pd.DataFrame, map_coords: Sequence[str], time: str | None) -> pd.DataFrame:
    """A copy of the table, with the right types for any dates."""
    frame = columns.with_dates(frame, map_coords)
    columns.check_no_zone(frame, map_coords)
    if time is None:
        return frame
    for name in map_coords:
        if frame[name].dtype.kind == "M":
            raise InputError(f"{name} holds dates, but the time is {time}. Give coords in space alone.")
    return times.with_times(frame, time)


def _units_of_system(space: Space, coords: Sequence[str]) -> dict[str, str]:
    units = dict.fromkeys(coords[:2], unit_of(space.crs)) if space.crs else {}
    if space.vertical:
        units[coords[2]] = space.vertical.unit
    return units


def _check_space_for_supports(space: Space, coords: Sequence[str]) -> None:
    space.check_flat("a support")
    if space.height_scale != 1 and space.projection:
        warn(
            f"Supports are in {unit_of(space.projection)} along every axis, though {coords[2]} is in another unit. "
            f"Check their sizes; converting {coords[2]} ends this warning."
        )


def _checked_coords(map_coords: Sequence[str], time: str | None, variables: Sequence[str]) -> tuple[str, ...]:
    """The coordinates, followed by any time."""
    if len(map_coords) > 3:
        raise InputError(f"coords names {len(map_coords)} columns. Give one, two or three, and any dates as time=.")
    if not isinstance(time, str | None):
        raise InputError(f"time={time!r} does not name a column. Give one name; pandas.to_datetime joins several.")
    if time in map_coords:
        raise InputError(f"{time} is both the time and a coordinate. For one series, leave out time.")
    coords = (*map_coords, time) if time is not None else tuple(map_coords)
    if len(variables) > MAX_VARIABLES:
        raise InputError(f"There are {len(variables)} variables, and the limit is {MAX_VARIABLES}. Choose fewer.")
    named = [*coords, *variables]
    for name in named:
        if named.count(name) > 1:
            raise InputError(f"{name} is listed twice in coords and variables. List it once.")
    for name in coords:
        if name in RESULT_NAMES:
            raise InputError(f"Results use the name {name!r}, so a coordinate cannot. Rename that column.")
    return coords


def _attach(samples: Samples, table: SampleTable) -> None:
    """Give the public class its table, and the attributes that it shows of it."""
    shown = ("variables", "units", "sample_id", "supports", "errors", "classes", "crs", "time")
    vars(samples).update({name: getattr(table, name) for name in shown}, coords=table.map_coords, _table=table)


def table_of(samples: Samples) -> SampleTable:
    """What the other packages read of some samples."""
    if not isinstance(samples, Samples):
        raise InputError(
            f"A model needs Samples, not {type(samples).__name__}. Use "
            "bayesgeo.Samples(frame, coords=[...], variables=[...])."
        )
    return samples._table  # noqa: SLF001  The one way from the public class to its arrays.


def samples_from(table: SampleTable) -> Samples:
    """Samples that were read and checked before, such as those of a saved fit."""
    samples = object.__new__(Samples)
    _attach(samples, table)
    return samples
