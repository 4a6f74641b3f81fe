"""How closely the points that stand for a support must lie: close beside the ranges, and the samples' spacing."""

import numpy as np

from bayesgeo.covariance import anisotropy
from bayesgeo.covariance.covariance import Covariance
from bayesgeo.covariance.structure import Structure, has_range, name_of
from bayesgeo.covariance.terms import Draw
from bayesgeo.covariance.time_kernels import Seasonal
from bayesgeo.data.supports import Resolution
from bayesgeo.data.times import usual_step
from bayesgeo.problem.geometry.spacing import mean_spacing
from bayesgeo.problem.geometry.survey_shape import survey_lengths

_CELLS_IN_A_RANGE = 8
_CELLS_IN_A_SPACING = 2
_FINER_IN_TIME = 3
"""At a station, a period's average is so well known that a coarse rule's error would show in its variance."""

_ROUNDING = 1e-9
_UNKNOWN_RANGE = 3
"""In spacings: what stands for a range that is still to be estimated."""


def metric_resolution(family: Covariance, places: np.ndarray, typical: Draw) -> Resolution:
    """Measure each structure in its own metric. `typical` holds the parameters that are known so far."""
    ndim = places.shape[1]
    if not any(anisotropy.settings(structure, ndim) for structure in family.spatial):
        return plain_resolution(family, places, typical)

    cell = np.full(ndim, np.inf)
    stretches = []
    for structure in family.spatial:
        if not has_range(structure) and structure not in family.unbounded:
            continue
        metric = _expected_metric(structure, places, typical)
        spacing = mean_spacing(places @ metric.T, _ROUNDING)
        reach = _setting(structure, "range", typical, _UNKNOWN_RANGE * spacing)
        along_long_axis = min(reach / _CELLS_IN_A_RANGE, spacing / _CELLS_IN_A_SPACING)
        cell = np.minimum(cell, along_long_axis / np.linalg.norm(metric, axis=0))
        stretches.append(metric / (reach if np.isfinite(reach) else 1.0))
    return Resolution(cell, step=family.difference_step, stretches=np.array(stretches))


def resolution_with_time(family: Covariance, places: np.ndarray, typical: Draw) -> Resolution:
    """The same on the map, and in time close beside the durations and the time between visits."""
    on_map = metric_resolution(family, np.unique(places[:, :-1], axis=0), typical)
    step = usual_step(places)
    in_time = step / _CELLS_IN_A_SPACING
    for structure in family.spatial:
        if structure.duration is not None:
            duration = _setting(structure, "duration", typical, _UNKNOWN_RANGE * step)
            in_time = min(in_time, duration / _CELLS_IN_A_RANGE)
        if isinstance(structure, Seasonal):
            shortest_wave = _setting(structure, "period", typical, np.inf) / structure.harmonics
            in_time = min(in_time, shortest_wave / _CELLS_IN_A_RANGE)
    # A slope is taken in space.
    stretches = None if on_map.stretches is None else np.pad(on_map.stretches, [(0, 0), (0, 0), (0, 1)])
    return on_map._replace(cell=np.append(on_map.cell, in_time / _FINER_IN_TIME), stretches=stretches, has_time=True)


def plain_resolution(family: Covariance, places: np.ndarray, typical: Draw) -> Resolution:
    """Measure by plain distance, and take the shortest range on the map for both of its axes.

    That is right for an isotropic model. Fits of format 1 keep this rule for all models.
    """
    spacing = mean_spacing(places)
    shortest = np.full(places.shape[1], np.inf)
    for structure in family.ranged:
        reach = _setting(structure, "range", typical, _UNKNOWN_RANGE * spacing)
        across = _setting(structure, "ratio", typical, 1.0)
        upward = _setting(structure, "vertical_ratio", typical, 1.0)
        shortest = np.minimum(shortest, reach * np.array([across, across, upward])[: len(shortest)])
    step = family.difference_step * np.nan_to_num(shortest.min(), posinf=1.0)
    return Resolution(np.minimum(shortest / _CELLS_IN_A_RANGE, spacing / _CELLS_IN_A_SPACING), step=step)


def _setting(structure: Structure, parameter: str, typical: Draw, otherwise: float) -> float:
    """A parameter's typical value if it is known, or else the one that the user fixed.

    Where each variable has its own, it is the least.
    """
    if name_of(structure, parameter) in typical:
        return float(np.min(typical[name_of(structure, parameter)]))
    fixed = getattr(structure, parameter)
    return float(np.min(fixed)) if isinstance(fixed, float | tuple) else otherwise


def _expected_metric(structure: Structure, places: np.ndarray, typical: Draw) -> np.ndarray:
    """The structure's metric if it is known, or else the one on which its prior is centred."""
    ndim = places.shape[1]
    settings = anisotropy.settings(structure, ndim)
    known = anisotropy.values_of(structure, typical)
    if known or not settings:
        return anisotropy.metric_matrix(known, ndim)
    stretch = survey_lengths(settings, np.unique(places, axis=0)).stretch
    return stretch / np.linalg.norm(stretch[:2], axis=1).min()
