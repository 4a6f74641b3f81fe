"""Classes of lags by length and direction, and sums over the pairs of samples in each."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.analysis.pair_sums import Classifier, Sums, pair_sums
from bayesgeo.analysis.timed_pairs import timed_pair_sums
from bayesgeo.covariance.covariance import Covariance
from bayesgeo.covariance.directions import directions
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, finite_number, whole_number

_CLASSES = 15
_MOST_CLASSES = 10_000
_TOLERANCE = 22.5

_CLASSES_IN_A_NETWORK = 8
_TIME_STEPS = 3

_ROUNDING = 1e-10
"""A lag that misses an edge by this fraction lies on it."""


def cell_sums(places: np.ndarray, table: np.ndarray, spacing: np.ndarray, most: int) -> np.ndarray:
    """The sums of increments for each cell of a lattice of lags, (4, x, ..., variables, variables).

    The lattice has `most` cells on either side of the middle one, along each axis.
    """
    ndim = places.shape[1]
    side = 2 * most + 1
    count = side**ndim
    absent_axes = [[1, 0]] * (3 - ndim)
    classifier = Classifier(
        edges=np.array([0, np.linalg.norm(spacing) * (most + 1)]),
        units=np.zeros((1, 3)),
        cosine=0.0,
        bandwidth=np.inf,
        cells=np.array([[step, most] for step in spacing] + absent_axes, float),
    )
    sums = pair_sums(places, table, (1, count), classifier, Sums.OF_INCREMENTS)[:, 0]
    # Each pair went to one of two opposite cells, which in the middle are one.
    has_opposite = np.arange(count) != count // 2
    both_ways = sums + sums[:, ::-1] * has_opposite[:, None, None]
    return both_ways.reshape(4, *[side] * ndim, *sums.shape[-2:])


def _checked_time_lags(given: Any, samples: SampleTable) -> np.ndarray:
    """The time lags as given, or zero and so many steps."""
    if given is None or isinstance(given, int | np.integer):
        steps = whole_number("time_lags", _TIME_STEPS if given is None else given, 0)
        return samples.time_step * np.arange(1 + steps)
    if not samples.is_dated and any(isinstance(lag, timedelta | np.timedelta64) for lag in np.ravel(given)):
        raise InputError("The times are plain numbers, so time_lags must be numbers in their unit.")
    lags = as_numbers(given)
    if lags is None or lags.ndim != 1 or lags[0] < 0 or (np.diff(lags) <= 0).any():
        raise InputError(f"time_lags={given!r} cannot be used. Give a number of steps, or rising lags from 0 up.")
    return lags


def _checked_edges(edges: Any, places: np.ndarray, reach: float = 1 / 3) -> np.ndarray:
    """The edges as given, or those of so many classes up to some fraction of the survey's diagonal."""
    is_a_count = isinstance(edges, int | np.integer) and 0 < edges <= _MOST_CLASSES
    if edges is None or is_a_count:
        diagonal = float(np.linalg.norm(np.ptp(places, axis=0)))
        if not diagonal:
            raise InputError("All samples lie at one place, so there are no lags. Check the coordinates.")
        classes = _CLASSES if edges is None else edges
        edges = np.linspace(0, diagonal / (1 / reach), classes + 1)
    bounds = as_numbers(edges)
    if bounds is None or bounds.ndim != 1 or len(bounds) < 2 or bounds[0] < 0 or (np.diff(bounds) <= 0).any():
        raise InputError(f"edges={edges!r} cannot be used. Give a number of classes, or rising distances from 0 up.")
    return bounds


def _checked_angles(azimuth: Any, dip: Any) -> np.ndarray:
    """The azimuth and the dip of each direction, as (directions, 2). One that is not given is zero."""
    refusal = InputError("azimuth and dip must be degrees: one number each, or lists of one length.")
    columns = []
    for given in (azimuth, dip):
        degrees = as_numbers(0.0 if given is None else given)
        if degrees is None or degrees.ndim > 1:
            raise refusal
        columns.append(np.ravel(degrees))
    list_lengths = {len(column) for column in columns} - {1}
    if len(list_lengths) > 1:
        raise refusal
    return np.column_stack(np.broadcast_arrays(*columns))


