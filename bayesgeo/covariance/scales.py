"""The sizes in the data to which default priors are scaled, so that units do not matter."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesgeo.covariance.structure import Structure


@dataclass(frozen=True, eq=False)
class Lengths:
    """The survey, as one structure's priors see it.

    Attributes
    ----------
    stretch
        (axes, axes): leads to coordinates in which the structure is expected to be isotropic. It follows the
        anisotropy where that is fixed, and the survey's own shape where it is estimated. It keeps areas on the map.
    short_lag, extent
        The spacing of the sites and the diameter of the survey, in those coordinates.
    ratio
        Under a fixed azimuth: the survey's size across that direction, over its size along it.
    thickness
        In three dimensions: the vertical length that `stretch` makes equal to a unit on the map.
    """

    stretch: np.ndarray
    short_lag: float
    extent: float
    ratio: float = 1.0
    thickness: float = 1.0

    @property
    def is_plain(self) -> bool:
        """Whether these lengths are in the model's own coordinates."""
        return np.array_equal(self.stretch, np.eye(len(self.stretch)))

    def unstretched(self, lags: np.ndarray) -> np.ndarray:
        """Lags along the last axis, from the stretched coordinates back in the model's."""
        return lags @ np.linalg.inv(self.stretch).T


@dataclass(frozen=True, eq=False)
class Scales:
    """Sizes of the survey and of the variables.

    Attributes
    ----------
    short_lag
        The median distance from a site to its fourth nearest.
    extent
        Twice the largest distance from a site to the centroid.
    sd
        The standard deviation of each variable.
    basis
        A square root of the variables' covariance matrix. Priors are set on the variables that it decorrelates.
    anisotropic
        By name, the lengths for each structure that has an anisotropy.
    sites
        The number of distinct places. No prior depends on it, but the sampler's coordinates may.
    time_step, time_span
        With a time: the usual time between visits, and that from the first to the last. `ndim` counts time as an axis,
        but the lengths are those on the map.
    """

    ndim: int
    short_lag: float
    extent: float
    sd: np.ndarray
    basis: np.ndarray
    anisotropic: Mapping[str, Lengths] = field(default_factory=dict)
    sites: int = 0
    time_step: float | None = None
    time_span: float = 0.0

    @property
    def map_axes(self) -> int:
        """The number of axes in space."""
        return self.ndim - (self.time_step is not None)

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.sd)

    @classmethod
    def unit(cls, variables: int, ndim: int, *, has_time: bool = False) -> "Scales":
        """Stand-in scales for a model that has nothing to estimate."""
        return cls(ndim, 1.0, 10.0, np.ones(variables), np.eye(variables), time_step=1.0 if has_time else None)

    @property
    def durations(self) -> Lengths:
        """The step and the span in time, as the lengths of one axis."""
        assert self.time_step is not None
        return Lengths(np.eye(1), self.time_step, max(self.time_span, self.time_step))

    def lengths(self, structure: Structure) -> Lengths:
        """The survey's lengths, in this structure's metric."""
        plain = Lengths(np.eye(self.map_axes), self.short_lag, self.extent)
        return self.anisotropic.get(str(structure.name), plain)
