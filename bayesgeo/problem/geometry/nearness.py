"""What "near" means under a model: correlated, in some structure's own metric (Kang and Katzfuss 2023).

Vecchia plans, kriging neighbourhoods, simulation and cross-validation all seek neighbours through a `Geometry`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from bayesgeo.covariance import anisotropy
from bayesgeo.covariance.covariance import Covariance
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.sites import Sites
from bayesgeo.covariance.structure import Structure, has_range, is_shared, kernel_of, name_of
from bayesgeo.covariance.terms import Draw

ALIKE = 1.5
"""Two metrics find much the same neighbours if a circle in one is an ellipse no longer than this in the other."""

_LOPSIDED = 100.0
"""Where a structure does not vary in time, or in space, that counts so many times less than it otherwise would."""


def distortion(first: np.ndarray, second: np.ndarray) -> float:
    """The long axis over the short one, of what is a circle in one metric when it is seen in the other."""
    return float(np.linalg.cond(first @ np.linalg.inv(second)))


def metric_of(family: Covariance, structure: Structure, draw: Draw, ndim: int) -> np.ndarray:
    """The matrix that makes a structure isotropic under one draw of the parameters.

    Time counts as the distance over which the correlation would fall as much, and places move with any velocity.
    """
    on_map = anisotropy.metric_matrix(anisotropy.values_of(structure, draw), family.map_axes(ndim))
    if family.pace is None:
        return on_map
    metric = block_diag(on_map, _pace(family, structure, draw))
    if structure.velocity is not None:
        metric[:-1, -1] = -on_map @ draw[name_of(structure, "velocity")]
    return metric


def _pace(family: Covariance, structure: Structure, draw: Draw) -> float:
    """The distance that a unit of time counts as. It comes from the model wherever that has both a range and a time."""
    assert family.pace is not None
    passing = [each for each in family.spatial if _passes(each) and name_of(each, "duration") in draw]
    durations = {each: float(draw[name_of(each, "duration")]) for each in passing}
    if has_range(structure) and durations:
        duration = durations.get(structure, _LOPSIDED * max(durations.values()))
        return float(np.mean(draw[name_of(structure, "range")])) / duration
    return family.pace * (_LOPSIDED if is_shared(structure) else 1 / _LOPSIDED)


def _passes(structure: Structure) -> bool:
    """Whether a structure has both a range and a duration."""
    return has_range(structure) and structure.duration is not None


def survey_metric(family: Covariance, ndim: int) -> np.ndarray:
    """Plain distance, with one step in time counted as the spacing of the sites."""
    return np.eye(ndim) if family.pace is None else block_diag(np.eye(ndim - 1), family.pace)


@dataclass(frozen=True, eq=False)
class View:
    """One way for a site to be near another.

    Attributes
    ----------
    metric
        (axes, axes): distance is the length of this times the lag.
    delay
        (variables, axes), if each variable's sites are first moved back by its delay.
    shift
        If neighbours are sought around a site moved by this lag, where the covariance has a second peak.
    """

    metric: np.ndarray
    delay: np.ndarray | None = None
    shift: np.ndarray | None = None

    def positions(self, sites: Sites) -> np.ndarray:
        """Coordinates in which plain distance is this view's."""
        coords = sites.coords if self.delay is None else sites.coords - sites.member @ self.delay
        return coords @ self.metric.T


@dataclass(frozen=True, eq=False)
class Geometry:
    """All the ways in which sites are near each other under a model. Neighbours from each are joined.

    Attributes
    ----------
    metrics
        The distinct ones, from that of the largest sill down.
    offsets
        The views that have a delay or a shift. Each has one of those metrics.
    """

    metrics: Sequence[np.ndarray]
    offsets: Sequence[View] = ()

    @classmethod
    def plain(cls, ndim: int) -> "Geometry":
        """Plain distance, which suits an isotropic model."""
        return cls([np.eye(ndim)])

    @classmethod
    def of(cls, family: Family, draw: Draw, ndim: int, structures: Sequence[Structure] | None = None) -> "Geometry":
        """The geometry of one draw of the parameters, for all the spatial structures or for some."""
        is_whole = structures is None
        structures = family.spatial if structures is None else structures
        if not structures:
            return cls([survey_metric(family, ndim)])
        shares = sill_shares(structures, draw)

        # Blocks are formed in the first metric, so that must be compact in both space and time.
        has_no_compact_one = is_whole and family.has_time and not any(map(_passes, structures))
        metrics = [survey_metric(family, ndim)] if has_no_compact_one else []
        chosen = {}
        for structure in sorted(structures, key=lambda each: (not _passes(each), -shares[each])):
            own = metric_of(family, structure, draw, ndim)
            alike = [metric for metric in metrics if distortion(own, metric) <= ALIKE]
            if not alike:
                metrics.append(own)
            chosen[structure] = alike[0] if alike else own

        offsets = [View(chosen[s], delay=draw[name_of(s, "delay")]) for s in structures if s.delay is not None]
        for structure, lag in family.neighbour_hints.shifted_peaks(draw):
            if structure in chosen and lag.any():
                offsets += [View(chosen[structure], shift=lag), View(chosen[structure], shift=-lag)]
        return cls(metrics, offsets)

    @property
    def delayed(self) -> list[View]:
        return [view for view in self.offsets if view.delay is not None]

    @property
    def shifted(self) -> list[View]:
        return [view for view in self.offsets if view.shift is not None]

    @property
    def views(self) -> list[View]:
        """Every view. Blocks are formed in the first."""
        return [*self.delayed, *map(View, self.metrics), *self.shifted]

    def without_offsets(self) -> "Geometry":
        return Geometry(self.metrics)

    def without_shifts(self) -> "Geometry":
        return Geometry(self.metrics, self.delayed)

    def in_metric(self, metric: np.ndarray) -> "Geometry":
        """The same delays and shifts, with one given metric in place of the model's."""
        return Geometry([metric], [replace(view, metric=metric) for view in self.offsets])

    def has_metrics_like(self, other: "Geometry", limit: float = ALIKE) -> bool:
        """Whether each metric of either has one in the other that distorts it by no more than the `limit`."""
        table = np.array([[distortion(own, theirs) for theirs in other.metrics] for own in self.metrics])
        return bool(max(table.min(axis=0).max(), table.min(axis=1).max()) <= limit)

    def looks(self, metric: np.ndarray, variable: int) -> np.ndarray:
        """The distinct lags from a target at which a variable's values inform it, in the structures of one metric.

        They include zero. Under a delay, a variable also informs each other one from where their delay points.
        """
        lags = [np.zeros((1, len(metric)))]
        for view in self.offsets:
            if view.metric is metric and view.delay is not None:
                lags.append(view.delay[variable] - view.delay)
            elif view.metric is metric and view.shift is not None:
                lags.append(view.shift[None])
        return np.unique(np.vstack(lags), axis=0)


def sill_shares(structures: Sequence[Structure], draw: Draw) -> dict[Structure, float]:
    """Each structure's share of the variance, averaged over the variables. An unbounded one has it all."""
    variances = np.array([draw[name_of(s, "sill")].diagonal() * kernel_of(s).is_bounded for s in structures])
    shares = (variances / np.maximum(variances.sum(axis=0), 1e-300)).mean(axis=1)
    return {s: float(share) if kernel_of(s).is_bounded else np.inf for s, share in zip(structures, shares, strict=True)}