@dataclass(frozen=True, eq=False)
class LagClasses:
    """Lags above one edge and up to the next, along some directions or along all.

    Attributes
    ----------
    angles
        The azimuth and the dip of each direction in degrees, as (directions, 2). It is empty for all directions.
    tolerance, bandwidth
        The degrees, and the distance, by which a lag may miss a direction.
    several
        Whether the directions were given as a list, so that results have a dimension for them.
    time_lags, time_tolerance, time_unit
        For samples with a time: the lags in it, and by how much a pair may miss one. The first class of distances is
        then that of one site, and arrays have each direction's time lags in turn where they would have directions.
    """

    ndim: int
    edges: np.ndarray
    angles: np.ndarray
    tolerance: float
    bandwidth: float
    several: bool
    time_lags: np.ndarray | None = None
    time_tolerance: float = 0.0
    time_unit: str = ""

    @classmethod
    def of(
        cls,
        samples: SampleTable,
        edges: Any,
        azimuth: Any,
        tolerance: float | None,
        dip: Any,
        bandwidth: float | None,
        time_lags: Any = None,
    ) -> "LagClasses":
        """Check a user's arguments, and fill in the defaults."""
        if samples.time is None:
            if time_lags is not None:
                raise InputError("These samples have no time. Leave out time_lags, or give Samples a time.")
            return cls._on_map(samples, _checked_edges(edges, samples.places), azimuth, tolerance, dip, bandwidth)

        # Stations are few, so their classes are wider and reach further.
        bounds = _checked_edges(_CLASSES_IN_A_NETWORK if edges is None else edges, samples.map_places, reach=1 / 2)
        bounds = np.append(0, bounds) if bounds[0] == 0 else bounds
        classes = cls._on_map(samples, bounds, azimuth, tolerance, dip, bandwidth)
        lags = _checked_time_lags(time_lags, samples)
        narrowest = np.diff(lags).min(initial=samples.time_step)
        classes = replace(
            classes, time_lags=lags, time_tolerance=narrowest / 2 * (1 - 1e-9), time_unit=samples.time_unit
        )
        return classes.both_ways() if len(classes.angles) or classes.ndim == 1 else classes

    def both_ways(self) -> "LagClasses":
        """With the opposite of each time lag too."""
        assert self.time_lags is not None
        return replace(self, time_lags=np.union1d(-self.time_lags, self.time_lags) + 0.0)

    @classmethod
    def _on_map(
        cls,
        samples: SampleTable,
        bounds: np.ndarray,
        azimuth: Any,
        tolerance: float | None,
        dip: Any,
        bandwidth: float | None,
    ) -> "LagClasses":
        ndim = samples.map_places.shape[1]
        if azimuth is None and dip is None:
            if tolerance is not None or bandwidth is not None:
                raise InputError("A tolerance or a bandwidth needs a direction. Give an azimuth too.")
            return cls(ndim, bounds, angles=np.empty((0, 2)), tolerance=90.0, bandwidth=np.inf, several=False)

        samples.space.check_flat("a direction")
        if ndim == 1:
            raise InputError("Samples in 1-D have no directions. Leave that out.")
        if ndim == 2 and dip is not None:
            raise InputError("Samples in 2-D have no dip. Leave that out.")
        angles = _checked_angles(azimuth, dip)
        tolerance = _TOLERANCE if tolerance is None else finite_number("tolerance", tolerance)
        bandwidth = np.inf if bandwidth is None else finite_number("bandwidth", bandwidth)
        if not 0 <= tolerance <= 90 or bandwidth <= 0:
            raise InputError("Give a tolerance from 0 to 90 degrees on either side, and a positive bandwidth.")
        return cls(ndim, bounds, angles, tolerance, bandwidth, several=np.ndim(azimuth) + np.ndim(dip) > 0)

    def _units(self) -> np.ndarray:
        """The directions, as (directions, 3). With none given, only a lag on a line has a sign."""
        if len(self.angles):
            return unit_vectors(self.angles)
        return np.eye(1, 3) if self.ndim == 1 else np.zeros((1, 3))

    def sums(self, places: np.ndarray, table: np.ndarray, *, increments: bool) -> np.ndarray:
        """Sums over the pairs in each class, as (kinds, directions, lags, variables, variables).

        Of `increments` d, where both variables are at both ends: 1, distance, d_i d_j and d_i^2. Otherwise,
        of a = z_i(x + h) and b = z_j(x): 1, distance, ab, a^2, b^2, a and b. With no direction, in two or
        three dimensions, those count each pair both ways.
        """
        return self._sums(places, table, Sums.OF_INCREMENTS if increments else Sums.OF_VALUES)

    def products(self, places: np.ndarray, table: np.ndarray) -> np.ndarray:
        """The sums of d_i d_j alone, as (directions, lags, variables, variables)."""
        (lower,) = self._sums(places, table, Sums.PRODUCTS_OF_INCREMENTS)
        return lower + np.tril(lower, -1).mT

    def _sums(self, places: np.ndarray, table: np.ndarray, sums: Sums) -> np.ndarray:
        edges = self.edges * (1 + _ROUNDING)
        if edges[0] == 0:
            # A first class that starts at zero includes the pairs at one place.
            edges[0] = -1
        units = self._units()
        cosine = np.cos(np.radians(self.tolerance)) - _ROUNDING
        classifier = Classifier(edges, units, cosine, self.bandwidth, cells=np.empty((0, 2)))
        if self.time_lags is not None:
            return timed_pair_sums(places, table, classifier, self.time_lags, self.time_tolerance, sums)
        return pair_sums(places, table, (len(units), len(edges) - 1), classifier, sums)

    def label(
        self, fields: dict[str, np.ndarray], coords: dict[str, Any], lags: np.ndarray | None = None
    ) -> xr.Dataset:
        """Label arrays of (directions, lags) and then the dimensions in `coords`. By default, lags are mid-class."""
        if lags is None:
            lags = (self.edges[1:] + self.edges[:-1]) / 2
        dims = ["direction", "lag", *coords]
        if self.time_lags is not None:
            dims.insert(1, "time_lag")
            fields = {name: each.reshape(-1, len(self.time_lags), *each.shape[1:]) for name, each in fields.items()}
            coords = coords | {"time_lag": ("time_lag", self.time_lags, {"units": self.time_unit})}
        result = xr.Dataset({name: (dims, array) for name, array in fields.items()}, {"lag": lags, **coords})
        result.attrs = {"edges": self.edges, "ndim": self.ndim}
        if len(self.angles):
            azimuths, dips = self.angles.T
            result = result.assign_coords(azimuth=("direction", azimuths))
            result.attrs["tolerance"] = self.tolerance
            if self.ndim == 3:
                result = result.assign_coords(dip=("direction", dips))
        return result if self.several else result.squeeze("direction")


