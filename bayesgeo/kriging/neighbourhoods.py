"""The neighbourhoods that a user can ask for."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from numbers import Integral

import numpy as np

from bayesgeo.covariance.anisotropy import metric_matrix
from bayesgeo.covariance.structure import ANISOTROPY
from bayesgeo.data import columns
from bayesgeo.errors import InputError, count, finite_number, whole_number
from bayesgeo.kriging.local import Patch
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.problem import Problem
from bayesgeo.records import changed_keywords


@dataclass(frozen=True, kw_only=True)
class Ellipsoid:
    """The shape of a search, for `Moving`. Its angles and ratios mean what they do on a structure.

    Parameters
    ----------
    azimuth, ratio
        The long axis in degrees clockwise from +y, and the short axis over the long one.
    dip, rake, vertical_ratio
        In three dimensions, GSLIB's second and third angles and its second ratio.

    Examples
    --------
    >>> Moving(12, radius=300, ellipsoid=Ellipsoid(azimuth=30, ratio=0.5, vertical_ratio=0.05)).radius
    300.0
    """

    azimuth: float = 0.0
    ratio: float = 1.0
    dip: float = 0.0
    rake: float = 0.0
    vertical_ratio: float = 1.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            object.__setattr__(self, name, finite_number(name, value))
        if not 0 < self.ratio <= 1 or self.vertical_ratio <= 0:
            raise InputError(
                f"An ellipsoid cannot have ratio={self.ratio:g} and vertical_ratio={self.vertical_ratio:g}. Give a "
                "ratio above 0 and at most 1, and a positive vertical_ratio."
            )


@dataclass(frozen=True)
class Moving:
    """A moving neighbourhood: each target has its own system, and its own estimate of the mean.

    Parameters
    ----------
    nearest
        How many values of each variable to use.
    radius
        Ignore those further than this from the target's centre. With an ellipsoid, it is the long semi-axis.
    sectors
        Cut the map around the target into so many equal angles, the first clockwise from +y, and take
        `nearest` in each, from among the 1,000 nearest. That keeps a cluster on one side from filling the search.
        With an ellipsoid, they start from its long axis, and are equal once it is stretched to a sphere.
    ellipsoid
        How distance is measured. By default it is plain distance, whatever the model. Give an `Ellipsoid`, or
        "model" for the model's own anisotropy. If its structures differ in that, the searches of all are joined.
    """

    nearest: int = 40
    radius: float | None = None
    _: KW_ONLY
    sectors: int = 1
    ellipsoid: Ellipsoid | str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "nearest", whole_number("nearest", self.nearest))
        object.__setattr__(self, "sectors", whole_number("sectors", self.sectors))
        if self.radius is not None:
            object.__setattr__(self, "radius", finite_number("radius", columns.in_days(self.radius)))
            if self.radius <= 0:
                raise InputError(f"radius={self.radius:g} would hold no data. Give a positive distance.")
        is_model = isinstance(self.ellipsoid, str) and self.ellipsoid == "model"
        if not (is_model or isinstance(self.ellipsoid, Ellipsoid | None)):
            raise InputError(
                f'ellipsoid={self.ellipsoid!r} cannot be used. Give "model", or one such as '
                "Ellipsoid(azimuth=30, ratio=0.5)."
            )


@dataclass(frozen=True)
class Collocated:
    """A neighbourhood for secondary variables that are known at every target, such as a remote image.

    Their values come from the targets' table, or the grid's covariates. Each target uses its own, all
    data on the other variables, and the secondary values at those same places. That loses nothing
    under the model with residual (Rivoirard 2003, 5.5.3 and 7.4).

    Parameters
    ----------
    variables
        The names of the secondary variables.
    """

    variables: Sequence[str]

    def __post_init__(self) -> None:
        object.__setattr__(self, "variables", tuple(dict.fromkeys(columns.names("variables", self.variables))))


type NeighbourhoodLike = str | int | Moving | Collocated | None


def checked(given: NeighbourhoodLike) -> str | Moving | Collocated | None:
    """Check the `neighbourhood` argument."""
    if isinstance(given, Integral):
        return Moving(0 if isinstance(given, bool) else int(given))
    if isinstance(given, Moving | Collocated | None) or (isinstance(given, str) and given == "global"):
        return given
    raise InputError(
        f'neighbourhood={given!r} cannot be used. Give "global", a number of nearest values, Moving(nearest, radius) '
        "or Collocated(variables)."
    )


def _search_geometry(moving: Moving, problem: Problem, model: Geometry) -> Geometry:
    """The geometry in which a moving neighbourhood is sought. It always follows the model's delays and shifts."""
    if problem.family.has_time:
        if isinstance(moving.ellipsoid, Ellipsoid) or moving.radius is not None or moving.sectors > 1:
            raise InputError(
                "With a time, neighbours are the values that correlate most under the model. Leave out the radius, "
                "the sectors and the ellipsoid."
            )
        return model
    if moving.ellipsoid is None:
        return model.in_metric(np.eye(problem.ndim))
    if not isinstance(moving.ellipsoid, Ellipsoid):
        return model
    problem.observations.samples.space.check_flat("a search ellipsoid")
    allowed = ANISOTROPY[: {1: 0, 2: 2, 3: 5}[problem.ndim]]
    meaningless = [name for name in changed_keywords(moving.ellipsoid) if name not in allowed]
    if meaningless:
        raise InputError(
            f"The {meaningless[0]} of an ellipsoid has no meaning with {count(problem.ndim, 'coordinate')}. "
            "Leave it out."
        )
    return model.in_metric(metric_matrix(asdict(moving.ellipsoid), problem.ndim))


def moving_patches(moving: Moving, problem: Problem, model: Geometry, points: np.ndarray, size: int) -> Iterator[Patch]:
    """Each set of targets that have the same neighbours, searched for `size` targets at a time."""
    search = problem.search(_search_geometry(moving, problem, model))
    for start in range(0, len(points), size):
        found = search.by_point(points[start : start + size], moving.nearest, moving.radius or np.inf, moving.sectors)
        sets, which, counts = np.unique(np.sort(found, axis=1), axis=0, return_inverse=True, return_counts=True)
        batches = np.split(np.argsort(which, kind="stable"), np.cumsum(counts)[:-1])
        for values, batch in zip(sets, batches, strict=True):
            yield Patch(start + batch, np.unique(values[values >= 0]))
