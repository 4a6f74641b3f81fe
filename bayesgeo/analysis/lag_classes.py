"""Classes of lags by length and direction, and sums over the pairs of samples in each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.compiled import cached_kernel
from bayesgeo.covariance.directions import directions
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, finite_number
from bayesgeo.threads import thread_map

_CLASSES = 15
_MAX_NUMBERS = 50_000_000
_PARTS = 8
_ROUNDING = 1e-10
"""A lag that misses an edge by this fraction lies on it."""


@cached_kernel(nogil=True, fastmath={"contract", "reassoc"}, inline="always")
def _add(
    first: np.ndarray, second: np.ndarray, a: int, b: int, distance: float, increments: bool, out: np.ndarray
) -> None:
    """`first` holds values, zero where missing, and `second` marks those that are measured."""
    size = first.shape[1]
    for i in range(size):
        if increments and second[a, i] * second[b, i]:
            change = first[a, i] - first[b, i]
            for j in range(size):
                both = second[a, j] * second[b, j]
                out[0, i, j] += both
                out[1, i, j] += both * distance
                out[2, i, j] += both * change * (first[a, j] - first[b, j])
                out[3, i, j] += both * change * change
        elif not increments and second[a, i]:
            head = first[a, i]
            for j in range(size):
                known, tail = second[b, j], first[b, j]
                out[0, i, j] += known
                out[1, i, j] += known * distance
                out[2, i, j] += head * tail
                out[3, i, j] += known * head * head
                out[4, i, j] += tail * tail
                out[5, i, j] += known * head
                out[6, i, j] += tail


@cached_kernel(nogil=True, fastmath={"contract", "reassoc"})
def _sweep(
    points: np.ndarray,
    values: np.ndarray,
    measured: np.ndarray,
    heads: np.ndarray,
    edges: np.ndarray,
    units: np.ndarray,
    cosine: float,
    bandwidth: float,
    cells: np.ndarray,
    increments: bool,
    out: np.ndarray,
) -> None:
    """Add each of the `heads` with every earlier point. The points are in three dimensions, and in order of x.

    With `cells` (a size and a count for each axis), a pair's class is the cell of its lag.
    """
    reach = edges[-1]
    for a in heads:
        for b in range(a - 1, -1, -1):
            x, y, z = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]
            if x > reach:
                break
            squared = x * x + y * y + z * z
            if squared > reach * reach:
                continue
            distance = np.sqrt(squared)
            if len(cells):
                cell = 0
                for axis, lag in enumerate((x, y, z)):
                    step, most = round(lag / cells[axis, 0]), int(cells[axis, 1])
                    cell = -1 if cell < 0 or abs(step) > most else cell * (2 * most + 1) + step + most
                if cell >= 0:
                    _add(values, measured, a, b, distance, increments, out[0, cell])
                continue
            position = -1
            for edge in edges:
                position += distance > edge
            if position < 0:
                continue
            for d in range(len(units)):
                along = x * units[d, 0] + y * units[d, 1] + z * units[d, 2]
                if abs(along) < cosine * distance or squared - along * along > bandwidth * bandwidth:
                    continue
                # A lag that points neither way counts both ways, unless its sign cannot matter.
                if increments or along >= 0:
                    _add(values, measured, a, b, distance, increments, out[d, position])
                if not increments and along <= 0:
                    _add(values, measured, b, a, distance, increments, out[d, position])


def _sums(
    places: np.ndarray, table: np.ndarray, shape: tuple[int, int], *geometry: Any, increments: bool
) -> np.ndarray:
    shaped = (*shape, 4 if increments else 7, table.shape[1], table.shape[1])
    if np.prod(shaped) > _MAX_NUMBERS:
        raise InputError(f"{np.prod(shape):,} lag classes are too many for {table.shape[1]} variables. Use wider ones.")
    order = np.argsort(places[:, 0], kind="stable")
    points = np.pad(places[order], [(0, 0), (0, 3 - places.shape[1])])
    values, measured = np.nan_to_num(table[order]), np.isfinite(table[order]).astype(float)
    parts = _PARTS if len(points) > 500 and _PARTS * np.prod(shaped) < _MAX_NUMBERS else 1

    def part(start: int) -> np.ndarray:
        out = np.zeros(shaped)
        _sweep(points, values, measured, np.arange(start, len(points), parts), *geometry, increments, out)
        return out

    return np.moveaxis(np.sum(thread_map(part, range(parts)), axis=0), 2, 0)


def cell_sums(places: np.ndarray, table: np.ndarray, spacing: np.ndarray, most: int) -> np.ndarray:
    """The sums of increments for each cell of a lattice of lags, (4, x, ..., variables, variables)."""
    ndim, side = places.shape[1], 2 * most + 1
    cells = np.array([[step, most] for step in spacing] + [[1, 0]] * (3 - ndim), float)
    edges = np.array([0, np.linalg.norm(spacing) * (most + 1)])
    sums = _sums(places, table, (1, side**ndim), edges, np.zeros((1, 3)), 0.0, np.inf, cells, increments=True)[:, 0]
    # Each pair went to one of two opposite cells, which in the middle are one.
    whole = sums + sums[:, ::-1] * (np.arange(side**ndim) != side**ndim // 2)[:, None, None]
    return whole.reshape(4, *[side] * ndim, *sums.shape[-2:])


@dataclass(frozen=True, eq=False)
class LagClasses:
    """Lags above one edge and up to the next, along some directions. `angles` is (directions, 2), or empty."""

    ndim: int
    edges: np.ndarray
    angles: np.ndarray
    tolerance: float
    bandwidth: float
    several: bool

    @classmethod
    def of(
        cls, samples: SampleTable, edges: Any, azimuth: Any, tolerance: float | None, dip: Any, bandwidth: float | None
    ) -> "LagClasses":
        places = samples.places
        ndim, diagonal = places.shape[1], float(np.linalg.norm(np.ptp(places, axis=0)))
        if edges is None or (isinstance(edges, int | np.integer) and 0 < edges <= 10_000):
            if not diagonal:
                raise InputError("All samples lie at one place, so there are no lags. Check the coordinates.")
            edges = np.linspace(0, diagonal / 3, (edges or _CLASSES) + 1)
        bounds = as_numbers(edges)
        if bounds is None or bounds.ndim != 1 or len(bounds) < 2 or bounds[0] < 0 or (np.diff(bounds) <= 0).any():
            raise InputError(
                f"edges={edges!r} cannot be used. Give a number of classes, or rising distances from 0 up."
            )
        if azimuth is None and dip is None:
            if tolerance is not None or bandwidth is not None:
                raise InputError("A tolerance or a bandwidth needs a direction. Give an azimuth too.")
            return cls(ndim, bounds, np.empty((0, 2)), 90.0, np.inf, False)
        samples.space.check_flat("a direction")
        if ndim == 1 or (ndim == 2 and dip is not None):
            raise InputError(f"Samples in {ndim}-D have no {'dip' if ndim == 2 else 'directions'}. Leave that out.")
        given = [as_numbers(0.0 if x is None else x) for x in (azimuth, dip)]
        if any(x is None or x.ndim > 1 for x in given) or len({x.size for x in given if x is not None} - {1}) > 1:
            raise InputError("azimuth and dip must be degrees: one number each, or lists of one length.")
        angles = np.column_stack(np.broadcast_arrays(*(np.ravel(np.asarray(x)) for x in given)))
        tolerance = 22.5 if tolerance is None else finite_number("tolerance", tolerance)
        bandwidth = np.inf if bandwidth is None else finite_number("bandwidth", bandwidth)
        if not 0 <= tolerance <= 90 or bandwidth <= 0:
            raise InputError("Give a tolerance from 0 to 90 degrees on either side, and a positive bandwidth.")
        return cls(ndim, bounds, angles, tolerance, bandwidth, np.ndim(azimuth) + np.ndim(dip) > 0)

    def sums(self, places: np.ndarray, table: np.ndarray, *, increments: bool) -> np.ndarray:
        """Sums over the pairs in each class, as (kinds, directions, lags, variables, variables).

        Of `increments` d, where both variables are at both ends: 1, distance, d_i d_j and d_i^2. Otherwise,
        of a = z_i(x + h) and b = z_j(x): 1, distance, ab, a^2, b^2, a and b. With no direction, in two or
        three dimensions, those count each pair both ways.
        """
        edges, cosine = self.edges * (1 + _ROUNDING), np.cos(np.radians(self.tolerance)) - _ROUNDING
        edges[0] = edges[0] or -1
        units = unit_vectors(self.angles) if len(self.angles) else np.eye(1, 3) * (self.ndim == 1)
        shape = len(units), len(edges) - 1
        return _sums(
            places, table, shape, edges, units, cosine, self.bandwidth, np.empty((0, 2)), increments=increments
        )

    def label(
        self, fields: dict[str, np.ndarray], coords: dict[str, Any], lags: np.ndarray | None = None
    ) -> xr.Dataset:
        """Label arrays of (directions, lags) and then the dimensions in `coords`."""
        dims = ("direction", "lag", *coords)
        middle = (self.edges[1:] + self.edges[:-1]) / 2 if lags is None else lags
        result = xr.Dataset({name: (dims, x) for name, x in fields.items()}, {"lag": middle, **coords})
        result.attrs = {"edges": self.edges, "ndim": self.ndim}
        if len(self.angles):
            result = result.assign_coords(azimuth=("direction", self.angles[:, 0])).assign_attrs(
                tolerance=self.tolerance
            )
            result = result.assign_coords(dip=("direction", self.angles[:, 1])) if self.ndim == 3 else result
        return result if self.several else result.squeeze("direction")


def unit_vectors(angles: np.ndarray) -> np.ndarray:
    """From azimuths, clockwise from +y, and dips above the horizontal, to (directions, 3)."""
    azimuth, dip = np.radians(angles).T
    return np.column_stack([np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)])


def directions_of(variogram: xr.Dataset, ndim: int, *, isotropic: bool) -> np.ndarray:
    """The unit vectors over which to average a model, for a variogram, as (directions, vectors, axes)."""
    if "azimuth" not in variogram.coords:
        return (np.eye(1, ndim) if isotropic else directions(ndim))[None]
    azimuth = np.atleast_1d(variogram["azimuth"])
    return unit_vectors(np.column_stack([azimuth, variogram.coords.get("dip", 0 * azimuth)]))[:, None, :ndim]