def unit_vectors(angles: np.ndarray) -> np.ndarray:
    """From azimuths, clockwise from +y, and dips above the horizontal, to (directions, 3)."""
    azimuth, dip = np.radians(angles).T
    return np.column_stack([np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)])


def directions_of(variogram: xr.Dataset, ndim: int, *, isotropic: bool) -> np.ndarray:
    """The unit vectors over which to average a model, for a variogram, as (directions, vectors, axes)."""
    if "azimuth" not in variogram.coords:
        vectors = np.eye(1, ndim) if isotropic else directions(ndim)
        return vectors[None]
    azimuth = np.atleast_1d(variogram["azimuth"])
    dip = variogram.coords.get("dip", 0 * azimuth)
    return unit_vectors(np.column_stack([azimuth, dip]))[:, None, :ndim]


def rays_of(variogram: xr.Dataset, family: Covariance) -> tuple[np.ndarray, np.ndarray]:
    """For each direction and time lag in turn: its unit vectors as (rays, vectors, axes), and its lag at distance 0."""
    vectors = directions_of(variogram, variogram.attrs["ndim"], isotropic=not family.is_directional)
    if not family.has_time:
        return vectors, np.zeros((len(vectors), vectors.shape[-1]))
    if "azimuth" not in variogram.coords and family.is_directional and variogram.attrs["ndim"] > 1:
        # Under a velocity, opposite directions differ.
        vectors = np.hstack([vectors, -vectors])
    time_lags = np.atleast_1d(variogram["time_lag"])
    origins = np.outer(np.tile(time_lags, len(vectors)), np.eye(vectors.shape[-1] + 1)[-1])
    return np.pad(vectors, [(0, 0), (0, 0), (0, 1)]).repeat(len(time_lags), axis=0), origins
